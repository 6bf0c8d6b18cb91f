//! Runs code that is generic over [`Atomic`] under `loom`, which tries the interleavings of two threads and
//! the stale values that the memory model lets each load return.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release, SeqCst};

use super::Atomic;

/// The operations whose ordering a test can take away, to show that the model notices.
pub(crate) mod weaken {
    pub(crate) const NOTHING: u8 = 0;
    pub(crate) const LOADS: u8 = 1;
    pub(crate) const STORES: u8 = 2;
    pub(crate) const ACQUIRE_FENCES: u8 = 3;
    pub(crate) const RELEASE_FENCES: u8 = 4;
    pub(crate) const SEQ_CST_FENCES: u8 = 5;
}

/// An atomic of `loom`, on which the operations named by `WEAKENED` order nothing.
#[derive(Debug, Default)]
pub(crate) struct Loom<const WEAKENED: u8 = { weaken::NOTHING }>(loom::sync::atomic::AtomicU64);

impl<const WEAKENED: u8> Atomic for Loom<WEAKENED> {
    fn load(&self, order: Ordering) -> u64 {
        self.0.load(if WEAKENED == weaken::LOADS { Relaxed } else { order })
    }

    fn store(&self, value: u64, order: Ordering) {
        self.0.store(value, if WEAKENED == weaken::STORES { Relaxed } else { order });
    }

    fn compare_and_set(&self, current: u64, new: u64, order: Ordering) -> bool {
        self.0.compare_exchange(current, new, order, Relaxed).is_ok()
    }

    fn fence(order: Ordering) {
        match (WEAKENED, order) {
            (weaken::ACQUIRE_FENCES, Acquire)
            | (weaken::RELEASE_FENCES, Release)
            | (weaken::SEQ_CST_FENCES, SeqCst) => {}
            _ => loom::sync::atomic::fence(order),
        }
    }
}

/// Returns whether `property` returns true in every execution that `loom` finds for it.
pub(crate) fn always(property: impl Fn() -> bool + Send + Sync + 'static) -> bool {
    always_within(None, property)
}

/// Like [`always`], but tries only the executions with at most so many `preemptions`. Longer code has too
/// many executions to try them all.
pub(crate) fn always_within(
    preemptions: Option<usize>,
    property: impl Fn() -> bool + Send + Sync + 'static,
) -> bool {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = preemptions;
    struct Counterexample;
    let check = move || {
        if !property() {
            resume_unwind(Box::new(Counterexample));
        }
    };
    match catch_unwind(AssertUnwindSafe(|| model.check(check))) {
        Ok(()) => true,
        Err(cause) if cause.is::<Counterexample>() => false,
        Err(cause) => resume_unwind(cause),
    }
}

/// Runs `first` and `second` on two threads of the model. Returns the shared value and both results.
pub(crate) fn race<T: Send + Sync + 'static, First: 'static, Second: 'static>(
    shared: T,
    first: impl FnOnce(&T) -> First + 'static,
    second: impl FnOnce(&T) -> Second + 'static,
) -> (Arc<T>, First, Second) {
    let shared = Arc::new(shared);
    let (for_first, for_second) = (shared.clone(), shared.clone());
    let first = loom::thread::spawn(move || first(&for_first));
    let second = loom::thread::spawn(move || second(&for_second));
    (shared, first.join().unwrap(), second.join().unwrap())
}
