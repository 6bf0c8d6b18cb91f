//! Finds the heading and the data among the rows of a file, which may have titles above and totals below.

use std::iter::Peekable;
use std::path::{Path, PathBuf};

use capgate_config_file::Name;
use unicode_normalization::UnicodeNormalization;

use super::rows::{Row, rows};
use crate::config::diagnostics::Problem;
use crate::config::notation::cells::{is_missing, is_numeric, is_scientific, without_dates};
use crate::config::notation::characters::plain;
use crate::config::notation::{FULL_NUMBER_DIGITS, count_digits};
use crate::config::text_file;

/// How many rows may stand before the data.
const PREAMBLE_ROWS: usize = 50;

/// Returns the path and the text of a file that the configuration in `folder` names.
pub(crate) fn load(path: &Name, folder: &Path) -> Result<(PathBuf, String), Problem> {
    let full_path = folder.join(path.get_ref());
    if !full_path.is_file() {
        let cause = format!("there is no file {}", full_path.display());
        return Err(Problem::at(path, cause, "a path is relative to the configuration file"));
    }
    let content = text_file::read_table(&full_path)?;
    Ok((full_path, content))
}

/// Returns the heading, if there is one, and the rows of data. The data starts at the first row that has a
/// number, or a cell for which `is_data` is true.
pub(crate) fn split(
    content: &str,
    is_data: impl Fn(&str) -> bool,
) -> Result<(Option<Row>, Peekable<impl Iterator<Item = Row>>), Problem> {
    let mut rest = rows(content);
    let mut preamble = Vec::from_iter(rest.by_ref().take(PREAMBLE_ROWS + 1));
    preamble.first().map_or(Ok(()), refuse_other_formats)?;
    let top = Preamble { content, rows: &preamble, is_data: &is_data };
    let data = preamble.split_off(top.start_of_data());

    let heading = heading_among(&preamble);
    let is_heading = |row: &&Row| row.filled().all(is_word) && row.cells().any(is_subscriber_column);
    if let Some(late) = data.iter().find(is_heading).filter(|_| heading.is_none()) {
        let fix = "move the heading to the top or, if the rows above it are titles, start each with `# `";
        return Err(late.problem("this heading stands below rows that hold numbers", fix));
    }
    let is_named = heading.is_some_and(|index| names_subscribers(&preamble[index]));
    if let Some(row) = preamble.get(1).filter(|_| data.is_empty() && !is_named) {
        return Err(row.problem("no row holds a number", "check that this is the right file"));
    }
    let heading = heading.map(|index| preamble.swap_remove(index));
    let headings = Vec::from_iter(heading.iter().flat_map(Row::filled).map(str::to_owned));
    let mut count = 0;
    // Each page of a report, and each of several files that were joined, has the heading again.
    let data = data.into_iter().chain(rest).filter(move |row| {
        let is_data = !row.filled().eq(&headings) && !is_total(row, count);
        count += usize::from(is_data);
        is_data
    });
    Ok((heading, data.peekable()))
}

/// Refuses formats that are not tables by name. They would otherwise be misread, or refused for their first
/// odd cell.
fn refuse_other_formats(first: &Row) -> Result<(), Problem> {
    let cell = first.filled().next().unwrap_or_default();
    let starts = |marks: &[&str]| marks.iter().any(|mark| cell.starts_with(mark));
    let (cause, fix) = if starts(&["-[ RECORD", "*************************** 1. row"]) {
        ("this table has a line for each field", "export it with a line for each row")
    } else if starts(&["{\\rtf", "%PDF", "<?xml", "<html", "<!DOCTYPE", "<table"]) {
        ("this is a document, not a plain table", "save it as plain text or, from a spreadsheet, as CSV")
    } else if starts(&["BEGIN:VCARD"]) {
        ("this is a vCard, not a plain table", "export the contacts as CSV")
    } else if cell == "[" || cell == "{" || starts(&["[{", "[\"", "{\""]) {
        ("this is JSON", "export it as CSV, or with one entry on each line")
    } else {
        return Ok(());
    };
    Err(first.problem(cause, fix))
}

/// The first rows of a file.
struct Preamble<'a> {
    content: &'a str,
    rows: &'a [Row],
    is_data: &'a dyn Fn(&str) -> bool,
}

impl Preamble<'_> {
    /// Returns the index of the first row with a value. Titles whose numbers are dates or counts are skipped.
    fn start_of_data(&self) -> usize {
        let mut start = self.next_value(0);
        while start < self.rows.len() && self.is_title(start) {
            start = self.next_value(start + 1);
        }
        start
    }

    fn has_value(&self, index: usize) -> bool {
        let row = &self.rows[index];
        // IMSI above a number marks the heading, even beside such headings as Q1 or 2026.
        let mut columns = self.rows.get(index + 1).into_iter().flat_map(|next| row.cells().zip(next.cells()));
        let is_heading = columns.any(|(name, below)| is_subscriber_column(name) && is_numeric(below))
            && row.cells().all(|cell| count_digits(cell) < FULL_NUMBER_DIGITS);
        !is_heading && row.cells().any(|cell| is_numeric(cell) || is_missing(cell) || (self.is_data)(cell))
    }

    fn next_value(&self, from: usize) -> usize {
        (from..self.rows.len()).find(|&index| self.has_value(index)).unwrap_or(self.rows.len())
    }

    /// Returns whether the row is a title. A row of data that is mistaken for a title is lost silently, so
    /// this needs strong signs: a heading below it or a word such as "Total", and no number that could be an
    /// entry.
    fn is_title(&self, index: usize) -> bool {
        let title = &self.rows[index];
        let heading = (index + 1..self.rows.len()).find(|&at| {
            let row = &self.rows[at];
            let is_full =
                || self.rows.get(at + 1).is_some_and(|next| row.filled().count() >= next.filled().count());
            let is_labelled = title.filled().next().is_some_and(|cell| cell.contains(char::is_alphabetic));
            let is_set_apart = is_labelled || title.filled().count() < row.filled().count();
            !self.has_value(at) && has_word(row) && (names_subscribers(row) || (is_set_apart && is_full()))
        });
        if heading.is_none() && !starts_with_label(title) {
            return false;
        }
        // No row of data has a word under IMSI or MSISDN.
        let mut columns = heading.into_iter().flat_map(|at| self.rows[at].cells().zip(title.cells()));
        if columns.any(|(name, cell)| is_subscriber_column(name) && is_word(cell)) {
            return true;
        }
        let first = self.next_value(heading.unwrap_or(index) + 1);
        let longest = |row: &Row| row.cells().map(|cell| count_digits(&without_dates(cell))).max();
        let usual_len = self.rows.get(first).and_then(longest).unwrap_or(usize::MAX);
        title.cells().all(|cell| match CellDigits::of(cell) {
            CellDigits::Incidental => !(self.is_data)(cell),
            CellDigits::Count(count) => {
                (heading.is_some() && count_digits(cell) < usual_len)
                    || rows(self.content).skip(first).count() == count
            }
            CellDigits::Entry => false,
        })
    }
}

/// What the digits in a cell of a title or a total may be.
enum CellDigits {
    /// The cell has no digits, or they are a date or a version.
    Incidental,
    Count(usize),
    Entry,
}

impl CellDigits {
    fn of(cell: &str) -> Self {
        let text = without_dates(cell);
        let digits = String::from_iter(text.chars().filter(char::is_ascii_digit));
        let is_bare = text.bytes().all(|octet| octet.is_ascii_digit());
        // As in 20260102120000. A number of Egypt starts alike, but is shorter.
        let is_time_stamp = is_bare && digits.len() == 14 && digits.starts_with("20");
        if !is_numeric(cell) || is_time_stamp {
            Self::Incidental
        } else if digits.len() >= FULL_NUMBER_DIGITS
            || text.starts_with(['+', '#', '*'])
            || is_scientific(&text)
        {
            Self::Entry
        } else if text.contains(char::is_alphabetic) || text.matches('.').count() == 2 {
            Self::Incidental
        } else if digits.len() > 1 && digits.starts_with('0') {
            Self::Entry
        } else {
            digits.parse().map_or(Self::Entry, Self::Count)
        }
    }
}

/// Returns whether a row gives the total of the `count` rows above it.
fn is_total(row: &Row, count: usize) -> bool {
    let is_of_total = |cell| match CellDigits::of(cell) {
        CellDigits::Incidental => count_digits(&without_dates(cell)) < FULL_NUMBER_DIGITS,
        CellDigits::Count(number) => number == count,
        CellDigits::Entry => false,
    };
    count > 0 && starts_with_label(row) && row.cells().all(is_of_total)
}

/// Returns whether a row holds the sums of other columns, and no number in `column`.
pub(crate) fn is_sum(row: &Row, column: usize) -> bool {
    const LABELS: [&str; 6] = ["total", "totals", "grand total", "sum", "summe", "gesamt"];
    let label = row.filled().next().unwrap_or_default().trim_end_matches(':');
    LABELS.iter().any(|it| it.eq_ignore_ascii_case(label))
        && row.cells().nth(column).is_none_or(|cell| count_digits(cell) == 0)
}

/// Returns whether a row starts with a word by which exports label their totals and dates.
fn starts_with_label(row: &Row) -> bool {
    const LABELS: &str = "total grand count rows records entries exported generated created printed source page end anzahl gesamt summe";
    let cell = row.filled().next().map(|cell| cell.trim_start_matches(['*', '-', ' ']));
    let word = cell.and_then(|cell| cell.split(|it: char| !it.is_alphabetic()).next());
    word.is_some_and(|word| LABELS.split(' ').any(|label| label.eq_ignore_ascii_case(word)))
}

fn has_word(row: &Row) -> bool {
    row.cells().any(|cell| cell.contains(char::is_alphabetic))
}

fn is_word(cell: &str) -> bool {
    cell.contains(char::is_alphabetic) && count_digits(cell) == 0 && !is_missing(cell) && !is_numeric(cell)
}

fn is_subscriber_column(heading: &str) -> bool {
    ["imsi", "msisdn"].iter().any(|name| name.eq_ignore_ascii_case(heading))
}

fn names_subscribers(row: &Row) -> bool {
    row.cells().map(str::to_lowercase).any(|cell| cell.contains("imsi") || cell.contains("msisdn"))
}

/// Returns the index of the heading. That is the last row with words, unless that row gives units or types
/// under the real heading.
fn heading_among(preamble: &[Row]) -> Option<usize> {
    let last = preamble.iter().rposition(has_word)?;
    let is_wide = |row: &Row| row.filled().count() >= preamble[last].filled().count();
    let named = preamble.iter().rposition(|row| row.cells().any(is_subscriber_column) && is_wide(row));
    named.filter(|_| !names_subscribers(&preamble[last])).or(Some(last))
}

/// Returns the index of the column that has the heading `wanted`, or that number, counted from 1.
pub(crate) fn column_named(wanted: &str, heading: Option<&Row>, first: &Row) -> Result<usize, Problem> {
    let folded = |name: &str| {
        let name = String::from_iter(plain(name).to_lowercase().nfc());
        Vec::from_iter(name.split_whitespace()).join(" ")
    };
    let by_heading = heading.and_then(|row| row.cells().position(|cell| folded(cell) == folded(wanted)));
    by_heading.or_else(|| wanted.parse::<usize>().ok()?.checked_sub(1)).ok_or_else(|| {
        heading
            .unwrap_or(first)
            .problem(format!("there is no column \"{wanted}\""), "give its heading, or its number from 1")
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::config::diagnostics::{Severity, SourceFile};
    use crate::config::notation::{NumberKind, numbers};

    fn data_of(content: &str) -> Result<Vec<String>, String> {
        let located = |problem: Problem| {
            problem.locate(SourceFile { path: Path::new(""), text: content }, Severity::Error)
        };
        let (_, rows) = split(content, |_| false).map_err(|problem| located(problem).in_full())?;
        Ok(rows.map(|row| Vec::from_iter(row.filled()).join(" ")).collect())
    }

    #[test]
    fn a_word_under_the_heading_of_the_subscribers_marks_a_title_whatever_its_number() {
        for title in ["Contact;+44 7700 900999", "Exported;1767323045", "MCC;001\nMNC;01"] {
            let content =
                format!("{title}\nIMSI;MSISDN\n00101;4477\nPage 1 of 1;\n1 row in set, 1 warning\n");
            assert_eq!(data_of(&content).unwrap(), ["00101 4477"]);
        }
        assert!(
            data_of("MCC;001\nName;IMSI\nAnn;00101\n").unwrap_err().contains("this heading stands below")
        );
    }

    proptest! {
        #[test]
        fn no_text_makes_the_readers_panic_or_print_a_control_character(
            content in "(IMSI|Total|00101|447700900001|[-+=|;,.:/#()\"`\t\n\n E09é│─\u{202a}\u{2013}\u{ff11}\x1b]|---| to ){0,40}",
        ) {
            let source = SourceFile { path: Path::new(""), text: &content };
            let problems = match split(&content, |_| false) {
                Err(problem) => vec![problem],
                Ok((_, rows)) => Vec::from_iter(rows.filter_map(|row| {
                    let entries = row.cells().flat_map(|cell| [NumberKind::Imsi, NumberKind::Number].map(|kind| numbers::parse_cell(kind, cell)));
                    Vec::from_iter(entries.filter_map(Result::err)).pop().map(|error| row.problem(error.cause, error.fix))
                })),
            };
            for diagnostic in problems.into_iter().map(|problem| problem.locate(source, Severity::Error)) {
                let (safe, full) = (format!("{diagnostic}{}", diagnostic.summary()), diagnostic.in_full());
                prop_assert!(!safe.contains("447700900001"), "{safe}");
                prop_assert!(!(safe + &full).contains(['\x1b', '\u{202a}']), "{full}");
            }
        }
    }
}
