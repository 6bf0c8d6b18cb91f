//! The public items of `capgate_parser` in the release.

use std::fmt::Display;
use std::hash::Hash;

use capgate_parser::{Digits, Error, ErrorKind, Result};

implements!(Digits<'a>: Copy + Display);
functions! {
    Digits::packed(octets: &'a [u8], odd: bool) -> Digits<'a>;
    Digits::of_isup_number(number: &'a [u8]) -> Result<Digits<'a>>;
    Digits::of_address_string(address: &'a [u8]) -> Result<Option<Digits<'a>>>;
    Digits::first_16(this: Digits<'a>) -> u64;
    Digits::iter(this: Digits<'a>) -> impl Iterator<Item = u8> + 'a;
}

implements!(Error: Copy + Eq + Display + std::error::Error);
functions! {
    Error::kind(this: Error) -> ErrorKind;
    Error::offset_in(this: Error, buffer: &[u8]) -> Option<usize>;
}

implements!(ErrorKind: Copy + Eq + Hash + Display);
variants! {
    ErrorKind => Truncated, BadTag, BadLength, MissingEnd, TooDeep, BadPointer, BadVersion, UnknownType,
    Missing, Unexpected, BadValue, OutOfSequence, TooLong, BadEdit
}
const _: fn(Result<u8>) -> core::result::Result<u8, Error> = |result| result;
