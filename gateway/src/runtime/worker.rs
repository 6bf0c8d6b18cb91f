//! The loop of one worker thread: sockets and mailbox in, engine, sockets and mailboxes out.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Common;
use super::errands::Errand;
use super::exchange::Mailbox;
use super::keeping::Duty;
use crate::net::Driver;
use capgate_engine::base::Time;
use capgate_engine::m3ua::LinkHandler;
use capgate_engine::{Engine, MAX_HANDOFF_LEN};

/// How soon a worker looks again when it waits for another one to catch up.
const BACKLOG_PAUSE: Duration = Duration::from_millis(1);

/// A stopping worker goes on for this long, for the other workers' last hand-offs and the peers' last acks.
const SHORTEST_FAREWELL: Duration = Duration::from_millis(100);
const LONGEST_FAREWELL: Duration = Duration::from_secs(1);

pub(super) struct Worker {
    pub index: usize,
    pub common: Arc<Common>,
    pub driver: Driver,
    pub engine: Engine,
    pub mirrors_fed: Time,
    /// One that is not done yet.
    pub errand: Option<Errand>,
    pub duty: Duty,
}

impl Worker {
    pub(super) fn run(mut self) -> io::Result<()> {
        while !self.common.is_stopping.load(Relaxed) {
            self.serve()?;
        }
        self.engine.shut_down();
        let since = self.common.clock.now();
        while self.common.clock.now().since(since)
            < if self.engine.has_output() || self.has_mirrored() {
                LONGEST_FAREWELL
            } else {
                SHORTEST_FAREWELL
            }
        {
            self.engine.give_up_waiting(self.common.clock.now());
            self.serve()?;
        }
        Ok(())
    }

    fn serve(&mut self) -> io::Result<()> {
        if let Some(mut errand) = self.errand.take().or_else(|| self.common.errands[self.index].pop()) {
            self.follow_standing(self.common.clock.now());
            self.errand = (!errand(self)).then_some(errand);
        }
        let now = self.common.clock.now();
        self.follow_standing(now);
        self.take_letters(now);
        let Self { index, common, engine, .. } = self;
        while !engine.needs_flush()
            && common.mailboxes[*index].collect(|_, batch| engine.handle_handoffs(now, batch))
        {}
        // Else a busy mailbox would keep the sockets from ever being read.
        if self.engine.needs_flush() {
            self.flush(now);
        }
        self.driver.receive(now, &mut self.engine);
        let Self { index, common, engine, .. } = self;
        while !engine.needs_flush()
            && common.from_mirrors[*index].collect(|mirror, batch| engine.handle_mirrored(now, mirror, batch))
        {
        }
        if now >= self.engine.poll_timeout() {
            self.engine.shared().custody.follow_clock(self.common.clock.origin());
            self.engine.handle_timeout(now);
        }
        self.flush(now);
        self.save(now);
        while let Some(entry) = self.engine.poll_event() {
            if self.common.log.push(entry).is_err() {
                self.engine.shared().stats.workers[self.index].suppressed_events.increment();
            }
        }
        self.wait(now)
    }

    pub(super) fn flush(&mut self, now: Time) {
        self.driver.flush(now, &mut self.engine);
        for (worker, mailbox) in self.common.mailboxes.iter().enumerate() {
            mailbox.post(self.index, self.engine.outbox(worker));
        }
        self.post_letters();
        self.feed_mirrors(now);
        self.engine.handle_all_flushed();
    }

    /// Each batch may cost a system call to wake its mirror, so small ones wait a little.
    fn feed_mirrors(&mut self, now: Time) {
        let is_due = now.since(self.mirrors_fed) >= BACKLOG_PAUSE;
        for (queue, mailbox) in
            self.engine.mirror_queues().iter_mut().zip(self.common.mirrors.iter().map(|place| &place.mailbox))
        {
            if !queue.is_empty() && (is_due || queue.len() >= 2 * MAX_HANDOFF_LEN) {
                mailbox.post(self.index, queue);
            }
        }
        if is_due {
            self.mirrors_fed = now;
        }
    }

    fn has_mirrored(&mut self) -> bool {
        self.engine.mirror_queues().iter().any(|queue| !queue.is_empty())
    }

    fn wait(&mut self, now: Time) -> io::Result<()> {
        let has_mirrored = self.has_mirrored();
        let mailboxes = [&self.common.mailboxes[self.index], &self.common.from_mirrors[self.index]];
        let letters = self.common.keeping.as_ref().map(|keeping| &keeping.from_nodes[self.index]);
        let has_input = self.driver.has_input() || self.duty.has_more || letters.is_some_and(|it| !it.doze());
        let until_tick = self
            .duty
            .due
            .map_or(self.engine.poll_timeout(), |due| due.min(self.engine.poll_timeout()))
            .since(now);
        let has_errand = self.errand.is_some() || !self.common.errands[self.index].is_empty();
        let timeout = if has_errand
            || (has_input && self.engine.wants_input())
            || !mailboxes.iter().all(|it| it.doze())
        {
            Duration::ZERO
        } else if has_input || has_mirrored || self.engine.has_handoffs() {
            BACKLOG_PAUSE.min(until_tick)
        } else {
            until_tick
        };
        self.engine.shared().stats.workers[self.index].system_calls.add(self.driver.take_calls() + 1);
        let waited = self.driver.wait(timeout);
        mailboxes.into_iter().chain(letters).for_each(Mailbox::rise);
        waited
    }
}
