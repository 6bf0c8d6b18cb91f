//! Legs and call segments. Before CAP v4 a call has two legs and one segment.

use capgate_parser::ber::{Tag, Tlv};
use capgate_parser::schema::Member;

use super::prelude::*;

const LEG: &str = "The leg gets the side that fits the direction. A leg above 2 is refused.";
const REFUSED: &str = "The operation is refused.";

/// The alternative of a leg in a message to the switch, and in one to the SCF.
const SIDES: [&str; 2] = ["sendingSideID", "receivingSideID"];

/// Leg 1 or 2, on the right side already, needs no hook.
const USUAL_LEG: Bypass =
    Bypass::Values(&SIDES, |leg, side, number| side == SIDES[usize::from(leg.is_to_scf)] && number <= 2);

pub(super) const RULES: &[Rule] = &[
    rule("partyToCharge", ANY, ANY, Convert(leg), LEG).bypassed(USUAL_LEG),
    rule("legID", ANY, ANY, Convert(leg), LEG).bypassed(USUAL_LEG),
    rule(
        "callSegmentID",
        V4,
        ANY,
        Convert(first_segment),
        "Segment 1 is left out. Any other segment is refused.",
    ),
    rule("legToBeConnected", V4, ANY, Convert(called_leg), "Leg 2 is left out. Any other leg is refused."),
    rule(
        "extensions[]",
        ANY,
        CS1,
        IfUnsupported(DropAndCount),
        "An extension that an object identifier names is dropped. If its criticality is abort, the \
         operation is refused.",
    ),
    rule("collectInformation", ANY, ANY, Always(Refuse), REFUSED),
];

/// The number of a leg. Either side is accepted, even one that the sender's version does not allow here.
pub(super) fn number_of(leg: &Field<'_>) -> FieldResult<u8> {
    if leg.member().tag().is_some() { leg_number(leg.element().into()) } else { side_number(leg.element()) }
}

/// The same for the element of a leg that has a tag of its own.
#[inline(always)]
pub(super) fn leg_number(leg: Captured<'_>) -> FieldResult<u8> {
    match *leg.content {
        _ if !leg.is_constructed => Err(Stop::Malformed),
        [0x80 | 0x81, 1, number, ..] => Ok(number),
        _ => side_number(leg.children().any()?),
    }
}

#[inline(never)]
fn side_number(side: Tlv<'_>) -> FieldResult<u8> {
    match side.octets()? {
        &[number] if side.tag() == Tag::context(0) || side.tag() == Tag::context(1) => Ok(number),
        _ => Err(Stop::Malformed),
    }
}

/// The number of the leg that `names` lead to, if that is present.
pub(super) fn leg_in(field: &Field<'_>, names: &[&str]) -> FieldResult<Option<u8>> {
    find(field, names)?.as_ref().map(number_of).transpose()
}

/// Writes the content of the member `leg`, with the side that fits the message's direction.
pub(super) fn write_side(
    translation: &mut Translation<'_>,
    plan: &FieldPlan,
    leg: &Member,
    number: u8,
) -> FieldResult {
    translation.write_octets(plan, leg, SIDES[usize::from(translation.direction.is_to_scf)], &[number])
}

fn leg(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let (number, target) = (number_of(field)?, plan.target()?);
    if number > 2 && plan.pair.to != Protocol::CapV4 {
        return Err(Stop::Refused(plan.label));
    }
    let start = target.tag().map(|tag| translation.out.open(tag));
    write_side(translation, plan, target, number)?;
    start.inspect(|&start| translation.out.close(start));
    Ok(())
}

/// Refuses the operation if `names` lead to a call segment other than the one that older versions have.
pub(super) fn require_first_segment(plan: &FieldPlan, field: &Field<'_>, names: &[&str]) -> FieldResult {
    if scalar(field, names)?.is_none_or(|segment| segment == 1) {
        Ok(())
    } else {
        Err(Stop::Refused(plan.label))
    }
}

fn first_segment(_: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    require_first_segment(plan, field, &[])
}

fn called_leg(_: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    if number_of(field)? == 2 { Ok(()) } else { Err(Stop::Refused(plan.label)) }
}
