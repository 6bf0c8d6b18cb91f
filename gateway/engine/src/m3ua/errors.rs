//! The Error message (RFC 4666 3.8.1): which code a fault gets, and what goes back with each code.

use capgate_parser::m3ua::{ErrorCode, Kind, Message, Tag};
use capgate_parser::{Error, ErrorKind};

use super::{Association, Received};

/// How much of a bad message goes back as diagnostic information.
const DIAGNOSTIC_LEN: usize = 40;

impl Association {
    /// Refuses a message whose routing contexts are all those of other application servers.
    pub(super) fn check_contexts(
        &mut self,
        message: Message<'_>,
    ) -> Result<Option<Received<'static>>, Error> {
        let Some(contexts) = message.parameter(Tag::ROUTING_CONTEXT)? else { return Ok(None) };
        let is_foreign = contexts.words()?.all(|context| self.is_foreign(context));
        Ok(is_foreign.then(|| self.refuse(ErrorCode::INVALID_ROUTING_CONTEXT, message)))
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
        Received::Refused(code, parse_error)
    }

    pub(super) fn send_error(&mut self, code: ErrorCode, detail: Option<(Tag, &[u8])>) {
        self.send(Kind::ERROR, |writer| {
            writer.word(Tag::ERROR_CODE, code.0);
            if let Some((tag, value)) = detail {
                writer.parameter(tag, value);
            }
        });
    }
}
