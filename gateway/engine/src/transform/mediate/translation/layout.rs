//! Checks a short run of one-octet values in one step, such as a leg, or an event with its mode and its leg.

/// For each value of an octet, whether it passes.
pub(crate) type OctetSet = [bool; 256];

/// The content of a field whose leaves all have one octet, so that every tag and length has a fixed place.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    /// The octets of the tags and lengths, and a mask for them. The first octet is the lowest.
    fixed: u128,
    mask: u128,
    /// The offset of each leaf's octet, and the values that it may have. Unused entries allow any value.
    values: [(u8, &'static OctetSet); Self::MAX_VALUES],
    value_count: usize,
    len: usize,
}

impl Layout {
    /// A layout has fewer octets than this.
    pub(super) const LEN_LIMIT: usize = 16;
    const MAX_VALUES: usize = 3;

    pub(super) const EMPTY: Self =
        Self { fixed: 0, mask: 0, values: [(0, &[true; 256]); _], value_count: 0, len: 0 };

    /// The content of a leaf.
    pub(super) fn of_value(passes: &'static OctetSet) -> Self {
        let mut leaf = Self { value_count: 1, len: 1, ..Self::EMPTY };
        leaf.values[0] = (0, passes);
        leaf
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// This layout followed by an element with the one-octet `tag` and `content`, or `None` if that is too much.
    pub(super) fn then(mut self, tag: u8, content: &Self) -> Option<Self> {
        let (start, count) = (self.len + 2, self.value_count + content.value_count);
        if start + content.len >= Self::LEN_LIMIT || count > Self::MAX_VALUES {
            return None;
        }
        self.fixed |= (u128::from(tag) | (content.len as u128) << 8 | content.fixed << 16) << (8 * self.len);
        self.mask |= (0xffff | content.mask << 16) << (8 * self.len);
        for (slot, &(offset, passes)) in self.values[self.value_count..count].iter_mut().zip(&content.values)
        {
            *slot = (start as u8 + offset, passes);
        }
        Some(Self { value_count: count, len: start + content.len, ..self })
    }

    /// True if `octets` start with a content of this layout.
    #[inline(always)]
    pub(super) fn matches(&self, octets: &[u8; Self::LEN_LIMIT]) -> bool {
        let passes = |&(offset, set): &(u8, &OctetSet)| {
            set[usize::from(octets[usize::from(offset) % Self::LEN_LIMIT])]
        };
        u128::from_le_bytes(*octets) & self.mask == self.fixed && self.values.iter().all(passes)
    }
}
