//! The limits of routes and switches, and the places that a dialogue holds under any limit.

use capgate_parser::cap::Context as ApplicationContext;
use capgate_parser::tcap::Kind;

use super::gate::Entrant;
use super::opening::Opening;
use super::pending::Attempt;
use super::{Context, Event, Turn};
use crate::address::title_of;
use crate::config::{Config, MAX_SWITCHES, Mode};
use crate::stats::{DropReason, Limit, Scope};

/// The limits on open dialogues that count this one, and the index of its switch.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Places(u16);

const _: () = assert!(MAX_SWITCHES <= 1 << (u16::BITS - Places::SWITCH_SHIFT));

impl Places {
    const SWITCH_SHIFT: u32 = Scope::ALL.len() as u32;

    /// For a restored dialogue, which no limit can turn away.
    pub(super) fn take(cx: &Context<'_>, switch: Option<u16>, route: u16, backend: u16) -> Self {
        let (Context { config, controls, .. }, route, backend) =
            (cx, usize::from(route), usize::from(backend));
        let mut places = Self(switch.unwrap_or(0) << Self::SWITCH_SHIFT);
        let at_switch = |index: usize| controls.switches[index].force(&config.switches[index].limits);
        places.hold(Scope::Switch, switch.map(usize::from).is_some_and(at_switch));
        places.hold(Scope::Route, controls.routes[route].force(&config.routes[route].limits));
        places.hold(Scope::Backend, controls.backends[backend].gate.force(&config.backends[backend].limits));
        places
    }

    /// The one whose limit counts the dialogue.
    pub(super) fn switch(mut self) -> Option<usize> {
        self.give_up(Scope::Switch).then_some((self.0 >> Self::SWITCH_SHIFT).into())
    }

    #[inline]
    pub(super) fn is_any(self) -> bool {
        self.0 != 0
    }

    pub(super) fn hold(&mut self, scope: Scope, is_held: bool) {
        self.0 |= u16::from(is_held) << scope as u32;
    }

    /// Tells whether it was held.
    #[inline]
    pub(super) fn give_up(&mut self, scope: Scope) -> bool {
        let (before, bit) = (self.0, 1 << scope as u32);
        self.0 &= !bit;
        before & bit != 0
    }

    #[inline]
    pub(super) fn leave_backend(&mut self, cx: &Context<'_>, backend: u16) {
        if self.give_up(Scope::Backend) {
            cx.controls.backends[usize::from(backend)].gate.leave();
        }
    }

    #[inline(never)]
    pub(super) fn leave_all(&mut self, cx: &Context<'_>, route: u16, backend: u16) {
        self.leave_backend(cx, backend);
        if self.give_up(Scope::Route) {
            cx.controls.routes[usize::from(route)].leave();
        }
        if self.give_up(Scope::Switch) {
            cx.controls.switches[usize::from(self.0 >> Self::SWITCH_SHIFT)].leave();
        }
        *self = Self::default();
    }
}

impl Turn<'_> {
    /// Calls `offer` if the limits of the switch and of the route allow. If it fails, neither is used up.
    #[inline]
    pub(super) fn within_limits(
        &mut self,
        opening: &Opening<'_>,
        attempt: &mut Attempt,
        offer: impl FnOnce(&mut Self, &mut Attempt) -> Result<(), DropReason>,
    ) -> Result<(), DropReason> {
        let is_limited = self.route(*attempt).limits.are_set() || !self.cx.config.switches.is_empty();
        let entrant = if is_limited { self.entrant(opening, attempt) } else { None };
        let switch = entrant.map(|entrant| self.admit(opening, attempt, entrant)).transpose()?;
        let outcome = offer(self, attempt);
        if let (Err(_), Some(switch)) = (outcome, switch) {
            let route = usize::from(attempt.route);
            let holds_place = attempt.places.give_up(Scope::Route);
            self.cx.controls.routes[route].turn_round(&self.cx.config.routes[route].limits, holds_place);
            self.turn_round_at_switch(switch, attempt);
        }
        outcome
    }

    /// `None` for a Begin that belongs to a live call or data session, which no limit holds back.
    pub(super) fn entrant(&self, opening: &Opening<'_>, attempt: &Attempt) -> Option<Entrant> {
        let (facts, route) = (opening.facts, self.route(*attempt));
        let goes_on_with_session =
            facts.known_context == Some(ApplicationContext::V3_GPRS) && facts.service().is_none();
        let stays = route.mode == Mode::Proxy && opening.message.kind() == Kind::Begin;
        (attempt.assisted.is_none() && !goes_on_with_session)
            .then_some(Entrant { priority: route.priority, stays })
    }

    /// Gives the index of the sender's `[switch]`.
    #[inline(never)]
    fn admit(
        &mut self,
        opening: &Opening<'_>,
        attempt: &mut Attempt,
        entrant: Entrant,
    ) -> Result<Option<usize>, DropReason> {
        let Context { now, config, controls, stats, .. } = self.cx;
        let switch = switch_of(config, opening);
        if let Some(index) = switch {
            stats.switches[index].dialogues.increment();
            let entered = controls.switches[index].enter(now, &config.switches[index].limits, entrant);
            let is_held = entered.map_err(|limit| self.count_limited(Scope::Switch, index, limit))?;
            attempt.places = Places((index as u16) << Places::SWITCH_SHIFT);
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
            let limits = &self.cx.config.switches[index].limits;
            self.cx.controls.switches[index].turn_round(limits, attempt.places.give_up(Scope::Switch));
        }
    }

    pub(super) fn count_limited(&mut self, scope: Scope, index: usize, limit: Limit) -> DropReason {
        self.cx.stats.limited(scope, index, limit).increment();
        self.journal.record(&self.cx, Event::Limited { scope, index: index as u16, limit });
        DropReason::Limited
    }
}

fn switch_of(config: &Config, opening: &Opening<'_>) -> Option<usize> {
    let calling = &opening.parties.calling;
    let (title, point_code) = (title_of(calling), opening.inbound.way_back(calling).point_code);
    let found = config.roster.switches.current(&config.switches).find(|(_, switch)| {
        switch.point_codes.as_ref().is_none_or(|codes| codes.contains(&point_code))
            && switch.calling_gt.as_ref().is_none_or(|set| title.is_some_and(|title| set.contains(title)))
    });
    found.map(|(index, _)| index)
}
