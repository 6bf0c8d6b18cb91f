//! Links, and how each gets its connections.

use std::time::Duration;

use ipnet::IpNet;

use super::{Endpoint, Timers};
use crate::base::{NetworkId, PointCode};
use crate::m3ua;

/// The name of the link that holds a restored leg whose own link [has moved](Link::has_moved).
pub const MOVED: &str = "(moved)";

#[derive(Clone, Debug)]
pub struct Link {
    pub name: String,
    /// A link keeps its network for as long as it has its index. One that a reload moves counts as a new link.
    pub network: NetworkId,
    /// Whether the link is retired because it has moved to another network. Its peers have moved with it, and
    /// their point codes may name other nodes in the network that it has left. So its legs take no other link.
    pub has_moved: bool,
    pub socket: SocketSettings,
    pub m3ua: m3ua::Settings,
    pub point_codes: Vec<u32>,
    /// Each entry has a routing context, and one of `point_codes` that new dialogues reach only under the
    /// contexts that name it.
    pub routing_keys: Vec<(u32, u32)>,
    pub default_route: bool,
    /// Whether the link brings messages from nodes that it does not lead to, if the file says so.
    pub transit: Option<bool>,
    /// Whether the link carries a mirror's copies. Such a link carries nothing else.
    pub is_probe: bool,
    pub network_indicator: Option<u8>,
    pub ludt: bool,
    pub max_sccp_length: usize,
    /// The time between two DAUD messages, or `None` if the peer is never audited.
    pub audit_interval: Option<Duration>,
    pub subsystem_test_interval: Duration,
    /// How long a destination stays at each level of congestion.
    pub congestion_decay: Duration,
    pub announce_destinations: bool,
    /// How long a message of a live dialogue waits in the outage queue for an available route. With zero it
    /// does not wait.
    pub outage_wait: Duration,
    pub outage_queue_len: usize,
}

impl Link {
    /// Returns the nodes that the link lists.
    pub fn destinations(&self) -> impl Iterator<Item = PointCode> + Clone {
        self.point_codes.iter().map(|&code| PointCode::new(self.network, code))
    }
}

/// How a link gets its connections.
#[derive(Clone, Debug, PartialEq)]
pub enum SocketSettings {
    /// An empty `allow` admits every peer.
    Listen {
        local: Endpoint,
        allow: Vec<IpNet>,
        timers: Timers,
    },
    Dial {
        remote: Endpoint,
        local: Option<Endpoint>,
        max_delay: Duration,
        timers: Timers,
    },
}

impl SocketSettings {
    pub const DEFAULT_MAX_DELAY: Duration = Duration::from_secs(5);

    pub fn dial(remote: Endpoint, local: Option<Endpoint>) -> Self {
        Self::Dial { remote, local, max_delay: Self::DEFAULT_MAX_DELAY, timers: Timers::default() }
    }

    /// Returns whether these settings differ from `old` only in what can change while the sockets stay open.
    pub fn has_sockets_of(&self, old: &Self) -> bool {
        self.sockets() == old.sockets()
    }

    pub fn sockets(&self) -> (Option<&Endpoint>, Option<&Endpoint>, &Timers) {
        match self {
            Self::Listen { local, timers, .. } => (None, Some(local), timers),
            Self::Dial { remote, local, timers, .. } => (Some(remote), local.as_ref(), timers),
        }
    }
}

impl std::fmt::Display for SocketSettings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Listen { local, .. } => write!(f, "listen on {local}"),
            Self::Dial { remote, local: None, .. } => write!(f, "dial {remote}"),
            Self::Dial { remote, local: Some(local), .. } => write!(f, "dial {remote} from {local}"),
        }
    }
}
