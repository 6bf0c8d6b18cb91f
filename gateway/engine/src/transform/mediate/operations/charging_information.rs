//! FurnishChargingInformation and SendChargingInformation. They only fill a billing record and inform the
//! handset, so a call goes on without them.
//!
//! CAP v2 has 40 octets of free format data for each leg, and can only overwrite them.

use super::apply_charging::party_of;
use super::prelude::*;
use crate::transform::mediate::state::{FreeFormatData, MediatedCall};

const APPEND: i64 = 1;

const INFORMATIVE: &str =
    "If the operation cannot be translated, it is dropped, or a strict route refuses it.";

pub(super) const RULES: &[Rule] = &[
    rule("furnishChargingInformation", ANY, ANY, IfUnsupported(DropUnlessStrict), INFORMATIVE),
    rule("furnishChargingInformationSMS", ANY, ANY, IfUnsupported(DropUnlessStrict), INFORMATIVE),
    rule("sendChargingInformation", ANY, ANY, IfUnsupported(DropUnlessStrict), INFORMATIVE),
    rule(
        "fCIBCCCAMELsequence1.freeFormatData",
        V3 | V4,
        V2,
        Always(Ignore),
        "More than 40 octets cannot be translated. If the switch has `cut-free-format`, they are cut to 40.",
    ),
    rule(
        "fCIBCCCAMELsequence1.appendFreeFormatData",
        V3 | V4,
        V2,
        Always(Ignore),
        "capgate appends the data itself, and sends all of the leg's data.",
    ),
    rule(
        "fCIBCCCAMELsequence1",
        V3 | V4,
        V2,
        Complete(whole_data),
        "freeFormatData holds all of the leg's data.",
    ),
];

/// Writes the leg's data as it is after this operation, because a v2 switch overwrites what it had.
fn whole_data(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let (data, party) = (
        octets(field, &["freeFormatData"])?.ok_or(Stop::Malformed)?,
        party_of(translation.captures(), field)?,
    );
    let (appends, label) =
        (scalar(field, &["appendFreeFormatData"])? == Some(APPEND), plan.label_of("freeFormatData"));
    let before = if appends { translation.call.free_format_data[party] } else { FreeFormatData::default() };
    let switch_appends = translation.direction.receiver_has(Quirk::AppendsFreeFormat);
    let start = if switch_appends { FreeFormatData::default() } else { before };
    let whole = match start.with(data) {
        Some(whole) => whole,
        None if translation.direction.receiver_has(Quirk::CutFreeFormat) => {
            translation.unsupported(DropUnlessStrict, label)?;
            (0..data.len()).rev().find_map(|len| start.with(&data[..len])).unwrap_or(start)
        }
        None => return Err(Stop::Refused(label)),
    };
    translation.call.free_format_data[party] = whole;
    translation.write_octets(plan, plan.target()?, "freeFormatData", whole.get())
}

/// A follow-on call starts with no data for the called party. Until its Connect, such data still goes to the
/// leg that has ended (TS 29.078 11.19).
pub(super) fn note_connect(call: &mut MediatedCall) {
    if std::mem::take(&mut call.has_called_leg_ended) {
        call.free_format_data[1] = FreeFormatData::default();
    }
}
