//! Keeps a v4 SCF's period for a leg from being spent on an announcement.
//!
//! CAP v4 times each leg and each resource by itself. An older switch has one period, which it spends on
//! whatever it connects next. So a leg's ApplyCharging is deferred while a resource is in the way, and goes
//! to the switch just before the operation that resumes the call.

use capgate_parser::ber::{Reader, Tag};

use super::apply_charging::{address_of, party_of};
use super::prelude::*;
use super::resource::next_effect;
use crate::transform::mediate::answer::{Emulated, Reply};
use crate::transform::mediate::draft::Draft;
use crate::transform::mediate::emulation::{LegPeriod, Phase};
use crate::transform::mediate::memory::{ChargingAddress, Kept, MediationState, Resource};

const TARIFF_SWITCH_INTERVAL: Tag = Tag::context(2);

pub(super) const RULES: &[Rule] = &[rule(
    "applyCharging",
    V4,
    V2 | V3 | CS1,
    IfUnfit(Refuse),
    "A leg's period waits until a resource has gone",
)];

/// Keeps the ApplyCharging that was written since `mark`, and defers it if a resource would get it.
pub(super) fn keep(job: &mut Job<'_>, entry: &Entry, argument: &Field<'_>, mark: usize) -> Outcome {
    let (address, party) = (address_of(entry, argument)?, party_of(argument)?);
    let call = &mut job.memory.call;
    // In a call that runs, the period starts at once, and no resumption would follow to release it.
    let is_waiting = matches!(call.emulation.phase, Phase::AtTrigger | Phase::CalledPartyGone);
    if address == ChargingAddress::SrfConnection || !is_waiting {
        return Ok(());
    }
    // A v4 switch, too, refuses a second period while one is pending (TS 29.078 11.2.2.2).
    if call.emulation.leg_period.is_some_and(|period| period.is_deferred) {
        return Err(Stop::Refused(entry.label));
    }
    let next = next_effect(job.ahead);
    let is_deferred = call.resource != Resource::None || next == Some(Resource::Connected);
    if !is_deferred && next.is_some() {
        return Ok(());
    }
    let (invoke_id, granted_at) = (job.invoke_id, job.now);
    call.emulation.leg_period = Kept::default().with(job.draft.since(mark)).map(|argument| LegPeriod {
        invoke_id,
        party: party as u8,
        address,
        is_deferred,
        granted_at,
        argument,
    });
    match (is_deferred, call.emulation.leg_period) {
        (false, _) => Ok(()),
        (true, None) => Err(Stop::Refused(entry.label_of("extensions"))),
        (true, Some(_)) => {
            call.periods[party].withdraw(invoke_id);
            Err(Stop::Absorbed)
        }
    }
}

/// The switch spends a period that it has already on the resource that it now connects. The SCF must not
/// see that period's report, and the call needs the period again.
pub(super) fn note_connection(job: &mut Job<'_>) {
    let call = &mut job.memory.call;
    if let Some(period) = call.emulation.leg_period.as_mut().filter(|period| !period.is_deferred) {
        period.is_deferred = true;
        call.periods[usize::from(period.party)].mark_spent_on_resource(period.invoke_id);
    }
}

/// Writes the deferred ApplyCharging, if there is one, ahead of the operation that resumes the call.
pub(super) fn grant_deferred(job: &mut Job<'_>) {
    let Some(period) = job.memory.call.emulation.leg_period.take().filter(|period| period.is_deferred) else {
        return;
    };
    job.memory.call.periods[usize::from(period.party)].grant(period.invoke_id, period.address);
    let id = job.memory.invokes[MediationState::OF_SCF].add_part(period.invoke_id, Operation::APPLY_CHARGING);
    let waited = job.now.saturating_sub(period.granted_at);
    job.write_invoke(id, Operation::APPLY_CHARGING, |draft| {
        if write_later(draft, period.argument.get(), waited).is_none() {
            draft.raw(period.argument.get());
        }
    });
}

/// Writes `argument` with its tariff switch `waited` seconds nearer, as the switch counts that from the
/// operation's arrival. Writes nothing if there is no tariff switch.
fn write_later(draft: &mut Draft, argument: &[u8], waited: u32) -> Option<()> {
    let argument = Reader::new(argument).any().ok()?;
    let mut members = argument.children();
    let string = members.any().ok()?;
    let period = Reader::new(string.content()).any().ok()?;
    let interval: u32 = period.children().member(TARIFF_SWITCH_INTERVAL).ok()??.integer().ok()?;
    let mark = draft.mark();
    for member in period.children().flatten() {
        match member.tag() {
            TARIFF_SWITCH_INTERVAL => {
                draft.integer(member.tag(), interval.saturating_sub(waited).max(1).into())
            }
            _ => draft.raw(member.raw()),
        }
    }
    draft.wrap(mark, period.tag());
    draft.wrap(mark, string.tag());
    draft.raw(members.rest());
    draft.wrap(mark, argument.tag());
    Some(())
}

/// The report that the SCF is owed if the call ends while its period is deferred. It frees the credit.
pub(in crate::transform::mediate) fn unused_report(memory: &mut MediationState) -> Option<Reply> {
    let LegPeriod { party, address, .. } = memory.call.emulation.leg_period.take_if(|it| it.is_deferred)?;
    let id = memory.invokes[MediationState::OF_SWITCH].add_own(Operation::APPLY_CHARGING_REPORT);
    Some(Reply(Emulated::UnusedPeriod { id, party, address }))
}
