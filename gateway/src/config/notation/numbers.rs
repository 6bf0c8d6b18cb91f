//! Reads a prefix or a range of IMSIs or numbers, with any of the usual punctuation.

use std::borrow::Cow;

use capgate_engine::base::{Number, NumberPattern};

use super::characters::plain;
use super::hyphen::{Hyphen, classify_hyphen};
use super::{FULL_NUMBER_DIGITS, MAX_NUMBER_DIGITS, NumberKind, ValueError, cells, count_digits};

const PREFIX_OR_RANGE: &str = "write a prefix such as \"00101\", or a range such as \"0010100-0010149\"";
pub(crate) const HYPHEN_FIX: &str =
    "remove the hyphen from one number, or write a range with two dots, as in \"310..316\"";

/// One prefix or range of a list.
pub(crate) struct ListEntry {
    pub pattern: NumberPattern,
    pub is_range: bool,
    /// A warning, if a hyphen or a space in the entry could have been read another way.
    pub ambiguity: Option<ValueError>,
}

/// Reads a prefix or a range for a command or the API. An ambiguous one gets its likelier meaning, without a
/// warning.
pub fn parse_pattern(kind: NumberKind, text: &str) -> Result<NumberPattern, String> {
    parse_entry(kind, text).map(|entry| entry.pattern).map_err(|error| error.cause)
}

pub(crate) fn parse_entry(kind: NumberKind, written: &str) -> Result<ListEntry, ValueError> {
    let plain = plain(written);
    let text = without_scheme(&plain);
    let (first, last, ambiguity) = match ends(text) {
        None => (digits(text)?, None, leading_count(text)),
        Some(Ends { first, last, is_marked: true }) => (digits(first)?, Some(digits(last)?), None),
        Some(Ends { first, last, is_marked: false }) => {
            let (hyphen, is_ambiguous) = classify_hyphen(kind, first, last);
            let reading = if hyphen == Hyphen::Range { "a range, not as one number" } else { "one number" };
            let ambiguity = is_ambiguous
                .then(|| ValueError::new(format!("`{written}` is read as {reading}"), HYPHEN_FIX));
            match hyphen {
                Hyphen::Range => (digits(first)?, Some(digits(last)?), ambiguity),
                Hyphen::Punctuation => (digits(text)?, None, ambiguity),
            }
        }
    };
    let canonical = last.as_ref().map_or(Cow::from(&*first), |last| format!("{first}-{last}").into());
    let fix = if last.is_some() { HYPHEN_FIX } else { PREFIX_OR_RANGE };
    let pattern = canonical.parse().map_err(|cause: String| ValueError::new(cause, fix))?;
    if kind == NumberKind::Imsi {
        [Some(&first), last.as_ref()].into_iter().flatten().try_for_each(|end| check_imsi(end, written))?;
    }
    Ok(ListEntry { pattern, is_range: last.is_some(), ambiguity })
}

/// Reads one prefix or range from the configuration or from a cell, which a spreadsheet may have formatted.
pub(crate) fn parse_cell(kind: NumberKind, text: &str) -> Result<ListEntry, ValueError> {
    parse_entry(kind, &cells::without_number_format(text)?)
}

/// Warns of a value such as `1 447700900001`, which is how `uniq -c` prints a count. No country has that many
/// digits after its code.
fn leading_count(text: &str) -> Option<ValueError> {
    let (count, number) = text.split_once(' ')?;
    let is_count = count.starts_with(|first| matches!(first, '1'..='9')) && count.parse::<u16>().is_ok();
    (is_count && count_digits(number) >= 12).then(|| {
        let fix = "remove that if it is a count, or else the space behind it";
        ValueError::new(format!("`{text}` is read as one number, with the digits before its space"), fix)
    })
}

/// For a value that could be one number as well as a range, returns how many digits stand on each side of its
/// hyphen, and whether a range is the likelier meaning.
pub(crate) fn hyphenated_halves(kind: NumberKind, written: &str) -> Option<(usize, bool)> {
    if written.bytes().all(|octet| octet.is_ascii_digit()) {
        return None;
    }
    let plain = plain(written);
    let Ends { first, last, is_marked } = ends(without_scheme(&plain))?;
    let len = count_digits(first);
    let may_be_either = !is_marked
        && kind == NumberKind::Number
        && len == count_digits(last)
        && (FULL_NUMBER_DIGITS..=MAX_NUMBER_DIGITS).contains(&(2 * len));
    may_be_either.then(|| (len, classify_hyphen(kind, first, last).0 == Hyphen::Range))
}

/// Reads a value that has [`hyphenated_halves`] as one number.
pub(crate) fn parse_as_one_number(kind: NumberKind, written: &str) -> Result<ListEntry, ValueError> {
    let ambiguity =
        parse_entry(kind, written).ok().filter(|entry| !entry.is_range).and_then(|entry| entry.ambiguity);
    Ok(ListEntry { ambiguity, ..parse_entry(kind, &digits(written)?)? })
}

fn check_imsi(digits: &str, written: &str) -> Result<(), ValueError> {
    if digits.len() > MAX_NUMBER_DIGITS || !digits.bytes().all(|octet| octet.is_ascii_digit()) {
        Err(ValueError::new(
            format!("`{written}` is not an IMSI, which has up to 15 decimal digits"),
            PREFIX_OR_RANGE,
        ))
    } else if digits.len() == 13 && digits.starts_with('1') {
        // No mobile country code starts with 1, so this is 001 after a spreadsheet took it for a number.
        Err(ValueError::new(format!("`{written}` has lost its leading zeros"), cells::FORMAT_AS_TEXT))
    } else {
        Ok(())
    }
}

/// The two ends of a possible range.
struct Ends<'a> {
    first: &'a str,
    last: &'a str,
    /// Whether the text can only mean a range.
    is_marked: bool,
}

fn ends(text: &str) -> Option<Ends<'_>> {
    let marked = |(first, last)| Ends { first, last, is_marked: true };
    if let Some(both) = text.split_once("..").or_else(|| text.split_once(" to ")) {
        return Some(marked(both));
    }
    let splits = || text.match_indices('-').map(|(at, _)| (&text[..at], &text[at + 1..]));
    let (first, last) = splits().next().filter(|(first, _)| !first.is_empty())?;
    if !last.contains('-') {
        return Some(Ends { first, last, is_marked: last.trim_start().starts_with('+') });
    }
    // Of several hyphens, one can divide a range only if it has as many digits on either side.
    let (first, last) = splits().find(|(first, last)| count_digits(first) == count_digits(last))?;
    let is_set_apart = text.matches(" - ").count() == 1 && first.ends_with(' ');
    let is_range =
        is_set_apart || last.trim_start().starts_with('+') || count_digits(text) > MAX_NUMBER_DIGITS;
    is_range.then(|| marked((first, last)))
}

/// Removes the punctuation from one number. A `+` and any other sign stay, for the caller to check.
pub(crate) fn digits(written: &str) -> Result<Cow<'_, str>, ValueError> {
    if written.bytes().all(|octet| octet.is_ascii_digit()) {
        return Ok(written.into());
    }
    let plain = plain(written);
    let text = without_scheme(&plain);
    let refuse = |what: &str, fix: &str| Err(ValueError::new(format!("`{written}` {what}"), fix));
    if cells::is_missing(text) {
        return refuse("stands for a missing value", "fill it in, or remove it");
    } else if cells::is_date(text) {
        return refuse("is a date, not a number", cells::FORMAT_AS_TEXT);
    } else if text.strip_prefix('-').is_some_and(|rest| rest.starts_with(|it: char| it.is_ascii_digit())) {
        return refuse(
            "is negative: a spreadsheet may have taken its hyphens for a sum",
            cells::FORMAT_AS_TEXT,
        );
    } else if text.ends_with('-') {
        return refuse("ends with a hyphen", PREFIX_OR_RANGE);
    } else if text.matches('.').count() == 1 && !text.starts_with('+') && !text.contains([' ', '-']) {
        return refuse("has a decimal point", "write the digits alone");
    } else if text
        .rsplit_once('/')
        .is_some_and(|(head, tail)| count_digits(tail) < 5 || count_digits(head) >= FULL_NUMBER_DIGITS)
    {
        return refuse("has a slash, which may mean several numbers", "write each number by itself, in full");
    } else if let Some(letter) = stray_letter(text) {
        return refuse(&format!("is not a number: {letter:?} is not a digit"), "write the digits alone");
    }
    // An international number shows in brackets the zero that is dialled only within its country.
    let is_international = text.trim_start_matches('(').starts_with('+') || text.starts_with("00");
    let text = if is_international { text.replacen("(0)", "", 1) } else { text.to_owned() };
    let digits = String::from_iter(text.chars().filter(|&it| !" -.()/'_\u{2019}".contains(it)));
    let is_group_whole = |group| count_digits(group) >= FULL_NUMBER_DIGITS;
    if digits.len() > Number::MAX_DIGITS
        && text.split([' ', '-']).filter(|&group| is_group_whole(group)).count() > 1
    {
        return refuse("is several numbers", "give each a line, a cell or quotes of its own");
    }
    Ok(digits.into())
}

/// Returns the first letter that is not a digit. `A` to `E` are digits, unless a space makes a word of them.
fn stray_letter(text: &str) -> Option<char> {
    let mut letters = text.chars().filter(|it| it.is_alphabetic());
    letters
        .clone()
        .find(|it| it.to_digit(15).is_none())
        .or_else(|| letters.next().filter(|_| text.contains(' ')))
}

/// Removes the prefix of a `tel:` link, or of an identifier of a 5G core.
fn without_scheme(text: &str) -> &str {
    ["tel:", "imsi-", "msisdn-"].iter().fold(text.trim(), |text, scheme| {
        let split = text.split_at_checked(scheme.len());
        split.filter(|(head, _)| head.eq_ignore_ascii_case(scheme)).map_or(text, |(_, rest)| rest)
    })
}

#[cfg(test)]
mod tests {
    use NumberKind::*;

    use super::*;

    #[track_caller]
    fn assert_reads(kind: NumberKind, is_ambiguous: bool, cases: &[(&str, &str)]) {
        for (text, expected) in cases {
            let entry = parse_entry(kind, text).unwrap_or_else(|error| panic!("{text}: {error:?}"));
            assert_eq!(
                (entry.pattern, entry.ambiguity.is_some()),
                (expected.parse().unwrap(), is_ambiguous),
                "{text}"
            );
        }
    }

    #[test]
    fn punctuation_does_not_count() {
        let numbers = [
            "+44 7700 900005",
            "+44-7700-900005",
            "+44-7700900005",
            "+447700-900005",
            "4477-00900005",
            "+44 (7700) 900005",
            "+44 (0)7700-900005",
            "(+44) 7700 / 900005",
            "+44.7700.900005",
            "+44.7700900005",
            "447.700.900.005",
            "447'700'900'005",
            "tel:+44-7700-900005",
            "\u{202a}+44\u{a0}7700\u{2011}900\u{2011}005\u{202c}",
            "\u{200e}\u{2066}+44\u{202f}7700\u{202f}900005\u{2069}",
            "＋４４７７００９００００５",
            "٤٤٧٧٠٠٩٠٠٠٠٥",
        ];
        assert_reads(Number, false, &numbers.map(|text| (text, "447700900005")));
        assert_reads(Number, false, &[("07700-900005", "07700900005"), ("(202) 555-0100", "2025550100")]);
        let imsis = ["001-01-0000000001", "00101-0000000001", "001-010000000001", "imsi-001010000000001"];
        assert_reads(Imsi, false, &imsis.map(|text| (text, "001010000000001")));
        assert_reads(Imsi, false, &[("001-01", "00101"), ("310-260", "310260")]);
    }

    #[test]
    fn a_plain_range_is_one_and_draws_no_doubt() {
        let ranges = [
            "2-5",
            "20-49",
            "44-49",
            "330-339",
            "100-499",
            "0800-0900",
            "447700-447712",
            "250000-499999",
            "+447700900000-447700900123",
            "10000000-87654321",
            "*100-*199",
            "A-C",
        ];
        assert_reads(Number, false, &ranges.map(|text| (text, text)));
        let ranges = ["00101-00102", "200-299", "0010100-0010149", "001010000000001-001010000000003"];
        assert_reads(Imsi, false, &ranges.map(|text| (text, text)));
        let spellings = [
            "447700900000 \u{2013} 447700900123",
            "+44 7700 900000 to +44 7700 900123",
            "+44-7700-900000-+44-7700-900123",
            "44-7700-900000-44-7700-900123",
        ];
        assert_reads(Number, false, &spellings.map(|text| (text, "447700900000-447700900123")));
        assert_reads(Imsi, false, &[("310..410", "310-410"), ("001-01 - 001-02", "00101-00102")]);
    }

    #[test]
    fn a_hyphen_that_could_be_either_is_doubted() {
        assert_reads(
            Imsi,
            true,
            &[("001-019", "001-019"), ("310-410", "310410"), ("00101-99901", "00101-99901")],
        );
        let numbers =
            [("447700-900001", "447700900001"), ("+44-77", "44-77"), ("447700-490001", "447700-490001")];
        assert_reads(Number, true, &numbers);
        assert_reads(Number, true, &[("9123-9456", "9123-9456"), ("+31000-42000", "3100042000")]);
        assert_reads(Number, true, &[("1 447700900001", "1447700900001")]);
        assert_reads(Imsi, true, &["001-999", "200-500"].map(|text| (text, text)));
        assert_reads(Number, true, &["100001-999999", "100000-500000"].map(|text| (text, text)));
    }

    #[test]
    fn what_is_neither_one_number_nor_a_range_is_refused_by_its_cause() {
        for (text, expected) in [
            ("447700900001-05", "differ in length"),
            ("7700900000-9999", "differ in length"),
            ("020 7946 0000-0999", "differ in length"),
            ("447700-4477099", "differ in length"),
            ("100-1999", "differ in length"),
            ("447799-447700", "runs backwards"),
            ("447700900001/02", "has a slash"),
            ("447700900001 447700900002", "is several numbers"),
            ("2026-01-02", "is a date"),
            ("-907661", "is negative"),
            ("4477-", "the number is empty"),
            ("44.77", "has a decimal point"),
            ("NULL", "a missing value"),
            ("4477 gold", "is not a digit"),
            ("4477 b", "is not a digit"),
            ("()", "the number is empty"),
        ] {
            let cause = parse_entry(Number, text).err().unwrap_or_else(|| panic!("{text} is accepted")).cause;
            assert!(cause.contains(expected), "{text}: {cause}");
        }
    }
}
