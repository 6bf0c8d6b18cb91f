//! This module reads the values of fields, including octet strings that have a format.

mod access_point;
mod alphanumeric;
mod area;
mod cause;
mod position;
mod time;

use core::fmt::{self, Write};
use core::net::IpAddr;

pub use access_point::AccessPointName;
pub use alphanumeric::Alphanumeric;
pub use area::Area;
pub use cause::Cause;
pub use position::Position;
pub use time::DateTime;

use super::{Format, Nature, Number, NumberFormat, Plan};
use crate::ber::Oid;
use crate::{ErrorKind, Result};

/// The value of a field. `Display` prints it on one line, for a person.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Value<'a> {
    /// A NULL, whose presence is its meaning.
    Null,
    /// A BOOLEAN.
    Boolean(bool),
    /// An INTEGER, or an OCTET STRING that is one number.
    Integer(i64),
    /// An ENUMERATED, with its name if the protocol has one for it.
    Enumerated(i64, Option<&'static str>),
    /// A BIT STRING: its octets, and how many of their bits count, from the top of the first.
    Bits(&'a [u8], usize),
    /// Octets with no structure that is known here, or that do not follow their format.
    Octets(&'a [u8]),
    /// An IA5String, or generic digits that are coded as one.
    Text(&'a str),
    /// An OBJECT IDENTIFIER.
    Oid(Oid<'a>),
    /// Digits in one of the formats of numbers.
    Number(Number<'a>),
    /// A name in place of a number, such as that of a short message's sender.
    Alphanumeric(Alphanumeric<'a>),
    /// The cause with which a call ended or failed.
    Cause(Cause<'a>),
    /// A date and a time, with or without a zone.
    DateTime(DateTime),
    /// A cell or an area of a mobile network.
    Area(Area),
    /// A geographical position.
    Position(Position),
    /// The name of an access point.
    AccessPointName(AccessPointName<'a>),
    /// The address of a GPRS node, or of a subscriber's data session.
    IpAddress(IpAddr),
    /// A field that holds other fields, which [`Field::children`](super::Field::children) returns.
    Composite,
}

impl<'a> Value<'a> {
    /// Reads an OCTET STRING in its format. Only a number or a single octet can fail. Switches pass on the
    /// other formats unread, so a malformed value of those is returned as plain octets.
    #[inline]
    pub(super) fn of_octets(format: Format, octets: &'a [u8]) -> Result<Self> {
        let value = match (format, octets) {
            (Format::Plain, _) => None,
            (Format::Octet, [only]) => Some(Self::Integer((*only).into())),
            (Format::Octet, _) => return Err(ErrorKind::BadLength.at(octets)),
            (Format::Number(format), _) => {
                Number::parse(format, octets)?.map(Self::Number).or_else(|| Self::of_letters(format, octets))
            }
            (Format::Cause, _) => Cause::parse(octets).map(Self::Cause),
            (Format::DateTime, _) => DateTime::parse(octets).map(Self::DateTime),
            (Format::Area(format), _) => Area::parse(format, octets).map(Self::Area),
            (Format::Position, _) => Position::parse(octets).map(Self::Position),
            (Format::AccessPointName, _) => AccessPointName::parse(octets).map(Self::AccessPointName),
            (Format::IpAddress, _) => ip_address(octets).map(Self::IpAddress),
            (Format::GsnAddress, _) => gsn_address(octets).map(Self::IpAddress),
        };
        Ok(value.unwrap_or(Self::Octets(octets)))
    }

    /// Reads the text of a number that has no packed digits.
    fn of_letters(format: NumberFormat, octets: &'a [u8]) -> Option<Self> {
        const IA5: u8 = 0b010;
        let (lead, rest) = octets.split_first()?;
        match format {
            NumberFormat::GenericDigits if lead >> 5 == IA5 && rest.is_ascii() => {
                str::from_utf8(rest).ok().map(Self::Text)
            }
            NumberFormat::Address => Some(Self::Alphanumeric(Alphanumeric::packed(rest))),
            _ => None,
        }
    }
}

fn ip_address(octets: &[u8]) -> Option<IpAddr> {
    <[u8; 4]>::try_from(octets).map(IpAddr::from).or(<[u8; 16]>::try_from(octets).map(IpAddr::from)).ok()
}

/// Reads a GSN address, which starts with two bits of type and six bits of length (TS 23.003 5.1).
fn gsn_address(octets: &[u8]) -> Option<IpAddr> {
    let (&lead, address) = octets.split_first()?;
    ip_address(address).filter(|address| lead == if address.is_ipv4() { 0x04 } else { 0x50 })
}

impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Null => f.write_str("present"),
            Self::Boolean(value) => value.fmt(f),
            Self::Integer(value) | Self::Enumerated(value, None) => value.fmt(f),
            Self::Enumerated(_, Some(name)) => f.write_str(name),
            Self::Bits(octets, count) => octets
                .iter()
                .flat_map(|octet| (0..8).map(move |bit| if octet << bit & 0x80 == 0 { '0' } else { '1' }))
                .take(count)
                .try_for_each(|bit| f.write_char(bit)),
            Self::Octets(octets) => write_hex(octets, f),
            Self::Text(text) => write_escaped(text.chars(), f),
            Self::Oid(oid) => oid.fmt(f),
            Self::Number(number) => write_number(number, f),
            Self::Alphanumeric(name) => name.fmt(f),
            Self::Cause(cause) => cause.fmt(f),
            Self::DateTime(time) => time.fmt(f),
            Self::Area(area) => area.fmt(f),
            Self::Position(position) => position.fmt(f),
            Self::AccessPointName(name) => name.fmt(f),
            Self::IpAddress(address) => address.fmt(f),
            Self::Composite => f.write_str("{..}"),
        }
    }
}

fn write_hex(octets: &[u8], f: &mut fmt::Formatter<'_>) -> fmt::Result {
    octets.iter().try_for_each(|octet| write!(f, "{octet:02x}"))
}

/// Writes `text` with its control characters escaped, so that a peer cannot send commands to a terminal.
fn write_escaped(mut text: impl Iterator<Item = char>, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    text.try_for_each(|letter| match letter.is_control() {
        true => write!(f, "{}", letter.escape_default()),
        false => f.write_char(letter),
    })
}

fn write_number(number: Number<'_>, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    fn name_of<T: PartialEq>(named: &[(&'static str, T)], value: T) -> &'static str {
        named.iter().find(|(_, known)| *known == value).map_or("", |(name, _)| name)
    }
    write!(f, "{}", number.digits())?;
    let Some((nature, plan)) = number.nature().zip(number.plan()) else { return Ok(()) };
    f.write_str(if number.digits().iter().next().is_some() { " (" } else { "(" })?;
    match nature {
        Nature::Other(code) => write!(f, "nature {code}, "),
        _ => write!(f, "{}, ", name_of(Nature::NAMED, nature)),
    }?;
    match plan {
        Plan::Other(code) => write!(f, "plan {code}"),
        _ => f.write_str(name_of(Plan::NAMED, plan)),
    }?;
    f.write_str(match number.presentation() {
        Some(1 | 3) => ", restricted)",
        Some(2) => ", not available)",
        _ => ")",
    })
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;

    pub(super) fn shown(format: Format, octets: &[u8]) -> String {
        Value::of_octets(format, octets).unwrap().to_string()
    }

    #[test]
    fn a_number_shows_what_its_format_says_of_it() {
        let shown = |format, octets: &[u8]| shown(Format::Number(format), octets);
        let withheld = hex!("0417 447700090010");
        assert_eq!(
            shown(NumberFormat::IsupCalling, &withheld),
            "447700900001 (international, isdn, restricted)"
        );
        assert_eq!(shown(NumberFormat::IsupCalling, &hex!("000b")), "(nature 0, unknown, not available)");
        assert_eq!(shown(NumberFormat::Address, &hex!("a2 21f3")), "123 (national, plan 2)");
        assert_eq!(shown(NumberFormat::Tbcd, &hex!("000101f1")), "0010101");
    }

    #[test]
    fn generic_digits_are_packed_or_text_or_binary() {
        let shown = |octets: &[u8]| shown(Format::Number(NumberFormat::GenericDigits), octets);
        assert_eq!(shown(&hex!("20 2103")), "123");
        assert_eq!(shown(b"\x40*12#"), "*12#");
        assert_eq!(shown(&hex!("60 3132")), "603132");
    }

    #[test]
    fn an_ip_address_needs_its_size_and_that_of_a_node_its_type() {
        assert_eq!(shown(Format::IpAddress, &hex!("c0000201")), "192.0.2.1");
        assert_eq!(shown(Format::IpAddress, &hex!("c00002")), "c00002");
        assert_eq!(shown(Format::GsnAddress, &hex!("04 c0000201")), "192.0.2.1");
        assert_eq!(shown(Format::GsnAddress, &hex!("50 20010db8 00000000 00000000 00000001")), "2001:db8::1");
        assert_eq!(shown(Format::GsnAddress, &hex!("50 c0000201")), "50c0000201");
    }

    #[test]
    fn bits_end_at_their_count_and_text_holds_no_control_character() {
        assert_eq!(Value::Bits(&hex!("a1 c0"), 10).to_string(), "1010000111");
        assert_eq!(Value::Text("a\x1b[2J\n").to_string(), r"a\u{1b}[2J\n");
    }
}
