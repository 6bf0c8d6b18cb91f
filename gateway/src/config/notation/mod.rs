//! IMSIs and numbers as people and spreadsheets write them.

pub(super) mod cells;
pub(super) mod characters;
mod hyphen;
pub(super) mod numbers;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NumberKind {
    Imsi,
    Number,
}

/// A number with at least this many digits is taken for a subscriber's full number rather than a prefix.
pub(super) const FULL_NUMBER_DIGITS: usize = 10;

/// The maximum length of an IMSI, and of an E.164 number.
pub(super) const MAX_NUMBER_DIGITS: usize = 15;

pub(super) fn count_digits(text: &str) -> usize {
    text.bytes().filter(u8::is_ascii_digit).count()
}

/// What is wrong with a value, and how to correct it. The caller knows where the value stands.
#[derive(Debug)]
pub(crate) struct ValueError {
    pub cause: String,
    pub fix: String,
}

impl ValueError {
    pub(crate) fn new(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { cause: cause.into(), fix: fix.into() }
    }
}
