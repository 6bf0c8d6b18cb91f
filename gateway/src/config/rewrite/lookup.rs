//! Reads the table of a `lookup` from a CSV file.

use std::path::Path;
use std::sync::Arc;

use capgate_parser::schema;

use super::field::Paths;
use super::file;
use super::literal::{self, Fault, Literal};
use crate::config::error::{Problem, Severity, Source};
use crate::config::sheet::{self, Row};
use crate::config::subscribers::{self, Kind};
use crate::config::tables::Tables;
use crate::config::{Remarks, cells, values};
use capgate_engine::transform::rewrite::LookupTable;

static TABLES: Tables<LookupTable, Columns> = Tables::new();

/// Which columns a table came from.
#[derive(Clone, Default)]
struct Columns {
    summary: String,
    /// The heading of the column of the keys, if only its position has made it that.
    unnamed_keys: Option<String>,
}

pub(super) struct Lookup {
    pub table: Arc<LookupTable>,
    pub as_prefix: bool,
}

impl Lookup {
    pub(super) fn load(
        file: &file::Lookup,
        targets: &Paths,
        keys: &Paths,
        folder: &Path,
        remarks: &mut Remarks,
    ) -> Result<Self, Problem> {
        let (target, key) = (targets.newest(), keys.newest());
        let is_number = |field: &schema::Path| capgate_engine::cap::number_format(field.member()).is_some();
        let complaint = match () {
            () if !is_number(key) && !literal::is_scalar(key) => {
                Some(format!("the key is {}, which cannot be looked up", literal::describe(key)))
            }
            () if file.longest_prefix && !is_number(key) => {
                Some("`longest_prefix` needs a key with digits".to_owned())
            }
            () if file.as_prefix && !is_number(target) => {
                Some("`as_prefix` needs a field with digits".to_owned())
            }
            () => None,
        };
        if let Some(cause) = complaint {
            return Err(Problem::at(
                file.key.as_ref().unwrap_or(&file.file),
                cause,
                "name a number in `key`, or remove that option",
            ));
        }
        let (path, content) = sheet::load(&file.file, folder)?;
        let (table, Columns { summary, unnamed_keys }) = TABLES
            .get_or_read(&content, &options(file, target, key), || read(file, &content, target, key))
            .map_err(|problem| problem.locate(Source { path: &path, text: &content }, Severity::Error))?;
        // An export whose columns have changed places would be read backwards, and no value would show it.
        if let Some(column) = unnamed_keys {
            remarks.warnings.push(Problem::at(
                &file.file,
                format!("column {column} is taken for the keys only because it comes first"),
                "name the column of the keys in `key_column`",
            ));
        }
        if table.entries() == 0 {
            remarks.warnings.push(Problem::at(
                &file.file,
                "this table is empty",
                "check that the export finished",
            ));
        }
        remarks.lists.push(format!("{}: {} keys{summary}", path.display(), table.entries()));
        Ok(Self { table, as_prefix: file.as_prefix })
    }
}

/// All that [`read`] depends on besides the text. A member is known by its place in the schema's tables.
fn options(file: &file::Lookup, target: &schema::Path, key: &schema::Path) -> String {
    let columns = [&file.key_column, &file.value_column].map(|name| name.as_ref().map(values::text));
    let fields = [target, key].map(|path| (std::ptr::from_ref(path.member()), path.protocol()));
    format!("{columns:?} {fields:?} {} {}", file.longest_prefix, file.as_prefix)
}

fn read(
    file: &file::Lookup,
    content: &str,
    target: &schema::Path,
    key: &schema::Path,
) -> Result<(LookupTable, Columns), Problem> {
    let (mut table, (heading, mut rows)) = (
        LookupTable::default(),
        sheet::split(content, |cell| literal::is_scalar(key) && literal::scalar(cell, key).is_ok())?,
    );
    let Some(first) = rows.peek() else { return Ok((table, Columns::default())) };
    let width = heading.as_ref().map_or(0, |row| row.cells().count()).max(first.cells().count());
    let filled = |row: &Row| row.cells().filter(|cell| !cell.is_empty()).count();
    if (file.key_column.is_none() || file.value_column.is_none())
        && filled(heading.as_ref().unwrap_or(first)).max(filled(first)) > 2
    {
        return Err(first.problem(
            "this table has more than two columns",
            "name two with `key_column` and `value_column`",
        ));
    }
    let in_use: Vec<_> =
        first.cells().enumerate().filter(|(_, cell)| !cell.is_empty()).map(|(index, _)| index).collect();
    let named = |name: &Option<_>| {
        name.as_ref().map(|name| sheet::column_named(values::text(name), heading.as_ref(), first)).transpose()
    };
    let other_than =
        |taken| in_use.iter().copied().chain(0..).find(|&column| Some(column) != taken).unwrap_or_default();
    let (key_column, value_column) = (named(&file.key_column)?, named(&file.value_column)?);
    let key_column = key_column.unwrap_or_else(|| other_than(value_column));
    let columns = [key_column, value_column.unwrap_or_else(|| other_than(Some(key_column)))];
    if columns[0] == columns[1] {
        return Err(
            first.problem("keys and values are in the same column", "correct `key_column` or `value_column`")
        );
    }
    let [from, to] = columns.map(|column| {
        heading
            .as_ref()
            .and_then(|row| row.cells().nth(column))
            .map_or(format!("{}", column + 1), |title| format!("`{title}`"))
    });
    let is_unnamed = heading.is_some() && file.key_column.is_none() && file.value_column.is_none();
    for row in rows {
        if row.cells().skip(width).any(|cell| !cell.is_empty())
            || row.cells().any(|cell| cell.lines().count() > 2)
        {
            return Err(row.problem(
                "this row does not have the columns of the first",
                "remove the commas from its numbers, and close its quotes",
            ));
        }
        let cells = columns.map(|column| row.cells().nth(column).unwrap_or_default());
        if let Some(index) = cells.iter().position(|cell| cell.is_empty()) {
            return Err(row.problem(
                format!("column {} is empty in this row", columns[index] + 1),
                "fill it in, or remove the row",
            ));
        }
        insert(&mut table, file, cells, target, key).map_err(|Fault(cause, fix)| row.problem(cause, fix))?;
    }
    let summary = format!(", from column {from} to column {to}");
    Ok((table, Columns { summary, unnamed_keys: is_unnamed.then_some(from) }))
}

fn insert(
    table: &mut LookupTable,
    file: &file::Lookup,
    [key_cell, value_cell]: [&str; 2],
    target: &schema::Path,
    key: &schema::Path,
) -> Result<(), Fault> {
    let fault = |(cause, fix): (String, &str)| Fault(cause, fix.to_owned());
    let format = |field: &schema::Path| capgate_engine::cap::number_format(field.member());
    let kind = |field| format(field).map(|_| literal::kind_of(field));
    if kind(target) == Some(Kind::Imsi) {
        subscribers::entry(Kind::Imsi, value_cell).map_err(fault)?;
    }
    let value_cell = cells::undamaged(value_cell).map_err(fault)?;
    let value = match format(target).filter(|_| file.as_prefix) {
        Some(format) => literal::digits(&value_cell, format)?,
        None => match literal::parse(&value_cell, target)? {
            Literal::Content(value) | Literal::Digits(value) => value,
            Literal::Presence(_) => {
                return Err(fault(("a flag cannot be looked up".to_owned(), "set it in a rule with `when`")));
            }
        },
    };
    let is_new = match kind(key).zip(format(key)) {
        Some((kind, format)) => {
            let entry = subscribers::entry(kind, key_cell).map_err(fault)?;
            if entry.is_range {
                let fix =
                    "list its prefixes and set `longest_prefix` or, if it is one number, remove the hyphen";
                return Err(fault((format!("`{key_cell}` is a range"), fix)));
            }
            table.insert_number(entry.pattern.first_in(format.alphabet()), file.longest_prefix, &value)
        }
        None => {
            table.insert_scalar(literal::scalar(&cells::undamaged(key_cell).map_err(fault)?, key)?, &value)
        }
    };
    is_new.then_some(()).ok_or_else(|| {
        fault((format!("`{key_cell}` has another value in an earlier row"), "keep one of the two"))
    })
}
