//! The threads of a running gateway: a worker for each core, a thread for each mirror, those that keep
//! dialogues, the log and the admin port.

mod admin;
mod errands;
mod exchange;
mod keeping;
mod log;
mod metrics;
mod mirrors;
mod reload;
mod stderr;
mod worker;

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::SocketAddr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

pub use admin::{FILE_PROOF_HEADER, file_proof, running_admin_address};
use anyhow::{Context, Result, anyhow, ensure};
use arc_swap::ArcSwap;
use crossbeam::queue::{ArrayQueue, SegQueue};
pub use exchange::Mailbox;
pub use log::init as init_log;
pub use metrics::render as render_metrics;
pub use stderr::QueuedStderr;

use self::errands::Errand;
use self::keeping::{Duty, Inheritance, Keeping, Prospect};
use self::reload::Sockets;
use self::worker::Worker;
use crate::clock::Clock;
use crate::config::{Config, Link};
use crate::mirror::{self, Readers};
use crate::net::{self, Driver, Endpoint, Prepared};
use capgate_engine::base::Time;
use capgate_engine::m3ua::LinkId;
use capgate_engine::{Engine, Entry, Snapshot};

const LOG_QUEUE_LEN: usize = 4096;

/// A worker runs its timers many times a second.
const STALLED_AFTER: Duration = Duration::from_secs(5);

/// Under load, the workers may never be without hand-offs.
const LONGEST_GIVING_UP: Duration = Duration::from_millis(500);

/// How often a thread looks again while it waits for another.
const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// What every thread holds. No worker takes a lock of it.
struct Common {
    /// The latest edition. A worker has its own, which may be one behind.
    shared: ArcSwap<Snapshot>,
    clock: Clock,
    /// From the Unix epoch. Unlike the origin of `clock`, it stays when the system's clock is set.
    start_millis: u64,
    /// These three are by worker.
    mailboxes: Box<[Mailbox]>,
    from_mirrors: Box<[Mailbox]>,
    errands: Box<[SegQueue<Errand>]>,
    /// By mirror, with that of the traces last.
    mirrors: Box<[mirrors::Place]>,
    /// `None` if dialogues end with the process.
    keeping: Option<Keeping>,
    readers: Arc<Readers>,
    /// Held during any change by the operator.
    sockets: Mutex<Sockets>,
    /// Set before the first reload can be asked for.
    admin_port: OnceLock<admin::Port>,
    reload_error: Mutex<Option<String>>,
    log: ArrayQueue<Entry>,
    is_stopping: AtomicBool,
    have_workers_ended: AtomicBool,
}

impl Common {
    fn shared(&self) -> Arc<Snapshot> {
        self.shared.load_full()
    }

    fn has_stalled(&self) -> bool {
        let (shared, now) = (self.shared(), self.clock.now());
        shared
            .stats
            .workers
            .iter()
            .any(|it| now.since(Time::from_micros(it.last_tick_micros.get())) > STALLED_AFTER)
    }
}

/// What these locks guard is whole after any step, so a panic leaves it usable.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Tells whether it was done in time.
fn wait_until(patience: Duration, is_done: impl Fn() -> bool) -> bool {
    let since = Instant::now();
    while !is_done() && since.elapsed() < patience {
        thread::sleep(POLL_INTERVAL);
    }
    is_done()
}

pub struct Gateway {
    common: Arc<Common>,
    workers: Vec<JoinHandle<io::Result<()>>>,
    keeper: Option<JoinHandle<bool>>,
    logger: log::Logger,
    /// By link, with the ports in use at the start.
    pub endpoints: Vec<Endpoint>,
    pub admin: SocketAddr,
}

impl Gateway {
    /// Every port is bound before any thread starts, so a gateway runs whole or not at all.
    pub fn start(Config { settings: mut config, .. }: Config) -> Result<Self> {
        let (workers, readers) = (config.node.workers, Arc::<Readers>::default());
        let mut drivers = (0..workers).map(|_| Driver::new()).collect::<io::Result<Vec<_>>>()?;
        let wakers =
            drivers.iter().map(|driver| driver.waker().map(Arc::new)).collect::<io::Result<Vec<_>>>()?;
        // A worker that is not woken finds its mail at the next tick.
        let mailboxes =
            || wakers.iter().cloned().map(|waker| Mailbox::new(move || _ = waker.wake())).collect();
        let (mut prospect, keeping) = Prospect::of(&mut config, mailboxes)?.unzip();
        let changes = mirror::changes(&config, None, &readers)?;
        let mut sockets = Vec::new();
        for (index, link) in config.current_links() {
            let (id, prepared) = (LinkId::new(index), Prepared::new(&link.socket, std::iter::empty()));
            let added =
                prepared.and_then(|it| drivers[id.worker(workers)].add(id, it.try_clone()?).map(|()| it));
            sockets.push(added.with_context(|| format!("link `{}` cannot {}", link.name, link.socket))?);
        }
        let listen = config.admin.listen;
        let listener = std::net::TcpListener::bind(listen)
            .with_context(|| format!("[admin] cannot listen on {listen}"))?;
        let (admin, endpoints) =
            (listener.local_addr()?, Vec::from_iter(sockets.iter().map(|it| it.endpoint().clone())));
        config
            .current_links()
            .for_each(|(index, link)| announce(link, &endpoints[index], LinkId::new(index).worker(workers)));

        let (shared, clock) = (Snapshot::new(config), Clock::start());
        shared.custody.follow_clock(clock.origin());
        let inheritance = prospect.as_mut().map(|it| it.begin(&shared.custody)).transpose()?.flatten();
        let common = Arc::new(Common {
            shared: shared.clone().into(),
            clock,
            start_millis: shared.custody.origin_millis(),
            keeping,
            mailboxes: mailboxes(),
            from_mirrors: mailboxes(),
            errands: (0..workers).map(|_| SegQueue::new()).collect(),
            mirrors: changes.iter().map(|_| mirrors::Place::new()).collect(),
            readers,
            sockets: Mutex::new(sockets.into_iter().map(Some).collect()),
            admin_port: OnceLock::new(),
            reload_error: Mutex::default(),
            log: ArrayQueue::new(LOG_QUEUE_LEN),
            is_stopping: false.into(),
            have_workers_ended: false.into(),
        });
        mirrors::start(&common, &changes)?;
        mirrors::tell(&common, &shared, changes);
        let logger = log::Logger::spawn(common.clone())?;
        let threads = drivers
            .into_iter()
            .zip(std::iter::repeat_n(inheritance, workers))
            .enumerate()
            .map(|(index, (driver, inheritance))| spawn_worker(index, driver, inheritance, common.clone()))
            .collect::<io::Result<_>>()?;
        let keeper = prospect.map(|prospect| prospect.spawn(&common)).transpose()?;
        admin::spawn(listener, common.clone())?;
        tracing::info!(version = env!("CARGO_PKG_VERSION"), workers, %admin, "started");
        Ok(Self { workers: threads, keeper, common, logger, endpoints, admin })
    }

    /// The latest edition.
    pub fn shared(&self) -> Arc<Snapshot> {
        self.common.shared()
    }

    /// The outcome goes to the log and the metrics.
    pub fn start_reload(&self) -> io::Result<JoinHandle<()>> {
        let common = self.common.clone();
        thread::Builder::new().name("reload".to_owned()).spawn(move || _ = reload::reload(&common))
    }

    /// A gateway that has lost a worker has lost that one's links, and has to stop.
    pub fn has_failed(&self) -> bool {
        self.workers.iter().any(JoinHandle::is_finished)
            || self.keeper.as_ref().is_some_and(JoinHandle::is_finished)
    }

    pub fn has_stalled(&self) -> bool {
        self.common.has_stalled()
    }

    /// Gives the number of dialogues that are lost with the process.
    pub fn stop(self) -> Result<u64> {
        let (open, is_sound) =
            (self.shared().stats.open_dialogues(), !self.has_failed() && !self.has_stalled());
        let has_keeper_failed = self.keeper.as_ref().is_some_and(JoinHandle::is_finished);
        let are_kept = self.keeper.is_some_and(|keeper| is_sound && keeping::stop(&self.common, keeper));
        if is_sound {
            give_up_waiting(&self.common);
        }
        self.common.is_stopping.store(true, Relaxed);
        self.common.mailboxes.iter().for_each(Mailbox::wake);
        let outcomes: Vec<_> = self.workers.into_iter().map(JoinHandle::join).collect();
        self.common.have_workers_ended.store(true, Release);
        // A reload that is under way has no workers left to wait for, and holds these until the process ends.
        self.common.sockets.try_lock().iter_mut().for_each(|sockets| sockets.clear());
        mirrors::finish(&self.common);
        self.logger.finish();
        outcomes.into_iter().try_for_each(|outcome| {
            outcome.map_err(|_| anyhow!("a worker panicked"))?.context("a worker failed")
        })?;
        ensure!(!has_keeper_failed, "the thread that keeps dialogues failed");
        Ok(if are_kept { 0 } else { open })
    }
}

/// Empties the outage queues before any worker closes its links, as a return may leave by another's.
fn give_up_waiting(common: &Common) {
    let is_through = |worker: &mut Worker| {
        worker.engine.give_up_waiting(worker.common.clock.now())
            && !worker.engine.has_handoffs()
            && worker.common.mailboxes[worker.index].is_empty()
    };
    if common.shared().stats.sum_links(|link| &link.waiting_bytes) > 0 {
        wait_until(LONGEST_GIVING_UP, || errands::holds_twice(common, is_through).unwrap_or(true));
    }
}

fn spawn_worker(
    index: usize,
    driver: Driver,
    inheritance: Option<Inheritance>,
    common: Arc<Common>,
) -> io::Result<JoinHandle<io::Result<()>>> {
    let shared = common.shared();
    thread::Builder::new().name(format!("worker-{index}")).spawn(move || {
        if shared.config.node.pin_workers {
            let cores = core_affinity::get_core_ids().unwrap_or_default();
            if !cores.iter().cycle().nth(index).is_some_and(|&core| core_affinity::set_for_current(core)) {
                tracing::warn!(worker = index, "cannot pin the worker to a core");
            }
        }
        // Made here, so that its memory lies near this core.
        let (mut engine, duty) = (Engine::new(shared, index, common.start_millis), Duty::default());
        inheritance.into_iter().for_each(|it| it.bestow(&common, &mut engine));
        Worker { index, common, driver, engine, mirrors_fed: Time::ZERO, errand: None, duty }.run()
    })
}

/// A random number, another at each call.
fn seed() -> u32 {
    RandomState::new().hash_one(()) as u32
}

fn announce(link: &Link, endpoint: &Endpoint, worker: usize) {
    let action = if matches!(link.socket, net::Settings::Listen { .. }) { "listening" } else { "dialling" };
    tracing::info!(link = link.name, %endpoint, worker, "{action}");
}
