//! The rows of a text or CSV file, as a spreadsheet saves it.

use std::borrow::Cow;
use std::iter::Peekable;
use std::ops::Range;
use std::path::{Path, PathBuf};

use csv::StringRecord;

use super::error::Problem;
use super::file::Name;
use super::text;

pub(super) const FORMAT_AS_TEXT: &str =
    "format the column as text, enter or import the values again, and save";

/// How many rows may stand before the data, and how many are looked at to find the delimiter.
const PREAMBLE_ROWS: usize = 20;

/// The path and the text of a file that the configuration in `folder` names.
pub(super) fn load(path: &Name, folder: &Path) -> Result<(PathBuf, String), Problem> {
    let full_path = folder.join(path.get_ref());
    if !full_path.is_file() {
        let cause = format!("there is no file {}", full_path.display());
        return Err(Problem::at(path, cause, "a path is relative to the configuration file"));
    }
    let content = text::read(&full_path)?;
    Ok((full_path, content))
}

/// The heading, if there is one, and the rows of data,
/// which start at the first with a number or with a cell that `is_data`.
pub(super) fn split(
    content: &str,
    is_data: impl Fn(&str) -> bool,
) -> Result<(Option<Row>, Peekable<impl Iterator<Item = Row>>), Problem> {
    let mut rows = rows(content).peekable();
    let preamble: Vec<Row> =
        std::iter::from_fn(|| rows.next_if(|row| !row.cells().any(|cell| is_numeric(cell) || is_data(cell))))
            .take(PREAMBLE_ROWS)
            .collect();
    if let (None, Some(row)) = (rows.peek(), preamble.get(1)) {
        return Err(row.problem("no row holds a number", "check that this is the right file"));
    }
    Ok((preamble.into_iter().rfind(|row| row.cells().any(|cell| cell.contains(char::is_alphabetic))), rows))
}

/// The index of the column with this heading, or this number from 1.
pub(super) fn column_named(wanted: &str, heading: Option<&Row>, first: &Row) -> Result<usize, Problem> {
    let by_heading =
        heading.and_then(|row| row.cells().position(|cell| cell.to_lowercase() == wanted.to_lowercase()));
    by_heading.or_else(|| wanted.parse::<usize>().ok()?.checked_sub(1)).ok_or_else(|| {
        heading
            .unwrap_or(first)
            .problem(format!("there is no column `{wanted}`"), "give its heading, or its number from 1")
    })
}

/// The digits of a cell without their grouping, or what has happened to them and the fix.
pub(super) fn undamaged(cell: &str) -> Result<Cow<'_, str>, (String, &'static str)> {
    if is_scientific(cell) {
        return Err((format!("`{cell}` has lost its digits: a spreadsheet rounded it"), FORMAT_AS_TEXT));
    }
    if is_spreadsheet_error(cell) {
        return Err((
            format!("`{cell}` is a spreadsheet's error, not a number"),
            "repair the cell, and save again",
        ));
    }
    if cell.starts_with(|first: char| first.is_ascii_digit() || first == '+') && cell.ends_with('*') {
        return Err((
            format!("`{cell}` ends with `*`, which is no wildcard"),
            "remove it: every entry is a prefix. For the digit, write A",
        ));
    }
    if cell.contains(" #") {
        return Err((format!("`{cell}` has a comment in it"), "put the comment on a line of its own"));
    }
    let digits = cell.strip_suffix(".0").or_else(|| cell.strip_suffix(".00")).unwrap_or(cell);
    let is_grouped = digits.contains(char::is_whitespace) && !digits.contains(char::is_alphabetic);
    Ok(if is_grouped { digits.split_whitespace().collect::<String>().into() } else { digits.into() })
}

/// `2.34E+14`, `2,34E+14` or `2E+14`, but not a number with the digit E in it.
pub(super) fn is_scientific(cell: &str) -> bool {
    cell.split_once(['E', 'e']).is_some_and(|(mantissa, exponent)| {
        mantissa.starts_with(|first: char| first.is_ascii_digit())
            && (mantissa.contains(['.', ',']) || exponent.starts_with('+'))
    })
}

/// A cell without the marks that keep a spreadsheet from taking it for a number: `'001` and `="001"`.
fn unwrapped(cell: &str) -> &str {
    cell.trim_matches(|character: char| {
        character.is_whitespace() || "'=\"\u{feff}\u{200b}".contains(character)
    })
}

/// Whether a cell is meant as a number, even a damaged one. Such a cell is never taken for a heading.
pub(super) fn is_numeric(cell: &str) -> bool {
    let line = cell.lines().next().unwrap_or_default();
    let digits = line.chars().filter(char::is_ascii_digit).count();
    is_spreadsheet_error(line)
        || (digits > 0 && digits >= line.chars().filter(|character| character.is_alphabetic()).count())
}

pub(super) struct Row {
    /// Of its first character.
    offset: usize,
    pub cells: StringRecord,
}

impl Row {
    pub(super) fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(unwrapped)
    }

    pub(super) fn span(&self) -> Range<usize> {
        self.offset..self.offset + self.cells.as_slice().len() + self.cells.len() - 1
    }

    pub(super) fn problem(&self, cause: impl Into<String>, fix: impl Into<String>) -> Problem {
        Problem::At { span: self.span(), cause: cause.into(), fix: fix.into() }
    }
}

/// The rows that are neither empty nor comments.
fn rows(content: &str) -> impl Iterator<Item = Row> {
    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(delimiter(content));
    // The reader cannot fail: the text is in memory and valid, and rows may differ in length.
    let records = builder.from_reader(content.as_bytes()).into_records().map_while(Result::ok);
    let rows = records.map(|cells| {
        let start = cells.position().map_or(0, |position| position.byte() as usize);
        Row { offset: content.len() - content[start..].trim_start_matches('\n').len(), cells }
    });
    rows.filter(|row| !is_comment(&content[row.offset..]) && row.cells().any(|cell| !cell.is_empty()))
}

/// A comment has a space after its `#`. `#21#` is a number, and `#N/A` a spreadsheet's error.
fn is_comment(text: &str) -> bool {
    let line = text.trim_start_matches(' ');
    line.starts_with("#\n") || (line.starts_with('#') && line.trim_start_matches('#').starts_with(' '))
}

/// `#N/A`, `#DIV/0!` or, from a narrow column, `#####`.
pub(super) fn is_spreadsheet_error(cell: &str) -> bool {
    cell.strip_prefix('#').is_some_and(|rest| {
        rest.starts_with(|first: char| first == '#' || first.is_uppercase())
            && !rest.contains(char::is_lowercase)
    })
}

fn delimiter(content: &str) -> u8 {
    if let Some(&[declared, b'\n', ..]) = content.strip_prefix("sep=").map(str::as_bytes) {
        return declared;
    }
    let sample = || content.lines().filter(|line| !is_comment(line)).take(PREAMBLE_ROWS);
    let lines_with = |candidate: u8| {
        let outside_quotes =
            |line: &str| line.split('"').step_by(2).any(|part| part.as_bytes().contains(&candidate));
        sample().filter(|line| outside_quotes(line)).count()
    };
    // The last wins a tie: a comma beside another delimiter is a decimal comma or part of a name.
    let candidates = [b',', b'|', b';', b'\t'].into_iter().filter(|&candidate| lines_with(candidate) > 0);
    candidates.max_by_key(|&candidate| lines_with(candidate)).unwrap_or(b',')
}
