//! A doubly linked list through the entries of a slice. It adds and removes in constant time, and never
//! allocates.

const NONE: u32 = u32::MAX;

/// The indexes of an entry's neighbours in its list.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Neighbours {
    previous: u32,
    next: u32,
}

/// An entry that can be in one list at a time.
pub(crate) trait Listed {
    fn neighbours(&mut self) -> &mut Neighbours;
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct List {
    front: u32,
    back: u32,
}

impl List {
    pub(crate) const EMPTY: Self = Self { front: NONE, back: NONE };

    pub(crate) fn front(&self) -> Option<u32> {
        (self.front != NONE).then_some(self.front)
    }

    /// Appends the entry at `index`, which must be in no list.
    #[inline(always)]
    pub(crate) fn push_back(&mut self, entries: &mut [impl Listed], index: u32) {
        *entries[index as usize].neighbours() = Neighbours { previous: self.back, next: NONE };
        match self.back {
            NONE => self.front = index,
            back => entries[back as usize].neighbours().next = index,
        }
        self.back = index;
    }

    /// Removes the entry at `index`, which must be in this list.
    #[inline(always)]
    pub(crate) fn remove(&mut self, entries: &mut [impl Listed], index: u32) {
        let Neighbours { previous, next } = *entries[index as usize].neighbours();
        match previous {
            NONE => self.front = next,
            _ => entries[previous as usize].neighbours().next = next,
        }
        match next {
            NONE => self.back = previous,
            _ => entries[next as usize].neighbours().previous = previous,
        }
    }
}
