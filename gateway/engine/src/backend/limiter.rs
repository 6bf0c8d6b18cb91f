//! A limiter counts what all workers together have used of one set of limits.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use crate::base::Time;
use crate::observe::Limit;
use crate::settings::{Limits, Priority, Rate};

const PRIORITIES: u32 = 3;

/// Each step down in priority leaves one in this many of `max_open` to the higher priorities.
const RESERVE_ONE_IN: u32 = 10;

/// A leaky bucket in one word: the time, in nanoseconds, at which it will be empty.
#[derive(Debug, Default)]
pub(crate) struct LeakyBucket(AtomicU64);

impl LeakyBucket {
    pub(crate) fn take(&self, now: Time, rate: Rate) -> bool {
        let (now, spacing) = (now.micros().saturating_mul(1000), spacing(rate));
        let tolerance = spacing * u64::from(rate.burst - 1);
        let fill = |empty_at: u64| {
            (empty_at.saturating_sub(now) <= tolerance).then(|| empty_at.max(now).saturating_add(spacing))
        };
        self.0.fetch_update(Relaxed, Relaxed, fill).is_ok()
    }

    fn give_back(&self, rate: Rate) {
        let _ = self.0.fetch_update(Relaxed, Relaxed, |empty_at| empty_at.checked_sub(spacing(rate)));
    }
}

fn spacing(rate: Rate) -> u64 {
    1_000_000_000u64.div_ceil(rate.per_second.into())
}

/// A limiter has a cache line to itself, and is not touched unless a limit is set.
#[derive(Debug, Default)]
#[repr(align(64))]
pub(crate) struct Limiter {
    bucket: LeakyBucket,
    open: AtomicU32,
}

/// A new dialogue, as the limits see it.
#[derive(Clone, Copy)]
pub(crate) struct AdmissionRequest {
    pub priority: Priority,
    /// Whether the dialogue will be in the table, so that its end will be seen. Only then does `max_open`
    /// apply.
    pub stays: bool,
}

impl Limiter {
    /// Admits a dialogue, or fails with the limit that it has reached. Returns whether the dialogue now
    /// counts as open here, so that it has to [`leave`](Self::leave).
    ///
    /// A lower priority stops short of each limit, so what is left goes to the higher ones.
    pub(crate) fn enter(&self, now: Time, limits: &Limits, request: AdmissionRequest) -> Result<bool, Limit> {
        let steps = (limits.top_priority as u32).saturating_sub(request.priority as u32);
        let max_open = limits.max_open.filter(|_| request.stays);
        if let Some(max) = max_open {
            let allowed = max.saturating_sub(steps * max.div_ceil(RESERVE_ONE_IN)).max(1);
            let taken = self.open.fetch_update(Relaxed, Relaxed, |open| (open < allowed).then(|| open + 1));
            taken.or(Err(Limit::Open))?;
        }
        if let Some(rate) = limits.rate {
            let burst = (rate.burst * (PRIORITIES - steps) / PRIORITIES).max(1);
            if !self.bucket.take(now, Rate { burst, ..rate }) {
                max_open.inspect(|_| self.leave());
                return Err(Limit::Rate);
            }
        }
        Ok(max_open.is_some())
    }

    /// Counts a dialogue as open even beyond the limit. Returns whether it has to [`leave`](Self::leave).
    pub(crate) fn force(&self, limits: &Limits) -> bool {
        limits.max_open.inspect(|_| _ = self.open.fetch_add(1, Relaxed)).is_some()
    }

    /// Gives back the share of the rate that [`enter`](Self::enter) took, for a dialogue that has got no
    /// further.
    pub(crate) fn refund(&self, limits: &Limits) {
        limits.rate.inspect(|&rate| self.bucket.give_back(rate));
    }

    pub(crate) fn leave(&self) {
        self.open.fetch_sub(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NORMAL: AdmissionRequest = AdmissionRequest { priority: Priority::Normal, stays: true };

    #[test]
    fn threads_that_race_get_exactly_the_limit_between_them() {
        let rate = Some(Rate { per_second: 1000, burst: 30_000 });
        for limits in
            [Limits { rate, ..Limits::default() }, Limits { max_open: Some(30_000), ..Limits::default() }]
        {
            let limiter = Limiter::default();
            let admitted =
                || (0..20_000).filter(|_| limiter.enter(Time::ZERO, &limits, NORMAL).is_ok()).count();
            let total: usize = std::thread::scope(|scope| {
                [(); 4].map(|()| scope.spawn(admitted)).into_iter().map(|thread| thread.join().unwrap()).sum()
            });
            assert_eq!(total, 30_000);
        }
    }

    #[test]
    fn a_high_priority_takes_what_it_needs_of_a_rate_and_a_low_one_the_rest() {
        let rate = Some(Rate { per_second: 100, burst: 20 });
        let (limiter, limits) =
            (Limiter::default(), Limits { rate, max_open: None, top_priority: Priority::High });
        let mut admitted = [0; 2];
        for millis in 0..10_000 {
            let mut offer = |index: usize, priority| {
                let entered = limiter.enter(
                    Time::from_micros(millis * 1000),
                    &limits,
                    AdmissionRequest { priority, stays: true },
                );
                admitted[index] += u32::from(entered.is_ok());
            };
            offer(0, Priority::Low);
            if millis % 20 == 0 {
                offer(1, Priority::High);
            }
        }
        assert!(admitted[1] == 500 && (500..=510).contains(&admitted[0]), "{admitted:?}");
    }
}
