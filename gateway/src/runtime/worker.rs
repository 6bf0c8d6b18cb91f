//! The loop of one worker thread. It gives the engine what has arrived on the sockets and in the mailboxes,
//! sends what the engine has produced, and sleeps until there is more to do.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use capgate_engine::base::Time;
use capgate_engine::m3ua::LinkHandler;
use capgate_engine::settings::TRACER;
use capgate_engine::{Engine, MAX_HANDOFF_LEN};

use super::handles::{CommandContext, RuntimeHandles, WorkerCommand};
use super::handoffs::Handoffs;
use super::mailbox::Mailbox;
use super::persistence::{RestoredState, WorkerHaState};
use crate::net::Driver;

/// How long a worker sleeps while it waits for another thread to catch up.
const BACKLOG_PAUSE: Duration = Duration::from_millis(1);

/// A stopping worker keeps running for this long, to take the last hand-offs and the peers' acknowledgements.
const MIN_SHUTDOWN_TIME: Duration = Duration::from_millis(100);

/// A stopping worker that still has something to send keeps running for this long at most.
const MAX_SHUTDOWN_TIME: Duration = Duration::from_secs(1);

/// Starts the worker with this index. `restored` holds the dialogues that were read from the disk.
pub(super) fn spawn(
    index: usize,
    driver: Driver,
    restored: Option<RestoredState>,
    handles: Arc<RuntimeHandles>,
) -> io::Result<JoinHandle<io::Result<()>>> {
    let snapshot = handles.snapshot();
    thread::Builder::new().name(format!("worker-{index}")).spawn(move || {
        if handles.process.pin_workers {
            pin_to_core(index);
        }
        // The engine is made on this thread, so that its memory lies near this core.
        let mut engine = Engine::new(snapshot, index, handles.start_millis);
        if let Some(restored) = restored {
            restored.load_into(&handles, &mut engine);
        }
        let ha = handles.persistence.clone().map(|persistence| WorkerHaState::new(persistence, index));
        let handles = &*handles;
        let handoffs = Handoffs::new(&handles.mailboxes.workers, index);
        Worker {
            index,
            handles,
            handoffs,
            driver,
            engine,
            ha,
            next_mirror_post: Time::ZERO,
            has_mirror_records: false,
            command: None,
        }
        .run()
    })
}

fn pin_to_core(worker: usize) {
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    if !cores.iter().cycle().nth(worker).is_some_and(|&core| core_affinity::set_for_current(core)) {
        tracing::warn!(worker, "cannot pin the worker to a core");
    }
}

struct Worker<'a> {
    index: usize,
    handles: &'a RuntimeHandles,
    handoffs: Handoffs<'a>,
    driver: Driver,
    engine: Engine,
    /// The worker's part in persistence and in the cluster. `None` if dialogues end with the process.
    ha: Option<WorkerHaState>,
    /// When small batches may next be posted to the mirrors.
    next_mirror_post: Time,
    /// Whether the last flush has left records that wait for a mirror.
    has_mirror_records: bool,
    /// A command that has started and is not done yet.
    command: Option<WorkerCommand>,
}

impl Worker<'_> {
    fn run(mut self) -> io::Result<()> {
        while !self.handles.is_stopping() {
            self.iterate()?;
        }
        self.shut_down()
    }

    fn iterate(&mut self) -> io::Result<()> {
        self.run_command();
        let now = self.handles.clock.now();
        if let Some(ha) = &mut self.ha {
            ha.follow_status(now, &mut self.engine, &mut self.driver);
            ha.receive_forwarded(now, &mut self.engine);
        }
        self.receive_handoffs(now);
        self.driver.receive(now, &mut self.engine);
        self.receive_from_mirrors(now);
        self.run_timers(now);
        self.flush(now);
        if let Some(ha) = &mut self.ha {
            ha.save(now, &mut self.engine);
        }
        self.post_log_events();
        self.wait(now)
    }

    fn shut_down(&mut self) -> io::Result<()> {
        self.engine.shut_down();
        let start = self.handles.clock.now();
        loop {
            let has_output = self.engine.has_output() || self.has_mirror_records;
            let limit = if has_output { MAX_SHUTDOWN_TIME } else { MIN_SHUTDOWN_TIME };
            let now = self.handles.clock.now();
            if now.since(start) >= limit {
                return Ok(());
            }
            self.engine.give_up_outage_queues(now);
            self.iterate()?;
        }
    }

    fn run_command(&mut self) {
        let Self { index, handles, engine, driver, ha, command, .. } = self;
        let Some(mut next) = command.take().or_else(|| handles.commands[*index].pop()) else { return };
        // The sender may have changed the node's state just before, and relies on the worker knowing that.
        if let Some(ha) = ha {
            ha.follow_status(handles.clock.now(), engine, driver);
        }
        let is_done = next(&mut CommandContext { index: *index, handles, engine, driver });
        *command = (!is_done).then_some(next);
    }

    fn receive_handoffs(&mut self, now: Time) {
        self.handoffs.receive(now, &mut self.engine);
        // Without this flush, a busy mailbox would keep the sockets from ever being read.
        if self.engine.needs_flush() {
            self.flush(now);
        }
    }

    fn receive_from_mirrors(&mut self, now: Time) {
        let (mailbox, engine) = (&self.handles.mailboxes.from_mirrors[self.index], &mut self.engine);
        while !engine.needs_flush()
            && mailbox.collect(|mirror, batch| engine.handle_mirrored(now, mirror, batch))
        {}
    }

    fn run_timers(&mut self, now: Time) {
        if now >= self.engine.poll_timeout() {
            self.engine.snapshot().ha.follow_clock(self.handles.clock.origin());
            self.engine.handle_timeout(now);
        }
    }

    /// Writes to the sockets, and posts to the other workers, the other nodes and the mirrors.
    fn flush(&mut self, now: Time) {
        self.driver.flush(now, &mut self.engine);
        self.handoffs.flush(&mut self.engine);
        if let Some(ha) = &self.ha {
            ha.post_forwarded(&mut self.engine);
        }
        self.post_to_mirrors(now);
        self.engine.handle_all_flushed();
    }

    /// Each batch may cost a system call to wake its mirror, so small batches are held back briefly.
    fn post_to_mirrors(&mut self, now: Time) {
        let is_due = now >= self.next_mirror_post;
        // The list of mirrors never shrinks, so the queues between its end and that of the traces are empty.
        let configured = 0..self.engine.snapshot().config.mirrors.len();
        let (queues, mailboxes) = (self.engine.mirror_queues(), &self.handles.mailboxes.to_mirrors);
        self.has_mirror_records = false;
        for mirror in configured.chain([TRACER]) {
            let queue = &mut queues[mirror];
            if !queue.is_empty() && (is_due || queue.len() >= 2 * MAX_HANDOFF_LEN) {
                mailboxes[mirror].post(self.index, queue);
            }
            self.has_mirror_records |= !queue.is_empty();
        }
        if is_due {
            self.next_mirror_post = now + BACKLOG_PAUSE;
        }
    }

    fn post_log_events(&mut self) {
        while let Some(event) = self.engine.poll_event() {
            if self.handles.log.push(event).is_err() {
                self.engine.snapshot().stats.workers[self.index].suppressed_events.increment();
            }
        }
    }

    /// Polls the sockets, and sleeps until the next timer if the worker has nothing to do.
    fn wait(&mut self, now: Time) -> io::Result<()> {
        let (handles, index) = (self.handles, self.index);
        let mailboxes = [&handles.mailboxes.workers[index], &handles.mailboxes.from_mirrors[index]];
        let ha = self.ha.as_ref();
        let from_nodes = ha.map(WorkerHaState::mailbox);
        let has_input = self.driver.has_input()
            || ha.is_some_and(WorkerHaState::has_released_messages)
            || from_nodes.is_some_and(|it| !it.prepare_to_sleep());
        let has_command = self.command.is_some() || !handles.commands[index].is_empty();
        let next_timer = self.engine.poll_timeout();
        let until_timer =
            ha.and_then(WorkerHaState::deadline).map_or(next_timer, |due| due.min(next_timer)).since(now);
        let timeout = if has_command
            || (has_input && self.engine.wants_input())
            || !mailboxes.iter().all(|it| it.prepare_to_sleep())
        {
            Duration::ZERO
        } else if has_input || self.has_mirror_records || self.engine.has_handoffs() {
            BACKLOG_PAUSE.min(until_timer)
        } else {
            until_timer
        };
        self.engine.snapshot().stats.workers[index].system_calls.add(self.driver.take_calls() + 1);
        let result = self.driver.wait(timeout);
        mailboxes.into_iter().chain(from_nodes).for_each(Mailbox::mark_awake);
        result
    }
}
