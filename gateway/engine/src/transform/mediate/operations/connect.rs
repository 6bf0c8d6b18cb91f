//! Connect and ContinueWithArgument.

use std::ops::RangeInclusive;

use capgate_parser::schema::{Child, NumberBuf, NumberFormat, Value};

use super::carrier;
use super::legs::{leg_in, require_first_segment};
use super::prelude::*;
use crate::transform::mediate::fields::holds_critical_extension;
use crate::transform::mediate::memory::Kept;

/// A dialled number may be longer than a Connect of v1 or v2 takes.
const OLD_DESTINATION_LEN: RangeInclusive<usize> = 3..=12;

pub(super) const RULES: &[Rule] = &[
    rule("alertingPattern", CS1, CAP, Always(Lose), "Dropped, or refused if strict: the codings differ"),
    rule("alertingPattern", CAP, CS1, Always(Lose), "Dropped, or refused if strict: the codings differ"),
    rule("connect.cutAndPaste", CS1, CAP, Always(Refuse), "Refused: it changes the destination"),
    rule("connect.correlationID", CS1, CAP, Always(Refuse), "Refused: CAP has no hand-off"),
    rule("connect.scfID", CS1, CAP, Always(Refuse), "Refused: CAP has no hand-off"),
    rule(
        "continueWithArgument",
        V3 | V4,
        V1 | V2 | CS1,
        Become(Operation::CONTINUE, lose_members),
        "Becomes Continue. Each parameter is dropped, or refused if strict; another leg or segment is \
         refused",
    ),
    rule(
        "continueWithArgument",
        V3 | V4,
        V1 | V2,
        Prefer(Operation::CONNECT, may_connect, connect_unchanged),
        "With `connects-unchanged`, at the trigger: becomes Connect to the dialled number, if that \
         keeps a parameter",
    ),
    rule(
        "continueWithArgumentArgExtension",
        V4,
        V1 | V2 | V3,
        Convert(lose_members),
        "Suppressions are dropped, or refused if strict; another leg or segment is refused",
    ),
    rule("callGap", ANY, V1 | V2, Always(Drop), "Dropped"),
    rule("callGap", ANY, V3 | V4 | CS1, IfUnfit(Drop), "Dropped if it does not fit"),
];

/// Naming the call's only segment, or one of its two legs, says nothing that Continue does not.
fn lose_members(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    for child in field.children()? {
        match entry.below(child?) {
            Some((below, child)) if child.member().name() == "continueWithArgumentArgExtension" => {
                lose_members(job, below, &child)?
            }
            Some((below, child)) if child.member().name() == "legOrCallSegment" => {
                require_first_segment(below, &child, &["callSegmentID"])?;
                if leg_in(&child, &["legID"])?.is_some_and(|leg| leg > 2) {
                    return Err(Stop::Refused(below.label));
                }
            }
            Some((below, child)) => {
                job.give_up(if holds_critical_extension(&child) { Refuse } else { Lose }, below.label)?
            }
            None => job.give_up(Drop, entry.label)?,
        }
    }
    Ok(())
}

fn may_connect(job: &Job<'_>, entry: &Entry, field: &Field<'_>) -> bool {
    let is_kept =
        |child| entry.below(child).is_some_and(|(below, _)| below.target.is_some() || below.fate == Omit);
    job.way.receiver_has(Quirk::ConnectsUnchanged)
        && job.memory.call.is_at_trigger
        && OLD_DESTINATION_LEN.contains(&job.memory.call.called_number.get().len())
        && field.children().is_ok_and(|children| children.flatten().any(is_kept))
}

fn connect_unchanged(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let called = job.memory.call.called_number;
    job.put(entry, entry.target()?, "destinationRoutingAddress", |job, list| {
        job.put_octets(entry, list, "", called.get())
    })?;
    if entry.pair.to == Protocol::CapV2 { carrier::fold(job, entry, field) } else { Ok(()) }
}

/// Keeps the number that the call goes to, if Core INAP's calledAddress or a Connect may need it.
pub(super) fn remember(job: &mut Job<'_>, operation: Operation, argument: &Field<'_>) -> Outcome {
    let is_needed = job.memory.backend_context.protocol() == Protocol::InapCs1
        || job.way.policy.switch_quirks.contains(&Quirk::ConnectsUnchanged);
    let called = match operation {
        _ if !is_needed => return Ok(()),
        Operation::INITIAL_DP => called_number_in(argument),
        Operation::CONNECT => {
            let list = argument.child("destinationRoutingAddress")?.ok_or(Stop::Malformed)?;
            if let Some(Ok(Child::Known(first))) = list.children()?.next() {
                as_called_number(first)
            } else {
                None
            }
        }
        Operation::EVENT_REPORT_BCSM => {
            job.memory.call.is_at_trigger = false;
            return Ok(());
        }
        _ => return Ok(()),
    };
    job.memory.call.called_number = called.unwrap_or_default();
    job.memory.call.is_at_trigger = operation == Operation::INITIAL_DP;
    Ok(())
}

/// The number that an InitialDP calls, in the format of a calledPartyNumber.
pub(super) fn called_number_in(trigger: &Field<'_>) -> Option<Kept<18>> {
    let member = |name| trigger.child(name).ok().flatten();
    as_called_number(member("calledPartyNumber").or_else(|| member("calledPartyBCDNumber"))?)
}

fn as_called_number(called: Field<'_>) -> Option<Kept<18>> {
    match called.value().ok()? {
        Value::Number(number) if number.format() != NumberFormat::IsupCalled => {
            let mut recoded = NumberBuf::new(NumberFormat::IsupCalled);
            recoded.copy_from(number).ok()?;
            Kept::default().with(recoded.write(&mut [0; 64]).ok()?)
        }
        _ => Kept::default().with(called.element().content()),
    }
}
