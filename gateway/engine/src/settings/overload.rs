//! Limits, priorities and CallGap.

use std::time::Duration;

use serde::Deserialize;

use crate::base::{NetworkId, NumberSet, PointCode};

pub const MAX_SWITCHES: usize = 4096;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Priority {
    Low,
    #[default]
    Normal,
    High,
}

/// A limit on new dialogues: how many may begin in a second, and how many may come at once.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    pub per_second: u32,
    pub burst: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    pub rate: Option<Rate>,
    pub max_open: Option<u32>,
    /// The highest priority among the routes that these limits apply to. Routes of lower priority leave room
    /// for it.
    pub top_priority: Priority,
}

impl Limits {
    #[inline]
    pub fn are_set(&self) -> bool {
        self.rate.is_some() || self.max_open.is_some()
    }
}

/// A `[switch]` section: one or more calling nodes that share limits.
#[derive(Debug)]
pub struct Switch {
    pub name: String,
    pub calling_gt: Option<NumberSet>,
    pub network: Option<NetworkId>,
    pub point_codes: Option<Vec<PointCode>>,
    pub limits: Limits,
}

/// What becomes of a backend's CallGap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum GapHandling {
    #[default]
    Apply,
    Forward,
}

/// The CallGap that a route sends when it sheds a call.
#[derive(Clone, Debug)]
pub struct CallGap {
    pub interval: Duration,
    pub duration: Duration,
    pub scf_id: Option<Vec<u8>>,
}
