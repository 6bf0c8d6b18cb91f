//! What an operator can ask about a backend, and change while the gateway runs. Any thread may call these
//! functions.

use std::fmt;

use super::state::{BackendFlag, BackendStates, SharedBackend};
use crate::base::Time;
use crate::observe::{BackendState, StateCause};
use crate::routing::{FULL_SHARE, Member};
use crate::settings::Settings;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BackendStatus {
    pub state: BackendState,
    /// Why the backend gets less than its share. This is `None` if it is up and nothing holds it back.
    pub cause: Option<StateCause>,
    /// Whether the operator has drained the backend. This is true even while `state` says that it is down.
    pub is_draining: bool,
    /// The part of its normal share of new dialogues that the backend gets.
    pub share_percent: u8,
}

impl BackendStatus {
    pub(crate) fn of(shared: &SharedBackend, is_reachable: bool, now: Time) -> Self {
        let is_draining = shared.is(BackendFlag::Draining);
        let (state, cause, share) = match () {
            () if !is_reachable => (BackendState::Down, Some(StateCause::Unreachable), 0),
            () if is_draining => (BackendState::Draining, Some(StateCause::Operator), 0),
            () if shared.is(BackendFlag::Failing) => (BackendState::Down, Some(StateCause::Failures), 0),
            () if shared.is(BackendFlag::Slow) => {
                (BackendState::Up, Some(StateCause::SlowStart), shared.share())
            }
            () => (BackendState::Up, shared.gaps().may_apply(now).then_some(StateCause::CallGap), FULL_SHARE),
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
impl BackendStates {
    pub(crate) fn status(&self, backend: u16, is_reachable: bool, now: Time) -> BackendStatus {
        BackendStatus::of(self.backend(backend), is_reachable, now)
    }

    pub(crate) fn drain(&self, backend: u16) {
        self.backend(backend).set(BackendFlag::Draining, true);
    }

    pub(crate) fn enable(&self, backend: u16) {
        let shared = self.backend(backend);
        shared.gaps().remove_all();
        shared.schedule_trial(Time::ZERO);
        shared.set(BackendFlag::Draining, false);
    }

    pub(crate) fn set_weight(
        &self,
        config: &Settings,
        pool: usize,
        backend: usize,
        weight: Option<u32>,
    ) -> Result<(), WeightError> {
        let position = config.pools[pool].position_of(backend).ok_or(WeightError::NotAMember)?;
        if weight.is_some_and(|weight| weight > Member::MAX_WEIGHT) {
            return Err(WeightError::TooHigh);
        }
        self.pool(pool).set_weight(position, weight);
        Ok(())
    }

    pub(crate) fn weight(&self, config: &Settings, pool: usize, backend: usize) -> Option<u32> {
        let settings = &config.pools[pool];
        Some(self.pool(pool).weight(settings, settings.position_of(backend)?))
    }
}
