//! The limits of routes and switches, and the places that a dialogue holds under any limit.

use capgate_parser::cap::Context as ApplicationContext;
use capgate_parser::tcap::Kind;

use crate::base::title_of;
use crate::observe::{DropReason, Limit, Scope};
use crate::settings::{MAX_SWITCHES, Mode, Settings};
use crate::worker::limiter::AdmissionRequest;
use crate::worker::opening::Opening;
use crate::worker::pending::Attempt;
use crate::worker::{Env, Event, Turn};

/// The limits on open dialogues that count this one, and the index of its switch.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Permit(u16);

const _: () = assert!(MAX_SWITCHES <= 1 << (u16::BITS - Permit::SWITCH_SHIFT));

impl Permit {
    const SWITCH_SHIFT: u32 = Scope::ALL.len() as u32;

    /// For a restored dialogue, which no limit can turn away.
    pub(crate) fn take(env: &Env<'_>, switch: Option<u16>, route: u16, backend: u16) -> Self {
        let (Env { config, controls, .. }, route, backend) = (env, usize::from(route), usize::from(backend));
        let mut places = Self(switch.unwrap_or(0) << Self::SWITCH_SHIFT);
        let at_switch = |index: usize| controls.switches[index].force(&config.switches[index].limits);
        places.hold(Scope::Switch, switch.map(usize::from).is_some_and(at_switch));
        places.hold(Scope::Route, controls.routes[route].force(&config.routes[route].limits));
        places
            .hold(Scope::Backend, controls.backends[backend].limiter.force(&config.backends[backend].limits));
        places
    }

    /// The one whose limit counts the dialogue.
    pub(crate) fn switch(mut self) -> Option<usize> {
        self.give_up(Scope::Switch).then_some((self.0 >> Self::SWITCH_SHIFT).into())
    }

    #[inline]
    pub(crate) fn is_any(self) -> bool {
        self.0 != 0
    }

    pub(crate) fn hold(&mut self, scope: Scope, is_held: bool) {
        self.0 |= u16::from(is_held) << scope as u32;
    }

    /// Tells whether it was held.
    #[inline]
    pub(crate) fn give_up(&mut self, scope: Scope) -> bool {
        let (before, bit) = (self.0, 1 << scope as u32);
        self.0 &= !bit;
        before & bit != 0
    }

    #[inline]
    pub(crate) fn leave_backend(&mut self, env: &Env<'_>, backend: u16) {
        if self.give_up(Scope::Backend) {
            env.controls.backends[usize::from(backend)].limiter.leave();
        }
    }

    #[inline(never)]
    pub(crate) fn leave_all(&mut self, env: &Env<'_>, route: u16, backend: u16) {
        self.leave_backend(env, backend);
        if self.give_up(Scope::Route) {
            env.controls.routes[usize::from(route)].leave();
        }
        if self.give_up(Scope::Switch) {
            env.controls.switches[usize::from(self.0 >> Self::SWITCH_SHIFT)].leave();
        }
        *self = Self::default();
    }
}

impl Turn<'_> {
    /// Calls `offer` if the limits of the switch and of the route allow. If it fails, neither is used up.
    #[inline]
    pub(crate) fn within_limits(
        &mut self,
        opening: &Opening<'_>,
        attempt: &mut Attempt,
        offer: impl FnOnce(&mut Self, &mut Attempt) -> Result<(), DropReason>,
    ) -> Result<(), DropReason> {
        let is_limited = self.route(*attempt).limits.are_set() || !self.env.config.switches.is_empty();
        let entrant = if is_limited { self.entrant(opening, attempt) } else { None };
        let switch = entrant.map(|entrant| self.admit(opening, attempt, entrant)).transpose()?;
        let outcome = offer(self, attempt);
        if let (Err(_), Some(switch)) = (outcome, switch) {
            let route = usize::from(attempt.route);
            let holds_place = attempt.places.give_up(Scope::Route);
            self.env.controls.routes[route].turn_round(&self.env.config.routes[route].limits, holds_place);
            self.turn_round_at_switch(switch, attempt);
        }
        outcome
    }

    /// `None` for a Begin that belongs to a live call or data session, which no limit holds back.
    pub(crate) fn entrant(&self, opening: &Opening<'_>, attempt: &Attempt) -> Option<AdmissionRequest> {
        let (facts, route) = (opening.facts, self.route(*attempt));
        let goes_on_with_session =
            facts.known_context == Some(ApplicationContext::V3_GPRS) && facts.service().is_none();
        let stays = route.mode == Mode::Proxy && opening.message.kind() == Kind::Begin;
        (attempt.assisted.is_none() && !goes_on_with_session)
            .then_some(AdmissionRequest { priority: route.priority, stays })
    }

    /// Gives the index of the sender's `[switch]`.
    #[inline(never)]
    fn admit(
        &mut self,
        opening: &Opening<'_>,
        attempt: &mut Attempt,
        entrant: AdmissionRequest,
    ) -> Result<Option<usize>, DropReason> {
        let Env { now, config, controls, stats, .. } = self.env;
        let switch = switch_of(config, opening);
        if let Some(index) = switch {
            stats.switches[index].dialogues.increment();
            let entered = controls.switches[index].enter(now, &config.switches[index].limits, entrant);
            let is_held = entered.map_err(|limit| self.count_limited(Scope::Switch, index, limit))?;
            attempt.places = Permit((index as u16) << Permit::SWITCH_SHIFT);
            attempt.places.hold(Scope::Switch, is_held);
        }
        let route = usize::from(attempt.route);
        match controls.routes[route].enter(now, &config.routes[route].limits, entrant) {
            Ok(is_held) => attempt.places.hold(Scope::Route, is_held),
            Err(limit) => {
                self.turn_round_at_switch(switch, attempt);
                return Err(self.count_limited(Scope::Route, route, limit));
            }
        }
        Ok(switch)
    }

    fn turn_round_at_switch(&self, switch: Option<usize>, attempt: &mut Attempt) {
        if let Some(index) = switch {
            let limits = &self.env.config.switches[index].limits;
            self.env.controls.switches[index].turn_round(limits, attempt.places.give_up(Scope::Switch));
        }
    }

    pub(crate) fn count_limited(&mut self, scope: Scope, index: usize, limit: Limit) -> DropReason {
        self.env.stats.limited(scope, index, limit).increment();
        self.journal.record(&self.env, Event::Limited { scope, index: index as u16, limit });
        DropReason::Limited
    }
}

fn switch_of(config: &Settings, opening: &Opening<'_>) -> Option<usize> {
    let calling = &opening.addresses.calling;
    let (title, point_code) = (title_of(calling), opening.inbound.path_back(calling).point_code);
    let found = config.registry.switches.current(&config.switches).find(|(_, switch)| {
        switch.point_codes.as_ref().is_none_or(|codes| codes.contains(&point_code))
            && switch.calling_gt.as_ref().is_none_or(|set| title.is_some_and(|title| set.contains(title)))
    });
    found.map(|(index, _)| index)
}
