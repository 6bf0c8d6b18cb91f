//! Carries records between threads, in batches whose buffers circulate through two bounded queues.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};
use std::time::Duration;

use crossbeam::queue::ArrayQueue;
use crossbeam::sync::Parker;

use capgate_engine::WorkerLoad;
use capgate_engine::base::{Batch, BatchSource};

const BATCHES: usize = 32;

/// A mailbox holds the batches that other threads have posted for one thread.
pub struct Mailbox {
    /// The batches that wait to be read, each with the index of its sender.
    full: ArrayQueue<(usize, Batch)>,
    /// The batches that have been read. A sender takes one for each that it posts.
    empty: ArrayQueue<Batch>,
    /// The receiver has to be woken for the next batch.
    is_sleeping: AtomicBool,
    /// The receiver has gone to sleep and does not run yet, though it may have been woken.
    is_idle: AtomicBool,
    waker: Box<dyn Fn() + Send + Sync>,
}

impl Mailbox {
    /// Returns an empty mailbox. A sender calls `waker` if the receiving thread is asleep.
    pub fn new(waker: impl Fn() + Send + Sync + 'static) -> Self {
        let empty = ArrayQueue::new(BATCHES);
        Batch::allocate(BATCHES).for_each(|batch| _ = empty.push(batch));
        let (is_sleeping, is_idle) = Default::default();
        Self { full: ArrayQueue::new(BATCHES), empty, is_sleeping, is_idle, waker: Box::new(waker) }
    }

    /// Returns a mailbox for a thread that has no sockets to wait on, and the parker on which that thread
    /// sleeps.
    pub fn with_parker() -> (Self, Parker) {
        let parker = Parker::new();
        let unparker = parker.unparker().clone();
        (Self::new(move || unparker.unpark()), parker)
    }

    /// Moves records out of `outbox` while the mailbox has room. This never waits: the rest stays in the
    /// outbox.
    pub fn post(&self, sender: usize, outbox: &mut impl BatchSource) {
        let mut has_posted = false;
        while !outbox.is_empty()
            && let Some(used) = self.empty.pop()
        {
            self.full.push((sender, outbox.exchange(used))).expect("each queue has room for every buffer");
            has_posted = true;
        }
        if has_posted {
            // This fence pairs with that in `prepare_to_sleep`: the receiver sees the batch, or the sender sees it
            // asleep.
            fence(SeqCst);
            if self.is_sleeping.load(Relaxed) && self.is_sleeping.swap(false, Relaxed) {
                self.wake();
            }
        }
    }

    /// Passes the sender and the records of the oldest batch to `take`, and returns whether there was a
    /// batch.
    pub fn collect(&self, take: impl FnOnce(usize, &[u8])) -> bool {
        let Some((sender, batch)) = self.full.pop() else { return false };
        take(sender, batch.records());
        self.empty.push(batch).expect("each queue has room for every buffer");
        true
    }

    /// Returns how many batches wait to be read.
    pub(super) fn waiting(&self) -> usize {
        self.full.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.full.is_empty()
    }

    /// Returns whether less than a quarter of the mailbox is in use.
    pub(super) fn is_mostly_free(&self) -> bool {
        self.full.len() < BATCHES / 4
    }

    /// Returns how the receiving thread is keeping up.
    pub(super) fn load(&self) -> WorkerLoad {
        // A thread that is kept from running after it has been woken looks idle, while its batches pile up.
        let is_idle = self.is_idle.load(Relaxed);
        if self.empty.is_empty() || (is_idle && !self.is_mostly_free()) {
            WorkerLoad::Behind
        } else if is_idle {
            WorkerLoad::Idle
        } else {
            WorkerLoad::Working
        }
    }

    /// Sleeps until a batch comes, for `timeout` at most.
    pub fn await_batch(&self, parker: &Parker, timeout: Duration) {
        if self.prepare_to_sleep() {
            parker.park_timeout(timeout);
        }
        self.mark_awake();
    }

    /// Asks to be woken by the next batch. Returns whether the mailbox is empty, so that it is safe to sleep.
    pub(super) fn prepare_to_sleep(&self) -> bool {
        self.is_sleeping.store(true, Relaxed);
        fence(SeqCst);
        let is_empty = self.full.is_empty();
        self.is_idle.store(is_empty, Relaxed);
        is_empty
    }

    /// Spares senders the system call that would wake this thread.
    pub(super) fn mark_awake(&self) {
        self.is_sleeping.store(false, Relaxed);
        self.is_idle.store(false, Relaxed);
    }

    pub(super) fn wake(&self) {
        (self.waker)();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_that_does_not_wake_up_is_soon_behind() {
        let mailbox = Mailbox::new(|| {});
        assert!(mailbox.prepare_to_sleep());
        let post = || mailbox.full.push((0, mailbox.empty.pop().unwrap())).unwrap();
        (1..BATCHES / 4).for_each(|_| post());
        assert_eq!(mailbox.load(), WorkerLoad::Idle);
        post();
        assert_eq!(mailbox.load(), WorkerLoad::Behind);
        mailbox.mark_awake();
        assert_eq!(mailbox.load(), WorkerLoad::Working);
    }
}
