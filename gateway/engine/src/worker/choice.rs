//! Which backend gets a Begin: the balancer's choice among those that health, limits and call gaps leave.

use capgate_parser::cap::Service;

use crate::observe::{DropReason, Scope};
use crate::routing::FULL_SHARE;
use crate::settings::{AllFailing, Route};
use crate::worker::Turn;
use crate::worker::controls::Mark;
use crate::worker::opening::Opening;
use crate::worker::pending::{Attempt, PoolMember};

/// The pool and then the standby pool are searched once for each of these, in this order.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Round {
    /// Healthy backends, slow ones within their share, and failing ones whose trial is due.
    Regular,
    /// A slow start must not cost a call.
    BeyondShare,
    /// Every backend that can be reached is failing, and some calls served are better than none.
    LastResort,
}

impl Turn<'_> {
    /// Calls `send` with one untried backend after another, until it succeeds.
    #[inline]
    pub(crate) fn try_backends(
        &mut self,
        opening: &Opening<'_>,
        attempt: &mut Attempt,
        mut send: impl FnMut(&mut Self, Attempt, u16) -> Result<(), DropReason>,
    ) -> Result<(), DropReason> {
        if self.egress.paths.is_shedding() {
            let belongs_to_live_call = self.entrant(opening, attempt).is_none();
            self.egress.paths.draw_tolerance(belongs_to_live_call);
        }
        let mut failure = None;
        loop {
            let backend = match self.choose_plainly(attempt) {
                Some(backend) => backend,
                None => self.choose_with_care(opening, attempt).map_err(|lack| failure.unwrap_or(lack))?,
            };
            match send(self, *attempt, backend) {
                Ok(()) if attempt.seat.is_standby => {
                    self.env.stats.routes[usize::from(attempt.route)].standby_dialogues.increment();
                    return Ok(());
                }
                Ok(()) => return Ok(()),
                Err(reason) => failure = Some(reason),
            }
            if self.entrant(opening, attempt).is_some() {
                self.turn_round_at_backend(backend, attempt);
            }
            // The rule asks for the fallback, though another backend might not have that rule.
            if failure == Some(DropReason::RewriteFailed) {
                return Err(DropReason::RewriteFailed);
            }
        }
    }

    pub(crate) fn reaches_backend(&self, backend: u16) -> bool {
        self.egress.paths.reaches(self.env.topology.set_to_backend(backend))
    }

    #[inline]
    fn has_way_for_new_dialogue(&self, backend: u16) -> bool {
        self.egress.paths.takes_new_dialogues(self.env.topology.set_to_backend(backend))
    }

    /// `None` unless there is nothing to mind in the route's pool but its links.
    #[inline]
    fn choose_plainly(&mut self, attempt: &mut Attempt) -> Option<u16> {
        let (pool, backends) = (self.route(*attempt).pool, &self.env.controls.backends);
        self.follow_weights(pool);
        let mut is_plain = !self.env.config.pools[pool].has_limits && attempt.assisted.is_none();
        let ready = self.balancers[pool].select(|backend| {
            is_plain &= backends[usize::from(backend)].is_plain(self.env.now);
            self.has_way_for_new_dialogue(backend)
        });
        let candidates = if is_plain { ready & attempt.untried(false) } else { 0 };
        let (position, backend) = self.balancers[pool].choose(candidates, attempt.subscriber, self.load)?;
        attempt.take(PoolMember { is_standby: false, position: position as u8 });
        Some(backend)
    }

    #[inline]
    fn follow_weights(&mut self, pool: usize) {
        let (control, settings) = (&self.env.controls.pools[pool], &self.env.config.pools[pool]);
        self.balancers[pool].follow_weights(control.version(), |position| control.weight(settings, position));
    }

    #[inline(never)]
    fn choose_with_care(&mut self, opening: &Opening<'_>, attempt: &mut Attempt) -> Result<u16, DropReason> {
        let (route, controls) = (self.route(*attempt), &self.env.controls.backends);
        if let Some(backend) = attempt.assisted {
            return self.choose_for_assist(attempt, backend);
        }
        route.pools().for_each(|pool| self.follow_weights(pool));
        let (mut lack, mut passed_over, mut is_any_healthy) = (DropReason::NoBackend, [0; 2], false);
        let top_share = self.top_share(route);
        for round in [Round::Regular, Round::BeyondShare, Round::LastResort] {
            for (pool, is_standby) in route.pools().zip([false, true]) {
                let balancer = &self.balancers[pool];
                let marked = |mark| balancer.select(|backend| controls[usize::from(backend)].is(mark));
                let serving =
                    balancer.select(|backend| self.reaches_backend(backend)) & !marked(Mark::Draining);
                let (healthy, slow) = (serving & !marked(Mark::Failing), marked(Mark::Slow));
                let ready = balancer.select(|backend| self.has_way_for_new_dialogue(backend));
                let due =
                    balancer.select(|backend| controls[usize::from(backend)].is_trial_due(self.env.now));
                is_any_healthy |= healthy != 0;
                let eligible = match round {
                    Round::Regular => {
                        let share = |backend: u16| {
                            (controls[usize::from(backend)].share() * FULL_SHARE)
                                .checked_div(top_share)
                                .unwrap_or(FULL_SHARE)
                        };
                        let eased_in =
                            self.balancers[pool].within_share(healthy & slow, attempt.subscriber, share);
                        healthy & !slow | eased_in | serving & !healthy & due
                    }
                    Round::BeyondShare => healthy,
                    Round::LastResort if is_any_healthy => 0,
                    Round::LastResort if self.env.config.pools[pool].all_failing == AllFailing::Try => {
                        serving
                    }
                    Round::LastResort => 0,
                } & attempt.untried(is_standby);
                if eligible & !ready != 0 {
                    lack = graver(lack, DropReason::Overload);
                }
                let passed_over = &mut passed_over[usize::from(is_standby)];
                while let Some((position, backend)) = self.balancers[pool].choose(
                    eligible & ready & !*passed_over,
                    attempt.subscriber,
                    self.load,
                ) {
                    let is_trial = round == Round::Regular && healthy >> position & 1 == 0;
                    match self.enter_backend(opening, attempt, backend, is_trial) {
                        Ok(()) => {
                            attempt.take(PoolMember { is_standby, position: position as u8 });
                            return Ok(backend);
                        }
                        Err(reason) => lack = graver(lack, reason),
                    }
                    *passed_over |= 1 << position;
                }
            }
        }
        Err(lack)
    }

    /// Shares count against the highest, so backends that return together do not swap their subscribers.
    fn top_share(&self, route: &Route) -> u32 {
        let mut top = 0;
        for pool in route.pools() {
            for backend in self.balancers[pool].backends().filter(|&backend| self.reaches_backend(backend)) {
                let control = &self.env.controls.backends[usize::from(backend)];
                if !control.is(Mark::Draining) && !control.is(Mark::Failing) {
                    top = top.max(control.share());
                }
            }
        }
        top
    }

    /// Its call is there, so neither the backend's state nor its weight counts.
    fn choose_for_assist(&self, attempt: &mut Attempt, backend: u16) -> Result<u16, DropReason> {
        let seat = attempt.seat;
        if attempt.untried(seat.is_standby) == 0 || !self.reaches_backend(backend) {
            return Err(DropReason::NoBackend);
        }
        attempt.take(seat);
        self.has_way_for_new_dialogue(backend).then_some(backend).ok_or(DropReason::Overload)
    }

    fn enter_backend(
        &mut self,
        opening: &Opening<'_>,
        attempt: &mut Attempt,
        backend: u16,
        is_trial: bool,
    ) -> Result<(), DropReason> {
        let (now, index) = (self.env.now, usize::from(backend));
        let (settings, control) = (&self.env.config.backends[index], &self.env.controls.backends[index]);
        let entrant = self.entrant(opening, attempt);
        if let Some(entrant) = entrant {
            let entered = control.limiter.enter(now, &settings.limits, entrant);
            let is_held = entered.map_err(|limit| self.count_limited(Scope::Backend, index, limit))?;
            attempt.places.hold(Scope::Backend, is_held);
        }
        let refusal = if control.gaps.may_apply(now)
            && opening.facts.service() == Some(Service::Call)
            && let Some(call) = self.call_at_scf(opening, self.route(*attempt), settings)
            && let Err(cause) = control.gaps.pass(now, &call)
        {
            self.env.stats.backends[index].gapped.increment();
            attempt.gap_cause = cause.or(attempt.gap_cause);
            DropReason::Gapped
        } else if is_trial && !control.claim_trial(now, settings.health.trial_interval) {
            DropReason::NoBackend
        } else {
            self.env.stats.backends[index].trials.add(is_trial.into());
            return Ok(());
        };
        if entrant.is_some() {
            self.turn_round_at_backend(backend, attempt);
        }
        Err(refusal)
    }

    #[cold]
    fn turn_round_at_backend(&self, backend: u16, attempt: &mut Attempt) {
        let (index, holds_place) = (usize::from(backend), attempt.places.give_up(Scope::Backend));
        self.env.controls.backends[index]
            .limiter
            .turn_round(&self.env.config.backends[index].limits, holds_place);
    }
}

/// Of two reasons why backends were passed over, the one that the Begin is counted under.
fn graver(one: DropReason, other: DropReason) -> DropReason {
    let order = [DropReason::Limited, DropReason::Overload, DropReason::Gapped];
    order.into_iter().find(|reason| [one, other].contains(reason)).unwrap_or(one)
}
