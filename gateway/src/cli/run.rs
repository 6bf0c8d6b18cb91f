//! Implements `capgate run`, which runs the gateway, handles signals and reports to a service manager.

use std::io;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use anyhow::Result;
use sd_notify::NotifyState;
use signal_hook::consts::{SIGALRM, SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXFSZ};
use signal_hook::flag;

use super::{POLL_INTERVAL, report, stop_on_signal};
use crate::config::Config;
use crate::runtime::{self, Gateway, QueuedStderr};

pub(super) fn run(path: &Path, node: Option<u8>) -> Result<ExitCode> {
    let signals = Signals::register()?;
    QueuedStderr::start()?;
    let outcome = serve(path, node, &signals);
    if let Err(error) = &outcome {
        report(error, QueuedStderr);
    }
    QueuedStderr::drain();
    Ok(if outcome.is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// The flags that the signal handlers share with the main thread.
struct Signals {
    /// Whether the configuration is still being read. There is nothing to save yet, so SIGTERM and SIGINT end
    /// the process at once.
    is_loading: Arc<AtomicBool>,
    stop: Arc<AtomicBool>,
    /// Whether a SIGHUP has arrived. One that arrives during the start or a reload stays recorded, because
    /// the file may have changed after it was read.
    got_sighup: Arc<AtomicBool>,
}

impl Signals {
    /// Registers the signal handlers. This has to come first, because long subscriber lists take seconds to
    /// read.
    fn register() -> io::Result<Self> {
        let (got_sighup, is_loading) = (Arc::<AtomicBool>::default(), Arc::new(AtomicBool::new(true)));
        flag::register(SIGHUP, got_sighup.clone())?;
        // By default these signals would end the process, and every call with it.
        for ignored in [SIGUSR1, SIGUSR2, SIGALRM, SIGXFSZ] {
            flag::register(ignored, Arc::default())?;
        }
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_shutdown(signal, 0, is_loading.clone())?;
        }
        Ok(Self { is_loading, stop: stop_on_signal()?, got_sighup })
    }
}

fn serve(path: &Path, node: Option<u8>, Signals { is_loading, stop, got_sighup }: &Signals) -> Result<()> {
    let mut config = Config::load(path)?;
    config.choose_node(node)?;
    runtime::init_log(config.process.log);
    config.warnings.iter().for_each(|warning| tracing::warn!("{}", warning.summary()));
    config.lists.iter().for_each(|list| tracing::info!("{list}"));
    is_loading.store(false, SeqCst);

    let gateway = Gateway::start(config)?;
    notify(NotifyState::Ready);
    let (watchdog, mut last_watchdog_ping, mut reload) =
        (sd_notify::watchdog_enabled(), Instant::now(), None);
    while !stop.load(Relaxed) && !gateway.has_failed() {
        thread::sleep(POLL_INTERVAL);
        // Long lists take seconds to read, and the watchdog must not wait for them.
        if reload.as_ref().is_none_or(JoinHandle::is_finished) && got_sighup.swap(false, Relaxed) {
            reload =
                gateway.start_reload().inspect_err(|error| tracing::error!(%error, "cannot reload")).ok();
        }
        if watchdog.is_some_and(|timeout| last_watchdog_ping.elapsed() >= timeout / 4)
            && !gateway.has_stalled()
        {
            notify(NotifyState::Watchdog);
            last_watchdog_ping = Instant::now();
        }
    }
    notify(NotifyState::Stopping);
    let lost_dialogues = gateway.stop()?;
    tracing::info!(lost_dialogues, "stopped");
    Ok(())
}

/// Reports `state` to the service manager, if there is one that has asked for it.
fn notify(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!(%error, "cannot notify the service manager");
    }
}

/// Parses a node's index, or a name that ends in it, as the name of a pod of a StatefulSet does.
pub(super) fn parse_node(text: &str) -> Result<u8, &'static str> {
    let digits =
        text.rsplit_once('-').filter(|(name, _)| !name.is_empty()).map_or(text, |(_, digits)| digits);
    digits.parse().or(Err("write a number, or a name that ends in one, as in capgate-2"))
}
