//! The workers of one node in virtual time, with each step of the runtime's loop in the caller's hands.
//!
//! This is the one driver of the engine for the scenarios, the simulation and the fuzz targets. A worker's
//! turn is [`begin_turn`](Workers::begin_turn), any [`receive`](Workers::receive),
//! [`end_turn`](Workers::end_turn), and a [`flush`](Workers::flush) of each of its associations.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use capgate::config::Config;
use capgate::state::{Owner, Recovered};
use capgate_engine::base::FrameQueue;
use capgate_engine::base::Time;
use capgate_engine::ha::{HaRecord, ServiceMode};
use capgate_engine::m3ua::{AssociationId, CloseCause, LinkHandler};
use capgate_engine::observe::{DropReason, Ending};
use capgate_engine::settings::Settings;
use capgate_engine::{
    DialogueQuery, DialogueSummary, Engine, MirrorEvent, QueryResult, Snapshot, WorkerLoad,
};
use capgate_parser::sccp::Variant;

use crate::wire;

/// The owner of the state files of every test configuration.
pub const OWNER: Owner = Owner { point_code: 100, variant: Variant::Itu };

/// The time at which a test's first process starts, from the Unix epoch.
pub const FIRST_START: Duration = Duration::from_secs(1_800_000_000);

pub struct Workers {
    /// The latest configuration, which each worker takes up at its next turn.
    pub shared: Arc<Snapshot>,
    /// The engine of each worker.
    pub engines: Vec<Engine>,
    pub now: Time,
}

/// The settings of a configuration that has to be valid.
pub fn parse(config: &str) -> Settings {
    Config::parse(config, Path::new("gateway.toml")).unwrap_or_else(|error| panic!("{error}")).settings
}

impl Workers {
    /// Workers that are in service and save no dialogue. `seed` stands for the time of their start.
    pub fn new(config: &str, seed: u32) -> Self {
        Self::in_service(parse(config), seed)
    }

    /// Workers that restore the `recovered` dialogues, save theirs, and report every event. `origin` is the
    /// time of their start, from the Unix epoch.
    pub fn restore(config: &str, origin: Duration, seed: u32, recovered: &Recovered) -> Self {
        let mut config = parse(config);
        config.provide_for_restored_dialogues();
        let mut workers = Self::in_service(config, seed);
        workers.shared.ha.follow_clock(origin);
        // The records come in the order of a hash table, which would differ from one run to the next.
        let mut records = Vec::from_iter(FrameQueue::split(&recovered.records));
        records.sort_by_key(|record| match HaRecord::parse(record) {
            Some(HaRecord::Dialogue(id, _)) => Ok(id),
            _ => Err(()),
        });
        for engine in &mut workers.engines {
            engine.keep_all_events();
            engine.start_saving(recovered.restart_epoch, seed.into());
            engine.restore(Time::ZERO, &records.concat());
            engine.hold_until_links_are_up();
        }
        workers.shared.ha.request_checkpoint();
        workers
    }

    /// The workers of a cluster node that has yet to join. They report every event. `origin` is the time of
    /// their start, from the Unix epoch.
    pub fn withdrawn(config: &str, origin: Duration) -> Self {
        let mut config = parse(config);
        config.provide_for_restored_dialogues();
        let mut workers = Self::start(config, origin.as_millis() as u64);
        workers.shared.ha.follow_clock(origin);
        workers.engines.iter_mut().for_each(Engine::keep_all_events);
        workers
    }

    fn in_service(config: Settings, seed: u32) -> Self {
        let workers = Self::start(config, seed.into());
        workers.shared.ha.commands().set_mode(ServiceMode::Serve);
        workers.shared.ha.commands().waive_confirmation(true);
        workers
    }

    fn start(config: Settings, start_millis: u64) -> Self {
        let shared = Snapshot::new(config);
        let start = |worker| Engine::new(shared.clone(), worker, start_millis);
        let engines = (0..shared.config.node.workers).map(start).collect();
        Self { shared, engines, now: Time::ZERO }
    }

    /// Puts a new configuration in force. Does nothing while a worker has yet to take up the previous one.
    pub fn reload(&mut self, config: &str) {
        if self.engines.iter().all(|engine| Arc::ptr_eq(engine.snapshot(), &self.shared)) {
            self.shared = self.shared.reload(parse(config)).unwrap();
        }
    }

    /// Moves the clock. Timers fire at the end of each worker's next turn.
    pub fn pass(&mut self, time: Duration) {
        self.now = self.now + time;
    }

    /// Has each worker look at its timers without waiting for its next tick, for tests of exact times.
    pub fn tick(&mut self) {
        self.engines.iter_mut().for_each(|engine| engine.handle_timeout(self.now));
    }

    pub fn worker_of(&self, id: AssociationId) -> usize {
        id.link().worker(self.engines.len())
    }

    fn engine_of(&mut self, id: AssociationId) -> &mut Engine {
        let worker = self.worker_of(id);
        &mut self.engines[worker]
    }

    pub fn is_open(&mut self, id: AssociationId) -> bool {
        self.engine_of(id).association(id).is_some()
    }

    /// Opens an association whose peer has sent nothing yet.
    pub fn open(&mut self, id: AssociationId) {
        let now = self.now;
        self.engine_of(id).handle_open(now, id, ([127, 0, 0, 1], 1).into());
    }

    /// Opens an association whose peer sends ASP Up and ASP Active at once.
    pub fn connect(&mut self, id: AssociationId) {
        self.open(id);
        for kind in ["0301", "0401"] {
            self.receive(id, &hex::decode(wire::m3ua(kind, &[])).unwrap());
        }
    }

    pub fn disconnect(&mut self, id: AssociationId) {
        let now = self.now;
        self.engine_of(id).handle_close(now, id, CloseCause::ByPeer);
    }

    pub fn receive(&mut self, id: AssociationId, frame: &[u8]) {
        let now = self.now;
        self.engine_of(id).handle_frame(now, id, frame);
    }

    /// Does what a worker does before it reads its sockets.
    pub fn begin_turn(&mut self, worker: usize) {
        let (now, engine) = (self.now, &mut self.engines[worker]);
        if !Arc::ptr_eq(engine.snapshot(), &self.shared) {
            engine.reconfigure(now, self.shared.clone());
        }
        engine.handle_status(now, self.shared.ha.status(now));
        for from in 0..self.engines.len() {
            let records = self.engines[from].outbox(worker).take_records();
            if !records.is_empty() {
                self.engines[worker].handle_handoffs(now, &records);
            }
        }
    }

    /// Does what a worker does after reading its sockets, except for writing to them. Returns the records
    /// that it has for the disk.
    pub fn end_turn(&mut self, worker: usize) -> Vec<u8> {
        let (now, engine) = (self.now, &mut self.engines[worker]);
        if now >= engine.poll_timeout() {
            engine.handle_timeout(now);
        }
        engine.handle_all_flushed();
        engine.save(now, true);
        engine.saved_records().map(drain).unwrap_or_default()
    }

    /// Gives each worker a turn without input, and discards its events. Returns the records for the disk.
    pub fn take_turns(&mut self) -> Vec<u8> {
        let mut records = Vec::new();
        for worker in 0..self.engines.len() {
            self.begin_turn(worker);
            records.extend(self.end_turn(worker));
            while self.engines[worker].poll_event().is_some() {}
        }
        records
    }

    /// Like [`take_turns`](Self::take_turns), but no timer fires and nothing is saved.
    pub fn deliver_handoffs(&mut self) {
        for worker in 0..self.engines.len() {
            self.begin_turn(worker);
            self.engines[worker].handle_all_flushed();
        }
    }

    /// Has a busy `worker` find each other worker under the load that `load_of` gives, for so long that the
    /// idle ones get all its new dialogues.
    pub fn keep_busy(&mut self, worker: usize, load_of: impl Fn(usize) -> WorkerLoad) {
        (0..64).for_each(|_| self.engines[worker].follow_load(true, &load_of));
    }

    /// Returns `true` if a message is on its way from one worker to another.
    pub fn has_handoffs(&self) -> bool {
        self.engines.iter().any(Engine::has_handoffs)
    }

    /// Writes to a peer that reads everything, and returns the frames.
    pub fn flush(&mut self, id: AssociationId) -> Vec<Vec<u8>> {
        let Some(association) = self.engine_of(id).association(id) else { return Vec::new() };
        let octets = drain(association.queue());
        self.flush_nothing(id);
        let frames = Vec::from_iter(FrameQueue::split(&octets).map(<[u8]>::to_vec));
        assert_eq!(frames.concat(), octets, "a frame has a wrong length");
        frames
    }

    /// Ends a write that the peer has taken nothing of. Closes the association if the engine asks for that.
    pub fn flush_nothing(&mut self, id: AssociationId) {
        let (now, engine) = (self.now, self.engine_of(id));
        let Some(association) = engine.association(id) else { return };
        match association.close_cause() {
            Some(cause) => engine.handle_close(now, id, cause),
            None => engine.handle_flushed(now, id),
        }
    }

    /// The number of octets that the peer has not read yet.
    pub fn backlog(&mut self, id: AssociationId) -> usize {
        self.engine_of(id).association(id).map_or(0, |association| association.backlog())
    }

    /// Takes the events that are queued for a mirror, each with the index of its link.
    pub fn take_mirrored(&mut self, mirror: usize) -> Vec<(MirrorEvent, usize)> {
        let queues = self.engines.iter_mut().map(|engine| &mut engine.mirror_queues()[mirror]);
        let records = Vec::from_iter(queues.flat_map(|outbox| outbox.take_records()));
        capgate_engine::MirrorRecord::split(&records)
            .map(|record| (record.event, record.link.index()))
            .collect()
    }

    /// The number of messages that were dropped, on all links and for all reasons.
    pub fn drops(&self) -> u64 {
        let links = self.shared.stats.workers.iter().flat_map(|worker| &worker.links);
        links.flat_map(|link| DropReason::ALL.iter().map(|&reason| link.drops(reason).get())).sum()
    }

    /// Returns `true` if a message is in an outage queue.
    pub fn has_waiting(&self) -> bool {
        let mut links = self.shared.stats.workers.iter().flat_map(|worker| &worker.links);
        links.any(|link| link.waiting_bytes.get() > 0)
    }

    /// The dialogues in the workers' tables. The gauges and the counts of endings have to agree with them.
    pub fn dialogues(&self) -> Vec<DialogueSummary> {
        let search =
            DialogueQuery { subscriber: None, id: None, route: None, backend: None, limit: usize::MAX };
        let mut dialogues = Vec::new();
        for engine in &self.engines {
            let mut findings = QueryResult::default();
            while !engine.search(self.now, &search, &mut findings) {}
            dialogues.extend(findings.dialogues);
        }
        let (stats, open) = (&self.shared.stats, dialogues.len() as u64);
        let backends = 0..self.shared.config.backends.len();
        assert_eq!(stats.open_dialogues(), open, "the routes' gauges differ from the table");
        assert_eq!(
            backends.map(|it| self.shared.open_on_backend(it)).sum::<u64>(),
            open,
            "the backends' gauges differ from the table"
        );
        let ended: u64 =
            Ending::ALL.iter().map(|&it| stats.sum_routes(|route| route.traffic.endings(it))).sum();
        assert_eq!(
            stats.sum_routes(|route| &route.traffic.dialogues),
            ended + open,
            "an ending is not counted"
        );
        dialogues
    }
}

/// Takes all that a queue holds.
pub fn drain(queue: &mut FrameQueue) -> Vec<u8> {
    let octets = queue.unsent().to_vec();
    queue.consume(octets.len());
    octets
}
