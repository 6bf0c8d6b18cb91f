use core::fmt;

/// The default alphabet of TS 23.038 6.2.1, in rows of 32.
const ALPHABET: &str = concat!(
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ\x1bÆæßÉ",
    " !\"#¤%&'()*+,-./0123456789:;<=>?",
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§",
    "¿abcdefghijklmnopqrstuvwxyzäöñüà",
);

const ESCAPE: u8 = 0x1b;

/// A name in an address, in the 7-bit alphabet of short messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Alphanumeric<'a>(&'a [u8]);

impl<'a> Alphanumeric<'a> {
    /// Views the octets that follow the first octet of an address.
    pub fn packed(octets: &'a [u8]) -> Self {
        Self(octets)
    }

    /// Returns the characters of the name.
    pub fn chars(self) -> impl Iterator<Item = char> + 'a {
        let mut septets = (0..self.len()).map(move |index| self.septet(index));
        core::iter::from_fn(move || match septets.next()? {
            ESCAPE => septets.next().and_then(|code| escaped(code).or_else(|| letter(code))),
            code => letter(code),
        })
    }

    /// Returns the number of characters. Seven characters leave seven spare bits, which are zero or a
    /// carriage return and are not counted.
    fn len(self) -> usize {
        let room = self.0.len() * 8 / 7;
        let is_padded = room > 0 && room.is_multiple_of(8) && matches!(self.septet(room - 1), 0 | b'\r');
        room - usize::from(is_padded)
    }

    fn septet(self, index: usize) -> u8 {
        let octet = |at: usize| self.0.get(at).copied().unwrap_or_default();
        let (at, shift) = (index * 7 / 8, index * 7 % 8);
        (u16::from_le_bytes([octet(at), octet(at + 1)]) >> shift) as u8 & 0x7f
    }
}

fn letter(code: u8) -> Option<char> {
    ALPHABET.chars().nth(code.into())
}

fn escaped(code: u8) -> Option<char> {
    const CODES: [u8; 9] = [0x14, 0x28, 0x29, 0x2f, 0x3c, 0x3d, 0x3e, 0x40, 0x65];
    "^{}\\[~]|€".chars().nth(CODES.iter().position(|&known| known == code)?)
}

impl fmt::Display for Alphanumeric<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        super::write_escaped(self.chars(), f)
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::super::tests::shown;
    use super::*;
    use crate::schema::{Format, NumberFormat};

    #[test]
    fn unpacks_letters_and_escapes_but_no_padding() {
        let shown = |octets: &[u8]| shown(Format::Number(NumberFormat::Address), octets);
        assert_eq!(ALPHABET.chars().count(), 128);
        assert_eq!(shown(&hex!("d0 e8329bfd06")), "hello");
        assert_eq!(shown(&hex!("d0 31d98c56b3dd00")), "1234567");
        assert_eq!(shown(&hex!("d0 31d98c56b3dd70")), "12345678");
        assert_eq!(shown(&hex!("d0 b54d19")), "5€");
    }
}
