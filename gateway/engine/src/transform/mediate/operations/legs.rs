//! Legs and call segments. Before CAP v4 a call has two legs and one segment.

use capgate_parser::ber::Tag;
use capgate_parser::schema::{Child, Member};

use super::prelude::*;

const LEG: &str = "On the side that the operation has; a leg above 2 is refused";

const SIDES: [&str; 2] = ["sendingSideID", "receivingSideID"];

const USUAL_LEG: Bypass =
    Bypass::Values(&SIDES, |leg, side, number| side == SIDES[usize::from(leg.is_report)] && number <= 2);

pub(super) const RULES: &[Rule] = &[
    rule("partyToCharge", ANY, ANY, Convert(leg), LEG).bypassed(USUAL_LEG),
    rule("legID", ANY, ANY, Convert(leg), LEG).bypassed(USUAL_LEG),
    rule("callSegmentID", V4, ANY, Convert(first_segment), "Left out if 1; else refused"),
    rule("legToBeConnected", V4, ANY, Convert(called_leg), "Left out if leg 2; else refused"),
    rule("extensions[]", ANY, CS1, IfUnfit(Drop), "Dropped if named by an OID; refused if also marked abort"),
    rule("collectInformation", ANY, ANY, Always(Refuse), "Refused"),
    rule("initiateCallAttempt", ANY, ANY, Always(Refuse), "Refused"),
];

/// The number in a field that names a leg by either side, even by one that its version does not allow.
pub(super) fn number_of(leg: &Field<'_>) -> Outcome<u8> {
    let side = match leg.children()?.next().transpose()?.ok_or(Stop::Malformed)? {
        Child::Known(side) => side.element(),
        Child::Unknown(side) => side,
    };
    match side.octets()? {
        &[number] if side.tag() == Tag::context(0) || side.tag() == Tag::context(1) => Ok(number),
        _ => Err(Stop::Malformed),
    }
}

pub(super) fn leg_in(field: &Field<'_>, names: &[&str]) -> Outcome<Option<u8>> {
    find(field, names)?.as_ref().map(number_of).transpose()
}

/// Writes the content of `leg`, on the side that goes with the message's direction.
pub(super) fn write_side(job: &mut Job<'_>, entry: &Entry, leg: &Member, number: u8) -> Outcome {
    job.put_octets(entry, leg, SIDES[usize::from(job.way.is_to_scf)], &[number])
}

pub(super) fn leg(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let (number, target) = (number_of(field)?, entry.target()?);
    if number > 2 && entry.pair.to != Protocol::CapV4 {
        return Err(Stop::Refused(entry.label));
    }
    let start = target.tag().map(|tag| job.draft.open(tag));
    write_side(job, entry, target, number)?;
    start.inspect(|&start| job.draft.close(start));
    Ok(())
}

/// Refuses unless `names` lead to nothing or to the one segment that older versions have.
pub(super) fn require_first_segment(entry: &Entry, field: &Field<'_>, names: &[&str]) -> Outcome {
    if scalar(field, names)?.is_none_or(|segment| segment == 1) {
        Ok(())
    } else {
        Err(Stop::Refused(entry.label))
    }
}

fn first_segment(_: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    require_first_segment(entry, field, &[])
}

fn called_leg(_: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    if number_of(field)? == 2 { Ok(()) } else { Err(Stop::Refused(entry.label)) }
}
