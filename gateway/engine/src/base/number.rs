//! A number or a prefix as routing compares it: its digits in one word.

use std::fmt;
use std::str::FromStr;

use capgate_parser::{Alphabet, Digits};

/// The first 16 digits of a number, in one word.
///
/// Each nibble holds a digit plus one, from the top down, and zero where the number has ended. So a prefix
/// is a mask, leading zeros count, and numbers of one length compare as their digits do.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Number(u64);

impl Number {
    pub const MAX_DIGITS: usize = 16;

    #[inline]
    pub fn of(digits: Digits<'_>) -> Self {
        // This adds one to each nibble with no carry between them, which turns the fillers into zeros.
        const TOP_BITS: u64 = 0x8888_8888_8888_8888;
        let word = digits.first_16();
        Self(((word & !TOP_BITS) + (TOP_BITS >> 3)) ^ (word & TOP_BITS))
    }

    fn from_values(values: impl Iterator<Item = u8>) -> Self {
        let (mut word, mut shift) = (0, u64::BITS);
        for value in values.take(Self::MAX_DIGITS) {
            shift -= 4;
            word |= u64::from(value + 1) << shift;
        }
        Self(word)
    }

    /// Returns the number with `*` and `#` coded as the alphabet `to` has them.
    pub(crate) fn recoded(self, from: Alphabet, to: Alphabet) -> Self {
        Self::from_values(self.digits().map(|digit| from.recode(digit, to)))
    }

    pub fn len(self) -> usize {
        Self::MAX_DIGITS - self.0.trailing_zeros() as usize / 4
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    pub fn digits(self) -> impl Iterator<Item = u8> {
        (0..self.len()).map(move |index| ((self.0 >> (60 - 4 * index)) as u8 % 16).saturating_sub(1))
    }

    /// Returns the first `len` digits. `len` is from 1 to 16.
    pub(crate) fn prefix(self, len: usize) -> Self {
        Self(self.0 & (u64::MAX << (64 - 4 * len)))
    }

    pub(crate) fn starts_with(self, head: Self) -> bool {
        head.is_empty() || self.prefix(head.len()) == head
    }

    pub(crate) fn from_word(word: u64) -> Self {
        Self(word)
    }

    /// Returns the input of the IMSI hash. It must never change, or an upgrade would move every subscriber.
    pub(crate) fn word(self) -> u64 {
        self.0
    }
}

/// A number that may hold `*` and `#`, which have other codes in ISUP than in TBCD.
#[derive(Clone, Copy, Debug)]
pub struct PartyNumber {
    /// The digits as they are on the wire.
    pub digits: Number,
    alphabet: Alphabet,
}

impl PartyNumber {
    #[inline]
    pub fn of(digits: Digits<'_>) -> Self {
        Self { digits: Number::of(digits), alphabet: digits.alphabet() }
    }

    /// Returns the digits with `*` as the nibble A and `#` as B, whatever their format was.
    pub fn keys(self) -> Number {
        const STAR: u8 = 10;
        // The code 10 is spare in ISUP, so a number that has it was copied from TBCD without recoding.
        let is_tbcd = self.alphabet == Alphabet::Tbcd || self.digits.digits().any(|digit| digit == STAR);
        if is_tbcd { self.digits } else { self.digits.recoded(Alphabet::Isup, Alphabet::Tbcd) }
    }
}

impl FromStr for Number {
    type Err = String;

    /// Reads decimal digits after an optional `+`. `*` and `#` are the nibbles A and B, and `A` to `E` stand
    /// for themselves.
    fn from_str(text: &str) -> Result<Self, String> {
        let digits = text.strip_prefix('+').unwrap_or(text);
        let value = |character: char| match character {
            '*' => Some(10),
            '#' => Some(11),
            _ => character.to_digit(15).map(|value| value as u8),
        };
        if let Some(invalid) = digits.chars().find(|&character| value(character).is_none()) {
            return Err(format!("`{text}` is not a number: {invalid:?} is not a digit"));
        }
        match digits.len() {
            0 => Err("the number is empty".to_owned()),
            1..=Self::MAX_DIGITS => Ok(Self::from_values(digits.chars().filter_map(value))),
            len => Err(format!("`{text}` has {len} digits, and the most is {}", Self::MAX_DIGITS)),
        }
    }
}

impl fmt::Debug for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.digits().try_for_each(|digit| write!(f, "{digit:X}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_and_wire_agree() {
        let wire = |octets: &[u8]| Number::of(Digits::packed(octets, false));
        assert_eq!("00101".parse(), Ok(wire(&[0x00, 0x01, 0xf1])));
        assert_eq!("+44".parse(), Ok(wire(&[0x44])));
        assert_eq!("*10#".parse(), Ok(wire(&[0x1a, 0xb0])));
        assert_eq!("1111111111111111".parse(), Ok(wire(&[0x11; 20])));
        assert_eq!(wire(&[]).len(), 0);
    }

    #[test]
    fn zeros_count_at_both_ends() {
        let numbers = ["1", "01", "10"].map(|text| text.parse::<Number>().unwrap());
        assert_eq!(format!("{numbers:?}"), "[1, 01, 10]");
    }
}
