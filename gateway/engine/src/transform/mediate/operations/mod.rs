//! The rules for what the schema alone does not settle, by subject.

mod abandon;
mod announcements;
mod apply_charging;
mod call_information;
mod carrier;
mod charging_information;
mod connect;
mod digits;
mod events;
mod initial_dp;
mod leg_period;
mod legs;
mod message_ids;
mod release;
mod reported_time;
mod resource;
mod rewritten;

use capgate_parser::ber::{Reader, Tlv};
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::Field;
use capgate_parser::tcap::{Code, Component, Components, Invoke};
pub use events::default_leg;
pub(super) use events::is_notification;
pub(super) use leg_period::unused_report;
pub(super) use release::default_release_cause;
pub(super) use resource::{note_failure, note_result};
pub use rewritten::has_added_connect;

use super::answer::FIRST_ANNOUNCEMENT_STARTED;
use super::emulation::Phase;
use super::job::{Job, Outcome};
use super::plan::Entry;
use super::rule::Rule;

pub(super) const EARLY_CONTINUE_WITH_ARGUMENT: Operation = Operation(56);

/// These let a suspended call or short message go on.
pub(super) const RESUMING: &[Operation] = &[
    Operation::CONNECT,
    Operation::CONNECT_SMS,
    Operation::CONTINUE,
    Operation::CONTINUE_SMS,
    Operation::CONTINUE_WITH_ARGUMENT,
    EARLY_CONTINUE_WITH_ARGUMENT,
];

pub(super) const RELEASING: &[Operation] = &[Operation::RELEASE_CALL, Operation::RELEASE_SMS];

/// What every file here uses.
mod prelude {
    pub(super) use capgate_parser::cap::{Operation, Protocol};
    pub(super) use capgate_parser::schema::Field;

    pub(super) use crate::transform::mediate::Quirk;
    pub(super) use crate::transform::mediate::fields::{find, octets, scalar};
    pub(super) use crate::transform::mediate::job::{Job, Outcome, Stop};
    pub(super) use crate::transform::mediate::plan::Entry;
    pub(super) use crate::transform::mediate::rule::Fate::{Drop, Lose, Omit, Refuse};
    pub(super) use crate::transform::mediate::rule::Treatment::{
        Always, Become, Complete, Convert, IfUnfit, Prefer,
    };
    pub(super) use crate::transform::mediate::rule::{ANY, Bypass, CAP, CS1, Rule, V1, V2, V3, V4, rule};
}

/// Of two rules of one kind for a field, the later holds.
pub(super) fn all() -> impl Iterator<Item = &'static Rule> {
    let subjects = [
        legs::RULES,
        initial_dp::RULES,
        connect::RULES,
        carrier::RULES,
        release::RULES,
        events::RULES,
        apply_charging::RULES,
        leg_period::RULES,
        reported_time::RULES,
        resource::RULES,
        charging_information::RULES,
        call_information::RULES,
        announcements::RULES,
        message_ids::RULES,
        digits::RULES,
    ];
    subjects.into_iter().flatten()
}

/// The operations that `components` invoke, up to the first that cannot be read.
pub(super) fn invokes_in(components: &[u8]) -> impl Iterator<Item = Operation> {
    Components::new(components).map_while(Result::ok).filter_map(|component| match component {
        Component::Invoke(Invoke { operation: Code::Local(code), .. }) => Some(Operation(code)),
        _ => None,
    })
}

// The steps below are what every invoke goes through, in this order.

/// Stops an instruction for a call that is over, and writes what has to stand ahead of one that goes on.
pub(super) fn prepare(job: &mut Job<'_>, operation: Operation, label: u16) -> Outcome {
    // The sender of a DisconnectLeg waits for its result.
    if job.way.is_to_scf || operation == Operation::DISCONNECT_LEG {
        return Ok(());
    }
    if job.memory.call.emulation.abandon.is_reported() {
        return release::absorb(job, operation, label);
    }
    release::follow_disconnection(job, operation, label)?;
    if RESUMING.contains(&operation) {
        leg_period::grant_deferred(job);
    }
    Ok(())
}

/// The standard form of an argument that says nothing, which peers write in several ways or leave out.
pub(super) fn mend_argument(
    operation: Operation,
    from: Protocol,
    argument: Option<Tlv<'_>>,
) -> Option<Tlv<'_>> {
    let standard: &'static [u8] = match operation {
        _ if argument
            .is_some_and(|it| !it.content().is_empty() || it.tag() == FIRST_ANNOUNCEMENT_STARTED) =>
        {
            return argument;
        }
        Operation::SPECIALIZED_RESOURCE_REPORT if from == Protocol::CapV4 => &[0x9f, 50, 0],
        Operation::SPECIALIZED_RESOURCE_REPORT => &[0x05, 0],
        Operation::CONTINUE_WITH_ARGUMENT | Operation::DISCONNECT_FORWARD_CONNECTION_WITH_ARGUMENT => {
            &[0x30, 0]
        }
        _ => return argument,
    };
    Reader::new(standard).any().ok()
}

/// Notes what the translation of later operations will need of this one. A member that cannot be read
/// leaves nothing to note, and its own translation decides what becomes of the operation.
pub(super) fn remember(job: &mut Job<'_>, operation: Operation, argument: &Field<'_>) {
    _ = apply_charging::remember(job, operation, argument);
    _ = reported_time::remember(job, operation, argument);
    _ = resource::remember(job, operation, argument);
    _ = charging_information::remember(job, operation, argument);
    _ = connect::remember(job, operation, argument);
}

/// Changes or takes back the translation of `argument`, which was written since `mark`.
pub(super) fn revise(
    job: &mut Job<'_>,
    operation: Operation,
    (entry, argument): (&Entry, &Field<'_>),
    mark: usize,
) -> Outcome {
    match operation {
        Operation::APPLY_CHARGING if entry.pair.from == Protocol::CapV4 => {
            leg_period::keep(job, entry, argument, mark)
        }
        Operation::REQUEST_REPORT_BCSM_EVENT if entry.pair.to == Protocol::CapV2 => {
            abandon::revise_arming(job, mark)
        }
        Operation::APPLY_CHARGING_REPORT => reported_time::revise(job, entry, mark),
        Operation::EVENT_REPORT_BCSM => {
            if entry.pair.to == Protocol::CapV4 {
                events::phase_after(argument)
                    .into_iter()
                    .for_each(|phase| job.memory.call.emulation.phase = phase);
            }
            abandon::revise_report(job, argument, mark)
        }
        _ => Ok(()),
    }
}

/// Notes an operation as its receiver gets it.
pub(super) fn note_passed(job: &mut Job<'_>, operation: Operation) {
    resource::note_passed(job, operation);
    if job.memory.backend_context.protocol() != Protocol::CapV4 {
        return;
    }
    let phase = &mut job.memory.call.emulation.phase;
    match operation {
        Operation::INITIAL_DP => *phase = Phase::AtTrigger,
        Operation::CONNECT_TO_RESOURCE | Operation::ESTABLISH_TEMPORARY_CONNECTION => {
            leg_period::note_connection(job)
        }
        Operation::RELEASE_CALL => {
            *phase = Phase::CallerGone;
            unused_report(job.memory).into_iter().for_each(|report| job.reply(report));
        }
        _ if RESUMING.contains(&operation) && *phase != Phase::CallerGone => *phase = Phase::Running,
        _ => {}
    }
}
