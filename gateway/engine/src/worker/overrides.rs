//! What an operator can ask about a backend, and change while the gateway runs. Any thread may.

use std::fmt;

use crate::base::Time;
use crate::observe::{BackendState, StateCause};
use crate::routing::{FULL_SHARE, Member};
use crate::worker::Snapshot;
use crate::worker::controls::{BackendControl, Mark};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BackendStatus {
    pub state: BackendState,
    /// `None` if it is up and nothing holds it back.
    pub cause: Option<StateCause>,
    /// Also while it is down.
    pub is_draining: bool,
    /// How much of its share of new dialogues it gets.
    pub share_percent: u8,
}

impl BackendStatus {
    pub(crate) fn of(control: &BackendControl, is_reachable: bool, now: Time) -> Self {
        use {BackendState as State, StateCause as Cause};
        let is_draining = control.is(Mark::Draining);
        let (state, cause, share) = match () {
            () if !is_reachable => (State::Down, Some(Cause::Unreachable), 0),
            () if is_draining => (State::Draining, Some(Cause::Operator), 0),
            () if control.is(Mark::Failing) => (State::Down, Some(Cause::Failures), 0),
            () if control.is(Mark::Slow) => (State::Up, Some(Cause::SlowStart), control.share()),
            () => (State::Up, control.gaps.may_apply(now).then_some(Cause::CallGap), FULL_SHARE),
        };
        Self { state, cause, is_draining, share_percent: (share * 100 / FULL_SHARE) as u8 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WeightError {
    NotAMember,
    TooHigh,
}

impl fmt::Display for WeightError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotAMember => f.write_str("the backend is not in that pool"),
            Self::TooHigh => write!(f, "a weight is at most {}", Member::MAX_WEIGHT),
        }
    }
}

impl std::error::Error for WeightError {}

/// Backends and pools are named by their indexes in the configuration. A change holds from the next Begin on.
impl Snapshot {
    pub fn backend_status(&self, backend: usize) -> BackendStatus {
        let now = Time::from_micros(self.stats.workers[0].last_tick_micros.get());
        BackendStatus::of(&self.controls.backends[backend], self.is_backend_up(backend), now)
    }

    /// The backend gets no new dialogue but the assists of its calls.
    pub fn drain(&self, backend: usize) {
        self.controls.backends[backend].set(Mark::Draining, true);
    }

    /// Ends a drain, lifts the backend's call gaps and, if it is failing, lets it have a trial at once.
    pub fn enable(&self, backend: usize) {
        let control = &self.controls.backends[backend];
        control.gaps.lift_all();
        control.schedule_trial(Time::ZERO);
        control.set(Mark::Draining, false);
    }

    /// With `None` the configured weight holds again.
    pub fn set_weight(&self, pool: usize, backend: usize, weight: Option<u32>) -> Result<(), WeightError> {
        let position = self.config.pools[pool].position_of(backend).ok_or(WeightError::NotAMember)?;
        if weight.is_some_and(|weight| weight > Member::MAX_WEIGHT) {
            return Err(WeightError::TooHigh);
        }
        self.controls.pools[pool].set_weight(position, weight);
        Ok(())
    }

    /// The weight in force. `None` if the backend is not in the pool.
    pub fn weight(&self, pool: usize, backend: usize) -> Option<u32> {
        let settings = &self.config.pools[pool];
        Some(self.controls.pools[pool].weight(settings, settings.position_of(backend)?))
    }
}
