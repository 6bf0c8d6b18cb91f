//! InitialDP and AssistRequestInstructions. A member that the SCF's version lacks is dropped.

use capgate_parser::cap::CallEvent;
use capgate_parser::schema::{NumberBuf, NumberFormat, Value};

use super::carrier;
use super::prelude::*;

const SERVICE_AREA: &str = "Kept with `takes-sai-present`; else dropped";

pub(super) const RULES: &[Rule] = &[
    rule(
        "initialDP.eventTypeBCSM",
        ANY,
        V1 | V2,
        Convert(old_trigger),
        "Only triggers 2 and 12 pass, and 3 with `analyzed-as-collected`; others are refused",
    )
    .bypassed(Bypass::Values(&[], |_, _, event| is_old_trigger(CallEvent(event)))),
    rule("initialDP.eventTypeBCSM", CS1, V3 | V4, IfUnfit(Refuse), "Refused if the target lacks the trigger"),
    rule("initialDP.eventTypeBCSM", V4, V3 | CS1, IfUnfit(Refuse), "Refused if the target lacks the trigger"),
    rule("initialDPSMS.eventTypeSMS", V4, V3, IfUnfit(Refuse), "Refused if mobile-terminated"),
    rule("initialDP.calledPartyNumber", ANY, CAP, IfUnfit(Refuse), "Refused if it does not fit"),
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
    rule(
        "initialDP",
        V3 | V4,
        V2,
        Complete(carrier::fold_into_extension),
        "Gains naCarrierInformation from carrier",
    )
    .bypassed(Bypass::Always),
    rule("initialDP", ANY, V4, Complete(complete_for_v4), "Gains supportedCamelPhases with `wants-phases`")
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
    match dialled.value()? {
        Value::Number(dialled) if number.copy_from(dialled).is_ok() => {
            job.put_octets(entry, entry.target()?, "calledPartyNumber", number.write(&mut [0; 64])?)
        }
        _ => Err(Stop::Refused(label)),
    }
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
