//! When a backend counts as failing, how it returns, and what becomes of its dialogues if it does not.

use std::time::Duration;

use serde::Deserialize;

use super::error::Problem;
use super::file::Value;
use super::values::{duration, integer, optional_integer, time, unless_off};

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

#[derive(Clone, Copy, Debug)]
pub struct Health {
    /// `None` if failures never take the backend out.
    pub failure_percent: Option<u32>,
    pub sample_size: u32,
    pub trial_interval: Duration,
    pub trials: u32,
    pub slow_start: Option<Duration>,
    pub lost_dialogues: LostDialogues,
    pub lost_after: Duration,
    pub lost_rate: u32,
}

/// What the switch is told about the dialogues of a backend that is gone for good.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LostDialogues {
    Keep,
    Release,
    Abort,
}

/// What a pool does when failures have taken out all that it could reach.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AllFailing {
    #[default]
    Try,
    Fallback,
}

impl Default for Health {
    fn default() -> Self {
        Self {
            failure_percent: Some(50),
            sample_size: 20,
            trial_interval: Duration::from_secs(5),
            trials: 3,
            slow_start: Some(Duration::from_secs(10)),
            lost_dialogues: LostDialogues::Keep,
            lost_after: Duration::from_secs(60),
            lost_rate: 1000,
        }
    }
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
