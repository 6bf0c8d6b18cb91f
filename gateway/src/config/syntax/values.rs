//! Reads single values: numbers, ranges, durations, point codes and names.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use capgate_config_file::{List, Name, Value};
use capgate_parser::cap::Protocol;
use capgate_parser::sccp::Variant;
use unicode_normalization::char::is_combining_mark;

use crate::config::diagnostics::Problem;
use crate::config::notation::cells;
use crate::config::notation::characters::plain;

/// Reads the items of a [`List`].
pub(crate) trait ReadList {
    /// Refuses an empty list, because it could mean "all" as well as "none".
    fn refuse_if_empty(&self) -> Result<(), Problem>;

    /// Reads each item. Fails if the list is empty.
    fn map<T>(&self, read: impl FnMut(&Value) -> Result<T, Problem>) -> Result<Vec<T>, Problem>;
}

impl ReadList for List {
    fn refuse_if_empty(&self) -> Result<(), Problem> {
        if self.spanned().get_ref().is_empty() {
            return Err(Problem::at(self.spanned(), "the list is empty", "add a value, or remove the key"));
        }
        Ok(())
    }

    fn map<T>(&self, read: impl FnMut(&Value) -> Result<T, Problem>) -> Result<Vec<T>, Problem> {
        self.refuse_if_empty()?;
        self.spanned().get_ref().iter().map(read).collect()
    }
}

pub(crate) fn text(value: &Value) -> &str {
    &value.get_ref().0
}

pub(crate) fn parse<T: FromStr<Err: Display>>(value: &Value, fix: &str) -> Result<T, Problem> {
    text(value).parse().map_err(|cause: T::Err| Problem::at(value, cause.to_string(), fix))
}

pub(crate) fn integer<T: FromStr + PartialOrd + Display>(
    value: &Value,
    bounds: RangeInclusive<T>,
) -> Result<T, Problem> {
    bounded(
        value,
        cells::without_thousands_separators(text(value)).as_deref().unwrap_or(text(value)),
        &bounds,
    )
}

pub(crate) fn optional_integer<T: FromStr + PartialOrd + Display>(
    value: &Option<Value>,
    bounds: RangeInclusive<T>,
) -> Result<Option<T>, Problem> {
    value.as_ref().map(|value| integer(value, bounds)).transpose()
}

/// Reads `7`, `"1-99"` or `"1..99"`.
pub(crate) fn range<T: FromStr + PartialOrd + Display>(
    value: &Value,
    bounds: RangeInclusive<T>,
) -> Result<RangeInclusive<T>, Problem> {
    refuse_joined_list(value)?;
    let whole = &*plain(text(value));
    let ends = whole.split_once("..").or_else(|| whole.split_once('-'));
    let (first, last) = ends.filter(|(first, _)| !first.is_empty()).unwrap_or((whole, whole));
    let range = bounded(value, first.trim(), &bounds)?..=bounded(value, last.trim(), &bounds)?;
    match range.is_empty() {
        true => {
            Err(Problem::at(value, format!("the range `{whole}` runs backwards"), "put the lower end first"))
        }
        false => Ok(range),
    }
}

/// Refuses a value such as `"100, 200"`, which is meant as a list.
pub(crate) fn refuse_joined_list(value: &Value) -> Result<(), Problem> {
    if text(value).contains([',', ';']) && !cells::is_scientific(text(value)) {
        let fix = "write a list, with each value in its own quotes: [\"100\", \"200\"]";
        return Err(Problem::at(value, format!("`{}` is several values in one", text(value)), fix));
    }
    Ok(())
}

/// Reads a whole number in decimal, or in hex as `0x64` or `H'64`.
pub(crate) fn whole_number(text: &str) -> Option<i128> {
    let text = plain(text).trim().to_ascii_lowercase().replace('_', "");
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("h'")) {
        Some(hex) => i128::from_str_radix(hex, 16).ok(),
        None => text.parse().ok(),
    }
}

fn bounded<T: FromStr + PartialOrd + Display>(
    at: &Value,
    text: &str,
    bounds: &RangeInclusive<T>,
) -> Result<T, Problem> {
    let number = whole_number(text).and_then(|number| number.to_string().parse().ok());
    number.filter(|number| bounds.contains(number)).ok_or_else(|| {
        let fix = format!("write a whole number from {} to {}", bounds.start(), bounds.end());
        Problem::at(at, format!("`{text}` is not allowed here"), fix)
    })
}

pub(crate) fn duration(value: &Option<Value>, default: Duration) -> Result<Duration, Problem> {
    value.as_ref().map_or(Ok(default), time)
}

pub(crate) fn time(value: &Value) -> Result<Duration, Problem> {
    const BOUNDS: RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_secs(30 * 86_400);
    time_within(value, &BOUNDS, "from \"100ms\" to \"30d\", such as \"5s\" or \"2h\"")
}

/// Reads a time with its unit, in any case. A capital M would mean months, which is beyond every bound, so it
/// is read as minutes.
pub(crate) fn parse_time(text: &str) -> Option<Duration> {
    humantime::parse_duration(&plain(text).to_lowercase()).ok()
}

/// Reads a time within `bounds`. `range` gives the bounds in words, for the error.
pub(crate) fn time_within(
    value: &Value,
    bounds: &RangeInclusive<Duration>,
    range: &str,
) -> Result<Duration, Problem> {
    parse_time(text(value)).filter(|time| bounds.contains(time)).ok_or_else(|| {
        let fix = format!("write a time with its unit, {range}");
        Problem::at(value, format!("`{}` is not a duration in range", text(value)), fix)
    })
}

/// Reads a value that can be switched off. Returns `None` for `"off"`, and `default` if the key is missing.
pub(crate) fn unless_off<T>(
    value: &Option<Value>,
    default: Option<T>,
    read: impl FnOnce(&Value) -> Result<T, Problem>,
) -> Result<Option<T>, Problem> {
    let is_off =
        |value| ["off", "false", "none", "disabled"].iter().any(|it| it.eq_ignore_ascii_case(text(value)));
    value.as_ref().map_or(Ok(default), |value| (!is_off(value)).then(|| read(value)).transpose())
}

/// Reads a point code as one number, or as three fields with dashes or dots. The fields have 3, 8 and 3 bits
/// for ITU, 8 bits each for ANSI and China, and 7, 4 and 5 bits for Japan.
pub fn parse_point_code(text: &str, variant: Variant) -> Option<u32> {
    let text = plain(text);
    let separator = text.chars().find(|character| "-./:".contains(*character));
    let widths: &[u32] = match (separator, variant) {
        (None, _) => &[variant.point_code_bits()],
        (Some(_), Variant::Ansi | Variant::China) => &[8, 8, 8],
        (Some(_), Variant::Japan) => &[7, 4, 5],
        (Some(_), _) => &[3, 8, 3],
    };
    let mut fields = text.split(separator.unwrap_or('-'));
    let code = widths.iter().try_fold(0, |code, width| {
        let field = u32::try_from(whole_number(fields.next()?)?).ok()?;
        (field >> width == 0).then_some(code << width | field)
    });
    code.filter(|_| fields.next().is_none())
}

pub(crate) fn point_code(value: &Value, variant: Variant) -> Result<u32, Problem> {
    refuse_joined_list(value)?;
    parse_point_code(text(value), variant).ok_or_else(|| {
        let fix = match variant {
            Variant::Ansi => "write a number up to 16777215, or network-cluster-member, as in \"1-2-3\"",
            Variant::China => "write a number up to 16777215, or 8-8-8 bits, as in \"1-2-3\"",
            Variant::Japan => "write a number up to 65535, or 7-4-5 bits, as in \"1-2-3\"",
            _ => { "write a number up to 16383, or 3-8-3 bits, as in \"0-12-4\"; \
                 for 24 bits set the network's `variant` to \"ansi\" or \"china\", and for 16 bits to \"japan\""
            }
        };
        Problem::at(value, format!("`{}` is not a point code", text(value)), fix)
    })
}

/// Checks that a name is safe in metrics, logs and commands.
pub(crate) fn name(name: &Name) -> Result<String, Problem> {
    let text = name.get_ref();
    // Many scripts write vowels and tones as marks on a letter.
    let has_letter = text.starts_with(char::is_alphanumeric);
    let is_allowed = |character: char| {
        character.is_alphanumeric()
            || "-_. ".contains(character)
            || (has_letter && is_combining_mark(character))
    };
    let cause = match text.chars().find(|&character| !is_allowed(character)) {
        // The character is shown by its number, because it may be invisible or part of a letter.
        Some(other) => format!("`{text}` is not a name: it has the character U+{:04X}", u32::from(other)),
        None if text.trim().is_empty() || text.len() > 64 => format!("`{text}` is not a name"),
        None => return Ok(text.clone()),
    };
    Err(Problem::at(name, cause, "use up to 64 letters, digits, spaces, `-`, `_` and `.`"))
}

/// Returns the index of the name in `value` among `names`. `what` is the kind of name, for the error.
pub(crate) fn index_of<'a>(
    value: &Value,
    what: &str,
    names: impl Iterator<Item = &'a str> + Clone,
) -> Result<usize, Problem> {
    let name = text(value);
    names.clone().position(|known| known == name).ok_or_else(|| Problem::unknown(value, what, name, names))
}

/// Refuses the first of `names` beyond the limit.
pub(crate) fn at_most<'a>(
    limit: usize,
    what: &str,
    mut names: impl Iterator<Item = &'a Name>,
) -> Result<(), Problem> {
    match names.nth(limit) {
        Some(name) => Err(Problem::at(name, format!("there are more than {limit} {what}"), "remove some")),
        None => Ok(()),
    }
}

pub(crate) fn protocol(value: &Value) -> Result<Protocol, Problem> {
    named(value, "protocol", Protocol::ALL.iter().map(|&protocol| (protocol.name(), protocol)))
}

/// Returns the item of `known` that `value` names. Case and hyphens are ignored, as in `CAPv2`.
pub(crate) fn named<T>(
    value: &Value,
    what: &str,
    known: impl Iterator<Item = (&'static str, T)> + Clone,
) -> Result<T, Problem> {
    let folded = |name: &str| plain(name).to_ascii_lowercase().replace(['-', '_', ' '], "");
    let found = known.clone().find(|(name, _)| name.eq_ignore_ascii_case(text(value)));
    let found = found.or_else(|| known.clone().find(|(name, _)| folded(name) == folded(text(value))));
    found
        .map(|(_, item)| item)
        .ok_or_else(|| Problem::unknown(value, what, text(value), known.map(|(name, _)| name)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_code_reads_alike_in_each_spelling() {
        for text in ["0.12.4", "0/12/4", "0 - 12 - 4", "000\u{2013}012\u{2013}004", "0x64", "0X0064", "H'64"]
        {
            assert_eq!(parse_point_code(text, Variant::Itu), Some(100), "{text}");
        }
        for text in ["0.12-4", "12.4", "0x", "0x4000", "1 00"] {
            assert_eq!(parse_point_code(text, Variant::Itu), None, "{text}");
        }
    }

    #[test]
    fn point_codes_in_both_notations() {
        let itu = ["100", "0-12-4", "7-255-7", "16384", "8-0-0", "1-2", "1-2-3-4", "-1"];
        let expected = [Some(100), Some(100), Some(16383), None, None, None, None, None];
        assert_eq!(itu.map(|text| parse_point_code(text, Variant::Itu)), expected);
        assert_eq!(parse_point_code("1-2-3", Variant::Ansi), Some(0x010203));
        assert_eq!(parse_point_code("11-254-10", Variant::China), Some(785_930));
        assert_eq!(parse_point_code("65-0-1", Variant::Japan), Some(0x8201));
    }
}
