//! Routes, pools and backends.

use std::sync::Arc;
use std::time::Duration;

use capgate_parser::cap::Protocol;
use serde::Deserialize;

use super::{AllFailing, AnswerFrom, CallGap, GapHandling, Health, IdleTimeouts, Limits, Link, Priority};
use crate::base::{NetworkId, NodeAddress, Number, NumberSet, PointCode, Side};
use crate::routing::{AddressLayout, Balance, Condition, Member};
use crate::transform::mediate::{Policy, Quirk};
use crate::transform::rewrite::Rewrites;

/// The name of the route under which dialogues that a backend opens are counted, unless their rule has a name.
pub const OUTBOUND_ROUTE: &str = "outbound";

/// The index of the route [`OUTBOUND_ROUTE`], which has no settings.
pub const OUTBOUND: u16 = u16::MAX;

/// The name of the route and the backend under which a restored dialogue is counted if the file lacks its
/// own.
pub const REMOVED: &str = "(removed)";

#[derive(Debug)]
pub struct Route {
    pub name: String,
    /// The side whose Begins take the route. That of an `[[outbound]]` rule has no conditions, pool or fallback.
    pub opener: Side,
    pub conditions: Vec<Condition>,
    pub pool: usize,
    pub standby: Option<usize>,
    pub priority: Priority,
    pub limits: Limits,
    pub call_gap: Option<CallGap>,
    pub release_causes: ReleaseCauses,
    pub mode: Mode,
    pub answer_from: AnswerFrom,
    /// Whether a relayed Begin goes on with the address that its sender called.
    pub keeps_called_address: bool,
    pub timeouts: IdleTimeouts,
    pub fallback: Fallback,
    pub policy: Policy,
    pub rewrites: Arc<Rewrites>,
    pub mirrors: Vec<u8>,
}

impl Route {
    /// Whether the route's condition on the network, if it has one, lets Begins from `network` through.
    pub(super) fn admits_network(&self, network: NetworkId) -> bool {
        !self.conditions.iter().any(|it| matches!(it, Condition::Network(only) if !only.contains(&network)))
    }

    /// Makes the route of an `[[outbound]]` rule.
    pub fn outbound(name: String, timeouts: IdleTimeouts) -> Self {
        Self {
            name,
            opener: Side::Service,
            conditions: Vec::new(),
            pool: 0,
            standby: None,
            priority: Priority::default(),
            limits: Limits::default(),
            call_gap: None,
            release_causes: ReleaseCauses { call: 0, sms: 0 },
            mode: Mode::Proxy,
            answer_from: AnswerFrom::Gateway,
            keeps_called_address: false,
            timeouts,
            fallback: Fallback::Abort,
            policy: Policy::default(),
            rewrites: Arc::default(),
            mirrors: Vec::new(),
        }
    }

    /// Returns the route's pool, and then its standby pool.
    pub fn pools(&self) -> impl Iterator<Item = usize> + use<> {
        (self.opener == Side::Network).then_some(self.pool).into_iter().chain(self.standby)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct ReleaseCauses {
    /// The cause in a ReleaseCall, from Q.850.
    pub call: u8,
    /// The RP cause in a ReleaseSMS, from TS 24.011.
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
    /// Whether any backend of the pool has limits.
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
    pub point_code: PointCode,
    pub address: NodeAddress,
    /// Where the backend's routing addresses for assists hold a correlation id.
    pub assist_addresses: Vec<AddressLayout>,
    pub shared_point_code: bool,
    pub calling_address: CallingAddress,
    /// The global title under which the backend's own dialogues leave, if it is not that of their network.
    pub outbound_title: Option<Number>,
    /// Whether a relay route leads to the backend.
    pub relayed: bool,
    /// Whether the backend is a shadow and in no pool. Nothing that such a backend sends is forwarded.
    pub is_only_shadow: bool,
    pub health: Health,
    pub limits: Limits,
    pub call_gap: GapHandling,
    /// The protocol that the backend speaks, or `None` if it takes whatever the switch speaks.
    pub protocol: Option<Protocol>,
    pub quirks: Vec<Quirk>,
    pub rewrites: Arc<Rewrites>,
}

impl Backend {
    /// Whether this stands for the backends that the file lacks. Its address is then that of another backend.
    pub(crate) fn is_placeholder(&self) -> bool {
        self.name == REMOVED
    }
}

/// The names by which metrics and the log refer to a rewrite rule.
#[derive(Clone, Debug)]
pub struct RuleName {
    pub name: String,
    pub field: String,
}

/// Where a backend's message to a global title goes.
#[derive(Debug)]
pub struct Outbound {
    /// The global titles that the rule is for, or `None` for every title.
    pub called_gt: Option<NumberSet>,
    /// There is at least one point code, and all are in one network.
    pub point_codes: Vec<PointCode>,
    /// The protocol that the switches there speak, or `None` if they take whatever the backend speaks.
    pub protocol: Option<Protocol>,
    pub answer_timeout: AnswerTimeout,
    /// The route of the rule's dialogues, if it has a name.
    pub route: Option<u16>,
}

/// How long the Begin of a backend may wait for the network's answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AnswerTimeout {
    /// Only a Begin that has to be answered at once has a timer, of [`STANDARD`](Self::STANDARD).
    Standard,
    After(Duration),
    Off,
}

impl AnswerTimeout {
    /// No SCF waits longer for the answer to such a Begin (TS 29.078 6.1.2, 8.1.2).
    pub const STANDARD: Duration = Duration::from_secs(20);
}

impl Outbound {
    /// Makes a rule that only translates titles.
    pub fn new(called_gt: Option<NumberSet>, point_codes: Vec<PointCode>) -> Self {
        Self { called_gt, point_codes, protocol: None, answer_timeout: AnswerTimeout::Standard, route: None }
    }

    pub(super) fn matches(&self, title: Option<Number>) -> bool {
        self.called_gt.as_ref().is_none_or(|set| title.is_some_and(|title| set.contains(title)))
    }

    pub fn network(&self) -> NetworkId {
        self.point_codes[0].network()
    }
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

/// Returns the `[[outbound]]` rules for a file that has none. If the links list only one node beside the backends,
/// every global title goes there, unless a default route shows that another network has nodes too.
pub fn implied_outbound(links: &[Link], backends: &[Backend]) -> Vec<Outbound> {
    let is_backend =
        |code: &PointCode| backends.iter().any(|b| b.point_code == *code && !b.shared_point_code);
    let mut point_codes =
        Vec::from_iter(links.iter().flat_map(Link::destinations).filter(|c| !is_backend(c)));
    point_codes.dedup();
    let is_only = matches!(point_codes[..], [only] if links.iter().all(|link| !link.default_route || link.network == only.network()));
    Vec::from_iter(is_only.then_some(Outbound::new(None, point_codes)))
}
