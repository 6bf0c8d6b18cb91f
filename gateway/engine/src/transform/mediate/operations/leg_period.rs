//! Keeps a v4 SCF's period for a leg from being spent on an announcement.
//!
//! CAP v4 times each leg and each resource by itself. An older switch has one period, which it spends on
//! whatever it connects next. So a leg's ApplyCharging is deferred while a resource is in the way, and goes
//! to the switch just before the operation that resumes the call.

use capgate_parser::ber::{Reader, Tag};
use capgate_parser::tcap::Kind;

use super::apply_charging::{address_of, party_of};
use super::prelude::*;
use super::resource::next_state;
use crate::cap::{Phase, Resource};
use crate::transform::mediate::reply::Reply;
use crate::transform::mediate::state::{ChargingAddress, InlineOctets, LegPeriod, MediatedCall};
use crate::transform::mediate::translation::BerBuffer;

const TARIFF_SWITCH_INTERVAL: Tag = Tag::context(2);

pub(super) const RULES: &[Rule] = &[rule(
    "applyCharging",
    V4,
    V2 | V3 | CS1,
    IfUnsupported(Refuse),
    "A leg's period is held back while a resource is connected.",
)];

/// False if the period of the present ApplyCharging is sure to start with the call, so that it need not be kept.
#[inline]
pub(super) fn may_keep(translation: &Translation<'_>) -> bool {
    let call = &*translation.call;
    // In a running call the period starts at once, and no resumption would follow to end the deferral.
    let is_waiting = matches!(call.emulation.phase, Phase::AtTrigger | Phase::CalledPartyGone);
    let is_resumed_at_once = || {
        call.resource == Resource::None
            && call.emulation.leg_period.is_none_or(|period| !period.is_deferred)
            && next_state(translation.ahead()) == Some(Resource::None)
    };
    translation.may_defer_grants() && is_waiting && !is_resumed_at_once()
}

/// Keeps the ApplyCharging that was written since `mark`, and defers it if a resource would get it.
pub(super) fn keep(
    translation: &mut Translation<'_>,
    plan: &FieldPlan,
    argument: &Field<'_>,
    mark: usize,
) -> FieldResult {
    let (address, party) =
        (address_of(translation.captures(), plan, argument)?, party_of(translation.captures(), argument)?);
    if address == ChargingAddress::SrfConnection || !may_keep(translation) {
        return Ok(());
    }
    let (invoke_id, granted_at, ahead) = (translation.invoke_id(), translation.now(), translation.ahead());
    let call = &mut *translation.call;
    // A v4 switch, too, refuses a second period while one is pending (TS 29.078 11.2.2.2).
    if call.emulation.leg_period.is_some_and(|period| period.is_deferred) {
        return Err(Stop::Refused(plan.label));
    }
    let is_deferred = call.resource != Resource::None || next_state(ahead) == Some(Resource::Connected);
    call.emulation.leg_period = InlineOctets::of(translation.out.since(mark)).map(|argument| LegPeriod {
        invoke_id,
        party: party as u8,
        address,
        is_deferred,
        granted_at,
        argument,
    });
    match (is_deferred, call.emulation.leg_period) {
        (false, _) => Ok(()),
        (true, None) => Err(Stop::Refused(plan.label_of("extensions"))),
        (true, Some(_)) => {
            call.periods[party].withdraw(invoke_id);
            Err(Stop::Withheld)
        }
    }
}

/// Follows the connection of a resource, on which the switch spends any period that it already has.
///
/// The SCF must not see the report of that period, and the call needs the period again.
pub(super) fn note_connection(call: &mut MediatedCall) {
    if let Some(period) = call.emulation.leg_period.as_mut().filter(|period| !period.is_deferred) {
        period.is_deferred = true;
        call.periods[usize::from(period.party)].mark_spent_on_resource(period.invoke_id);
    }
}

/// Writes the deferred ApplyCharging, if there is one, ahead of the operation that resumes the call.
pub(super) fn grant_deferred(translation: &mut Translation<'_>) {
    let Some(period) = translation.call.emulation.leg_period.take().filter(|period| period.is_deferred)
    else {
        return;
    };
    translation.call.periods[usize::from(period.party)].grant(period.invoke_id, period.address);
    let id = translation.invokes.of_scf.add_part(period.invoke_id, Operation::APPLY_CHARGING);
    let waited = translation.now().saturating_sub(period.granted_at);
    translation.write_invoke(id, Operation::APPLY_CHARGING, |out| {
        if write_later(out, period.argument.get(), waited).is_none() {
            out.raw(period.argument.get());
        }
    });
}

/// Writes `argument` with its tariff switch `waited` seconds nearer, as the switch counts that from the
/// operation's arrival. Returns `None`, and writes nothing, if there is no tariff switch.
fn write_later(out: &mut BerBuffer, argument: &[u8], waited: u32) -> Option<()> {
    let argument = Reader::new(argument).any().ok()?;
    let mut members = argument.children();
    let string = members.any().ok()?;
    let period = Reader::new(string.content()).any().ok()?;
    let interval: u32 = period.children().member(TARIFF_SWITCH_INTERVAL).ok()??.integer().ok()?;
    let mark = out.mark();
    for member in period.children().flatten() {
        match member.tag() {
            TARIFF_SWITCH_INTERVAL => {
                out.integer(member.tag(), interval.saturating_sub(waited).max(1).into())
            }
            _ => out.raw(member.raw()),
        }
    }
    out.wrap(mark, period.tag());
    out.wrap(mark, string.tag());
    out.raw(members.rest());
    out.wrap(mark, argument.tag());
    Some(())
}

/// Answers the SCF's release with the report of a period that is still deferred.
pub(super) fn reply_with_unused_period(translation: &mut Translation<'_>) {
    if let Some(report) = take_unused_period(translation) {
        translation.reply(report);
    }
}

/// Puts the report of a deferred period ahead of the switch's message that ends the call, as a v4 switch would.
pub(super) fn report_unused_period(translation: &mut Translation<'_>) {
    if translation.direction.is_to_scf
        && (translation.call.emulation.phase == Phase::CallerGone || translation.kind() == Kind::End)
        && let Some(report) = take_unused_period(translation)
    {
        translation.write_all_components();
        translation.out.rebuild(0, |out, others| {
            out.write_with(|writer| report.write(writer));
            out.raw(others);
        });
    }
}

/// The report that the SCF is owed if the call ends while its period is deferred. It frees the reserved credit.
fn take_unused_period(translation: &mut Translation<'_>) -> Option<Reply> {
    let LegPeriod { party, address, .. } =
        translation.call.emulation.leg_period.take_if(|it| it.is_deferred)?;
    let id = translation.invokes.of_switch.add_own(Operation::APPLY_CHARGING_REPORT);
    Some(Reply::unused_period(id, party, address))
}
