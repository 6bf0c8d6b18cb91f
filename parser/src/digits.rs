use core::fmt::{self, Write};

use crate::{ErrorKind, Result};

const FILLER: u8 = 0xf;

/// The meaning of the digit values 10 to 14.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alphabet {
    /// `*`, `#`, `a`, `b` and `c`, as in TS 24.008 and MAP.
    Tbcd,
    /// The codes of ISUP, of which CAP takes 11 for `*` and 12 for `#` (TS 29.078 5.1, Digits).
    Isup,
}

impl Alphabet {
    /// Returns the value in `target` of a digit of this alphabet.
    ///
    /// ISUP has no letters, so `a`, `b` and `c` take its spare codes 10, 13 and 14. No two digits become one.
    #[inline]
    pub fn recode(self, digit: u8, target: Self) -> u8 {
        match (self, target, digit) {
            (Self::Tbcd, Self::Isup, 10 | 11) => digit + 1,
            (Self::Tbcd, Self::Isup, 12) => 10,
            (Self::Isup, Self::Tbcd, 11 | 12) => digit - 1,
            (Self::Isup, Self::Tbcd, 10) => 12,
            _ => digit,
        }
    }
}

/// Digits packed two to an octet, the first in the low nibble.
///
/// They end at the first nibble F, which is the filler of TBCD and the end-of-pulsing signal of ISUP.
/// `Display` prints the nibbles 10 to 14 as `A` to `E`.
#[derive(Clone, Copy)]
pub struct Digits<'a> {
    octets: &'a [u8],
    odd: bool,
    alphabet: Alphabet,
}

impl<'a> Digits<'a> {
    /// Views bare packed digits, as in an IMSI. With `odd`, the last nibble is a filler whatever its value.
    #[inline]
    pub fn packed(octets: &'a [u8], odd: bool) -> Self {
        Self { octets, odd, alphabet: Alphabet::Tbcd }
    }

    #[inline]
    pub(crate) fn in_alphabet(self, alphabet: Alphabet) -> Self {
        Self { alphabet, ..self }
    }

    /// Returns the alphabet, which gives the meaning of the digit values above 9.
    #[inline]
    pub fn alphabet(self) -> Alphabet {
        self.alphabet
    }

    /// Returns the digits of an ISUP called or calling party number (Q.763 3.9, 3.10).
    #[inline]
    pub fn of_isup_number(number: &'a [u8]) -> Result<Self> {
        match number {
            [nature, _plan, octets @ ..] => {
                Ok(Self::packed(octets, nature & 0x80 != 0).in_alphabet(Alphabet::Isup))
            }
            _ => Err(ErrorKind::Truncated.at(number)),
        }
    }

    /// Returns the digits of a MAP address string or of a short message's address, or `None` if the address
    /// is alphanumeric.
    #[inline]
    pub fn of_address_string(address: &'a [u8]) -> Result<Option<Self>> {
        const ALPHANUMERIC: u8 = 0b101;
        match address {
            [nature, ..] if (nature >> 4) & 0b111 == ALPHANUMERIC => Ok(None),
            [_, octets @ ..] => Ok(Some(Self::packed(octets, false))),
            [] => Err(ErrorKind::Truncated.at(address)),
        }
    }

    /// Returns the first 16 digits as the nibbles of a word, the first digit in the top nibble. Every nibble
    /// after the last digit is F.
    #[inline]
    pub fn first_16(self) -> u64 {
        const LOW_NIBBLES: u64 = 0x0f0f_0f0f_0f0f_0f0f;
        const LOW_BITS: u64 = 0x1111_1111_1111_1111;
        // In this word the first digit is the lowest nibble.
        let word = match (self.octets.first_chunk(), self.octets.first_chunk().zip(self.octets.last_chunk()))
        {
            (Some(&whole), _) => u64::from_le_bytes(whole),
            // Two overlapping loads read four to seven octets.
            (None, Some((&head, &tail))) => {
                u64::from(u32::from_le_bytes(head))
                    | u64::from(u32::from_le_bytes(tail)) << (8 * (self.octets.len() - 4))
            }
            (None, None) => self.octets.iter().rev().fold(0, |word, &octet| word << 8 | u64::from(octet)),
        };
        let word = if self.nibbles() < 16 { word | u64::MAX << (4 * self.nibbles()) } else { word };
        let pairs = word & word >> 1;
        let fillers = pairs & pairs >> 2 & LOW_BITS;
        // A word and its negative together have every bit from its lowest one upwards.
        let word = (word | fillers | fillers.wrapping_neg()).swap_bytes();
        (word & LOW_NIBBLES) << 4 | (word >> 4) & LOW_NIBBLES
    }

    #[inline]
    fn nibbles(self) -> usize {
        (self.octets.len() * 2).saturating_sub(usize::from(self.odd))
    }

    /// Returns the value of each digit, from 0 to 14.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = u8> + 'a {
        (0..self.nibbles()).map_while(move |index| {
            let nibble = (self.octets.get(index / 2)? >> (index % 2 * 4)) & 0xf;
            (nibble != FILLER).then_some(nibble)
        })
    }
}

impl fmt::Display for Digits<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter()
            .filter_map(|digit| char::from_digit(digit.into(), 16))
            .try_for_each(|digit| f.write_char(digit.to_ascii_uppercase()))
    }
}

impl fmt::Debug for Digits<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Digits({self})")
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;
    use proptest::collection::vec;

    use super::*;

    #[test]
    fn an_odd_count_ends_before_a_filler_of_zero_or_f() {
        assert_eq!(Digits::packed(&hex!("4407"), true).to_string(), "447");
        assert_eq!(Digits::packed(&hex!("44f7"), true).to_string(), "447");
        assert_eq!(Digits::packed(&hex!("44f7"), false).to_string(), "447");
        assert_eq!(Digits::packed(&hex!("4407"), false).to_string(), "4470");
        assert_eq!(Digits::packed(&[], true).to_string(), "");
    }

    proptest::proptest! {
        #[test]
        fn the_word_has_the_first_16_digits(octets in vec(0..=255u8, 0..12), odd: bool) {
            let digits = Digits::packed(&octets, odd);
            assert_eq!(format!("{:016X}", digits.first_16()), format!("{:F<16.16}", digits.to_string()));
        }
    }

    #[test]
    fn an_isup_number_ends_at_end_of_pulsing() {
        let number = hex!("84 10 447700091032 0f");
        assert_eq!(Digits::of_isup_number(&number).unwrap().to_string(), "447700900123");
        assert_eq!(Digits::of_isup_number(&[4]).unwrap_err().kind(), ErrorKind::Truncated);
    }

    #[test]
    fn an_address_string_keeps_star_and_hash_but_has_no_digits_when_alphanumeric() {
        assert_eq!(Digits::of_address_string(&hex!("81 1a 00 fb")).unwrap().unwrap().to_string(), "A100B");
        assert!(Digits::of_address_string(&hex!("d0 c2b07b0d")).unwrap().is_none());
    }
}
