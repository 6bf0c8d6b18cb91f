//! capgate's address on each network leg that has a title of its own.
//!
//! The list is indexed by the slot, so its size depends on the dialogue table and not on how many titles there are.
//! It stays empty until a dialogue has such a title.

use super::table::Slot;
use crate::base::StoredAddress;

/// An empty address stands for capgate's address in the leg's network.
#[derive(Debug, Default)]
pub(super) struct OwnTitleTable(Vec<StoredAddress>);

impl OwnTitleTable {
    pub(super) fn reserve(&mut self, slots: usize) {
        self.0.reserve_exact(slots.saturating_sub(self.0.len()));
    }

    #[inline(always)]
    pub(super) fn get(&self, slot: Slot) -> Option<&StoredAddress> {
        self.0.get(slot.index()).filter(|address| address.part_len() > 1)
    }

    #[inline(always)]
    pub(super) fn set(&mut self, slot: Slot, address: Option<StoredAddress>) {
        match (self.0.get_mut(slot.index()), address) {
            (Some(entry), _) => *entry = address.unwrap_or_default(),
            (None, Some(address)) => {
                self.0.resize(slot.index(), StoredAddress::EMPTY);
                self.0.push(address);
            }
            (None, None) => {}
        }
    }
}
