//! The clock that gives the engine its time.

use std::time::{Duration, Instant, UNIX_EPOCH};

use capgate_engine::base::Time;

#[derive(Clone, Copy, Debug)]
pub struct Clock(Instant);

impl Clock {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    pub fn now(self) -> Time {
        Time::ZERO + self.0.elapsed()
    }

    /// Returns the time from the Unix epoch to the start of this clock. It moves when the system clock is
    /// set.
    pub fn origin(self) -> Duration {
        UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(self.0.elapsed())
    }
}
