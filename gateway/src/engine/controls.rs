//! What all workers share of each backend, pool, route and switch. It is all atomics, and holds no setting.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use super::gaps::Gaps;
use super::gate::{Bucket, Gate};
use crate::config::{Backend, Config, Pool, Roll};
use crate::routing::FULL_SHARE;
use crate::time::Time;

/// Each list has the indexes of the configuration's.
#[derive(Debug)]
pub(super) struct Controls {
    pub backends: Box<[Arc<BackendControl>]>,
    pub pools: Box<[PoolControl]>,
    pub routes: Box<[Arc<Gate>]>,
    pub switches: Box<[Arc<Gate>]>,
}

impl Controls {
    /// What continues from the `old` edition keeps its state. A backend that has been given another address is
    /// a new one, but takes over what the operator has set for its name.
    pub(super) fn new(config: &Config, old: Option<(&Config, &Self)>) -> Self {
        fn carry<T: Default>(roll: &Roll, old: Option<&[Arc<T>]>) -> Box<[Arc<T>]> {
            roll.carry(old.unwrap_or_default().iter().cloned(), |_| Arc::default())
        }
        let predecessor = |index: usize| {
            let (old, _) = old?;
            let is_namesake = |(_, it): &(usize, &Backend)| it.name == config.backends[index].name;
            match config.roster.backends.is_new(index) {
                true => old.roster.backends.current(&old.backends).find(is_namesake).map(|(index, _)| index),
                false => Some(index),
            }
        };
        let backend = |index| {
            let (control, before) = (BackendControl::default(), old.zip(predecessor(index)));
            control.set(
                Mark::Draining,
                before.is_some_and(|((_, old), at)| old.backends[at].is(Mark::Draining)),
            );
            Arc::new(control)
        };
        let pool = |(index, pool)| {
            let control = PoolControl::new(pool);
            if let Some((old_config, old)) = old.filter(|_| !config.roster.pools.is_new(index)) {
                control.inherit(pool, &old_config.pools[index], &old.pools[index], predecessor);
            }
            control
        };
        Self {
            backends: config
                .roster
                .backends
                .carry(old.iter().flat_map(|(_, old)| &old.backends).cloned(), backend),
            pools: config.pools.iter().enumerate().map(pool).collect(),
            routes: carry(&config.roster.routes, old.map(|(_, old)| &*old.routes)),
            switches: carry(&config.roster.switches, old.map(|(_, old)| &*old.switches)),
        }
    }
}

/// Something that keeps new dialogues from a backend that can be reached, or that ends its old ones.
#[derive(Clone, Copy)]
pub(super) enum Mark {
    Draining = 1,
    Failing = 2,
    /// It is in slow start, or will be as soon as it is back.
    Slow = 4,
    /// Gone for good.
    Lost = 8,
}

#[derive(Debug, Default)]
pub(super) struct BackendControl {
    marks: AtomicU32,
    /// While it is slow, in thousandths of its full share.
    pub slow_share: AtomicU32,
    /// The outcomes of Begins that the workers have handed in and the judge has not seen.
    pub served: AtomicU32,
    pub failed: AtomicU32,
    next_trial_micros: AtomicU64,
    pub gate: Gate,
    pub gaps: Gaps,
    /// Paces the ends of its lost dialogues.
    pub farewells: Bucket,
}

impl BackendControl {
    /// Whether it takes whatever it is given.
    #[inline]
    pub(super) fn is_plain(&self, now: Time) -> bool {
        self.marks.load(Relaxed) == 0 && !self.gaps.may_apply(now)
    }

    pub(super) fn is(&self, mark: Mark) -> bool {
        self.marks.load(Relaxed) & mark as u32 != 0
    }

    pub(super) fn set(&self, mark: Mark, is_so: bool) {
        if self.is(mark) != is_so {
            match is_so {
                true => self.marks.fetch_or(mark as u32, Relaxed),
                false => self.marks.fetch_and(!(mark as u32), Relaxed),
            };
        }
    }

    pub(super) fn share(&self) -> u32 {
        if self.is(Mark::Slow) { self.slow_share.load(Relaxed) } else { FULL_SHARE }
    }

    pub(super) fn is_trial_due(&self, now: Time) -> bool {
        self.next_trial_micros.load(Relaxed) <= now.micros()
    }

    /// Of the workers that find a trial due, one gets it.
    pub(super) fn claim_trial(&self, now: Time, interval: Duration) -> bool {
        let postpone = |due| (due <= now.micros()).then(|| (now + interval).micros());
        self.next_trial_micros.fetch_update(Relaxed, Relaxed, postpone).is_ok()
    }

    pub(super) fn schedule_trial(&self, at: Time) {
        self.next_trial_micros.store(at.micros(), Relaxed);
    }
}

/// The weights that the operator has set, by the members' positions.
#[derive(Debug)]
pub(super) struct PoolControl {
    weights: Box<[AtomicU32]>,
    version: AtomicU32,
}

impl PoolControl {
    const AS_CONFIGURED: u32 = u32::MAX;

    pub(super) fn new(pool: &Pool) -> Self {
        Self { weights: pool.members.iter().map(|_| Self::AS_CONFIGURED.into()).collect(), version: 0.into() }
    }

    /// The operator's weight holds until the file gives that member another than it had.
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

    /// Changes after any weight has.
    #[inline]
    pub(super) fn version(&self) -> u32 {
        self.version.load(Acquire)
    }

    pub(super) fn weight(&self, pool: &Pool, position: usize) -> u32 {
        match self.weights[position].load(Relaxed) {
            Self::AS_CONFIGURED => pool.members[position].weight(),
            weight => weight,
        }
    }

    pub(super) fn set_weight(&self, position: usize, weight: Option<u32>) {
        self.weights[position].store(weight.unwrap_or(Self::AS_CONFIGURED), Relaxed);
        self.version.fetch_add(1, Release);
    }
}
