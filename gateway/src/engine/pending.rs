//! The Begins that wait for a backend's answer, kept whole so that they can go to another backend.

use std::num::NonZeroU32;

use smallvec::SmallVec;

use super::admission::Places;
use super::inbound::{Arrival, Inbound};
use super::list::{List, Listed, Neighbours};
use super::table::Slot;
use crate::routing::Number;
use crate::time::Time;

/// Holds any unsegmented message. A longer one allocates, once for each entry.
pub(super) type Octets = SmallVec<[u8; 288]>;

/// A member of a route's pool or of its standby pool.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Seat {
    pub is_standby: bool,
    pub position: u8,
}

/// How far a Begin has got in the pools of its route.
#[derive(Clone, Copy, Debug)]
pub(super) struct Attempt {
    pub route: u16,
    pub subscriber: Option<Number>,
    /// The members that have had it: of the pool, and of the standby pool.
    pub tried: [u64; 2],
    /// The latest of them.
    pub seat: Seat,
    pub retries_left: u8,
    /// For an assist, the backend that has its call. That need not be in the route's pools any more.
    pub assisted: Option<u16>,
    /// A reload has taken the latest backend out of the pools, so `seat` means nothing.
    pub is_displaced: bool,
    /// A reload has taken out a backend that has had it, so `tried` cannot tell that one if it comes back.
    pub has_forgotten: bool,
    pub places: Places,
    /// The release cause of a call gap that has kept it from a backend.
    pub gap_cause: Option<u8>,
}

impl Attempt {
    #[inline]
    pub(super) fn new(route: u16, subscriber: Option<Number>, retries_left: u8) -> Self {
        let (tried, seat, places) = Default::default();
        Self {
            route,
            subscriber,
            tried,
            seat,
            retries_left,
            assisted: None,
            is_displaced: false,
            has_forgotten: false,
            places,
            gap_cause: None,
        }
    }

    /// Every other member counts as tried, which leaves a retry only the same backend's other links.
    pub(super) fn of_assist(route: u16, backend: u16, seat: Seat, retries_left: u8) -> Self {
        let mut attempt = Self {
            tried: [u64::MAX; 2],
            seat,
            assisted: Some(backend),
            ..Self::new(route, None, retries_left)
        };
        attempt.forget_latest();
        attempt
    }

    #[inline]
    pub(super) fn untried(&self, is_standby: bool) -> u64 {
        !self.tried[usize::from(is_standby)]
    }

    #[inline]
    pub(super) fn take(&mut self, seat: Seat) {
        (self.seat, self.is_displaced) = (seat, false);
        self.tried[usize::from(seat.is_standby)] |= 1 << seat.position;
    }

    pub(super) fn forget_latest(&mut self) {
        self.tried[usize::from(self.seat.is_standby)] &= !(1 << self.seat.position);
    }
}

#[derive(Clone, Debug)]
pub(super) struct Unanswered {
    pub arrival: Arrival,
    pub sccp: Octets,
    pub attempt: Attempt,
    pub since: Time,
    slot: Slot,
    pool: usize,
    neighbours: Neighbours,
}

impl Listed for Unanswered {
    fn neighbours(&mut self) -> &mut Neighbours {
        &mut self.neighbours
    }
}

/// The index of an entry, plus one, so that a dialogue's `Option` of it takes no more room.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ticket(NonZeroU32);

#[derive(Debug)]
pub(super) struct Pending {
    capacity: usize,
    entries: Vec<Unanswered>,
    free: Vec<u32>,
    /// The oldest first. A pool has one timeout, so that is also the order of their deadlines.
    by_pool: Box<[List]>,
}

impl Pending {
    pub(super) fn new(capacity: usize, pools: usize) -> Self {
        let (entries, free) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        Self { capacity, entries, free, by_pool: vec![List::EMPTY; pools].into() }
    }

    /// Makes room for new pools, and lets `mend` see each attempt.
    pub(super) fn reconfigure(&mut self, pools: usize, mut mend: impl FnMut(&mut Attempt)) {
        self.by_pool =
            self.by_pool.iter().copied().chain(std::iter::repeat(List::EMPTY)).take(pools).collect();
        let mut is_free = vec![false; self.entries.len()];
        self.free.iter().for_each(|&index| is_free[index as usize] = true);
        self.entries
            .iter_mut()
            .zip(is_free)
            .filter(|(_, is_free)| !is_free)
            .for_each(|(entry, _)| mend(&mut entry.attempt));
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
        begin: &Inbound<'_>,
    ) -> Ticket {
        let arrival = begin.arrival;
        let index = self.free.pop().unwrap_or_else(|| {
            let (sccp, neighbours) = Default::default();
            self.entries.push(Unanswered { arrival, sccp, attempt, since, slot, pool, neighbours });
            self.entries.len() as u32 - 1
        });
        let entry = &mut self.entries[index as usize];
        (entry.arrival, entry.attempt, entry.since, entry.slot, entry.pool) =
            (arrival, attempt, since, slot, pool);
        entry.sccp.clear();
        entry.sccp.extend_from_slice(begin.sccp);
        self.by_pool[pool].push_back(&mut self.entries, index);
        Ticket(NonZeroU32::MIN.saturating_add(index))
    }

    /// The entry stays readable until the next one is inserted.
    #[inline]
    pub(super) fn remove(&mut self, Ticket(number): Ticket) -> &Unanswered {
        let index = number.get() - 1;
        self.by_pool[self.entries[index as usize].pool].remove(&mut self.entries, index);
        self.free.push(index);
        &self.entries[index as usize]
    }

    pub(super) fn get(&self, Ticket(number): Ticket) -> &Unanswered {
        &self.entries[number.get() as usize - 1]
    }

    /// The dialogue that has waited longest in a pool, and since when.
    pub(super) fn oldest(&self, pool: usize) -> Option<(Slot, Time)> {
        let entry = &self.entries[self.by_pool[pool].front()? as usize];
        Some((entry.slot, entry.since))
    }
}
