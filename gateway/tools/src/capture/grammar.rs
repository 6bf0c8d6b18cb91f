//! Runs the `nom` grammars of the capture readers.
//!
//! A reader names the layer and the offset of a fault itself, so a grammar's error carries nothing.

use nom::Parser;
use nom::bytes::take;
use nom::sequence::terminated;

/// A `nom` parser that reads a `T` from octets.
pub(super) trait Grammar<'a, T>: Parser<&'a [u8], Output = T, Error = ()> {}

impl<'a, T, P: Parser<&'a [u8], Output = T, Error = ()>> Grammar<'a, T> for P {}

/// Runs a grammar at the start of `input`. Returns what it has read and the octets that follow, or `None` if
/// the input does not fit the grammar.
#[inline(always)]
pub(super) fn split<'a, T>(input: &'a [u8], mut grammar: impl Grammar<'a, T>) -> Option<(T, &'a [u8])> {
    grammar.parse_complete(input).ok().map(|(rest, value)| (value, rest))
}

/// Runs a grammar like [`split`], and advances `input` past what it has read.
#[inline(always)]
pub(super) fn next<'a, T>(input: &mut &'a [u8], grammar: impl Grammar<'a, T>) -> Option<T> {
    let value;
    (value, *input) = split(input, grammar)?;
    Some(value)
}

/// Reads `len` octets, and skips the padding that brings them to a multiple of four. The padding may be
/// absent at the end of the input.
#[inline(always)]
pub(super) fn padded<'a>(len: usize) -> impl Grammar<'a, &'a [u8]> {
    let padding = move |rest: &'a [u8]| Ok((rest.get(len.wrapping_neg() % 4..).unwrap_or_default(), ()));
    terminated(take(len), padding)
}
