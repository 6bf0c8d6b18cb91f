//! Resolves `[health]`, and a backend's own `health` table.

use capgate_config_file as file;
use capgate_engine::settings::Health;

use crate::config::diagnostics::Problem;
use crate::config::syntax::values::{duration, integer, optional_integer, time, unless_off};

/// Returns `base`, changed by the keys that the section sets.
pub(super) fn resolve(section: &file::Health, base: Health) -> Result<Health, Problem> {
    Ok(Health {
        failure_percent: unless_off(&section.failure_percent, base.failure_percent, |value| {
            integer(value, 1..=100)
        })?,
        sample_size: optional_integer(&section.sample_size, 1..=1_000_000)?.unwrap_or(base.sample_size),
        trial_interval: duration(&section.trial_interval, base.trial_interval)?,
        trials: optional_integer(&section.trials, 1..=1000)?.unwrap_or(base.trials),
        slow_start: unless_off(&section.slow_start, base.slow_start, time)?,
        lost_dialogues: section.lost_dialogues.unwrap_or(base.lost_dialogues),
        lost_after: duration(&section.lost_after, base.lost_after)?,
        lost_rate: optional_integer(&section.lost_rate, 1..=1_000_000)?.unwrap_or(base.lost_rate),
    })
}
