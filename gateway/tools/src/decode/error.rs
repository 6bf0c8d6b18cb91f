//! Describes the faults that decoding finds inside a message.

use std::fmt;

use capgate_parser::{Error, ErrorKind};

/// A fault, and its offset from the start of the message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct DecodeError {
    pub offset: usize,
    pub cause: DecodeErrorKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DecodeErrorKind {
    Encoding(ErrorKind),
    MissingMember(&'static str),
    MissingValue,
    Repeated,
    Surplus,
    OutOfBounds { what: &'static str, least: i64, most: i64 },
}

impl DecodeError {
    pub(super) fn of(error: Error, message: &[u8]) -> Self {
        Self {
            offset: error.offset_in(message).unwrap_or_default(),
            cause: DecodeErrorKind::Encoding(error.kind()),
        }
    }

    pub(super) fn at(octets: &[u8], message: &[u8], cause: DecodeErrorKind) -> Self {
        Self { offset: offset_of(octets, message), cause }
    }
}

impl fmt::Display for DecodeErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Encoding(kind) => kind.fmt(f),
            Self::MissingMember(name) => write!(f, "{name} is missing"),
            Self::MissingValue => f.write_str("its value is missing"),
            Self::Repeated => f.write_str("repeated member"),
            Self::Surplus => f.write_str("surplus octets"),
            Self::OutOfBounds { what, least, most } if least == most => write!(f, "{what} is not {least}"),
            Self::OutOfBounds { what, least, most } => write!(f, "{what} is not from {least} to {most}"),
        }
    }
}

fn offset_of(part: &[u8], whole: &[u8]) -> usize {
    part.as_ptr().addr().saturating_sub(whole.as_ptr().addr())
}

/// Returns the octets of `whole` that follow `part`, which has to be a slice of `whole`.
pub(super) fn octets_after<'a>(part: &[u8], whole: &'a [u8]) -> &'a [u8] {
    whole.get(offset_of(part, whole) + part.len()..).unwrap_or_default()
}
