//! CallInformationRequest and its report. In Core INAP they name no leg, and can ask for calledAddress.

use capgate_parser::schema::{Number, NumberBuf, NumberFormat};

use super::legs::{number_of, write_side};
use super::prelude::*;

const CALLED_ADDRESS: i64 = 3;
const RECONCILED: &str = "If exactly one peer has `information-on-caller` and no leg is named, the sender's \
     default leg is added. Towards CS1, leg 1 is refused.";
pub(super) const CENTURY_ADDED: &str = "The year gets the century that puts it between 1970 and 2069.";
pub(super) const CENTURY_REMOVED: &str = "The century is removed from the year.";

pub(super) const RULES: &[Rule] = &[
    rule(
        "callInformationRequest",
        V4 | CS1,
        V2 | V3,
        Complete(spell_out_leg),
        "If no leg is named, leg 2 is added.",
    ),
    rule(
        "callInformationReport",
        V4,
        V2 | V3,
        Complete(spell_out_leg),
        "If no leg is named, leg 2 is added.",
    ),
    rule("callInformationRequest", V2 | V3, ANY, Complete(reconcile_leg), RECONCILED)
        .bypassed(Bypass::Without(Quirk::InformationOnCaller)),
    rule("callInformationReport", V2 | V3, CAP, Complete(reconcile_leg), RECONCILED)
        .bypassed(Bypass::Without(Quirk::InformationOnCaller)),
    rule(
        "callInformationRequest.legID",
        CAP,
        CS1,
        Convert(hold_back_leg),
        "Leg 2 is left out and kept for the report. Any other leg is refused.",
    ),
    rule("callInformationReport.legID", CAP, CS1, Always(Ignore), "The field is left out."),
    rule("callInformationReport", CS1, CAP, Complete(restore_leg), "The leg of the request is added."),
    rule(
        "requestedInformationTypeList[]",
        CS1,
        CAP,
        Convert(hold_back_called_address),
        "calledAddress is left out, and capgate supplies it in the report. A request for nothing else is \
         refused.",
    ),
    rule(
        "callInformationReport",
        CAP,
        CS1,
        Complete(supply_called_address),
        "calledAddress is added if the request asked for it.",
    ),
    rule(
        "requestedInformationList[]",
        CS1,
        CAP,
        IfUnsupported(DropAndCount),
        "An item that does not fit is dropped.",
    ),
    rule("callStopTimeValue", CS1, CAP, Convert(add_century), CENTURY_ADDED),
    rule("callStopTimeValue", CAP, CS1, Convert(strip_century), CENTURY_REMOVED),
];

fn write_called_leg(translation: &mut Translation<'_>, plan: &FieldPlan) -> FieldResult {
    translation.write_member(plan, plan.target()?, "legID", |translation, member| {
        write_side(translation, plan, member, 2)
    })
}

fn spell_out_leg(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    if field.child("legID")?.is_some() { Ok(()) } else { write_called_leg(translation, plan) }
}

/// Names the leg that the sender means by default, if the receiver has the other default.
fn reconcile_leg(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let is_on_caller = translation.direction.sender_has(Quirk::InformationOnCaller);
    if is_on_caller == translation.direction.receiver_has(Quirk::InformationOnCaller)
        || field.child("legID")?.is_some()
    {
        return Ok(());
    }
    if plan.pair.to == Protocol::InapCs1 {
        return Err(Stop::Refused(plan.label_of("legID")));
    }
    let leg = if is_on_caller { 1 } else { 2 };
    translation.write_member(plan, plan.target()?, "legID", |translation, member| {
        write_side(translation, plan, member, leg)
    })
}

fn hold_back_leg(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    translation.call.owes_leg = true;
    if number_of(field)? == 2 { Ok(()) } else { Err(Stop::Refused(plan.label)) }
}

fn restore_leg(translation: &mut Translation<'_>, plan: &FieldPlan, _: &Field<'_>) -> FieldResult {
    if std::mem::take(&mut translation.call.owes_leg) { write_called_leg(translation, plan) } else { Ok(()) }
}

fn hold_back_called_address(
    translation: &mut Translation<'_>,
    plan: &FieldPlan,
    field: &Field<'_>,
) -> FieldResult {
    if scalar(field, &[])? != Some(CALLED_ADDRESS) {
        return translation.reencode(plan, field);
    }
    translation.call.owes_called_address = true;
    Ok(())
}

fn supply_called_address(translation: &mut Translation<'_>, plan: &FieldPlan, _: &Field<'_>) -> FieldResult {
    const DIALLED_DIGITS: u8 = 0;
    let (called, mut buffer) = (translation.call.called_number, [0; 64]);
    if !std::mem::take(&mut translation.call.owes_called_address) {
        return Ok(());
    }
    let Ok(Some(called)) = Number::parse(NumberFormat::IsupCalled, called.get()) else {
        return translation.unsupported(DropAndCount, plan.label_of("requestedInformationList"));
    };
    let mut number = NumberBuf::new(NumberFormat::GenericNumber);
    number.copy_from(called)?;
    let len = number.write(&mut buffer)?.len();
    buffer[0] = DIALLED_DIGITS;
    translation.extend_member(plan, "requestedInformationList", |translation, list| {
        translation.write_member(plan, list, "", |translation, item| {
            translation.write_octets(plan, item, "requestedInformationType", &[CALLED_ADDRESS as u8])?;
            translation.write_member(plan, item, "requestedInformationValue", |translation, value| {
                translation.write_octets(plan, value, "calledAddressValue", &buffer[..len])
            })
        })
    })
}

/// Puts 19 or 20 in front of a date. The digits are BCD, with the first in the low half of each octet.
pub(super) fn add_century(
    translation: &mut Translation<'_>,
    _: &FieldPlan,
    field: &Field<'_>,
) -> FieldResult {
    let mark = translation.out.mark();
    let date = field.element().octets()?;
    translation.out.raw(&[if date.first().is_some_and(|year| year & 0x0f >= 7) { 0x91 } else { 0x02 }]);
    translation.out.raw(date);
    translation.out.wrap(mark, field.element().tag());
    Ok(())
}

pub(super) fn strip_century(
    translation: &mut Translation<'_>,
    _: &FieldPlan,
    field: &Field<'_>,
) -> FieldResult {
    translation
        .out
        .element(field.element().tag(), field.element().octets()?.get(1..).ok_or(Stop::Malformed)?);
    Ok(())
}
