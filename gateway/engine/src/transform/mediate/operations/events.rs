//! RequestReportBCSMEvent, and the reports. Event information that the SCF's version lacks is dropped.

use capgate_parser::ber::{Reader, Tlv};
use capgate_parser::cap::CallEvent;
use capgate_parser::schema::Shape;

use super::legs::{leg_number, write_side};
use super::prelude::*;
use crate::cap::{EventKind, EventReport, default_leg};

const INTERRUPTED: i64 = 0;
const TRANSPARENT: i64 = 2;
const NOTIFICATION: i64 = 1;

const NEVER_DROPPED: &str = "This field is never dropped, because the report would then say something else.";

pub(super) const RULES: &[Rule] = &[
    rule(
        "requestReportBCSMEvent",
        V4 | CS1,
        CAP,
        Convert(split),
        "If it has too many events, the operation is split into several.",
    )
    .bypassed(Bypass::Always),
    rule("bcsmEvents", V4 | CS1, CAP, Convert(any_length), "If no event is left, the operation is not sent.")
        .bypassed(Bypass::Always),
    rule(
        "bcsmEvents[]",
        ANY,
        ANY,
        Convert(event),
        "An event that the receiver cannot arm is dropped. If that event would interrupt the call, a strict \
         route refuses the operation.",
    )
    .bypassed(Bypass::Values(&["eventTypeBCSM", "monitorMode"], |plan, name, value| {
        name == "monitorMode" || can_arm(plan, value.into())
    })),
    rule(
        "bcsmEvents[].monitorMode",
        V3 | V4 | CS1,
        V2,
        IfUnsupported(Refuse),
        "An abandon that is to interrupt the call is armed to notify, and its report becomes a request.",
    ),
    rule("eventReportBCSM.legID", ANY, ANY, IfUnsupported(Refuse), NEVER_DROPPED),
    rule("eventReportBCSM.miscCallInfo", ANY, ANY, IfUnsupported(Refuse), NEVER_DROPPED),
    rule("eventReportSMS.miscCallInfo", ANY, ANY, IfUnsupported(Refuse), NEVER_DROPPED),
    rule(
        "bcsmEvents[]",
        CAP,
        CS1,
        Complete(spell_out_leg),
        "An event that names no leg gets CAP's default leg.",
    ),
    rule(
        "bcsmEvents[].dpSpecificCriteria",
        ANY,
        ANY,
        IfUnsupported(DropUnlessStrict),
        "A criterion that the receiver lacks is dropped, or a strict route refuses the operation.",
    ),
    rule(
        "sMSEvents[]",
        V4,
        V3,
        IfUnsupported(DropUnlessStrict),
        "A mobile-terminated event is dropped, or a strict route refuses the operation.",
    ),
];

fn event(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let (Some(event), Some(mode)) = (scalar(field, &["eventTypeBCSM"])?, scalar(field, &["monitorMode"])?)
    else {
        return Err(Stop::Malformed);
    };
    let action = match mode {
        _ if can_arm(plan, event) => return translation.reencode(plan, field),
        INTERRUPTED => DropUnlessStrict,
        TRANSPARENT => Ignore,
        _ => DropAndCount,
    };
    translation.unsupported(action, plan.label_of("eventTypeBCSM"))
}

/// True if the switch does not wait for an answer to the event report with this argument.
#[inline]
pub(crate) fn is_notification(captures: &Captures, argument: &Field<'_>) -> bool {
    matches!(captures.integer(argument, Capture::MessageType), Ok(Some(NOTIFICATION)))
}

/// The event in the argument of an EventReportBCSM, if that names one.
#[inline(always)]
pub(super) fn read_report(captures: &Captures, argument: &Field<'_>) -> FieldResult<Option<EventReport>> {
    let Some(event) = captures.integer(argument, Capture::Event)? else { return Ok(None) };
    let kind = EventKind::of(CallEvent(event as u8));
    let leg =
        if kind == EventKind::Disconnect { captures.element(argument, Capture::EventLeg)? } else { None };
    Ok(Some(EventReport { kind, leg: leg.map(leg_number).transpose()? }))
}

/// True if the receiver's protocol has the event, and not only as a trigger.
fn can_arm(plan: &FieldPlan, event: i64) -> bool {
    let to = plan.pair.to;
    let is_known =
        plan.target.and_then(|target| target.of().member_named("eventTypeBCSM", to)).is_some_and(|member| {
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

/// Writes a list of any length. The hook that splits the operation deals with a list that is too long.
pub(super) fn any_length(
    translation: &mut Translation<'_>,
    plan: &FieldPlan,
    field: &Field<'_>,
) -> FieldResult {
    translation.reencode(plan, field)
}

/// Writes several arguments if the events do not fit one. Their Invokes take the place of the original, so all
/// of them come before the operation that resumes the call.
fn split(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let (mark, to) = (translation.out.mark(), plan.pair.to);
    translation.reencode(plan, field)?;
    let list = plan.target()?.of().member_named("bcsmEvents", to);
    let most = list.and_then(|list| list.of().bounds(to)).map_or(usize::MAX, |bounds| *bounds.end() as usize);
    if Tlv::parse(translation.out.since(mark))?.0.children().any()?.children().count() <= most {
        return Ok(());
    }
    translation.out.rebuild(mark, |out, whole| {
        let Ok(argument) = Reader::new(whole).any() else { return };
        let mut members = argument.children();
        let Ok(list) = members.any() else { return };
        let (mut events, mut extensions) = (list.children().flatten().peekable(), members.rest());
        while events.peek().is_some() {
            let mark = out.mark();
            events.by_ref().take(most).for_each(|event| out.raw(event.raw()));
            out.wrap(mark, list.tag());
            out.raw(std::mem::take(&mut extensions));
            out.wrap(mark, argument.tag());
        }
    });
    Ok(())
}

/// Names the leg that CAP means by default, because Core INAP's defaults may differ.
fn spell_out_leg(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let default = scalar(field, &["eventTypeBCSM"])?.and_then(|event| default_leg(CallEvent(event as u8)));
    let (None, Some(leg)) = (field.child("legID")?, default) else { return Ok(()) };
    translation.write_member(plan, plan.target()?, "legID", |translation, member| {
        write_side(translation, plan, member, leg)
    })
}
