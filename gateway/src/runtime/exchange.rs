//! Carries records between threads: batches in buffers that go round between two bounded queues.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};
use std::time::Duration;

use bytes::BytesMut;
use crossbeam::queue::ArrayQueue;
use crossbeam::sync::Parker;

use capgate_engine::MAX_HANDOFF_LEN;
use capgate_engine::base::FrameQueue;

const BATCHES: usize = 32;
const BATCH_LEN: usize = MAX_HANDOFF_LEN;

/// Where other threads leave batches for one thread.
pub struct Mailbox {
    /// Each with the index of its sender.
    full: ArrayQueue<(usize, BytesMut)>,
    empty: ArrayQueue<BytesMut>,
    is_sleeping: AtomicBool,
    waker: Box<dyn Fn() + Send + Sync>,
}

impl Mailbox {
    pub fn new(waker: impl Fn() + Send + Sync + 'static) -> Self {
        let empty = ArrayQueue::new(BATCHES);
        while empty.push(BytesMut::with_capacity(BATCH_LEN)).is_ok() {}
        Self { full: ArrayQueue::new(BATCHES), empty, is_sleeping: false.into(), waker: Box::new(waker) }
    }

    /// For a thread that has no sockets to wait on.
    pub(super) fn with_parker() -> (Self, Parker) {
        let parker = Parker::new();
        let unparker = parker.unparker().clone();
        (Self::new(move || unparker.unpark()), parker)
    }

    /// Moves records out of `outbox` while there are buffers. It never waits: the rest stays there.
    pub fn post(&self, sender: usize, outbox: &mut FrameQueue) {
        let waiting = outbox.len();
        while !outbox.is_empty()
            && let Some(mut batch) = self.empty.pop()
        {
            let len = match outbox.len() {
                all @ ..=BATCH_LEN => all,
                _ => FrameQueue::split(&outbox.unsent()[..BATCH_LEN]).map(<[u8]>::len).sum(),
            };
            batch.extend_from_slice(&outbox.unsent()[..len]);
            outbox.consume(len);
            self.full.push((sender, batch)).expect("each queue has room for every buffer");
        }
        if outbox.len() < waiting {
            // With the fence in `doze`: either the receiver sees the batch, or this sees it asleep.
            fence(SeqCst);
            if self.is_sleeping.load(Relaxed) && self.is_sleeping.swap(false, Relaxed) {
                self.wake();
            }
        }
    }

    /// Hands the oldest batch to `take`, and tells whether there was one.
    pub fn collect(&self, take: impl FnOnce(usize, &[u8])) -> bool {
        let Some((sender, mut batch)) = self.full.pop() else { return false };
        take(sender, &batch);
        batch.clear();
        self.empty.push(batch).expect("each queue has room for every buffer");
        true
    }

    pub(super) fn is_empty(&self) -> bool {
        self.full.is_empty()
    }

    pub(super) fn is_mostly_free(&self) -> bool {
        self.full.len() < BATCHES / 4
    }

    /// Sleeps until a batch comes, for `timeout` at most.
    pub(super) fn await_batch(&self, parker: &Parker, timeout: Duration) {
        if self.doze() {
            parker.park_timeout(timeout);
        }
        self.rise();
    }

    /// Asks to be woken for the next batch, and tells whether it is safe to sleep.
    pub(super) fn doze(&self) -> bool {
        self.is_sleeping.store(true, Relaxed);
        fence(SeqCst);
        self.full.is_empty()
    }

    pub(super) fn rise(&self) {
        self.is_sleeping.store(false, Relaxed);
    }

    pub(super) fn wake(&self) {
        (self.waker)();
    }
}
