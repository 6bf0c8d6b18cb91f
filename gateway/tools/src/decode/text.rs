//! Formats values for the tree and the ladder.

use std::time::{Duration, UNIX_EPOCH};

use capgate_parser::Digits;
use capgate_parser::sccp::{Address, Management};
use capgate_parser::schema::{Field, Shape, Unit, Value};
use capgate_parser::tcap::Problem;

use super::error::DecodeError;
use super::names;
use super::walk::Leaf;

const DIGITS: &[u8; 16] = b"0123456789abcdef";

pub(super) fn leaf(out: &mut String, leaf: Leaf<'_>) {
    let (field, value) = match leaf {
        Leaf::Raw([]) | Leaf::Empty | Leaf::Value(_, Value::Octets([])) => return out.push_str("(empty)"),
        Leaf::Raw(octets) => return hex(out, octets),
        Leaf::Value(field, value) => (field, value),
    };
    match (field.type_().shape(), value) {
        (Shape::Integer(Some(unit)), Value::Integer(count)) => quantity(out, count, unit),
        _ => put!(out, "{value}"),
    }
    match value {
        Value::Number(number) => {
            if let Some(qualifier) = number.qualifier() {
                put!(out, ", qualifier {qualifier}");
            }
            if number.has_end_of_pulsing() {
                out.push_str(", end of pulsing");
            }
        }
        Value::Bits(octets, count) => {
            let names: Vec<_> = set_bits(field, octets, count).collect();
            if !names.is_empty() {
                put!(out, " ({})", names.join(", "));
            }
        }
        _ => {
            if let Some(label) = field.label() {
                put!(out, " ({label})");
            }
        }
    }
}

fn quantity(out: &mut String, count: i64, unit: Unit) {
    match (unit, seconds(count, unit)) {
        (Unit::Milliseconds, _) => put!(out, "{count} ms"),
        (Unit::Minutes, _) => put!(out, "{count} min"),
        (Unit::Octets, _) => put!(out, "{count} octets"),
        (_, Some(seconds)) => put!(out, "{seconds} s"),
        (_, None) => put!(out, "{count}"),
    }
}

/// Converts a count of `unit` to seconds. Returns `None` if `unit` is not a unit of time.
pub(super) fn seconds(count: i64, unit: Unit) -> Option<f64> {
    Some(match unit {
        Unit::Milliseconds => count as f64 / 1000.0,
        Unit::Centiseconds => count as f64 / 100.0,
        Unit::Deciseconds => count as f64 / 10.0,
        Unit::Seconds => count as f64,
        Unit::Minutes => count as f64 * 60.0,
        _ => return None,
    })
}

/// Returns the names of the bits that are 1.
pub(super) fn set_bits(field: Field<'_>, octets: &[u8], count: usize) -> impl Iterator<Item = &'static str> {
    let names = if let Shape::Bits(names) = field.type_().shape() { names } else { &[] };
    let is_set = |bit: usize| octets.get(bit / 8).is_some_and(|octet| octet << (bit % 8) & 0x80 != 0);
    let named = names.iter().take(count).enumerate();
    named.filter(move |(bit, name)| is_set(*bit) && !name.is_empty()).map(|(_, name)| *name)
}

pub(super) fn hex(out: &mut String, octets: &[u8]) {
    out.reserve(2 * octets.len());
    for octet in octets {
        out.push(nibble(octet >> 4));
        out.push(nibble(*octet));
    }
}

pub(super) fn digits(out: &mut String, digits: Digits<'_>) {
    out.extend(digits.iter().map(|digit| nibble(digit).to_ascii_uppercase()));
}

fn nibble(value: u8) -> char {
    // The mask shows the compiler that the character is one octet of UTF-8.
    char::from(DIGITS[usize::from(value & 0xf)] & 0x7f)
}

/// Appends text that comes from outside capgate, with its control characters escaped.
pub(super) fn escaped(out: &mut String, text: &str) {
    text.chars().for_each(|character| match character.is_control() {
        true => out.extend(character.escape_default()),
        false => out.push(character),
    });
}

/// Appends a time in the format of RFC 3339, in UTC and to the microsecond.
pub(super) fn time(out: &mut String, since_epoch: Duration) {
    const END_OF_9999: Duration = Duration::from_secs(253_402_300_799);
    put!(out, "{}", humantime::format_rfc3339_micros(UNIX_EPOCH + since_epoch.min(END_OF_9999)));
}

pub(super) fn code(out: &mut String, code: impl Into<i64>, name: Option<&str>) {
    match name {
        Some(name) => out.push_str(name),
        None => put!(out, "{}", code.into()),
    }
}

pub(super) fn problem(out: &mut String, problem: Problem) {
    let (kind, value, name) = names::problem(problem);
    put!(out, "{kind} problem ");
    code(out, value, name);
}

pub(super) fn error(out: &mut String, error: DecodeError) {
    put!(out, "FAULT at offset {}: {}", error.offset, error.cause);
}

pub(super) fn management(out: &mut String, management: Management) {
    code(out, management.kind.0, management.kind.name());
    put!(out, ", SSN {} at PC {}", management.ssn, management.point_code);
    if let Some(level) = management.congestion {
        put!(out, ", congestion level {level}");
    }
}

pub(super) fn address(out: &mut String, address: &Address<'_>) {
    if let Some(title) = address.global_title {
        out.push_str("GT ");
        match title.digits() {
            Some(number) => digits(out, number),
            None => put!(out, "of form {}", title.form()),
        }
        let parts =
            [("TT", title.translation_type()), ("NP", title.numbering_plan()), ("NAI", title.nature())];
        let mut separator = " (";
        for (name, value) in parts.into_iter().filter_map(|(name, value)| Some((name, value?))) {
            put!(out, "{}{name} {value}", std::mem::replace(&mut separator, ", "));
        }
        out.push_str(if separator == ", " { "), " } else { ", " });
    }
    if let Some(point_code) = address.point_code {
        put!(out, "PC {point_code}, ");
    }
    if let Some(ssn) = address.ssn {
        put!(out, "SSN {ssn}, ");
    }
    out.push_str(if address.route_on_ssn { "routed on SSN" } else { "routed on GT" });
}
