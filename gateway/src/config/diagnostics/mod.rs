//! Errors and warnings that give the file, the line, the cause and a likely fix.

mod diagnostic;
mod explain;
mod masking;
mod problem;

pub(super) use diagnostic::SourceFile;
pub use diagnostic::{Diagnostic, Severity};
pub(super) use explain::suggest;
pub(super) use problem::Problem;
