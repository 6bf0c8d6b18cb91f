//! Which backend gets a Begin: the balancer's choice among those that health, limits and call gaps leave.

use capgate_parser::cap::Service;

use super::SharedBackends;
use super::admission::{Limiters, Permit};
use super::attempt::{Attempt, PoolMember};
use super::preview::Preview;
use super::state::{BackendFlag, SharedBackend};
use crate::mtp::RouteSets;
use crate::observe::{DropReason, Env, Scope};
use crate::routing::{Balancer, FULL_SHARE};
use crate::settings::{AllFailing, Route, Settings};
use crate::tcap::IncomingBegin;

/// The pool and then the standby pool are searched once in each of these passes, in this order.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SearchPass {
    /// This pass takes healthy backends, slow ones within their share, and failing ones whose trial is due.
    Regular,
    /// This pass takes slow backends beyond their share, because a slow start must not cost a call.
    BeyondShare,
    /// This pass takes failing backends if no other can be reached, because some calls served are better than
    /// none.
    LastResort,
}

/// A backend that is to get a Begin, and what the Begin has used of that backend's limits.
#[must_use]
pub(crate) struct Selection {
    pub backend: u16,
    pub permit: Permit,
    has_used_rate: bool,
}

impl Selection {
    fn without_limits(backend: u16) -> Self {
        Self { backend, permit: Permit::default(), has_used_rate: false }
    }

    pub(super) fn cancel(mut self, env: &Env<'_>, limiters: &Limiters) {
        if self.has_used_rate {
            limiters.refund(env, Scope::Backend, self.backend.into());
        }
        limiters.release_backend(&mut self.permit, self.backend);
    }
}

/// What is known of the backends at the time of one selection.
pub(super) struct Candidates<'a> {
    pub env: &'a Env<'a>,
    pub shared: &'a SharedBackends,
    pub routes: &'a RouteSets,
    pub load: &'a [u32],
}

impl Candidates<'_> {
    #[inline]
    fn state(&self, backend: u16) -> &SharedBackend {
        self.shared.states.backend(backend)
    }

    fn is_reachable(&self, backend: u16) -> bool {
        self.routes.reaches(self.env.topology.set_to_backend(backend))
    }

    /// Whether an association to the backend is uncongested enough for the new dialogue.
    #[inline]
    fn is_ready(&self, backend: u16) -> bool {
        self.routes.takes_new_dialogues(self.env.topology.set_to_backend(backend))
    }
}

#[derive(Debug)]
pub(super) struct Selector {
    /// The balancer of each pool.
    balancers: Box<[Balancer]>,
    preview: Preview,
}

impl Selector {
    pub(super) fn new() -> Self {
        Self { balancers: Box::default(), preview: Preview::new() }
    }

    pub(super) fn reconfigure(&mut self, config: &Settings) {
        self.balancers = config.pools.iter().map(|pool| Balancer::new(pool.balance, &pool.members)).collect();
    }

    #[inline]
    pub(super) fn preview(&mut self) -> &mut Preview {
        &mut self.preview
    }

    #[inline(always)]
    pub(super) fn select(
        &mut self,
        candidates: &Candidates<'_>,
        begin: &IncomingBegin<'_>,
        attempt: &mut Attempt,
    ) -> Result<Selection, DropReason> {
        let backend = match attempt.pinned() {
            Some((backend, member)) => select_pinned(candidates, attempt, backend, member)?,
            None => match self.select_fast(candidates, attempt) {
                Some(backend) => backend,
                None => return self.select_full(candidates, begin, attempt),
            },
        };
        Ok(Selection::without_limits(backend))
    }

    /// Selects a backend in the common case, in which no member of the route's pool has a limit, a flag or a
    /// call gap. Returns `None` if the full search is needed.
    #[inline(always)]
    fn select_fast(&mut self, candidates: &Candidates<'_>, attempt: &mut Attempt) -> Option<u16> {
        let (env, pool) = (candidates.env, candidates.env.route(attempt.route()).pool);
        let (settings, balancer) = (&env.config.pools[pool], self.follow_weights(candidates, pool));
        let mut is_plain = !settings.has_limits;
        let ready = balancer.select(|backend| {
            is_plain &= candidates.state(backend).is_unrestricted(env.now);
            candidates.is_ready(backend)
        });
        let eligible = if is_plain { ready & attempt.untried(false) } else { 0 };
        let (position, backend) = balancer.choose(eligible, attempt.subscriber(), candidates.load)?;
        attempt.take(PoolMember { is_standby: false, position: position as u8 });
        Some(backend)
    }

    /// Returns the balancer of `pool`, with the latest weights.
    #[inline(always)]
    fn follow_weights(&mut self, candidates: &Candidates<'_>, pool: usize) -> &mut Balancer {
        let (weights, settings) = (candidates.shared.states.pool(pool), &candidates.env.config.pools[pool]);
        let balancer = &mut self.balancers[pool];
        balancer.follow_weights(weights.version(), |position| weights.weight(settings, position));
        balancer
    }

    #[cold]
    #[inline(never)]
    fn select_full(
        &mut self,
        candidates: &Candidates<'_>,
        begin: &IncomingBegin<'_>,
        attempt: &mut Attempt,
    ) -> Result<Selection, DropReason> {
        let (env, subscriber) = (candidates.env, attempt.subscriber());
        let route = env.route(attempt.route());
        route.pools().for_each(|pool| _ = self.follow_weights(candidates, pool));
        let (mut reason, mut passed_over, mut is_any_healthy) = (DropReason::NoBackend, [0; 2], false);
        let top_share = self.top_share(candidates, route);
        let share = |backend| {
            (candidates.state(backend).share() * FULL_SHARE).checked_div(top_share).unwrap_or(FULL_SHARE)
        };
        for pass in [SearchPass::Regular, SearchPass::BeyondShare, SearchPass::LastResort] {
            for (pool, is_standby) in route.pools().zip([false, true]) {
                let balancer = &mut self.balancers[pool];
                let flagged = |flag| balancer.select(|backend| candidates.state(backend).is(flag));
                let serving = balancer.select(|backend| candidates.is_reachable(backend))
                    & !flagged(BackendFlag::Draining);
                let (healthy, slow) = (serving & !flagged(BackendFlag::Failing), flagged(BackendFlag::Slow));
                let ready = balancer.select(|backend| candidates.is_ready(backend));
                let due = balancer.select(|backend| candidates.state(backend).is_trial_due(env.now));
                is_any_healthy |= healthy != 0;
                let tries_failing = !is_any_healthy && env.config.pools[pool].all_failing == AllFailing::Try;
                let eligible = match pass {
                    SearchPass::Regular => {
                        healthy & !slow
                            | balancer.within_share(healthy & slow, subscriber, share)
                            | serving & !healthy & due
                    }
                    SearchPass::BeyondShare => healthy,
                    SearchPass::LastResort if tries_failing => serving,
                    SearchPass::LastResort => 0,
                } & attempt.untried(is_standby);
                if eligible & !ready != 0 {
                    reason = worse_reason(reason, DropReason::Overload);
                }
                let passed_over = &mut passed_over[usize::from(is_standby)];
                while let Some((position, backend)) =
                    self.balancers[pool].choose(eligible & ready & !*passed_over, subscriber, candidates.load)
                {
                    let is_trial = pass == SearchPass::Regular && healthy >> position & 1 == 0;
                    match self.admit_at(candidates, begin, attempt, backend, is_trial) {
                        Ok(selection) => {
                            attempt.take(PoolMember { is_standby, position: position as u8 });
                            return Ok(selection);
                        }
                        Err(other) => reason = worse_reason(reason, other),
                    }
                    *passed_over |= 1 << position;
                }
            }
        }
        Err(reason)
    }

    /// Returns the highest slow-start share on the route. Shares are relative to it, so that backends which
    /// return together do not swap their subscribers.
    fn top_share(&self, candidates: &Candidates<'_>, route: &Route) -> u32 {
        let members = route.pools().flat_map(|pool| self.balancers[pool].backends());
        let states = members
            .filter(|&backend| candidates.is_reachable(backend))
            .map(|backend| candidates.state(backend));
        let in_service =
            states.filter(|state| !state.is(BackendFlag::Draining) && !state.is(BackendFlag::Failing));
        in_service.map(SharedBackend::share).max().unwrap_or(0)
    }

    /// Takes the Begin through the limits, the call gaps and the trial schedule of one backend.
    fn admit_at(
        &mut self,
        candidates: &Candidates<'_>,
        begin: &IncomingBegin<'_>,
        attempt: &mut Attempt,
        backend: u16,
        is_trial: bool,
    ) -> Result<Selection, DropReason> {
        let (env, limiters, state) = (candidates.env, &candidates.shared.limiters, candidates.state(backend));
        let mut selection = Selection::without_limits(backend);
        if let Some(request) = attempt.admission_request(env, begin) {
            (selection.permit, selection.has_used_rate) =
                (limiters.enter(env, Scope::Backend, backend.into(), request)?, true);
        }
        let reason = if state.gaps().may_apply(env.now)
            && begin.fields.service() == Some(Service::Call)
            && let Some(call) =
                self.preview.call(env, begin, env.route(attempt.route()), env.backend(backend))
            && let Err(cause) = state.gaps().admit(env.now, &call)
        {
            env.backend_stats(backend).gapped.increment();
            attempt.note_gap_cause(cause);
            DropReason::Gapped
        } else if is_trial && !state.claim_trial(env.now, env.backend(backend).health.trial_interval) {
            DropReason::NoBackend
        } else {
            env.backend_stats(backend).trials.add(is_trial.into());
            return Ok(selection);
        };
        selection.cancel(env, limiters);
        Err(reason)
    }
}

/// Selects the backend that has the call or the session of a Begin. Neither that backend's health nor its weight counts.
#[cold]
fn select_pinned(
    candidates: &Candidates<'_>,
    attempt: &mut Attempt,
    backend: u16,
    member: PoolMember,
) -> Result<u16, DropReason> {
    let is_gone = candidates.env.backend(backend).is_placeholder();
    if is_gone || attempt.untried(member.is_standby) == 0 || !candidates.is_reachable(backend) {
        return Err(DropReason::NoBackend);
    }
    attempt.take(member);
    candidates.is_ready(backend).then_some(backend).ok_or(DropReason::Overload)
}

/// Returns the one of two reasons for passing backends over that the Begin is counted under.
fn worse_reason(one: DropReason, other: DropReason) -> DropReason {
    let order = [DropReason::Limited, DropReason::Overload, DropReason::Gapped];
    order.into_iter().find(|reason| [one, other].contains(reason)).unwrap_or(one)
}
