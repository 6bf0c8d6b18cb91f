//! The key of a slab's entry, in four octets.

use std::num::NonZero;

/// The index of an entry plus one, so that an `Option` of it takes no more room.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SlabKey(NonZero<u32>);

impl SlabKey {
    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

impl From<usize> for SlabKey {
    #[inline]
    fn from(index: usize) -> Self {
        Self(NonZero::<u32>::MIN.saturating_add(index as u32))
    }
}
