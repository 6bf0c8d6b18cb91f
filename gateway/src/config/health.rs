//! When a backend counts as failing, how it returns, and what becomes of its dialogues if it does not.

use serde::Deserialize;

use super::error::Problem;
use super::file::Value;
use super::values::{duration, integer, optional_integer, time, unless_off};
use super::{Health, LostDialogues};

/// `[health]`, and a backend's own `health`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section of health keys")]
pub(super) struct Section {
    failure_percent: Option<Value>,
    sample_size: Option<Value>,
    trial_interval: Option<Value>,
    trials: Option<Value>,
    slow_start: Option<Value>,
    lost_dialogues: Option<LostDialogues>,
    lost_after: Option<Value>,
    lost_rate: Option<Value>,
}

impl Section {
    /// `base`, with the keys that this section sets.
    pub(super) fn over(&self, base: Health) -> Result<Health, Problem> {
        Ok(Health {
            failure_percent: unless_off(&self.failure_percent, base.failure_percent, |value| {
                integer(value, 1..=100)
            })?,
            sample_size: optional_integer(&self.sample_size, 1..=1_000_000)?.unwrap_or(base.sample_size),
            trial_interval: duration(&self.trial_interval, base.trial_interval)?,
            trials: optional_integer(&self.trials, 1..=1000)?.unwrap_or(base.trials),
            slow_start: unless_off(&self.slow_start, base.slow_start, time)?,
            lost_dialogues: self.lost_dialogues.unwrap_or(base.lost_dialogues),
            lost_after: duration(&self.lost_after, base.lost_after)?,
            lost_rate: optional_integer(&self.lost_rate, 1..=1_000_000)?.unwrap_or(base.lost_rate),
        })
    }
}
