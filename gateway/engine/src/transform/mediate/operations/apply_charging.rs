//! ApplyCharging and its report. Times are never rescaled: every version has the same units.

use capgate_parser::ber::Tag;
use capgate_parser::schema::Member;

use super::legs::{leg_in, leg_number, write_side};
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
#[inline(always)]
fn release_of(captures: &Captures, field: &Field<'_>) -> FieldResult<Option<bool>> {
    let Some(release) = captures.element(field, Capture::Release)? else { return Ok(None) };
    Ok(Some(release.is_constructed || release.is_true()?))
}

/// True if a warning tone is asked for, in any version's form. A burst list counts as a tone and as a loss.
fn tone_of(
    translation: &mut Translation<'_>,
    plan: &FieldPlan,
    period: &Field<'_>,
) -> FieldResult<Option<bool>> {
    let (name, capture) = match plan.pair.from {
        Protocol::CapV3 => ("tone", Capture::Tone),
        _ => ("audibleIndicator", Capture::AudibleIndicator),
    };
    let tone = match translation.captures().element(period, capture)? {
        Some(indicator) if indicator.is_constructed => Some(indicator.children().any()?),
        Some(tone) => return tone.is_true().map(Some),
        None => {
            match translation.captures().element(period, Capture::Release)?.filter(|it| it.is_constructed) {
                Some(release) => release.children().optional(Tag::BOOLEAN)?,
                None => None,
            }
        }
    };
    match tone {
        Some(list) if list.tag() == BURST_LIST => {
            translation.unsupported(DropAndCount, plan.label_of(name)).map(|()| Some(true))
        }
        tone => tone.map(|tone| Captured::from(tone).is_true()).transpose(),
    }
}

/// In v2, the mere presence of releaseIfdurationExceeded releases the call, and the tone lies inside it.
fn release_for_v2(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let has_tone = tone_of(translation, plan, field)? == Some(true);
    let extensions = translation.captures().element(field, Capture::PeriodExtensions)?;
    if release_of(translation.captures(), field)? == Some(true) {
        return translation.write_member(
            plan,
            plan.target()?,
            "releaseIfdurationExceeded",
            |translation, release| {
                if has_tone {
                    translation.write_octets(plan, release, "tone", TRUE)?;
                }
                extensions.map_or(Ok(()), |list| {
                    translation.write_octets(plan, release, "extensions", list.content)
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
    if extensions.is_none() {
        return Ok(());
    }
    let is_critical = field.child("timeDurationExtensions")?.is_some_and(|it| holds_critical_extension(&it));
    translation
        .unsupported(if is_critical { Refuse } else { DropAndCount }, plan.label_of("timeDurationExtensions"))
}

fn release_and_tone(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let (target, is_from_v2) = (plan.target()?, plan.pair.from == Protocol::CapV2);
    if let Some(releases) = release_of(translation.captures(), field)? {
        translation.write_octets(
            plan,
            target,
            "releaseIfdurationExceeded",
            if releases { TRUE } else { &[0] },
        )?;
    }
    if translation.captures().element(field, Capture::Release)?.is_some_and(|it| it.is_constructed)
        && let Some(list) = find(field, &["releaseIfdurationExceeded", "extensions"])?
    {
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
#[inline(always)]
pub(super) fn address_of(
    captures: &Captures,
    plan: &FieldPlan,
    argument: &Field<'_>,
) -> FieldResult<ChargingAddress> {
    match captures.element(argument, Capture::ChargingAddress)? {
        Some(_) => named_address(plan, argument),
        None => Ok(ChargingAddress::Unnamed),
    }
}

fn named_address(plan: &FieldPlan, argument: &Field<'_>) -> FieldResult<ChargingAddress> {
    let address = argument.child("aChChargingAddress")?.ok_or(Stop::Malformed)?;
    match (leg_in(&address, &["legID"])?, scalar(&address, &["srfConnection"])?) {
        (Some(1), _) => Ok(ChargingAddress::CallingLeg),
        (Some(2), _) => Ok(ChargingAddress::CalledLeg),
        (_, Some(1)) => Ok(ChargingAddress::SrfConnection),
        (None, None) => Ok(ChargingAddress::Unnamed),
        _ => Err(Stop::Refused(plan.label_of("aChChargingAddress"))),
    }
}

/// The period of an ApplyCharging, if the switch is to release the call at its end.
#[inline]
pub(crate) fn period_before_release(captures: &Captures, grant: &Field<'_>) -> Option<u32> {
    release_of(captures, grant).ok()?.filter(|&releases| releases)?;
    captures.integer(grant, Capture::Duration).ok()??.try_into().ok()
}

fn note_period(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let (address, invoke_id) = (address_of(translation.captures(), plan, field)?, translation.invoke_id());
    let party = party_of(translation.captures(), field)?;
    translation.call.periods[party].grant(invoke_id, address);
    // A v3 switch reports a release at expiry by itself, and a v2 SCF has no member for it.
    if plan.pair.to != Protocol::CapV3 && plan.pair.from != Protocol::CapV2 {
        let period = period_before_release(translation.captures(), field).unwrap_or(0);
        *translation.call.emulation.release_after_mut(address) = period;
    }
    Ok(())
}

/// Some switches leave partyToCharge out of a report, as an SCF may leave it out of the request.
fn spell_out_party(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    match translation.captures().element(field, Capture::Party)? {
        Some(_) => Ok(()),
        None => translation.write_member(plan, plan.target()?, "partyToCharge", |translation, party| {
            write_side(translation, plan, party, 1)
        }),
    }
}

fn complete_report(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    spell_out_party(translation, plan, field)?;
    let (party, target) = (party_of(translation.captures(), field)?, plan.target()?);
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
    let has_ended = || translation.captures().boolean(result, Capture::LegActive).map(|it| it == Some(false));
    Ok(period > 0 && used >= period && has_ended()? && !has_event())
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
#[inline(always)]
pub(super) fn party_of(captures: &Captures, field: &Field<'_>) -> FieldResult<usize> {
    Ok(usize::from(captures.element(field, Capture::Party)?.map(leg_number).transpose()? == Some(2)))
}
