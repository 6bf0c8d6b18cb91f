//! The steps at which the rules follow the course of a call, in the order in which a message meets them.

use capgate_parser::ber::{Reader, Tlv};

use super::prelude::*;
use super::{
    abandon, apply_charging, call_attempt, charging_information, connect, events, leg_period, release,
    reported_time, resource,
};
use crate::cap::{Effect, EventKind};
use crate::transform::mediate::direction::Direction;
use crate::transform::mediate::reply::FIRST_ANNOUNCEMENT_STARTED;
use crate::transform::mediate::state::Abandon;

/// Withholds an instruction for a call that is over, and writes what has to go ahead of any other.
#[inline(always)]
pub(crate) fn before_invoke(
    translation: &mut Translation<'_>,
    operation: Operation,
    label: LabelId,
) -> FieldResult {
    // A DisconnectLeg goes on to its own rule in any case, because the SCF waits for its result.
    if translation.direction.is_to_scf || operation == Operation::DISCONNECT_LEG {
        return Ok(());
    }
    if operation == Operation::INITIATE_CALL_ATTEMPT {
        return call_attempt::require_new_call(translation, label);
    }
    if translation.call.emulation.abandon.is_reported() {
        return release::withhold(translation, operation, label);
    }
    release::follow_disconnection(translation, operation, label)?;
    if Effect::of(operation).resumes() {
        leg_period::grant_deferred(translation);
    }
    Ok(())
}

/// Gives an empty argument its standard form. Peers write such an argument in several ways, or leave it out.
pub(crate) fn normalize_argument(
    operation: Operation,
    from: Protocol,
    argument: Option<Tlv<'_>>,
) -> Option<Tlv<'_>> {
    const ALL_ANNOUNCEMENTS_COMPLETE: &[u8] = &[0x9f, 50, 0];
    const NULL: &[u8] = &[0x05, 0];
    const EMPTY_SEQUENCE: &[u8] = &[0x30, 0];
    if argument.is_some_and(|it| !it.content().is_empty() || it.tag() == FIRST_ANNOUNCEMENT_STARTED) {
        return argument;
    }
    let standard = match operation {
        Operation::SPECIALIZED_RESOURCE_REPORT if from == Protocol::CapV4 => ALL_ANNOUNCEMENTS_COMPLETE,
        Operation::SPECIALIZED_RESOURCE_REPORT => NULL,
        Operation::CONTINUE_WITH_ARGUMENT | Operation::DISCONNECT_FORWARD_CONNECTION_WITH_ARGUMENT => {
            EMPTY_SEQUENCE
        }
        _ => return argument,
    };
    Reader::new(standard).any().ok()
}

/// Notes what the translation of later operations will need to know of this argument.
///
/// A member that cannot be read leaves nothing to note. Its own translation decides what becomes of the
/// operation.
#[inline(always)]
pub(crate) fn observe_argument(
    translation: &mut Translation<'_>,
    operation: Operation,
    plan: Option<&FieldPlan>,
    argument: &[u8],
) {
    let observe: fn(&mut Translation<'_>, &Field<'_>) = match operation {
        Operation::INITIAL_DP if connect::needs_called_number(translation) => connect::note_trigger,
        Operation::CONNECT => |translation, argument| {
            charging_information::note_connect(translation.call);
            _ = connect::note_destination(translation, argument);
        },
        Operation::EVENT_REPORT_BCSM => return observe_event_report(translation, plan, argument),
        Operation::CANCEL => {
            |translation, argument| _ = apply_charging::note_cancel(translation.call, argument)
        }
        Operation::PLAY_ANNOUNCEMENT | Operation::PROMPT_AND_COLLECT_USER_INFORMATION => {
            |translation, argument| _ = resource::note_interaction(translation, argument)
        }
        _ => return,
    };
    if let Some(argument) = plan.and_then(|plan| plan.field_in(argument)) {
        translation.note_hook();
        observe(translation, &argument);
    }
}

#[inline(never)]
fn observe_event_report(translation: &mut Translation<'_>, plan: Option<&FieldPlan>, argument: &[u8]) {
    let Some(argument) = &plan.and_then(|plan| plan.field_in(argument)) else { return };
    connect::note_event(translation);
    let Ok(Some(report)) = events::read_report(translation.captures(), argument) else { return };
    let is_for_v4 = translation.direction.pair.to == Protocol::CapV4;
    let (call, captures) = translation.call_and_captures();
    call.has_called_leg_ended |= report.ends_called_leg();
    // An answer starts the count anew, even if the connection before it ended without a report.
    if report.kind == EventKind::Answer {
        call.reported_time = [0; 2];
    }
    if is_for_v4 {
        call.emulation.phase =
            call.emulation.phase.after_report(report, || !events::is_notification(captures, argument));
    }
}

/// True if neither [`before_invoke`] nor [`revise_argument`] has anything to do for an Invoke with this argument.
#[inline(always)]
pub(crate) fn leaves_alone(
    translation: &Translation<'_>,
    operation: Operation,
    plan: Option<&FieldPlan>,
    argument: &[u8],
) -> bool {
    let (Direction { pair, is_to_scf, .. }, emulation) =
        (*translation.direction, &translation.call.emulation);
    let is_emulating = || {
        emulation.abandon.is_reported()
            || emulation.leg_period.is_some()
            || translation.disconnection().is_some()
    };
    (is_to_scf || !is_emulating())
        && match operation {
            Operation::APPLY_CHARGING => pair.from != Protocol::CapV4 || !leg_period::may_keep(translation),
            Operation::REQUEST_REPORT_BCSM_EVENT => {
                pair.to != Protocol::CapV2 || !abandon::may_change_arming(translation.call, argument)
            }
            Operation::INITIATE_CALL_ATTEMPT => false,
            Operation::APPLY_CHARGING_REPORT => !reported_time::is_needed(translation),
            Operation::EVENT_REPORT_BCSM if emulation.abandon == Abandon::Armed => plan
                .and_then(|plan| plan.field_in(argument))
                .is_some_and(|argument| matches!(abandon::owes_request(translation, &argument), Ok(false))),
            _ => true,
        }
}

/// False if an unchanged Invoke of the SCF's `operation` leaves nothing to note about the call.
#[inline(always)]
pub(crate) fn is_followed(operation: Operation) -> bool {
    !matches!(Effect::of(operation), Effect::ArmCallEvents | Effect::ArmSmsEvents | Effect::RequestReport)
}

/// Changes or takes back the translation of `argument`, which has been written since `mark`.
pub(crate) fn revise_argument(
    translation: &mut Translation<'_>,
    operation: Operation,
    (plan, argument): (&FieldPlan, &Field<'_>),
    mark: usize,
) -> FieldResult {
    match operation {
        Operation::APPLY_CHARGING if plan.pair.from == Protocol::CapV4 => {
            leg_period::keep(translation, plan, argument, mark)
        }
        Operation::REQUEST_REPORT_BCSM_EVENT if plan.pair.to == Protocol::CapV2 => {
            abandon::revise_arming(translation, mark)
        }
        Operation::APPLY_CHARGING_REPORT => reported_time::revise(translation, plan, mark),
        Operation::EVENT_REPORT_BCSM => abandon::revise_report(translation, argument, mark),
        _ => Ok(()),
    }
}

/// Follows an operation that has been written. `operation` is the one that the receiver gets.
#[inline(always)]
pub(crate) fn after_invoke(translation: &mut Translation<'_>, operation: Operation) {
    resource::note_invoke(translation.call, operation);
    if translation.direction.scf_protocol() != Protocol::CapV4 {
        return;
    }
    let (effect, phase) = (Effect::of(operation), &mut translation.call.emulation.phase);
    *phase = phase.after(effect);
    match effect {
        Effect::ConnectResource => leg_period::note_connection(translation.call),
        Effect::Release => leg_period::reply_with_unused_period(translation),
        _ => {}
    }
}

/// Follows a result of `operation` that has been written.
pub(crate) fn after_result(translation: &mut Translation<'_>, operation: Operation) {
    resource::note_result(translation.call, operation);
}

/// Follows the switch's error or Reject for an `operation` of the SCF.
pub(crate) fn after_failure(translation: &mut Translation<'_>, operation: Operation) {
    resource::note_failure(translation.call, operation);
}

/// Adds to the translated components, or reorders them, once all of them have been written.
#[inline(always)]
pub(crate) fn after_message(translation: &mut Translation<'_>) {
    leg_period::report_unused_period(translation);
    release::move_release_last(translation);
}
