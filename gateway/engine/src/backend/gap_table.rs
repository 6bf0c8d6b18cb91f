//! The call gaps that one backend has asked for, kept as a switch would keep them (TS 29.078 11.5.2.1).
//!
//! Any worker may write, and none waits: the version is odd during a write, and a reader then tries again.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use crate::base::Number;
use crate::base::Time;
use crate::observe::GapOutcome;

const CAPACITY: usize = 32;

/// A write takes less than a microsecond, so these run out only if its thread has lost its core.
const TRIES: usize = 256;

/// The lowest priority first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Basis {
    Service,
    CallingAndService,
    Called,
    CalledAndService,
}

/// What tells one gap from another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Criteria {
    pub basis: Basis,
    pub service_key: u32,
    pub digits: Number,
    pub has_scf_id: bool,
    pub is_manual: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct GapOrder {
    pub criteria: Criteria,
    /// Zero removes the gap.
    pub duration: Duration,
    /// `None` stops every call.
    pub interval_millis: Option<u16>,
    pub release_cause: Option<u8>,
}

/// What criteria can ask of a call.
pub(crate) struct Call {
    pub service_key: Option<u32>,
    pub called: Option<Number>,
    pub calling: Option<Number>,
}

impl Criteria {
    fn to_words(self) -> [u64; 2] {
        let flags = (self.basis as u64) << 2 | u64::from(self.has_scf_id) << 1 | u64::from(self.is_manual);
        [flags << 32 | u64::from(self.service_key), self.digits.word()]
    }

    fn from_words([head, digits]: [u64; 2]) -> Self {
        const BASES: [Basis; 4] =
            [Basis::Service, Basis::CallingAndService, Basis::Called, Basis::CalledAndService];
        Self {
            basis: BASES[(head >> 34) as usize % BASES.len()],
            service_key: head as u32,
            digits: Number::from_word(digits),
            has_scf_id: head >> 33 & 1 == 1,
            is_manual: head >> 32 & 1 == 1,
        }
    }

    fn cover(&self, call: &Call) -> bool {
        let leads = |number: Option<Number>| number.is_some_and(|number| number.starts_with(self.digits));
        let has_key = call.service_key == Some(self.service_key);
        match self.basis {
            Basis::Service => has_key,
            Basis::CallingAndService => has_key && leads(call.calling),
            Basis::Called => leads(call.called),
            Basis::CalledAndService => has_key && leads(call.called),
        }
    }

    /// Only the highest gap that covers a call applies. Both kinds of called address rank by length first.
    fn rank(&self) -> impl Ord + use<> {
        let kind = (self.basis as u8).min(Basis::Called as u8);
        (self.has_scf_id, kind, self.digits.len(), self.basis as u8, self.is_manual)
    }
}

#[derive(Debug, Default)]
struct Gap {
    criteria: [AtomicU64; 2],
    until_micros: AtomicU64,
    interval_millis: AtomicU32,
    /// 0 for none, which is no cause in Q.850.
    release_cause: AtomicU32,
    next_call_micros: AtomicU64,
}

impl Gap {
    const STOP_ALL: u32 = u32::MAX;

    fn words(&self) -> [u64; 2] {
        self.criteria.each_ref().map(|word| word.load(SeqCst))
    }

    fn is_active(&self, now: Time) -> bool {
        now.micros() < self.until_micros.load(SeqCst)
    }
}

#[derive(Debug, Default)]
pub(crate) struct GapTable {
    /// The end of the last gap to end.
    until_micros: AtomicU64,
    version: AtomicU32,
    gaps: Box<[Gap; CAPACITY]>,
}

impl GapTable {
    #[inline]
    pub(crate) fn may_apply(&self, now: Time) -> bool {
        now.micros() < self.until_micros.load(Relaxed)
    }

    pub(crate) fn obey(&self, now: Time, order: &GapOrder) -> GapOutcome {
        let words = order.criteria.to_words();
        let outcome = self.write(|| {
            let same = self.gaps.iter().find(|gap| gap.is_active(now) && gap.words() == words);
            if order.duration.is_zero() {
                same.inspect(|gap| gap.until_micros.store(0, SeqCst));
                return GapOutcome::Removed;
            }
            let Some(gap) = same.or_else(|| self.gaps.iter().find(|gap| !gap.is_active(now))) else {
                return GapOutcome::NoRoom;
            };
            let interval = order.interval_millis.map_or(Gap::STOP_ALL, u32::from);
            // A renewal lets no extra call through, though an SCF may send one with each answer.
            gap.next_call_micros
                .fetch_min(same.map_or(0, |_| now.micros() + u64::from(interval) * 1000), SeqCst);
            gap.criteria.iter().zip(words).for_each(|(place, word)| place.store(word, SeqCst));
            gap.interval_millis.store(interval, SeqCst);
            gap.release_cause.store(order.release_cause.unwrap_or(0).into(), SeqCst);
            gap.until_micros.store((now + order.duration).micros(), SeqCst);
            GapOutcome::Applied
        });
        outcome.unwrap_or(GapOutcome::NoRoom)
    }

    /// For the operator's thread, which may wait.
    pub(crate) fn lift_all(&self) {
        while self.write(|| self.gaps.iter().for_each(|gap| gap.until_micros.store(0, SeqCst))).is_none() {
            std::thread::yield_now();
        }
    }

    /// Lets the call through and starts an interval, or stops it and gives the gap's release cause.
    pub(crate) fn pass(&self, now: Time, call: &Call) -> Result<(), Option<u8>> {
        let read = |_| {
            let version = self.version.load(SeqCst);
            let active = self.gaps.iter().filter(|gap| gap.is_active(now));
            let covering =
                active.map(|gap| (gap, Criteria::from_words(gap.words()))).filter(|(_, it)| it.cover(call));
            let found = covering.max_by_key(|(_, criteria)| criteria.rank()).map(|(gap, _)| {
                (gap, gap.interval_millis.load(SeqCst), gap.release_cause.load(SeqCst) as u8)
            });
            (version.is_multiple_of(2) && self.version.load(SeqCst) == version).then_some(found)
        };
        let Some((gap, interval, cause)) = (0..TRIES).find_map(read).flatten() else { return Ok(()) };
        let start_interval = |next| (next <= now.micros()).then(|| now.micros() + u64::from(interval) * 1000);
        let passes = match interval {
            0 => true,
            Gap::STOP_ALL => false,
            _ => gap.next_call_micros.fetch_update(SeqCst, SeqCst, start_interval).is_ok(),
        };
        if passes { Ok(()) } else { Err((cause != 0).then_some(cause)) }
    }

    fn write<T>(&self, change: impl FnOnce() -> T) -> Option<T> {
        (0..TRIES).find(|_| self.version.fetch_or(1, SeqCst).is_multiple_of(2))?;
        let outcome = change();
        let ends = self.gaps.iter().map(|gap| gap.until_micros.load(SeqCst));
        self.until_micros.store(ends.max().unwrap_or(0), SeqCst);
        self.version.fetch_add(1, SeqCst);
        Some(outcome)
    }
}
