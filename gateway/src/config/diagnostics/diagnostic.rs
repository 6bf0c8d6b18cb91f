//! An error or a warning as the operator sees it, with the line of the file that it is about.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::masking;
use crate::config::notation::ValueError;
use crate::printable::{escaped, is_printable};

/// The maximum number of characters of a line that an error shows.
const MAX_EXCERPT_LEN: usize = 200;

#[derive(Clone, Copy)]
pub(crate) struct SourceFile<'a> {
    pub path: &'a Path,
    pub text: &'a str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

/// An error or a warning about a file. Its `Display` hides subscribers' numbers, so it is safe for the log
/// and the status page.
#[derive(Clone, Debug)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    severity: Severity,
    path: PathBuf,
    excerpt: Option<Excerpt>,
    cause: String,
    fix: String,
    /// Whether the excerpt is a row of a list or a table. Any cell of such a row may identify a subscriber.
    is_in_row: bool,
}

#[derive(Clone, Debug)]
struct Excerpt {
    line: usize,
    /// The columns to underline, in characters from zero.
    columns: Range<usize>,
    text: String,
}

impl Diagnostic {
    /// Returns the diagnostic as one line for the log, without the excerpt.
    pub fn summary(&self) -> String {
        let Details { path, excerpt, fix, .. } = &*self.0;
        let line = excerpt.as_ref().map(|excerpt| format!(":{}", excerpt.line)).unwrap_or_default();
        escaped(&format!("{}{line}: {}; {fix}", path.display(), self.masked_cause())).into_owned()
    }

    /// Returns the diagnostic with the subscribers' numbers in it, for an operator who has asked to have the
    /// file checked.
    pub fn in_full(&self) -> String {
        self.render(&self.0.cause, self.0.excerpt.as_ref().map(|excerpt| excerpt.text.clone()))
    }

    /// Makes a diagnostic about the octets `span` of a file. `is_in_row` says that they are a row of a list.
    pub(crate) fn at(
        source: SourceFile<'_>,
        span: Range<usize>,
        severity: Severity,
        error: ValueError,
        is_in_row: bool,
    ) -> Self {
        let (path, excerpt) = (source.path.to_owned(), Some(excerpt_of(source.text, span)));
        let (cause, fix) = (masking::urls(&error.cause), error.fix);
        Self(Box::new(Details { severity, path, excerpt, cause, fix, is_in_row }))
    }

    /// Makes an error about a file as a whole.
    pub(crate) fn of_file(path: &Path, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        let (path, cause, fix) = (path.to_owned(), cause.into(), fix.into());
        Self(Box::new(Details {
            severity: Severity::Error,
            path,
            excerpt: None,
            cause,
            fix,
            is_in_row: false,
        }))
    }

    fn masked_cause(&self) -> String {
        let mask = if self.0.is_in_row { masking::cells } else { masking::numbers };
        shortened(&mask(&self.0.cause))
    }

    fn render(&self, cause: &str, shown_text: Option<String>) -> String {
        let Details { severity, path, excerpt, fix, .. } = &*self.0;
        let severity = if *severity == Severity::Error { "error" } else { "warning" };
        let position =
            excerpt.as_ref().map(|excerpt| format!(":{}:{}", excerpt.line, excerpt.columns.start + 1));
        let (path, position, cause) = (path.display(), position.unwrap_or_default(), shortened(cause));
        let mut lines = vec![format!("{severity}: {path}{position}: {cause}")];
        if let Some((Excerpt { line, columns, .. }, text)) = excerpt.as_ref().zip(shown_text) {
            let shown = columns.start.min(MAX_EXCERPT_LEN)..columns.end.min(MAX_EXCERPT_LEN);
            lines.push(format!("{line:>6} | {}", String::from_iter(text.chars().take(MAX_EXCERPT_LEN))));
            lines.push(format!("{:>6} | {}{}", "", " ".repeat(shown.start), "^".repeat(shown.len().max(1))));
        }
        lines.push(format!("  help: {fix}"));
        Vec::from_iter(lines.iter().map(|line| escaped(line))).join("\n")
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let excerpt = self.0.excerpt.as_ref().filter(|_| !self.0.is_in_row);
        f.write_str(
            &self.render(&self.masked_cause(), excerpt.map(|excerpt| masking::subscribers(&excerpt.text))),
        )
    }
}

/// Cuts the middle out of a very long cause. One unclosed quote can turn a whole file into one quoted cell.
fn shortened(cause: &str) -> String {
    let characters = Vec::from_iter(cause.chars());
    match characters.len().checked_sub(MAX_EXCERPT_LEN).filter(|&tail| tail > MAX_EXCERPT_LEN) {
        Some(tail) => String::from_iter(
            characters[..MAX_EXCERPT_LEN - 1].iter().chain(&['…']).chain(&characters[tail..]),
        ),
        None => cause.to_owned(),
    }
}

impl std::error::Error for Diagnostic {}

/// Returns the number of the line that holds `offset`, and the text of that line before and after the offset.
pub(crate) fn line_at(text: &str, offset: usize) -> (usize, &str, &str) {
    let (before, after) = text.split_at_checked(offset).unwrap_or((text, ""));
    let (head, tail) = (before.rsplit('\n').next(), after.lines().next());
    (before.matches('\n').count() + 1, head.unwrap_or_default(), tail.unwrap_or_default())
}

fn excerpt_of(text: &str, span: Range<usize>) -> Excerpt {
    // The excerpt keeps a little more than is shown, so that a number at the cut is still recognised and
    // masked.
    const KEPT: usize = MAX_EXCERPT_LEN + 20;
    let (line, head, tail) = line_at(text, span.start);
    let start = head.chars().count();
    let width = tail.char_indices().take_while(|&(index, _)| index < span.len()).count();
    // Each character is replaced by exactly one, so that the underline stays under its columns.
    let printable = head.chars().chain(tail.chars()).map(|character| match character {
        '\t' => ' ',
        _ if is_printable(character) => character,
        _ => char::REPLACEMENT_CHARACTER,
    });
    let text = masking::line(&String::from_iter(printable)).chars().take(KEPT).collect();
    Excerpt { line, columns: start..start + width, text }
}
