//! The engines of one process in virtual time, with each of the runtime's steps in the caller's hands. The
//! fuzz targets use it too.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use capgate::config::Config;
use capgate::state::{Owner, Recovered};
use capgate_engine::base::FrameQueue;
use capgate_engine::base::Time;
use capgate_engine::ha::{Order, Record};
use capgate_engine::m3ua::{AssociationId, CloseCause, LinkHandler};
use capgate_engine::observe::{DropReason, Ending};
use capgate_engine::{Engine, Found, QueryResult, Search, Snapshot};

use crate::wire;

pub(crate) const OWNER: Owner = Owner { point_code: 100, is_ansi: false };

/// When the first process starts, from the Unix epoch.
pub(crate) const FIRST_START: Duration = Duration::from_secs(1_800_000_000);

pub(crate) struct Process {
    /// The latest edition, which a worker takes up at its next turn.
    pub shared: Arc<Snapshot>,
    pub engines: Vec<Engine>,
    pub now: Time,
}

fn parse(config: &str) -> Config {
    Config::parse(config, Path::new("gateway.toml")).unwrap_or_else(|error| panic!("{error}"))
}

impl Process {
    pub(crate) fn start(config: &str, origin: Duration, seed: u32, recovered: &Recovered) -> Self {
        let mut config = parse(config).settings;
        config.provide_for_restored_dialogues();
        let shared = Snapshot::new(config);
        shared.custody.follow_clock(origin);
        shared.custody.order.store(Order::Serve);
        shared.custody.is_sure.store(true, SeqCst);
        // They come in the order of a hash table, which would differ from one run to the next.
        let mut records = Vec::from_iter(FrameQueue::split(&recovered.records));
        records.sort_by_key(|record| match Record::parse(record) {
            Some(Record::Dialogue(id, _)) => Ok(id),
            _ => Err(()),
        });
        let start = |worker| {
            let mut engine = Engine::new(shared.clone(), worker, seed.into());
            engine.report_everything();
            engine.start_saving(recovered.life, seed.into());
            engine.restore(Time::ZERO, &records.concat());
            engine.settle();
            engine
        };
        let engines = (0..shared.config.node.workers).map(start).collect();
        shared.custody.ask_for_round();
        Self { shared, engines, now: Time::ZERO }
    }

    /// Does nothing while a worker is yet to take up the edition before.
    pub(crate) fn reload(&mut self, config: &str) {
        if self.engines.iter().all(|engine| Arc::ptr_eq(engine.shared(), &self.shared)) {
            self.shared = self.shared.succeed(parse(config).settings).unwrap();
        }
    }

    pub(crate) fn worker_of(&self, id: AssociationId) -> usize {
        id.link().worker(self.engines.len())
    }

    fn host(&mut self, id: AssociationId) -> &mut Engine {
        let worker = self.worker_of(id);
        &mut self.engines[worker]
    }

    pub(crate) fn is_open(&mut self, id: AssociationId) -> bool {
        self.host(id).association(id).is_some()
    }

    /// As an ASP that becomes active at once.
    pub(crate) fn connect(&mut self, id: AssociationId) {
        let now = self.now;
        self.host(id).handle_open(now, id, ([127, 0, 0, 1], 1).into());
        for kind in ["0301", "0401"] {
            self.receive(id, &hex::decode(wire::m3ua(kind, &[])).unwrap());
        }
    }

    pub(crate) fn disconnect(&mut self, id: AssociationId) {
        let now = self.now;
        self.host(id).handle_close(now, id, CloseCause::ByPeer);
    }

    pub(crate) fn receive(&mut self, id: AssociationId, frame: &[u8]) {
        let now = self.now;
        self.host(id).handle_frame(now, id, frame);
    }

    /// What a worker does before it reads its sockets.
    pub(crate) fn begin_turn(&mut self, worker: usize) {
        let (now, engine) = (self.now, &mut self.engines[worker]);
        if !Arc::ptr_eq(engine.shared(), &self.shared) {
            engine.reconfigure(now, self.shared.clone());
        }
        engine.handle_standing(now, self.shared.custody.standing(now));
        for from in 0..self.engines.len() {
            let records = drain(self.engines[from].outbox(worker));
            if !records.is_empty() {
                self.engines[worker].handle_handoffs(now, &records);
            }
        }
    }

    /// What it does afterwards, but for writing to them. Gives the records for the disk.
    pub(crate) fn end_turn(&mut self, worker: usize) -> Vec<u8> {
        let (now, engine) = (self.now, &mut self.engines[worker]);
        if now >= engine.poll_timeout() {
            engine.handle_timeout(now);
        }
        engine.handle_all_flushed();
        engine.save(now, true);
        drain(engine.saved_records().unwrap())
    }

    /// The frames that the peer reads.
    pub(crate) fn flush(&mut self, id: AssociationId) -> Vec<Vec<u8>> {
        let (now, engine) = (self.now, self.host(id));
        let Some(association) = engine.association(id) else { return Vec::new() };
        let octets = drain(association.queue());
        match association.close_cause() {
            Some(cause) => engine.handle_close(now, id, cause),
            None => engine.handle_flushed(now, id),
        }
        let frames = Vec::from_iter(FrameQueue::split(&octets).map(<[u8]>::to_vec));
        assert_eq!(frames.concat(), octets, "a frame has a wrong length");
        frames
    }

    /// The octets that the peer has not read yet.
    #[allow(dead_code, reason = "only the fuzz targets, which share this file, use it")]
    pub(crate) fn backlog(&mut self, id: AssociationId) -> usize {
        self.host(id).association(id).map_or(0, |association| association.backlog())
    }

    pub(crate) fn drops(&self) -> u64 {
        let links = self.shared.stats.workers.iter().flat_map(|worker| &worker.links);
        links.flat_map(|link| DropReason::ALL.iter().map(|&reason| link.drops(reason).get())).sum()
    }

    /// Whether a message waits for the end of an outage.
    pub(crate) fn has_waiting(&self) -> bool {
        let mut links = self.shared.stats.workers.iter().flat_map(|worker| &worker.links);
        links.any(|link| link.waiting_bytes.get() > 0)
    }

    /// As the tables have them, which the gauges and the counts of endings have to agree with.
    pub(crate) fn dialogues(&self) -> Vec<Found> {
        let search = Search { subscriber: None, id: None, route: None, backend: None, limit: usize::MAX };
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
            "so do the backends'"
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

fn drain(queue: &mut FrameQueue) -> Vec<u8> {
    let octets = queue.unsent().to_vec();
    queue.consume(octets.len());
    octets
}
