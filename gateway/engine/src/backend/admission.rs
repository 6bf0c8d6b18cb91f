//! Admission control: the limits of switches, routes and backends, and the permit that a dialogue holds under
//! them.

use std::sync::Arc;

use super::attempt::Attempt;
use super::limiter::{AdmissionRequest, Limiter};
use crate::base::title_of;
use crate::observe::{DropReason, Env, Event, Scope};
use crate::settings::{IdMap, Limits, MAX_SWITCHES, OUTBOUND, Settings};
use crate::tcap::IncomingBegin;

/// A permit says which limits on open dialogues count this dialogue, and has the index of its switch.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub(crate) struct Permit(u16);

const _: () = assert!(MAX_SWITCHES <= 1 << (u16::BITS - Permit::SWITCH_SHIFT));

impl Permit {
    const SWITCH_SHIFT: u32 = Scope::ALL.len() as u32;

    /// Makes a permit under the limit at `index` of `scope`. The permit is empty unless that limit
    /// `is_counting` the dialogue.
    fn under(scope: Scope, index: usize, is_counting: bool) -> Self {
        let switch = if scope == Scope::Switch { (index as u16) << Self::SWITCH_SHIFT } else { 0 };
        if is_counting { Self(switch | 1 << scope as u32) } else { Self(0) }
    }

    #[inline]
    pub(crate) fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Returns the switch whose limit counts the dialogue.
    pub(crate) fn switch(self) -> Option<usize> {
        self.is_under(Scope::Switch).then_some((self.0 >> Self::SWITCH_SHIFT).into())
    }

    #[inline]
    fn is_under(self, scope: Scope) -> bool {
        self.0 >> scope as u32 & 1 == 1
    }
}

/// A new dialogue that the limits of its switch and of its route have let in.
#[derive(Default)]
#[must_use]
pub(crate) struct Admission {
    pub permit: Permit,
    /// The switch and the route against whose rates the dialogue has been counted.
    switch: Option<u16>,
    route: Option<u16>,
}

/// The limiters of all switches, routes and backends. All workers share them, and a reload keeps their
/// counts.
#[derive(Clone, Debug, Default)]
pub(crate) struct Limiters {
    switches: Arc<[Arc<Limiter>]>,
    routes: Arc<[Arc<Limiter>]>,
    backends: Arc<[Arc<Limiter>]>,
}

impl Limiters {
    pub(crate) fn new(Settings { registry, .. }: &Settings, old: &Self) -> Self {
        let carry =
            |ids: &IdMap, old: &[Arc<Limiter>]| ids.carry_over(old.iter().cloned(), |_| Arc::default());
        Self {
            switches: carry(&registry.switches, &old.switches),
            routes: carry(&registry.routes, &old.routes),
            backends: carry(&registry.backends, &old.backends),
        }
    }

    /// Admits a Begin under the limits of its switch and of its route. If one of them rejects it, neither
    /// counts it.
    #[inline(always)]
    pub(crate) fn admit(
        &self,
        env: &Env<'_>,
        begin: &IncomingBegin<'_>,
        attempt: &Attempt,
    ) -> Result<Admission, DropReason> {
        let is_limited = env.route(attempt.route()).limits.are_set() || !env.config.switches.is_empty();
        match is_limited.then(|| attempt.admission_request(env, begin)).flatten() {
            Some(request) => self.admit_limited(env, begin, attempt.route(), request),
            None => Ok(Admission::default()),
        }
    }

    #[inline(never)]
    fn admit_limited(
        &self,
        env: &Env<'_>,
        begin: &IncomingBegin<'_>,
        route: u16,
        request: AdmissionRequest,
    ) -> Result<Admission, DropReason> {
        let mut admission = Admission::default();
        if let Some(switch) = switch_of(env.config, begin) {
            env.stats.switches[switch].dialogues.increment();
            (admission.permit, admission.switch) =
                (self.enter(env, Scope::Switch, switch, request)?, Some(switch as u16));
        }
        match self.enter(env, Scope::Route, route.into(), request) {
            Ok(permit) => {
                Ok(Admission { permit: admission.permit.and(permit), route: Some(route), ..admission })
            }
            Err(reason) => {
                self.cancel(env, admission, route);
                Err(reason)
            }
        }
    }

    /// Admits the Begin of a backend under the limits of its `[[outbound]]` rule, which are those of `route`.
    pub(crate) fn admit_outbound(&self, env: &Env<'_>, route: u16) -> Result<Admission, DropReason> {
        if route == OUTBOUND {
            return Ok(Admission::default());
        }
        let request = AdmissionRequest { priority: env.route(route).priority, stays: true };
        let permit = self.enter(env, Scope::Route, route.into(), request)?;
        Ok(Admission { permit, route: Some(route), switch: None })
    }

    /// Undoes [`admit`](Self::admit) for a Begin that no backend has got.
    #[cold]
    pub(crate) fn cancel(&self, env: &Env<'_>, mut admission: Admission, route: u16) {
        admission.switch.inspect(|&switch| self.refund(env, Scope::Switch, switch.into()));
        admission.route.inspect(|&route| self.refund(env, Scope::Route, route.into()));
        self.release(&mut admission.permit, route, 0);
    }

    /// Lets a dialogue in under one set of limits, or counts it as limited.
    pub(super) fn enter(
        &self,
        env: &Env<'_>,
        scope: Scope,
        index: usize,
        request: AdmissionRequest,
    ) -> Result<Permit, DropReason> {
        let (limiter, limits) = self.get(env, scope, index);
        limiter
            .enter(env.now, limits, request)
            .map(|is_counting| Permit::under(scope, index, is_counting))
            .map_err(|limit| {
                env.stats.limited(scope, index, limit).increment();
                env.log(Event::Limited { scope, index: index as u16, limit });
                DropReason::Limited
            })
    }

    pub(super) fn refund(&self, env: &Env<'_>, scope: Scope, index: usize) {
        let (limiter, limits) = self.get(env, scope, index);
        limiter.refund(limits);
    }

    /// Returns the permit of a restored dialogue, which no limit can reject. The limits of a backend count only the
    /// dialogues that are sent to it.
    pub(crate) fn force(&self, env: &Env<'_>, switch: Option<u16>, route: u16, backend: u16) -> Permit {
        let scopes = [
            (Scope::Switch, switch),
            (Scope::Route, (route != OUTBOUND).then_some(route)),
            (Scope::Backend, env.config.is_for_switches(route).then_some(backend)),
        ];
        let permits = scopes.into_iter().filter_map(|(scope, index)| {
            let index = usize::from(index?);
            let (limiter, limits) = self.get(env, scope, index);
            Some(Permit::under(scope, index, limiter.force(limits)))
        });
        permits.fold(Permit::default(), Permit::and)
    }

    /// Releases the part of `permit` that is under the limit of `backend`.
    #[inline]
    pub(crate) fn release_backend(&self, permit: &mut Permit, backend: u16) {
        if permit.is_under(Scope::Backend) {
            permit.0 &= !(1 << Scope::Backend as u32);
            self.backends[usize::from(backend)].leave();
        }
    }

    /// Releases all of `permit`, so that no limit counts the dialogue any longer.
    #[inline]
    pub(crate) fn release(&self, permit: &mut Permit, route: u16, backend: u16) {
        if permit.0 != 0 {
            self.release_backend(permit, backend);
            if permit.is_under(Scope::Route) {
                self.routes[usize::from(route)].leave();
            }
            std::mem::take(permit).switch().inspect(|&switch| self.switches[switch].leave());
        }
    }

    fn get<'a>(&self, env: &Env<'a>, scope: Scope, index: usize) -> (&Limiter, &'a Limits) {
        match scope {
            Scope::Switch => (&self.switches[index], &env.config.switches[index].limits),
            Scope::Route => (&self.routes[index], &env.config.routes[index].limits),
            Scope::Backend => (&self.backends[index], &env.config.backends[index].limits),
        }
    }
}

/// Returns the index of the `[switch]` that the sender matches.
fn switch_of(config: &Settings, begin: &IncomingBegin<'_>) -> Option<usize> {
    let calling = &begin.addresses.calling;
    let (title, point_code) = (title_of(calling), begin.unitdata.path_back(calling).point_code);
    let found = config.registry.switches.current(&config.switches).find(|(_, switch)| {
        switch.network.is_none_or(|network| network == point_code.network())
            && switch.point_codes.as_ref().is_none_or(|codes| codes.contains(&point_code))
            && switch.calling_gt.as_ref().is_none_or(|set| title.is_some_and(|title| set.contains(title)))
    });
    found.map(|(index, _)| index)
}
