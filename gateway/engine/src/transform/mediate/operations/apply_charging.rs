//! ApplyCharging and its report. Times are never rescaled: every version has the same units.

use capgate_parser::ber::{Tag, Tlv};
use capgate_parser::schema::Member;

use super::legs::{leg_in, write_side};
use super::prelude::*;
use super::reported_time::time_used;
use crate::cap::invoked_operations;
use crate::transform::mediate::state::{ChargingAddress, MediatedCall};

const TRUE: &[u8] = &[0xff];
const BURST_LIST: Tag = Tag::context(1).constructed();
const DEFAULT_PARTY: &str = "If partyToCharge is missing, leg 1 is added.";
const RECODED: &str = "The value is written in the receiver's form.";

pub(super) const RULES: &[Rule] = &[
    rule("timeDurationCharging.releaseIfdurationExceeded", ANY, ANY, Always(Ignore), RECODED),
    rule("timeDurationCharging.tone", V3, ANY, Always(Ignore), RECODED),
    rule(
        "timeDurationCharging.audibleIndicator",
        V4,
        ANY,
        Always(Ignore),
        "The value is written in the receiver's form. A burst list becomes a plain tone.",
    ),
    rule("timeDurationCharging.timeDurationExtensions", ANY, V2, Always(Ignore), RECODED),
    rule(
        "timeDurationCharging",
        V3 | V4,
        V2,
        Complete(release_for_v2),
        "v2 has a tone only before a release. Any other tone is dropped, or a strict route refuses the \
         operation.",
    ),
    rule(
        "timeDurationCharging",
        ANY,
        V3 | V4,
        Complete(release_and_tone),
        "The release flag and the tone are written in the receiver's form.",
    ),
    rule(
        "applyCharging.aChChargingAddress",
        V4,
        ANY,
        Always(Ignore),
        "The address is left out and kept for the report. A leg above 2 is refused.",
    ),
    rule("applyCharging.sendCalculationToSCPIndication", ANY, ANY, Always(Ignore), "The field is left out."),
    rule(
        "applyCharging",
        V3 | V4,
        V2 | V3,
        Complete(note_period),
        "capgate keeps the period for its report.",
    ),
    rule(
        "applyCharging",
        CAP,
        CS1,
        Complete(ask_for_calculation),
        "sendCalculationToSCPIndication is added.",
    ),
    rule("timeDurationChargingResult.aChChargingAddress", V4, ANY, Always(Ignore), "The field is left out."),
    rule(
        "timeDurationChargingResult",
        V2 | V3,
        V3 | V4,
        Complete(complete_report),
        "The charging address of the request and callLegReleasedAtTcpExpiry are added, if only the SCF's \
         version has them.",
    ),
    rule("timeDurationChargingResult", V3 | V4, V2, Complete(spell_out_party), DEFAULT_PARTY)
        .bypassed(Bypass::Always),
    rule("timeDurationChargingResult", V4, V3, Complete(spell_out_party), DEFAULT_PARTY)
        .bypassed(Bypass::Always),
];

/// The value of releaseIfdurationExceeded, if that is present.
///
/// In v2 it is a SEQUENCE whose presence means true, and later a BOOLEAN. Some peers write another version's
/// form, so the encoding decides and not the version.
fn release_of(period: &Field<'_>) -> FieldResult<Option<bool>> {
    let Some(release) = period.child("releaseIfdurationExceeded")?.map(|it| it.element()) else {
        return Ok(None);
    };
    Ok(Some(release.tag().is_constructed() || is_true(release)?))
}

/// True if a warning tone is asked for, in any version's form. A burst list counts as a tone and as a loss.
fn tone_of(
    translation: &mut Translation<'_>,
    plan: &FieldPlan,
    period: &Field<'_>,
) -> FieldResult<Option<bool>> {
    let name = if plan.pair.from == Protocol::CapV3 { "tone" } else { "audibleIndicator" };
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
            translation.unsupported(DropAndCount, plan.label_of(name)).map(|()| Some(true))
        }
        tone => tone.map(is_true).transpose(),
    }
}

fn is_true(boolean: Tlv<'_>) -> FieldResult<bool> {
    let &[octet] = boolean.octets()? else { return Err(Stop::Malformed) };
    Ok(octet != 0)
}

/// In v2, the mere presence of releaseIfdurationExceeded releases the call, and the tone lies inside it.
fn release_for_v2(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let (has_tone, extensions) =
        (tone_of(translation, plan, field)? == Some(true), field.child("timeDurationExtensions")?);
    if release_of(field)? == Some(true) {
        return translation.write_member(
            plan,
            plan.target()?,
            "releaseIfdurationExceeded",
            |translation, release| {
                if has_tone {
                    translation.write_octets(plan, release, "tone", TRUE)?;
                }
                extensions.map_or(Ok(()), |list| {
                    translation.write_octets(plan, release, "extensions", list.element().content())
                })
            },
        );
    }
    if has_tone {
        translation.unsupported(
            DropUnlessStrict,
            plan.label_of(if plan.pair.from == Protocol::CapV3 { "tone" } else { "audibleIndicator" }),
        )?;
    }
    let Some(extensions) = extensions else { return Ok(()) };
    translation.unsupported(
        if holds_critical_extension(&extensions) { Refuse } else { DropAndCount },
        plan.label_of("timeDurationExtensions"),
    )
}

fn release_and_tone(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let (target, is_from_v2) = (plan.target()?, plan.pair.from == Protocol::CapV2);
    if let Some(releases) = release_of(field)? {
        translation.write_octets(
            plan,
            target,
            "releaseIfdurationExceeded",
            if releases { TRUE } else { &[0] },
        )?;
    }
    let release = field.child("releaseIfdurationExceeded")?.filter(|it| it.element().tag().is_constructed());
    if let Some(list) = release.map(|release| release.child("extensions")).transpose()?.flatten() {
        translation.write_octets(plan, target, "timeDurationExtensions", list.element().content())?;
    }
    let Some(tone) = tone_of(translation, plan, field)?.filter(|&tone| tone || !is_from_v2) else {
        return Ok(());
    };
    let write_tone = |translation: &mut Translation<'_>, parent: &Member| {
        translation.write_octets(plan, parent, "tone", if tone { TRUE } else { &[0] })
    };
    match plan.pair.to {
        Protocol::CapV4 => {
            translation.write_member(plan, target, "audibleIndicator", |translation, indicator| {
                write_tone(translation, indicator)
            })
        }
        _ => write_tone(translation, target),
    }
}

/// What the ApplyCharging with this argument is for.
pub(super) fn address_of(plan: &FieldPlan, argument: &Field<'_>) -> FieldResult<ChargingAddress> {
    let Some(address) = argument.child("aChChargingAddress")? else { return Ok(ChargingAddress::Unnamed) };
    match (leg_in(&address, &["legID"])?, scalar(&address, &["srfConnection"])?) {
        (Some(1), _) => Ok(ChargingAddress::CallingLeg),
        (Some(2), _) => Ok(ChargingAddress::CalledLeg),
        (_, Some(1)) => Ok(ChargingAddress::SrfConnection),
        (None, None) => Ok(ChargingAddress::Unnamed),
        _ => Err(Stop::Refused(plan.label_of("aChChargingAddress"))),
    }
}

/// The period of an ApplyCharging, if the switch is to release the call at its end.
pub(crate) fn period_before_release(grant: &Field<'_>) -> Option<u32> {
    let period = find(grant, &["aChBillingChargingCharacteristics", "timeDurationCharging"]).ok()??;
    release_of(&period).ok()?.filter(|&releases| releases)?;
    scalar(&period, &["maxCallPeriodDuration"]).ok()??.try_into().ok()
}

fn note_period(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let (address, invoke_id) = (address_of(plan, field)?, translation.invoke_id());
    let call = &mut *translation.call;
    call.periods[party_of(field)?].grant(invoke_id, address);
    // A v3 switch reports a release at expiry by itself, and a v2 SCF has no member for it.
    if plan.pair.to != Protocol::CapV3 && plan.pair.from != Protocol::CapV2 {
        *call.emulation.release_after_mut(address) = period_before_release(field).unwrap_or(0);
    }
    Ok(())
}

/// Some switches leave partyToCharge out of a report, as an SCF may leave it out of the request.
fn spell_out_party(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    match field.child("partyToCharge")? {
        Some(_) => Ok(()),
        None => translation.write_member(plan, plan.target()?, "partyToCharge", |translation, party| {
            write_side(translation, plan, party, 1)
        }),
    }
}

fn complete_report(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    spell_out_party(translation, plan, field)?;
    let (party, target) = (party_of(field)?, plan.target()?);
    // A route's rule may have given the switch another partyToCharge than the SCF named.
    let periods = &mut translation.call.periods;
    let is_of_other = periods[party].is_empty() && !periods[1 - party].is_empty();
    let address = periods[if is_of_other { 1 - party } else { party }].report();
    if address == ChargingAddress::SpentOnResource {
        return Err(Stop::Withheld);
    }
    translation.call.emulation.leg_period.take_if(|period| !period.is_deferred);
    if plan.pair.from == Protocol::CapV2 && is_released_at_expiry(translation, field, party, address)? {
        translation.write_octets(plan, target, "callLegReleasedAtTcpExpiry", &[])?;
    }
    if address == ChargingAddress::Unnamed {
        return Ok(());
    }
    translation.write_member(plan, target, "aChChargingAddress", |translation, choice| match address.leg() {
        Some(leg) => translation.write_member(plan, choice, "legID", |translation, member| {
            write_side(translation, plan, member, leg)
        }),
        None => translation.write_octets(plan, choice, "srfConnection", &[1]),
    })
}

/// True if the switch was told to release, and the connection has ended with all of its period used.
///
/// The switch then reports no event (TS 29.078 11.3.2.1), so an event report shows that a party has hung up.
fn is_released_at_expiry(
    translation: &mut Translation<'_>,
    result: &Field<'_>,
    party: usize,
    address: ChargingAddress,
) -> FieldResult<bool> {
    let period = *translation.call.emulation.release_after_mut(address);
    let used = time_used(translation, result, party)?;
    let has_event =
        || invoked_operations(translation.ahead()).any(|operation| operation == Operation::EVENT_REPORT_BCSM);
    Ok(period > 0 && used >= period && scalar(result, &["legActive"])? == Some(0) && !has_event())
}

/// Cancelling all requests cancels their reports and disarms every event.
pub(super) fn note_cancel(call: &mut MediatedCall, argument: &Field<'_>) -> FieldResult {
    if argument.child("allRequests")?.is_some() {
        (call.periods, call.emulation.abandon, call.emulation.leg_period) = Default::default();
    }
    Ok(())
}

fn ask_for_calculation(
    translation: &mut Translation<'_>,
    plan: &FieldPlan,
    field: &Field<'_>,
) -> FieldResult {
    note_period(translation, plan, field)?;
    translation.write_octets(plan, plan.target()?, "sendCalculationToSCPIndication", TRUE)
}

/// The partyToCharge as an index: 1 for leg 2, and 0 for leg 1, which is the default.
pub(super) fn party_of(field: &Field<'_>) -> FieldResult<usize> {
    Ok(usize::from(leg_in(field, &["partyToCharge"])? == Some(2)))
}
