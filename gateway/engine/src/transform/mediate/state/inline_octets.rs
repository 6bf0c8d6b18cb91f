//! A short string of octets that needs no allocation, so that a dialogue's state stays `Copy`.

/// Up to `N` octets.
#[derive(Clone, Copy, Eq)]
pub(crate) struct InlineOctets<const N: usize> {
    len: u8,
    octets: [u8; N],
}

impl<const N: usize> Default for InlineOctets<N> {
    fn default() -> Self {
        Self { len: 0, octets: [0; N] }
    }
}

impl<const N: usize> PartialEq for InlineOctets<N> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        // Most strings are empty, and those are not worth a call of `memcmp`.
        self.len == other.len && (self.is_empty() || self.get() == other.get())
    }
}

impl<const N: usize> std::fmt::Debug for InlineOctets<N> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&hex::encode(self.get()))
    }
}

impl<const N: usize> InlineOctets<N> {
    /// Returns `None` if there are more than `N` octets.
    pub(crate) fn of(octets: &[u8]) -> Option<Self> {
        Self::default().with(octets)
    }

    pub(crate) fn get(&self) -> &[u8] {
        &self.octets[..self.len.into()]
    }

    /// These octets followed by `more`, or `None` if there is no room.
    pub(crate) fn with(mut self, more: &[u8]) -> Option<Self> {
        self.append(more).map(|()| self)
    }

    /// Returns `None`, and changes nothing, if there is no room.
    pub(crate) fn append(&mut self, more: &[u8]) -> Option<()> {
        self.octets.get_mut(self.len.into()..)?.get_mut(..more.len())?.copy_from_slice(more);
        self.len += more.len() as u8;
        Some(())
    }

    pub(crate) fn truncate(&mut self, len: u8) {
        self.len = self.len.min(len);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The whole array, and the number of its octets that are in use.
    #[inline(always)]
    pub(crate) fn octets(&self) -> (&[u8], usize) {
        (&self.octets, self.len.into())
    }

    /// Sets the length, and returns the array and that length, for the caller to fill.
    #[inline(always)]
    pub(crate) fn refill(&mut self, len: u8) -> (&mut [u8], usize) {
        self.len = len;
        (&mut self.octets, len.into())
    }
}
