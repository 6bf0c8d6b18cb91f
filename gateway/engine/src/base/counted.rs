//! Short lists in the stored format: a length in one octet, and then the items.

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};

/// Writes a list of at most 255 items, after its length in one octet.
#[inline]
pub(crate) fn write_counted<T: BorshSerialize>(items: &[T], writer: &mut impl io::Write) -> io::Result<()> {
    (items.len() as u8).serialize(writer)?;
    match T::u8_slice(items) {
        Some(octets) => writer.write_all(octets),
        None => items.iter().try_for_each(|item| item.serialize(writer)),
    }
}

/// Reads a list of at most `N` items, and returns its length and an array that starts with the items.
pub(crate) fn read_counted<T: BorshDeserialize + Copy + Default, const N: usize>(
    reader: &mut impl io::Read,
) -> io::Result<(u8, [T; N])> {
    let (len, mut items) = (u8::deserialize_reader(reader)?, [T::default(); N]);
    for item in items.get_mut(..len.into()).ok_or(io::ErrorKind::InvalidData)? {
        *item = T::deserialize_reader(reader)?;
    }
    Ok((len, items))
}
