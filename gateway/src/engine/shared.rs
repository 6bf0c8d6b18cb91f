//! What all workers, and those who watch them, have in common: one edition of the configuration, and the
//! state that outlasts it.

use std::sync::Arc;

use super::awaited::Awaited;
use super::board::Board;
use super::controls::Controls;
use super::editions::{Edition, Editions};
use super::faults::Faults;
use super::topology::Topology;
use super::traces::Traces;
use crate::config::{Backend, Config, InUse, OUTBOUND, OUTBOUND_ROUTE};
use crate::link::LinkId;
use crate::state::Custody;
use crate::stats::{RouteStats, Stats, WorkerStats};

#[derive(Debug)]
pub struct Shared {
    pub config: Config,
    pub stats: Stats,
    pub traces: Arc<Traces>,
    pub faults: Arc<Faults>,
    pub custody: Arc<Custody>,
    pub(super) editions: Editions,
    pub(super) topology: Topology,
    pub(super) board: Board,
    pub(super) awaited: Arc<Awaited>,
    pub(super) controls: Controls,
}

impl Shared {
    pub fn new(config: Config) -> Arc<Self> {
        Arc::new(Self {
            stats: Stats::new(&config, None),
            traces: Arc::default(),
            faults: Arc::default(),
            custody: Arc::default(),
            editions: Editions::new(&config),
            topology: Topology::new(&config),
            board: Board::new(&config, None),
            awaited: Awaited::new(config.dialogues.max_awaited_assists).into(),
            controls: Controls::new(&config, None),
            config,
        })
    }

    /// The next edition, for [`reconfigure`](super::Engine::reconfigure). All workers must have this one.
    pub fn succeed(&self, config: Config) -> anyhow::Result<Arc<Self>> {
        let in_use = InUse {
            oldest_edition: self.editions.oldest_in_use(),
            has_link: &|link| self.stats.sum(|worker| &worker.links[link].waiting_bytes) > 0,
            has_route: &|route| self.open_on_route(route) > 0,
            has_backend: &|backend| self.open_on_backend(backend) > 0,
        };
        let config = config.succeed(&self.config, &in_use)?;
        let topology = self.topology.succeed(&self.config, &config, in_use.oldest_edition);
        Ok(Arc::new(Self {
            stats: Stats::new(&config, Some(&self.stats)),
            traces: self.traces.clone(),
            faults: self.faults.clone(),
            custody: self.custody.clone(),
            editions: self.editions.succeed(&config)?,
            topology,
            board: Board::new(&config, Some(&self.board)),
            awaited: self.awaited.clone(),
            controls: Controls::new(&config, Some((&self.config, &self.controls))),
            config,
        }))
    }

    /// The rules that a new dialogue gets.
    pub fn edition(&self) -> &Arc<Edition> {
        self.editions.get(self.editions.current)
    }

    pub fn active_associations(&self, link: LinkId) -> u32 {
        self.board.link(link).active.count_ones()
    }

    /// A probe's does not count.
    pub fn has_active_link(&self) -> bool {
        self.topology.carrying.iter().any(|&link| self.active_associations(link) > 0)
    }

    pub fn open_on_backend(&self, backend: usize) -> u64 {
        self.stats.sum(|worker| &worker.backends[backend].traffic.open)
    }

    fn open_on_route(&self, route: usize) -> u64 {
        self.stats.sum(|worker| &worker.routes[route].traffic.open)
    }

    /// Those in the file, and then those that have been removed but still have dialogues.
    pub fn backends(&self) -> impl Iterator<Item = (usize, &Backend)> + Clone {
        let (roll, backends) = (&self.config.roster.backends, &self.config.backends);
        let leaving = backends
            .iter()
            .enumerate()
            .filter(|&(index, _)| roll.is_retired(index) && self.open_on_backend(index) > 0);
        roll.current(backends).chain(leaving)
    }

    /// The same for routes, by name, with the outbound one last. The index is for [`WorkerStats::route`].
    pub fn routes(&self) -> impl Iterator<Item = (u16, &str)> + Clone {
        let (roll, routes) = (&self.config.roster.routes, &self.config.routes);
        let leaving = routes
            .iter()
            .enumerate()
            .filter(|&(index, _)| roll.is_retired(index) && self.open_on_route(index) > 0);
        let named =
            roll.current(routes).chain(leaving).map(|(index, route)| (index as u16, route.name.as_str()));
        named.chain([(OUTBOUND, OUTBOUND_ROUTE)])
    }
}

impl WorkerStats {
    /// Also for [`OUTBOUND`].
    #[inline]
    pub fn route(&self, route: u16) -> &RouteStats {
        self.routes.get(usize::from(route)).unwrap_or(&self.outbound)
    }
}
