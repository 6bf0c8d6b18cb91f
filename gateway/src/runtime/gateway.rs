//! Starts the threads of a gateway, and stops them in an order that loses no message.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use capgate_engine::Snapshot;
use capgate_engine::m3ua::LinkId;
use capgate_engine::settings::{Endpoint, Settings};

use super::handles::{CommandContext, Mailboxes, RuntimeHandles};
use super::log::{self, Logger};
use super::mailbox::Mailbox;
use super::mirrors::MirrorThreads;
use super::persistence::{self, PendingWriter};
use super::reload::Reloader;
use super::sync::wait_until;
use super::{admin, commands, worker};
use crate::clock::Clock;
use crate::config::Config;
use crate::mirror::{self, TraceReaders};
use crate::net::{Driver, Prepared};

/// The limit on emptying the outage queues at a stop. Under load the workers may never be without hand-offs.
const OUTAGE_QUEUE_DRAIN_TIMEOUT: Duration = Duration::from_millis(500);

/// A running gateway.
pub struct Gateway {
    handles: Arc<RuntimeHandles>,
    reloader: Arc<Reloader>,
    mirrors: Arc<MirrorThreads>,
    workers: Vec<JoinHandle<io::Result<()>>>,
    /// The thread that writes dialogues to the disk or the store. It returns whether it has saved them all.
    state_writer: Option<JoinHandle<bool>>,
    logger: Logger,
    endpoints: Vec<Endpoint>,
    admin_address: SocketAddr,
}

impl Gateway {
    /// Binds every port before it starts any thread, so a gateway runs whole or not at all.
    pub fn start(Config { mut settings, process, admin, .. }: Config) -> Result<Self> {
        let workers = settings.node.workers;
        let mut drivers = (0..workers).map(|_| Driver::new()).collect::<io::Result<Vec<_>>>()?;
        let wakers =
            drivers.iter().map(|driver| driver.waker().map(Arc::new)).collect::<io::Result<Vec<_>>>()?;
        // If waking fails, the worker still finds its mail at the next tick.
        let worker_mailboxes =
            || wakers.iter().cloned().map(|waker| Mailbox::new(move || _ = waker.wake())).collect();
        let mut pending_writer = PendingWriter::open(&mut settings, &process, worker_mailboxes)?;
        let trace_readers = Arc::<TraceReaders>::default();
        let mirror_changes = mirror::changes(&settings, None, &trace_readers)?;
        let sockets = open_links(&settings, &mut drivers)?;
        let admin_listener = TcpListener::bind(admin.listen)
            .with_context(|| format!("[admin] cannot listen on {}", admin.listen))?;
        let admin_address = admin_listener.local_addr()?;
        let endpoints = Vec::from_iter(sockets.iter().map(|socket| socket.endpoint().clone()));
        for (index, link) in settings.current_links() {
            log::link_opened(link, &endpoints[index], LinkId::new(index).worker(workers));
        }

        let (snapshot, clock) = (Snapshot::new(settings), Clock::start());
        snapshot.ha.follow_clock(clock.origin());
        let restored = pending_writer.as_mut().map(|it| it.begin(&snapshot)).transpose()?.flatten();
        let (mirrors, to_mirrors) = MirrorThreads::new(mirror_changes.len());
        let mailboxes =
            Mailboxes { workers: worker_mailboxes(), from_mirrors: worker_mailboxes(), to_mirrors };
        let persistence = pending_writer.as_ref().map(PendingWriter::persistence);
        let handles = Arc::new(RuntimeHandles::new(process, snapshot.clone(), clock, mailboxes, persistence));

        let mirrors = Arc::new(mirrors);
        mirrors.start(&handles, &mirror_changes)?;
        mirrors.apply(&handles, &snapshot, mirror_changes);
        let logger = Logger::spawn(handles.clone())?;
        let threads = drivers
            .into_iter()
            .zip(std::iter::repeat_n(restored, workers))
            .enumerate()
            .map(|(index, (driver, restored))| worker::spawn(index, driver, restored, handles.clone()))
            .collect::<io::Result<_>>()?;
        let state_writer = pending_writer.map(|writer| writer.spawn(&handles)).transpose()?;
        let reloader =
            Arc::new(Reloader::new(handles.clone(), mirrors.clone(), trace_readers.clone(), sockets, admin));
        admin::spawn(admin_listener, handles.clone(), reloader.clone(), trace_readers)?;
        tracing::info!(version = env!("CARGO_PKG_VERSION"), workers, admin = %admin_address, "started");
        Ok(Self {
            handles,
            reloader,
            mirrors,
            workers: threads,
            state_writer,
            logger,
            endpoints,
            admin_address,
        })
    }

    /// Returns the latest configuration, with the counters and the state of links and backends.
    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.handles.snapshot()
    }

    /// Returns the endpoint of each link as it was at the start, with the port that a `:0` has become.
    pub fn endpoints(&self) -> &[Endpoint] {
        &self.endpoints
    }

    /// Returns the address that the admin port was bound to at the start.
    pub fn admin_address(&self) -> SocketAddr {
        self.admin_address
    }

    /// Reloads on a new thread. The result goes to the log and the metrics.
    pub fn start_reload(&self) -> io::Result<JoinHandle<()>> {
        let reloader = self.reloader.clone();
        thread::Builder::new().name("reload".to_owned()).spawn(move || _ = reloader.reload())
    }

    /// Returns whether a worker or the state writer has ended. The gateway then has to stop, because it has
    /// lost that worker's links or can no longer save dialogues.
    pub fn has_failed(&self) -> bool {
        self.workers.iter().any(JoinHandle::is_finished) || self.has_state_writer_failed()
    }

    /// Returns whether any worker has stopped running its timers.
    pub fn has_stalled(&self) -> bool {
        self.handles.has_stalled()
    }

    /// Returns the number of dialogues that are lost with the process.
    pub fn stop(self) -> Result<u64> {
        let open_dialogues = self.snapshot().stats.open_dialogues();
        let is_healthy = !self.has_failed() && !self.has_stalled();
        let has_state_writer_failed = self.has_state_writer_failed();
        let are_saved =
            self.state_writer.is_some_and(|writer| is_healthy && persistence::stop(&self.handles, writer));
        if is_healthy {
            drain_outage_queues(&self.handles);
        }
        self.handles.stop_workers();
        let results: Vec<_> = self.workers.into_iter().map(JoinHandle::join).collect();
        self.handles.mark_workers_ended();
        self.reloader.close_sockets();
        self.mirrors.wait_for_end();
        self.logger.finish();
        for result in results {
            result.map_err(|_| anyhow!("a worker panicked"))?.context("a worker failed")?;
        }
        ensure!(!has_state_writer_failed, "the thread that saves dialogues failed");
        Ok(if are_saved { 0 } else { open_dialogues })
    }

    fn has_state_writer_failed(&self) -> bool {
        self.state_writer.as_ref().is_some_and(JoinHandle::is_finished)
    }
}

/// Opens the socket of each link, and gives a copy of it to the driver of the link's worker.
fn open_links(settings: &Settings, drivers: &mut [Driver]) -> Result<Vec<Prepared>> {
    let mut sockets = Vec::new();
    for (index, link) in settings.current_links() {
        let id = LinkId::new(index);
        let mut open = || {
            let socket = Prepared::new(&link.socket, std::iter::empty())?;
            drivers[id.worker(drivers.len())].add(id, socket.try_clone()?)?;
            io::Result::Ok(socket)
        };
        sockets.push(open().with_context(|| format!("link `{}` cannot {}", link.name, link.socket))?);
    }
    Ok(sockets)
}

/// Empties the outage queues before any worker closes its links, because a message that is returned to its
/// sender may have to leave by another worker's link.
fn drain_outage_queues(handles: &RuntimeHandles) {
    let is_drained = |worker: &mut CommandContext<'_>| {
        worker.engine.give_up_outage_queues(worker.handles.clock.now())
            && !worker.engine.has_handoffs()
            && worker.handles.mailboxes.workers[worker.index].is_empty()
    };
    if handles.snapshot().stats.sum_links(|link| &link.waiting_bytes) > 0 {
        wait_until(OUTAGE_QUEUE_DRAIN_TIMEOUT, || commands::holds_twice(handles, is_drained).unwrap_or(true));
    }
}
