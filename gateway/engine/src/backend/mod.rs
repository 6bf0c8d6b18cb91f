//! What decides which backend gets a new dialogue: selection, health, limits and call gaps.

mod admission;
mod assist;
mod attempt;
mod call_gap;
pub(crate) mod correlation;
pub(crate) mod gap_table;
mod health;
mod limiter;
mod operator;
mod preview;
mod selector;
mod session;
mod state;
mod validity;

use std::sync::Arc;

pub(crate) use admission::{Admission, Limiters, Permit};
pub(crate) use assist::{AssistedCall, Claim, assist_request, await_assists, claim_assist, id_of_request};
pub(crate) use attempt::{Attempt, Retry, carry_over_reload};
pub(crate) use call_gap::from_scf::{has_only_gaps, may_hold_call_gap, remove_gaps};
pub(crate) use call_gap::to_ssf::call_cause;
use capgate_parser::cap::Protocol;
use capgate_parser::tcap::Message;
pub use operator::{BackendStatus, WeightError};
pub(crate) use preview::{mediation_for, mediation_of};
pub(crate) use session::Sgsn;
pub(crate) use validity::{is_routable, is_valid_begin};

use self::assist::insert_assist;
use self::call_gap::from_scf::apply_gaps;
use self::call_gap::to_ssf::GapsSent;
use self::correlation::{Correlation, CorrelationKind, CorrelationTable, Entry, NoRoom};
use self::health::HealthState;
use self::selector::{Candidates, Selection, Selector};
use self::session::Sessions;
use self::state::{BackendFlag, BackendStates};
use crate::mtp::{Mtp, RouteSets};
use crate::observe::{DropReason, Env, IdOutcome};
use crate::routing::{Balance, Unreadable};
use crate::settings::{Rate, Settings};
use crate::tcap::{IncomingBegin, MirroredLeg, Tcap};

/// How many places of the correlation table one tick looks at. A table of the default size then takes under a minute.
const SWEEP_STRIDE: usize = 1024;

/// What all workers share of the backends. A reload keeps the state of whatever it does not remove.
#[derive(Clone, Debug)]
pub(crate) struct SharedBackends {
    pub states: Arc<BackendStates>,
    pub limiters: Limiters,
    pub correlations: Arc<CorrelationTable>,
}

impl SharedBackends {
    pub(crate) fn new(config: &Settings, old: Option<(&Settings, &Self)>) -> Self {
        let sizes = &config.dialogues;
        let correlations =
            || CorrelationTable::new(sizes.max_awaited_assists, sizes.max_gprs_sessions).into();
        Self {
            states: BackendStates::new(config, old.map(|(config, old)| (config, &*old.states))).into(),
            limiters: Limiters::new(config, old.map_or(&Limiters::default(), |(_, old)| &old.limiters)),
            correlations: old.map_or_else(correlations, |(_, old)| old.correlations.clone()),
        }
    }
}

/// One worker's view of the backends.
#[derive(Debug)]
pub(crate) struct Backends {
    shared: SharedBackends,
    selector: Selector,
    /// The health of each backend.
    health: Box<[HealthState]>,
    /// For each route, the switches that have been sent its CallGap.
    gaps_sent: Box<[GapsSent]>,
    /// The place at which the search for expired correlations goes on.
    sweep_cursor: usize,
}

impl Backends {
    pub(crate) fn new(config: &Settings, shared: SharedBackends) -> Self {
        let mut backends = Self {
            shared: shared.clone(),
            selector: Selector::new(),
            health: Box::default(),
            gaps_sent: Box::default(),
            sweep_cursor: 0,
        };
        backends.reconfigure(config, shared);
        backends
    }

    pub(crate) fn reconfigure(&mut self, config: &Settings, shared: SharedBackends) {
        self.shared = shared;
        self.selector.reconfigure(config);
        self.health =
            config.registry.backends.carry_over(std::mem::take(&mut self.health), |_| HealthState::default());
        self.gaps_sent =
            config.registry.routes.carry_over(std::mem::take(&mut self.gaps_sent), |_| GapsSent::default());
        self.gaps_sent.iter_mut().zip(&config.routes).for_each(|(sent, route)| sent.reconfigure(route));
    }

    #[inline]
    pub(crate) fn limiters(&self) -> &Limiters {
        &self.shared.limiters
    }

    #[inline]
    pub(crate) fn correlations(&self) -> &CorrelationTable {
        &self.shared.correlations
    }

    pub(crate) fn sessions<'a>(&'a self, env: &'a Env<'a>) -> Sessions<'a> {
        Sessions::new(env, self.correlations())
    }

    /// Takes in a correlation that an earlier process or another node has stored.
    pub(crate) fn restore_correlation(&self, env: &Env<'_>, value: &Correlation) -> Result<(), NoRoom> {
        match value.kind {
            CorrelationKind::Assist => match insert_assist(self.correlations(), env.now, value) {
                IdOutcome::NoRoom => Err(NoRoom),
                _ => Ok(()),
            },
            CorrelationKind::Session => self.sessions(env).restore(value),
        }
    }

    /// Removes some of the correlations that have expired. The first worker does this for all.
    pub(crate) fn expire_correlations(&mut self, env: &Env<'_>) {
        let table = &*self.shared.correlations;
        for _ in 0..if env.worker == 0 { SWEEP_STRIDE } else { 0 } {
            let place = table.next_place(self.sweep_cursor);
            self.sweep_cursor = place.map_or(0, |place| place + 1);
            let Some(place) = place else { return };
            if let Some(entry) = table.entry_at(place).filter(|entry| !entry.value.is_live(env.now)) {
                self.remove_correlation(env, &entry);
            }
        }
    }

    /// Forgets all correlations, because another node has them.
    pub(crate) fn give_up_correlations(&self, env: &Env<'_>) {
        let table = self.correlations();
        let places = std::iter::successors(table.next_place(0), |place| table.next_place(place + 1));
        places
            .filter_map(|place| table.entry_at(place))
            .for_each(|entry| self.remove_correlation(env, &entry));
    }

    fn remove_correlation(&self, env: &Env<'_>, entry: &Entry) {
        match entry.value.kind {
            CorrelationKind::Assist => _ = self.correlations().remove(entry),
            CorrelationKind::Session => self.sessions(env).forget(entry),
        }
    }

    /// Returns the attempt with which a Begin starts on `route`. It fails if the balancer needs a field that
    /// cannot be read.
    #[inline]
    pub(crate) fn first_attempt(
        &mut self,
        env: &Env<'_>,
        begin: &IncomingBegin<'_>,
        route: u16,
    ) -> Result<Attempt, Unreadable> {
        let (settings, pools) = (env.route(route), &env.config.pools);
        let pool = &pools[settings.pool];
        let is_hashed = pool.balance == Balance::ImsiHash
            || settings.standby.is_some_and(|standby| pools[standby].balance == Balance::ImsiHash);
        let subscriber = if is_hashed { self.selector.preview().subscriber(begin, settings)? } else { None };
        Ok(Attempt::new(route, subscriber, pool.retries))
    }

    /// Selects a backend that has not had the Begin. `load` has this worker's open dialogues with each
    /// backend.
    #[inline(always)]
    pub(crate) fn select(
        &mut self,
        env: &Env<'_>,
        routes: &RouteSets,
        load: &[u32],
        begin: &IncomingBegin<'_>,
        attempt: &mut Attempt,
    ) -> Result<Selection, DropReason> {
        self.selector.select(&Candidates { env, shared: &self.shared, routes, load }, begin, attempt)
    }

    /// Undoes [`select`](Self::select) for a Begin that could not be sent to that backend.
    #[cold]
    pub(crate) fn cancel(&self, env: &Env<'_>, selection: Selection) {
        selection.cancel(env, self.limiters());
    }

    /// Counts the outcome of a Begin towards the health of its backend.
    #[inline]
    pub(crate) fn report(&mut self, backend: u16, is_served: bool) {
        self.health[usize::from(backend)].count(is_served);
    }

    /// Adds this worker's outcomes for a backend to the shared ones. The first worker then evaluates them
    /// all.
    pub(crate) fn tick(&mut self, env: &Env<'_>, mtp: &Mtp, backend: u16) {
        self.health[usize::from(backend)].tick(env, mtp, backend, self.shared.states.backend(backend));
    }

    /// Whether the backend is gone for good, so that its dialogues are to be ended.
    pub(crate) fn is_lost(&self, backend: u16) -> bool {
        self.shared.states.backend(backend).is(BackendFlag::Lost)
    }

    /// Returns the slot at which the search for the dialogues of a lost backend goes on.
    pub(crate) fn lost_cursor(&self, backend: u16) -> usize {
        self.health[usize::from(backend)].lost_cursor()
    }

    pub(crate) fn set_lost_cursor(&mut self, backend: u16, index: usize) {
        self.health[usize::from(backend)].set_lost_cursor(index);
    }

    /// Returns whether `lost_rate` allows all workers together to end one more dialogue of a lost backend
    /// now.
    pub(crate) fn take_lost_ending(&self, env: &Env<'_>, backend: u16) -> bool {
        let per_second = env.backend(backend).health.lost_rate;
        self.shared
            .states
            .backend(backend)
            .take_lost_ending(env.now, Rate { per_second, burst: per_second.div_ceil(10) })
    }

    /// Applies the CallGaps in a message of `backend`, unless it is set to forward them. Returns how many
    /// there were.
    pub(crate) fn apply_call_gaps(
        &self,
        env: &Env<'_>,
        backend: u16,
        protocol: Protocol,
        message: &Message<'_>,
    ) -> usize {
        apply_gaps(env, self.shared.states.backend(backend).gaps(), backend, protocol, message)
    }

    /// Asks the sender of a shed Begin to hold back its calls. `None` if no CallGap is due.
    pub(crate) fn send_call_gap(
        &mut self,
        env: &Env<'_>,
        tcap: &mut Tcap,
        begin: &IncomingBegin<'_>,
        route: u16,
        mirror: Option<MirroredLeg>,
    ) -> Option<()> {
        self.gaps_sent[usize::from(route)].send(env, tcap, begin, route, mirror)
    }
}
