//! Standard error of a running gateway. A pipe, a terminal or a disk can block a write for ever, so one thread
//! does all the writing, and the others only add to its bounded queue.

use std::io::{self, Write};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{OnceLock, mpsc};
use std::thread;
use std::time::Duration;

use super::sync::{POLL_INTERVAL, wait_until};

const MAX_QUEUED_BYTES: usize = 1 << 20;

/// How long a process that ends waits for the reader to take its last lines.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(1);

static QUEUE: OnceLock<mpsc::Sender<Vec<u8>>> = OnceLock::new();

/// The size of the queued lines, including the line that is being written.
static QUEUED_BYTES: AtomicUsize = AtomicUsize::new(0);
static LOST_LINES: AtomicU64 = AtomicU64::new(0);

/// A writer that never waits. It takes each write as one line, which is queued whole or counted as lost.
pub struct QueuedStderr;

impl QueuedStderr {
    /// Starts the writing thread, which ends with the process.
    pub fn start() -> io::Result<()> {
        let (queue, lines) = mpsc::channel();
        thread::Builder::new().name("stderr".to_owned()).spawn(move || write_lines(&lines))?;
        QUEUE.set(queue).map_err(|_| io::ErrorKind::AlreadyExists.into())
    }

    /// Gives the reader a short time to take what is queued, before the process ends.
    pub fn drain() {
        wait_until(DRAIN_TIMEOUT, || QUEUED_BYTES.load(SeqCst) == 0);
    }

    /// Returns how many lines found the queue full or were refused by standard error.
    pub(super) fn lost_lines() -> u64 {
        LOST_LINES.load(Relaxed)
    }
}

impl Write for QueuedStderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let has_room = QUEUED_BYTES.fetch_add(line.len(), SeqCst) < MAX_QUEUED_BYTES;
        if !(has_room && QUEUE.get().is_some_and(|queue| queue.send(line.to_vec()).is_ok())) {
            QUEUED_BYTES.fetch_sub(line.len(), SeqCst);
            LOST_LINES.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_lines(lines: &mpsc::Receiver<Vec<u8>>) {
    let mut reported = 0;
    for line in lines {
        let is_written = write_whole(&line).is_ok();
        let lost = LOST_LINES.fetch_add((!is_written).into(), Relaxed);
        // The report waits until the reader has caught up, because it could otherwise be lost too.
        if is_written && lost > reported && QUEUED_BYTES.load(SeqCst) < MAX_QUEUED_BYTES / 2 {
            tracing::error!(lines = lost - reported, "standard error did not take all lines of the log");
            reported = lost;
        }
        QUEUED_BYTES.fetch_sub(line.len(), SeqCst);
    }
}

/// Unlike `write_all`, this finishes the line even if the parent process has made the descriptor non-blocking.
fn write_whole(mut line: &[u8]) -> io::Result<()> {
    while !line.is_empty() {
        match io::stderr().write(line) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(written) => line = &line[written..],
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                thread::sleep(POLL_INTERVAL)
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
