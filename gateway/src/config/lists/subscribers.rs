//! Lists of IMSIs and numbers, which stand in the configuration, in a file, or in both.

use std::path::Path;

use capgate_config_file::{List, Name, Value};
use capgate_engine::base::{NumberPattern, NumberSet};

use super::cache::TableCache;
use super::csv;
use super::subscriber_file::read_file;
use crate::config::collected::Collected;
use crate::config::diagnostics::{Diagnostic, Problem, Severity, SourceFile};
use crate::config::notation::{NumberKind, numbers};
use crate::config::syntax::values::{self, ReadList};

/// The lists that are in use, each with its summary for the log and the warnings about its rows.
static LISTS: TableCache<NumberSet, (String, Vec<Diagnostic>)> = TableCache::new();

/// Returns the union of a condition's list and its file, or `None` if it has neither.
pub(crate) fn set(
    kind: NumberKind,
    list: &Option<List>,
    path: &Option<Name>,
    column: &Option<Value>,
    folder: &Path,
    collected: &mut Collected,
) -> Result<Option<NumberSet>, Problem> {
    let listed = list.as_ref().map(|list| patterns(kind, list)).transpose()?;
    let Some(path) = path else {
        return match column {
            Some(column) => Err(Problem::at(
                column,
                "a column is named, but no file",
                "add the `_file` key, or remove this one",
            )),
            None => Ok(listed.map(NumberSet::from_iter)),
        };
    };
    let (full_path, content) = csv::load(path, folder)?;
    let source = SourceFile { path: &full_path, text: &content };
    let column = column.as_ref().map(values::text);
    let options = format!("{} {column:?} {full_path:?}", kind as u8);
    let (set, (summary, warnings)) = LISTS.get_or_read(&content, &options, || {
        let table =
            read_file(kind, &content, column).map_err(|problem| problem.locate(source, Severity::Error))?;
        let warnings = table.warnings().map(|problem| problem.locate(source, Severity::Warning));
        let notes = (table.to_string(), warnings.collect());
        Ok::<_, Problem>((table.entries.into_iter().collect(), notes))
    })?;
    if set.entries() == 0 {
        collected.warnings.push(Problem::at(path, "this list is empty", "check that the export finished"));
    }
    collected.warnings.extend(warnings.into_iter().map(Problem::from));
    collected.lists.push(format!("{}: {summary}", full_path.display()));
    Ok(Some(NumberSet::from_iter(listed.into_iter().flatten()).with_shared(set)))
}

pub(crate) fn patterns(kind: NumberKind, list: &List) -> Result<Vec<NumberPattern>, Problem> {
    list.map(|value| {
        values::refuse_joined_list(value)?;
        let entry = numbers::parse_cell(kind, values::text(value))
            .map_err(|error| Problem::of_value(value, error))?;
        Ok(entry.pattern)
    })
}

/// Returns a warning for each value of `list` whose hyphen could be read in two ways.
pub(crate) fn ambiguities(kind: NumberKind, list: &List) -> impl Iterator<Item = Problem> {
    list.spanned().get_ref().iter().filter_map(move |value| {
        Some(Problem::of_value(value, numbers::parse_cell(kind, values::text(value)).ok()?.ambiguity?))
    })
}
