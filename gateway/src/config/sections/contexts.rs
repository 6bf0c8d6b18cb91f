//! `[contexts]`: the application contexts that the operator declares to be CAP or INAP.

use std::path::Path;

use capgate_config_file::{List, Sections, Value, in_order};
use capgate_engine::routing::{Contexts, Declaration, Meaning, OidPattern};

use crate::config::diagnostics::{Diagnostic, Problem, Severity, SourceFile};
use crate::config::syntax::values::{self, ReadList};
use crate::config::text_file;

/// Each key is a protocol or a standard context, and lists the contexts that are treated as that.
pub(super) fn resolve(section: &Sections<List>) -> Result<Contexts, Problem> {
    let mut contexts = Contexts::default();
    for (name, list) in in_order(section) {
        let key = name.get_ref();
        if key.starts_with(|first: char| first.is_ascii_digit()) {
            let fix = "put the protocol on the left, as in `inap-cs1 = [\"1.3.12.2.1107.*\"]`";
            return Err(Problem::at(name, "the keys of [contexts] are protocols", fix));
        }
        let meaning = Meaning::named(key).ok_or_else(|| {
            Problem::unknown(name, "protocol or context", key, Meaning::all().map(Meaning::name))
        })?;
        list.map(|value| {
            let declaration = Declaration { pattern: pattern(value)?, meaning };
            contexts.declare(declaration).map_err(|cause| Problem::at(value, cause, "remove it here"))
        })?;
    }
    Ok(contexts)
}

pub(super) fn pattern(value: &Value) -> Result<OidPattern, Problem> {
    values::parse(value, "write \"0.4.0.0.1.0.50.1\" or, for all that start alike, \"0.4.0.0.1.0.29.*\"")
}

/// Reads this section alone, so that `decode` needs none of the files that a configuration names.
pub fn load_contexts(path: &Path) -> Result<Contexts, Diagnostic> {
    let text = text_file::read(path)?;
    let read = || resolve(&capgate_config_file::read_contexts(&text)?);
    read().map_err(|problem| problem.locate(SourceFile { path, text: &text }, Severity::Error))
}
