//! Cuts a text into rows and cells: CSV, or a table as a database client prints it.

use std::ops::Range;

use csv::StringRecord;

use crate::config::diagnostics::Problem;
use crate::config::notation::cells::without_wrapping;
use crate::config::notation::{FULL_NUMBER_DIGITS, count_digits};

/// How many lines are looked at to find the layout.
const SAMPLE_LINES: usize = 20;

const BARS: [char; 4] = ['|', '│', '┃', '║'];

#[derive(Clone)]
pub(crate) struct Row {
    span: Range<usize>,
    pub cells: StringRecord,
}

impl Row {
    pub(crate) fn cells(&self) -> impl Iterator<Item = &str> + Clone {
        self.cells.iter().map(without_wrapping)
    }

    /// Returns the cells that are not empty.
    pub(crate) fn filled(&self) -> impl Iterator<Item = &str> + Clone {
        self.cells().filter(|cell| !cell.is_empty())
    }

    pub(crate) fn problem(&self, cause: impl Into<String>, fix: impl Into<String>) -> Problem {
        Problem::InRow { span: self.span.clone(), cause: cause.into(), fix: fix.into() }
    }
}

enum Layout {
    Csv(u8),
    /// Bars divide the cells, as in psql. mysql also has one at each end of a row.
    Bars {
        is_framed: bool,
    },
    /// Each column starts where its part of the rule under the heading does, as in SQL*Plus.
    Aligned(Vec<usize>),
    /// Spaces divide the cells.
    Words,
    /// Each row starts with its own number, as pandas and R print them. Wide spaces divide the cells.
    Numbered,
}

/// Returns the rows that are not empty. Comments, and what a database client prints around a table, are left
/// out.
pub(crate) fn rows(content: &str) -> impl Iterator<Item = Row> {
    let rows: Box<dyn Iterator<Item = Row>> = match Layout::of(content) {
        Layout::Csv(delimiter) => Box::new(csv_rows(content, delimiter)),
        layout => Box::new(content.lines().map(move |line| {
            let start = line.as_ptr().addr() - content.as_ptr().addr();
            Row { span: start..start + line.len(), cells: layout.cells(line) }
        })),
    };
    let is_noise = |row: &Row| is_noise(content[row.span.start..].lines().next().unwrap_or_default());
    rows.filter(move |row| row.filled().next().is_some() && !is_noise(row))
}

fn csv_rows(content: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(delimiter);
    // The reader cannot fail: the text is in memory and valid, and rows may differ in length.
    let records = builder.from_reader(content.as_bytes()).into_records().map_while(Result::ok);
    records.map(|cells| {
        let position = cells.position().map_or(0, |position| position.byte() as usize);
        let start = content.len() - content[position..].trim_start_matches('\n').len();
        Row { span: start..start + cells.as_slice().len() + cells.len() - 1, cells }
    })
}

impl Layout {
    fn of(content: &str) -> Self {
        if let Some(&[declared, b'\n', ..]) = content.strip_prefix("sep=").map(str::as_bytes) {
            return Self::Csv(declared);
        }
        let lines = || content.lines().filter(|line| !line.trim().is_empty());
        let sample = Vec::from_iter(lines().filter(|line| !is_noise(line)).take(SAMPLE_LINES));
        let mut rules = lines().take(SAMPLE_LINES).filter(|line| is_rule(line));
        let is_drawn = |rule: &&str| rule.contains(|it: char| it == '+' || !it.is_ascii());
        if let Some(rule) = rules.find(is_drawn).filter(|_| sample.iter().any(|line| line.contains(BARS))) {
            return Self::Bars { is_framed: !rule.trim_start().starts_with(['-', '─', '═']) };
        }
        let is_spaced = |line: &str| !line.contains([',', ';', '|']);
        let underlined = lines().zip(lines().skip(1)).take(SAMPLE_LINES).filter(|(_, rule)| is_rule(rule));
        let spaced = underlined.filter(|(heading, rule)| is_spaced(heading) && is_spaced(rule));
        let mut columns = spaced.map(|(_, rule)| column_starts(rule));
        // A line of single dashes is an ornament: no column is that narrow throughout.
        let is_table = |starts: &Vec<usize>| starts.windows(2).any(|pair| pair[1] - pair[0] > 2);
        if let Some(starts) = columns.find(is_table) {
            return Self::Aligned(starts);
        }
        let lines_with = |candidate: u8| {
            let outside_quotes =
                |line: &str| line.split('"').step_by(2).any(|part| part.as_bytes().contains(&candidate));
            sample.iter().filter(|line| outside_quotes(line)).count()
        };
        // The last wins a tie: a comma beside another delimiter is a decimal comma or part of a name.
        let candidates = [b',', b'|', b';', b'\t'].into_iter().filter(|&candidate| lines_with(candidate) > 0);
        match candidates.max_by_key(|&candidate| lines_with(candidate)) {
            Some(delimiter) => Self::Csv(delimiter),
            None if are_numbered(&sample) => Self::Numbered,
            None if are_columns_of_words(&sample) => Self::Words,
            None => Self::Csv(b','),
        }
    }

    fn cells(&self, line: &str) -> StringRecord {
        match self {
            Self::Bars { is_framed: true } => {
                let line = line.trim();
                line.strip_prefix(BARS)
                    .and_then(|it| it.strip_suffix(BARS))
                    .unwrap_or(line)
                    .split(BARS)
                    .collect()
            }
            Self::Bars { .. } => line.split(BARS).collect(),
            Self::Aligned(starts) => aligned_cells(line, starts),
            Self::Numbered => {
                let cells = numbered(line).map_or(line, |(_, rest)| rest).split("  ");
                cells.filter(|cell| !cell.is_empty()).collect()
            }
            Self::Words | Self::Csv(_) => line.split_whitespace().collect(),
        }
    }
}

fn column_starts(rule: &str) -> Vec<usize> {
    Vec::from_iter(words_by_position(rule).map(|(position, _)| position))
}

/// Gives each word to the column in which its middle lies, so that a row which is a little out of line never
/// has a number cut in two.
fn aligned_cells(line: &str, starts: &[usize]) -> StringRecord {
    let mut cells = vec![Vec::new(); starts.len()];
    for (position, word) in words_by_position(line) {
        let middle = position + word.chars().count() / 2;
        cells[starts.partition_point(|&start| start <= middle).saturating_sub(1)].push(word);
    }
    cells.iter().map(|words| words.join(" ")).collect()
}

/// Returns each word with its position on a terminal that has a tab stop at every eighth column.
fn words_by_position(line: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut next = 0;
    line.split_inclusive([' ', '\t']).filter_map(move |piece| {
        let (position, word) = (next, piece.trim_end_matches([' ', '\t']));
        next += word.chars().count() + 1;
        next = if piece.ends_with('\t') { next.next_multiple_of(8) } else { next };
        (!word.is_empty()).then_some((position, word))
    })
}

/// Returns the number at the start of a line, and the text after the space that follows it.
fn numbered(line: &str) -> Option<(usize, &str)> {
    let (count, rest) = line.trim().split_once(' ')?;
    let is_plain = count == "0" || !count.starts_with(['0', '+']);
    Some((count.parse().ok().filter(|_| is_plain)?, rest))
}

/// Returns whether the rows are numbered from 0 or 1. A row number could be mistaken for the first digits of
/// an entry.
fn are_numbered(sample: &[&str]) -> bool {
    let data =
        sample.iter().skip_while(|line| !line.trim_start().starts_with(|it: char| it.is_ascii_digit()));
    // A short number in groups, such as `1 800`, may count up by chance.
    let count = |line| numbered(line).filter(|(_, rest)| count_digits(rest) >= 5).map(|(count, _)| count);
    let counts = Vec::from_iter(data.map(|line| count(line)));
    counts.len() > 1
        && [0, 1].into_iter().any(|first| (first..).zip(&counts).all(|(it, &count)| count == Some(it)))
}

/// Returns whether spaces divide columns here, rather than the groups of a number or the ends of a range.
fn are_columns_of_words(sample: &[&str]) -> bool {
    let is_whole = |word: &str| count_digits(word) >= FULL_NUMBER_DIGITS;
    let is_column = |word: &str| is_whole(word) || (word.contains(char::is_alphabetic) && word != "to");
    let has_columns = |line: &&&str| {
        let words = || line.split_whitespace();
        words().count() > 1 && words().any(is_whole) && words().all(is_column)
    };
    let count = |line: &&str| line.split_whitespace().count();
    // Only a heading is exempt, and a name with a space in it would shift the columns.
    sample.iter().skip(usize::from(sample.len() > 1)).all(|line| has_columns(&line))
        && sample.iter().all(|line| Some(count(line)) == sample.first().map(count))
}

/// Returns whether the line is a comment, a horizontal rule, or a database client's prompt or footer.
fn is_noise(line: &str) -> bool {
    let line = line.trim_start();
    let is_plain_row =
        line.bytes().take(FULL_NUMBER_DIGITS).filter(u8::is_ascii_digit).count() == FULL_NUMBER_DIGITS;
    !is_plain_row
        && (is_comment(line) || is_rule(line) || ((is_prompt(line) || is_footer(line)) && !has_entry(line)))
}

/// Returns whether any cell is a number. Such a line is a row, even if it starts like a prompt or a footer.
fn has_entry(line: &str) -> bool {
    let is_entry = |cell: &str| {
        let fewest = if cell.starts_with(' ') { FULL_NUMBER_DIGITS } else { 3 };
        count_digits(cell) >= fewest && !cell.contains(char::is_alphabetic)
    };
    line.split([',', ';', '|', '\t']).any(is_entry) && !line.to_ascii_lowercase().contains("select ")
}

/// A comment has a space after its mark. `#21#` is a number, and `#N/A` a spreadsheet's error.
fn is_comment(line: &str) -> bool {
    line == "#"
        || (line.starts_with('#') && line.trim_start_matches('#').starts_with(' '))
        || ["```", "sep="].iter().any(|mark| line.starts_with(mark))
        // A row may have `--` for an empty first cell.
        || (["-- ", "// "].iter().any(|mark| line.starts_with(mark)) && !line.contains([',', ';', '|', '\t']))
}

/// Returns true for `-----+-----`, `|:--|`, `===== ===` and a line of a drawn box.
fn is_rule(line: &str) -> bool {
    let is_stroke =
        |it: char| "-=_".contains(it) || (('\u{2500}'..='\u{257f}').contains(&it) && !BARS.contains(&it));
    line.chars().all(|it| is_stroke(it) || BARS.contains(&it) || "+:,; \t".contains(it))
        && line.chars().filter(|&it| is_stroke(it)).count() >= 3
}

/// Returns true for `SQL> select ...`, `mysql> ...`, `hlr=# ...` and `MariaDB [hlr]> ...`.
fn is_prompt(line: &str) -> bool {
    let word = line.strip_prefix("MariaDB ").unwrap_or(line).split(' ').next().unwrap_or_default();
    let is_quoted_number = word.bytes().all(|mark| mark == b'>') && !line.contains(char::is_alphabetic);
    ["=#", "-#", ">"].iter().any(|end| word.ends_with(end))
        && !word.contains([',', ';', '|', '\t', '<', '"'])
        && !(is_quoted_number && count_digits(line) > 0)
}

/// Returns true for `(3 rows)` in any language, `3 rows in set (0.00 sec)`, `3 rows selected.`, `Time: 0.4
/// ms`, and the lines with which SQL*Plus starts and ends.
fn is_footer(line: &str) -> bool {
    const WHOLE_LINES: &[&str] = &[
        "no rows selected",
        "Empty set",
        "Time: ",
        "Elapsed: ",
        "Completion time: ",
        "only showing top ",
        "SQL*Plus: ",
        "Copyright (c) ",
        "Last Successful login ",
        "Oracle Database ",
        "Disconnected from ",
        "PL/SQL procedure ",
    ];
    const NOUNS: &[&str] =
        &["row", "record", "entr", "subscriber", "zeile", "ligne", "fila", "linha", "righe"];
    // DuckDB has its count inside the frame.
    let line = line.trim_matches('│').trim_start();
    let line = line.trim_end_matches([',', ';', '\t', ' ']);
    // mysql adds a count of warnings behind a comma.
    let line = line.find(" in set, ").map_or(line, |end| &line[..end]);
    let bracketed = line.strip_prefix('(').and_then(|line| line.strip_suffix(')'));
    let is_count = bracketed.unwrap_or(line).split_once(' ').is_some_and(|(count, rest)| {
        count.parse::<u32>().is_ok()
            && !rest.contains([',', ';', '|', '\t'])
            && count_digits(rest) < 7
            && match bracketed {
                Some(_) => rest.starts_with(char::is_alphabetic),
                None => NOUNS.iter().any(|noun| rest.to_lowercase().starts_with(noun)),
            }
    });
    let is_version = line.strip_prefix("Version ").is_some_and(|rest| rest.matches('.').count() > 1);
    is_count || is_version || WHOLE_LINES.iter().any(|start| line.starts_with(start))
}
