//! Building blocks of the stored format.

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};

/// Up to `N` items, stored behind one octet that counts them.
#[derive(Clone, Copy)]
pub(crate) struct Counted<T, const N: usize> {
    len: u8,
    items: [T; N],
}

impl<T: Copy + Default, const N: usize> Counted<T, N> {
    /// Takes at most `N` items.
    #[inline]
    pub(crate) fn from_slice(items: &[T]) -> Self {
        let len = items.len().min(N);
        let mut counted = Self { len: len as u8, items: [T::default(); N] };
        counted.items[..len].copy_from_slice(&items[..len]);
        counted
    }
}

impl<T, const N: usize> Counted<T, N> {
    #[inline]
    pub(crate) fn as_slice(&self) -> &[T] {
        &self.items[..self.len.into()]
    }
}

impl<T: Copy + Default, const N: usize> FromIterator<T> for Counted<T, N> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut counted = Self::from_slice(&[]);
        for (slot, item) in counted.items.iter_mut().zip(items) {
            (*slot, counted.len) = (item, counted.len + 1);
        }
        counted
    }
}

impl<T: BorshSerialize, const N: usize> BorshSerialize for Counted<T, N> {
    #[inline]
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        self.len.serialize(writer)?;
        match T::u8_slice(self.as_slice()) {
            Some(octets) => writer.write_all(octets),
            None => self.as_slice().iter().try_for_each(|item| item.serialize(writer)),
        }
    }
}

impl<T: BorshDeserialize + Copy + Default, const N: usize> BorshDeserialize for Counted<T, N> {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        let (len, mut items) = (u8::deserialize_reader(reader)?, [T::default(); N]);
        for item in items.get_mut(..len.into()).ok_or(io::ErrorKind::InvalidData)? {
            *item = T::deserialize_reader(reader)?;
        }
        Ok(Self { len, items })
    }
}

/// Implements `From` in both directions between a stored enum and a live one whose variants have the same names.
/// A new variant of either does not compile until the other has it too.
macro_rules! convert_variants {
    ($stored:ident, $live:ident { $($variant:ident),+ }) => {
        impl From<$live> for $stored {
            #[inline]
            fn from(live: $live) -> Self {
                match live { $($live::$variant => Self::$variant),+ }
            }
        }

        impl From<$stored> for $live {
            #[inline]
            fn from(stored: $stored) -> Self {
                match stored { $($stored::$variant => Self::$variant),+ }
            }
        }
    };
}

pub(crate) use convert_variants;
