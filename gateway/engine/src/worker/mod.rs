//! One worker's share of the gateway, with no sockets and no clock: frames and a time go in, frames and
//! events come out.
//!
//! A frame comes in by `links` and `dispatch`. A Begin goes on to `opening`, `outbound` or `relay`, any other
//! message to `proxy`. All of them leave by `egress`, as do capgate's own `answers`.
//!
//! `saving` and `restoring` let dialogues outlast the process. A message whose dialogue is not here goes to
//! `passing` or `parking`.

pub(crate) mod acceptance;
pub(crate) mod admission;
pub(crate) mod announcer;
pub(crate) mod answers;
pub(crate) mod assist;
pub(crate) mod board;
pub(crate) mod call_gap;
pub(crate) mod choice;
pub(crate) mod controls;
pub(crate) mod course;
pub(crate) mod departures;
pub(crate) mod destinations;
pub(crate) mod detours;
pub(crate) mod dialogue;
pub(crate) mod dispatch;
pub(crate) mod egress;
pub(crate) mod emit;
pub(crate) mod fallback;
pub(crate) mod faults;
pub(crate) mod former_ways;
pub(crate) mod generations;
pub(crate) mod guests;
pub(crate) mod health;
pub(crate) mod id;
pub(crate) mod inbound;
pub(crate) mod journal;
pub(crate) mod lifetime;
pub(crate) mod limiter;
pub(crate) mod links;
pub(crate) mod listing;
pub(crate) mod loops;
pub(crate) mod lost;
pub(crate) mod malformed;
pub(crate) mod mediation;
pub(crate) mod mirroring;
pub(crate) mod network;
pub(crate) mod opening;
pub(crate) mod originals;
pub(crate) mod outage;
pub(crate) mod outbound;
pub(crate) mod overrides;
pub(crate) mod parking;
pub(crate) mod passing;
pub(crate) mod paths;
pub(crate) mod pending;
pub(crate) mod preview;
pub(crate) mod proxy;
pub(crate) mod reachability;
pub(crate) mod reassembly;
pub(crate) mod relay;
pub(crate) mod reloading;
pub(crate) mod restoring;
pub(crate) mod returns;
pub(crate) mod saved;
pub(crate) mod saving;
pub(crate) mod shared;
pub(crate) mod subsystems;
pub(crate) mod table;
pub(crate) mod tap;
pub(crate) mod termination;
pub(crate) mod throttle;
pub(crate) mod topology;
pub(crate) mod traces;
pub(crate) mod validity;

use std::sync::Arc;
use std::time::Duration;

pub use crate::mtp::handoff::MAX_HANDOFF_LEN;
pub use crate::observe::mirror_record::{MirrorEvent, Record, Subject};
pub use faults::{Fault, MAX_FAULTS};
pub use generations::Generation;
pub use id::{ShadowId, Side, ids_of};
pub use journal::{Entry, Event};
pub use listing::{Found, FoundLeg, QueryResult, Search};
pub use overrides::{BackendStatus, WeightError};
pub use proxy::is_refusal;
pub use reachability::{DestinationState, LinkReach};
pub use shared::Snapshot;
pub use traces::{MAX_TRACES, Trace, Traces};

use self::board::LinkStatusTable;
use self::controls::Controls;
use self::egress::Egress;
use self::emit::Emitter;
use self::faults::RecentErrors;
use self::generations::Generations;
use self::health::BackendWatch;
use self::id::TidLayout;
use self::journal::EventLog;
use self::mediation::Mediation;
use self::pending::UnansweredBegins;
use self::reassembly::Reassembler;
use self::table::Table;
use self::throttle::Throttled;
use self::topology::Topology;
use crate::backend::correlation::CorrelationTable;
use crate::base::FrameQueue;
use crate::base::{Moment, Time};
use crate::ha::HaShared;
use crate::mtp::handoff::Handoff;
use crate::observe::{Stats, Traffic, WorkerStats};
use crate::routing::Balancer;
use crate::settings::Settings;
use crate::transform::rewrite::Rewriter;

/// The grain of every timer.
const TICK: Duration = Duration::from_millis(50);

/// Its input from sockets is in [`LinkHandler`](crate::m3ua::Host).
#[derive(Debug)]
pub struct Engine {
    shared: Arc<Snapshot>,
    worker: usize,
    egress: Egress,
    table: Table,
    pending: UnansweredBegins,
    reassembler: Reassembler,
    /// By pool.
    balancers: Box<[Balancer]>,
    /// This worker's open dialogues, by backend.
    load: Box<[u32]>,
    /// By backend.
    watches: Box<[BackendWatch]>,
    /// By route.
    throttled: Box<[Throttled]>,
    rewriter: Box<Rewriter>,
    mediation: Box<Mediation>,
    journal: EventLog,
    last_tick: Time,
    next_tick: Time,
}

/// What stays the same while one input is dealt with.
#[derive(Clone, Copy)]
pub(crate) struct Env<'a> {
    pub now: Time,
    pub worker: usize,
    pub config: &'a Settings,
    pub topology: &'a Topology,
    pub board: &'a LinkStatusTable,
    pub awaited: &'a CorrelationTable,
    pub traces: &'a Traces,
    pub faults: &'a RecentErrors,
    pub generations: &'a Generations,
    pub controls: &'a Controls,
    pub custody: &'a HaShared,
    pub stats: &'a WorkerStats,
    pub all_stats: &'a Stats,
}

/// The engine at work on one input, its parts borrowed apart.
struct Turn<'a> {
    env: Env<'a>,
    egress: &'a mut Egress,
    table: &'a mut Table,
    pending: &'a mut UnansweredBegins,
    reassembler: &'a mut Reassembler,
    balancers: &'a mut [Balancer],
    load: &'a mut [u32],
    watches: &'a mut [BackendWatch],
    throttled: &'a mut [Throttled],
    rewriter: &'a mut Rewriter,
    mediation: &'a mut Mediation,
    journal: &'a mut EventLog,
}

impl Engine {
    /// `start_millis` is when the process started, from the Unix epoch. All its workers need the same value.
    pub fn new(shared: Arc<Snapshot>, worker: usize, start_millis: u64) -> Self {
        let config = &shared.config;
        let (limits, workers) = (&config.dialogues, config.node.workers);
        let layout = TidLayout::of(config);
        Self {
            worker,
            egress: Egress::new(config, &shared.topology, worker, start_millis),
            table: Table::new(layout.started_at(start_millis), worker),
            pending: UnansweredBegins::new(
                TidLayout::new(limits.max_unanswered, workers).capacity(worker),
                config.pools.len(),
            ),
            reassembler: Reassembler::new(),
            balancers: config.pools.iter().map(|pool| Balancer::new(pool.balance, &pool.members)).collect(),
            load: vec![0; config.backends.len()].into(),
            watches: config.backends.iter().map(|_| BackendWatch::default()).collect(),
            throttled: config.routes.iter().map(Throttled::new).collect(),
            rewriter: Rewriter::new(),
            mediation: Mediation::new(config, worker),
            journal: EventLog::new(),
            last_tick: Time::ZERO,
            next_tick: Time::ZERO,
            shared,
        }
    }

    /// Takes whole records from another worker's [`outbox`](Self::outbox).
    pub fn handle_handoffs(&mut self, now: Time, records: &[u8]) {
        let mut turn = self.turn(now);
        FrameQueue::split(records)
            .filter_map(Handoff::parse)
            .for_each(|handoff| turn.receive_handoff(handoff));
    }

    /// The records that wait for another worker.
    pub fn outbox(&mut self, worker: usize) -> &mut FrameQueue {
        &mut self.egress.outboxes[worker]
    }

    /// Whether so much has been queued that it should leave before any more input is taken.
    pub fn needs_flush(&self) -> bool {
        self.egress.needs_flush()
    }

    /// The sockets and the other workers have been offered all that was queued.
    pub fn handle_all_flushed(&mut self) {
        self.egress.unflushed = 0;
        self.shared.board.set_backlogged(self.worker, self.egress.is_backlogged());
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Time {
        self.next_tick
    }

    pub fn handle_timeout(&mut self, now: Time) {
        let elapsed = now.since(std::mem::replace(&mut self.last_tick, now));
        let mut turn = self.turn(now);
        turn.env.stats.last_tick_micros.set(now.micros());
        turn.table.follow_clock(Moment::from(now).millis(turn.env.custody.origin_millis()));
        turn.egress.links.iter_mut().flatten().for_each(|link| link.tick(now));
        turn.tick_network();
        turn.expire_reassemblies();
        turn.expire_parked();
        // A node that does not serve can neither judge its backends nor speak for its dialogues.
        let is_through = !turn.egress.passing.is_serving() || {
            turn.expire_quiet(elapsed);
            turn.tend_backends();
            turn.expire_unanswered()
        };
        drop(turn);
        self.next_tick = if is_through { now + TICK } else { now };
    }

    /// From now on every event is given, each dialogue's routing too. Poll them after each input.
    pub fn report_everything(&mut self) {
        self.journal.is_complete = true;
    }

    pub fn poll_event(&mut self) -> Option<Entry> {
        self.journal.pop()
    }

    /// Takes leave of the peers. What is queued still has to be flushed.
    pub fn shut_down(&mut self) {
        self.egress.links.iter_mut().flatten().for_each(|link| link.shut_down());
    }

    /// Asks the peers to send no more, in a way that shows when the last of their messages has come.
    pub fn take_leave(&mut self) {
        self.egress.links.iter_mut().flatten().for_each(|link| link.take_leave());
    }

    pub fn has_left(&self) -> bool {
        self.egress.links.iter().flatten().all(|link| link.active().next().is_none())
    }

    /// Whether anything waits for a socket or for another worker.
    pub fn has_output(&self) -> bool {
        let mut associations = self.egress.links.iter().flatten().flat_map(|link| link.associations());
        associations.any(|(_, association)| association.backlog() > 0) || self.has_handoffs()
    }

    pub fn has_handoffs(&self) -> bool {
        self.egress.outboxes.iter().any(|outbox| !outbox.is_empty())
    }

    #[inline]
    fn turn(&mut self, now: Time) -> Turn<'_> {
        let mut turn = self.borrow_apart(now);
        turn.follow_paths();
        turn
    }

    #[inline]
    fn borrow_apart(&mut self, now: Time) -> Turn<'_> {
        let Self {
            shared,
            worker,
            egress,
            table,
            pending,
            reassembler,
            balancers,
            load,
            watches,
            throttled,
            rewriter,
            mediation,
            journal,
            ..
        } = self;
        let Snapshot {
            config,
            stats,
            topology,
            board,
            awaited,
            traces,
            faults,
            generations,
            controls,
            custody,
        } = &**shared;
        let env = Env {
            now,
            worker: *worker,
            config,
            topology,
            board,
            awaited,
            traces,
            faults,
            generations,
            controls,
            custody,
            stats: &stats.workers[*worker],
            all_stats: stats,
        };
        Turn {
            env,
            egress,
            table,
            pending,
            reassembler,
            balancers,
            load,
            watches,
            throttled,
            rewriter,
            mediation,
            journal,
        }
    }
}

impl Turn<'_> {
    #[inline(always)]
    fn emitter(&mut self) -> (Emitter<'_>, &mut Table) {
        (
            Emitter {
                env: &self.env,
                egress: self.egress,
                rewriter: self.rewriter,
                mediation: self.mediation,
                journal: self.journal,
            },
            self.table,
        )
    }
}

impl Drop for Turn<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.stop_watching();
    }
}

impl<'a> Env<'a> {
    #[inline]
    pub(crate) fn traffic(&self, route: u16, backend: u16) -> [&'a Traffic; 2] {
        [&self.stats.route(route).traffic, &self.stats.backends[usize::from(backend)].traffic]
    }
}
