//! The passive health check: evaluates each backend by what becomes of its Begins.
//!
//! A worker counts outcomes in plain numbers, and hands them in at its tick. The first worker evaluates them.

use std::time::Duration;

use super::operator::BackendStatus;
use super::state::{BackendFlag, Outcomes, SharedBackend};
use crate::base::Time;
use crate::mtp::Mtp;
use crate::observe::{BackendState, Env, Event, StateCause, Stats};
use crate::routing::FULL_SHARE;
use crate::settings::{Health, LostDialogues, REMOVED};

/// A sample lasts at least this long, so that one bad moment of a busy backend does not make a whole sample.
const SHORTEST_SAMPLE: Duration = Duration::from_secs(1);

/// One worker's state for one backend.
#[derive(Debug, Default)]
pub(super) struct HealthState {
    /// The outcomes that this worker has seen since its last tick.
    outcomes: Outcomes,
    evaluation: Evaluation,
    /// The slot at which the search for the backend's lost dialogues goes on.
    lost_cursor: usize,
}

impl HealthState {
    pub(super) fn lost_cursor(&self) -> usize {
        self.lost_cursor
    }

    pub(super) fn set_lost_cursor(&mut self, index: usize) {
        self.lost_cursor = index;
    }

    #[inline]
    pub(super) fn count(&mut self, is_served: bool) {
        *if is_served { &mut self.outcomes.served } else { &mut self.outcomes.failed } += 1;
    }

    pub(super) fn tick(&mut self, env: &Env<'_>, mtp: &Mtp, backend: u16, shared: &SharedBackend) {
        shared.add_outcomes(std::mem::take(&mut self.outcomes));
        if env.worker == 0 {
            self.evaluate(env, mtp, backend, shared);
        }
    }

    fn evaluate(&mut self, env: &Env<'_>, mtp: &Mtp, backend: u16, shared: &SharedBackend) {
        let (now, index) = (env.now, usize::from(backend));
        let is_reachable = mtp.route_sets().reaches(env.topology.set_to_backend(backend));
        // A reload may have taken the backend's point code off the link by which its open dialogues still
        // reach it.
        let reaches_dialogues =
            is_reachable || mtp.has_former_route_to(env, env.config.backends[index].point_code);
        let (health, evaluation) = (&env.config.backends[index].health, &mut self.evaluation);
        let outcomes = shared.take_outcomes();

        let (was_failing, was_lost) = (shared.is(BackendFlag::Failing), shared.is(BackendFlag::Lost));
        let is_failing = evaluation.is_failing_after(now, health, shared, outcomes);
        if is_failing && !was_failing {
            env.stats.backends[index].ejections.increment();
        }
        let is_silent = evaluation.is_silent(
            now,
            health,
            is_failing.then(|| forwarded_from(env.all_stats, index)),
            outcomes,
        );
        let is_unreachable_for_good =
            evaluation.is_unreachable_for_good(now, health, shared, reaches_dialogues);
        // Silence alone proves nothing: a Begin has to have gone unanswered at the end of it.
        let is_lost = is_unreachable_for_good || (is_silent && (was_lost || outcomes.failed > 0));
        let is_lost = is_lost && health.lost_dialogues != LostDialogues::Keep;
        // The slow flag is set first, so that no worker sees a recovered backend as neither failing nor slow.
        evaluation.follow_slow_start(
            now,
            health,
            shared,
            is_reachable && !is_failing && !shared.is(BackendFlag::Draining),
        );
        shared.set(BackendFlag::Failing, is_failing);
        shared.set(BackendFlag::Lost, is_lost);

        let BackendStatus { state, cause, .. } = BackendStatus::of(shared, is_reachable, now);
        let before = evaluation.reported.replace((state, cause));
        if before.map_or(is_reachable, |before| before != (state, cause))
            && env.config.backends[index].name != REMOVED
        {
            env.log(Event::BackendState { backend, state, cause });
        }
        if is_lost && !was_lost {
            env.log(Event::BackendLost { backend });
        }
    }
}

/// What the first worker knows of a backend over time.
#[derive(Debug, Default)]
struct Evaluation {
    sample: Outcomes,
    sampled_since: Time,
    /// The number of trials in a row that were served.
    streak: u32,
    /// Outcomes are ignored until this time, because they belong to Begins from before the backend was marked
    /// as failing.
    ignore_until: Time,
    has_been_in_service: bool,
    unreachable_since: Option<Time>,
    /// While the backend is failing, this has the count of its forwarded messages and the time when that last
    /// changed.
    silence: (u64, Time),
    slow_since: Option<Time>,
    reported: Option<(BackendState, Option<StateCause>)>,
}

fn forwarded_from(stats: &Stats, backend: usize) -> u64 {
    stats.sum(|worker| &worker.backends[backend].traffic.to_network)
}

impl Evaluation {
    /// Adds `outcomes` to the sample, and returns whether the backend is then failing.
    fn is_failing_after(
        &mut self,
        now: Time,
        health: &Health,
        shared: &SharedBackend,
        outcomes: Outcomes,
    ) -> bool {
        let Some(percent) = health.failure_percent.map(u64::from) else { return false };
        let was_failing = shared.is(BackendFlag::Failing);
        if now < self.ignore_until && !shared.is_trial_due(now) {
            return was_failing;
        }
        self.ignore_until = Time::ZERO;
        self.sample.served = self.sample.served.saturating_add(outcomes.served);
        self.sample.failed = self.sample.failed.saturating_add(outcomes.failed);
        self.streak = if outcomes.failed > 0 { 0 } else { self.streak.saturating_add(outcomes.served) };

        let (failed, size) = (u64::from(self.sample.failed), u64::from(health.sample_size));
        let total = failed + u64::from(self.sample.served);
        // A sample that is not full is bad already if no more answers could save it.
        let is_bad = failed * 100 >= percent * total.max(size);
        let is_over = now.since(self.sampled_since) >= SHORTEST_SAMPLE && (is_bad || total >= size);
        let is_failing = match was_failing {
            true => self.streak < health.trials && (is_bad || !is_over),
            false => is_over && is_bad,
        };
        if is_over || is_failing != was_failing {
            (self.sample, self.sampled_since) = (Outcomes::default(), now);
        }
        if is_failing && !was_failing {
            (self.streak, self.ignore_until) = (0, now + health.trial_interval);
            shared.schedule_trial(self.ignore_until);
        } else if is_failing && outcomes.served > 0 && outcomes.failed == 0 {
            shared.schedule_trial(now);
        }
        is_failing
    }

    /// Whether a failing backend has said nothing, in any dialogue, for `lost_after`.
    fn is_silent(&mut self, now: Time, health: &Health, forwarded: Option<u64>, outcomes: Outcomes) -> bool {
        if forwarded != Some(self.silence.0) || outcomes.served > 0 {
            self.silence = (forwarded.unwrap_or(0), now);
        }
        now.since(self.silence.1) >= health.lost_after
    }

    /// Whether the backend has been out of reach for `lost_after`.
    fn is_unreachable_for_good(
        &mut self,
        now: Time,
        health: &Health,
        shared: &SharedBackend,
        is_reachable: bool,
    ) -> bool {
        if !is_reachable {
            return now.since(*self.unreachable_since.get_or_insert(now)) >= health.lost_after;
        }
        // A backend that is reachable again may be a new process, so its earlier failures and silence are
        // forgotten.
        if self.unreachable_since.take().is_some() {
            (self.sample, self.silence.1) = (Outcomes::default(), now);
            shared.schedule_trial(now);
        }
        false
    }

    fn follow_slow_start(&mut self, now: Time, health: &Health, shared: &SharedBackend, is_in_service: bool) {
        let Some(length) = health.slow_start else { return shared.set(BackendFlag::Slow, false) };
        self.has_been_in_service |= is_in_service;
        if !is_in_service {
            // A backend that comes up with the gateway gets no slow start, because there is no load yet.
            if self.has_been_in_service || now.since(Time::ZERO) >= length {
                self.slow_since = None;
                shared.set_slow_share(0);
                shared.set(BackendFlag::Slow, true);
            }
        } else if shared.is(BackendFlag::Slow) {
            let elapsed = now.since(*self.slow_since.get_or_insert(now)).min(length);
            shared.set_slow_share((elapsed.div_duration_f64(length) * f64::from(FULL_SHARE)) as u32);
            shared.set(BackendFlag::Slow, elapsed < length);
        }
    }
}
