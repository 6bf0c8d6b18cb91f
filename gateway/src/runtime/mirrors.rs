//! A thread for each mirror. It is started with the first mirror in its place, and serves any later one
//! there.

use std::io;
use std::sync::atomic::Ordering::Acquire;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam::sync::Parker;

use super::exchange::Mailbox;
use super::{Common, lock, wait_until};
use crate::mirror::{Change, Context, Sink};
use capgate_engine::Snapshot;
use capgate_engine::base::FrameQueue;

const TICK: Duration = Duration::from_millis(50);
const BACKLOG_PAUSE: Duration = Duration::from_millis(1);

/// With more than a quarter of this waiting for a worker, a mirror takes no more records.
const OUTBOX_LEN: usize = 4 << 20;

/// A disk that hangs must not keep the process from ending.
const LONGEST_FAREWELL: Duration = Duration::from_secs(2);

/// The system's clock is followed when it has been set by more than this. Else times would jitter.
const CLOCK_STEP: Duration = Duration::from_millis(10);

pub(super) struct Place {
    pub mailbox: Mailbox,
    /// Taken by its thread.
    parker: Mutex<Option<Parker>>,
    thread: Mutex<Option<JoinHandle<()>>>,
    /// The latest edition that its thread has not seen.
    news: Mutex<Option<(Arc<Snapshot>, Change)>>,
}

impl Place {
    pub(super) fn new() -> Self {
        let (mailbox, parker) = Mailbox::with_parker();
        Self { mailbox, parker: Some(parker).into(), thread: None.into(), news: None.into() }
    }
}

/// Starts the threads that `changes` need. Until they are told, they do nothing.
pub(super) fn start(common: &Arc<Common>, changes: &[Change]) -> io::Result<()> {
    for (mirror, (place, change)) in common.mirrors.iter().zip(changes).enumerate() {
        if let Some(parker) = lock(&place.parker).take_if(|_| matches!(change, Change::Replace(_))) {
            let (common, builder) = (common.clone(), thread::Builder::new().name(format!("mirror-{mirror}")));
            *lock(&place.thread) = Some(builder.spawn(move || run(&common, mirror, &parker))?);
        }
    }
    Ok(())
}

/// Must come before any worker takes up `shared`, so that no record is newer than its mirror.
pub(super) fn tell(common: &Common, shared: &Arc<Snapshot>, changes: Vec<Change>) {
    for (place, change) in
        common.mirrors.iter().zip(changes).filter(|(place, _)| lock(&place.thread).is_some())
    {
        let mut news = lock(&place.news);
        let unseen = news.take().map(|(_, change)| change).filter(|_| matches!(change, Change::Keep));
        *news = Some((shared.clone(), unseen.unwrap_or(change)));
        place.mailbox.wake();
    }
}

/// Lets them deal with what the workers have left.
pub(super) fn finish(common: &Common) {
    let is_running = |place: &Place| lock(&place.thread).as_ref().is_some_and(|thread| !thread.is_finished());
    wait_until(LONGEST_FAREWELL, || !common.mirrors.iter().any(is_running));
}

struct Server<'a> {
    common: &'a Common,
    mirror: usize,
    shared: Arc<Snapshot>,
    sink: Option<Box<dyn Sink>>,
    origin: Duration,
    outboxes: Vec<FrameQueue>,
}

impl Server<'_> {
    fn with_sink(&mut self, work: impl FnOnce(&mut dyn Sink, &mut Context<'_>)) {
        let Self { common, mirror, shared, sink: Some(sink), origin, outboxes } = self else { return };
        work(
            &mut **sink,
            &mut Context { shared, mirror: *mirror, now: common.clock.now(), origin: *origin, outboxes },
        );
    }

    fn follow_news(&mut self) {
        let Some((shared, change)) = lock(&self.common.mirrors[self.mirror].news).take() else { return };
        if !matches!(change, Change::Keep) {
            self.with_sink(|sink, cx| sink.close(cx));
            self.sink = if let Change::Replace(sink) = change { Some(sink) } else { None };
        }
        self.shared = shared;
    }
}

fn run(common: &Common, mirror: usize, parker: &Parker) {
    let outboxes = common.from_mirrors.iter().map(|_| FrameQueue::new(OUTBOX_LEN)).collect();
    let mut server = Server {
        common,
        mirror,
        shared: common.shared(),
        sink: None,
        origin: common.clock.origin(),
        outboxes,
    };
    let (mailbox, mut next_tick) = (&common.mirrors[mirror].mailbox, common.clock.now());
    loop {
        let (is_last, now) = (common.have_workers_ended.load(Acquire), common.clock.now());
        let is_backlogged = !is_last && server.outboxes.iter().any(|outbox| outbox.len() > OUTBOX_LEN / 4);
        let has_taken = !is_backlogged
            && mailbox.collect(|_, batch| {
                server.follow_news();
                server.with_sink(|sink, cx| sink.take(cx, batch));
            });
        if now >= next_tick {
            next_tick = now + TICK;
            server.origin = Some(common.clock.origin())
                .filter(|new| new.abs_diff(server.origin) > CLOCK_STEP)
                .unwrap_or(server.origin);
            server.follow_news();
            server.with_sink(|sink, cx| sink.tick(cx));
        }
        common
            .from_mirrors
            .iter()
            .zip(&mut server.outboxes)
            .for_each(|(worker, outbox)| worker.post(mirror, outbox));
        if has_taken {
            continue;
        } else if is_last {
            return server.with_sink(|sink, cx| sink.tick(cx));
        } else if server.outboxes.iter().any(|outbox| !outbox.is_empty()) {
            thread::sleep(BACKLOG_PAUSE);
        } else {
            mailbox.await_batch(parker, TICK);
        }
    }
}
