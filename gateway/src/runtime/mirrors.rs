//! The mirrors' threads. Each index in the list of mirrors has one, which starts with the first mirror at
//! that index and also serves any mirror that a reload puts there later.

use std::io;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use capgate_engine::Snapshot;
use capgate_engine::base::Outbox;
use crossbeam::sync::Parker;

use super::handles::RuntimeHandles;
use super::mailbox::Mailbox;
use super::sync::{lock, wait_until};
use crate::mirror::{Sink, SinkChange, SinkContext};

const TICK: Duration = Duration::from_millis(50);

/// How long a mirror sleeps while a worker has no room for its frames.
const BACKLOG_PAUSE: Duration = Duration::from_millis(1);

/// The size of a mirror's outbox to each worker. While one is more than a quarter full, the mirror takes no
/// more records.
const OUTBOX_LEN: usize = 4 << 20;

/// How long a stop waits for the mirrors. A disk that hangs must not keep the process from ending.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(2);

/// A mirror follows the system clock only when that has been set by more than this. Otherwise the times of
/// its packets would jitter.
const MIN_CLOCK_STEP: Duration = Duration::from_millis(10);

/// The result of the latest reload, until the mirror's thread has taken it.
type PendingChange = Mutex<Option<(Arc<Snapshot>, SinkChange)>>;

pub(super) struct MirrorThreads(Box<[Slot]>);

struct Slot {
    /// The thread takes the parker when it starts.
    parker: Mutex<Option<Parker>>,
    thread: Mutex<Option<JoinHandle<()>>>,
    pending: Arc<PendingChange>,
}

impl MirrorThreads {
    /// Also returns the mailbox of each of the `count` threads. No thread is started yet.
    pub(super) fn new(count: usize) -> (Self, Box<[Mailbox]>) {
        let (mailboxes, parkers): (Vec<_>, Vec<_>) = (0..count).map(|_| Mailbox::with_parker()).unzip();
        let slot =
            |parker| Slot { parker: Some(parker).into(), thread: None.into(), pending: Arc::default() };
        (Self(parkers.into_iter().map(slot).collect()), mailboxes.into())
    }

    /// Starts the threads that `changes` will need. They are idle until [`apply`](Self::apply) is called.
    pub(super) fn start(&self, handles: &Arc<RuntimeHandles>, changes: &[SinkChange]) -> io::Result<()> {
        for (mirror, (slot, change)) in self.0.iter().zip(changes).enumerate() {
            if let Some(parker) = lock(&slot.parker).take_if(|_| matches!(change, SinkChange::Replace(_))) {
                let (handles, pending) = (handles.clone(), slot.pending.clone());
                let run = move || MirrorThread::new(&handles, mirror, &pending).run(&parker);
                *lock(&slot.thread) =
                    Some(thread::Builder::new().name(format!("mirror-{mirror}")).spawn(run)?);
            }
        }
        Ok(())
    }

    /// Gives each thread its change. This must happen before any worker gets `snapshot`, so that a mirror
    /// never sees a record from a newer configuration than its own.
    pub(super) fn apply(&self, handles: &RuntimeHandles, snapshot: &Arc<Snapshot>, changes: Vec<SinkChange>) {
        for ((slot, mailbox), change) in self.0.iter().zip(&handles.mailboxes.to_mirrors).zip(changes) {
            if lock(&slot.thread).is_none() {
                continue;
            }
            let mut pending = lock(&slot.pending);
            let change = match (pending.take(), change) {
                // The thread has not taken the earlier change yet, and it is that sink which is to be kept.
                (Some((_, earlier)), SinkChange::Keep) => earlier,
                (_, change) => change,
            };
            *pending = Some((snapshot.clone(), change));
            mailbox.wake();
        }
    }

    /// Waits while the threads deal with the workers' last records.
    pub(super) fn wait_for_end(&self) {
        let has_ended = |slot: &Slot| lock(&slot.thread).as_ref().is_none_or(JoinHandle::is_finished);
        wait_until(SHUTDOWN_TIMEOUT, || self.0.iter().all(has_ended));
    }
}

struct MirrorThread<'a> {
    handles: &'a RuntimeHandles,
    mirror: usize,
    pending: &'a PendingChange,
    snapshot: Arc<Snapshot>,
    /// `None` while no mirror is configured at this index.
    sink: Option<Box<dyn Sink>>,
    clock_origin: Duration,
    /// The frames that each worker is to send.
    outboxes: Vec<Outbox>,
}

impl<'a> MirrorThread<'a> {
    fn new(handles: &'a RuntimeHandles, mirror: usize, pending: &'a PendingChange) -> Self {
        Self {
            handles,
            mirror,
            pending,
            snapshot: handles.snapshot(),
            sink: None,
            clock_origin: handles.clock.origin(),
            outboxes: handles.mailboxes.from_mirrors.iter().map(|_| Outbox::new(OUTBOX_LEN)).collect(),
        }
    }

    fn run(mut self, parker: &Parker) {
        let handles = self.handles;
        let (mailbox, mut next_tick) = (&handles.mailboxes.to_mirrors[self.mirror], handles.clock.now());
        loop {
            let (have_workers_ended, now) = (handles.have_workers_ended(), handles.clock.now());
            let is_backlogged =
                !have_workers_ended && self.outboxes.iter().any(|outbox| outbox.len() > OUTBOX_LEN / 4);
            let had_batch = !is_backlogged
                && mailbox.collect(|_, batch| {
                    self.apply_pending_change();
                    self.with_sink(|sink, cx| sink.handle_records(cx, batch));
                });
            if now >= next_tick {
                next_tick = now + TICK;
                self.tick();
            }
            for (worker, outbox) in handles.mailboxes.from_mirrors.iter().zip(&mut self.outboxes) {
                worker.post(self.mirror, outbox);
            }
            if had_batch {
                continue;
            } else if have_workers_ended {
                return self.with_sink(|sink, cx| sink.tick(cx));
            } else if self.outboxes.iter().any(|outbox| !outbox.is_empty()) {
                thread::sleep(BACKLOG_PAUSE);
            } else {
                mailbox.await_batch(parker, TICK);
            }
        }
    }

    fn tick(&mut self) {
        let origin = self.handles.clock.origin();
        if origin.abs_diff(self.clock_origin) > MIN_CLOCK_STEP {
            self.clock_origin = origin;
        }
        self.apply_pending_change();
        self.with_sink(|sink, cx| sink.tick(cx));
    }

    fn apply_pending_change(&mut self) {
        let Some((snapshot, change)) = lock(self.pending).take() else { return };
        if !matches!(change, SinkChange::Keep) {
            self.with_sink(|sink, cx| sink.close(cx));
            self.sink = if let SinkChange::Replace(sink) = change { Some(sink) } else { None };
        }
        self.snapshot = snapshot;
    }

    fn with_sink(&mut self, work: impl FnOnce(&mut dyn Sink, &mut SinkContext<'_>)) {
        let Self { handles, mirror, snapshot, sink: Some(sink), clock_origin, outboxes, .. } = self else {
            return;
        };
        let now = handles.clock.now();
        work(
            &mut **sink,
            &mut SinkContext { snapshot, mirror: *mirror, now, origin: *clock_origin, outboxes },
        );
    }
}
