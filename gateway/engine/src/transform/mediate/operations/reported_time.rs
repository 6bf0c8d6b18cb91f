//! The times of ApplyChargingReport, where only one of the peers counts them from the previous report.
//!
//! They are recounted in the translated string, which has one layout in every protocol, Core INAP included.

use capgate_parser::ber::{Reader, Tag, Tlv};
use capgate_parser::cap::CallEvent;

use super::prelude::*;
use crate::transform::mediate::job::shorten;
use crate::transform::mediate::rule::Set;

const CHARGING: Set = V2 | V3 | V4 | CS1;
/// 24 hours, in 100 ms.
const MAX_TIME: u32 = 864_000;

const TIME: Tag = Tag::context(0);
const INTERVAL: Tag = Tag::context(1);
const CALL_ACTIVE: Tag = Tag::context(2);

pub(super) const RULES: &[Rule] = &[rule(
    "applyChargingReport",
    CHARGING,
    CHARGING,
    IfUnfit(Refuse),
    "With `times-each-period` on one side: its times are recounted; a sum above 24 hours is refused",
)];

fn is_needed(job: &Job<'_>) -> bool {
    job.way.sender_has(Quirk::TimesEachPeriod) != job.way.receiver_has(Quirk::TimesEachPeriod)
}

/// An answer starts the count anew, even if the connection before it ended without a report.
pub(super) fn remember(job: &mut Job<'_>, operation: Operation, argument: &Field<'_>) -> Outcome {
    if operation == Operation::EVENT_REPORT_BCSM && job.memory.call.reported_time != [0; 2] {
        let event = scalar(argument, &["eventTypeBCSM"])?.map(|event| CallEvent(event as u8));
        if matches!(event, Some(CallEvent::O_ANSWER | CallEvent::T_ANSWER)) {
            job.memory.call.reported_time = [0; 2];
        }
    }
    Ok(())
}

/// How much of its period a report has used, from its members as the switch sent them.
pub(super) fn time_used(job: &mut Job<'_>, result: &Field<'_>, party: usize) -> Outcome<u32> {
    let tenths = |names: &[&str]| {
        let value = scalar(result, names)?.map(|value| value.clamp(0, MAX_TIME.into()) as u32);
        Outcome::Ok(value)
    };
    let (time, interval) = match tenths(&["timeInformation", "timeIfNoTariffSwitch"])? {
        Some(time) => (time, 0),
        None => {
            let below = |name| tenths(&["timeInformation", "timeIfTariffSwitch", name]);
            (below("timeSinceTariffSwitch")?.unwrap_or(0), below("tariffSwitchInterval")?.unwrap_or(0))
        }
    };
    if job.way.sender_has(Quirk::TimesEachPeriod) {
        return Ok(time + interval);
    }
    let reported = job.memory.call.reported_time[party];
    // Where times are recounted, `revise` notes this.
    if !is_needed(job) {
        job.memory.call.reported_time[party] =
            if scalar(result, &["legActive"])? == Some(0) { 0 } else { time };
    }
    Ok((time + interval).checked_sub(reported).unwrap_or(time + interval))
}

/// Recounts the report that was written since `mark`, if it needs that.
pub(super) fn revise(job: &mut Job<'_>, entry: &Entry, mark: usize) -> Outcome {
    if !is_needed(job) {
        return Ok(());
    }
    let Report { party, mut time, mut interval, is_active } = Report::read(job.draft.since(mark))?;
    let (reported, is_summed) =
        (&mut job.memory.call.reported_time[party], job.way.sender_has(Quirk::TimesEachPeriod));
    // There is an interval only if the tariff switched in this period (TS 29.078 11.3.1.1). Then that is the
    // time which began before the period.
    let (sent, least) = (time, u32::from(interval.is_some()));
    let running = interval.as_mut().unwrap_or(&mut time);
    *running = match is_summed {
        true => *running + *reported,
        // Less than was reported already is the time of a new connection.
        false => running.checked_sub(*reported).unwrap_or(*running).max(least),
    };
    if *running > MAX_TIME {
        return Err(Stop::Refused(entry.label));
    }
    *reported = if is_active { time.max(sent) } else { 0 };

    job.draft.rework(mark, |draft, string| {
        let Ok(result) = result_in(string) else { return };
        for (index, member) in result.children().flatten().enumerate() {
            match member.children().any() {
                Ok(choice) if index == 1 => {
                    let mark = draft.mark();
                    draft.integer(TIME, time.into());
                    interval.inspect(|&interval| draft.integer(INTERVAL, interval.into()));
                    if choice.tag() != TIME {
                        draft.wrap(mark, choice.tag());
                    }
                    draft.wrap(mark, member.tag());
                }
                _ => draft.raw(member.raw()),
            }
        }
        draft.wrap(mark, result.tag());
    });
    // The longest times fit v2's string only with the shortest lengths.
    job.draft.rework(mark, shorten);
    job.draft.wrap(mark, Tag::OCTET_STRING);
    Ok(())
}

struct Report {
    party: usize,
    time: u32,
    interval: Option<u32>,
    is_active: bool,
}

impl Report {
    fn read(string: &[u8]) -> Outcome<Self> {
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
