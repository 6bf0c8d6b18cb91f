//! What all threads have in common: one configuration generation, and the state that outlasts it. A reload
//! swaps the whole snapshot.

use std::sync::Arc;

use crate::backend::{BackendStatus, SharedBackends, WeightError};
use crate::base::Time;
use crate::ha::{HaShared, NameMap};
use crate::m3ua::{LinkId, LinkReport};
use crate::mtp::LinkStatusTable;
use crate::observe::{Env, EventLog, RecentErrors, Stats, Traces};
use crate::settings::{
    Backend, Generation, Generations, InUse, OUTBOUND, OUTBOUND_ROUTE, Settings, Topology,
};

#[derive(Debug)]
pub struct Snapshot {
    pub config: Settings,
    pub stats: Stats,
    pub traces: Arc<Traces>,
    pub recent_errors: Arc<RecentErrors>,
    pub ha: Arc<HaShared>,
    pub(super) generations: Generations,
    pub(super) topology: Topology,
    pub(super) names: Arc<NameMap>,
    pub(super) link_status: LinkStatusTable,
    pub(super) backends: SharedBackends,
}

impl Snapshot {
    pub fn new(config: Settings) -> Arc<Self> {
        Arc::new(Self {
            stats: Stats::new(&config, None),
            traces: Arc::default(),
            recent_errors: Arc::default(),
            ha: HaShared::new(config.node.stored_format).into(),
            generations: Generations::new(&config),
            topology: Topology::new(&config),
            names: NameMap::new(&config).into(),
            link_status: LinkStatusTable::new(&config, None),
            backends: SharedBackends::new(&config, None),
            config,
        })
    }

    /// Makes the next snapshot, for [`reconfigure`](super::Engine::reconfigure). All workers must have this
    /// snapshot by then.
    pub fn reload(&self, config: Settings) -> anyhow::Result<Arc<Self>> {
        let in_use = InUse {
            oldest_generation: self.generations.oldest_in_use(),
            has_link: &|link| self.stats.sum(|worker| &worker.links[link].waiting_bytes) > 0,
            has_route: &|route| self.is_route_in_use(route),
            has_backend: &|backend| self.is_backend_in_use(backend),
        };
        let config = config.reload(&self.config, &in_use)?;
        Ok(Arc::new(Self {
            stats: Stats::new(&config, Some(&self.stats)),
            traces: self.traces.clone(),
            recent_errors: self.recent_errors.clone(),
            ha: self.ha.clone(),
            generations: self.generations.reload(&config)?,
            topology: self.topology.reload(&self.config, &config, in_use.oldest_generation),
            names: NameMap::new(&config).into(),
            link_status: LinkStatusTable::new(&config, Some(&self.link_status)),
            backends: SharedBackends::new(&config, Some((&self.config, &self.backends))),
            config,
        }))
    }

    /// Returns what the layers of `worker` may read at the time `now`.
    #[inline]
    pub(super) fn env<'a>(&'a self, now: Time, worker: usize, events: &'a EventLog) -> Env<'a> {
        Env {
            now,
            origin_millis: self.ha.origin_millis(),
            worker,
            config: &self.config,
            topology: &self.topology,
            generations: &self.generations,
            stats: &self.stats.workers[worker],
            all_stats: &self.stats,
            events,
            errors: &self.recent_errors,
        }
    }

    /// Returns the configuration generation that a new dialogue gets.
    pub fn generation(&self) -> &Arc<Generation> {
        self.generations.get(self.generations.current())
    }

    pub fn active_associations(&self, link: LinkId) -> u32 {
        self.link_status.link(link).active_associations().count_ones()
    }

    pub fn link_report(&self, link: LinkId) -> Arc<LinkReport> {
        self.link_status.report(link)
    }

    pub fn is_link_draining(&self, link: LinkId) -> bool {
        self.link_status.is_draining(link)
    }

    /// Has the link's worker take the link out of service in an orderly way, or put it back.
    pub fn set_link_draining(&self, link: LinkId, is_draining: bool) {
        self.link_status.set_draining(link, is_draining);
    }

    /// Whether any link is active that is not a probe's.
    pub fn has_active_link(&self) -> bool {
        self.topology.traffic_links.iter().any(|&link| self.active_associations(link) > 0)
    }

    pub fn open_on_backend(&self, backend: usize) -> u64 {
        self.stats.sum(|worker| &worker.backends[backend].traffic.open)
    }

    pub fn gprs_sessions_of(&self, backend: usize) -> u64 {
        self.stats.balance(|worker| &worker.backends[backend].gprs_sessions)
    }

    /// Returns the number of dialogues, GPRS sessions and awaited assists, which is what a restart has to keep.
    pub fn stored_count(&self) -> u64 {
        self.stats.open_dialogues() + self.backends.correlations.len() as u64
    }

    fn is_backend_in_use(&self, backend: usize) -> bool {
        self.open_on_backend(backend) + self.gprs_sessions_of(backend) > 0
    }

    fn is_route_in_use(&self, route: usize) -> bool {
        self.stats.sum(|worker| &worker.routes[route].traffic.open) > 0
            || self.stats.balance(|worker| &worker.routes[route].gprs_sessions) > 0
    }

    /// Returns the configured backends, and then those that have been removed but still have dialogues or
    /// GPRS sessions.
    pub fn backends(&self) -> impl Iterator<Item = (usize, &Backend)> + Clone {
        let (ids, backends) = (&self.config.registry.backends, &self.config.backends);
        let leaving = backends
            .iter()
            .enumerate()
            .filter(|&(index, _)| ids.is_retired(index) && self.is_backend_in_use(index));
        ids.current(backends).chain(leaving)
    }

    /// Returns the index and the name of each configured route, then of each removed route that still has
    /// dialogues, and last of the outbound route. The index is for `WorkerStats::route`.
    pub fn routes(&self) -> impl Iterator<Item = (u16, &str)> + Clone {
        let (ids, routes) = (&self.config.registry.routes, &self.config.routes);
        let leaving = routes
            .iter()
            .enumerate()
            .filter(|&(index, _)| ids.is_retired(index) && self.is_route_in_use(index));
        let named =
            ids.current(routes).chain(leaving).map(|(index, route)| (index as u16, route.name.as_str()));
        named.chain([(OUTBOUND, OUTBOUND_ROUTE)])
    }

    pub fn backend_status(&self, backend: usize) -> BackendStatus {
        let now = Time::from_micros(self.stats.workers[0].last_tick_micros.get());
        self.backends.states.status(backend as u16, self.is_backend_up(backend), now)
    }

    /// Drains a backend, so that it gets no new dialogue except those of its calls and its GPRS sessions.
    pub fn drain(&self, backend: usize) {
        self.backends.states.drain(backend as u16);
    }

    /// Ends a drain, lifts the backend's call gaps and, if it is failing, lets it have a trial at once.
    pub fn enable(&self, backend: usize) {
        self.backends.states.enable(backend as u16);
    }

    /// Sets the weight of a backend in a pool. With `None` the configured weight holds again.
    pub fn set_weight(&self, pool: usize, backend: usize, weight: Option<u32>) -> Result<(), WeightError> {
        self.backends.states.set_weight(&self.config, pool, backend, weight)
    }

    /// Returns the weight in force, or `None` if the backend is not in the pool.
    pub fn weight(&self, pool: usize, backend: usize) -> Option<u32> {
        self.backends.states.weight(&self.config, pool, backend)
    }
}
