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
    pub sccp: Octets,
    pub attempt: Attempt,
    since: Time,
    slot: Slot,
    pool: usize,
    neighbours: Neighbours,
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

    #[inline]
    pub(super) fn insert(
        &mut self,
        since: Time,
        slot: Slot,
        pool: usize,
        attempt: Attempt,
        begin: &Unitdata<'_>,
    ) -> SlabKey {
        let origin = begin.origin;
        let index = self.free.pop().unwrap_or_else(|| {
            let (sccp, neighbours) = Default::default();
            self.entries.push(UnansweredBegin { origin, sccp, attempt, since, slot, pool, neighbours });
            self.entries.len() as u32 - 1
        });
        let entry = &mut self.entries[index as usize];
        (entry.origin, entry.attempt, entry.since, entry.slot, entry.pool) =
            (origin, attempt, since, slot, pool);
        entry.sccp.clear();
        entry.sccp.extend_from_slice(begin.sccp);
        self.by_pool[pool].push_back(&mut self.entries, index);
        (index as usize).into()
    }

    /// Forgets a Begin, and returns since when it has waited.
    #[inline]
    pub(super) fn remove(&mut self, key: SlabKey) -> Time {
        let index = key.index() as u32;
        self.by_pool[self.entries[index as usize].pool].remove(&mut self.entries, index);
        self.free.push(index);
        self.entries[index as usize].since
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
