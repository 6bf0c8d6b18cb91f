//! A configuration as the engine uses it: checked, and with every name resolved to an index.

mod endpoint;
mod former_routes;
mod generations;
mod ha;
mod health;
mod link;
mod mirror;
mod network;
mod overload;
mod own_titles;
mod registry;
mod reload;
mod reload_networks;
mod senders;
mod service;
mod timers;
mod topology;

use std::time::Duration;

pub use endpoint::{Endpoint, Transport};
pub(crate) use former_routes::UsableAssociations;
pub use generations::Generation;
pub(crate) use generations::Generations;
pub use ha::{ClusterSettings, MAX_NODES, StoredFormat};
pub use health::{AllFailing, Health, LostDialogues};
pub use link::{Link, MOVED, SocketSettings};
pub use mirror::{Capture, Legs, MAX_MIRRORS, Mirror, Shadow, TRACE_MIRROR, TRACER, Target};
pub use network::{NODE_NETWORK, Network, VARIANTS, variant_name, variant_named};
pub use overload::{CallGap, GapHandling, Limits, MAX_SWITCHES, Priority, Rate, Switch};
pub use own_titles::AnswerFrom;
pub use registry::{IdMap, IdRegistry};
pub use reload::InUse;
pub(crate) use senders::Transit;
pub use service::{
    AnswerTimeout, Backend, CallingAddress, Fallback, Mode, OUTBOUND, OUTBOUND_ROUTE, Outbound, Pool,
    REMOVED, ReleaseCauses, Route, RuleName, implied_outbound,
};
pub use timers::{SctpTimers, TcpTimers, Timers};
pub(crate) use topology::{Destination, LinkSetId, Topology};

use crate::base::{NetworkId, Number, PointCode, Side};
use crate::m3ua::LinkId;
use crate::routing::Contexts;
use crate::transform::mediate::Plans;

pub const MAX_WORKERS: usize = 64;

/// The size of the largest dialogue table. A larger one would leave too few bits of a transaction id to tell
/// a stale id from a live one.
pub const MAX_DIALOGUES: usize = 1 << 24;

/// The settings of the engine. After a reload the lists are not in the order of the file, and they hold
/// retired items. [`IdRegistry`] says which are which.
#[derive(Debug)]
pub struct Settings {
    pub registry: IdRegistry,
    pub node: Node,
    /// The networks, the first of which is that of `[node]`.
    pub networks: Vec<Network>,
    pub cluster: Option<ClusterSettings>,
    pub contexts: Contexts,
    pub dialogues: Dialogues,
    pub links: Vec<Link>,
    pub backends: Vec<Backend>,
    pub pools: Vec<Pool>,
    pub routes: Vec<Route>,
    pub mirrors: Vec<Mirror>,
    pub switches: Vec<Switch>,
    pub outbound: Vec<Outbound>,
    /// Every rewrite rule of the backends and the routes, by its id.
    pub rules: Vec<RuleName>,
    pub plans: &'static Plans,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Node {
    pub workers: usize,
    /// Whether the node saves its dialogues in files.
    pub has_state_dir: bool,
    /// The latest format that the node writes, or lets its cluster write.
    pub stored_format: StoredFormat,
}

#[derive(Debug)]
pub struct Dialogues {
    pub max_open: usize,
    pub max_unanswered: usize,
    /// The timeouts of each route that has none of its own, and of the dialogues that backends open.
    pub timeouts: IdleTimeouts,
    pub max_awaited_assists: usize,
    pub assist_timeout: Duration,
    pub max_gprs_sessions: usize,
    pub gprs_session_timeout: Duration,
}

/// For how long a dialogue may be silent.
#[derive(Clone, Copy, Debug)]
pub struct IdleTimeouts {
    pub idle: Duration,
    /// This applies to a dialogue that looks finished.
    pub finished: Duration,
}

impl IdleTimeouts {
    pub(crate) fn shortest(self) -> Duration {
        self.idle.min(self.finished)
    }
}

impl Settings {
    /// Returns the timeouts of a route, or those of [`OUTBOUND`].
    pub(crate) fn timeouts_of(&self, route: u16) -> IdleTimeouts {
        self.routes.get(usize::from(route)).map_or(self.dialogues.timeouts, |route| route.timeouts)
    }

    /// Returns the timeouts of every route, and those of `[dialogues]`.
    pub fn all_timeouts(&self) -> impl Iterator<Item = IdleTimeouts> {
        self.routes.iter().map(|route| route.timeouts).chain([self.dialogues.timeouts])
    }

    /// Returns whether dialogues outlast the process, on a disk or in a store.
    pub fn keeps_dialogues(&self) -> bool {
        self.node.has_state_dir || self.cluster.is_some()
    }

    #[inline]
    pub fn node_number(&self) -> u8 {
        self.cluster.and_then(|cluster| cluster.node).unwrap_or(0)
    }

    #[inline(always)]
    pub fn network(&self, id: NetworkId) -> &Network {
        &self.networks[id.index()]
    }

    pub fn node_network(&self) -> &Network {
        self.network(NetworkId::NODE)
    }

    pub fn network_of(&self, link: LinkId) -> &Network {
        self.network(self.links[link.index()].network)
    }

    pub fn current_networks(&self) -> impl Iterator<Item = (usize, &Network)> + Clone {
        self.registry.networks.current(&self.networks)
    }

    pub fn current_links(&self) -> impl Iterator<Item = (usize, &Link)> + Clone {
        self.registry.links.current(&self.links)
    }

    pub fn current_pools(&self) -> impl Iterator<Item = (usize, &Pool)> + Clone {
        self.registry.pools.current(&self.pools)
    }

    /// Returns the routes of the file that are for switches, in the order in which they are tried.
    #[inline]
    pub fn current_routes(&self) -> impl Iterator<Item = (usize, &Route)> + Clone {
        self.registry.routes.current(&self.routes).filter(|(_, route)| route.opener == Side::Network)
    }

    /// Returns false for [`OUTBOUND`] and for the route of an `[[outbound]]` rule.
    pub fn is_for_switches(&self, route: u16) -> bool {
        self.routes.get(usize::from(route)).is_some_and(|route| route.opener == Side::Network)
    }

    /// Returns whether any new dialogue may have to be translated.
    pub fn has_mediation(&self) -> bool {
        self.backends.iter().any(|backend| backend.protocol.is_some())
            || self.outbound.iter().any(|rule| rule.protocol.is_some())
    }

    #[inline]
    pub fn current_mirrors(&self) -> impl Iterator<Item = (usize, &Mirror)> + Clone {
        self.registry.mirrors.current(&self.mirrors)
    }

    /// Returns the first `[[outbound]]` rule that matches a called party with this global title.
    pub fn outbound_rule(&self, title: Option<Number>) -> Option<&Outbound> {
        self.outbound.iter().find(|rule| rule.matches(title))
    }

    /// Returns the `[[outbound]]` rule for a called party whose `node` is known already. Without a `title`, a rule that
    /// lists the node comes first.
    pub fn outbound_rule_for(&self, node: PointCode, title: Option<Number>) -> Option<&Outbound> {
        let mut rules = self.outbound.iter().filter(|rule| rule.network() == node.network());
        let listing = rules.clone().find(|rule| title.is_none() && rule.point_codes.contains(&node));
        listing.or_else(|| rules.find(|rule| rule.matches(title)))
    }

    /// Returns the name of a route, or that of [`OUTBOUND`].
    pub fn route_name(&self, route: u16) -> &str {
        self.routes.get(usize::from(route)).map_or(OUTBOUND_ROUTE, |route| &route.name)
    }
}
