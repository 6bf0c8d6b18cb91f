//! CallInformationRequest and its report. Core INAP has no leg in them, and one more item.

use capgate_parser::schema::{Number, NumberBuf, NumberFormat};

use super::legs::{number_of, write_side};
use super::prelude::*;

const CALLED_ADDRESS: i64 = 3;
const RECONCILED: &str = "With `information-on-caller` on one side: gains its sender's default leg if \
    it names none; CS1 refuses leg 1";

pub(super) const RULES: &[Rule] = &[
    rule(
        "callInformationRequest",
        V4 | CS1,
        V2 | V3,
        Complete(spell_out_leg),
        "Gains leg 2 if it names none",
    ),
    rule("callInformationReport", V4, V2 | V3, Complete(spell_out_leg), "Gains leg 2 if it names none"),
    rule("callInformationRequest", V2 | V3, ANY, Complete(reconcile_leg), RECONCILED)
        .bypassed(Bypass::Without(Quirk::InformationOnCaller)),
    rule("callInformationReport", V2 | V3, CAP, Complete(reconcile_leg), RECONCILED)
        .bypassed(Bypass::Without(Quirk::InformationOnCaller)),
    rule(
        "callInformationRequest.legID",
        CAP,
        CS1,
        Convert(remember_leg),
        "Remembered for the report; refused unless leg 2",
    ),
    rule("callInformationReport.legID", CAP, CS1, Always(Omit), "Left out"),
    rule("callInformationReport", CS1, CAP, Complete(restore_leg), "Gains the leg of its request"),
    rule(
        "requestedInformationTypeList[]",
        CS1,
        CAP,
        Convert(hold_back_called_address),
        "calledAddress is held back; alone it is refused",
    ),
    rule(
        "callInformationReport",
        CAP,
        CS1,
        Complete(supply_called_address),
        "Gains calledAddress, if that was asked for",
    ),
    rule("requestedInformationList[]", CS1, CAP, IfUnfit(Drop), "Dropped if it does not fit"),
    rule(
        "callStopTimeValue",
        CS1,
        CAP,
        Convert(add_century),
        "Gains the century that puts it between 1970 and 2069",
    ),
    rule("callStopTimeValue", CAP, CS1, Convert(strip_century), "Loses the century"),
];

fn put_called_leg(job: &mut Job<'_>, entry: &Entry) -> Outcome {
    job.put(entry, entry.target()?, "legID", |job, member| write_side(job, entry, member, 2))
}

fn spell_out_leg(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    if field.child("legID")?.is_some() { Ok(()) } else { put_called_leg(job, entry) }
}

fn reconcile_leg(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let is_on_caller = job.way.sender_has(Quirk::InformationOnCaller);
    if is_on_caller == job.way.receiver_has(Quirk::InformationOnCaller) || field.child("legID")?.is_some() {
        return Ok(());
    }
    if entry.pair.to == Protocol::InapCs1 {
        return Err(Stop::Refused(entry.label_of("legID")));
    }
    let leg = if is_on_caller { 1 } else { 2 };
    job.put(entry, entry.target()?, "legID", |job, member| write_side(job, entry, member, leg))
}

fn remember_leg(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    job.memory.call.owes_leg = true;
    if number_of(field)? == 2 { Ok(()) } else { Err(Stop::Refused(entry.label)) }
}

fn restore_leg(job: &mut Job<'_>, entry: &Entry, _: &Field<'_>) -> Outcome {
    if std::mem::take(&mut job.memory.call.owes_leg) { put_called_leg(job, entry) } else { Ok(()) }
}

fn hold_back_called_address(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    if scalar(field, &[])? != Some(CALLED_ADDRESS) {
        return job.transcribe(entry, field);
    }
    job.memory.call.owes_called_address = true;
    Ok(())
}

fn supply_called_address(job: &mut Job<'_>, entry: &Entry, _: &Field<'_>) -> Outcome {
    const DIALLED_DIGITS: u8 = 0;
    let (called, mut buffer) = (job.memory.call.called_number, [0; 64]);
    if !std::mem::take(&mut job.memory.call.owes_called_address) {
        return Ok(());
    }
    let Ok(Some(called)) = Number::parse(NumberFormat::IsupCalled, called.get()) else {
        return job.give_up(Drop, entry.label_of("requestedInformationList"));
    };
    let mut number = NumberBuf::new(NumberFormat::GenericNumber);
    number.copy_from(called)?;
    let len = number.write(&mut buffer)?.len();
    buffer[0] = DIALLED_DIGITS;
    job.extend(entry, "requestedInformationList", |job, list| {
        job.put(entry, list, "", |job, item| {
            job.put_octets(entry, item, "requestedInformationType", &[CALLED_ADDRESS as u8])?;
            job.put(entry, item, "requestedInformationValue", |job, value| {
                job.put_octets(entry, value, "calledAddressValue", &buffer[..len])
            })
        })
    })
}

/// The first digit is in the low nibble.
pub(super) fn add_century(job: &mut Job<'_>, _: &Entry, field: &Field<'_>) -> Outcome {
    let mark = job.draft.mark();
    let date = field.element().octets()?;
    job.draft.raw(&[if date.first().is_some_and(|year| year & 0x0f >= 7) { 0x91 } else { 0x02 }]);
    job.draft.raw(date);
    job.draft.wrap(mark, field.element().tag());
    Ok(())
}

pub(super) fn strip_century(job: &mut Job<'_>, _: &Entry, field: &Field<'_>) -> Outcome {
    job.draft.element(field.element().tag(), field.element().octets()?.get(1..).ok_or(Stop::Malformed)?);
    Ok(())
}
