//! InitialDP and AssistRequestInstructions. A member that the SCF's version lacks is dropped.

use capgate_parser::cap::CallEvent;
use capgate_parser::schema::{NumberBuf, NumberFormat, Value};

use super::carrier;
use super::prelude::*;
use crate::transform::mediate::fields::fits;

const SERVICE_AREA: &str = "Kept with `takes-sai-present`; else dropped";
const DIALLED_IF_UNFIT: &str = "Gains calledPartyBCDNumber if calledPartyNumber does not fit";

pub(super) const RULES: &[Rule] = &[
    rule(
        "initialDP.eventTypeBCSM",
        ANY,
        V1 | V2,
        Convert(old_trigger),
        "Only triggers 2 and 12 pass, and 3 with `analyzed-as-collected`; others are refused",
    )
    .bypassed(Bypass::Values(&[], |_, _, event| is_old_trigger(CallEvent(event)))),
    rule("initialDP.eventTypeBCSM", ANY, ANY, IfUnfit(Refuse), "Refused if the target lacks the trigger"),
    rule("initialDPSMS.eventTypeSMS", V4, V3, IfUnfit(Refuse), "Refused if mobile-terminated"),
    rule(
        "initialDP.calledPartyNumber",
        V3 | V4 | CS1,
        CAP,
        IfUnfit(Omit),
        "If it does not fit: in an originating call only calledPartyBCDNumber has it; else refused",
    ),
    rule("initialDP.dialledDigits", CS1, CAP, Always(Drop), "Dropped; may serve for calledPartyBCDNumber"),
    rule(
        "initialDP.callingPartyNumber",
        CS1,
        CAP,
        IfUnfit(Lose),
        "If it does not fit: dropped, or refused if strict",
    ),
    rule("initialDP.cGEncountered", ANY, ANY, IfUnfit(Drop), "Dropped if the target lacks it or its value"),
    rule("locationInformation.sai-Present", V4, V3, Convert(service_area), SERVICE_AREA),
    rule("locationInformationMSC.sai-Present", V4, V3, Convert(service_area), SERVICE_AREA),
    rule("iPSSPCapabilities", CS1, CAP, Always(Drop), "Dropped: its coding is the operator's"),
    rule("iPSSPCapabilities", CAP, CS1, Always(Drop), "Dropped: its coding is the operator's"),
    rule(
        "initialDP.calledPartyBCDNumber",
        CAP,
        CS1,
        Always(Omit),
        "Becomes calledPartyNumber, unless that is there",
    ),
    rule(
        "initialDP",
        CAP,
        CS1,
        Complete(recode_dialled_number),
        "Gains calledPartyNumber from the BCD number",
    ),
    rule("initialDP", V3 | V4, V1, Complete(supply_dialled_number), DIALLED_IF_UNFIT)
        .bypassed(Bypass::Always),
    rule("initialDP", V3 | V4, V2, Complete(complete_for_v2), "Gains naCarrierInformation from carrier")
        .bypassed(Bypass::Always),
    rule(
        "initialDP",
        CS1,
        CAP,
        Complete(supply_dialled_number),
        "Gains calledPartyBCDNumber in an originating call",
    ),
    rule("initialDP", CAP, V4, Complete(complete_for_v4), "Gains supportedCamelPhases with `wants-phases`")
        .bypassed(Bypass::Without(Quirk::WantsPhases)),
    rule(
        "initialDP",
        V2,
        V3,
        Complete(carrier::unfold_from_extension),
        "Gains carrier from naCarrierInformation",
    )
    .bypassed(Bypass::Always),
    rule(
        "assistRequestInstructions",
        CS1,
        CAP,
        Complete(add_capabilities),
        "Gains the route's `ip_capabilities`",
    ),
];

fn is_old_trigger(event: CallEvent) -> bool {
    matches!(event, CallEvent::COLLECTED_INFO | CallEvent::TERM_ATTEMPT_AUTHORIZED)
}

fn old_trigger(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let event = match scalar(field, &[])?.and_then(|event| event.try_into().ok()).map(CallEvent) {
        Some(event) if is_old_trigger(event) => event,
        Some(CallEvent::ANALYZED_INFORMATION) if job.way.receiver_has(Quirk::AnalyzedAsCollected) => {
            CallEvent::COLLECTED_INFO
        }
        _ => return Err(Stop::Refused(entry.label)),
    };
    job.draft.integer(field.element().tag(), event.0.into());
    Ok(())
}

/// A member that the target's schema lacks is sorted last, which is this one's place.
fn service_area(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    if !job.way.receiver_has(Quirk::TakesSaiPresent) {
        return Err(Stop::Unfit(entry.label));
    }
    job.draft.raw(field.element().raw());
    Ok(())
}

fn recode_dialled_number(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let (Some(dialled), label) =
        (field.child("calledPartyBCDNumber")?, entry.label_of("calledPartyBCDNumber"))
    else {
        return Ok(());
    };
    if field.child("calledPartyNumber")?.is_some() {
        return job.give_up(Drop, label);
    }
    let mut number = NumberBuf::new(NumberFormat::IsupCalled);
    match dialled.value() {
        // It lacks even its type of number, so nothing was dialled.
        Err(_) => job.give_up(Drop, label),
        Ok(Value::Number(dialled)) if number.copy_from(dialled).is_ok() => {
            job.put_octets(entry, entry.target()?, "calledPartyNumber", number.write(&mut [0; 64])?)
        }
        _ => Err(Stop::Refused(label)),
    }
}

/// A CAP service reads what the caller has dialled in calledPartyBCDNumber, and tells an originating call
/// by it (TS 29.078 11.20.1.1). Core INAP lacks that member. It also holds longer numbers than
/// calledPartyNumber does.
fn supply_dialled_number(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let (target, label) = (entry.target()?, entry.label_of("calledPartyNumber"));
    let called = field.child("calledPartyNumber")?;
    let member = target.of().member_named("calledPartyNumber", entry.pair.to);
    let is_unfit =
        called.zip(member).is_some_and(|(called, it)| matches!(fits(&called, it, entry.pair.to), Ok(false)));
    if !is_unfit && entry.pair.from != Protocol::InapCs1 {
        return Ok(());
    }
    let mut has_dialled_number = field.child("calledPartyBCDNumber")?.is_some();
    if !has_dialled_number
        && is_originating(field)?
        && let Some(Ok(Value::Number(called))) = called.or(field.child("dialledDigits")?).map(|it| it.value())
    {
        let mut number = NumberBuf::new(NumberFormat::Bcd);
        number.copy_from(called).or(Err(Stop::Refused(label)))?;
        job.put_octets(entry, target, "calledPartyBCDNumber", number.write(&mut [0; 64])?)?;
        has_dialled_number = true;
    }
    match is_unfit {
        true => job.give_up(if has_dialled_number { Drop } else { Refuse }, label),
        false => Ok(()),
    }
}

/// Whether the trigger is of a call that its caller has dialled, rather than of a forwarded one.
fn is_originating(argument: &Field<'_>) -> Outcome<bool> {
    for name in ["redirectingPartyID", "redirectionInformation", "originalCalledPartyID"] {
        if argument.child(name)?.is_some() {
            return Ok(false);
        }
    }
    let event = scalar(argument, &["eventTypeBCSM"])?.map(|event| CallEvent(event as u8));
    Ok(matches!(event, Some(CallEvent::COLLECTED_INFO | CallEvent::ANALYZED_INFORMATION)))
}

fn complete_for_v2(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    supply_dialled_number(job, entry, field)?;
    carrier::fold_into_extension(job, entry, field)
}

/// The phases are those of the real switch, so that the SCF asks for nothing that it lacks.
fn complete_for_v4(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    carrier::unfold_from_extension(job, entry, field)?;
    let phases = match entry.pair.from {
        Protocol::CapV1 => [7, 0x80],
        Protocol::CapV2 => [6, 0xc0],
        Protocol::CapV3 => [5, 0xe0],
        _ => return Ok(()),
    };
    if !job.way.receiver_has(Quirk::WantsPhases) {
        return Ok(());
    }
    job.extend(entry, "initialDPArgExtension", |job, extension| {
        job.put_octets(entry, extension, "supportedCamelPhases", &phases)
    })
}

fn add_capabilities(job: &mut Job<'_>, entry: &Entry, _: &Field<'_>) -> Outcome {
    job.put_octets(entry, entry.target()?, "iPSSPCapabilities", &job.way.policy.ip_capabilities)
}
