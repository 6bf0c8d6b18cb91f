//! The process of one node. The gateway's own [`ClusterNode`] runs in it, and makes every decision about
//! membership, handover and takeover.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use capgate::cluster::{ClusterNode, Heartbeat, Host, SharedMembership, StoreError};
use capgate::config::{Cluster, Config};
use capgate::state;
use capgate_engine::base::Time;
use capgate_engine::ha::HaStatus;
use capgate_engine::{Engine, Snapshot};
use capgate_testkit::workers::Workers;

use super::store::{StoreConnection, StoreModel};
use crate::simulation::configuration::Setup;
use crate::simulation::network::Network;
use crate::simulation::process::Process;
use crate::simulation::random::Random;

/// How long the workers and the node links go on after the state writer has stopped.
const EXIT_DELAY: Duration = Duration::from_millis(100);

pub(super) struct Node {
    host: SimulatedHost,
    state_writer: ClusterNode<StoreConnection>,
    membership: Arc<SharedMembership>,
    has_had_a_session: bool,
    /// When the state writer takes its next step, unless records come sooner.
    next_step: Time,
    /// When the process ends, once its state writer has stopped.
    exit: Option<Time>,
    logged_status: Option<HaStatus>,
}

impl Node {
    pub(super) fn start(
        setup: Setup,
        now: Duration,
        store: Rc<RefCell<StoreModel>>,
        mut random: Random,
    ) -> Self {
        let text = setup.configuration(&mut random);
        let workers = Workers::withdrawn(&text, now);
        let cluster = Config::parse(&text, Path::new("gateway.toml")).unwrap().process.cluster.unwrap();
        let membership = Arc::new(SharedMembership::new(cluster.lease));
        Self {
            state_writer: ClusterNode::new(&workers.shared, cluster, membership.clone()),
            host: SimulatedHost { process: Process::new(setup, workers, now, random.fork()), store, random },
            membership,
            has_had_a_session: false,
            next_step: Time::ZERO,
            exit: None,
            logged_status: None,
        }
    }

    pub(super) fn process(&self) -> &Process {
        &self.host.process
    }

    pub(super) fn process_mut(&mut self) -> &mut Process {
        &mut self.host.process
    }

    fn now(&self) -> Time {
        self.process().workers().now
    }

    pub(super) fn is_serving(&self) -> bool {
        self.process().ha().is_serving(self.now())
    }

    /// Whether the node serves, reaches `nodes` - 1 others, waits for no takeover, and has all its links and the store.
    pub(super) fn is_in_full_service(&self, nodes: usize) -> bool {
        let (ha, status) = (self.process().ha(), self.process().ha().status(self.now()));
        let is_complete = status.peers.count_ones() as usize == nodes - 1 && !status.has_orphans;
        self.is_serving() && is_complete && !ha.is_behind() && self.process().are_all_links_up()
    }

    pub(super) fn has_session(&self) -> bool {
        self.membership.has_session()
    }

    /// A process dials the other nodes only from its first session on.
    pub(super) fn has_had_a_session(&self) -> bool {
        self.has_had_a_session
    }

    pub(super) fn has_stopped(&self) -> bool {
        self.exit.is_some()
    }

    pub(super) fn is_due_to_exit(&self) -> bool {
        self.exit.is_some_and(|exit| self.now() >= exit)
    }

    pub(super) fn parked_messages(&self) -> u64 {
        self.process().workers().shared.stats.workers.iter().map(|worker| worker.ha.parked.get()).sum()
    }

    pub(super) fn forwarded_messages(&self) -> u64 {
        self.process().workers().shared.stats.workers.iter().map(|worker| worker.ha.forwarded.get()).sum()
    }

    /// Logs what the workers are told of the node and the cluster, if that has changed.
    pub(super) fn log_status(&mut self, network: &Network) {
        let status = self.process().ha().status(self.now());
        if self.logged_status.replace(status) != Some(status) {
            network.log(format_args!("node {}: {status:?}", self.process().node()));
        }
    }

    pub(super) fn heartbeat_for(&self, node: u8) -> Heartbeat {
        let has_active_link = self.process().workers().shared.has_active_link();
        self.membership.heartbeat_for(node, self.now(), self.is_serving(), has_active_link)
    }

    pub(super) fn receive_heartbeat(&self, from: u8, heartbeat: Heartbeat) {
        self.membership.receive_heartbeat(self.process().ha(), from, self.now(), heartbeat);
    }

    pub(super) fn run_workers(&mut self, network: &mut Network) {
        for worker in self.host.random.rotation(self.host.process.setup().workers) {
            self.host.process.take_turn(worker, network);
        }
    }

    pub(super) fn is_state_writer_due(&self) -> bool {
        let has_work = self.now() >= self.next_step || self.process().has_records();
        has_work && !self.has_stopped() && !self.host.store.borrow().is_blocked(self.process().node())
    }

    pub(super) fn step_state_writer(&mut self) {
        let (now, records) = (self.now(), self.host.process.take_records());
        if self.state_writer.step(&mut self.host, &records).is_ready() {
            self.exit = Some(now + EXIT_DELAY);
        }
        self.next_step = now + self.state_writer.timeout(now);
        self.has_had_a_session |= self.has_session();
    }
}

struct SimulatedHost {
    process: Process,
    store: Rc<RefCell<StoreModel>>,
    random: Random,
}

impl state::Workers for SimulatedHost {
    fn now(&self) -> Time {
        self.process.workers().now
    }

    fn snapshot(&self) -> Arc<Snapshot> {
        self.process.workers().shared.clone()
    }

    fn run<T: Send + 'static>(
        &mut self,
        work: impl Fn(&mut Engine, Time) -> T + Clone + Send + 'static,
    ) -> anyhow::Result<Vec<T>> {
        Ok(self.process.run(work))
    }

    fn are_idle(&mut self) -> anyhow::Result<bool> {
        Ok(!self.process.run(|engine, _| engine.has_output()).contains(&true))
    }

    /// Every thread runs in every step of the simulation, so none has to be woken.
    fn wake(&mut self) {}

    fn discard_records(&mut self) {
        self.process.take_records();
    }
}

impl Host for SimulatedHost {
    type Store = StoreConnection;

    fn connect(&mut self, _: &Cluster) -> Result<StoreConnection, StoreError> {
        StoreConnection::open(self.store.clone(), self.process.node())
    }

    fn random(&mut self) -> u64 {
        self.random.any()
    }

    fn start_millis(&self) -> u64 {
        self.process.origin().as_millis() as u64
    }
}
