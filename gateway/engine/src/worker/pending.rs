//! The Begins that wait for a backend's answer, kept whole so that they can go to another backend.

use std::num::NonZeroU32;

use smallvec::SmallVec;

use crate::base::Number;
use crate::base::Time;
use crate::base::list::{List, Listed, Neighbours};
use crate::worker::admission::Permit;
use crate::worker::inbound::{Origin, Unitdata};
use crate::worker::table::Slot;

/// Holds any unsegmented message. A longer one allocates, once for each entry.
pub(crate) type Octets = SmallVec<[u8; 288]>;

/// A member of a route's pool or of its standby pool.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PoolMember {
    pub is_standby: bool,
    pub position: u8,
}

/// How far a Begin has got in the pools of its route.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Attempt {
    pub route: u16,
    pub subscriber: Option<Number>,
    /// The members that have had it: of the pool, and of the standby pool.
    pub tried: [u64; 2],
    /// The latest of them.
    pub seat: PoolMember,
    pub retries_left: u8,
    /// For an assist, the backend that has its call. That need not be in the route's pools any more.
    pub assisted: Option<u16>,
    /// A reload has taken the latest backend out of the pools, so `seat` means nothing.
    pub is_displaced: bool,
    /// A reload has taken out a backend that has had it, so `tried` cannot tell that one if it comes back.
    pub has_forgotten: bool,
    pub places: Permit,
    /// The release cause of a call gap that has kept it from a backend.
    pub gap_cause: Option<u8>,
}

impl Attempt {
    #[inline]
    pub(crate) fn new(route: u16, subscriber: Option<Number>, retries_left: u8) -> Self {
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
    pub(crate) fn of_assist(route: u16, backend: u16, seat: PoolMember, retries_left: u8) -> Self {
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
    pub(crate) fn untried(&self, is_standby: bool) -> u64 {
        !self.tried[usize::from(is_standby)]
    }

    #[inline]
    pub(crate) fn take(&mut self, seat: PoolMember) {
        (self.seat, self.is_displaced) = (seat, false);
        self.tried[usize::from(seat.is_standby)] |= 1 << seat.position;
    }

    pub(crate) fn forget_latest(&mut self) {
        self.tried[usize::from(self.seat.is_standby)] &= !(1 << self.seat.position);
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Unanswered {
    pub origin: Origin,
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
pub(crate) struct BeginIndex(NonZeroU32);

#[derive(Debug)]
pub(crate) struct UnansweredBegins {
    capacity: usize,
    entries: Vec<Unanswered>,
    free: Vec<u32>,
    /// The oldest first. A pool has one timeout, so that is also the order of their deadlines.
    by_pool: Box<[List]>,
}

impl UnansweredBegins {
    pub(crate) fn new(capacity: usize, pools: usize) -> Self {
        let (entries, free) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        Self { capacity, entries, free, by_pool: vec![List::EMPTY; pools].into() }
    }

    /// Makes room for new pools, and lets `mend` see each attempt.
    pub(crate) fn reconfigure(&mut self, pools: usize, mut mend: impl FnMut(&mut Attempt)) {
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

    pub(crate) fn has_room(&self) -> bool {
        self.entries.len() - self.free.len() < self.capacity
    }

    #[inline]
    pub(crate) fn insert(
        &mut self,
        since: Time,
        slot: Slot,
        pool: usize,
        attempt: Attempt,
        begin: &Unitdata<'_>,
    ) -> BeginIndex {
        let origin = begin.origin;
        let index = self.free.pop().unwrap_or_else(|| {
            let (sccp, neighbours) = Default::default();
            self.entries.push(Unanswered { origin, sccp, attempt, since, slot, pool, neighbours });
            self.entries.len() as u32 - 1
        });
        let entry = &mut self.entries[index as usize];
        (entry.origin, entry.attempt, entry.since, entry.slot, entry.pool) =
            (origin, attempt, since, slot, pool);
        entry.sccp.clear();
        entry.sccp.extend_from_slice(begin.sccp);
        self.by_pool[pool].push_back(&mut self.entries, index);
        BeginIndex(NonZeroU32::MIN.saturating_add(index))
    }

    /// The entry stays readable until the next one is inserted.
    #[inline]
    pub(crate) fn remove(&mut self, BeginIndex(number): BeginIndex) -> &Unanswered {
        let index = number.get() - 1;
        self.by_pool[self.entries[index as usize].pool].remove(&mut self.entries, index);
        self.free.push(index);
        &self.entries[index as usize]
    }

    pub(crate) fn get(&self, BeginIndex(number): BeginIndex) -> &Unanswered {
        &self.entries[number.get() as usize - 1]
    }

    /// The dialogue that has waited longest in a pool, and since when.
    pub(crate) fn oldest(&self, pool: usize) -> Option<(Slot, Time)> {
        let entry = &self.entries[self.by_pool[pool].front()? as usize];
        Some((entry.slot, entry.since))
    }
}
