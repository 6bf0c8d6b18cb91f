//! Recognises what one cell of a table holds, and what a spreadsheet has done to it.

use std::borrow::Cow;

use capgate_config_file::is_invisible;

use super::characters::plain;
use super::{FULL_NUMBER_DIGITS, ValueError, count_digits};

pub(crate) const FORMAT_AS_TEXT: &str =
    "format the column as text, enter or import the values again, and save";

/// Removes a list marker from a cell, and the quoting that keeps a spreadsheet from treating it as a number,
/// as in `'001` and `="001"`.
pub(crate) fn without_wrapping(cell: &str) -> &str {
    let is_wrapping = |it: char| it.is_whitespace() || "'=\"`‘’“”".contains(it) || is_invisible(it);
    let cell = cell.trim_matches(is_wrapping);
    list_item(cell).map_or(cell, |item| item.trim_start_matches(is_wrapping))
}

/// Returns the text after `1. `, `2) `, a bullet or the `> ` of a quoted mail. Such a marker could be
/// mistaken for a part of the number.
fn list_item(cell: &str) -> Option<&str> {
    let (mark, item) = cell.split_once(' ')?;
    let is_item = match mark {
        ">" | ">>" => return list_item(item).or(Some(item)),
        "•" => true,
        // In front of a shorter number, `*` is a key of the phone and `-` is a minus sign.
        "*" | "-" => count_digits(item) >= FULL_NUMBER_DIGITS,
        _ => {
            let count = mark.strip_suffix(['.', ')'])?;
            let is_count =
                count.starts_with(|first| matches!(first, '1'..='9')) && count.parse::<u32>().is_ok();
            is_count && !item.contains('.') && !item.starts_with(char::is_alphabetic)
        }
    };
    is_item.then_some(item)
}

/// Removes a spreadsheet's number formatting from a cell. Fails if the formatting has destroyed digits.
pub(crate) fn without_number_format(cell: &str) -> Result<Cow<'_, str>, ValueError> {
    if cell.bytes().all(|octet| octet.is_ascii_digit()) {
        return Ok(cell.into());
    }
    let refuse = |what: &str, fix: &str| Err(ValueError::new(format!("`{cell}` {what}"), fix));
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
    Ok(without_thousands_separators(whole).map_or(whole.into(), Cow::from))
}

/// Removes a trailing `.0` or `,00`, unless the same mark also stands earlier, as in 06.12.34.56.00. Three or
/// more zeros may be a group of thousands, so they count as decimals only after a full number.
fn without_decimals(cell: &str) -> &str {
    let has_decimals = |(whole, zeros): &(&str, &str)| {
        zeros.bytes().all(|digit| digit == b'0')
            && (matches!(zeros.len(), 1 | 2) || count_digits(whole) >= FULL_NUMBER_DIGITS)
    };
    let split = ['.', ','].into_iter().find_map(|mark| cell.split_once(mark).filter(has_decimals));
    split.map_or(cell, |(whole, _)| whole)
}

/// Returns the digits of a number whose thousands are separated by commas or spaces.
pub(crate) fn without_thousands_separators(text: &str) -> Option<String> {
    let text = plain(text);
    let groups = || text.split([',', ' ']).enumerate();
    let is_group = |(index, group): (usize, &str)| {
        count_digits(group) == group.len() && (group.len() == 3 || index == 0 && matches!(group.len(), 1 | 2))
    };
    groups().all(is_group).then(|| groups().map(|(_, group)| group).collect())
}

/// Returns true for `2.34E+14`, `2,34E+14` and `2E+14`, but not for a number that has the digit E in it.
pub(crate) fn is_scientific(cell: &str) -> bool {
    cell.split_once(['E', 'e']).is_some_and(|(mantissa, exponent)| {
        mantissa.starts_with(|first: char| first.is_ascii_digit())
            && (mantissa.contains(['.', ',']) || exponent.starts_with('+'))
    })
}

/// Expands a number such as `4.47700900001E+11`, if it still has all its digits. Trailing zeros do not count,
/// because rounding may have produced them.
fn exact_digits(scientific: &str) -> Option<String> {
    let (mantissa, exponent) = scientific.split_once(['E', 'e'])?;
    let (unit, fraction) = mantissa.split_once(['.', ','])?;
    let digits = [unit, fraction.trim_end_matches('0')].concat();
    let is_exact = unit.len() == 1 && exponent.parse() == Ok(digits.len() - 1);
    (is_exact && count_digits(&digits) == digits.len()).then_some(digits)
}

/// Returns true for `#N/A`, `#DIV/0!` and the like, and for the `#####` of a column that is too narrow.
pub(crate) fn is_spreadsheet_error(cell: &str) -> bool {
    cell.strip_prefix('#').is_some_and(|rest| {
        rest.starts_with(|first: char| first == '#' || first.is_uppercase())
            && !rest.contains(char::is_lowercase)
            && !["IMSI", "MSISDN"].iter().any(|heading| rest.contains(heading))
    })
}

/// Returns whether the cell is what databases and scripts write for a missing value.
pub(crate) fn is_missing(cell: &str) -> bool {
    let marks = ["null", "(null)", "<null>", "\\n", "nan", "n/a", "na", "none", "nil", "inf", "infinity"];
    marks.iter().any(|mark| mark.eq_ignore_ascii_case(cell))
}

/// Returns true for `2026-01-02`, `2.1.2026`, `1/2/26`, `02-JAN-26` and the like. A time may follow after a
/// `T`.
pub(crate) fn is_date(word: &str) -> bool {
    const MONTHS: &str = "jan feb mar apr may jun jul aug sep oct nov dec";
    let is_month = |name: &str| MONTHS.split(' ').any(|month| month.eq_ignore_ascii_case(name));
    if let Some((day, (month, year))) =
        word.split_once('-').and_then(|(day, it)| Some((day, it.split_once('-')?)))
        && is_month(month)
    {
        return day.parse::<u8>().is_ok() && year.parse::<u16>().is_ok();
    }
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

/// Returns the first line of a cell, without its dates and times of day.
pub(crate) fn without_dates(cell: &str) -> String {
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

/// Returns whether a cell is meant as a number, even a damaged one. Such a cell is never part of a heading.
pub(crate) fn is_numeric(cell: &str) -> bool {
    if ["E.164", "E164", "E.212", "E212"].iter().any(|plan| plan.eq_ignore_ascii_case(cell)) {
        return false;
    }
    let text = without_dates(cell);
    let (digits, letters) = (count_digits(&text), text.chars().filter(|it| it.is_alphabetic()).count());
    let starts_with_word = text.chars().take(3).filter(|it| it.is_alphabetic()).count() == 3;
    is_spreadsheet_error(&text)
        || digits >= FULL_NUMBER_DIGITS
        || (digits > 0 && digits >= letters && !starts_with_word)
}
