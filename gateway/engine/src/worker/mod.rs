//! The engine of one worker: frames and a time go in, and frames and events come out.
//!
//! [`pipeline`] has the stages of a message. [`shares`] chooses the worker for a new dialogue. The other
//! files here only connect the layers to the runtime.

mod ha;
mod links;
mod pipeline;
mod reachability;
mod reentry;
mod shares;
mod snapshot;

use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

pub use reachability::{DestinationState, LinkDestinationStates};
pub use shares::WorkerLoad;
pub use snapshot::Snapshot;

use self::shares::Shares;
use crate::backend::Backends;
use crate::base::{FrameQueue, Outbox, Time};
use crate::dialogue::{DialogueQuery, Dialogues, QueryResult};
use crate::ha::{Checkpointer, LONGEST_PARKING, NodeForwarder};
use crate::mtp::Mtp;
use crate::observe::mirror_record::MirrorRecord;
use crate::observe::{DropReason, Env, EventLog, LoggedEvent};
use crate::sccp::Sccp;
use crate::service::{
    expire_idle, expire_outage_queues, expire_unanswered, keep_routing_contexts, resend_after_route_change,
    tick_backends,
};
use crate::tcap::{Tap, Tcap};

/// The resolution of every timer.
const TICK: Duration = Duration::from_millis(50);

/// A worker is busy if it queues this many octets, or about 32 messages, in one iteration of its loop. That
/// many gather only when they come about as fast as it can handle them, or in a burst.
const BUSY_LEN: usize = 4 << 10;

/// One worker's share of the gateway. Its input from sockets comes through
/// [`LinkHandler`](crate::m3ua::LinkHandler).
#[derive(Debug)]
pub struct Engine {
    snapshot: Arc<Snapshot>,
    worker: usize,
    events: EventLog,
    layers: Layers,
    /// The writer of stored dialogues. It is `None` unless dialogues outlast the process.
    checkpointer: Option<Checkpointer>,
    last_tick: Time,
    next_tick: Time,
}

/// The state that a message can touch. No code outside this folder sees more than the parts that it is given.
#[derive(Debug)]
struct Layers {
    tcap: Tcap,
    dialogues: Dialogues,
    backends: Backends,
    forwarder: NodeForwarder,
    shares: Shares,
}

impl Engine {
    /// `start_millis` is when the process started, from the Unix epoch. All its workers need the same value.
    pub fn new(snapshot: Arc<Snapshot>, worker: usize, start_millis: u64) -> Self {
        let events = EventLog::new();
        let env = &snapshot.env(Time::ZERO, worker, &events);
        let sccp = Sccp::new(env, Mtp::new(env, snapshot.link_status.clone()), start_millis);
        let layers = Layers {
            tcap: Tcap::new(sccp, Tap::new(env, snapshot.traces.clone())),
            dialogues: Dialogues::new(env, snapshot.backends.limiters.clone(), start_millis),
            backends: Backends::new(env.config, snapshot.backends.clone()),
            forwarder: NodeForwarder::new(env.config, snapshot.names.clone()),
            shares: Shares::new(worker, env.config.node.workers),
        };
        Self {
            snapshot,
            worker,
            events,
            layers,
            checkpointer: None,
            last_tick: Time::ZERO,
            next_tick: Time::ZERO,
        }
    }

    pub fn snapshot(&self) -> &Arc<Snapshot> {
        &self.snapshot
    }

    /// Steps to the next configuration. The links that it removes or opens anew must have been closed. A new
    /// link may be opened only when every worker has come this far, because its messages can go to any of
    /// them.
    pub fn reconfigure(&mut self, now: Time, snapshot: Arc<Snapshot>) {
        let old = std::mem::replace(&mut self.snapshot, snapshot);
        let (new, Layers { tcap, dialogues, backends, forwarder, .. }) = (&self.snapshot, &mut self.layers);
        let env = &new.env(now, self.worker, &self.events);
        tcap.mtp_mut().reconfigure(env, new.link_status.clone());
        tcap.sccp_mut().reconfigure(env.config);
        tcap.tap().reconfigure(env.config);
        dialogues.reconfigure(env, &old.config, new.backends.limiters.clone());
        keep_routing_contexts(env, &old.config, dialogues);
        backends.reconfigure(env.config, new.backends.clone());
        forwarder.reconfigure(new.names.clone());
        resend_after_route_change(env, tcap.sccp_mut(), dialogues);
    }

    /// Takes whole records from another worker's [`outbox`](Self::outbox).
    pub fn handle_handoffs(&mut self, now: Time, records: &[u8]) {
        let (env, layers) = self.enter(now);
        FrameQueue::split(records).for_each(|record| layers.receive_handoff(&env, record));
    }

    /// Returns the records that wait for another worker.
    pub fn outbox(&mut self, worker: usize) -> &mut Outbox {
        self.layers.tcap.mtp_mut().outbox(worker)
    }

    pub fn has_handoffs(&self) -> bool {
        self.layers.tcap.mtp().has_handoffs()
    }

    /// Sends a mirror's messages on links of this worker.
    pub fn handle_mirrored(&mut self, now: Time, mirror: usize, records: &[u8]) {
        let (env, layers) = self.enter(now);
        for record in MirrorRecord::split(records) {
            if let Err(reason) = layers.tcap.send_mirrored(&env, mirror, &record) {
                env.stats.mirrors[mirror].drops(reason).increment();
            }
        }
    }

    /// Returns the records that wait for each mirror, with those for the traces last.
    pub fn mirror_queues(&mut self) -> &mut [Outbox] {
        self.layers.tcap.tap().queues()
    }

    /// Whether so much output has been queued that it should leave before any more input is taken.
    pub fn needs_flush(&self) -> bool {
        self.layers.tcap.mtp().needs_flush()
    }

    /// Whether so much has been queued since the last flush that other workers should take some of the work.
    #[inline]
    pub fn is_busy(&self) -> bool {
        self.layers.tcap.mtp().unflushed() >= BUSY_LEN
    }

    /// Adjusts how many new dialogues go to other workers. It has to be called once for each flush.
    #[inline]
    pub fn follow_load(&mut self, is_busy: bool, load_of: impl Fn(usize) -> WorkerLoad) {
        self.layers.shares.follow_load(is_busy, load_of);
    }

    /// Notes that the sockets and the other workers have been offered all that was queued.
    pub fn handle_all_flushed(&mut self) {
        self.layers.tcap.mtp_mut().handle_all_flushed(self.worker);
    }

    /// Returns when [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Time {
        self.next_tick
    }

    pub fn handle_timeout(&mut self, now: Time) {
        let previous_tick = std::mem::replace(&mut self.last_tick, now);
        let (env, layers) = self.enter(now);
        let (env, Layers { tcap, dialogues, backends, shares, .. }) = (&env, &mut *layers);
        env.stats.last_tick_micros.set(now.micros());
        env.stats.open_dialogues.set(dialogues.load().iter().copied().map(u64::from).sum());
        shares.follow_tables(env, previous_tick);
        dialogues.follow_clock(env);
        tcap.sccp_mut().tick(env);
        resend_after_route_change(env, tcap.sccp_mut(), dialogues);
        expire_outage_queues(env, tcap, dialogues, backends);
        layers.expire_reassemblies(env);
        layers.drop_parked(env, DropReason::Orphaned, LONGEST_PARKING);
        let (Layers { tcap, dialogues, backends, forwarder, .. }, mut progress) = (layers, Poll::Ready(()));
        // A node that does not serve can neither evaluate its backends nor speak for its dialogues.
        if forwarder.is_serving() {
            expire_idle(env, tcap, dialogues, now.since(previous_tick));
            backends.expire_correlations(env);
            tick_backends(env, tcap, dialogues, backends);
            progress = expire_unanswered(env, tcap, dialogues, backends);
        }
        self.trace_management(now);
        self.next_tick = if progress.is_ready() { now + TICK } else { now };
    }

    /// Makes the engine keep every event, including each dialogue's routing. The caller has to poll them
    /// after each input.
    pub fn keep_all_events(&mut self) {
        self.events.keep_everything();
    }

    pub fn poll_event(&mut self) -> Option<LoggedEvent> {
        self.events.pop()
    }

    /// Looks at some more dialogues for `query`, and returns whether it has seen all.
    pub fn search(&self, now: Time, query: &DialogueQuery, result: &mut QueryResult) -> bool {
        self.layers.dialogues.search(now, query, result)
    }

    /// Readies the layers for an input at the time `now`.
    #[inline]
    fn enter(&mut self, now: Time) -> (Env<'_>, &mut Layers) {
        let env = self.snapshot.env(now, self.worker, &self.events);
        resend_after_route_change(&env, self.layers.tcap.sccp_mut(), &mut self.layers.dialogues);
        (env, &mut self.layers)
    }
}
