//! The run of a cluster of two or three nodes behind one or two STPs.
//!
//! A run is a series of *episodes*. In each, one or two faults happen while traffic flows. The cluster then has to
//! return to full service, and its messages and dialogues are audited.

mod dialogue_check;
mod faults;
mod node;
mod node_link;
mod scripted;
mod store;

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use capgate::cluster::SessionState;
use capgate_engine::ha::{NodeState, RequestedMode, Restoration};

use self::dialogue_check::{DialogueCheck, check_no_dialogue_is_shared, table_of};
use self::faults::{Defect, Episode, Fault, MessageOrder, ScheduledFault};
use self::node::Node;
use self::node_link::NodeLink;
use self::store::StoreModel;
use super::configuration::{Deployment, IDLE_TIMEOUT, Setup, layout_of};
use super::network::Network;
use super::peers::Peers;
use super::process::share_arrivals;
use super::random::Random;
use super::totals::Totals;

const EPISODES: usize = 4;

/// The longest step of the clock, in milliseconds. Every thread of every node runs once in a step.
const LONGEST_STEP: usize = 12;

/// How long after the end of its faults the cluster has to be back in full service.
const RECOVERY_TIMEOUT: Duration = Duration::from_secs(20);

/// What a run counts in its [`Totals`], beside the ledger's counts.
pub(super) fn counted() -> Vec<&'static str> {
    let outcomes = [
        "reloads",
        "forwarded between nodes",
        "lost between nodes",
        "parked",
        "takeovers after a handover",
        "takeovers from a dead process",
        "takeovers from a live process",
        "restored as awaited",
    ];
    Fault::ALL.iter().map(|&(_, name)| name).chain(outcomes).collect()
}

pub(super) struct Cluster {
    seed: u64,
    random: Random,
    lease: Duration,
    stps: usize,
    retries_on_timeout: bool,
    /// One in how many steps a node reloads its configuration.
    reload_odds: usize,
    network: Network,
    store: Rc<RefCell<StoreModel>>,
    /// By node number. `None` while the node has no process.
    nodes: Vec<Option<Node>>,
    links: Vec<NodeLink>,
    episode: Episode,
    dialogues: DialogueCheck,
    /// The nodes that served when their tables were last compared. `None` if dialogues were restored since.
    compared: Option<Vec<u8>>,
    /// By node: how many messages its process had parked at the last audit.
    parked_at_audit: Vec<u64>,
    totals: Totals,
}

impl Cluster {
    pub(super) fn new(seed: u64, is_logged: bool) -> Self {
        let cluster = Self::with_nodes(2 + (seed % 2) as u8, seed, is_logged, None);
        Self { network: cluster.network.with_strangers(), ..cluster }
    }

    fn with_nodes(count: u8, seed: u64, is_logged: bool, defect: Option<Defect>) -> Self {
        let mut random = Random::new(seed);
        let retries_on_timeout = random.one_in(3);
        let lease = Duration::from_millis(random.pick(&[800, 1200]));
        let peers = Peers::new(layout_of(seed), random.pick(&[10, 30]));
        let pairs = (0..count).flat_map(|from| (0..count).map(move |to| [from, to]));
        let link = |ends| NodeLink::new(ends, lease, random.fork(), defect);
        Self {
            seed,
            lease,
            links: pairs.filter(|[from, to]| from != to).map(link).collect(),
            stps: random.pick(&[1, 2]),
            retries_on_timeout,
            reload_odds: random.odds(200),
            network: Network::new(random.fork(), peers, retries_on_timeout, is_logged),
            store: Rc::new(StoreModel::new(count, lease, random.fork(), defect).into()),
            nodes: (0..count).map(|_| None).collect(),
            episode: Episode::default(),
            dialogues: DialogueCheck::default(),
            compared: None,
            parked_at_audit: vec![0; count.into()],
            totals: Totals::default(),
            random,
        }
    }

    pub(super) fn run(mut self) -> Totals {
        self.run_episode(Episode::default());
        // The first fault of each episode is taken in turn, so that a few seeds reach every kind.
        let firsts = Fault::ALL.iter().cycle().skip(self.seed as usize / 3 * EPISODES % Fault::ALL.len());
        for &(first, _) in firsts.take(EPISODES) {
            let (nodes, now) = (self.node_count(), self.network.now());
            let episode = Episode::random(first, nodes, now, self.lease, &mut self.random);
            self.run_episode(episode);
        }
        self.let_dialogues_expire();
        (0..self.node_count()).for_each(|number| self.end_process(number));
        self.totals.add(self.network.into_totals());
        self.totals
    }

    fn node_count(&self) -> u8 {
        self.nodes.len() as u8
    }

    fn run_episode(&mut self, episode: Episode) {
        self.network.log(format_args!("{episode:?}"));
        self.episode = episode;
        while self.network.now() < self.episode.end() {
            self.step_with_traffic();
            if self.random.one_in(self.reload_odds) {
                self.reload();
            }
        }
        // Once all nodes are in full service, they release their parked messages within a quarter of a lease.
        let (deadline, mut last_impaired) = (self.network.now() + RECOVERY_TIMEOUT, self.network.now());
        while self.network.now() < last_impaired + self.lease / 4 || self.has_queued_messages() {
            assert!(self.network.now() < deadline, "no recovery: the cluster is not back in full service");
            self.step_with_traffic();
            let is_well = |node: &Node| node.is_in_full_service(self.nodes.len());
            if !self.nodes.iter().all(|node| node.as_ref().is_some_and(is_well)) {
                last_impaired = self.network.now();
            }
        }
        self.audit();
    }

    /// The peers fall silent in the middle of their dialogues, which then have to leave the tables and the store.
    fn let_dialogues_expire(&mut self) {
        self.episode = Episode::default();
        let deadline = self.network.now() + 2 * IDLE_TIMEOUT;
        let open = |node: &Node| node.process().workers().shared.stats.open_dialogues();
        while self.nodes.iter().flatten().any(|node| open(node) > 0)
            || self.store.borrow().stored_dialogues() > 0
            || self.has_queued_messages()
        {
            assert!(self.network.now() < deadline, "the table is not empty, on a node or in the store");
            self.step(self.lease / 10);
        }
        self.audit();
    }

    fn has_queued_messages(&self) -> bool {
        self.links.iter().any(NodeLink::has_messages_in_flight)
            || self.nodes.iter().flatten().any(|node| node.process().has_queued_messages())
    }

    fn audit(&mut self) {
        self.network.log(format_args!("audit"));
        for (node, parked) in self.nodes.iter().flatten().zip(&mut self.parked_at_audit) {
            node.process().check_counters();
            *parked = node.parked_messages();
        }
        self.dialogues.audit(self.network.now());
        self.network.ledger().audit();
    }

    fn step_with_traffic(&mut self) {
        self.network.generate_traffic();
        let time = self.random.millis_below(LONGEST_STEP);
        self.step(time);
    }

    fn reload(&mut self) {
        let number = self.random.below(self.nodes.len());
        if let Some(node) = &mut self.nodes[number] {
            node.process_mut().reload(&self.network);
            self.totals.count("reloads", 1);
        }
    }

    fn step(&mut self, time: Duration) {
        let before = self.network.now();
        self.network.pass(time);
        let now = self.network.now();
        self.store.borrow_mut().update(now, |node| self.episode.store_condition(now, node));
        self.nodes.iter_mut().flatten().for_each(|node| node.process_mut().set_clock(now));
        for fault in self.episode.faults().to_vec() {
            self.apply_fault(&fault, |time| before < time && time <= now);
        }
        (0..self.node_count()).for_each(|number| self.supervise(number));
        share_arrivals(&mut self.network, self.nodes.iter_mut().flatten().map(Node::process_mut));
        for number in self.random.rotation(self.nodes.len()) {
            self.run_threads(number as u8);
        }
        self.observe();
    }

    /// Does what happens at one moment of a fault. `has_come` tells whether a time falls in the present step.
    fn apply_fault(&mut self, scheduled: &ScheduledFault, has_come: impl Fn(Duration) -> bool) {
        let ScheduledFault { fault, node: number, ref during } = *scheduled;
        let (now, begins, ends) = (self.network.now(), has_come(during.start), has_come(during.end));
        if begins || ends {
            self.network
                .log(format_args!("{fault:?} of node {number} {}", if begins { "begins" } else { "ends" }));
            self.totals.count(fault.name(), begins.into());
        }
        if fault == Fault::StoreEmptied && begins {
            self.store.borrow_mut().empty();
            self.dialogues.note_store_emptied();
        }
        let Some(process) = self.nodes[usize::from(number)].as_mut().map(Node::process_mut) else { return };
        match fault {
            Fault::Stop if begins => process.ha().commands().request(RequestedMode::Stop),
            Fault::Drain if begins => process.ha().commands().request(RequestedMode::Drain),
            Fault::Drain if ends => process.ha().commands().request(RequestedMode::Serve),
            Fault::LinkLoss if begins => process.fail_links(during.end),
            Fault::Stalls if during.contains(&now) && self.random.one_in(50) => {
                process.stall_an_association(now)
            }
            // The STPs notice a frozen node after a lease, and close its associations.
            Fault::Freeze if has_come(during.start + self.lease) && during.contains(&now) => {
                process.fail_links(during.end)
            }
            Fault::Kill | Fault::PowerLoss if begins => self.kill(number),
            _ => {}
        }
    }

    /// Starts a node that has no process unless a fault keeps it down, and ends a process that has stopped.
    fn supervise(&mut self, number: u8) {
        let (now, index) = (self.network.now(), usize::from(number));
        match &self.nodes[index] {
            Some(node) if node.is_due_to_exit() && self.is_running(number) => self.end_process(number),
            None if !self.episode.affects(now, number, &[Fault::Stop, Fault::Kill, Fault::PowerLoss]) => {
                let (nodes, lease, stps) = (self.nodes.len(), self.lease, self.stps);
                let deployment = Deployment::ClusterNode { number, nodes, lease, stps };
                let setup =
                    Setup::new(layout_of(self.seed), deployment, self.retries_on_timeout, &mut self.random);
                self.network.log(format_args!("node {number} starts with {setup:?}"));
                self.nodes[index] = Some(Node::start(setup, now, self.store.clone(), self.random.fork()));
                self.parked_at_audit[index] = 0;
            }
            _ => {}
        }
    }

    /// Most kills find no message in the process. The ledger's balance then has to hold through the takeover.
    fn kill(&mut self, number: u8) {
        let node = self.nodes[usize::from(number)].as_ref().unwrap();
        let may_have_parked = node.parked_messages() > self.parked_at_audit[usize::from(number)];
        if may_have_parked || node.process().has_queued_messages() {
            self.network.ledger().void_balance();
        }
        self.end_process(number);
    }

    fn end_process(&mut self, number: u8) {
        let node = self.nodes[usize::from(number)].take().unwrap();
        self.network.log(format_args!("the process of node {number} ends"));
        self.dialogues.note_failure(node.process());
        self.links.iter_mut().for_each(|link| link.note_process_end(number));
        self.totals.count("parked", node.parked_messages());
        self.totals.count("forwarded between nodes", node.forwarded_messages());
    }

    /// Whether the node has a process that is not frozen.
    fn is_running(&self, number: u8) -> bool {
        let is_frozen = self.episode.affects(self.network.now(), number, &[Fault::Freeze]);
        self.nodes[usize::from(number)].is_some() && !is_frozen
    }

    fn run_threads(&mut self, number: u8) {
        let running = Vec::from_iter((0..self.node_count()).map(|number| self.is_running(number)));
        let (now, index) = (self.network.now(), usize::from(number));
        let Some(node) = self.nodes[index].as_mut().filter(|_| running[index]) else { return };
        for link in self.links.iter_mut().filter(|link| link.ends()[1] == number) {
            link.receive(now, self.episode.link_condition(now, link.ends()), node);
        }
        node.run_workers(&mut self.network);
        for link in self.links.iter_mut().filter(|link| link.ends()[0] == number) {
            let is_answering = running[usize::from(link.ends()[1])];
            link.send(now, self.episode.link_condition(now, link.ends()), node, is_answering);
        }
        node.log_status(&self.network);
        if node.is_state_writer_due() {
            self.step_state_writer(number);
            self.note_takeovers();
        }
    }

    /// Also tells the check of the dialogues what the step has handed over, given up or restored.
    fn step_state_writer(&mut self, number: u8) {
        let node = self.nodes[usize::from(number)].as_mut().unwrap();
        let restorations = |node: &Node| {
            let counters = node.process().ha().counters();
            [Restoration::Restored, Restoration::Expired].map(|outcome| counters.restorations(outcome))
        };
        let (had_session, before) = (node.has_session(), restorations(node));
        let leaving = (node.process().ha().state() == NodeState::Leaving).then(|| table_of(node.process()));
        node.step_state_writer();
        if had_session && !node.has_session() {
            match leaving.filter(|_| self.store.borrow().knows(number)) {
                Some(table) => self.dialogues.note_handover(number, table),
                None => self.dialogues.forget_node(number),
            }
        }
        let after = restorations(node);
        if after != before {
            let awaited = self.dialogues.note_restoration(node.process(), after[1] - before[1]);
            self.totals.count("restored as awaited", awaited);
            self.compared = None;
        }
    }

    fn note_takeovers(&mut self) {
        let takeovers = self.store.borrow_mut().take_takeovers();
        for (session, state) in takeovers {
            self.network.log(format_args!("session {session} is taken over as {state:?}"));
            if state == SessionState::Left {
                self.totals.count("takeovers after a handover", 1);
                continue;
            }
            assert!(self.episode.may_end_a_lease(), "needless takeover: session {session} has not failed");
            let is_latest = self.store.borrow().latest_session(session.node) == Some(session);
            match self.nodes[usize::from(session.node)].as_ref().filter(|it| is_latest && it.has_session()) {
                Some(node) => {
                    let is_allowed = !node.is_serving() || self.store.borrow().was_alone(session.node);
                    assert!(
                        is_allowed,
                        "two nodes serve one dialogue: {session} is taken over while it serves"
                    );
                    self.dialogues.note_failure(node.process());
                    self.totals.count("takeovers from a live process", 1);
                }
                None => self.totals.count("takeovers from a dead process", 1),
            }
        }
    }

    /// Updates the ledger and the check of the dialogues at the end of a step.
    fn observe(&mut self) {
        let (store, now) = (self.store.borrow(), self.network.now());
        let processes = || self.nodes.iter().flatten().map(Node::process);
        for node in self.nodes.iter().flatten() {
            let (process, number) = (node.process(), node.process().node());
            let is_saving = node.has_session() && !node.has_stopped() && !process.ha().is_behind();
            let can_save = is_saving && self.is_running(number) && store.serves_promptly(number);
            self.dialogues.observe(now, process, can_save);
        }

        for refusal in self.network.take_refusals() {
            let members = processes().filter(|process| store.knows(process.node()));
            self.dialogues.check_refusal(now, refusal, members);
        }

        let serving = self.nodes.iter().flatten().filter(|node| node.is_serving());
        let mut serving = Vec::from_iter(serving.map(|node| node.process().node()));
        serving.retain(|&node| !(store.is_taken_over(node) && store.may_serve_after_takeover(node)));
        let stale = serving.iter().find(|&&node| store.is_taken_over(node));
        assert!(stale.is_none(), "two nodes serve one dialogue: {stale:?} serves after its takeover");
        if self.compared.as_ref() != Some(&serving) {
            check_no_dialogue_is_shared(processes().filter(|process| serving.contains(&process.node())));
            self.compared = Some(serving);
        }

        let (ledger, lost) =
            (self.network.ledger(), self.links.iter_mut().map(NodeLink::take_lost_messages).sum());
        if self.episode.may_lose_forwarded_messages() {
            ledger.note_lost_between_nodes(lost);
            self.totals.count("lost between nodes", lost);
        }
        let is_in_flight = self.links.iter().any(NodeLink::has_messages_in_flight);
        let is_in_transit = is_in_flight || processes().any(|process| process.has_messages_in_transit());
        match self.episode.message_order() {
            MessageOrder::Kept if !is_in_transit => ledger.note_pause(),
            MessageOrder::NotKept => ledger.waive_order(),
            _ => {}
        }
    }
}
