//! RequestReportBCSMEvent, and the reports. Event information that the SCF's version lacks is dropped.

use capgate_parser::ber::{Reader, Tlv};
use capgate_parser::cap::CallEvent;
use capgate_parser::schema::Shape;

use super::abandon::is_abandon;
use super::legs::{leg_in, write_side};
use super::prelude::*;
use crate::transform::mediate::emulation::Phase;

const INTERRUPTED: i64 = 0;
const TRANSPARENT: i64 = 2;
const NOTIFICATION: i64 = 1;

const UNREADABLE: &str = "Never dropped, as the report would then say something else";

pub(super) const RULES: &[Rule] = &[
    rule(
        "requestReportBCSMEvent",
        V4 | CS1,
        CAP,
        Convert(split),
        "Split into several if it has too many events",
    )
    .bypassed(Bypass::Always),
    rule("bcsmEvents", V4 | CS1, CAP, Convert(any_number), "Not sent if no event is left")
        .bypassed(Bypass::Always),
    rule(
        "bcsmEvents[]",
        ANY,
        ANY,
        Convert(event),
        "An event that the target cannot arm is dropped; if it would interrupt, refused if strict",
    )
    .bypassed(Bypass::Values(&["eventTypeBCSM", "monitorMode"], |entry, name, value| {
        name == "monitorMode" || can_arm(entry, value.into())
    })),
    rule(
        "bcsmEvents[].monitorMode",
        V3 | V4 | CS1,
        V2,
        IfUnfit(Refuse),
        "An abandon that is to interrupt is armed to notify, and its report becomes a request",
    ),
    rule("eventReportBCSM.legID", ANY, ANY, IfUnfit(Refuse), UNREADABLE),
    rule("eventReportBCSM.miscCallInfo", ANY, ANY, IfUnfit(Refuse), UNREADABLE),
    rule("eventReportSMS.miscCallInfo", ANY, ANY, IfUnfit(Refuse), UNREADABLE),
    rule("bcsmEvents[]", CAP, CS1, Complete(spell_out_leg), "Gains the default leg"),
    rule(
        "bcsmEvents[].dpSpecificCriteria",
        ANY,
        ANY,
        IfUnfit(Lose),
        "If the target lacks the criterion: dropped, or refused if strict",
    ),
    rule("sMSEvents[]", V4, V3, IfUnfit(Lose), "A mobile-terminated event is dropped, or refused if strict"),
];

fn event(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let (Some(event), Some(mode)) = (scalar(field, &["eventTypeBCSM"])?, scalar(field, &["monitorMode"])?)
    else {
        return Err(Stop::Malformed);
    };
    let fate = match mode {
        _ if can_arm(entry, event) => return job.transcribe(entry, field),
        INTERRUPTED => Lose,
        TRANSPARENT => Omit,
        _ => Drop,
    };
    job.give_up(fate, entry.label_of("eventTypeBCSM"))
}

/// Whether the argument is of an event report that does not wait for an instruction.
pub(in crate::transform::mediate) fn is_notification(argument: &Field<'_>) -> bool {
    matches!(scalar(argument, &["miscCallInfo", "messageType"]), Ok(Some(NOTIFICATION)))
}

/// The phase that an EventReportBCSM puts the call in, if it changes that.
pub(super) fn phase_after(argument: &Field<'_>) -> Option<Phase> {
    use CallEvent as Event;
    let event = scalar(argument, &["eventTypeBCSM"]).ok()??;
    match Event(event as u8) {
        _ if is_abandon(event) => Some(Phase::CallerGone),
        Event::O_DISCONNECT | Event::T_DISCONNECT if leg_in(argument, &["legID"]).ok()? == Some(1) => {
            Some(Phase::CallerGone)
        }
        Event::O_DISCONNECT
        | Event::T_DISCONNECT
        | Event::ROUTE_SELECT_FAILURE
        | Event::O_CALLED_PARTY_BUSY
        | Event::O_NO_ANSWER
        | Event::T_BUSY
        | Event::T_NO_ANSWER => (!is_notification(argument)).then_some(Phase::CalledPartyGone),
        _ => None,
    }
}

fn can_arm(entry: &Entry, event: i64) -> bool {
    let to = entry.pair.to;
    let is_known =
        entry.target.and_then(|target| target.of().member_named("eventTypeBCSM", to)).is_some_and(|member| {
            let Shape::Enumerated(all) = member.of().shape() else { return false };
            all.iter().any(|known| known.value == event && known.protocols.contains(to))
        });
    let is_only_trigger = match CallEvent(event as u8) {
        CallEvent::COLLECTED_INFO => !matches!(to, Protocol::CapV4 | Protocol::InapCs1),
        CallEvent::ANALYZED_INFORMATION | CallEvent::TERM_ATTEMPT_AUTHORIZED => to != Protocol::InapCs1,
        _ => false,
    };
    is_known && !is_only_trigger
}

/// Leaves the length of a list to the hook that splits its operation.
pub(super) fn any_number(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    job.transcribe(entry, field)
}

/// Writes several arguments if need be. They go out side by side, so all stand before the operation that
/// resumes.
fn split(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let (mark, to) = (job.draft.mark(), entry.pair.to);
    job.transcribe(entry, field)?;
    let list = entry.target()?.of().member_named("bcsmEvents", to);
    let most = list.and_then(|list| list.of().bounds(to)).map_or(usize::MAX, |bounds| *bounds.end() as usize);
    if Tlv::parse(job.draft.since(mark))?.0.children().any()?.children().count() <= most {
        return Ok(());
    }
    job.draft.rework(mark, |draft, whole| {
        let Ok(argument) = Reader::new(whole).any() else { return };
        let mut members = argument.children();
        let Ok(list) = members.any() else { return };
        let (mut events, mut extensions) = (list.children().flatten().peekable(), members.rest());
        while events.peek().is_some() {
            let mark = draft.mark();
            events.by_ref().take(most).for_each(|event| draft.raw(event.raw()));
            draft.wrap(mark, list.tag());
            draft.raw(std::mem::take(&mut extensions));
            draft.wrap(mark, argument.tag());
        }
    });
    Ok(())
}

/// Core INAP's own defaults are not known for sure.
fn spell_out_leg(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let default = scalar(field, &["eventTypeBCSM"])?.and_then(|event| default_leg(CallEvent(event as u8)));
    let (None, Some(leg)) = (field.child("legID")?, default) else { return Ok(()) };
    job.put(entry, entry.target()?, "legID", |job, member| write_side(job, entry, member, leg))
}

/// The leg that an event is armed for in CAP if its request names none (TS 29.078 tables 11-1 and 11-2).
pub fn default_leg(event: CallEvent) -> Option<u8> {
    use CallEvent as Event;
    match event {
        Event::O_DISCONNECT | Event::T_DISCONNECT => None,
        Event::COLLECTED_INFO | Event::O_MID_CALL | Event::O_ABANDON | Event::T_ABANDON => Some(1),
        Event::O_CHANGE_OF_POSITION | Event::O_SERVICE_CHANGE => Some(1),
        _ => Some(2),
    }
}
