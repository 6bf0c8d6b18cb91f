//! Routes, pools and backends.

use std::sync::Arc;
use std::time::Duration;

use capgate_parser::cap::Protocol;
use serde::Deserialize;

use super::{AllFailing, CallGap, GapHandling, Health, Limits, Link, Priority};
use crate::base::NodeAddress;
use crate::base::NumberSet;
use crate::routing::{AddressLayout, Balance, Condition, Member};
use crate::transform::mediate::{Policy, Quirk};
use crate::transform::rewrite::Rewrites;

/// The route that dialogues opened by a backend are counted under, and its index.
pub const OUTBOUND_ROUTE: &str = "outbound";

pub const OUTBOUND: u16 = u16::MAX;

/// The route and the backend that a restored dialogue is counted under if the file lacks its own.
pub const REMOVED: &str = "(removed)";

#[derive(Debug)]
pub struct Route {
    pub name: String,
    pub conditions: Vec<Condition>,
    pub pool: usize,
    pub standby: Option<usize>,
    pub priority: Priority,
    pub limits: Limits,
    pub call_gap: Option<CallGap>,
    pub release_causes: ReleaseCauses,
    pub mode: Mode,
    pub fallback: Fallback,
    pub policy: Policy,
    pub rewrites: Arc<Rewrites>,
    pub mirrors: Vec<u8>,
}

impl Route {
    /// Its pool, and then its standby pool.
    pub fn pools(&self) -> impl Iterator<Item = usize> + use<> {
        [self.pool].into_iter().chain(self.standby)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct ReleaseCauses {
    /// Of Q.850.
    pub call: u8,
    /// An RP cause of TS 24.011.
    pub sms: u8,
}

#[derive(Clone, Debug)]
pub struct Pool {
    pub name: String,
    pub balance: Balance,
    pub members: Vec<Member>,
    pub answer_timeout: Duration,
    pub retries: u8,
    pub retry_on_timeout: bool,
    pub all_failing: AllFailing,
    /// Whether any of its backends has limits.
    pub has_limits: bool,
}

impl Pool {
    pub fn position_of(&self, backend: usize) -> Option<usize> {
        self.members.iter().position(|member| usize::from(member.backend) == backend)
    }
}

#[derive(Clone, Debug)]
pub struct Backend {
    pub name: String,
    pub point_code: u32,
    pub address: NodeAddress,
    /// Where its routing addresses hold a correlation id.
    pub assist_addresses: Vec<AddressLayout>,
    pub shared_point_code: bool,
    pub calling_address: CallingAddress,
    /// Whether a relay route leads to it.
    pub relayed: bool,
    /// It is a shadow and in no pool, so nothing that it sends may go anywhere.
    pub is_only_shadow: bool,
    pub health: Health,
    pub limits: Limits,
    pub call_gap: GapHandling,
    /// `None` if it takes whatever the switch speaks.
    pub protocol: Option<Protocol>,
    pub quirks: Vec<Quirk>,
    pub rewrites: Arc<Rewrites>,
}

/// How metrics and the log speak of a rewrite rule.
#[derive(Clone, Debug)]
pub struct RuleName {
    pub name: String,
    pub field: String,
}

/// Where a backend's message to a global title goes.
#[derive(Debug)]
pub struct Outbound {
    /// `None` for every title.
    pub called_gt: Option<NumberSet>,
    pub point_codes: Vec<u32>,
}

/// Whose address a backend sees as the calling party.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CallingAddress {
    #[default]
    Gateway,
    Switch,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    #[default]
    Proxy,
    Relay,
}

/// How a dialogue that no backend serves is answered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fallback {
    #[default]
    Abort,
    Release,
    Continue,
}

pub fn implied_outbound(links: &[Link], backends: &[Backend]) -> Vec<Outbound> {
    let is_backend = |code: &u32| backends.iter().any(|b| b.point_code == *code && !b.shared_point_code);
    let mut network: Vec<u32> =
        links.iter().flat_map(|link| &link.point_codes).copied().filter(|c| !is_backend(c)).collect();
    network.dedup();
    Vec::from_iter((network.len() == 1).then_some(Outbound { called_gt: None, point_codes: network }))
}
