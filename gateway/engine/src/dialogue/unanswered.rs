//! The Begins that wait for an answer, kept whole so that they can go to another backend or be answered by capgate.

use std::time::Duration;

use super::table::Slot;
use crate::backend::Attempt;
use crate::base::list::{List, Listed, Neighbours};
use crate::base::{SlabKey, Time};
use crate::mtp::Origin;
use crate::sccp::{Octets, Unitdata};
use crate::settings::{AnswerTimeout, Settings};

/// Names the Begins that have one timeout. The even values are for the pools, and the odd ones for the timeouts that
/// the Begins of backends can have.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timer(usize);

impl Timer {
    #[inline(always)]
    pub(crate) fn of_pool(pool: usize) -> Self {
        Self(2 * pool)
    }

    fn outbound(index: usize) -> Self {
        Self(2 * index + 1)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct UnansweredBegin {
    pub origin: Origin,
    /// The buffer only ever grows, and the SCCP message is its first `len` octets.
    buffer: Octets,
    len: usize,
    pub attempt: Attempt,
    since: Time,
    slot: Slot,
    timer: Timer,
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
pub(crate) struct UnansweredBegins {
    capacity: usize,
    entries: Vec<UnansweredBegin>,
    free: Vec<u32>,
    /// The Begins of each [`Timer`], the oldest first, which is also the order of their deadlines.
    by_timer: Vec<List>,
    /// Each timeout that any configuration so far has had for the Begins of backends.
    outbound_timeouts: Vec<Duration>,
}

impl UnansweredBegins {
    pub(super) fn new(capacity: usize) -> Self {
        let (entries, free) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        Self {
            capacity,
            entries,
            free,
            by_timer: Vec::new(),
            outbound_timeouts: vec![AnswerTimeout::STANDARD],
        }
    }

    /// Makes room for new pools and timeouts, and lets `update` see each attempt.
    pub(super) fn reconfigure(&mut self, config: &Settings, mut update: impl FnMut(&mut Attempt)) {
        for rule in &config.outbound {
            if let AnswerTimeout::After(timeout) = rule.answer_timeout
                && !self.outbound_timeouts.contains(&timeout)
            {
                self.outbound_timeouts.push(timeout);
            }
        }
        self.by_timer.resize(2 * config.pools.len().max(self.outbound_timeouts.len()), List::EMPTY);
        let mut is_free = vec![false; self.entries.len()];
        self.free.iter().for_each(|&index| is_free[index as usize] = true);
        self.entries
            .iter_mut()
            .zip(is_free)
            .filter(|(_, is_free)| !is_free)
            .for_each(|(entry, _)| update(&mut entry.attempt));
    }

    /// Returns one of the timers for the Begins of backends, with its timeout.
    pub(crate) fn outbound_timer(&self, index: usize) -> Option<(Timer, Duration)> {
        Some((Timer::outbound(index), *self.outbound_timeouts.get(index)?))
    }

    /// Returns the timer for a backend's Begin, whose `timeout` has to be one of the configuration's.
    pub(crate) fn timer_of(&self, timeout: Duration) -> Timer {
        Timer::outbound(self.outbound_timeouts.iter().position(|&known| known == timeout).unwrap_or(0))
    }

    pub(super) fn has_room(&self) -> bool {
        self.entries.len() - self.free.len() < self.capacity
    }

    #[inline(always)]
    pub(super) fn insert(
        &mut self,
        since: Time,
        slot: Slot,
        timer: Timer,
        attempt: &Attempt,
        begin: &Unitdata<'_>,
    ) -> SlabKey {
        let index = self.free.pop().unwrap_or_else(|| self.add_entry(slot, attempt, begin));
        self.by_timer[timer.0].push_back(&mut self.entries, index);
        let (entry, len) = (&mut self.entries[index as usize], begin.sccp.len());
        (entry.since, entry.slot, entry.timer, entry.len) = (since, slot, timer, len);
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
        let (origin, (since, len, timer, neighbours)) = (begin.origin, Default::default());
        let buffer = Octets::from_buf([0; _]);
        self.entries.push(UnansweredBegin { origin, buffer, len, attempt, since, slot, timer, neighbours });
        self.entries.len() as u32 - 1
    }

    /// Forgets a Begin, and returns since when it has waited.
    #[inline(always)]
    pub(super) fn remove(&mut self, key: SlabKey) -> Time {
        let UnansweredBegin { timer, since, .. } = self.entries[key.index()];
        let index = key.index() as u32;
        self.by_timer[timer.0].remove(&mut self.entries, index);
        self.free.push(index);
        since
    }

    pub(super) fn get(&self, key: SlabKey) -> &UnansweredBegin {
        &self.entries[key.index()]
    }

    /// Returns the dialogue that has waited longest under `timer`, and since when.
    pub(crate) fn oldest(&self, timer: Timer) -> Option<(Slot, Time)> {
        let entry = &self.entries[self.by_timer[timer.0].front()? as usize];
        Some((entry.slot, entry.since))
    }
}
