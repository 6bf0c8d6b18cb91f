//! Announcements, the collection of digits, and Cancel.

use capgate_parser::ber::Tag;

use super::call_information::{CENTURY_ADDED, CENTURY_REMOVED, add_century, strip_century};
use super::legs::require_first_segment;
use super::prelude::*;
use crate::cap::short_id;
use crate::transform::mediate::reply::Reply;

const DISPENSABLE: &str = "The operation is dropped, or a strict route refuses it.";

/// The tag of invokeID in CancelArg.
const INVOKE_ID: Tag = Tag::context(0);

pub(super) const RULES: &[Rule] = &[
    rule(
        "disconnectForwardConnectionWithArgument",
        V4,
        V2 | V3 | CS1,
        Become(Operation::DISCONNECT_FORWARD_CONNECTION, only_segment),
        "The operation becomes DisconnectForwardConnection. A segment other than 1 is refused.",
    ),
    rule(
        "specializedResourceReport",
        V4,
        ANY,
        IfUnsupported(DropAndCount),
        "A report of a start is dropped, because the receiver would take it for a completion.",
    ),
    rule("playTone", V4, ANY, Always(DropUnlessStrict), DISPENSABLE),
    rule("resetTimer", ANY, V1, Always(DropUnlessStrict), DISPENSABLE),
    rule(
        "requestAnnouncementStartedNotification",
        V4,
        ANY,
        Convert(report_start),
        "capgate sends that report itself when it forwards the operation.",
    ),
    rule(
        "maximumNbOfDigits",
        ANY,
        CAP,
        Convert(lower_maximum),
        "A number that is too high is lowered to the receiver's limit, or a strict route refuses the \
         operation.",
    ),
    rule("variableParts[].date", CS1, CAP, Convert(add_century), CENTURY_ADDED),
    rule("variableParts[].date", CAP, CS1, Convert(strip_century), CENTURY_REMOVED),
    rule(
        "cancel.invokeID",
        ANY,
        ANY,
        Convert(cancel_invoke),
        "The id is mapped to the receiver's id for that invoke. If the invoke was split, each part is \
         cancelled.",
    ),
    rule(
        "cancel.callSegmentToCancel",
        V4,
        ANY,
        Convert(cancel_in_segment),
        "The field becomes invokeID. It is refused if it names no invoke, or a segment other than 1.",
    ),
    rule(
        "cancelFailed.operation",
        ANY,
        ANY,
        Convert(failed_invoke),
        "The id is mapped to the receiver's id for that invoke.",
    ),
];

fn only_segment(translation: &mut Translation<'_>, plan: &FieldPlan, argument: &Field<'_>) -> FieldResult {
    require_first_segment(plan, argument, &["callSegmentID"])?;
    let Some(extensions) = argument.child("extensions")? else { return Ok(()) };
    translation.unsupported(
        if holds_critical_extension(&extensions) { Refuse } else { DropAndCount },
        plan.label_of("extensions"),
    )
}

fn lower_maximum(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let asked = scalar(field, &[])?.ok_or(Stop::Malformed)?;
    let most = plan.target()?.of().bounds(plan.pair.to).map_or(asked, |bounds| asked.min(*bounds.end()));
    translation.out.integer(field.element().tag(), most);
    if most < asked { translation.unsupported(DropUnlessStrict, plan.label) } else { Ok(()) }
}

/// An older switch does not report that it starts to play. It starts at once, unless it is playing already.
fn report_start(translation: &mut Translation<'_>, _: &FieldPlan, field: &Field<'_>) -> FieldResult {
    if scalar(field, &[])? == Some(1) {
        let linked_id = translation.invokes.of_scf.as_written(translation.invoke_id());
        let id = translation.invokes.of_switch.add_own(Operation::SPECIALIZED_RESOURCE_REPORT);
        translation.reply(Reply::announcement_started(id, linked_id));
    }
    Ok(())
}

/// Cancels each part of an invoke, the last part first. A Cancel fails for a part that is over, and the switch
/// then discards the Cancels after it.
fn cancel_invoke(translation: &mut Translation<'_>, _: &FieldPlan, id: &Field<'_>) -> FieldResult {
    let id = scalar(id, &[])?.and_then(short_id).ok_or(Stop::Malformed)?;
    translation.call.cancelled_invoke = id;
    let mut parts = translation.invokes.of_sender(translation.direction.is_to_scf).parts_of(id).rev();
    let last = parts.next().unwrap_or(id);
    [last].into_iter().chain(parts).for_each(|part| translation.out.integer(INVOKE_ID, part.into()));
    Ok(())
}

/// A Cancel for a whole segment must not become allRequests, which would also cancel the charging reports.
fn cancel_in_segment(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    cancel_invoke(translation, plan, &field.child("invokeID")?.ok_or(Stop::Refused(plan.label))?)?;
    require_first_segment(plan, field, &["callSegmentID"])
}

fn failed_invoke(translation: &mut Translation<'_>, _: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let id = translation.receivers_invokes().original_of(field.element().integer()?);
    translation.out.integer(field.element().tag(), id.into());
    Ok(())
}
