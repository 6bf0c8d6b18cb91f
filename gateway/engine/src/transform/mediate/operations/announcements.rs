//! Announcements, the collection of digits, and Cancel.

use capgate_parser::ber::Tag;

use super::call_information::{add_century, strip_century};
use super::legs::require_first_segment;
use super::prelude::*;
use crate::transform::mediate::answer::{Emulated, Reply};
use crate::transform::mediate::fields::holds_critical_extension;
use crate::transform::mediate::invokes::short_id;
use crate::transform::mediate::memory::MediationState;

/// The alternative of CancelArg that every version has.
const INVOKE_ID: Tag = Tag::context(0);

pub(super) const RULES: &[Rule] = &[
    rule(
        "disconnectForwardConnectionWithArgument",
        V4,
        V2 | V3 | CS1,
        Become(Operation::DISCONNECT_FORWARD_CONNECTION, only_segment),
        "Becomes DisconnectForwardConnection; another segment is refused",
    ),
    rule(
        "specializedResourceReport",
        V4,
        ANY,
        IfUnfit(Drop),
        "The report of a start is dropped: it would read as completion",
    ),
    rule("playTone", V4, ANY, Always(Lose), "Dropped, or refused if strict"),
    rule("resetTimer", ANY, V1, Always(Lose), "Dropped, or refused if strict"),
    rule(
        "requestAnnouncementStartedNotification",
        V4,
        ANY,
        Convert(report_start),
        "capgate sends that report as it forwards the operation",
    ),
    rule(
        "maximumNbOfDigits",
        ANY,
        CAP,
        Convert(lower_maximum),
        "Lowered to what the target takes, or refused if strict",
    ),
    rule(
        "variableParts[].date",
        CS1,
        CAP,
        Convert(add_century),
        "Gains the century that puts it between 1970 and 2069",
    ),
    rule("variableParts[].date", CAP, CS1, Convert(strip_century), "Loses the century"),
    rule(
        "cancel.invokeID",
        ANY,
        ANY,
        Convert(cancel_invoke),
        "Follows its invoke's id, or those of its parts",
    ),
    rule(
        "cancel.callSegmentToCancel",
        V4,
        ANY,
        Convert(cancel_in_segment),
        "Becomes invokeID; without one, or for another segment, refused",
    ),
    rule("cancelFailed.operation", ANY, ANY, Convert(failed_invoke), "Follows its invoke's id"),
];

fn only_segment(job: &mut Job<'_>, entry: &Entry, argument: &Field<'_>) -> Outcome {
    require_first_segment(entry, argument, &["callSegmentID"])?;
    let Some(extensions) = argument.child("extensions")? else { return Ok(()) };
    job.give_up(
        if holds_critical_extension(&extensions) { Refuse } else { Drop },
        entry.label_of("extensions"),
    )
}

fn lower_maximum(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let asked = scalar(field, &[])?.ok_or(Stop::Malformed)?;
    let most = entry.target()?.of().bounds(entry.pair.to).map_or(asked, |bounds| asked.min(*bounds.end()));
    job.draft.integer(field.element().tag(), most);
    if most < asked { job.give_up(Lose, entry.label) } else { Ok(()) }
}

/// An older switch does not say when it starts to play, and starts at once unless it is playing already.
fn report_start(job: &mut Job<'_>, _: &Entry, field: &Field<'_>) -> Outcome {
    if scalar(field, &[])? == Some(1) {
        let linked_id = job.memory.invokes[MediationState::OF_SCF].as_written(job.invoke_id);
        let id =
            job.memory.invokes[MediationState::OF_SWITCH].add_own(Operation::SPECIALIZED_RESOURCE_REPORT);
        job.reply(Reply(Emulated::AnnouncementStarted { id, linked_id }));
    }
    Ok(())
}

/// The last part is cancelled first: one that is over fails, and the switch discards the Cancels behind it.
fn cancel_invoke(job: &mut Job<'_>, _: &Entry, id: &Field<'_>) -> Outcome {
    let id = scalar(id, &[])?.and_then(short_id).ok_or(Stop::Malformed)?;
    job.memory.call.cancelled_invoke = id;
    let mut parts = job.memory.invokes[usize::from(job.way.is_to_scf)].parts_of(id).rev();
    let last = parts.next().unwrap_or(id);
    [last].into_iter().chain(parts).for_each(|part| job.draft.integer(INVOKE_ID, part.into()));
    Ok(())
}

/// Never "all requests", which would also cancel the charging reports.
fn cancel_in_segment(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    cancel_invoke(job, entry, &field.child("invokeID")?.ok_or(Stop::Refused(entry.label))?)?;
    require_first_segment(entry, field, &["callSegmentID"])
}

fn failed_invoke(job: &mut Job<'_>, _: &Entry, field: &Field<'_>) -> Outcome {
    let id = job.receivers_invokes().original_of(field.element().integer()?);
    job.draft.integer(field.element().tag(), id.into());
    Ok(())
}
