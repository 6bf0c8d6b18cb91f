//! Carries the hand-offs between a worker's engine and the mailboxes of all workers.

use capgate_engine::Engine;
use capgate_engine::base::Time;

use super::mailbox::Mailbox;

/// The workers' mailboxes, as one worker uses them.
pub struct Handoffs<'a> {
    mailboxes: &'a [Mailbox],
    worker: usize,
}

impl<'a> Handoffs<'a> {
    pub fn new(mailboxes: &'a [Mailbox], worker: usize) -> Self {
        Self { mailboxes, worker }
    }

    /// Gives the engine the batches that are waiting, until it needs a flush. Those that come meanwhile are left
    /// for the next call, so that they cannot keep this worker from its own links.
    pub fn receive(&self, now: Time, engine: &mut Engine) {
        let mailbox = &self.mailboxes[self.worker];
        for _ in 0..mailbox.waiting() {
            if engine.needs_flush() {
                break;
            }
            mailbox.collect(|_, batch| engine.handle_handoffs(now, batch));
            // If the results of many batches went back as one, the two workers would end up working in turns.
            if engine.is_busy() {
                self.post(engine);
            }
        }
    }

    /// Tells the engine how the other workers are keeping up, and posts what it has for them.
    pub fn flush(&self, engine: &mut Engine) {
        if self.mailboxes.len() > 1 {
            engine.follow_load(engine.is_busy(), |worker| self.mailboxes[worker].load());
            self.post(engine);
        }
    }

    fn post(&self, engine: &mut Engine) {
        for (worker, mailbox) in self.mailboxes.iter().enumerate() {
            mailbox.post(self.worker, engine.outbox(worker));
        }
    }
}
