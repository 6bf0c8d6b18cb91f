//! The North American parameters, which v2 groups in na-Info and later versions have one by one.

use capgate_parser::schema::Member;

use super::prelude::*;

const FOLDED: &str = "Moves into na-Info";
const FOLDED_IF_SHORT: &str = "Moves into na-Info; above 7 octets dropped, or refused if strict";
const LONGEST_CHARGE_NUMBER: usize = 7;

pub(super) const RULES: &[Rule] = &[
    rule("initialDP.carrier", V3 | V4, V2, Always(Omit), "Moves into the extension"),
    rule("initialDPArgExtension.naCarrierInformation", V2, V3 | V4, Always(Omit), "Becomes carrier"),
    rule("connect.carrier", V3 | V4, V2, Always(Omit), FOLDED),
    rule("connect.naOliInfo", V3 | V4, V2, Always(Omit), FOLDED),
    rule("connect.chargeNumber", V3 | V4, V2, Always(Omit), FOLDED_IF_SHORT),
    rule("establishTemporaryConnection.carrier", V3 | V4, V2, Always(Omit), FOLDED),
    rule("establishTemporaryConnection.naOliInfo", V3 | V4, V2, Always(Omit), FOLDED),
    rule("establishTemporaryConnection.chargeNumber", V3 | V4, V2, Always(Omit), FOLDED_IF_SHORT),
    rule("connect", V3 | V4, V2, Complete(fold), "Gains na-Info").bypassed(Bypass::Always),
    rule("establishTemporaryConnection", V3 | V4, V2, Complete(fold), "Gains na-Info")
        .bypassed(Bypass::Always),
    rule("na-Info", V2 | V3, V3 | V4, Always(Omit), "Becomes carrier, naOliInfo and chargeNumber"),
    rule("connect", V2 | V3, V3 | V4, Complete(unfold), "Gains the members of na-Info")
        .bypassed(Bypass::Always),
    rule("establishTemporaryConnection", V2 | V3, V3 | V4, Complete(unfold), "Gains the members of na-Info")
        .bypassed(Bypass::Always),
    rule("continueWithArgument", V3, V4, Complete(unfold), "Gains the members of na-Info")
        .bypassed(Bypass::Always),
];

pub(super) fn fold(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let [carrier, line, mut number] =
        [octets(field, &["carrier"])?, octets(field, &["naOliInfo"])?, octets(field, &["chargeNumber"])?];
    if number.take_if(|number| number.len() > LONGEST_CHARGE_NUMBER).is_some() {
        job.give_up(Lose, entry.label_of("chargeNumber"))?;
    }
    if carrier.or(line).or(number).is_none() {
        return Ok(());
    }
    job.extend(entry, "na-Info", |job, info| {
        carrier.map_or(Ok(()), |carrier| put_information(job, entry, info, carrier))?;
        line.map_or(Ok(()), |line| job.put_octets(entry, info, "naOliInfo", line))?;
        number.map_or(Ok(()), |number| job.put_octets(entry, info, "naChargeNumber", number))
    })
}

fn unfold(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let Some(info) = field.child("na-Info")? else { return Ok(()) };
    if field.child("carrier")?.is_none() {
        put_carrier(job, entry, &info)?;
    }
    for (old, new) in [("naOliInfo", "naOliInfo"), ("naChargeNumber", "chargeNumber")] {
        if let (Some(content), None) = (octets(&info, &[old])?, field.child(new)?) {
            job.put_octets(entry, entry.target()?, new, content)?;
        }
    }
    Ok(())
}

pub(super) fn fold_into_extension(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let Some(carrier) = octets(field, &["carrier"])? else { return Ok(()) };
    job.extend(entry, "initialDPArgExtension", |job, extension| {
        put_information(job, entry, extension, carrier)
    })
}

pub(super) fn unfold_from_extension(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    field.child("initialDPArgExtension")?.map_or(Ok(()), |extension| put_carrier(job, entry, &extension))
}

/// carrier is the selection octet, then the id.
fn put_information(job: &mut Job<'_>, entry: &Entry, parent: &Member, carrier: &[u8]) -> Outcome {
    let &[selection, ref id @ ..] = <&[u8; 4]>::try_from(carrier).or(Err(Stop::Malformed))?;
    job.put(entry, parent, "naCarrierInformation", |job, information| {
        job.put_octets(entry, information, "naCarrierId", id)?;
        job.put_octets(entry, information, "naCICSelectionType", &[selection])
    })
}

/// Without an id there is no carrier.
fn put_carrier(job: &mut Job<'_>, entry: &Entry, holder: &Field<'_>) -> Outcome {
    let Some(id) = octets(holder, &["naCarrierInformation", "naCarrierId"])? else { return Ok(()) };
    let &[a, b, c] = id else { return Err(Stop::Malformed) };
    let selection = scalar(holder, &["naCarrierInformation", "naCICSelectionType"])?.unwrap_or(0);
    job.put_octets(entry, entry.target()?, "carrier", &[selection as u8, a, b, c])
}
