//! What the operations of a GPRS dialogue mean for its session, whose end no message announces as such.

use capgate_parser::ber::{Tag, Tlv};
use capgate_parser::cap::Operation;
use capgate_parser::tcap::{Code, Component, Components};

/// The values of GPRSEventType for a detach and for the end of a PDP context.
const FINAL_EVENTS: [&[u8]; 2] = [&[3], &[13]];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SessionChange {
    /// The SGSN has something to report, for which it will open another dialogue.
    Supervised,
    /// At most the last reports are still to come.
    Finished,
}

impl SessionChange {
    /// Returns what the last of `components` says that says anything about the session.
    pub(crate) fn of(components: Components<'_>) -> Option<Self> {
        let change = |component| match component {
            Component::Invoke(invoke) => {
                let Code::Local(code) = invoke.operation else { return None };
                Self::of_invoke(Operation(code), invoke.argument().ok()??)
            }
            _ => None,
        };
        components.map_while(Result::ok).filter_map(change).last()
    }

    fn of_invoke(operation: Operation, argument: Tlv<'_>) -> Option<Self> {
        let member = |number| Some(argument.children().member(Tag::context(number)).ok()?.map(Tlv::content));
        let (is_final, pdp_id) = match operation {
            Operation::APPLY_CHARGING_GPRS | Operation::REQUEST_REPORT_GPRS_EVENT => {
                return Some(Self::Supervised);
            }
            Operation::CANCEL_GPRS => (true, member(0)?),
            Operation::RELEASE_GPRS | Operation::ENTITY_RELEASED_GPRS => (true, member(1)?),
            Operation::EVENT_REPORT_GPRS => (FINAL_EVENTS.contains(&member(0)??), member(3)?),
            Operation::APPLY_CHARGING_REPORT_GPRS => (member(2)? == Some(&[0]), member(3)?),
            _ => return None,
        };
        // An operation with a pDPID is about one PDP context of a session that may have others.
        (is_final && pdp_id.is_none()).then_some(Self::Finished)
    }
}
