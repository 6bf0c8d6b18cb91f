//! The times of ApplyChargingReport, where only one of the peers counts them from the previous report.
//!
//! The times are converted in the translated charging string, which has the same layout in every protocol.

use capgate_parser::ber::{Reader, Tag, Tlv};

use super::prelude::*;
use crate::transform::mediate::protocol_set::ProtocolSet;

const CHARGING: ProtocolSet = V2 | V3 | V4 | CS1;
/// The longest time that a report can hold: 24 hours, in units of 100 ms.
const MAX_TIME: u32 = 864_000;

const TIME: Tag = Tag::context(0);
const INTERVAL: Tag = Tag::context(1);
const CALL_ACTIVE: Tag = Tag::context(2);

pub(super) const RULES: &[Rule] = &[rule(
    "applyChargingReport",
    CHARGING,
    CHARGING,
    IfUnsupported(Refuse),
    "If exactly one peer has `times-each-period`, the times are converted. A sum above 24 hours is \
         refused.",
)];

/// True if the two peers count differently.
#[inline]
pub(super) fn is_needed(translation: &Translation<'_>) -> bool {
    translation.direction.sender_has(Quirk::TimesEachPeriod)
        != translation.direction.receiver_has(Quirk::TimesEachPeriod)
}

/// The time that has been used of a period, from the `result` as the switch sent it. This notes the report.
pub(super) fn time_used(
    translation: &mut Translation<'_>,
    result: &Field<'_>,
    party: usize,
) -> FieldResult<u32> {
    let tenths = |capture| {
        let value = translation.captures().integer(result, capture)?;
        FieldResult::Ok(value.map(|value| value.clamp(0, MAX_TIME.into()) as u32))
    };
    let (time, interval) = match tenths(Capture::TimeIfNoSwitch)? {
        Some(time) => (time, 0),
        None => {
            (tenths(Capture::TimeSinceSwitch)?.unwrap_or(0), tenths(Capture::SwitchInterval)?.unwrap_or(0))
        }
    };
    if translation.direction.sender_has(Quirk::TimesEachPeriod) {
        return Ok(time + interval);
    }
    let reported = translation.call.reported_time[party];
    // If the times are converted, `revise` notes the reported time instead.
    if !is_needed(translation) {
        translation.call.reported_time[party] =
            if translation.captures().boolean(result, Capture::LegActive)? == Some(false) { 0 } else { time };
    }
    Ok((time + interval).checked_sub(reported).unwrap_or(time + interval))
}

/// Converts the times of the report that was written since `mark`, if the peers count differently.
pub(super) fn revise(translation: &mut Translation<'_>, plan: &FieldPlan, mark: usize) -> FieldResult {
    if !is_needed(translation) {
        return Ok(());
    }
    let Times { party, mut time, mut interval, is_active } = Times::read(translation.out.since(mark))?;
    let (reported, is_summed) = (
        &mut translation.call.reported_time[party],
        translation.direction.sender_has(Quirk::TimesEachPeriod),
    );
    // There is an interval only if the tariff switched in this period (TS 29.078 11.3.1.1). The interval is
    // then the time that began before the period, and so the one to convert.
    let (sent, least) = (time, u32::from(interval.is_some()));
    let running = interval.as_mut().unwrap_or(&mut time);
    *running = match is_summed {
        true => *running + *reported,
        // A time below what has been reported already belongs to a new connection.
        false => running.checked_sub(*reported).unwrap_or(*running).max(least),
    };
    if *running > MAX_TIME {
        return Err(Stop::Refused(plan.label));
    }
    *reported = if is_active { time.max(sent) } else { 0 };

    translation.out.rebuild(mark, |out, string| {
        let Ok(result) = result_in(string) else { return };
        for (index, member) in result.children().flatten().enumerate() {
            match member.children().any() {
                Ok(choice) if index == 1 => {
                    let mark = out.mark();
                    out.integer(TIME, time.into());
                    interval.inspect(|&interval| out.integer(INTERVAL, interval.into()));
                    if choice.tag() != TIME {
                        out.wrap(mark, choice.tag());
                    }
                    out.wrap(mark, member.tag());
                }
                _ => out.raw(member.raw()),
            }
        }
        out.wrap(mark, result.tag());
    });
    // The longest times fit v2's string only with the shortest lengths.
    translation.out.shorten_lengths(mark);
    translation.out.wrap(mark, Tag::OCTET_STRING);
    Ok(())
}

/// The members of a timeDurationChargingResult that the conversion needs.
struct Times {
    party: usize,
    time: u32,
    interval: Option<u32>,
    is_active: bool,
}

impl Times {
    fn read(string: &[u8]) -> FieldResult<Self> {
        let mut members = result_in(string)?.children();
        let party = members.required(Tag::context(0).constructed())?.children().any()?;
        let choice = members.required(Tag::context(1).constructed())?.children().any()?;
        let tenths = |element: Tlv<'_>| {
            element.integer::<u32>().ok().filter(|&time| time <= MAX_TIME).ok_or(Stop::Malformed)
        };
        let (time, interval) = if choice.tag() == TIME {
            (choice, None)
        } else {
            (choice.children().required(TIME)?, choice.children().flatten().find(|it| it.tag() == INTERVAL))
        };
        Ok(Self {
            party: usize::from(party.content() == [2]),
            time: tenths(time)?,
            interval: interval.map(tenths).transpose()?,
            is_active: !members
                .flatten()
                .any(|member| member.tag() == CALL_ACTIVE && member.content() == [0]),
        })
    }
}

fn result_in(string: &[u8]) -> capgate_parser::Result<Tlv<'_>> {
    Reader::new(Tlv::parse(string)?.0.content()).any()
}
