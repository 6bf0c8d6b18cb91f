//! One worker's share of the gateway, with no sockets and no clock: frames and a time go in, frames and
//! events come out.
//!
//! A frame comes in by `links` and `dispatch`. A Begin goes on to `opening`, `outbound` or `relay`, any other
//! message to `proxy`. All of them leave by `egress`, as do capgate's own `answers`.
//!
//! `saving` and `restoring` let dialogues outlast the process. A message whose dialogue is not here goes to
//! `passing` or `parking`.

mod acceptance;
mod admission;
mod announcer;
mod answers;
mod assist;
mod awaited;
mod board;
mod call_gap;
mod choice;
mod completions;
mod controls;
mod course;
mod destinations;
mod detours;
mod dialogue;
mod dispatch;
mod editions;
mod egress;
mod emit;
mod fallback;
mod faults;
mod former_ways;
mod gaps;
mod gate;
mod guests;
mod handoff;
mod health;
mod id;
mod inbound;
mod journal;
mod lifetime;
mod links;
mod list;
mod listing;
mod loops;
mod lost;
mod malformed;
mod mediation;
mod mirroring;
mod network;
mod opening;
mod originals;
mod outage;
mod outbound;
mod overrides;
mod parking;
mod passing;
mod paths;
mod pending;
mod preview;
mod progress;
mod proxy;
mod reachability;
mod reassembly;
mod record;
mod relay;
mod reloading;
mod reports;
mod restoring;
mod returns;
mod saved;
mod saving;
mod shared;
mod subsystems;
mod table;
mod tap;
mod termination;
mod throttle;
mod topology;
mod traces;
mod validity;
mod waiting;

use std::sync::Arc;
use std::time::Duration;

pub use editions::Edition;
pub use faults::{Fault, MAX_FAULTS};
pub use handoff::MAX_HANDOFF_LEN;
pub use id::{MAX_DIALOGUES, ShadowId, Side, ids_of};
pub use journal::{Entry, Event};
pub use listing::{Findings, Found, FoundLeg, Search};
pub use overrides::{BackendStatus, WeightError};
pub use proxy::is_refusal;
pub use reachability::{DestinationState, LinkReach};
pub use record::{Happening, Record, Subject};
pub use shared::Shared;
pub use traces::{MAX_TRACES, Trace, Traces};

use self::awaited::Awaited;
use self::board::Board;
use self::controls::Controls;
use self::editions::Editions;
use self::egress::Egress;
use self::emit::Emitter;
use self::faults::Faults;
use self::handoff::Handoff;
use self::health::BackendWatch;
use self::id::Layout;
use self::journal::Journal;
use self::mediation::Mediation;
use self::pending::Pending;
use self::reassembly::Reassembler;
use self::table::Table;
use self::throttle::Throttled;
use self::topology::Topology;
use crate::config::Config;
use crate::link::FrameQueue;
use crate::rewrite::Rewriter;
use crate::routing::Balancer;
use crate::state::Custody;
use crate::stats::{Stats, Traffic, WorkerStats};
use crate::time::{Moment, Time};

/// The grain of every timer.
const TICK: Duration = Duration::from_millis(50);

/// Its input from sockets is in [`Host`](crate::link::Host).
#[derive(Debug)]
pub struct Engine {
    shared: Arc<Shared>,
    worker: usize,
    egress: Egress,
    table: Table,
    pending: Pending,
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
    journal: Journal,
    last_tick: Time,
    next_tick: Time,
}

/// What stays the same while one input is dealt with.
#[derive(Clone, Copy)]
struct Context<'a> {
    now: Time,
    worker: usize,
    config: &'a Config,
    topology: &'a Topology,
    board: &'a Board,
    awaited: &'a Awaited,
    traces: &'a Traces,
    faults: &'a Faults,
    editions: &'a Editions,
    controls: &'a Controls,
    custody: &'a Custody,
    stats: &'a WorkerStats,
    all_stats: &'a Stats,
}

/// The engine at work on one input, its parts borrowed apart.
struct Turn<'a> {
    cx: Context<'a>,
    egress: &'a mut Egress,
    table: &'a mut Table,
    pending: &'a mut Pending,
    reassembler: &'a mut Reassembler,
    balancers: &'a mut [Balancer],
    load: &'a mut [u32],
    watches: &'a mut [BackendWatch],
    throttled: &'a mut [Throttled],
    rewriter: &'a mut Rewriter,
    mediation: &'a mut Mediation,
    journal: &'a mut Journal,
}

impl Engine {
    /// `start_millis` is when the process started, from the Unix epoch. All its workers need the same value.
    pub fn new(shared: Arc<Shared>, worker: usize, start_millis: u64) -> Self {
        let config = &shared.config;
        let (limits, workers) = (&config.dialogues, config.node.workers);
        let layout = Layout::of(config);
        Self {
            worker,
            egress: Egress::new(config, &shared.topology, worker, start_millis),
            table: Table::new(layout.started_at(start_millis), worker),
            pending: Pending::new(
                Layout::new(limits.max_unanswered, workers).capacity(worker),
                config.pools.len(),
            ),
            reassembler: Reassembler::new(),
            balancers: config.pools.iter().map(|pool| Balancer::new(pool.balance, &pool.members)).collect(),
            load: vec![0; config.backends.len()].into(),
            watches: config.backends.iter().map(|_| BackendWatch::default()).collect(),
            throttled: config.routes.iter().map(Throttled::new).collect(),
            rewriter: Rewriter::new(),
            mediation: Mediation::new(config, worker),
            journal: Journal::new(),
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
        turn.cx.stats.last_tick_micros.set(now.micros());
        turn.table.follow_clock(Moment::from(now).millis(turn.cx.custody.origin_millis()));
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
        let Shared { config, stats, topology, board, awaited, traces, faults, editions, controls, custody } =
            &**shared;
        let cx = Context {
            now,
            worker: *worker,
            config,
            topology,
            board,
            awaited,
            traces,
            faults,
            editions,
            controls,
            custody,
            stats: &stats.workers[*worker],
            all_stats: stats,
        };
        Turn {
            cx,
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
                cx: &self.cx,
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

impl<'a> Context<'a> {
    #[inline]
    fn traffic(&self, route: u16, backend: u16) -> [&'a Traffic; 2] {
        [&self.stats.route(route).traffic, &self.stats.backends[usize::from(backend)].traffic]
    }
}
