//! Connects the `nom` grammars of the wire formats to the crate's [`Error`](crate::Error).
//!
//! A grammar describes the layout of some fields. The function that runs it checks their values, because
//! each check has its own [`ErrorKind`]. Nothing here is public, so `nom` is no part of the API.
//!
//! Every forwarded message passes through the grammars of M3UA and SCCP, so those read one `nom` number at a
//! time. The compiler does not inline `take`, `cond`, `and_then` and `length_data`, and with them parsing a
//! call takes twice the instructions. That is why [`read_octets`] is written by hand. Tuples of small numbers
//! add about 40 instructions to a message. Grammars off the message path use all of these freely.

use nom::combinator::all_consuming;
use nom::{Complete, Emit, OutputM, Parser};

use crate::{ErrorKind, Result};

/// A `nom` parser that reads a `T` from octets.
pub(crate) trait Grammar<'a, T>: Parser<&'a [u8], Output = T, Error = Mismatch<'a>> {}

impl<'a, T, P: Parser<&'a [u8], Output = T, Error = Mismatch<'a>>> Grammar<'a, T> for P {}

/// The error of a grammar. It holds the input from the start of the field that could not be read.
pub(crate) struct Mismatch<'a>(&'a [u8]);

impl<'a> nom::error::ParseError<&'a [u8]> for Mismatch<'a> {
    #[inline(always)]
    fn from_error_kind(input: &'a [u8], _: nom::error::ErrorKind) -> Self {
        Self(input)
    }

    #[inline(always)]
    fn append(_: &'a [u8], _: nom::error::ErrorKind, other: Self) -> Self {
        other
    }
}

/// Runs a grammar at the start of `input`, and advances `input` past what it has read.
///
/// A failure is reported as [`ErrorKind::Truncated`], at the field that could not be read.
#[inline(always)]
pub(crate) fn read<'a, T>(input: &mut &'a [u8], mut grammar: impl Grammar<'a, T>) -> Result<T> {
    // This is what `parse_complete` does, but that method is not always inlined.
    match grammar.process::<OutputM<Emit, Emit, Complete>>(input) {
        Ok((rest, value)) => {
            *input = rest;
            Ok(value)
        }
        Err(nom::Err::Error(Mismatch(field)) | nom::Err::Failure(Mismatch(field))) => {
            Err(ErrorKind::Truncated.at(field))
        }
        Err(nom::Err::Incomplete(_)) => Err(ErrorKind::Truncated.at(input)),
    }
}

/// Runs a grammar on all of `input`. Returns `None` if the grammar fails or leaves octets over.
#[inline(always)]
pub(crate) fn read_all<'a, T>(mut input: &'a [u8], grammar: impl Grammar<'a, T>) -> Option<T> {
    read(&mut input, all_consuming(grammar)).ok()
}

/// Reads the next `len` octets.
#[inline(always)]
pub(crate) fn read_octets<'a>(input: &mut &'a [u8], len: usize) -> Result<&'a [u8]> {
    let octets;
    (octets, *input) = input.split_at_checked(len).ok_or_else(|| ErrorKind::Truncated.at(input))?;
    Ok(octets)
}
