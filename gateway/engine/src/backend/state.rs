//! The state of each backend and pool that all workers share. It consists of atomics, and holds no setting.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use super::gap_table::GapTable;
use super::limiter::LeakyBucket;
use crate::base::Time;
use crate::routing::FULL_SHARE;
use crate::settings::{Backend, Pool, Rate, Settings};

/// Backends and pools have the same indexes here as in the configuration.
#[derive(Debug)]
pub(crate) struct BackendStates {
    backends: Box<[Arc<SharedBackend>]>,
    pools: Box<[PoolWeights]>,
}

impl BackendStates {
    #[inline]
    pub(super) fn backend(&self, backend: u16) -> &SharedBackend {
        &self.backends[usize::from(backend)]
    }

    #[inline]
    pub(super) fn pool(&self, pool: usize) -> &PoolWeights {
        &self.pools[pool]
    }

    /// Makes the states for a configuration. A backend or pool that continues from the `old` one keeps its
    /// state. A backend that has been given another address is a new one, but inherits what the operator has
    /// set for its name.
    pub(crate) fn new(config: &Settings, old: Option<(&Settings, &Self)>) -> Self {
        let predecessor = |index: usize| {
            let (old, _) = old?;
            let is_namesake = |(_, it): &(usize, &Backend)| it.name == config.backends[index].name;
            match config.registry.backends.is_new(index) {
                true => {
                    old.registry.backends.current(&old.backends).find(is_namesake).map(|(index, _)| index)
                }
                false => Some(index),
            }
        };
        let backend = |index| {
            let (state, before) = (SharedBackend::default(), old.zip(predecessor(index)));
            state.set(
                BackendFlag::Draining,
                before.is_some_and(|((_, old), at)| old.backends[at].is(BackendFlag::Draining)),
            );
            Arc::new(state)
        };
        let pool = |(index, pool)| {
            let state = PoolWeights::new(pool);
            if let Some((old_config, old)) = old.filter(|_| !config.registry.pools.is_new(index)) {
                state.inherit(pool, &old_config.pools[index], &old.pools[index], predecessor);
            }
            state
        };
        Self {
            backends: config
                .registry
                .backends
                .carry_over(old.iter().flat_map(|(_, old)| &old.backends).cloned(), backend),
            pools: config.pools.iter().enumerate().map(pool).collect(),
        }
    }
}

/// How many Begins a backend has served, and how many it has failed to serve.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Outcomes {
    pub served: u32,
    pub failed: u32,
}

/// Something that keeps new dialogues from a backend that can be reached, or that ends its old ones.
#[derive(Clone, Copy)]
pub(crate) enum BackendFlag {
    Draining = 1,
    Failing = 2,
    /// The backend is in slow start, or will be as soon as it is back.
    Slow = 4,
    /// The backend is gone for good, so its open dialogues are ended.
    Lost = 8,
}

#[derive(Debug, Default)]
pub(crate) struct SharedBackend {
    flags: AtomicU32,
    /// The share of a backend in slow start, in thousandths of its full share.
    slow_share: AtomicU32,
    /// The outcomes of Begins that the workers have reported and that have not been evaluated yet.
    served: AtomicU32,
    failed: AtomicU32,
    next_trial_micros: AtomicU64,
    gaps: GapTable,
    /// Limits the rate at which the backend's lost dialogues are ended.
    lost_endings: LeakyBucket,
}

impl SharedBackend {
    pub(super) fn gaps(&self) -> &GapTable {
        &self.gaps
    }

    pub(super) fn set_slow_share(&self, share: u32) {
        self.slow_share.store(share, Relaxed);
    }

    /// Adds the outcomes that one worker has seen.
    pub(super) fn add_outcomes(&self, Outcomes { served, failed }: Outcomes) {
        if served | failed != 0 {
            self.served.fetch_add(served, Relaxed);
            self.failed.fetch_add(failed, Relaxed);
        }
    }

    /// Takes the outcomes that the workers have reported since the last call.
    pub(super) fn take_outcomes(&self) -> Outcomes {
        Outcomes { served: self.served.swap(0, Relaxed), failed: self.failed.swap(0, Relaxed) }
    }

    /// Returns whether one more of its lost dialogues may be ended now.
    pub(super) fn take_lost_ending(&self, now: Time, rate: Rate) -> bool {
        self.lost_endings.take(now, rate)
    }

    /// Whether the backend has no flag and no call gap, so that it takes any Begin.
    #[inline]
    pub(crate) fn is_unrestricted(&self, now: Time) -> bool {
        self.flags.load(Relaxed) == 0 && !self.gaps.may_apply(now)
    }

    pub(crate) fn is(&self, flag: BackendFlag) -> bool {
        self.flags.load(Relaxed) & flag as u32 != 0
    }

    pub(crate) fn set(&self, flag: BackendFlag, is_so: bool) {
        if self.is(flag) != is_so {
            match is_so {
                true => self.flags.fetch_or(flag as u32, Relaxed),
                false => self.flags.fetch_and(!(flag as u32), Relaxed),
            };
        }
    }

    pub(crate) fn share(&self) -> u32 {
        if self.is(BackendFlag::Slow) { self.slow_share.load(Relaxed) } else { FULL_SHARE }
    }

    pub(crate) fn is_trial_due(&self, now: Time) -> bool {
        self.next_trial_micros.load(Relaxed) <= now.micros()
    }

    /// Returns whether the caller gets the trial that is due. Only one of the workers that find it due does.
    pub(crate) fn claim_trial(&self, now: Time, interval: Duration) -> bool {
        let postpone = |due| (due <= now.micros()).then(|| (now + interval).micros());
        self.next_trial_micros.fetch_update(Relaxed, Relaxed, postpone).is_ok()
    }

    pub(crate) fn schedule_trial(&self, at: Time) {
        self.next_trial_micros.store(at.micros(), Relaxed);
    }
}

/// The weights that the operator has set, by the members' positions.
#[derive(Debug)]
pub(crate) struct PoolWeights {
    weights: Box<[AtomicU32]>,
    version: AtomicU32,
}

impl PoolWeights {
    const AS_CONFIGURED: u32 = u32::MAX;

    pub(crate) fn new(pool: &Pool) -> Self {
        Self { weights: pool.members.iter().map(|_| Self::AS_CONFIGURED.into()).collect(), version: 0.into() }
    }

    /// Takes over the operator's weights from before a reload. Each holds until the configuration changes
    /// that member's weight.
    fn inherit(
        &self,
        pool: &Pool,
        old_pool: &Pool,
        old: &Self,
        predecessor: impl Fn(usize) -> Option<usize>,
    ) {
        for (position, member) in pool.members.iter().enumerate() {
            let before = predecessor(member.backend.into()).and_then(|backend| old_pool.position_of(backend));
            if let Some(before) =
                before.filter(|&before| old_pool.members[before].weight() == member.weight())
            {
                self.set_weight(position, Some(old.weight(old_pool, before)));
            }
        }
    }

    /// Returns a number that changes whenever a weight has changed.
    #[inline]
    pub(crate) fn version(&self) -> u32 {
        self.version.load(Acquire)
    }

    pub(crate) fn weight(&self, pool: &Pool, position: usize) -> u32 {
        match self.weights[position].load(Relaxed) {
            Self::AS_CONFIGURED => pool.members[position].weight(),
            weight => weight,
        }
    }

    pub(crate) fn set_weight(&self, position: usize, weight: Option<u32>) {
        self.weights[position].store(weight.unwrap_or(Self::AS_CONFIGURED), Relaxed);
        self.version.fetch_add(1, Release);
    }
}
