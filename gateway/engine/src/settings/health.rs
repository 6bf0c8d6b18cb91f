//! When a backend counts as failing, how it returns, and what becomes of its dialogues if it does not.

use std::time::Duration;

use serde::Deserialize;

#[derive(Clone, Copy, Debug)]
pub struct Health {
    /// The share of failed Begins that takes the backend out of service, or `None` if failures never do.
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

/// What a pool does when failures have taken all its reachable backends out of service.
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
