//! A short string of octets that needs no allocation, so that a dialogue's state stays `Copy`.

/// Up to `N` octets. The unused ones are zero, so that equal strings compare equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct InlineOctets<const N: usize> {
    len: u8,
    octets: [u8; N],
}

impl<const N: usize> Default for InlineOctets<N> {
    fn default() -> Self {
        Self { len: 0, octets: [0; N] }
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
        self.octets[self.len.into()..].fill(0);
    }
}
