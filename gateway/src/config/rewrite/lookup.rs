//! Reads the table of a `lookup` from a CSV file.

use std::path::Path;
use std::sync::Arc;

use capgate_config_file as file;
use capgate_engine::cap::number_format;
use capgate_engine::transform::rewrite::LookupTable;
use capgate_parser::schema;

use super::field::FieldPaths;
use super::literal::{self, Literal};
use crate::config::collected::Collected;
use crate::config::diagnostics::{Problem, Severity, SourceFile};
use crate::config::lists::cache::TableCache;
use crate::config::lists::csv;
use crate::config::lists::rows::Row;
use crate::config::notation::{NumberKind, ValueError, cells, numbers};
use crate::config::syntax::values;

static TABLES: TableCache<LookupTable, Columns> = TableCache::new();

/// Which columns a table came from.
#[derive(Clone, Default)]
struct Columns {
    summary: String,
    /// The heading of the key column, if that column was chosen only because it comes first.
    unnamed_keys: Option<String>,
}

pub(super) struct Lookup {
    pub table: Arc<LookupTable>,
    pub as_prefix: bool,
}

impl Lookup {
    pub(super) fn load(
        section: &file::Lookup,
        targets: &FieldPaths,
        keys: &FieldPaths,
        folder: &Path,
        collected: &mut Collected,
    ) -> Result<Self, Problem> {
        let (target, key) = (targets.newest(), keys.newest());
        let is_number = |field: &schema::Path| number_format(field.member()).is_some();
        let rejection = if !is_number(key) && !literal::is_scalar(key) {
            Some(format!("the key is {}, which cannot be looked up", literal::describe(key)))
        } else if section.longest_prefix && !is_number(key) {
            Some("`longest_prefix` needs a key with digits".to_owned())
        } else if section.as_prefix && !is_number(target) {
            Some("`as_prefix` needs a field with digits".to_owned())
        } else {
            None
        };
        if let Some(cause) = rejection {
            return Err(Problem::at(
                section.key.as_ref().unwrap_or(&section.file),
                cause,
                "name a number in `key`, or remove that option",
            ));
        }
        let (path, content) = csv::load(&section.file, folder)?;
        let (table, Columns { summary, unnamed_keys }) = TABLES
            .get_or_read(&content, &options(section, target, key), || read(section, &content, target, key))
            .map_err(|problem| problem.locate(SourceFile { path: &path, text: &content }, Severity::Error))?;
        // If an export swapped its columns, the table would be read backwards without any error.
        if let Some(column) = unnamed_keys {
            collected.warnings.push(Problem::at(
                &section.file,
                format!("column {column} is taken for the keys only because it comes first"),
                "name the column of the keys in `key_column`",
            ));
        }
        if table.entries() == 0 {
            collected.warnings.push(Problem::at(
                &section.file,
                "this table is empty",
                "check that the export finished",
            ));
        }
        collected.lists.push(format!("{}: {} keys{summary}", path.display(), table.entries()));
        Ok(Self { table, as_prefix: section.as_prefix })
    }
}

/// Returns everything besides the text that [`read`] depends on. A member is identified by its address in the
/// schema's tables.
fn options(section: &file::Lookup, target: &schema::Path, key: &schema::Path) -> String {
    let columns = [&section.key_column, &section.value_column].map(|name| name.as_ref().map(values::text));
    let fields = [target, key].map(|path| (std::ptr::from_ref(path.member()), path.protocol()));
    format!("{columns:?} {fields:?} {} {}", section.longest_prefix, section.as_prefix)
}

fn read(
    section: &file::Lookup,
    content: &str,
    target: &schema::Path,
    key: &schema::Path,
) -> Result<(LookupTable, Columns), Problem> {
    let (mut table, (heading, mut rows)) = (
        LookupTable::default(),
        csv::split(content, |cell| literal::is_scalar(key) && literal::scalar(cell, key).is_ok())?,
    );
    let Some(first) = rows.peek() else { return Ok((table, Columns::default())) };
    let width = heading.as_ref().map_or(0, |row| row.cells().count()).max(first.cells().count());
    let filled = |row: &Row| row.cells().filter(|cell| !cell.is_empty()).count();
    if (section.key_column.is_none() || section.value_column.is_none())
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
        name.as_ref().map(|name| csv::column_named(values::text(name), heading.as_ref(), first)).transpose()
    };
    let other_than =
        |taken| in_use.iter().copied().chain(0..).find(|&column| Some(column) != taken).unwrap_or_default();
    let (key_column, value_column) = (named(&section.key_column)?, named(&section.value_column)?);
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
    let is_unnamed = heading.is_some() && section.key_column.is_none() && section.value_column.is_none();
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
        insert(&mut table, section, cells, target, key)
            .map_err(|ValueError { cause, fix }| row.problem(cause, fix))?;
    }
    let summary = format!(", from column {from} to column {to}");
    Ok((table, Columns { summary, unnamed_keys: is_unnamed.then_some(from) }))
}

fn insert(
    table: &mut LookupTable,
    section: &file::Lookup,
    [key_cell, value_cell]: [&str; 2],
    target: &schema::Path,
    key: &schema::Path,
) -> Result<(), ValueError> {
    let format = |field: &schema::Path| number_format(field.member());
    let kind = |field| format(field).map(|_| literal::kind_of(field));
    if kind(target) == Some(NumberKind::Imsi) {
        numbers::parse_cell(NumberKind::Imsi, value_cell)?;
    }
    let value_cell = cells::without_number_format(value_cell)?;
    let value = match format(target).filter(|_| section.as_prefix) {
        Some(format) => literal::digits(&value_cell, format)?,
        None => match literal::parse(&value_cell, target)? {
            Literal::Content(value) | Literal::Digits(value) => value,
            Literal::Presence(_) => {
                return Err(ValueError::new(
                    "a flag cannot be looked up".to_owned(),
                    "set it in a rule with `when`",
                ));
            }
        },
    };
    let is_new = match kind(key).zip(format(key)) {
        Some((kind, format)) => {
            let entry = numbers::parse_cell(kind, key_cell)?;
            if entry.is_range {
                let fix =
                    "list its prefixes and set `longest_prefix` or, if it is one number, remove the hyphen";
                return Err(ValueError::new(format!("`{key_cell}` is a range"), fix));
            }
            table.insert_number(entry.pattern.first_in(format.alphabet()), section.longest_prefix, &value)
        }
        None => table.insert_scalar(literal::scalar(&cells::without_number_format(key_cell)?, key)?, &value),
    };
    is_new.then_some(()).ok_or_else(|| {
        ValueError::new(format!("`{key_cell}` has another value in an earlier row"), "keep one of the two")
    })
}
