use crate::{ErrorKind, Result};

/// Fills a slice from its start. An overflow is remembered and reported once, at the end.
#[derive(Debug)]
pub(crate) struct Sink<'a> {
    buffer: &'a mut [u8],
    len: usize,
}

impl<'a> Sink<'a> {
    #[inline]
    pub(crate) fn new(buffer: &'a mut [u8]) -> Self {
        Self { buffer, len: 0 }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn put(&mut self, octets: &[u8]) {
        self.put_at(self.len, octets);
        self.skip(octets.len());
    }

    #[inline]
    pub(crate) fn put_at(&mut self, at: usize, octets: &[u8]) {
        if let Some(slot) = self.buffer.get_mut(at..at.saturating_add(octets.len())) {
            slot.copy_from_slice(octets);
        }
    }

    #[inline]
    pub(crate) fn skip(&mut self, count: usize) {
        self.len = self.len.saturating_add(count);
    }

    /// Moves everything from `at` onwards up by `count` octets.
    pub(crate) fn open_gap(&mut self, at: usize, count: usize) {
        let end = self.len;
        self.skip(count);
        if at <= end && self.len <= self.buffer.len() {
            self.buffer.copy_within(at..end, at + count);
        }
    }

    #[inline]
    pub(crate) fn finish(self) -> Result<&'a mut [u8]> {
        let overflow = ErrorKind::TooLong;
        match self.buffer.len() < self.len {
            true => Err(overflow.at(self.buffer)),
            false => self.buffer.get_mut(..self.len).ok_or_else(|| overflow.at(&[])),
        }
    }
}

/// Writes like [`put`], but takes the octets by value so that they can stay in registers.
#[inline(always)]
pub(crate) fn put_fixed<const N: usize>(out: &mut &mut [u8], octets: [u8; N]) -> Option<()> {
    *out.split_off_mut(..N)?.first_chunk_mut()? = octets;
    Some(())
}

/// Writes single octets with a store for each, which costs less than shifting them into one word.
macro_rules! put_each {
    ($out:expr, $($octet:expr),+) => {{
        let slot = &mut $out.split_off_mut(..[$(stringify!($octet)),+].len())?;
        $($crate::sink::put_fixed(slot, [$octet])?;)+
    }};
}
pub(crate) use put_each;

/// Writes `octets` at the start of `out`, and advances `out` past them.
#[inline(always)]
pub(crate) fn put(out: &mut &mut [u8], octets: &[u8]) -> Option<()> {
    let slot = out.split_off_mut(..octets.len())?;
    // Lengths, ids and addresses are too short to be worth a call of `memcpy`. Two overlapping moves copy
    // them.
    if let 8..=16 = octets.len() {
        return copy_ends::<8>(slot, octets);
    }
    match octets.len() {
        4..8 => copy_ends::<4>(slot, octets),
        1 => copy_ends::<1>(slot, octets),
        2..4 => copy_ends::<2>(slot, octets),
        _ => {
            slot.copy_from_slice(octets);
            Some(())
        }
    }
}

#[inline(always)]
fn copy_ends<const N: usize>(slot: &mut [u8], octets: &[u8]) -> Option<()> {
    *slot.first_chunk_mut::<N>()? = *octets.first_chunk()?;
    *slot.last_chunk_mut::<N>()? = *octets.last_chunk()?;
    Some(())
}
