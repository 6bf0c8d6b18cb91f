//! Reads the IMSIs or numbers in one column of a text or CSV file, as spreadsheets and databases save them.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;

use capgate_engine::base::NumberPattern;

use super::csv;
use super::rows::Row;
use crate::config::diagnostics::Problem;
use crate::config::notation::cells::{self, is_numeric, is_scientific, is_spreadsheet_error};
use crate::config::notation::numbers::{self, ListEntry};
use crate::config::notation::{FULL_NUMBER_DIGITS, NumberKind, ValueError};

const REMOVE_COMMAS: &str = "remove the commas from the number";

/// The entries of a file, and what the warnings and the summary need to know about them.
#[derive(Default)]
pub(super) struct SubscriberFile {
    pub(super) entries: Vec<NumberPattern>,
    column: usize,
    /// For each number of digits, how many entries have it, and the row of the first.
    lengths: BTreeMap<usize, (usize, Row)>,
    /// The first row that could be read in two ways, and how many more there are.
    ambiguity: Option<(Row, ValueError, usize)>,
}

impl SubscriberFile {
    fn add(&mut self, row: Row, entry: Result<ListEntry, ValueError>) -> Result<(), Problem> {
        let ListEntry { pattern, ambiguity, .. } =
            entry.map_err(|error| row.problem(error.cause, error.fix))?;
        match (ambiguity, &mut self.ambiguity) {
            (Some(_), Some((_, _, more))) => *more += 1,
            (Some(ambiguity), None) => self.ambiguity = Some((row.clone(), ambiguity, 0)),
            (None, _) => {}
        }
        self.lengths.entry(pattern.first().len()).or_insert((0, row)).0 += 1;
        self.entries.push(pattern);
        Ok(())
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = Problem> + use<> {
        let ambiguity = self.ambiguity.as_ref().map(|(row, ValueError { cause, fix }, more)| match more {
            0 => row.problem(cause, fix),
            _ => row.problem(format!("{cause}, and {more} more rows are as doubtful"), fix),
        });
        ambiguity.into_iter().chain(self.short_entry())
    }

    /// Warns of a short entry among full numbers, such as a row count. Every entry is a prefix, so it would
    /// match subscribers who are not on the list.
    fn short_entry(&self) -> Option<Problem> {
        const COUNTRY: usize = 3;
        let (shortest, (_, row)) = self.lengths.first_key_value()?;
        let (usual, _) = self.lengths.iter().max_by_key(|(_, (count, _))| count)?;
        (*shortest < COUNTRY || (shortest < usual && *usual >= FULL_NUMBER_DIGITS)).then(|| {
            row.problem(
                format!(
                    "this entry has only {shortest} digits, and matches every number that starts with them"
                ),
                "correct it, or move a prefix that is meant to the route's own key",
            )
        })
    }
}

impl fmt::Display for SubscriberFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} entries in column {}", self.entries.len(), self.column + 1)?;
        self.lengths.iter().try_for_each(|(digits, (count, _))| write!(f, ", {count} of {digits} digits"))
    }
}

pub(super) fn read_file(
    kind: NumberKind,
    content: &str,
    wanted: Option<&str>,
) -> Result<SubscriberFile, Problem> {
    let (heading, mut rows) = csv::split(content, |_| false)?;
    let (heading, Some(first)) = (heading.as_ref(), rows.peek()) else {
        return Ok(SubscriberFile::default());
    };
    let mut table =
        SubscriberFile { column: column(kind, heading, first, wanted)?, ..SubscriberFile::default() };
    let title = heading.and_then(|row| row.cells().nth(table.column)).unwrap_or_default().to_lowercase();
    let (own, other) = if kind == NumberKind::Imsi { ("imsi", "msisdn") } else { ("msisdn", "imsi") };
    if let Some(heading) = heading.filter(|_| title.contains(other) && !title.contains(own)) {
        let cause = format!(
            "column {} holds {}s, which this key does not match on",
            table.column + 1,
            other.to_uppercase()
        );
        return Err(heading.problem(cause, "choose another column or file, or the other `_file` key"));
    }
    let width = heading.map_or(0, |heading| heading.cells.len()).max(first.cells.len());
    if heading.is_some_and(|heading| has_split_number(first, table.column, heading.cells.len())) {
        return Err(first.problem("this row has more columns than the heading", REMOVE_COMMAS));
    }
    // Hyphenated rows are classified together, in groups by the number of digits on each side of the hyphen.
    let mut hyphenated = BTreeMap::<usize, Vec<(Row, bool)>>::new();
    while let Some(row) = rows.next() {
        if rows.peek().is_none() && csv::is_sum(&row, table.column) {
            break;
        }
        let cell = cell_in(kind, &row, table.column, width)?;
        if let Some((len, is_range)) = numbers::hyphenated_halves(kind, &cell) {
            hyphenated.entry(len).or_default().push((row, is_range));
        } else {
            let entry = numbers::parse_cell(kind, &cell);
            table.add(row, entry)?;
        }
    }
    for rows in hyphenated.into_values() {
        // Among many numbers that are written alike, a few look like ranges by chance.
        let are_numbers = 2 * rows.iter().filter(|(_, is_range)| *is_range).count() < rows.len();
        for (row, is_range) in rows {
            let cell = cell_in(kind, &row, table.column, width)?;
            let mut entry = if are_numbers {
                numbers::parse_as_one_number(kind, &cell)
            } else {
                numbers::parse_cell(kind, &cell)
            };
            if let Ok(entry) = &mut entry
                && !are_numbers
                && !is_range
            {
                let cause = format!("`{cell}` is read as one number, but rows like it as ranges");
                entry.ambiguity = Some(ValueError::new(cause, numbers::HYPHEN_FIX));
            }
            table.add(row, entry)?;
        }
    }
    Ok(table)
}

/// Returns whether thousands separators have cut a number into more cells than the heading has.
fn has_split_number(row: &Row, column: usize, headings: usize) -> bool {
    let groups = Vec::from_iter(row.cells().skip(column).take(4));
    row.cells.len() >= headings + 3
        && groups.len() == 4
        && cells::without_thousands_separators(&groups.join(",")).is_some()
}

/// Returns the text of the entry in one row of a table that is `width` columns wide.
fn cell_in(kind: NumberKind, row: &Row, column: usize, width: usize) -> Result<Cow<'_, str>, Problem> {
    let cell = row.cells().nth(column).unwrap_or_default();
    let next = row.cells().nth(column + 1).unwrap_or_default();
    let holds_entry = |line: &str| {
        line.split([',', ';', '\t', '|'])
            .any(|part| numbers::parse_cell(kind, part).is_ok_and(|it| it.pattern.first().len() >= 5))
    };

    // A comma in a number cuts it into cells, and the first of them would pass for a short prefix.
    if cell.len() == 1 && is_scientific(next) {
        Ok(format!("{cell},{next}").into())
    } else if row.cells().skip(width).any(is_numeric) {
        Err(row.problem("this row has more columns than the first", REMOVE_COMMAS))
    } else if row.cells.iter().any(|cell| cell.lines().skip(1).any(holds_entry)) {
        Err(row.problem("a quote opens here and swallows the rows below", "close or remove the quote"))
    } else if row
        .cells()
        .next()
        .is_some_and(|first| column > 0 && first.starts_with('#') && !is_spreadsheet_error(first))
    {
        Err(row.problem(
            "this row starts with `#`",
            "put a space after it to make the row a comment, or remove it",
        ))
    } else if column >= width {
        Err(row
            .problem(format!("there is no column {}", column + 1), format!("choose one from 1 to {width}")))
    } else if cell.is_empty() {
        Err(row
            .problem(format!("column {} is empty in this row", column + 1), "fill it in, or remove the row"))
    } else {
        Ok(cell.into())
    }
}

/// Returns the index of the column to read: the one asked for, else the one headed IMSI or MSISDN, else the
/// only one with numbers.
fn column(
    kind: NumberKind,
    heading: Option<&Row>,
    first: &Row,
    wanted: Option<&str>,
) -> Result<usize, Problem> {
    if let Some(wanted) = wanted {
        return csv::column_named(wanted, heading, first);
    }
    let headings: Vec<String> = heading.iter().flat_map(|row| row.cells()).map(str::to_lowercase).collect();
    let keyword = if kind == NumberKind::Imsi { "imsi" } else { "msisdn" };
    let only = |mut indexes: Vec<usize>| indexes.pop().filter(|_| indexes.is_empty());
    let headed = |test: &dyn Fn(&str) -> bool| {
        only((0..headings.len()).filter(|&index| test(&headings[index])).collect())
    };
    let numeric = first.cells().enumerate().filter(|(_, cell)| is_numeric(cell)).map(|(index, _)| index);
    let is_split_number = first.cells().nth(1).is_some_and(is_scientific)
        && first.cells.len() == 2
        && first.cells[0].len() == 1;
    headed(&|heading| heading == keyword)
        .or_else(|| headed(&|heading| heading.contains(keyword)))
        .or_else(|| only(numeric.collect()))
        .or(is_split_number.then_some(0))
        .ok_or_else(|| {
            let fix = format!("head one `{keyword}`, or name it in the route's `_column` key");
            let has_numbers = first.cells().any(is_numeric);
            first.problem(
                if has_numbers { "several columns hold numbers" } else { "this row has no number" },
                fix,
            )
        })
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::config::diagnostics::{Severity, SourceFile};

    fn read(content: &str, column: Option<&str>) -> Result<Vec<NumberPattern>, String> {
        let source = SourceFile { path: Path::new("list.csv"), text: content };
        read_file(NumberKind::Imsi, content, column)
            .map(|table| table.entries)
            .map_err(|problem| problem.locate(source, Severity::Error).in_full())
    }

    #[test]
    fn a_list_reads_alike_however_it_was_saved() {
        let expected = ["001010000000001", "00102"].map(|text| text.parse().unwrap()).to_vec();
        for content in [
            "001010000000001\n00102",
            "# gold, 2 entries\n\n 001010000000001 \n\n00102\n",
            "IMSI\n\"001010000000001\"\n'00102\n",
            "sep=;\nname;imsi\nA, B;=\"001010000000001\"\nC;00102\n;\n",
            "Subscribers of 2026\n\nMSISDN,IMSI,plan\n\
             447700900001,001010000000001,1\n447700900002,00102,2\n,,\n",
            "name\tSubscriber IMSI\tcredit\n\"two\nlines\"\t001 01 0000000001\t1,5\nB\t00102.0\t2,5\n",
            "001010000000001,gold\n00102,silver\n",
            "#,IMSI\n-,\n#DIV/0!,001010000000001\n2,00102\n",
        ] {
            assert_eq!(read(content, None), Ok(expected.clone()), "{content}");
        }
        assert_eq!(read("1,001010000000001\n2,00102\n", Some("2")), Ok(expected.clone()));
        assert_eq!(read("1. Id,2. Sim\n1,001010000000001\n2,00102\n", Some("2. Sim")), Ok(expected.clone()));
        assert_eq!(read("old,new\n1,001010000000001\n2,00102\n", Some("New")), Ok(expected));
    }

    #[test]
    fn titles_totals_and_what_database_clients_print_are_passed_over() {
        let expected = ["001010000000001", "001010000000002"].map(|text| text.parse().unwrap()).to_vec();
        let titles = [
            "Exported;02.01.2026",
            "24/12/2026;",
            "24.12.26",
            "2026-01-02T03:04:05Z;Q1 2026",
            "24 Dec 2026 14:30",
            "Total rows;2\nTaken;20260102120000\nFilter;None",
            "IMSI export 2026-01-02 03:04:05;page 1 of 1",
            "2",
        ];
        let titled =
            titles.map(|title| format!("{title}\n;\nIMSI;MSISDN\n@1;447700900001\n@2;447700900002\n"));
        let others = [
            "Exported January 2, 2026\nSubscriber,Plan\n@1,gold\n@2,gold\n",
            "Total rows;2\n@1\n@2\n",
            "Name;IMSI\nA;@1\nB;@2\nTotal;2\nExported;2026-01-02 03:04\n",
            "IMSI,MSISDN\ntext,text\n@1,447700900001\nIMSI,MSISDN\n@2,447700900002\n",
            "@1,2026-01-02\n@2,2026-01-03\n",
            "```csv\nIMSI\n\u{202a}@1\u{202c}\n@2\n```\n",
            "| id | IMSI |\n|---:|:-----|\n| 1 | @1 |\n| 2 | @2 |\n",
            "IMSI MSISDN\n@1 447700900001\n@2  447700900002\n",
            "hlr=# select * from s where id > 0;\n id | imsi | name\n----+------+-----\n  1 | @1 | A, B\n  2 | @2 | C, D\n(2 rows)\n\nTime: 0.412 ms\n",
            "      imsi\n-----------------\n @1\n @2\n(2 Zeilen)\n",
            "mysql> select * from s;\n+----+------+\n| id | imsi |\n+----+------+\n|  1 | @1 |\n|  2 | @2 |\n+----+------+\n2 rows in set (0.00 sec)\n",
            "┌────┬──────┐\n│ id │ imsi │\n├────┼──────┤\n│ 1  │ @1 │\n│ 2  │ @2 │\n└────┴──────┘\n",
            "SQL> select id, name, imsi from s;\n\n\tID NAME       IMSI\n---------- ---------- ---------------\n\t 1 Ann Lee    @1\n\n\tID NAME       IMSI\n---------- ---------- ---------------\n\t 2\t      @2\n\n2 rows selected.\n\nSQL> spool off\n",
            "1. @1\n2. @2\n",
            "1) \"@1\"\n2) \"@2\"\n",
            "@1,02-OCT-26\n@2,3-Jan-2026\n",
            "* @1\n* @2\n",
            "> @1\n>\n> > @2\n",
            "   imsi  plan\n0  @1  gold\n1  @2  gold\n",
            "Name,IMSI\nAnn> x,@1\nTime: none,@2\n",
            "#IMSI\n@1\n@2\n*** End of report ***\n",
            "E.212\n@1.000000\n@2.000000\n2 Zeilen ausgewählt.\n",
            "IMSI;Q1;2026;NA\n@1;1;5;0\n@2;2;6;0\nTotal;3;11;0\n",
            "IMSI,@1\nIMSI,@2\n",
            "SQL*Plus: Release 19.0.0.0.0\nVersion 19.3.0.0.0\nCopyright (c) 1982, 2019, Oracle.\nConnected to:\nOracle Database 19c\nSQL> select imsi\n  2  from s;\nIMSI\n-----\n@1\n@2\nDisconnected from Oracle Database 19c\n",
            "id,imsi\n--,----\n1,@1\n2,@2\n\n(2 rows affected)\n",
        ];
        for content in titled.iter().map(String::as_str).chain(others) {
            assert_eq!(
                read(&content.replace('@', "00101000000000"), None),
                Ok(expected.clone()),
                "{content}"
            );
        }
        for content in ["Total rows;0\nIMSI;MSISDN\n", " imsi\n------\n(0 rows)\n", "no rows selected\n"] {
            assert_eq!(read(content, None), Ok(Vec::new()), "{content}");
        }
    }

    #[test]
    fn a_spreadsheets_number_formats_that_keep_every_digit_are_read() {
        for cell in [
            "9.99010000000001E+14",
            "\"999,010,000,000,001.00\"",
            "999.010.000.000.001,00",
            "999\u{202f}010\u{202f}000\u{202f}000\u{202f}001",
        ] {
            assert_eq!(
                read(&format!("IMSI;plan\n{cell};1\n"), None),
                Ok(vec!["999010000000001".parse().unwrap()]),
                "{cell}"
            );
        }
    }

    #[test]
    fn rows_that_are_hyphenated_alike_are_read_alike() {
        for (content, expected) in [
            (
                "77009-00001 77009-00002 77009-00003 77009-77123 77009-77001",
                "7700900001 7700900002 7700900003 7700977123 7700977001",
            ),
            ("44770-44779 44780-44789 77009-00001", "44770-44779 44780-44789 7700900001"),
        ] {
            let table = read_file(NumberKind::Number, &content.replace(' ', "\n"), None).ok().unwrap();
            assert_eq!(table.entries, Vec::from_iter(expected.split(' ').map(|it| it.parse().unwrap())));
            assert_eq!(table.ambiguity.is_some(), expected.contains('-'));
        }
    }

    #[test]
    fn damage_is_refused_by_line() {
        for (content, expected) in [
            ("IMSI\n234,150,000,000,001\n", "list.csv:2:1: this row has more columns than the heading"),
            ("BEGIN:VCARD\nTEL:+447700900001\n", "list.csv:1:1: this is a vCard"),
            ("imsi\n00101\n\n2.34E+14\n", "list.csv:4:1: `2.34E+14` has lost its digits"),
            ("2.34E+14\n00101\n", "list.csv:1:1: `2.34E+14` has lost its digits"),
            ("00101\n2,34E+14\n", "list.csv:2:1: `2,34E+14` has lost its digits"),
            ("2,34E+14\n", "list.csv:1:1: `2,34E+14` has lost its digits"),
            ("imsi;name\n2,34E+14;A\n", "list.csv:2:1: `2,34E+14` has lost its digits"),
            ("00101\n1010000000001\n", "list.csv:2:1: `1010000000001` has lost its leading zeros"),
            ("00101\n0010100000000012\n", "list.csv:2:1: `0010100000000012` is not an IMSI"),
            ("00101\n1,010,000,000,001\n", "list.csv:2:1: this row has more columns"),
            ("0O101\n", "list.csv:1:1: `0O101` is not a number"),
            ("00101\nGold\n", "list.csv:2:1: `Gold` is not a number"),
            ("IMSI\nNULL\n001010000000001\n", "list.csv:2:1: `NULL` stands for a missing value"),
            ("00101\n02.01.2026\n", "list.csv:2:1: `02.01.2026` is a date"),
            ("00101\n2.34150000000000E+14\n", "list.csv:2:1: `2.34150000000000E+14` has lost its digits"),
            // A sort has put the heading among the rows, none of which may pass for a title.
            ("A;00101\nName;IMSI\nZ;001010000000001\n", "list.csv:2:1: this heading stands below"),
            ("A;234\nName;IMSI\nY;262\n", "list.csv:2:1: this heading stands below"),
            ("-[ RECORD 1 ]---\nimsi | 00101\n", "list.csv:1:1: this table has a line for each field"),
            ("[\n\"00101\"\n]\n", "list.csv:1:1: this is JSON"),
            ("name,imsi\nA,00101\nB,\n", "list.csv:3:1: column 2 is empty"),
            ("00101,\"A\n00102,B\n00103,C\n", "list.csv:1:1: a quote opens here"),
            ("IMSI\n#N/A\n00101\n", "list.csv:2:1: `#N/A` is a spreadsheet's error"),
            ("00101\n########\n", "list.csv:2:1: `########` is a spreadsheet's error"),
            ("id,imsi\n1,00101\n#2,00102\n", "list.csv:3:1: this row starts with `#`"),
            ("MSISDN,note\n447700900001,x\n", "list.csv:1:1: column 1 holds MSISDNs"),
            ("00101*\n", "list.csv:1:1: `00101*` ends with `*`"),
            ("1,00101\n", "list.csv:1:1: several columns hold numbers"),
            ("names\nA\nB\n", "list.csv:2:1: no row holds a number"),
        ] {
            let error = read(content, None).unwrap_err();
            assert!(error.contains(expected), "{content}: {error}");
        }
    }
}
