//! FurnishChargingInformation and SendChargingInformation. They only fill a billing record and inform the
//! handset, so a call goes on without them.
//!
//! CAP v2 has 40 octets of free format data for each leg, and can only overwrite them.

use capgate_parser::cap::CallEvent;

use super::apply_charging::party_of;
use super::legs::leg_in;
use super::prelude::*;
use crate::transform::mediate::memory::Kept;

const APPEND: i64 = 1;

const INFORMATIVE: &str = "If it cannot be carried: dropped as a whole, or refused if strict";

pub(super) const RULES: &[Rule] = &[
    rule("furnishChargingInformation", ANY, ANY, IfUnfit(Lose), INFORMATIVE),
    rule("furnishChargingInformationSMS", ANY, ANY, IfUnfit(Lose), INFORMATIVE),
    rule("sendChargingInformation", ANY, ANY, IfUnfit(Lose), INFORMATIVE),
    rule(
        "fCIBCCCAMELsequence1.freeFormatData",
        V3 | V4,
        V2,
        Always(Omit),
        "Above 40 octets it cannot be carried, or is cut with `cut-free-format`",
    ),
    rule(
        "fCIBCCCAMELsequence1.appendFreeFormatData",
        V3 | V4,
        V2,
        Always(Omit),
        "Carried out by capgate, which sends the leg's whole data",
    ),
    rule("fCIBCCCAMELsequence1", V3 | V4, V2, Complete(whole_data), "Gains the leg's whole data"),
];

fn whole_data(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let (data, party) = (octets(field, &["freeFormatData"])?.ok_or(Stop::Malformed)?, party_of(field)?);
    let (appends, label) =
        (scalar(field, &["appendFreeFormatData"])? == Some(APPEND), entry.label_of("freeFormatData"));
    let before = if appends { job.memory.call.free_format_data[party] } else { Kept::default() };
    let is_appended_there = job.way.receiver_has(Quirk::AppendsFreeFormat);
    let start = if is_appended_there { Kept::default() } else { before };
    let whole = match start.with(data) {
        Some(whole) => whole,
        None if job.way.receiver_has(Quirk::CutFreeFormat) => {
            job.give_up(Lose, label)?;
            (0..data.len()).rev().find_map(|len| start.with(&data[..len])).unwrap_or(start)
        }
        None => return Err(Stop::Refused(label)),
    };
    job.memory.call.free_format_data[party] = whole;
    job.put_octets(entry, entry.target()?, "freeFormatData", whole.get())
}

/// Until a follow-on call is connected, data for the called party still goes to the leg that has ended
/// (TS 29.078 11.19).
pub(super) fn remember(job: &mut Job<'_>, operation: Operation, argument: &Field<'_>) -> Outcome {
    let call = &mut job.memory.call;
    match operation {
        Operation::CONNECT if std::mem::take(&mut call.has_called_leg_ended) => {
            call.free_format_data[1] = Kept::default()
        }
        Operation::EVENT_REPORT_BCSM => {
            call.has_called_leg_ended |= match scalar(argument, &["eventTypeBCSM"])?
                .map(|event| CallEvent(event as u8))
            {
                Some(CallEvent::O_DISCONNECT | CallEvent::T_DISCONNECT) => {
                    leg_in(argument, &["legID"])? == Some(2)
                }
                Some(
                    CallEvent::ROUTE_SELECT_FAILURE | CallEvent::O_CALLED_PARTY_BUSY | CallEvent::O_NO_ANSWER,
                ) => true,
                Some(CallEvent::T_BUSY | CallEvent::T_NO_ANSWER) => true,
                _ => false,
            };
        }
        _ => {}
    }
    Ok(())
}
