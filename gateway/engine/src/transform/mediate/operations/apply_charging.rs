//! ApplyCharging and its report. Times are never rescaled: every version has the same units.

use capgate_parser::ber::{Tag, Tlv};
use capgate_parser::schema::Member;

use super::invokes_in;
use super::legs::{leg_in, write_side};
use super::prelude::*;
use super::reported_time::time_used;
use crate::transform::mediate::fields::holds_critical_extension;
use crate::transform::mediate::memory::ChargingAddress;

const TRUE: &[u8] = &[0xff];
const BURST_LIST: Tag = Tag::context(1).constructed();
const DEFAULT_PARTY: &str = "Gains leg 1 if it lacks partyToCharge";
const RECODED: &str = "Takes the target's form";

pub(super) const RULES: &[Rule] = &[
    rule("timeDurationCharging.releaseIfdurationExceeded", ANY, ANY, Always(Omit), RECODED),
    rule("timeDurationCharging.tone", V3, ANY, Always(Omit), RECODED),
    rule(
        "timeDurationCharging.audibleIndicator",
        V4,
        ANY,
        Always(Omit),
        "Takes the target's form; a burst list becomes a plain tone",
    ),
    rule("timeDurationCharging.timeDurationExtensions", ANY, V2, Always(Omit), RECODED),
    rule(
        "timeDurationCharging",
        V3 | V4,
        V2,
        Complete(release_for_v2),
        "Without release, v2 has no place for the tone: it is dropped, or refused if strict",
    ),
    rule(
        "timeDurationCharging",
        ANY,
        V3 | V4,
        Complete(release_and_tone),
        "Gains release and tone in the target's form",
    ),
    rule(
        "applyCharging.aChChargingAddress",
        V4,
        ANY,
        Always(Omit),
        "Remembered for the report; a leg above 2 is refused",
    ),
    rule("applyCharging.sendCalculationToSCPIndication", ANY, ANY, Always(Omit), "Left out"),
    rule("applyCharging", V3 | V4, V2 | V3, Complete(remember_period), "Is remembered for its report"),
    rule("applyCharging", CAP, CS1, Complete(ask_for_calculation), "Gains sendCalculationToSCPIndication"),
    rule("timeDurationChargingResult.aChChargingAddress", V4, ANY, Always(Omit), "Left out"),
    rule(
        "timeDurationChargingResult",
        V2 | V3,
        V3 | V4,
        Complete(complete_report),
        "Gains, as far as only the SCF's version has them, the charging address of its request and \
         callLegReleasedAtTcpExpiry",
    ),
    rule("timeDurationChargingResult", V3 | V4, V2, Complete(spell_out_party), DEFAULT_PARTY)
        .bypassed(Bypass::Always),
    rule("timeDurationChargingResult", V4, V3, Complete(spell_out_party), DEFAULT_PARTY)
        .bypassed(Bypass::Always),
];

/// The member that asks for a release. Some peers write another version's form, so its form tells: in v2 it is
/// a SEQUENCE whose presence says yes, and since then a BOOLEAN.
fn release_of(period: &Field<'_>) -> Outcome<Option<bool>> {
    let Some(release) = period.child("releaseIfdurationExceeded")?.map(|it| it.element()) else {
        return Ok(None);
    };
    Ok(Some(release.tag().is_constructed() || is_true(release)?))
}

/// The tone that is asked for or against, in whichever version's form.
fn tone_of(job: &mut Job<'_>, entry: &Entry, period: &Field<'_>) -> Outcome<Option<bool>> {
    let name = if entry.pair.from == Protocol::CapV3 { "tone" } else { "audibleIndicator" };
    let release = period.child("releaseIfdurationExceeded")?.map(|it| it.element());
    let tone = match period.child(name)?.map(|it| it.element()) {
        Some(indicator) if indicator.tag().is_constructed() => Some(indicator.children().any()?),
        Some(tone) => Some(tone),
        None => match release.filter(|release| release.tag().is_constructed()) {
            Some(release) => release.children().optional(Tag::BOOLEAN)?,
            None => None,
        },
    };
    match tone {
        Some(list) if list.tag() == BURST_LIST => {
            job.give_up(Drop, entry.label_of(name)).map(|()| Some(true))
        }
        tone => tone.map(is_true).transpose(),
    }
}

fn is_true(boolean: Tlv<'_>) -> Outcome<bool> {
    let &[octet] = boolean.octets()? else { return Err(Stop::Malformed) };
    Ok(octet != 0)
}

/// In v2 the mere presence of this member releases the call, and the tone lies inside it.
fn release_for_v2(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let (has_tone, extensions) =
        (tone_of(job, entry, field)? == Some(true), field.child("timeDurationExtensions")?);
    if release_of(field)? == Some(true) {
        return job.put(entry, entry.target()?, "releaseIfdurationExceeded", |job, release| {
            if has_tone {
                job.put_octets(entry, release, "tone", TRUE)?;
            }
            extensions
                .map_or(Ok(()), |list| job.put_octets(entry, release, "extensions", list.element().content()))
        });
    }
    if has_tone {
        job.give_up(
            Lose,
            entry.label_of(if entry.pair.from == Protocol::CapV3 { "tone" } else { "audibleIndicator" }),
        )?;
    }
    let Some(extensions) = extensions else { return Ok(()) };
    job.give_up(
        if holds_critical_extension(&extensions) { Refuse } else { Drop },
        entry.label_of("timeDurationExtensions"),
    )
}

fn release_and_tone(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let (target, is_from_v2) = (entry.target()?, entry.pair.from == Protocol::CapV2);
    if let Some(releases) = release_of(field)? {
        job.put_octets(entry, target, "releaseIfdurationExceeded", if releases { TRUE } else { &[0] })?;
    }
    let release = field.child("releaseIfdurationExceeded")?.filter(|it| it.element().tag().is_constructed());
    if let Some(list) = release.map(|release| release.child("extensions")).transpose()?.flatten() {
        job.put_octets(entry, target, "timeDurationExtensions", list.element().content())?;
    }
    let Some(tone) = tone_of(job, entry, field)?.filter(|&tone| tone || !is_from_v2) else { return Ok(()) };
    let put_tone = |job: &mut Job<'_>, parent: &Member| {
        job.put_octets(entry, parent, "tone", if tone { TRUE } else { &[0] })
    };
    match entry.pair.to {
        Protocol::CapV4 => {
            job.put(entry, target, "audibleIndicator", |job, indicator| put_tone(job, indicator))
        }
        _ => put_tone(job, target),
    }
}

pub(super) fn address_of(entry: &Entry, argument: &Field<'_>) -> Outcome<ChargingAddress> {
    let Some(address) = argument.child("aChChargingAddress")? else { return Ok(ChargingAddress::Unnamed) };
    match (leg_in(&address, &["legID"])?, scalar(&address, &["srfConnection"])?) {
        (Some(1), _) => Ok(ChargingAddress::CallingLeg),
        (Some(2), _) => Ok(ChargingAddress::CalledLeg),
        (_, Some(1)) => Ok(ChargingAddress::SrfConnection),
        (None, None) => Ok(ChargingAddress::Unnamed),
        _ => Err(Stop::Refused(entry.label_of("aChChargingAddress"))),
    }
}

/// The period of an ApplyCharging, if the switch is to release the call at its end.
pub(super) fn period_before_release(grant: &Field<'_>) -> Option<u32> {
    let period = find(grant, &["aChBillingChargingCharacteristics", "timeDurationCharging"]).ok()??;
    release_of(&period).ok()?.filter(|&releases| releases)?;
    scalar(&period, &["maxCallPeriodDuration"]).ok()??.try_into().ok()
}

fn remember_period(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let (address, call) = (address_of(entry, field)?, &mut job.memory.call);
    call.periods[party_of(field)?].grant(job.invoke_id, address);
    // v3 says by itself that it has released, and v2 has no way to be told.
    if entry.pair.to != Protocol::CapV3 && entry.pair.from != Protocol::CapV2 {
        call.emulation.release_after[usize::from(address == ChargingAddress::SrfConnection)] =
            period_before_release(field).unwrap_or(0);
    }
    Ok(())
}

/// Some switches leave it out of a report, as an SCF may leave it out of the request.
fn spell_out_party(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    match field.child("partyToCharge")? {
        Some(_) => Ok(()),
        None => {
            job.put(entry, entry.target()?, "partyToCharge", |job, party| write_side(job, entry, party, 1))
        }
    }
}

fn complete_report(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    spell_out_party(job, entry, field)?;
    let (party, target) = (party_of(field)?, entry.target()?);
    // A route's rule may have given the switch another partyToCharge than the SCF named.
    let periods = &mut job.memory.call.periods;
    let is_of_other = periods[party].is_empty() && !periods[1 - party].is_empty();
    let address = periods[if is_of_other { 1 - party } else { party }].report();
    if address == ChargingAddress::SpentOnResource {
        return Err(Stop::Absorbed);
    }
    job.memory.call.emulation.leg_period.take_if(|period| !period.is_deferred);
    if entry.pair.from == Protocol::CapV2 && is_released_at_expiry(job, field, party, address)? {
        job.put_octets(entry, target, "callLegReleasedAtTcpExpiry", &[])?;
    }
    if address == ChargingAddress::Unnamed {
        return Ok(());
    }
    job.put(entry, target, "aChChargingAddress", |job, choice| match address.leg() {
        Some(leg) => job.put(entry, choice, "legID", |job, member| write_side(job, entry, member, leg)),
        None => job.put_octets(entry, choice, "srfConnection", &[1]),
    })
}

/// The switch has released if it was told to, and the connection has ended with all of its period used.
/// It then reports no event (TS 29.078 11.3.2.1), so one that follows shows that a party has hung up.
fn is_released_at_expiry(
    job: &mut Job<'_>,
    result: &Field<'_>,
    party: usize,
    address: ChargingAddress,
) -> Outcome<bool> {
    let period =
        job.memory.call.emulation.release_after[usize::from(address == ChargingAddress::SrfConnection)];
    let used = time_used(job, result, party)?;
    let has_event = || invokes_in(job.ahead).any(|operation| operation == Operation::EVENT_REPORT_BCSM);
    Ok(period > 0 && used >= period && scalar(result, &["legActive"])? == Some(0) && !has_event())
}

/// Cancelling all requests cancels their reports and disarms every event.
pub(super) fn remember(job: &mut Job<'_>, operation: Operation, argument: &Field<'_>) -> Outcome {
    if operation == Operation::CANCEL && argument.child("allRequests")?.is_some() {
        let call = &mut job.memory.call;
        (call.periods, call.emulation.abandon, call.emulation.leg_period) = Default::default();
    }
    Ok(())
}

fn ask_for_calculation(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    remember_period(job, entry, field)?;
    job.put_octets(entry, entry.target()?, "sendCalculationToSCPIndication", TRUE)
}

/// The index of partyToCharge, which is leg 1 unless it is named.
pub(super) fn party_of(field: &Field<'_>) -> Outcome<usize> {
    Ok(usize::from(leg_in(field, &["partyToCharge"])? == Some(2)))
}
