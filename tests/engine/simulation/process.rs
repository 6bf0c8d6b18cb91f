//! One process of the gateway: its workers, and its M3UA associations as the network sees them. This stands in for
//! the runtime's worker loop and its sockets.

use std::collections::VecDeque;
use std::mem::take;
use std::time::Duration;

use capgate_engine::base::Time;
use capgate_engine::ha::{HaShared, ServiceMode};
use capgate_engine::m3ua::{AssociationId, CloseCause, LinkHandler, LinkId};
use capgate_engine::observe::DropReason;
use capgate_engine::{Engine, Event, WorkerLoad};
use capgate_parser::m3ua::{self, Kind};
use capgate_testkit::wire;
use capgate_testkit::workers::{Workers, drain};

use super::configuration::{Deployment, Node, PEERS, Setup};
use super::messages::GatewayMessage;
use super::network::{Inbound, Network};
use super::random::Random;

/// On SCTP, DATA on another stream can follow the ASP Inactive Ack. The network sends some for this long at most.
const LATE_DATA: Duration = Duration::from_millis(20);

struct Association {
    id: AssociationId,
    peers: Vec<Node>,
    /// The network sends DATA on the association until this time.
    active_until: Duration,
    /// The messages in the socket, which are lost if it is closed.
    unread: VecDeque<Inbound>,
    /// The network has closed the association, and the worker has yet to notice.
    is_closed_by_peer: bool,
    /// The network reads nothing until this time, and then either closes the association or goes on.
    stalled_until: Option<Duration>,
    /// The association cannot be opened before this time.
    down_until: Duration,
}

impl Association {
    fn deactivate(&mut self) {
        self.active_until = Duration::ZERO;
        self.unread.clear();
    }
}

pub(super) struct Process {
    setup: Setup,
    workers: Workers,
    /// When the process started, from the Unix epoch.
    origin: Duration,
    random: Random,
    /// The generator of the workers' loads.
    loads: Random,
    associations: Vec<Association>,
    /// By worker: the mode that it last followed.
    modes: Vec<Option<ServiceMode>>,
    /// By worker: the messages that other nodes have forwarded, or that could not be sent to them.
    from_nodes: Vec<Vec<u8>>,
    /// The workers' records that have not been taken for the disk or the store.
    records: Vec<u8>,
    /// The number of drops that the workers have reported as events.
    reported_drops: u64,
}

/// Shares the messages that have arrived among the active associations of all `processes`, as an STP in loadshare
/// mode does. A message that has no association is lost.
pub(super) fn share_arrivals<'a>(
    network: &mut Network,
    processes: impl IntoIterator<Item = &'a mut Process>,
) {
    let all = processes.into_iter().flat_map(|process| &mut process.associations);
    let mut active = Vec::from_iter(all.filter(|association| network.now() < association.active_until));
    for inbound in network.take_arrivals() {
        let peer = inbound.peer();
        let mut choices = Vec::from_iter(active.iter_mut().filter(|it| it.peers.contains(&peer)));
        if let Some(index) = inbound.link_selector().checked_rem(choices.len()) {
            choices[index].unread.push_back(inbound);
        }
    }
}

impl Process {
    /// The process starts at `origin`, and its links come up within the next 300 ms.
    pub(super) fn new(setup: Setup, workers: Workers, origin: Duration, mut random: Random) -> Self {
        let mut associations = Vec::new();
        for (link, peers) in setup.links().into_iter().enumerate() {
            let count = match setup.deployment {
                Deployment::SingleNode { .. } if link < PEERS => random.pick(&[1, 1, 2, 3]),
                _ => 1,
            };
            associations.extend((0..count).map(|slot| Association {
                id: AssociationId::new(LinkId::new(link), slot),
                peers: peers.clone(),
                active_until: Duration::ZERO,
                unread: VecDeque::new(),
                is_closed_by_peer: false,
                stalled_until: None,
                down_until: origin + random.millis_below(300),
            }));
        }
        let (modes, from_nodes) = (vec![None; setup.workers], vec![Vec::new(); setup.workers]);
        let (records, loads) = (Vec::new(), Random::new(origin.as_millis() as u64));
        Self {
            setup,
            workers,
            origin,
            random,
            loads,
            associations,
            modes,
            from_nodes,
            records,
            reported_drops: 0,
        }
    }

    pub(super) fn setup(&self) -> Setup {
        self.setup
    }

    pub(super) fn origin(&self) -> Duration {
        self.origin
    }

    pub(super) fn workers(&self) -> &Workers {
        &self.workers
    }

    pub(super) fn ha(&self) -> &HaShared {
        &self.workers.shared.ha
    }

    /// The node's number, which is 0 outside a cluster.
    pub(super) fn node(&self) -> u8 {
        self.workers.shared.config.node_number()
    }

    /// `now` is from the Unix epoch.
    pub(super) fn set_clock(&mut self, now: Duration) {
        self.workers.now = Time::ZERO + (now - self.origin);
    }

    pub(super) fn reload(&mut self, network: &Network) {
        let configuration = self.setup.configuration(&mut self.random);
        network.log(format_args!("node {} reloads: {configuration}", self.node()));
        self.workers.reload(&configuration);
    }

    /// Has every worker do `work` between two of its turns.
    pub(super) fn run<T>(&mut self, work: impl Fn(&mut Engine, Time) -> T) -> Vec<T> {
        let workers = 0..self.setup.workers;
        let run = |worker| {
            self.follow_status(worker);
            work(&mut self.workers.engines[worker], self.workers.now)
        };
        workers.map(run).collect()
    }

    pub(super) fn take_records(&mut self) -> Vec<u8> {
        take(&mut self.records)
    }

    pub(super) fn has_records(&self) -> bool {
        !self.records.is_empty()
    }

    /// The messages that the workers have forwarded to `node`.
    pub(super) fn take_forwarded(&mut self, node: u8) -> Vec<u8> {
        let outboxes = self.workers.engines.iter_mut().map(|engine| engine.node_outboxes());
        outboxes.flat_map(|outboxes| drain(&mut outboxes[usize::from(node)])).collect()
    }

    /// Takes messages that come from `node`, or could not be sent to it. One worker gets all of them, in order.
    pub(super) fn deliver_forwarded(&mut self, node: u8, messages: &[u8]) {
        self.from_nodes[usize::from(node) % self.setup.workers].extend(messages);
    }

    /// Whether a message is on its way to one of the workers, from another worker or from another node.
    pub(super) fn has_messages_in_transit(&self) -> bool {
        self.workers.has_handoffs() || self.from_nodes.iter().any(|messages| !messages.is_empty())
    }

    /// Whether a message is in transit, in a send queue or in an outage queue. Parked messages are not seen.
    pub(super) fn has_queued_messages(&self) -> bool {
        let has_output = self.workers.engines.iter().any(Engine::has_output);
        has_output || self.has_messages_in_transit() || self.workers.has_waiting()
    }

    pub(super) fn are_all_links_up(&self) -> bool {
        self.associations.iter().all(|it| self.workers.shared.active_associations(it.id.link()) > 0)
    }

    /// Has the network stop reading one association for a while.
    pub(super) fn stall_an_association(&mut self, now: Duration) {
        let index = self.random.below(self.associations.len());
        self.associations[index].stalled_until = Some(now + self.random.millis_below(400));
    }

    pub(super) fn end_stalls(&mut self) {
        self.associations.iter_mut().for_each(|association| association.stalled_until = None);
    }

    /// Has the network close all associations, and refuse new ones `until` then.
    pub(super) fn fail_links(&mut self, until: Duration) {
        for association in &mut self.associations {
            association.deactivate();
            (association.is_closed_by_peer, association.down_until) = (true, until);
        }
    }

    /// Checks the counters of drops against the events, and the gauges against the tables.
    pub(super) fn check_counters(&self) {
        assert_eq!(
            self.workers.drops(),
            self.reported_drops,
            "unaccounted: the counters differ from the events"
        );
        self.workers.dialogues();
    }

    /// One round of a worker's loop.
    pub(super) fn take_turn(&mut self, worker: usize, network: &mut Network) {
        self.set_clock(network.now());
        self.follow_status(worker);
        self.workers.begin_turn(worker);
        let forwarded = take(&mut self.from_nodes[worker]);
        if !forwarded.is_empty() {
            self.workers.engines[worker].handle_forwarded(self.workers.now, &forwarded);
        }
        let own = self.associations_of(worker);
        own.iter().for_each(|&index| self.open_or_close(index, network.now()));
        own.iter().for_each(|&index| self.read(index, network));
        self.vary_load(worker);
        self.records.extend(self.workers.end_turn(worker));
        own.iter().for_each(|&index| self.write(index, network));
        while let Some(entry) = self.workers.engines[worker].poll_event() {
            network.log(format_args!("node {} worker {worker}: {:?}", self.node(), entry.event));
            if let Event::Dropped { label, reason, .. } = entry.event {
                if reason == DropReason::WrongSender {
                    network.ledger().note_stranger();
                }
                network.ledger().note_drop(label.is_some());
                self.reported_drops += 1;
            }
        }
    }

    /// The traffic is too light to make a worker busy, so the loads that decide where new dialogues go are drawn.
    fn vary_load(&mut self, worker: usize) {
        if self.loads.one_in(50) {
            let choices = [WorkerLoad::Idle, WorkerLoad::Working, WorkerLoad::Behind];
            let loads = Vec::from_iter((0..self.setup.workers).map(|_| self.loads.pick(&choices)));
            self.workers.keep_busy(worker, |other| loads[other]);
        }
        self.workers.engines[worker].follow_load(false, |_| WorkerLoad::Working);
    }

    fn associations_of(&self, worker: usize) -> Vec<usize> {
        let is_own = |&index: &usize| self.workers.worker_of(self.associations[index].id) == worker;
        (0..self.associations.len()).filter(is_own).collect()
    }

    /// A worker closes its associations when the node withdraws, and after a handover.
    fn follow_status(&mut self, worker: usize) {
        let (now, status) = (self.workers.now, self.ha().status(self.workers.now));
        let before = self.modes[worker].replace(status.mode);
        self.workers.engines[worker].handle_status(now, status);
        if (status.mode == ServiceMode::Withdraw || before == Some(ServiceMode::Leave))
            && before != Some(status.mode)
        {
            for index in self.associations_of(worker) {
                let association = &mut self.associations[index];
                association.deactivate();
                self.workers.engines[worker].handle_close(now, association.id, CloseCause::Withdrawn);
            }
        }
    }

    fn open_or_close(&mut self, index: usize, now: Duration) {
        let is_admitting = self.ha().is_serving(self.workers.now) && !self.ha().commands().is_joining();
        let association = &mut self.associations[index];
        if association.stalled_until.take_if(|until| *until <= now).is_some() && !self.random.one_in(4) {
            let longest = self.random.pick(&[20, 500, 3000]);
            association.down_until = association.down_until.max(now + self.random.millis_below(longest));
            association.is_closed_by_peer = true;
        }
        if take(&mut association.is_closed_by_peer) {
            association.deactivate();
            self.workers.disconnect(association.id);
        } else if is_admitting && association.down_until <= now && !self.workers.is_open(association.id) {
            if let Deployment::SingleNode { .. } = self.setup.deployment {
                self.workers.connect(association.id);
                association.active_until = Duration::MAX;
            } else {
                self.workers.open(association.id);
            }
        }
    }

    fn read(&mut self, index: usize, network: &mut Network) {
        let ingress @ (_, id) = (self.node(), self.associations[index].id);
        for inbound in take(&mut self.associations[index].unread) {
            self.workers.receive(id, &network.enter(inbound, ingress));
        }
    }

    fn write(&mut self, index: usize, network: &mut Network) {
        let Association { id, stalled_until, .. } = self.associations[index];
        if stalled_until.is_some() {
            return self.workers.flush_nothing(id);
        }
        for frame in self.workers.flush(id) {
            let message = m3ua::Message::parse(&frame).unwrap();
            if message.kind() == Kind::DATA {
                let message = GatewayMessage::parse(message, &self.associations[index].peers);
                network.log(format_args!("node {} out by {id:?}: {message:?}", self.node()));
                network.send(message);
            } else {
                self.acknowledge(index, message.kind(), network.now());
            }
        }
    }

    /// The STP's side of ASP state maintenance and traffic maintenance (RFC 4666 4.3.4).
    fn acknowledge(&mut self, index: usize, request: Kind, now: Duration) {
        let association = &mut self.associations[index];
        let (ack, active_until) = match request {
            Kind::ASP_UP => ("0304", Duration::ZERO),
            Kind::ASP_ACTIVE => ("0403", Duration::MAX),
            Kind::ASP_INACTIVE => ("0404", now + self.random.time_below(LATE_DATA)),
            _ => return,
        };
        association.active_until = active_until;
        self.workers.receive(association.id, &hex::decode(wire::m3ua(ack, &[])).unwrap());
    }
}
