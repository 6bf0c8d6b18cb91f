//! The Error message (RFC 4666 3.8.1): which code a fault gets, and what goes back with each code.

use capgate_parser::m3ua::{ErrorCode, Kind, Message, Tag};
use capgate_parser::{Error, ErrorKind};

use super::{ALL_CONTEXTS, Association, Received};
use crate::base::Time;
use crate::m3ua::fault::LinkFault;
use crate::m3ua::report::State;

/// How much of a bad message goes back as diagnostic information.
const DIAGNOSTIC_LEN: usize = 40;

impl Association {
    /// Handles the peer's Error message. One that names no routing context is taken to answer the requests
    /// that are outstanding.
    pub(super) fn receive_error(
        &mut self,
        now: Time,
        message: Message<'_>,
    ) -> Result<Received<'static>, Error> {
        let code = ErrorCode(message.word(Tag::ERROR_CODE)?.unwrap_or(0));
        let concerned = match self.named_contexts(message) {
            Ok(0 | ALL_CONTEXTS) | Err(_) => self.contexts_in_question(),
            Ok(named) => named,
        };
        let fault = match code {
            ErrorCode::UNEXPECTED_MESSAGE if self.is_asked_in_vain() => LinkFault::BothAsk,
            _ => LinkFault::PeerError(code),
        };
        self.note_fault(now, concerned, fault);
        self.contexts_mut(concerned).for_each(|context| context.awaited = None);
        if self.active_slots == 0
            && matches!(code, ErrorCode::INVALID_ROUTING_CONTEXT | ErrorCode::NO_CONFIGURED_AS)
        {
            // The peer has forgotten the routing key, if capgate had registered one.
            self.is_registered = false;
        }
        Ok(Received::PeerError(code))
    }

    /// Returns the contexts to which an error belongs that names none of them: those that are not active, or
    /// else all.
    fn contexts_in_question(&self) -> u16 {
        match self.select(|context| context.usable_state() != State::Active) {
            0 => ALL_CONTEXTS,
            waiting => waiting,
        }
    }

    /// Answers a message with an error, which repeats the parameter that its code calls for.
    #[cold]
    pub(super) fn refuse(&mut self, code: ErrorCode, message: Message<'_>) -> Received<'static> {
        let repeated = match code {
            ErrorCode::INVALID_NETWORK_APPEARANCE => Some(Tag::NETWORK_APPEARANCE),
            ErrorCode::INVALID_ROUTING_CONTEXT
            | ErrorCode::UNEXPECTED_MESSAGE
            | ErrorCode::MANAGEMENT_BLOCKING => Some(Tag::ROUTING_CONTEXT),
            _ => None,
        };
        let parameter = repeated.and_then(|tag| message.parameter(tag).ok()?).filter(|it| it.words().is_ok());
        self.send_error(code, parameter.map(|parameter| (parameter.tag(), parameter.value())));
        Received::Refused(code, None)
    }

    #[cold]
    pub(super) fn refuse_malformed(&mut self, frame: &[u8], error: Error) -> Received<'static> {
        let code = match error.kind() {
            ErrorKind::BadVersion => ErrorCode::INVALID_VERSION,
            ErrorKind::Missing => ErrorCode::MISSING_PARAMETER,
            ErrorKind::Unexpected => ErrorCode::UNEXPECTED_PARAMETER,
            _ if Message::parse(frame).is_ok() => ErrorCode::PARAMETER_FIELD_ERROR,
            _ => ErrorCode::PROTOCOL_ERROR,
        };
        self.refuse_quoting(code, frame, Some(error))
    }

    /// Answers a frame with an error that quotes its start. An error is never answered by another.
    pub(super) fn refuse_quoting(
        &mut self,
        code: ErrorCode,
        frame: &[u8],
        parse_error: Option<Error>,
    ) -> Received<'static> {
        if frame.get(2..4) != Some(&Kind::ERROR.0.to_be_bytes()) {
            self.send_error(code, Some((Tag::DIAGNOSTIC, &frame[..frame.len().min(DIAGNOSTIC_LEN)])));
        }
        let is_m3ua = Message::parse(frame).is_ok_and(|message| message.kind().name().is_some());
        if !is_m3ua && !self.has_been_active && self.state() == State::Down {
            self.note_fault(self.last_received, ALL_CONTEXTS, LinkFault::NotM3ua);
        }
        Received::Refused(code, parse_error)
    }

    /// Answers the frame that has just been received.
    pub(super) fn send_error(&mut self, code: ErrorCode, detail: Option<(Tag, &[u8])>) {
        if code != ErrorCode::MANAGEMENT_BLOCKING {
            let named =
                detail.filter(|(tag, _)| *tag == Tag::ROUTING_CONTEXT).and_then(|it| it.1.first_chunk());
            let fault = LinkFault::Refused(code, named.copied().map(u32::from_be_bytes));
            self.note_fault(self.last_received, self.contexts_in_question(), fault);
        }
        self.send(Kind::ERROR, |writer| {
            writer.word(Tag::ERROR_CODE, code.0);
            if let Some((tag, value)) = detail {
                writer.parameter(tag, value);
            }
        });
    }
}
