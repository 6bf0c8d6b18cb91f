//! What all workers, and those who watch them, have in common: one edition of the configuration, and the
//! state that outlasts it.

use std::sync::Arc;

use crate::backend::correlation::CorrelationTable;
use crate::ha::HaShared;
use crate::m3ua::LinkId;
use crate::observe::{RouteStats, Stats, WorkerStats};
use crate::settings::{Backend, InUse, OUTBOUND, OUTBOUND_ROUTE, Settings};
use crate::worker::board::LinkStatusTable;
use crate::worker::controls::Controls;
use crate::worker::faults::RecentErrors;
use crate::worker::generations::{Generation, Generations};
use crate::worker::topology::Topology;
use crate::worker::traces::Traces;

#[derive(Debug)]
pub struct Snapshot {
    pub config: Settings,
    pub stats: Stats,
    pub traces: Arc<Traces>,
    pub faults: Arc<RecentErrors>,
    pub custody: Arc<HaShared>,
    pub(crate) generations: Generations,
    pub(crate) topology: Topology,
    pub(crate) board: LinkStatusTable,
    pub(crate) awaited: Arc<CorrelationTable>,
    pub(crate) controls: Controls,
}

impl Snapshot {
    pub fn new(config: Settings) -> Arc<Self> {
        Arc::new(Self {
            stats: Stats::new(&config, None),
            traces: Arc::default(),
            faults: Arc::default(),
            custody: Arc::default(),
            generations: Generations::new(&config),
            topology: Topology::new(&config),
            board: LinkStatusTable::new(&config, None),
            awaited: CorrelationTable::new(config.dialogues.max_awaited_assists).into(),
            controls: Controls::new(&config, None),
            config,
        })
    }

    /// The next edition, for [`reconfigure`](crate::worker::Engine::reconfigure). All workers must have this one.
    pub fn succeed(&self, config: Settings) -> anyhow::Result<Arc<Self>> {
        let in_use = InUse {
            oldest_generation: self.generations.oldest_in_use(),
            has_link: &|link| self.stats.sum(|worker| &worker.links[link].waiting_bytes) > 0,
            has_route: &|route| self.open_on_route(route) > 0,
            has_backend: &|backend| self.open_on_backend(backend) > 0,
        };
        let config = config.succeed(&self.config, &in_use)?;
        let topology = self.topology.succeed(&self.config, &config, in_use.oldest_generation);
        Ok(Arc::new(Self {
            stats: Stats::new(&config, Some(&self.stats)),
            traces: self.traces.clone(),
            faults: self.faults.clone(),
            custody: self.custody.clone(),
            generations: self.generations.succeed(&config)?,
            topology,
            board: LinkStatusTable::new(&config, Some(&self.board)),
            awaited: self.awaited.clone(),
            controls: Controls::new(&config, Some((&self.config, &self.controls))),
            config,
        }))
    }

    /// The rules that a new dialogue gets.
    pub fn generation(&self) -> &Arc<Generation> {
        self.generations.get(self.generations.current)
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
        let (roll, backends) = (&self.config.registry.backends, &self.config.backends);
        let leaving = backends
            .iter()
            .enumerate()
            .filter(|&(index, _)| roll.is_retired(index) && self.open_on_backend(index) > 0);
        roll.current(backends).chain(leaving)
    }

    /// The same for routes, by name, with the outbound one last. The index is for [`WorkerStats::route`].
    pub fn routes(&self) -> impl Iterator<Item = (u16, &str)> + Clone {
        let (roll, routes) = (&self.config.registry.routes, &self.config.routes);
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
