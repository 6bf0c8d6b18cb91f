//! The Begins that wait for a backend's answer, kept whole so that they can go to another backend.

use super::table::Slot;
use crate::backend::Attempt;
use crate::base::list::{List, Listed, Neighbours};
use crate::base::{SlabKey, Time};
use crate::mtp::Origin;
use crate::sccp::{Octets, Unitdata};

#[derive(Clone, Debug)]
pub(crate) struct UnansweredBegin {
    pub origin: Origin,
    /// The buffer only ever grows, and the SCCP message is its first `len` octets.
    buffer: Octets,
    len: usize,
    pub attempt: Attempt,
    since: Time,
    slot: Slot,
    pool: usize,
    neighbours: Neighbours,
}

impl UnansweredBegin {
    pub(crate) fn sccp(&self) -> &[u8] {
        &self.buffer[..self.len]
    }
}

impl Listed for UnansweredBegin {
    fn neighbours(&mut self) -> &mut Neighbours {
        &mut self.neighbours
    }
}

#[derive(Debug)]
pub(super) struct UnansweredBegins {
    capacity: usize,
    entries: Vec<UnansweredBegin>,
    free: Vec<u32>,
    /// The Begins of each pool, the oldest first. A pool has one timeout, so that is also the order of their
    /// deadlines.
    by_pool: Box<[List]>,
}

impl UnansweredBegins {
    pub(super) fn new(capacity: usize, pools: usize) -> Self {
        let (entries, free) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        Self { capacity, entries, free, by_pool: vec![List::EMPTY; pools].into() }
    }

    /// Makes room for new pools, and lets `update` see each attempt.
    pub(super) fn reconfigure(&mut self, pools: usize, mut update: impl FnMut(&mut Attempt)) {
        self.by_pool =
            self.by_pool.iter().copied().chain(std::iter::repeat(List::EMPTY)).take(pools).collect();
        let mut is_free = vec![false; self.entries.len()];
        self.free.iter().for_each(|&index| is_free[index as usize] = true);
        self.entries
            .iter_mut()
            .zip(is_free)
            .filter(|(_, is_free)| !is_free)
            .for_each(|(entry, _)| update(&mut entry.attempt));
    }

    pub(super) fn has_room(&self) -> bool {
        self.entries.len() - self.free.len() < self.capacity
    }

    #[inline(always)]
    pub(super) fn insert(
        &mut self,
        since: Time,
        slot: Slot,
        pool: usize,
        attempt: &Attempt,
        begin: &Unitdata<'_>,
    ) -> SlabKey {
        let index = self.free.pop().unwrap_or_else(|| self.add_entry(slot, attempt, begin));
        self.by_pool[pool].push_back(&mut self.entries, index);
        let (entry, len) = (&mut self.entries[index as usize], begin.sccp.len());
        (entry.since, entry.slot, entry.pool, entry.len) = (since, slot, pool, len);
        entry.origin = begin.origin;
        entry.attempt = *attempt;
        match entry.buffer.get_mut(..len) {
            Some(room) => room.copy_from_slice(begin.sccp),
            None => entry.buffer = Octets::from_slice(begin.sccp),
        }
        (index as usize).into()
    }

    #[cold]
    fn add_entry(&mut self, slot: Slot, &attempt: &Attempt, begin: &Unitdata<'_>) -> u32 {
        let (origin, (since, len, pool, neighbours)) = (begin.origin, Default::default());
        let buffer = Octets::from_buf([0; _]);
        self.entries.push(UnansweredBegin { origin, buffer, len, attempt, since, slot, pool, neighbours });
        self.entries.len() as u32 - 1
    }

    /// Forgets a Begin, and returns since when it has waited.
    #[inline(always)]
    pub(super) fn remove(&mut self, key: SlabKey) -> Time {
        let UnansweredBegin { pool, since, .. } = self.entries[key.index()];
        let index = key.index() as u32;
        self.by_pool[pool].remove(&mut self.entries, index);
        self.free.push(index);
        since
    }

    pub(super) fn get(&self, key: SlabKey) -> &UnansweredBegin {
        &self.entries[key.index()]
    }

    /// Returns the dialogue that has waited longest in a pool, and since when.
    pub(super) fn oldest(&self, pool: usize) -> Option<(Slot, Time)> {
        let entry = &self.entries[self.by_pool[pool].front()? as usize];
        Some((entry.slot, entry.since))
    }
}
