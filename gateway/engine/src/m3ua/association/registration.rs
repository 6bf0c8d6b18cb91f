//! The dynamic registration of capgate's routing key, as an ASP (RFC 4666 3.6, 4.4.1).

use capgate_parser::Error;
use capgate_parser::m3ua::{
    ErrorCode, HEADER_LEN, Kind, Message, Parameter, RegistrationStatus, Tag, Writer,
};

use super::{ALL_CONTEXTS, Association, Received};
use crate::base::Time;
use crate::m3ua::fault::LinkFault;
use crate::m3ua::report::State;

/// A link has one routing key, so its Local-RK-Identifier can always be the same.
const KEY_IDENTIFIER: u32 = 1;

/// Room for a header and the five members of the key.
const MAX_KEY_LEN: usize = HEADER_LEN + 5 * 8;

impl Association {
    /// Asks for all traffic to capgate's point code. The key names no service indicator, because osmo-stp refuses
    /// a key that does.
    pub(super) fn send_registration(&mut self) {
        let (settings, mut buffer) = (self.settings, [0; MAX_KEY_LEN]);
        // The members of a routing key are encoded like the parameters of a message.
        let mut key = Writer::new(&mut buffer, Kind::REG_REQ);
        key.word(Tag::LOCAL_RK_IDENTIFIER, KEY_IDENTIFIER);
        key.optional_word(Tag::ROUTING_CONTEXT, settings.own_context(0));
        key.optional_word(Tag::TRAFFIC_MODE, settings.traffic_mode.map(|mode| mode.0));
        key.optional_word(Tag::DESTINATION_POINT_CODE, settings.registered_point_code);
        key.optional_word(Tag::NETWORK_APPEARANCE, settings.network_appearance);
        if let Ok(key) = key.finish() {
            self.send(Kind::REG_REQ, |writer| writer.parameter(Tag::ROUTING_KEY, &key[HEADER_LEN..]));
        }
        // Until the answer, the peer may notify under any context that it has chosen.
        (self.contexts[0].own, self.contexts[0].peer) = (None, None);
    }

    /// Handles a REG RSP or a DEREG RSP. Only an association that is being closed gets the latter.
    pub(super) fn receive_registration(
        &mut self,
        now: Time,
        message: Message<'_>,
    ) -> Result<Received<'static>, Error> {
        if message.kind() == Kind::DEREG_RSP || self.is_registered {
            return Ok(Received::Management);
        }
        if self.state() == State::Down {
            return Ok(self.refuse(ErrorCode::UNEXPECTED_MESSAGE, message));
        }
        let Some(result) = message.parameter(Tag::REGISTRATION_RESULT)? else {
            return Ok(self.refuse(ErrorCode::MISSING_PARAMETER, message));
        };
        let status = member(result, Tag::REGISTRATION_STATUS)?.map(RegistrationStatus);
        match (member(result, Tag::LOCAL_RK_IDENTIFIER)?, status, member(result, Tag::ROUTING_CONTEXT)?) {
            (
                Some(KEY_IDENTIFIER),
                Some(RegistrationStatus::REGISTERED | RegistrationStatus::ALREADY_REGISTERED),
                value @ Some(_),
            ) => {
                let context = &mut self.contexts[0];
                // An ASP Active Ack that came earlier was not for this context. Besides, the workers take a new
                // context only when its state changes.
                (context.own, context.peer, context.state) = (value, value, State::Inactive);
                (self.is_registered, self.is_changed, self.next_request) = (true, true, now);
            }
            (Some(KEY_IDENTIFIER), Some(status), _) if status != RegistrationStatus::REGISTERED => {
                self.note_fault(now, ALL_CONTEXTS, LinkFault::RegistrationRefused(status));
            }
            (Some(_), Some(_), Some(_)) => {
                return Ok(self.refuse(ErrorCode::INVALID_PARAMETER_VALUE, message));
            }
            _ => return Ok(self.refuse(ErrorCode::MISSING_PARAMETER, message)),
        }
        self.contexts[0].awaited = None;
        Ok(Received::Management)
    }
}

/// Returns the value of one member of a Registration Result.
fn member(result: Parameter<'_>, tag: Tag) -> Result<Option<u32>, Error> {
    let mut members = result.children();
    members.find(|it| it.as_ref().map_or(true, |it| it.tag() == tag)).map(|it| it?.word()).transpose()
}
