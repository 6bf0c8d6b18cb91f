//! An error or a warning while the file is being resolved, when only its offset in the text is known.

use std::ops::Range;

use capgate_parser::cap::Protocol;
use toml::Spanned;

use super::diagnostic::{Diagnostic, Severity, SourceFile};
use super::explain::{explain_toml, suggest};
use crate::config::notation::ValueError;

/// An error or a warning whose line has not been worked out yet. [`Problem::locate`] makes a [`Diagnostic`]
/// of it.
#[derive(Debug)]
pub(crate) enum Problem {
    At {
        span: Range<usize>,
        cause: String,
        fix: String,
    },
    /// The problem is in a row of a list or a table.
    InRow {
        span: Range<usize>,
        cause: String,
        fix: String,
    },
    Toml(Box<toml::de::Error>),
    /// The problem is in another file than the one being read, and has been located there.
    Located(Diagnostic),
}

impl Problem {
    pub(crate) fn at<T>(at: &Spanned<T>, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self::At { span: at.span(), cause: cause.into(), fix: fix.into() }
    }

    pub(crate) fn of_value<T>(at: &Spanned<T>, ValueError { cause, fix }: ValueError) -> Self {
        Self::at(at, cause, fix)
    }

    /// Reports that `name` is not among `known`. `what` is the kind of name, such as "backend".
    pub(crate) fn unknown<'a, T>(
        at: &Spanned<T>,
        what: &str,
        name: &str,
        known: impl Iterator<Item = &'a str>,
    ) -> Self {
        Self::at(at, format!("unknown {what} `{name}`"), suggest(what, name, &known.collect::<Vec<_>>()))
    }

    /// Adds to the cause that it applies only in `protocol`.
    pub(crate) fn in_protocol(mut self, protocol: Protocol) -> Self {
        if let Self::At { cause, .. } = &mut self {
            *cause = format!("in {}, {cause}", protocol.name());
        }
        self
    }

    pub(crate) fn with_fix(mut self, new: &str) -> Self {
        if let Self::At { fix, .. } = &mut self {
            new.clone_into(fix);
        }
        self
    }

    pub(crate) fn locate(self, source: SourceFile<'_>, severity: Severity) -> Diagnostic {
        let is_in_row = matches!(self, Self::InRow { .. });
        let (span, cause, fix) = match self {
            Self::Located(diagnostic) => return diagnostic,
            Self::At { span, cause, fix } | Self::InRow { span, cause, fix } => (span, cause, fix),
            Self::Toml(error) => {
                let span = error.span().unwrap_or_default();
                let (cause, fix) = explain_toml(error.message(), source.text, &span);
                (span, cause, fix)
            }
        };
        Diagnostic::at(source, span, severity, ValueError::new(cause, fix), is_in_row)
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
