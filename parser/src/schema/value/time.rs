use core::fmt;

use nom::Parser;
use nom::combinator::cond;
use nom::number::be_u8;

use crate::grammar::read_all;

/// A DateAndTime or a TimeAndTimezone. `Display` prints it as `2026-12-21 16:05:09 +01:00`.
///
/// The parts are kept as they were sent. Nothing checks that the date exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DateTime {
    century: Option<u8>,
    /// The year in the century, the month, the day, the hour, the minute and the second.
    parts: [u8; 6],
    quarter_hours: Option<i8>,
}

impl DateTime {
    /// Reads a time. CAP has 7 octets, or 8 with the time zone. CS1 has 6 octets, without the century.
    /// Returns `None` for another length, or for a digit that is not decimal.
    pub fn parse(octets: &[u8]) -> Option<Self> {
        let number = || be_u8().map_opt(two_digits);
        let century = cond(octets.len() >= 7, number());
        let parts = (number(), number(), number(), number(), number(), number()).map(<[u8; 6]>::from);
        let zone = cond(octets.len() >= 8, be_u8().map_opt(quarter_hours));
        let (century, parts, quarter_hours) = read_all(octets, (century, parts, zone))?;
        Some(Self { century, parts, quarter_hours })
    }

    /// Returns the year, the month and the day. In CS1 the year is below 100.
    pub fn date(&self) -> (u16, u8, u8) {
        let [year, month, day, ..] = self.parts;
        (100 * u16::from(self.century.unwrap_or_default()) + u16::from(year), month, day)
    }

    /// Returns the hour, the minute and the second.
    pub fn time(&self) -> (u8, u8, u8) {
        let [.., hour, minute, second] = self.parts;
        (hour, minute, second)
    }

    /// Returns how many minutes the zone is ahead of UTC, if there is one.
    pub fn offset_minutes(&self) -> Option<i16> {
        self.quarter_hours.map(|count| 15 * i16::from(count))
    }
}

/// Reads two decimal digits, of which the tens are in the low nibble.
fn two_digits(octet: u8) -> Option<u8> {
    let (tens, ones) = (octet & 0xf, octet >> 4);
    (tens < 10 && ones < 10).then_some(10 * tens + ones)
}

/// Reads a time zone in quarters of an hour. The top bit of the tens is the sign (TS 23.040 9.2.3.11).
fn quarter_hours(octet: u8) -> Option<i8> {
    const WEST: u8 = 0x08;
    let count = two_digits(octet & !WEST)? as i8;
    Some(if octet & WEST == 0 { count } else { -count })
}

impl fmt::Display for DateTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [year, month, day, hour, minute, second] = self.parts;
        self.century.map_or(Ok(()), |century| write!(f, "{century:02}"))?;
        write!(f, "{year:02}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")?;
        let Some(offset) = self.offset_minutes() else { return Ok(()) };
        write!(f, " {}{:02}:{:02}", if offset < 0 { '-' } else { '+' }, offset.abs() / 60, offset.abs() % 60)
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;

    #[test]
    fn reads_all_three_sizes() {
        let shown = |octets: &[u8]| DateTime::parse(octets).unwrap().to_string();
        assert_eq!(shown(&hex!("62 21 12 61 50 90")), "26-12-21 16:05:09");
        assert_eq!(shown(&hex!("0262 21 12 61 50 90")), "2026-12-21 16:05:09");
        assert_eq!(shown(&hex!("0262 21 12 61 50 90 32")), "2026-12-21 16:05:09 +05:45");
        assert_eq!(shown(&hex!("0262 21 12 61 50 90 49")), "2026-12-21 16:05:09 -03:30");
        let time = DateTime::parse(&hex!("0262 21 12 61 50 90 49")).unwrap();
        assert_eq!(
            (time.date(), time.time(), time.offset_minutes()),
            ((2026, 12, 21), (16, 5, 9), Some(-210))
        );
    }

    #[test]
    fn refuses_another_size_and_other_digits() {
        assert_eq!(DateTime::parse(&hex!("21 12 61 50 90")), None);
        assert_eq!(DateTime::parse(&hex!("0262 2a 12 61 50 90")), None);
    }
}
