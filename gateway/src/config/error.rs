//! Errors that give the file, the line, the cause and a likely fix.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};

use capgate_parser::cap::Protocol;
use toml::Spanned;

use super::masking;

#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub path: &'a Path,
    pub text: &'a str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Debug)]
pub struct Diagnostic(Box<Details>);

#[derive(Debug)]
struct Details {
    severity: Severity,
    path: PathBuf,
    place: Option<Place>,
    cause: String,
    fix: String,
}

#[derive(Debug)]
struct Place {
    line: usize,
    /// In characters, from zero.
    columns: Range<usize>,
    text: String,
}

impl Diagnostic {
    /// In one line, for the log.
    pub fn summary(&self) -> String {
        let Details { path, place, cause, fix, .. } = &*self.0;
        let line = place.as_ref().map(|place| format!(":{}", place.line)).unwrap_or_default();
        format!("{}{line}: {cause}; {fix}", path.display())
    }

    /// About a file as a whole.
    pub(super) fn of_file(path: &Path, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        let (path, cause, fix) = (path.to_owned(), cause.into(), fix.into());
        Self(Box::new(Details { severity: Severity::Error, path, place: None, cause, fix }))
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { severity, path, place, cause, fix } = &*self.0;
        let severity = if *severity == Severity::Error { "error" } else { "warning" };
        match place {
            None => writeln!(f, "{severity}: {}: {cause}", path.display())?,
            Some(Place { line, columns, text }) => {
                writeln!(f, "{severity}: {}:{line}:{}: {cause}", path.display(), columns.start + 1)?;
                writeln!(f, "{line:>6} | {text}")?;
                writeln!(f, "{:>6} | {}{}", "", " ".repeat(columns.start), "^".repeat(columns.len().max(1)))?;
            }
        }
        write!(f, "  help: {fix}")
    }
}

impl std::error::Error for Diagnostic {}

/// A fault whose line is not yet worked out.
#[derive(Debug)]
pub(super) enum Problem {
    At {
        span: Range<usize>,
        cause: String,
        fix: String,
    },
    Toml(Box<toml::de::Error>),
    /// In another file than the one being read.
    Located(Diagnostic),
}

impl Problem {
    pub(super) fn at<T>(place: &Spanned<T>, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self::At { span: place.span(), cause: cause.into(), fix: fix.into() }
    }

    /// `name` is none of `known`, which are names of `what`.
    pub(super) fn unknown<'a, T>(
        place: &Spanned<T>,
        what: &str,
        name: &str,
        known: impl Iterator<Item = &'a str>,
    ) -> Self {
        Self::at(place, format!("unknown {what} `{name}`"), suggest(what, name, &known.collect::<Vec<_>>()))
    }

    /// The same fault, as one that only `protocol` finds.
    pub(super) fn in_protocol(mut self, protocol: Protocol) -> Self {
        if let Self::At { cause, .. } = &mut self {
            *cause = format!("in {}, {cause}", protocol.name());
        }
        self
    }

    pub(super) fn with_fix(mut self, new: &str) -> Self {
        if let Self::At { fix, .. } = &mut self {
            new.clone_into(fix);
        }
        self
    }

    pub(super) fn locate(self, source: Source<'_>, severity: Severity) -> Diagnostic {
        let (span, cause, fix) = match self {
            Self::Located(diagnostic) => return diagnostic,
            Self::At { span, cause, fix } => (span, cause, fix),
            Self::Toml(error) => {
                let span = error.span().unwrap_or_default();
                let message = without_token(error.message(), source.text, &span);
                let (cause, fix) = explain(&message, span.is_empty() && span.start == 0);
                (span, cause, fix)
            }
        };
        let (place, cause) = (Some(place_of(source.text, span)), masking::urls(&cause));
        Diagnostic(Box::new(Details { severity, path: source.path.to_owned(), place, cause, fix }))
    }
}

impl From<toml::de::Error> for Problem {
    fn from(error: toml::de::Error) -> Self {
        Self::Toml(Box::new(error))
    }
}

impl From<Diagnostic> for Problem {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Located(diagnostic)
    }
}

/// `serde` quotes a value of the wrong type, such as a token of digits that lacks its quotes.
fn without_token(message: &str, text: &str, span: &Range<usize>) -> String {
    let (_, head, _) = line_at(text, span.start);
    match text.get(span.clone()) {
        Some(value) if message.starts_with("invalid type") && masking::may_hold_token(head) => {
            message.replace(value, &masking::stars(value))
        }
        _ => message.to_owned(),
    }
}

/// The number of the line with this offset, and its text before and from there.
fn line_at(text: &str, offset: usize) -> (usize, &str, &str) {
    let (before, after) = text.split_at_checked(offset).unwrap_or((text, ""));
    let (head, tail) = (before.rsplit('\n').next(), after.lines().next());
    (before.matches('\n').count() + 1, head.unwrap_or_default(), tail.unwrap_or_default())
}

fn place_of(text: &str, span: Range<usize>) -> Place {
    const LONGEST_EXCERPT: usize = 200;
    let (line, head, tail) = line_at(text, span.start);
    let start = head.chars().count().min(LONGEST_EXCERPT);
    let width = tail.char_indices().take_while(|&(index, _)| index < span.len()).count();
    let printable = head.chars().chain(tail.chars()).map(|c| if c.is_control() { ' ' } else { c });
    Place {
        line,
        columns: start..(start + width).min(LONGEST_EXCERPT),
        text: masking::line(&String::from_iter(printable)).chars().take(LONGEST_EXCERPT).collect(),
    }
}

pub(super) fn suggest(what: &str, name: &str, known: &[&str]) -> String {
    const MOST_LISTED: usize = 100;
    let likeness =
        |other: &str| strsim::normalized_damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase());
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        None => format!("no {what} is defined yet: add one"),
        _ if name.contains(',') => {
            "write a list, with each name in its own quotes: [\"a\", \"b\"]".to_owned()
        }
        Some(nearest) if likeness(nearest) >= 0.65 => format!("did you mean `{nearest}`?"),
        Some(nearest) if known.len() > MOST_LISTED => {
            format!("the nearest of {} is `{nearest}`", known.len())
        }
        Some(_) => format!("choose from `{}`", known.join("`, `")),
    }
}

/// Puts the messages of `serde` and `toml` into an operator's words, and adds the fix.
fn explain(message: &str, at_top_level: bool) -> (String, String) {
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    let unknown = |what, name, known| (format!("unknown {what} `{name}`"), suggest(what, name, known));
    let with = |fix: &str| (message.to_owned(), fix.to_owned());
    match quoted.as_slice() {
        [name, known @ ..] if message.starts_with("unknown field") => unknown("key", name, known),
        [name, known @ ..] if message.starts_with("unknown variant") => unknown("value", name, known),
        ["link"] if message.starts_with("missing field") && at_top_level => {
            ("there is no link".to_owned(), "add a [link.NAME] section for each peer".to_owned())
        }
        [name] if message.starts_with("missing field") && at_top_level => {
            (format!("there is no [{name}] section"), "add it; examples/gateway.toml shows one".to_owned())
        }
        [name] if message.starts_with("missing field") => {
            (format!("`{name}` is missing"), format!("add `{name} = ...` to this section"))
        }
        _ if message.starts_with("duplicate") => with(
            "each key and section may stand once; \
             every route starts with its own [[route]], in double brackets",
        ),
        _ if message.contains("expected a sequence") => {
            with("write this section with double brackets, as [[route]]")
        }
        _ if message.contains("invalid date") => {
            ("a value with a dash needs quotes".to_owned(), "write \"0-12-4\" or \"200-299\"".to_owned())
        }
        _ if message.contains("expected a map") => {
            with("write a section with a name, as [link.msc], or a table, as `weights = { scf-a = 2 }`")
        }
        _ if message.contains("expected a boolean") => with("write true or false, without quotes"),
        _ if message.contains("zero") => with("put digits in quotes, as in \"00101\""),
        _ if message.contains(", as in {") || message.contains("conditions is empty") => {
            with("docs/rewriting.md has examples")
        }
        _ if message.starts_with("invalid type") => with("docs/configuration.md gives the type of each key"),
        _ => with("check the TOML here: text needs straight quotes, and a list brackets and commas"),
    }
}
