//! What all threads of a gateway share. Workers read it without taking a lock.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use arc_swap::ArcSwap;
use capgate_engine::base::Time;
use capgate_engine::{Engine, LoggedEvent, Snapshot};
use crossbeam::queue::{ArrayQueue, SegQueue};

use super::mailbox::Mailbox;
use super::persistence_handles::Persistence;
use crate::clock::Clock;
use crate::config::ProcessSettings;
use crate::net::Driver;

const LOG_QUEUE_LEN: usize = 4096;

/// A worker runs its timers many times a second, so one that has not run them for this long is stuck.
const STALL_TIMEOUT: Duration = Duration::from_secs(5);

/// Work that another thread gives to a worker. The worker calls it once in each iteration of its loop, until
/// it returns true to say that it is done.
pub(super) type WorkerCommand = Box<dyn FnMut(&mut CommandContext<'_>) -> bool + Send>;

/// The parts of a worker that a [`WorkerCommand`] may use.
pub(super) struct CommandContext<'a> {
    pub index: usize,
    pub handles: &'a RuntimeHandles,
    pub engine: &'a mut Engine,
    pub driver: &'a mut Driver,
}

/// The mailboxes of the workers and the mirrors.
pub(super) struct Mailboxes {
    /// Hand-offs from other workers, by receiving worker.
    pub workers: Box<[Mailbox]>,
    /// Frames that mirrors want sent, by the worker that owns the link.
    pub from_mirrors: Box<[Mailbox]>,
    /// Records from the workers, by mirror. The last mailbox is for traces.
    pub to_mirrors: Box<[Mailbox]>,
}

/// The public fields never change after the start. They are values, or queues that any thread may use.
pub(super) struct RuntimeHandles {
    pub process: ProcessSettings,
    pub clock: Clock,
    /// The start of the process, in milliseconds since the Unix epoch. Unlike [`Clock::origin`], it does not
    /// move when the system clock is set.
    pub start_millis: u64,
    pub mailboxes: Mailboxes,
    /// The queue of commands of each worker.
    pub commands: Box<[SegQueue<WorkerCommand>]>,
    /// The workers' events, on their way to the log thread.
    pub log: ArrayQueue<LoggedEvent>,
    /// `None` if dialogues end with the process.
    pub persistence: Option<Arc<Persistence>>,
    snapshot: ArcSwap<Snapshot>,
    is_stopping: AtomicBool,
    have_workers_ended: AtomicBool,
}

impl RuntimeHandles {
    pub(super) fn new(
        process: ProcessSettings,
        snapshot: Arc<Snapshot>,
        clock: Clock,
        mailboxes: Mailboxes,
        persistence: Option<Arc<Persistence>>,
    ) -> Self {
        Self {
            process,
            clock,
            start_millis: snapshot.ha.origin_millis(),
            commands: mailboxes.workers.iter().map(|_| SegQueue::new()).collect(),
            mailboxes,
            log: ArrayQueue::new(LOG_QUEUE_LEN),
            persistence,
            snapshot: snapshot.into(),
            is_stopping: false.into(),
            have_workers_ended: false.into(),
        }
    }

    /// Returns the latest snapshot. During a reload a worker may still have the one before it.
    pub(super) fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.load_full()
    }

    pub(super) fn set_snapshot(&self, snapshot: Arc<Snapshot>) {
        self.snapshot.store(snapshot);
    }

    /// Returns whether any worker has stopped running its timers.
    pub(super) fn has_stalled(&self) -> bool {
        let (snapshot, now) = (self.snapshot(), self.clock.now());
        let mut last_ticks = snapshot.stats.workers.iter().map(|worker| worker.last_tick_micros.get());
        last_ticks.any(|micros| now.since(Time::from_micros(micros)) > STALL_TIMEOUT)
    }

    /// Tells every worker to close its links and end.
    pub(super) fn stop_workers(&self) {
        self.is_stopping.store(true, Relaxed);
        self.mailboxes.workers.iter().for_each(Mailbox::wake);
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.is_stopping.load(Relaxed)
    }

    /// Tells the mirrors that no more records will come.
    pub(super) fn mark_workers_ended(&self) {
        self.have_workers_ended.store(true, Release);
    }

    pub(super) fn have_workers_ended(&self) -> bool {
        self.have_workers_ended.load(Acquire)
    }
}
