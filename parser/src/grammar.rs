//! Connects the `nom` grammars of the wire formats to the crate's [`Error`](crate::Error).
//!
//! A grammar describes the layout of some fields. The function that runs it checks their values, because
//! each check has its own [`ErrorKind`]. Nothing here is public, so `nom` is no part of the API.
//!
//! Every forwarded message passes through the grammars of M3UA and SCCP. The compiler does not inline `nom`'s
//! numbers, `take`, `cond` and `length_data` into another crate, and with them parsing a call takes twice the
//! instructions. So those grammars use the primitives of this file, and all others use `nom`'s freely.

use nom::combinator::all_consuming;
use nom::{Complete, Emit, Mode, OutputM, OutputMode, PResult, Parser};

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

/// A `nom` parser for a number of `N` octets, which it reads in one load.
pub(crate) struct Integer<const N: usize, T>(fn([u8; N]) -> T);

impl<'a, const N: usize, T> Parser<&'a [u8]> for Integer<N, T> {
    type Output = T;
    type Error = Mismatch<'a>;

    #[inline(always)]
    fn process<M: OutputMode>(&mut self, input: &'a [u8]) -> PResult<M, &'a [u8], T, Mismatch<'a>> {
        match input.split_first_chunk() {
            Some((&octets, rest)) => Ok((rest, M::Output::bind(|| self.0(octets)))),
            None => Err(nom::Err::Error(M::Error::bind(|| Mismatch(input)))),
        }
    }
}

pub(crate) const BE_U8: Integer<1, u8> = Integer(u8::from_be_bytes);
pub(crate) const BE_U16: Integer<2, u16> = Integer(u16::from_be_bytes);
pub(crate) const BE_U32: Integer<4, u32> = Integer(u32::from_be_bytes);
pub(crate) const LE_U16: Integer<2, u16> = Integer(u16::from_le_bytes);
pub(crate) const LE_U24: Integer<3, u32> =
    Integer(|[low, middle, high]| u32::from_le_bytes([low, middle, high, 0]));
