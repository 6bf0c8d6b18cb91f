//! Which dialogues have changed or ended since they were last stored. A message only sets a mark here.

use std::collections::VecDeque;

use super::table::Slot;
use crate::tcap::DialogueId;

/// The slot is in the queue of changed ones.
const CHANGED: u8 = 1;
/// The slot's dialogue has a stored record, which its end has to cancel.
const STORED: u8 = 2;

#[derive(Debug)]
pub(crate) struct Changes {
    /// The marks of each slot.
    marks: Vec<u8>,
    /// The indexes of the changed slots, the oldest change first.
    changed: VecDeque<u32>,
    /// The ids of the stored dialogues that have ended. The list stays within the number of slots, because it
    /// is emptied before any dialogue is stored again.
    ended: Vec<DialogueId>,
}

impl Changes {
    pub(super) fn new(slots: usize) -> Self {
        Self {
            marks: vec![0; slots],
            changed: VecDeque::with_capacity(slots),
            ended: Vec::with_capacity(slots),
        }
    }

    #[inline]
    pub(crate) fn mark_changed(&mut self, slot: Slot) {
        let mark = &mut self.marks[slot.index()];
        if *mark & CHANGED == 0 {
            *mark |= CHANGED;
            self.changed.push_back(slot.index() as u32);
        }
    }

    #[inline]
    pub(super) fn mark_ended(&mut self, slot: Slot, id: DialogueId) {
        if self.is_stored(slot) {
            self.marks[slot.index()] &= !STORED;
            self.ended.push(id);
        }
    }

    /// Notes that the dialogue in `slot` has a stored record. The marks grow if needed, because a restored
    /// dialogue may lie beyond the table's capacity.
    pub(crate) fn mark_stored(&mut self, slot: Slot) {
        if slot.index() >= self.marks.len() {
            self.marks.resize(slot.index() + 1, 0);
            self.changed.reserve(self.marks.len() - self.changed.len());
            self.ended.reserve(self.marks.len().saturating_sub(self.ended.len()));
        }
        self.marks[slot.index()] |= STORED;
    }

    #[inline]
    pub(crate) fn is_stored(&self, slot: Slot) -> bool {
        self.marks[slot.index()] & STORED != 0
    }

    /// Returns the indexes of the changed slots, in the order in which they will be taken.
    pub(crate) fn changed(&self) -> impl ExactSizeIterator<Item = usize> {
        self.changed.iter().map(|&index| index as usize)
    }

    /// Takes the index of the slot that has been changed for longest. Its dialogue may have ended since.
    pub(crate) fn take_changed(&mut self) -> Option<usize> {
        self.changed.pop_front().map(|index| index as usize).inspect(|&index| self.marks[index] &= !CHANGED)
    }

    pub(crate) fn take_ended(&mut self) -> impl Iterator<Item = DialogueId> {
        self.ended.drain(..)
    }
}
