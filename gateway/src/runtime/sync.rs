//! Locking and waiting for the threads that are allowed to block. Workers use neither.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

/// How often a thread checks again while it waits for another.
pub(super) const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// Ignores poisoning: the data behind the runtime's locks is consistent after every step, so it is still
/// usable after a panic.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Returns whether `is_done` became true within `timeout`.
pub(super) fn wait_until(timeout: Duration, is_done: impl Fn() -> bool) -> bool {
    let start = Instant::now();
    while !is_done() && start.elapsed() < timeout {
        thread::sleep(POLL_INTERVAL);
    }
    is_done()
}
