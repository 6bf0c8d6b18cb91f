//! A list of fixed capacity, which the parser can keep without allocating or `unsafe`.

#[derive(Debug)]
pub(super) struct Stack<T, const N: usize> {
    pub items: [T; N],
    pub len: usize,
}

impl<T: Copy + Default, const N: usize> Stack<T, N> {
    pub(super) fn new() -> Self {
        Self { items: [T::default(); N], len: 0 }
    }

    #[inline]
    pub(super) fn as_slice(&self) -> &[T] {
        self.items.get(..self.len).unwrap_or_default()
    }

    #[inline]
    pub(super) fn as_mut_slice(&mut self) -> &mut [T] {
        self.items.get_mut(..self.len).unwrap_or_default()
    }

    /// Inserts `item` in front of those at the end that come after it. Returns `None` if there is no room.
    #[inline(always)]
    pub(super) fn insert_before(&mut self, item: T, is_after: impl Fn(&T) -> bool) -> Option<()> {
        let mut items = self.items.get_mut(..self.len.checked_add(1)?)?;
        while let [.., previous, hole] = items
            && is_after(previous)
        {
            *hole = *previous;
            items = items.split_last_mut()?.1;
        }
        *items.last_mut()? = item;
        self.len += 1;
        Some(())
    }
}
