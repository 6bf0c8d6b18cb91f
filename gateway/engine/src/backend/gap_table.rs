//! The call gaps that one backend has asked for, kept as a switch would keep them (TS 29.078 11.5.2.1).
//!
//! Any worker may read or write the table. A worker that meets another's write tries again a few times, and
//! then goes on without the table: it lets the call through, or counts the CallGap as one that found no room.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::base::seqlock::{SeqLock, Word};
use crate::base::{Number, Time};
use crate::observe::GapOutcome;

const CAPACITY: usize = 32;

/// A write takes less than a microsecond, so the tries run out only if the writing thread has lost its core.
const TRIES: usize = 256;

/// The alternatives of BasicGapCriteria, from the lowest priority to the highest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum GapBasis {
    Service,
    CallingAndService,
    Called,
    CalledAndService,
}

/// The criteria of a gap. A CallGap with the criteria of an active gap replaces that gap.
#[derive(Clone, Copy, Debug)]
pub(crate) struct GapCriteria {
    pub basis: GapBasis,
    pub service_key: u32,
    pub digits: Number,
    pub has_scf_id: bool,
    pub is_manual: bool,
}

/// The content of one CallGap operation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct GapRequest {
    pub criteria: GapCriteria,
    /// A duration of zero removes the gap.
    pub duration: Duration,
    /// The least time between two calls that are let through. `None` stops every call.
    pub interval_millis: Option<u16>,
    pub release_cause: Option<u8>,
}

/// The fields of a call attempt that the criteria of a gap are compared with.
pub(crate) struct CallAttempt {
    pub service_key: Option<u32>,
    pub called: Option<Number>,
    pub calling: Option<Number>,
}

impl GapCriteria {
    fn to_words(self) -> [u64; 2] {
        let flags = (self.basis as u64) << 2 | u64::from(self.has_scf_id) << 1 | u64::from(self.is_manual);
        [flags << 32 | u64::from(self.service_key), self.digits.word()]
    }

    fn from_words([head, digits]: [u64; 2]) -> Self {
        const BASES: [GapBasis; 4] =
            [GapBasis::Service, GapBasis::CallingAndService, GapBasis::Called, GapBasis::CalledAndService];
        Self {
            basis: BASES[(head >> 34) as usize % BASES.len()],
            service_key: head as u32,
            digits: Number::from_word(digits),
            has_scf_id: head >> 33 & 1 == 1,
            is_manual: head >> 32 & 1 == 1,
        }
    }

    fn matches(&self, call: &CallAttempt) -> bool {
        let has_prefix =
            |number: Option<Number>| number.is_some_and(|number| number.starts_with(self.digits));
        let has_key = call.service_key == Some(self.service_key);
        match self.basis {
            GapBasis::Service => has_key,
            GapBasis::CallingAndService => has_key && has_prefix(call.calling),
            GapBasis::Called => has_prefix(call.called),
            GapBasis::CalledAndService => has_key && has_prefix(call.called),
        }
    }

    /// Of the gaps that match a call, only the highest applies. Both kinds of called address rank by length first.
    fn rank(&self) -> impl Ord + use<> {
        let kind = (self.basis as u8).min(GapBasis::Called as u8);
        (self.has_scf_id, kind, self.digits.len(), self.basis as u8, self.is_manual)
    }
}

#[derive(Debug, Default)]
struct Gap {
    criteria: [Word; 2],
    until_micros: Word,
    interval_micros: Word,
    /// The release cause, or 0 for none. Q.850 has no cause 0.
    release_cause: Word,
    /// The earliest time of the next call. Readers advance it, so it is not under the lock.
    next_call_micros: AtomicU64,
}

impl Gap {
    /// The interval of a gap that stops every call.
    const STOP_ALL: u64 = u32::MAX as u64 * 1000;

    fn criteria_words(&self) -> [u64; 2] {
        self.criteria.each_ref().map(Word::get)
    }

    fn is_active(&self, now: Time) -> bool {
        now.micros() < self.until_micros.get()
    }
}

#[derive(Debug, Default)]
pub(crate) struct GapTable {
    /// The time at which the last gap ends. Without gaps, a Begin reads only this.
    until_micros: AtomicU64,
    gaps: SeqLock<Box<[Gap; CAPACITY]>>,
}

impl GapTable {
    /// Returns whether any gap is active.
    #[inline]
    pub(crate) fn may_apply(&self, now: Time) -> bool {
        now.micros() < self.until_micros.load(Relaxed)
    }

    /// Adds, renews or removes a gap, as a CallGap asks.
    pub(crate) fn apply(&self, now: Time, request: &GapRequest) -> GapOutcome {
        let words = request.criteria.to_words();
        let outcome = self.try_write(|gaps| {
            let same = gaps.iter().find(|gap| gap.is_active(now) && gap.criteria_words() == words);
            if request.duration.is_zero() {
                same.inspect(|gap| gap.until_micros.set(0));
                return GapOutcome::Removed;
            }
            let Some(gap) = same.or_else(|| gaps.iter().find(|gap| !gap.is_active(now))) else {
                return GapOutcome::NoRoom;
            };
            let interval = request.interval_millis.map_or(Gap::STOP_ALL, |millis| u64::from(millis) * 1000);
            // A renewal lets no extra call through, though an SCF may send one with each answer.
            gap.next_call_micros.fetch_min(same.map_or(0, |_| now.micros() + interval), Relaxed);
            gap.criteria.iter().zip(words).for_each(|(word, value)| word.set(value));
            gap.interval_micros.set(interval);
            gap.release_cause.set(request.release_cause.unwrap_or(0).into());
            gap.until_micros.set((now + request.duration).micros());
            GapOutcome::Applied
        });
        outcome.unwrap_or(GapOutcome::NoRoom)
    }

    /// Removes every gap. This may wait for a worker, so it is only for the thread that serves the operator.
    pub(crate) fn remove_all(&self) {
        while self.try_write(|gaps| gaps.iter().for_each(|gap| gap.until_micros.set(0))).is_none() {
            std::hint::spin_loop();
        }
    }

    /// Lets the call through and starts an interval, or stops it and returns the gap's release cause.
    pub(crate) fn admit(&self, now: Time, call: &CallAttempt) -> Result<(), Option<u8>> {
        let try_read = |_| {
            self.gaps.try_read(|gaps| {
                let active = gaps.iter().filter(|gap| gap.is_active(now));
                let (gap, _) = active
                    .map(|gap| (gap, GapCriteria::from_words(gap.criteria_words())))
                    .filter(|(_, criteria)| criteria.matches(call))
                    .max_by_key(|(_, criteria)| criteria.rank())?;
                Some((&gap.next_call_micros, gap.interval_micros.get(), gap.release_cause.get() as u8))
            })
        };
        let Some((Some((next_call, interval, cause)), _)) = (0..TRIES).find_map(try_read) else {
            return Ok(());
        };
        let start_interval = |next| (next <= now.micros()).then(|| now.micros() + interval);
        let is_admitted = match interval {
            0 => true,
            Gap::STOP_ALL => false,
            _ => next_call.fetch_update(Relaxed, Relaxed, start_interval).is_ok(),
        };
        if is_admitted { Ok(()) } else { Err((cause != 0).then_some(cause)) }
    }

    /// Runs `change` on the gaps. Returns `None` if another thread was writing during all the tries.
    fn try_write<T>(&self, change: impl Fn(&[Gap]) -> T) -> Option<T> {
        (0..TRIES).find_map(|_| {
            self.gaps.try_write(self.gaps.stamp(), 0, |gaps| {
                let outcome = change(gaps.as_slice());
                let last_end = gaps.iter().map(|gap| gap.until_micros.get()).max();
                self.until_micros.store(last_end.unwrap_or(0), Relaxed);
                outcome
            })
        })
    }
}
