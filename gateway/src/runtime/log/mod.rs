//! The log. Workers only queue their events, and a thread of its own turns them into lines, so that no worker
//! has to format text.

mod events;
pub(super) mod level;

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io;
use std::panic::{self, PanicHookInfo};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::runtime::handles::RuntimeHandles;
use crate::runtime::stderr::QueuedStderr;

pub(super) use self::events::link_opened;
use crate::config::{Log, LogFormat};
use crate::printable::escaped;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Sends the log, and the messages of panics, to [`QueuedStderr`].
pub fn init(settings: Log) {
    let subscriber = tracing_subscriber::registry().with(level::filter(settings.level));
    // An internal error would be reported on the stream that has just failed.
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(|| OneLine(QueuedStderr))
        .with_target(false)
        // Colours would be on if another crate in the build asked for the feature.
        .with_ansi(false)
        .log_internal_errors(false);
    match settings.format {
        LogFormat::Text => subscriber.with(lines).init(),
        LogFormat::Json => subscriber.with(lines.json().flatten_event(true)).init(),
    }
    panic::set_hook(Box::new(log_panic));
}

/// Keeps each event to one printable line, whatever text from a file or a peer it holds.
struct OneLine<W>(W);

impl<W: io::Write> io::Write for OneLine<W> {
    /// The subscriber writes each event in one piece.
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(event);
        let line = format!("{}\n", escaped(text.strip_suffix('\n').unwrap_or(&text)));
        self.0.write_all(line.as_bytes()).map(|()| event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Logs a panic. The default hook writes to standard error itself, and if that write blocked, the thread
/// would never be seen to end.
fn log_panic(panic: &PanicHookInfo<'_>) {
    let backtrace = Backtrace::capture();
    tracing::error!(
        thread = thread::current().name(),
        place = panic.location().map(ToString::to_string),
        cause = panic
            .payload()
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.payload().downcast_ref().copied()),
        backtrace = (backtrace.status() == BacktraceStatus::Captured).then(|| backtrace.to_string()),
        "a thread has panicked"
    );
}

/// The thread that logs the workers' events.
pub(super) struct Logger {
    /// Dropping this sender tells the thread to end.
    running: mpsc::Sender<()>,
    thread: JoinHandle<()>,
}

impl Logger {
    pub(super) fn spawn(handles: Arc<RuntimeHandles>) -> io::Result<Self> {
        let (running, stopped) = mpsc::channel();
        let thread = thread::Builder::new().name("log".to_owned()).spawn(move || {
            let mut is_running = true;
            while is_running {
                is_running = stopped.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout);
                while let Some(entry) = handles.log.pop() {
                    events::write(&handles.snapshot().config, entry);
                }
                level::expire();
            }
        })?;
        Ok(Self { running, thread })
    }

    /// Logs the remaining events, and ends the thread.
    pub(super) fn finish(self) {
        drop(self.running);
        let _ = self.thread.join();
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn an_event_stays_on_one_printable_line() {
        let mut log = OneLine(Vec::new());
        log.write_all("WARN a\nINFO \u{202e}forged\n".as_bytes()).unwrap();
        assert_eq!(log.0, b"WARN a\\nINFO \\u202eforged\n");
    }
}
