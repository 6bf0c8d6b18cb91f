//! Tells whether an operation or a message releases the call.
//!
//! ReleaseCall, ReleaseSMS and ReleaseGPRS always do. DisconnectLeg does so only for some legs, and the
//! answers here differ in how they count it. [`holds_release`] has to be sure, because capgate goes on to
//! treat the call as released. [`must_arrive`] and [`settles_call`] count every DisconnectLeg, because it is
//! safe to deliver one too many.

use capgate_parser::cap::Operation;
use capgate_parser::tcap::{Code, Component, Invoke, Kind, Message};

use super::call_model::Effect;

/// True if the operation ends the whole call, short message or session, whatever its argument says.
pub(crate) fn is_release(operation: Operation) -> bool {
    Effect::of(operation) == Effect::Release || operation == Operation::RELEASE_GPRS
}

/// True if the operation ends the call or one of its legs.
fn may_release(operation: Operation) -> bool {
    is_release(operation) || Effect::of(operation) == Effect::DisconnectParty
}

/// True if a call would run on without this operation, or its time would not be billed.
pub(crate) fn settles_call(operation: Operation) -> bool {
    may_release(operation)
        || matches!(Effect::of(operation), Effect::ReportCharging | Effect::ReportInformation)
}

/// True if the SCF certainly ends the call in this message.
///
/// To disconnect the caller is to release the call. So is to disconnect the called party in an End, because
/// no instruction can follow that would connect the caller again.
pub fn holds_release(message: &Message<'_>) -> bool {
    invokes(message).any(|(operation, invoke)| match Effect::of(operation) {
        Effect::DisconnectParty => {
            matches!((leg_to_be_released(&invoke), message.kind()), (Some(1), _) | (Some(2), Kind::End))
        }
        _ => is_release(operation),
    })
}

/// True if a route's fallback must not take the place of this message.
///
/// The fallback could keep up a call that the SCF has released. After the switch's End, it would only cost
/// the SCF its last reports.
#[cold]
pub(crate) fn must_arrive(message: &Message<'_>) -> bool {
    invokes(message).any(|(operation, _)| {
        may_release(operation) || (message.kind() == Kind::End && operation.is_for_scf())
    })
}

fn invokes<'a>(message: &Message<'a>) -> impl Iterator<Item = (Operation, Invoke<'a>)> + use<'a> {
    message.components().flatten().filter_map(|component| match component {
        Component::Invoke(invoke @ Invoke { operation: Code::Local(code), .. }) => {
            Some((Operation(code), invoke))
        }
        _ => None,
    })
}

fn leg_to_be_released(disconnect_leg: &Invoke<'_>) -> Option<u8> {
    let side = disconnect_leg.required_argument().ok()?.children().any().ok()?.children().any().ok()?;
    side.content().first().copied()
}

#[cfg(test)]
mod tests {
    use capgate_parser::ber::Writer;
    use capgate_parser::tcap::write;

    use super::*;

    /// What `holds_release` and `must_arrive` say of a message with one Invoke.
    fn verdicts(kind: Kind, operation: Operation, argument: &str) -> (bool, bool) {
        let mut buffer = [0; 64];
        let mut writer = Writer::new(&mut buffer);
        let portions = |writer: &mut Writer<'_>| {
            write::components(writer, |writer| {
                write::invoke(writer, 1, operation.0, |writer| writer.raw(&hex::decode(argument).unwrap()))
            })
        };
        match kind {
            Kind::End => write::end(&mut writer, 1.into(), portions),
            _ => write::continue_(&mut writer, 1.into(), 2.into(), portions),
        }
        let message = Message::parse(writer.finish().unwrap()).unwrap();
        (holds_release(&message), must_arrive(&message))
    }

    #[test]
    fn every_disconnect_leg_must_arrive_but_only_some_release_the_call() {
        let (caller, called) = ("3005a003800101", "3005a003800102");
        assert_eq!(verdicts(Kind::Continue, Operation::DISCONNECT_LEG, caller), (true, true));
        assert_eq!(verdicts(Kind::Continue, Operation::DISCONNECT_LEG, called), (false, true));
        assert_eq!(verdicts(Kind::End, Operation::DISCONNECT_LEG, called), (true, true));
        assert_eq!(verdicts(Kind::Continue, Operation::RELEASE_GPRS, "3003800100"), (true, true));
    }

    #[test]
    fn a_report_must_arrive_only_in_an_end() {
        assert_eq!(verdicts(Kind::End, Operation::APPLY_CHARGING_REPORT, "0400"), (false, true));
        assert_eq!(verdicts(Kind::Continue, Operation::APPLY_CHARGING_REPORT, "0400"), (false, false));
        assert_eq!(verdicts(Kind::End, Operation::CONTINUE, ""), (false, false));
    }
}
