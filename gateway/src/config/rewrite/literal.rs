//! A value as an operator writes it, checked against the type of its field.

use std::ops::RangeInclusive;
use std::time::Duration;

use capgate_engine::transform::rewrite::{PLUS, is_imsi, is_valid, put_digits, written};
use capgate_parser::Alphabet;
use capgate_parser::ber::{Reader, Tag, Writer};
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::schema::{Format, Nature, NumberBuf, NumberFormat, Path, Shape, Unit};

use crate::config::diagnostics::suggest;
use crate::config::notation::{NumberKind, ValueError, numbers};
use crate::config::syntax::values::{parse_time, whole_number};

pub(super) enum Literal {
    /// Whether a field that has no value, such as a NULL, is present.
    Presence(bool),
    Content(Vec<u8>),
    Digits(Vec<u8>),
}

pub(super) fn parse(text: &str, field: &Path) -> Result<Literal, ValueError> {
    let content = match field.member().of().shape() {
        _ if is_flag(field) => return boolean(text).map(Literal::Presence),
        Shape::Boolean => vec![if boolean(text)? { 0xff } else { 0 }],
        Shape::Integer(_) | Shape::Enumerated(_) => integer_content(scalar(text, field)?),
        Shape::Octets(Format::Octet) => vec![scalar(text, field)? as u8],
        // The first octet says: ITU-T coding standard, location user.
        Shape::Octets(Format::Cause) => vec![0x80, 0x80 | scalar(text, field)? as u8],
        Shape::Octets(Format::Number(format)) => {
            let (digits, mut number) = (digits(text, format)?, NumberBuf::new(format));
            if put_digits(&mut number, 0, &digits).is_err() || written(&number, field, &mut [0; 64]).is_none()
            {
                let cause = format!(
                    "a number of {} digits does not fit this field",
                    digits.iter().filter(|&&digit| digit != PLUS).count()
                );
                return Err(ValueError::new(
                    if is_imsi(field.member()) {
                        "an IMSI has 5 to 15 decimal digits".to_owned()
                    } else {
                        cause
                    },
                    "check the number",
                ));
            }
            return Ok(Literal::Digits(digits));
        }
        Shape::Octets(Format::AccessPointName) => labels(text),
        Shape::Text => text.as_bytes().to_vec(),
        Shape::Octets(Format::Plain) => return hex(text, field).map(Literal::Content),
        _ => {
            let fix = if field.member().of().members().is_empty() {
                "give its octets with `set_hex`"
            } else {
                "name one of its members, or give its content with `set_hex`"
            };
            return Err(ValueError::new(format!("this field is {}", describe(field)), fix));
        }
    };
    checked(content, field).map(Literal::Content)
}

/// Returns whether the field is a NULL, or a SEQUENCE that may be empty.
pub(super) fn is_flag(field: &Path) -> bool {
    match field.member().of().shape() {
        Shape::Null => true,
        Shape::Sequence(members) => !members.iter().any(|member| member.is_mandatory_in(field.protocol())),
        _ => false,
    }
}

pub(super) fn boolean(text: &str) -> Result<bool, ValueError> {
    text.to_ascii_lowercase()
        .parse()
        .map_err(|_| ValueError::new(format!("`{text}` is neither true nor false"), "write true or false"))
}

/// Reads a whole number in the field's own unit, a time, or the name of a value.
pub(super) fn scalar(text: &str, field: &Path) -> Result<i64, ValueError> {
    let (of, protocol) = (field.member().of(), field.protocol());
    let (bounds, tick): (RangeInclusive<i64>, _) = match of.shape() {
        Shape::Boolean => return boolean(text).map(i64::from),
        Shape::Enumerated(all) => {
            let known = all.iter().filter(|known| known.protocols.contains(protocol));
            let found = known
                .clone()
                .find(|known| known.name.eq_ignore_ascii_case(text) || text.parse() == Ok(known.value));
            let names: Vec<_> = known.map(|known| known.name).collect();
            return found.map(|known| known.value).ok_or_else(|| {
                ValueError::new(format!("unknown value `{text}`"), suggest("value", text, &names))
            });
        }
        Shape::Integer(unit) => {
            (of.bounds(protocol).unwrap_or(i32::MIN.into()..=u32::MAX.into()), unit.and_then(tick))
        }
        Shape::Octets(Format::Cause) => (0..=127, None),
        _ => (0..=255, None),
    };
    let in_ticks = || {
        let (time, tick) = (parse_time(text)?.as_nanos(), tick?.as_nanos());
        (time % tick == 0).then(|| (time / tick).try_into().ok())?
    };
    whole_number(text)
        .and_then(|number| number.try_into().ok())
        .or_else(in_ticks)
        .filter(|value| bounds.contains(value))
        .ok_or_else(|| {
            let unit = tick.map(|tick| {
                format!(", in steps of {}, or a time such as \"2m\"", humantime::format_duration(tick))
            });
            let fix = format!(
                "write a whole number from {} to {}{}",
                bounds.start(),
                bounds.end(),
                unit.unwrap_or_default()
            );
            ValueError::new(format!("`{text}` is not allowed in this field"), fix)
        })
}

/// Returns whether [`scalar`] can read the values of the field.
pub(super) fn is_scalar(field: &Path) -> bool {
    matches!(
        field.member().of().shape(),
        Shape::Boolean
            | Shape::Integer(_)
            | Shape::Enumerated(_)
            | Shape::Octets(Format::Octet | Format::Cause)
    )
}

/// Reads digits after an optional `+`. `A` to `E` are those nibbles, and `*` and `#` get the codes that the
/// format has for them.
pub(super) fn digits(text: &str, format: NumberFormat) -> Result<Vec<u8>, ValueError> {
    let key = |value| Ok(Alphabet::Tbcd.recode(value, format.alphabet()));
    let value = |(index, character): (usize, char)| match character {
        '+' if index == 0 && NumberBuf::new(format).set_nature(Nature::International).is_ok() => Ok(PLUS),
        '*' if format != NumberFormat::Tbcd => key(10),
        '#' if format != NumberFormat::Tbcd => key(11),
        _ => character.to_digit(15).map(|value| value as u8).ok_or_else(|| {
            ValueError::new(
                format!("{character:?} in `{text}` is not a digit"),
                "write the digits alone, in quotes",
            )
        }),
    };
    let digits = numbers::digits(text)?;
    if digits.is_empty() && !text.is_empty() {
        return Err(ValueError::new(format!("`{text}` has no digits"), "write the digits, in quotes"));
    }
    digits.char_indices().map(value).collect()
}

pub(super) fn kind_of(number: &Path) -> NumberKind {
    if is_imsi(number.member()) { NumberKind::Imsi } else { NumberKind::Number }
}

/// Encodes an access point name, in which each label follows its length.
pub(super) fn labels(text: &str) -> Vec<u8> {
    text.split('.').flat_map(|label| [label.len() as u8].into_iter().chain(label.bytes())).collect()
}

pub(super) fn octets(text: &str) -> Result<Vec<u8>, ValueError> {
    let compact: String = text.trim_start_matches("0x").split([' ', ':']).collect();
    hex::decode(compact).map_err(|_| {
        ValueError::new(
            format!("`{text}` is not octets in hex"),
            "write two hex digits for each octet, in quotes",
        )
    })
}

pub(super) fn hex(text: &str, field: &Path) -> Result<Vec<u8>, ValueError> {
    checked(octets(text)?, field)
}

pub(super) fn describe(field: &Path) -> &'static str {
    match field.member().of().shape() {
        Shape::Null => "a flag",
        Shape::Boolean => "true or false",
        Shape::Integer(None) | Shape::Octets(Format::Octet) => "a whole number",
        Shape::Integer(Some(_)) => "a quantity in a unit of its own",
        Shape::Enumerated(_) => "a named value",
        Shape::Octets(Format::Number(_)) => "a number with digits",
        Shape::Octets(Format::Cause) => "a cause",
        Shape::Text => "text",
        Shape::List(_) | Shape::Set(_) => "a list",
        Shape::Sequence(_) | Shape::Choice(_) | Shape::Containing(_) => "a group of fields",
        _ => "a string of octets",
    }
}

fn checked(content: Vec<u8>, field: &Path) -> Result<Vec<u8>, ValueError> {
    let is_ber = !matches!(field.member().of().shape(), Shape::Opaque)
        || Reader::new(&content).all(|element| element.is_ok());
    if is_ber && is_valid(field.member(), field.protocol(), &content, &mut [0; MAX_DATA_LEN]) {
        return Ok(content);
    }
    let of = field.member().of();
    let size = of.bounds(field.protocol()).filter(|_| matches!(of.shape(), Shape::Octets(_) | Shape::Text));
    let size = size.filter(|size| !size.contains(&(content.len() as i64)));
    let fix = size.map_or("give the content without the field's own tag and length".to_owned(), |size| {
        format!("give {} to {} octets", size.start(), size.end())
    });
    Err(ValueError::new(format!("these {} octets are not a value of this field", content.len()), fix))
}

fn integer_content(value: i64) -> Vec<u8> {
    let mut buffer = [0; 10];
    let mut writer = Writer::new(&mut buffer);
    writer.integer(Tag::INTEGER, value);
    writer.finish().expect("room for 64 bits")[2..].to_vec()
}

fn tick(unit: Unit) -> Option<Duration> {
    Some(Duration::from_millis(match unit {
        Unit::Milliseconds => 1,
        Unit::Centiseconds => 10,
        Unit::Deciseconds => 100,
        Unit::Seconds => 1000,
        Unit::Minutes => 60_000,
        _ => return None,
    }))
}
