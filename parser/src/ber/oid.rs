use core::fmt;

use crate::{ErrorKind, Result};

/// The content octets of an OBJECT IDENTIFIER. `Display` prints it dotted.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Oid<'a>(pub(crate) &'a [u8]);

impl<'a> Oid<'a> {
    /// Checks that `content` ends with a whole arc.
    #[inline]
    pub fn parse(content: &'a [u8]) -> Result<Self> {
        match content.last() {
            Some(..0x80) => Ok(Self(content)),
            _ => Err(ErrorKind::BadValue.at(content)),
        }
    }

    /// Returns the content octets.
    #[inline]
    pub fn content(self) -> &'a [u8] {
        self.0
    }

    /// Returns the arcs. An arc of more than 64 bits reads as `u64::MAX`.
    pub fn arcs(self) -> impl Iterator<Item = u64> + 'a {
        let mut values = self.0.split_inclusive(|octet| octet & 0x80 == 0).map(|group| {
            group.iter().fold(0u64, |value, octet| value.saturating_mul(128) | u64::from(octet & 0x7f))
        });
        // X.690 8.19.4: the first value holds two arcs.
        let joined = values.next().unwrap_or(0);
        let root = (joined / 40).min(2);
        [root, joined - 40 * root].into_iter().chain(values)
    }
}

impl fmt::Display for Oid<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.arcs().enumerate().try_for_each(|(index, arc)| match index {
            0 => write!(f, "{arc}"),
            _ => write!(f, ".{arc}"),
        })
    }
}

impl fmt::Debug for Oid<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Oid({self})")
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;

    #[test]
    fn prints_dotted() {
        assert_eq!(Oid::parse(&hex!("00118605010101")).unwrap().to_string(), "0.0.17.773.1.1.1");
        assert_eq!(Oid::parse(&hex!("883703")).unwrap().to_string(), "2.999.3");
    }

    #[test]
    fn refuses_an_unfinished_arc() {
        assert!(Oid::parse(&hex!("0486")).is_err());
        assert!(Oid::parse(&[]).is_err());
    }
}
