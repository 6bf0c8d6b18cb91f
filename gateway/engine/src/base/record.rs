//! The framing of the records that capgate queues for its own use.
//!
//! ```text
//! | kind | 0: 3 | length of the whole record: 4 | body |
//! ```
//!
//! The length lies where M3UA has it, so one queue type holds both records and M3UA messages. The stored
//! format has the same framing, so it must not change. Each user of records defines its kinds and its bodies,
//! writes them with [`BufMut`], and reads them with the methods of [`Buf`] that return an error.

use bytes::{Buf, BufMut, TryGetError};

pub(crate) const HEADER_LEN: usize = 8;

/// A record is too short for its kind, or holds a value that has no meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BadRecord;

impl From<TryGetError> for BadRecord {
    fn from(_: TryGetError) -> Self {
        Self
    }
}

/// A bounded queue in which frames are written in place.
pub trait Reserve {
    /// Adds `len` octets for the caller to fill with whole frames. Returns `None` if there is no room.
    fn reserve(&mut self, len: usize) -> Option<&mut [u8]>;
}

/// Adds a record to `queue`, and returns its body for the caller to fill, or `None` if there is no room.
#[inline(always)]
pub(crate) fn reserve(queue: &mut impl Reserve, kind: u8, body_len: usize) -> Option<&mut [u8]> {
    let len = HEADER_LEN + body_len;
    let (mut header, body) = queue.reserve(len)?.split_at_mut_checked(HEADER_LEN)?;
    header.put_slice(&[kind, 0, 0, 0]);
    header.put_u32(len as u32);
    Some(body)
}

/// Returns the kind and the body of one whole record.
#[inline(always)]
pub(crate) fn parse(record: &[u8]) -> Result<(u8, &[u8]), BadRecord> {
    let (mut header, body) = record.split_at_checked(HEADER_LEN).ok_or(BadRecord)?;
    Ok((header.try_get_u8()?, body))
}

/// Changes the kind of a record that is already in a queue.
pub(crate) fn set_kind(record: &mut [u8], kind: u8) {
    if let Some(first) = record.first_mut() {
        *first = kind;
    }
}

/// Reads one octet as an index into `values`.
#[inline(always)]
pub(crate) fn get_one_of<T: Copy>(body: &mut &[u8], values: &[T]) -> Result<Option<T>, BadRecord> {
    Ok(values.get(usize::from(body.try_get_u8()?)).copied())
}
