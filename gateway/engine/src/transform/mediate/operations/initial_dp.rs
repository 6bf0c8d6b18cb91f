//! InitialDP and AssistRequestInstructions. A member that the SCF's version lacks is dropped.

use capgate_parser::cap::CallEvent;
use capgate_parser::schema::{NumberBuf, NumberFormat, Value};

use super::carrier;
use super::prelude::*;

const SERVICE_AREA: &str = "The field is dropped, unless the SCF has `takes-sai-present`.";
const DIALLED_IF_UNFIT: &str = "calledPartyBCDNumber is added if calledPartyNumber does not fit.";

pub(super) const RULES: &[Rule] = &[
    rule(
        "initialDP.eventTypeBCSM",
        ANY,
        V1 | V2,
        Convert(old_trigger),
        "Only collectedInfo and termAttemptAuthorized pass. With `analyzed-as-collected`, \
         analyzedInformation becomes collectedInfo. Other triggers are refused.",
    )
    .bypassed(Bypass::Values(&[], |_, _, event| is_old_trigger(CallEvent(event)))),
    rule(
        "initialDP.eventTypeBCSM",
        ANY,
        ANY,
        IfUnsupported(Refuse),
        "A trigger that the receiver lacks is refused.",
    ),
    rule(
        "initialDPSMS.eventTypeSMS",
        V4,
        V3,
        IfUnsupported(Refuse),
        "A mobile-terminated trigger is refused.",
    ),
    rule(
        "initialDP.calledPartyNumber",
        V3 | V4 | CS1,
        CAP,
        IfUnsupported(Ignore),
        "If the number does not fit, an originating call carries it only in calledPartyBCDNumber. Any other \
         call is refused.",
    ),
    rule(
        "initialDP.dialledDigits",
        CS1,
        CAP,
        Always(DropAndCount),
        "The field is dropped. Without a calledPartyNumber, it supplies the digits of calledPartyBCDNumber.",
    ),
    rule(
        "initialDP.callingPartyNumber",
        CS1,
        CAP,
        IfUnsupported(DropUnlessStrict),
        "If the number does not fit, it is dropped, or a strict route refuses the operation.",
    ),
    rule(
        "initialDP.cGEncountered",
        ANY,
        ANY,
        IfUnsupported(DropAndCount),
        "The field is dropped if the receiver lacks the field or its value.",
    ),
    rule("locationInformation.sai-Present", V4, V3, Convert(service_area), SERVICE_AREA),
    rule("locationInformationMSC.sai-Present", V4, V3, Convert(service_area), SERVICE_AREA),
    rule(
        "iPSSPCapabilities",
        CS1,
        CAP,
        Always(DropAndCount),
        "The field is dropped, because Core INAP leaves its coding to the operator.",
    ),
    rule(
        "iPSSPCapabilities",
        CAP,
        CS1,
        Always(DropAndCount),
        "The field is dropped, because Core INAP leaves its coding to the operator.",
    ),
    rule(
        "initialDP.calledPartyBCDNumber",
        CAP,
        CS1,
        Always(Ignore),
        "The number becomes calledPartyNumber. If the operation has that already, the number is dropped.",
    ),
    rule(
        "initialDP",
        CAP,
        CS1,
        Complete(recode_dialled_number),
        "calledPartyNumber is added from calledPartyBCDNumber.",
    ),
    rule("initialDP", V3 | V4, V1, Complete(supply_dialled_number), DIALLED_IF_UNFIT)
        .bypassed(Bypass::Always),
    rule("initialDP", V3 | V4, V2, Complete(complete_for_v2), "naCarrierInformation is added from carrier.")
        .bypassed(Bypass::Always),
    rule(
        "initialDP",
        CS1,
        CAP,
        Complete(supply_dialled_number),
        "In an originating call, calledPartyBCDNumber is added.",
    ),
    rule(
        "initialDP",
        CAP,
        V4,
        Complete(complete_for_v4),
        "If the SCF has `wants-phases`, supportedCamelPhases is added.",
    )
    .bypassed(Bypass::Without(Quirk::WantsPhases)),
    rule(
        "initialDP",
        V2,
        V3,
        Complete(carrier::unfold_from_extension),
        "carrier is added from naCarrierInformation.",
    )
    .bypassed(Bypass::Always),
    rule(
        "assistRequestInstructions",
        CS1,
        CAP,
        Complete(add_capabilities),
        "iPSSPCapabilities is added from the route's `ip_capabilities`.",
    ),
];

/// True for the two triggers that CAP v1 and v2 have.
fn is_old_trigger(event: CallEvent) -> bool {
    matches!(event, CallEvent::COLLECTED_INFO | CallEvent::TERM_ATTEMPT_AUTHORIZED)
}

fn old_trigger(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let event = match scalar(field, &[])?.and_then(|event| event.try_into().ok()).map(CallEvent) {
        Some(event) if is_old_trigger(event) => event,
        Some(CallEvent::ANALYZED_INFORMATION)
            if translation.direction.receiver_has(Quirk::AnalyzedAsCollected) =>
        {
            CallEvent::COLLECTED_INFO
        }
        _ => return Err(Stop::Refused(plan.label)),
    };
    translation.out.integer(field.element().tag(), event.0.into());
    Ok(())
}

/// The schema of v3 lacks sai-Present, so it is sorted last. That is where it belongs.
fn service_area(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    if !translation.direction.receiver_has(Quirk::TakesSaiPresent) {
        return Err(Stop::Unrepresentable(plan.label));
    }
    translation.out.raw(field.element().raw());
    Ok(())
}

fn recode_dialled_number(
    translation: &mut Translation<'_>,
    plan: &FieldPlan,
    field: &Field<'_>,
) -> FieldResult {
    let (Some(dialled), label) =
        (field.child("calledPartyBCDNumber")?, plan.label_of("calledPartyBCDNumber"))
    else {
        return Ok(());
    };
    if field.child("calledPartyNumber")?.is_some() {
        return translation.unsupported(DropAndCount, label);
    }
    let mut number = NumberBuf::new(NumberFormat::IsupCalled);
    match dialled.value() {
        // The field lacks even its type of number, so nothing was dialled.
        Err(_) => translation.unsupported(DropAndCount, label),
        Ok(Value::Number(dialled)) if number.copy_from(dialled).is_ok() => {
            translation.write_octets(plan, plan.target()?, "calledPartyNumber", number.write(&mut [0; 64])?)
        }
        _ => Err(Stop::Refused(label)),
    }
}

/// Adds calledPartyBCDNumber, which Core INAP lacks and which holds longer numbers than calledPartyNumber.
///
/// A CAP service reads the dialled number there, and recognizes an originating call by that member (TS 29.078
/// 11.20.1.1).
fn supply_dialled_number(
    translation: &mut Translation<'_>,
    plan: &FieldPlan,
    field: &Field<'_>,
) -> FieldResult {
    let (target, label) = (plan.target()?, plan.label_of("calledPartyNumber"));
    let called = field.child("calledPartyNumber")?;
    let member = target.of().member_named("calledPartyNumber", plan.pair.to);
    let is_too_long =
        called.zip(member).is_some_and(|(called, it)| matches!(fits(&called, it, plan.pair.to), Ok(false)));
    if !is_too_long && plan.pair.from != Protocol::InapCs1 {
        return Ok(());
    }
    let mut has_dialled_number = field.child("calledPartyBCDNumber")?.is_some();
    if !has_dialled_number
        && is_originating(field)?
        && let Some(Ok(Value::Number(called))) = called.or(field.child("dialledDigits")?).map(|it| it.value())
    {
        let mut number = NumberBuf::new(NumberFormat::Bcd);
        number.copy_from(called).or(Err(Stop::Refused(label)))?;
        translation.write_octets(plan, target, "calledPartyBCDNumber", number.write(&mut [0; 64])?)?;
        has_dialled_number = true;
    }
    match is_too_long {
        true => translation.unsupported(if has_dialled_number { DropAndCount } else { Refuse }, label),
        false => Ok(()),
    }
}

/// True if the trigger is for a call that its caller has dialled, and not for a forwarded one.
fn is_originating(argument: &Field<'_>) -> FieldResult<bool> {
    for name in ["redirectingPartyID", "redirectionInformation", "originalCalledPartyID"] {
        if argument.child(name)?.is_some() {
            return Ok(false);
        }
    }
    let event = scalar(argument, &["eventTypeBCSM"])?.map(|event| CallEvent(event as u8));
    Ok(matches!(event, Some(CallEvent::COLLECTED_INFO | CallEvent::ANALYZED_INFORMATION)))
}

fn complete_for_v2(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    supply_dialled_number(translation, plan, field)?;
    carrier::fold_into_extension(translation, plan, field)
}

/// supportedCamelPhases names the phases of the real switch, so that the SCF asks for nothing more.
fn complete_for_v4(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    carrier::unfold_from_extension(translation, plan, field)?;
    let phases = match plan.pair.from {
        Protocol::CapV1 => [7, 0x80],
        Protocol::CapV2 => [6, 0xc0],
        Protocol::CapV3 => [5, 0xe0],
        _ => return Ok(()),
    };
    if !translation.direction.receiver_has(Quirk::WantsPhases) {
        return Ok(());
    }
    translation.extend_member(plan, "initialDPArgExtension", |translation, extension| {
        translation.write_octets(plan, extension, "supportedCamelPhases", &phases)
    })
}

fn add_capabilities(translation: &mut Translation<'_>, plan: &FieldPlan, _: &Field<'_>) -> FieldResult {
    translation.write_octets(
        plan,
        plan.target()?,
        "iPSSPCapabilities",
        &translation.direction.policy.ip_capabilities,
    )
}
