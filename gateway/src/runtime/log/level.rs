//! The level of the log, which the operator can raise for a while.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::{Registry, reload};

use crate::config::LogLevel;
use crate::runtime::sync::lock;

/// The log is one for the whole process, so its level is too. This is `None` until the log has been set up.
static LEVEL: Mutex<Option<Level>> = Mutex::new(None);

struct Level {
    filter: reload::Handle<LevelFilter, Registry>,
    configured: LevelFilter,
    raised_until: Option<Instant>,
}

fn filter_of(level: LogLevel) -> LevelFilter {
    match level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
    }
}

/// Returns the filter of the log, which starts at the configured level.
pub(super) fn filter(configured: LogLevel) -> reload::Layer<LevelFilter, Registry> {
    let configured = filter_of(configured);
    let (layer, filter) = reload::Layer::new(configured);
    *lock(&LEVEL) = Some(Level { filter, configured, raised_until: None });
    layer
}

/// Logs at `level` for `time`. A level that shows no more than the configured one ends an earlier raise.
pub(in crate::runtime) fn raise(level: LogLevel, time: Duration) {
    if let Some(state) = &mut *lock(&LEVEL) {
        let level = filter_of(level).max(state.configured);
        state.raised_until = (level > state.configured).then(|| Instant::now() + time);
        // This fails only if the log is gone.
        _ = state.filter.reload(level);
    }
}

/// Returns the name of the level in force, and how long it stays raised.
pub(in crate::runtime) fn current() -> (String, Option<Duration>) {
    let until = lock(&LEVEL).as_ref().and_then(|state| state.raised_until);
    (LevelFilter::current().to_string(), until.map(|until| until.saturating_duration_since(Instant::now())))
}

/// Goes back to the configured level if the time of a raise is over.
pub(super) fn expire() {
    if let Some(state) = &mut *lock(&LEVEL)
        && state.raised_until.take_if(|until| *until <= Instant::now()).is_some()
    {
        tracing::info!(to = %state.configured, "the log level goes back");
        _ = state.filter.reload(state.configured);
    }
}
