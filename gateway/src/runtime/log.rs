//! Turns the workers' events into log lines, on a thread of its own, so that no worker has to format one.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io;
use std::panic::{self, PanicHookInfo};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tracing::{Level, debug, info, warn};

use super::{Common, QueuedStderr};
use crate::config::{Log, LogFormat, LogLevel, Settings};
use crate::printable::escaped;
use capgate_engine::m3ua::LinkId;
use capgate_engine::observe::{BackendState, DropReason, Scope, StateCause};
use capgate_engine::{Entry, Event};

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Sends the log, and the messages of panics, to [`QueuedStderr`].
pub fn init(settings: Log) {
    let level = match settings.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    // An internal error would be reported on the stream that has just failed.
    let builder = tracing_subscriber::fmt()
        .with_writer(|| OneLine(QueuedStderr))
        .with_max_level(level)
        .with_target(false)
        .log_internal_errors(false);
    match settings.format {
        LogFormat::Text => builder.init(),
        LogFormat::Json => builder.json().flatten_event(true).init(),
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

/// The default hook writes to standard error itself. If that blocked, the thread would never be seen to end.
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

pub(super) struct Logger {
    running: mpsc::Sender<()>,
    thread: JoinHandle<()>,
}

impl Logger {
    pub(super) fn spawn(common: Arc<Common>) -> io::Result<Self> {
        let (running, stopped) = mpsc::channel();
        let thread = thread::Builder::new().name("log".to_owned()).spawn(move || {
            let mut is_running = true;
            while is_running {
                is_running = stopped.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout);
                while let Some(entry) = common.log.pop() {
                    write(&common.shared().config, entry);
                }
            }
        })?;
        Ok(Self { running, thread })
    }

    /// Writes what is left.
    pub(super) fn finish(self) {
        drop(self.running);
        let _ = self.thread.join();
    }
}

fn write(config: &Settings, Entry { event, suppressed }: Entry) {
    let name = |link: LinkId| config.links[link.index()].name.as_str();
    let suppressed = (suppressed > 0).then_some(suppressed);
    match event {
        Event::Connected { id, peer } => {
            info!(link = name(id.link()), slot = id.slot(), %peer, suppressed, "connected")
        }
        Event::Closed { id, cause } => warn!(
            link = name(id.link()),
            slot = id.slot(),
            cause = cause.to_string(),
            suppressed,
            "disconnected"
        ),
        Event::Activity { id, is_active: true } => {
            info!(link = name(id.link()), slot = id.slot(), suppressed, "active")
        }
        Event::Activity { id, is_active: false } => {
            warn!(link = name(id.link()), slot = id.slot(), suppressed, "no longer active")
        }
        Event::Congestion { id, is_congested: true } => {
            warn!(link = name(id.link()), slot = id.slot(), suppressed, "congested")
        }
        Event::Congestion { id, is_congested: false } => {
            info!(link = name(id.link()), slot = id.slot(), suppressed, "no longer congested")
        }
        Event::Path { id, address, is_reachable: true } => {
            info!(link = name(id.link()), slot = id.slot(), %address, suppressed, "SCTP path is back")
        }
        Event::Path { id, address, is_reachable: false } => {
            warn!(link = name(id.link()), slot = id.slot(), %address, suppressed, "SCTP path lost")
        }
        Event::Destination { link, affected, ssn, state, is_well, notice } => {
            let (link, point_code) = (name(link), affected.point_code);
            let (mask, by) = (
                (affected.mask > 0).then_some(affected.mask),
                notice.map_or("timer", |notice| notice.label()),
            );
            match is_well {
                true => info!(link, point_code, mask, ssn, by, suppressed, "destination {state}"),
                false => warn!(link, point_code, mask, ssn, by, suppressed, "destination {state}"),
            }
        }
        Event::ConnectError { link, trouble } => {
            warn!(link = name(link), cause = trouble.to_string(), suppressed, "no connection")
        }
        Event::PeerError { link, code } => warn!(
            link = name(link),
            code = code.0,
            error = code.name(),
            suppressed,
            "the peer reports an M3UA error"
        ),
        Event::M3uaRefused { link, code } => {
            warn!(link = name(link), code = code.0, error = code.name(), suppressed, "M3UA message refused")
        }
        Event::Dropped { link, reason: DropReason::Management, label, .. } => {
            let opc = label.map(|label| label.opc);
            debug!(link = name(link), opc, suppressed, "SCCP management message")
        }
        Event::Dropped { reason: DropReason::CallGap, .. } => {}
        Event::Unrouted { link, ssn, context, service_key } => {
            let reason = DropReason::NoRoute.label();
            warn!(link = name(link), reason, ssn, context, service_key, suppressed, "message not forwarded");
        }
        Event::Dropped { link, reason, label, fault } => {
            let (opc, dpc) = label.map(|label| (label.opc, label.dpc)).unzip();
            let (fault, offset) = fault.map(|(kind, offset)| (kind.to_string(), offset)).unzip();
            warn!(
                link = name(link),
                reason = reason.label(),
                opc,
                dpc,
                fault,
                offset,
                suppressed,
                "message not forwarded"
            );
        }
        Event::BackendFailed { backend, cause } => {
            let backend = &config.backends[usize::from(backend)].name;
            warn!(backend, cause = cause.label(), suppressed, "the backend did not serve a Begin");
        }
        Event::BackendState { backend, state, cause } => {
            let (backend, cause) =
                (&config.backends[usize::from(backend)].name, cause.map(StateCause::label));
            match state {
                BackendState::Down => warn!(backend, cause, suppressed, "the backend is down"),
                _ => info!(backend, cause, suppressed, "the backend is {}", state.label()),
            }
        }
        Event::BackendLost { backend } => {
            let backend = &config.backends[usize::from(backend)].name;
            warn!(backend, suppressed, "the backend is gone for good: ending its dialogues");
        }
        Event::Limited { scope, index, limit } => {
            let name = match scope {
                Scope::Switch => &config.switches[usize::from(index)].name,
                Scope::Route => &config.routes[usize::from(index)].name,
                Scope::Backend => &config.backends[usize::from(index)].name,
            };
            warn!(scope = scope.label(), name, limit = limit.label(), suppressed, "a limit is reached");
        }
        Event::CallGapReceived { backend, outcome } => {
            let backend = &config.backends[usize::from(backend)].name;
            warn!(backend, outcome = outcome.label(), suppressed, "CallGap from the backend");
        }
        Event::CallGapSent { route, service_key } => {
            let route = &config.routes[usize::from(route)].name;
            warn!(route, service_key, suppressed, "CallGap sent to a switch");
        }
        Event::RewriteFailed(failure) => {
            let rule = &config.rules[usize::from(failure.rule)];
            warn!(
                rule = rule.name,
                field = rule.field,
                cause = failure.obstacle.describe(),
                action = if failure.is_fatal { "fallback" } else { "skip" },
                suppressed,
                "a rewrite rule has failed"
            );
        }
        Event::Untranslatable { route, label } => {
            let (route, field) = (
                &config.routes[usize::from(route)].name,
                config.plans.labels[usize::from(label)].to_string(),
            );
            warn!(route, field, suppressed, "operation refused: it cannot be translated");
        }
        Event::Routed { .. } | Event::Lost { .. } => {}
        Event::Fallback { route, cause } => {
            let route = &config.routes[usize::from(route)].name;
            warn!(route, cause = cause.label(), suppressed, "answered with the fallback");
        }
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
