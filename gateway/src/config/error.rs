//! Errors that give the file, the line, the cause and a likely fix.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};

use capgate_parser::cap::Protocol;
use toml::Spanned;

use super::masking;
use crate::printable::{escaped, is_printable};

/// The most characters of a line that an error shows.
const LONGEST_EXCERPT: usize = 200;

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

/// Its `Display` is safe for the log and the status page: it shows no subscriber.
#[derive(Clone, Debug)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    severity: Severity,
    path: PathBuf,
    place: Option<Place>,
    cause: String,
    fix: String,
    /// The place is a row of a list or a table, all of which may be about one subscriber.
    is_in_row: bool,
}

#[derive(Clone, Debug)]
struct Place {
    line: usize,
    /// In characters, from zero.
    columns: Range<usize>,
    text: String,
}

impl Diagnostic {
    /// In one line, for the log.
    pub fn summary(&self) -> String {
        let Details { path, place, fix, .. } = &*self.0;
        let line = place.as_ref().map(|place| format!(":{}", place.line)).unwrap_or_default();
        escaped(&format!("{}{line}: {}; {fix}", path.display(), self.masked_cause())).into_owned()
    }

    /// With the subscribers' numbers, for an operator who has asked to have the file checked.
    pub fn in_full(&self) -> String {
        self.render(&self.0.cause, self.0.place.as_ref().map(|place| place.text.clone()))
    }

    /// About a file as a whole.
    pub(super) fn of_file(path: &Path, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        let (path, cause, fix) = (path.to_owned(), cause.into(), fix.into());
        Self(Box::new(Details { severity: Severity::Error, path, place: None, cause, fix, is_in_row: false }))
    }

    fn masked_cause(&self) -> String {
        let mask = if self.0.is_in_row { masking::cells } else { masking::numbers };
        shortened(&mask(&self.0.cause))
    }

    fn render(&self, cause: &str, excerpt: Option<String>) -> String {
        let Details { severity, path, place, fix, .. } = &*self.0;
        let severity = if *severity == Severity::Error { "error" } else { "warning" };
        let position = place.as_ref().map(|place| format!(":{}:{}", place.line, place.columns.start + 1));
        let (path, position, cause) = (path.display(), position.unwrap_or_default(), shortened(cause));
        let mut lines = vec![format!("{severity}: {path}{position}: {cause}")];
        if let Some((Place { line, columns, .. }, text)) = place.as_ref().zip(excerpt) {
            let shown = columns.start.min(LONGEST_EXCERPT)..columns.end.min(LONGEST_EXCERPT);
            lines.push(format!("{line:>6} | {}", String::from_iter(text.chars().take(LONGEST_EXCERPT))));
            lines.push(format!("{:>6} | {}{}", "", " ".repeat(shown.start), "^".repeat(shown.len().max(1))));
        }
        lines.push(format!("  help: {fix}"));
        Vec::from_iter(lines.iter().map(|line| escaped(line))).join("\n")
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = self.0.place.as_ref().filter(|_| !self.0.is_in_row);
        f.write_str(&self.render(&self.masked_cause(), place.map(|place| masking::subscribers(&place.text))))
    }
}

/// A cause without the middle of a long quotation. One open quote can make a whole file one cell.
fn shortened(cause: &str) -> String {
    let characters = Vec::from_iter(cause.chars());
    match characters.len().checked_sub(LONGEST_EXCERPT).filter(|&tail| tail > LONGEST_EXCERPT) {
        Some(tail) => String::from_iter(
            characters[..LONGEST_EXCERPT - 1].iter().chain(&['…']).chain(&characters[tail..]),
        ),
        None => cause.to_owned(),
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
    /// In a row of a list or a table.
    InRow {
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
        let is_in_row = matches!(self, Self::InRow { .. });
        let (span, cause, fix) = match self {
            Self::Located(diagnostic) => return diagnostic,
            Self::At { span, cause, fix } | Self::InRow { span, cause, fix } => (span, cause, fix),
            Self::Toml(error) => {
                let span = error.span().unwrap_or_default();
                let message = without_token(error.message(), source.text, &span);
                let at_top_level = span.is_empty() && span.start == 0;
                let (cause, fix) = explain_typing(&message, source.text, span.start)
                    .unwrap_or_else(|| explain(&message, at_top_level));
                (span, cause, fix)
            }
        };
        let (place, cause) = (Some(place_of(source.text, span)), masking::urls(&cause));
        Diagnostic(Box::new(Details { severity, path: source.path.to_owned(), place, cause, fix, is_in_row }))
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
    // A little more than is shown is kept, so that a number at the cut is still known for one.
    const KEPT: usize = LONGEST_EXCERPT + 20;
    let (line, head, tail) = line_at(text, span.start);
    let start = head.chars().count();
    let width = tail.char_indices().take_while(|&(index, _)| index < span.len()).count();
    // One character stands for each, so that the marks stay under their columns.
    let printable = head.chars().chain(tail.chars()).map(|character| match character {
        '\t' => ' ',
        _ if is_printable(character) => character,
        _ => char::REPLACEMENT_CHARACTER,
    });
    let text = masking::line(&String::from_iter(printable)).chars().take(KEPT).collect();
    Place { line, columns: start..start + width, text }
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

/// Names the habits of typing that are not TOML, for which the parser's own message is no help.
fn explain_typing(message: &str, text: &str, offset: usize) -> Option<(String, String)> {
    let is_about_keys = ["unknown", "missing field", "duplicate", "invalid type"];
    let (_, head, tail) = line_at(text, offset);
    let line = [head, tail].concat();
    let value = head.rsplit(['=', ',', '[']).next().unwrap_or_default().to_owned() + tail;
    let value = value.split([',', ']', '}', '#']).next().unwrap_or_default().trim();
    let stray = line.split(['"', '\'', '#']).next()?.chars().find(|&it| it != '\t' && !is_printable(it));
    let (cause, fix) = if is_about_keys.iter().any(|start| message.starts_with(start)) {
        return None;
    } else if line.trim_start().starts_with("```") {
        ("this line is Markdown, not TOML".to_owned(), "remove it, and the one that closes it")
    } else if line.contains(['“', '”', '„', '‘', '’', '«']) {
        ("this line has typographic quotes".to_owned(), "write straight ones, as in \"text\"")
    } else if let Some(stray) = stray {
        (format!("this line has the invisible character U+{:04X}", u32::from(stray)), "type the line again")
    } else if head.contains('=') && ["true", "false"].iter().any(|word| word.eq_ignore_ascii_case(value)) {
        (format!("`{value}` has capitals"), "write true or false")
    } else if head.contains('=')
        && !message.contains("zero")
        && value.starts_with(|it: char| it.is_ascii_digit() || it == '+')
    {
        let fix = "write it as in \"0-12-4\", \"200-299\", \"5s\" or \"+44 7700 900100\"";
        ("a value that is not a plain whole number needs quotes".to_owned(), fix)
    } else {
        return None;
    };
    Some((cause, fix.to_owned()))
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
        _ if message.starts_with("invalid type: floating point") => {
            with("write a whole number, or put the value in quotes, as in \"0.5s\" or \"00101\"")
        }
        _ if message.contains("expected a map") => {
            with("write a section with a name, as [link.msc], or a table, as `weights = { scf-a = 2 }`")
        }
        _ if message.contains("expected a boolean") => with("write true or false, without quotes"),
        _ if message.contains("zero") => with("put digits in quotes, as in \"00101\""),
        _ if message.contains(", as in {") || message.contains("conditions is empty") => {
            with("docs/services/rewriting.md has examples")
        }
        _ if message.starts_with("invalid type") => {
            with("docs/reference/configuration.md gives the type of each key")
        }
        _ => with("check the TOML here: text needs straight quotes, and a list brackets and commas"),
    }
}
