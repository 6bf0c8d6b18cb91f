//! Connect and ContinueWithArgument.

use std::ops::RangeInclusive;

use capgate_parser::schema::{Child, NumberBuf, NumberFormat, Value};

use super::carrier;
use super::legs::{leg_in, require_first_segment};
use super::prelude::*;
use crate::transform::mediate::state::CalledNumber;

/// The octets of a destination in a Connect of v1 or v2. A dialled number may be longer.
const OLD_DESTINATION_LEN: RangeInclusive<usize> = 3..=12;

pub(super) const RULES: &[Rule] = &[
    rule(
        "alertingPattern",
        CS1,
        CAP,
        Always(DropUnlessStrict),
        "The codings differ, so the field is dropped, or a strict route refuses the operation.",
    ),
    rule(
        "alertingPattern",
        CAP,
        CS1,
        Always(DropUnlessStrict),
        "The codings differ, so the field is dropped, or a strict route refuses the operation.",
    ),
    rule(
        "connect.cutAndPaste",
        CS1,
        CAP,
        Always(Refuse),
        "The operation is refused, because this field changes the destination.",
    ),
    rule(
        "connect.correlationID",
        CS1,
        CAP,
        Always(Refuse),
        "The operation is refused, because CAP has no hand-off.",
    ),
    rule("connect.scfID", CS1, CAP, Always(Refuse), "The operation is refused, because CAP has no hand-off."),
    rule(
        "continueWithArgument",
        V3 | V4,
        V1 | V2 | CS1,
        Become(Operation::CONTINUE, lose_members),
        "The operation becomes Continue. Each parameter is dropped, or a strict route refuses the \
         operation. A leg above 2 or a segment other than 1 is refused.",
    ),
    rule(
        "continueWithArgument",
        V3 | V4,
        V1 | V2,
        Prefer(Operation::CONNECT, may_connect, connect_unchanged),
        "If the switch has `connects-unchanged` and the call is at its trigger, the operation becomes a \
         Connect to the dialled number, provided that this saves a parameter.",
    ),
    rule(
        "continueWithArgumentArgExtension",
        V4,
        V1 | V2 | V3,
        Convert(lose_members),
        "Each suppression is dropped, or a strict route refuses the operation. A leg above 2 or a segment \
         other than 1 is refused.",
    ),
    rule("callGap", ANY, V1 | V2, Always(DropAndCount), "The operation is dropped."),
    rule(
        "callGap",
        ANY,
        V3 | V4 | CS1,
        IfUnsupported(DropAndCount),
        "The operation is dropped if it does not fit.",
    ),
];

/// Treats each member as unsupported, except one that names the call's only segment or one of its two legs.
/// Such a member says nothing that Continue does not.
fn lose_members(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    for child in field.children()? {
        match plan.child(child?) {
            Some((child_plan, child)) if child.member().name() == "continueWithArgumentArgExtension" => {
                lose_members(translation, child_plan, &child)?
            }
            Some((child_plan, child)) if child.member().name() == "legOrCallSegment" => {
                require_first_segment(child_plan, &child, &["callSegmentID"])?;
                if leg_in(&child, &["legID"])?.is_some_and(|leg| leg > 2) {
                    return Err(Stop::Refused(child_plan.label));
                }
            }
            Some((child_plan, child)) => translation.unsupported(
                if holds_critical_extension(&child) { Refuse } else { DropUnlessStrict },
                child_plan.label,
            )?,
            None => translation.unsupported(DropAndCount, plan.label)?,
        }
    }
    Ok(())
}

/// True if the switch takes a Connect to the dialled number here, and that would save a parameter.
fn may_connect(translation: &Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> bool {
    let is_kept = |child| {
        plan.child(child)
            .is_some_and(|(child_plan, _)| child_plan.target.is_some() || child_plan.on_unsupported == Ignore)
    };
    translation.direction.receiver_has(Quirk::ConnectsUnchanged)
        && translation.call.is_at_trigger
        && OLD_DESTINATION_LEN.contains(&translation.call.called_number.get().len())
        && field.children().is_ok_and(|children| children.flatten().any(is_kept))
}

fn connect_unchanged(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let called = translation.call.called_number;
    translation.write_member(plan, plan.target()?, "destinationRoutingAddress", |translation, list| {
        translation.write_octets(plan, list, "", called.get())
    })?;
    if plan.pair.to == Protocol::CapV2 { carrier::fold(translation, plan, field) } else { Ok(()) }
}

/// True if the called number may be needed: for Core INAP's calledAddress, or in a Connect for a Continue.
#[inline]
pub(super) fn needs_called_number(translation: &Translation<'_>) -> bool {
    translation.direction.scf_protocol() == Protocol::InapCs1
        || translation.direction.policy.switch_quirks.contains(&Quirk::ConnectsUnchanged)
}

pub(super) fn note_trigger(translation: &mut Translation<'_>, initial_dp: &Field<'_>) {
    translation.call.called_number = called_number_in(initial_dp).unwrap_or_default();
    translation.call.is_at_trigger = true;
}

pub(super) fn note_destination(translation: &mut Translation<'_>, connect: &Field<'_>) -> FieldResult {
    if needs_called_number(translation) {
        let list = connect.child("destinationRoutingAddress")?.ok_or(Stop::Malformed)?;
        translation.call.called_number = match list.children()?.next() {
            Some(Ok(Child::Known(first))) => as_called_number(first).unwrap_or_default(),
            _ => CalledNumber::default(),
        };
        translation.call.is_at_trigger = false;
    }
    Ok(())
}

pub(super) fn note_event(translation: &mut Translation<'_>) {
    if translation.call.is_at_trigger && needs_called_number(translation) {
        translation.call.is_at_trigger = false;
    }
}

/// The number that an InitialDP calls, in the format of a calledPartyNumber.
pub(crate) fn called_number_in(trigger: &Field<'_>) -> Option<CalledNumber> {
    let member = |name| trigger.child(name).ok().flatten();
    as_called_number(member("calledPartyNumber").or_else(|| member("calledPartyBCDNumber"))?)
}

fn as_called_number(called: Field<'_>) -> Option<CalledNumber> {
    match called.value().ok()? {
        Value::Number(number) if number.format() != NumberFormat::IsupCalled => {
            let mut recoded = NumberBuf::new(NumberFormat::IsupCalled);
            recoded.copy_from(number).ok()?;
            CalledNumber::of(recoded.write(&mut [0; 64]).ok()?)
        }
        _ => CalledNumber::of(called.element().content()),
    }
}
