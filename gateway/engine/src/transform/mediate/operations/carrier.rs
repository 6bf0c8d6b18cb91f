//! The North American parameters, which v2 groups in na-Info and later versions have one by one.

use capgate_parser::schema::Member;

use super::prelude::*;

const FOLDED: &str = "The value moves into na-Info.";
const FOLDED_IF_SHORT: &str = "The number moves into na-Info. If it has more than 7 octets, it is dropped, \
     or a strict route refuses the operation.";
const LONGEST_CHARGE_NUMBER: usize = 7;

pub(super) const RULES: &[Rule] = &[
    rule(
        "initialDP.carrier",
        V3 | V4,
        V2,
        Always(Ignore),
        "The value moves into naCarrierInformation in the extension.",
    ),
    rule(
        "initialDPArgExtension.naCarrierInformation",
        V2,
        V3 | V4,
        Always(Ignore),
        "The value becomes carrier.",
    ),
    rule("connect.carrier", V3 | V4, V2, Always(Ignore), FOLDED),
    rule("connect.naOliInfo", V3 | V4, V2, Always(Ignore), FOLDED),
    rule("connect.chargeNumber", V3 | V4, V2, Always(Ignore), FOLDED_IF_SHORT),
    rule("establishTemporaryConnection.carrier", V3 | V4, V2, Always(Ignore), FOLDED),
    rule("establishTemporaryConnection.naOliInfo", V3 | V4, V2, Always(Ignore), FOLDED),
    rule("establishTemporaryConnection.chargeNumber", V3 | V4, V2, Always(Ignore), FOLDED_IF_SHORT),
    rule(
        "connect",
        V3 | V4,
        V2,
        Complete(fold),
        "na-Info is added from carrier, naOliInfo and chargeNumber.",
    )
    .bypassed(Bypass::Always),
    rule(
        "establishTemporaryConnection",
        V3 | V4,
        V2,
        Complete(fold),
        "na-Info is added from carrier, naOliInfo and chargeNumber.",
    )
    .bypassed(Bypass::Always),
    rule(
        "na-Info",
        V2 | V3,
        V3 | V4,
        Always(Ignore),
        "The members become carrier, naOliInfo and chargeNumber.",
    ),
    rule(
        "connect",
        V2 | V3,
        V3 | V4,
        Complete(unfold),
        "carrier, naOliInfo and chargeNumber are added from na-Info.",
    )
    .bypassed(Bypass::Always),
    rule(
        "establishTemporaryConnection",
        V2 | V3,
        V3 | V4,
        Complete(unfold),
        "carrier, naOliInfo and chargeNumber are added from na-Info.",
    )
    .bypassed(Bypass::Always),
    rule(
        "continueWithArgument",
        V3,
        V4,
        Complete(unfold),
        "carrier, naOliInfo and chargeNumber are added from na-Info.",
    )
    .bypassed(Bypass::Always),
];

/// Writes the separate members of a later version as na-Info.
pub(super) fn fold(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let [carrier, line, mut number] =
        [octets(field, &["carrier"])?, octets(field, &["naOliInfo"])?, octets(field, &["chargeNumber"])?];
    if number.take_if(|number| number.len() > LONGEST_CHARGE_NUMBER).is_some() {
        translation.unsupported(DropUnlessStrict, plan.label_of("chargeNumber"))?;
    }
    if carrier.or(line).or(number).is_none() {
        return Ok(());
    }
    translation.extend_member(plan, "na-Info", |translation, info| {
        carrier.map_or(Ok(()), |carrier| write_carrier_information(translation, plan, info, carrier))?;
        line.map_or(Ok(()), |line| translation.write_octets(plan, info, "naOliInfo", line))?;
        number.map_or(Ok(()), |number| translation.write_octets(plan, info, "naChargeNumber", number))
    })
}

/// Writes the members of na-Info as separate members, unless the sender has those as well.
fn unfold(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let Some(info) = field.child("na-Info")? else { return Ok(()) };
    if field.child("carrier")?.is_none() {
        write_carrier(translation, plan, &info)?;
    }
    for (old, new) in [("naOliInfo", "naOliInfo"), ("naChargeNumber", "chargeNumber")] {
        if let (Some(content), None) = (octets(&info, &[old])?, field.child(new)?) {
            translation.write_octets(plan, plan.target()?, new, content)?;
        }
    }
    Ok(())
}

pub(super) fn fold_into_extension(
    translation: &mut Translation<'_>,
    plan: &FieldPlan,
    field: &Field<'_>,
) -> FieldResult {
    let Some(carrier) = octets(field, &["carrier"])? else { return Ok(()) };
    translation.extend_member(plan, "initialDPArgExtension", |translation, extension| {
        write_carrier_information(translation, plan, extension, carrier)
    })
}

pub(super) fn unfold_from_extension(
    translation: &mut Translation<'_>,
    plan: &FieldPlan,
    field: &Field<'_>,
) -> FieldResult {
    field
        .child("initialDPArgExtension")?
        .map_or(Ok(()), |extension| write_carrier(translation, plan, &extension))
}

/// Writes naCarrierInformation from carrier, which is the selection octet followed by the id.
fn write_carrier_information(
    translation: &mut Translation<'_>,
    plan: &FieldPlan,
    parent: &Member,
    carrier: &[u8],
) -> FieldResult {
    let &[selection, ref id @ ..] = <&[u8; 4]>::try_from(carrier).or(Err(Stop::Malformed))?;
    translation.write_member(plan, parent, "naCarrierInformation", |translation, information| {
        translation.write_octets(plan, information, "naCarrierId", id)?;
        translation.write_octets(plan, information, "naCICSelectionType", &[selection])
    })
}

/// Writes carrier from the naCarrierInformation in `holder`, if that has an id.
fn write_carrier(translation: &mut Translation<'_>, plan: &FieldPlan, holder: &Field<'_>) -> FieldResult {
    let Some(id) = octets(holder, &["naCarrierInformation", "naCarrierId"])? else { return Ok(()) };
    let &[a, b, c] = id else { return Err(Stop::Malformed) };
    let selection = scalar(holder, &["naCarrierInformation", "naCICSelectionType"])?.unwrap_or(0);
    translation.write_octets(plan, plan.target()?, "carrier", &[selection as u8, a, b, c])
}
