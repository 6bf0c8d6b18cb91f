//! What one cell of a table holds, and what a spreadsheet has done to it.

use std::borrow::Cow;

use super::notation::{Fault, WHOLE, count_digits};
use super::text::{is_invisible, plain};

pub(super) const FORMAT_AS_TEXT: &str =
    "format the column as text, enter or import the values again, and save";

/// A cell without the marks that keep a spreadsheet from taking it for a number: `'001` and `="001"`.
pub(super) fn unwrapped(cell: &str) -> &str {
    cell.trim_matches(|character: char| {
        character.is_whitespace() || "'=\"`‘’“”".contains(character) || is_invisible(character)
    })
}

/// The cell without a spreadsheet's formatting of numbers, or what has happened to its digits.
pub(super) fn undamaged(cell: &str) -> Result<Cow<'_, str>, Fault> {
    if cell.bytes().all(|octet| octet.is_ascii_digit()) {
        return Ok(cell.into());
    }
    let refuse = |what: &str, fix| Err((format!("`{cell}` {what}"), fix));
    if is_scientific(cell) {
        return exact_digits(cell).map_or_else(
            || refuse("has lost its digits: a spreadsheet rounded it", FORMAT_AS_TEXT),
            |it| Ok(it.into()),
        );
    } else if is_spreadsheet_error(cell) {
        return refuse("is a spreadsheet's error, not a number", "repair the cell, and save again");
    } else if cell.starts_with(|first: char| first.is_ascii_digit() || first == '+') && cell.ends_with('*') {
        let fix = "remove it: every entry is a prefix. For the digit, write A";
        return refuse("ends with `*`, which is no wildcard", fix);
    } else if cell.contains(" #") {
        return refuse("has a comment in it", "put the comment on a line of its own");
    }
    let whole = without_decimals(cell);
    Ok(ungrouped(whole).map_or(whole.into(), Cow::from))
}

/// Drops `.0` or `,00`, unless the mark also stands earlier, as in 06.12.34.56.00.
fn without_decimals(cell: &str) -> &str {
    let whole = ['.', ','].into_iter().find_map(|mark| {
        cell.split_once(mark).filter(|(_, decimals)| matches!(*decimals, "0" | "00")).map(|(whole, _)| whole)
    });
    whole.unwrap_or(cell)
}

/// The digits of a number whose thousands are set apart by commas or spaces.
pub(super) fn ungrouped(text: &str) -> Option<String> {
    let text = plain(text);
    let groups = || text.split([',', ' ']).enumerate();
    let is_group = |(index, group): (usize, &str)| {
        count_digits(group) == group.len() && (group.len() == 3 || index == 0 && matches!(group.len(), 1 | 2))
    };
    groups().all(is_group).then(|| groups().map(|(_, group)| group).collect())
}

/// `2.34E+14`, `2,34E+14` or `2E+14`, but not a number with the digit E in it.
pub(super) fn is_scientific(cell: &str) -> bool {
    cell.split_once(['E', 'e']).is_some_and(|(mantissa, exponent)| {
        mantissa.starts_with(|first: char| first.is_ascii_digit())
            && (mantissa.contains(['.', ',']) || exponent.starts_with('+'))
    })
}

/// The digits of `4.47700900001E+11`, which has them all. Trailing zeros may have replaced others.
fn exact_digits(scientific: &str) -> Option<String> {
    let (mantissa, exponent) = scientific.split_once(['E', 'e'])?;
    let (unit, fraction) = mantissa.split_once(['.', ','])?;
    let digits = [unit, fraction.trim_end_matches('0')].concat();
    let is_exact = unit.len() == 1 && exponent.parse() == Ok(digits.len() - 1);
    (is_exact && count_digits(&digits) == digits.len()).then_some(digits)
}

/// `#N/A`, `#DIV/0!` or, from a narrow column, `#####`.
pub(super) fn is_spreadsheet_error(cell: &str) -> bool {
    cell.strip_prefix('#').is_some_and(|rest| {
        rest.starts_with(|first: char| first == '#' || first.is_uppercase())
            && !rest.contains(char::is_lowercase)
    })
}

/// What databases and scripts write where a row has no value.
pub(super) fn is_missing(cell: &str) -> bool {
    let marks = ["null", "(null)", "<null>", "\\n", "nan", "n/a", "na", "none", "nil", "inf", "infinity"];
    marks.iter().any(|mark| mark.eq_ignore_ascii_case(cell))
}

/// `2026-01-02`, `2.1.2026`, `1/2/26` and the like, with or without a time behind a `T`.
pub(super) fn is_date(word: &str) -> bool {
    let date = word.split('T').next().unwrap_or_default();
    ['-', '.', '/'].into_iter().any(|mark| {
        let mut parts =
            date.split(mark).map(|part| part.parse::<u16>().ok().map(|value| (part.len(), value)));
        let [Some(Some(a)), Some(Some(b)), Some(Some(c)), None] = [(); 4].map(|()| parts.next()) else {
            return false;
        };
        let is_year = |(len, value)| (len == 4 && (1970..2100).contains(&value)) || (len == 2 && mark == '/');
        let is_day = |(len, value)| len <= 2 && (1..=31).contains(&value);
        is_day(b) && ((is_year(a) && is_day(c)) || (is_day(a) && is_year(c)))
    })
}

/// The first line of a cell, without its dates and times of day.
pub(super) fn without_dates(cell: &str) -> String {
    let is_time = |word: &str| {
        word.split_once(':').is_some_and(|(hours, rest)| {
            hours.len() <= 2 && count_digits(hours) > 0 && count_digits(rest) > 1
        })
    };
    let line = plain(cell.lines().next().unwrap_or_default());
    let words = line.split([' ', '_']).filter(|word| {
        let bare = word.trim_matches(|it: char| !it.is_ascii_digit());
        !is_date(bare) && !is_time(bare)
    });
    Vec::from_iter(words).join(" ")
}

/// Whether a cell is meant as a number, even a damaged one. Such a cell is never part of a heading.
pub(super) fn is_numeric(cell: &str) -> bool {
    let text = without_dates(cell);
    let (digits, letters) = (count_digits(&text), text.chars().filter(|it| it.is_alphabetic()).count());
    let starts_with_word = text.chars().take(3).filter(|it| it.is_alphabetic()).count() == 3;
    is_spreadsheet_error(&text) || digits >= WHOLE || (digits > 0 && digits >= letters && !starts_with_word)
}
