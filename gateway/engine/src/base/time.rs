//! Time as a plain number, so that the engine needs no clock.

use std::ops::Add;
use std::time::Duration;

/// Nanoseconds since the clock of the process started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(u64);

impl Time {
    pub const ZERO: Self = Self(0);

    pub fn from_micros(micros: u64) -> Self {
        Self(micros.saturating_mul(1000))
    }

    pub fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    pub fn nanos(self) -> u64 {
        self.0
    }

    pub fn micros(self) -> u64 {
        self.0 / 1000
    }

    /// Returns the time that has passed since `earlier`, or zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }

    /// Works like [`since`](Self::since), without splitting the time into seconds and the rest.
    pub fn micros_since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0) / 1000
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_nanos().try_into().unwrap_or(u64::MAX)))
    }
}

/// A point in time that, unlike a [`Time`], can lie before the start of the clock. It is in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(i64);

impl Moment {
    const MILLI: i64 = 1_000_000;

    pub fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    pub fn nanos(self) -> i64 {
        self.0
    }

    /// Converts from milliseconds since the Unix epoch. `origin` is the start of the clock, on the same
    /// scale.
    pub fn from_millis(millis: u64, origin: u64) -> Self {
        Self((millis as i64).saturating_sub_unsigned(origin).saturating_mul(Self::MILLI))
    }

    /// Converts to milliseconds since the Unix epoch. `origin` is the start of the clock, on the same scale.
    pub fn millis(self, origin: u64) -> u64 {
        origin.saturating_add_signed(self.0 / Self::MILLI)
    }

    /// Returns how long ago the moment was, or zero if it is yet to come.
    pub fn age(self, now: Time) -> Duration {
        Duration::from_nanos(Self::from(now).0.saturating_sub(self.0).max(0) as u64)
    }
}

impl From<Time> for Moment {
    #[inline]
    fn from(time: Time) -> Self {
        Self(time.0 as i64)
    }
}
