//! The configuration: one TOML file, checked and resolved into what the engine and the runtime use.
//!
//! `file` is the shape of the text. `nodes`, `links`, `routes` and the like each check their sections, and
//! `succession` makes the result the next edition of a configuration that runs.

mod cells;
mod cluster;
mod conditions;
mod contexts;
mod error;
mod file;
mod health;
mod links;
mod lints;
mod masking;
mod mirrors;
mod nodes;
mod notation;
mod overload;
mod rewrite;
mod roster;
mod routes;
mod rows;
mod secrets;
mod sheet;
mod spelling;
mod subscribers;
mod succession;
mod tables;
mod text;
mod timers;
mod values;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use capgate_parser::cap::Protocol;
use capgate_parser::sccp::Variant;
pub use cluster::{Cluster, Isolation, MAX_NODES, Store};
pub use contexts::load_contexts;
pub use error::{Diagnostic, Severity};
pub use file::{CallingAddress, Fallback, Legs, LogFormat, LogLevel, Mode};
pub use health::{AllFailing, Health, LostDialogues};
pub use links::parse_network;
pub use mirrors::{Capture, MAX_MIRRORS, Mirror, Shadow, Target};
pub use notation::{Kind as NumberKind, parse_pattern};
pub use overload::{CallGap, GapHandling, Limits, MAX_SWITCHES, Priority, Rate, Switch};
pub use roster::{Roll, Roster};
pub use succession::InUse;
pub use values::parse_point_code;

use self::error::{Problem, Source};
use crate::address::NodeAddress;
use crate::mediate::{Plans, Policy, Quirk};
use crate::printable::escaped;
use crate::rewrite::Rewrites;
use crate::routing::{AddressLayout, Balance, Condition, Contexts, Member, Number, NumberSet};
use crate::{link, net};

pub const MAX_WORKERS: usize = 64;

/// The mirror that traces are counted under, and its index.
pub const TRACE_MIRROR: &str = "trace";
pub const TRACER: usize = MAX_MIRRORS;

/// The route that dialogues opened by a backend are counted under, and its index.
pub const OUTBOUND_ROUTE: &str = "outbound";
pub const OUTBOUND: u16 = u16::MAX;

/// The route and the backend that a restored dialogue is counted under if the file lacks its own.
pub const REMOVED: &str = "(removed)";

/// After a reload its lists are no longer in the order of the file, and hold retired items: see `roster`.
#[derive(Debug)]
pub struct Config {
    pub path: PathBuf,
    pub roster: Roster,
    pub node: Node,
    pub cluster: Option<Cluster>,
    pub contexts: Contexts,
    pub dialogues: Dialogues,
    pub admin: Admin,
    pub log: Log,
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
    pub warnings: Vec<Diagnostic>,
    /// A line on what was read from each subscriber list.
    pub lists: Vec<String>,
}

/// What the sections gather for the whole file, beside their own results.
#[derive(Default)]
struct Remarks {
    warnings: Vec<Problem>,
    lists: Vec<String>,
    rules: Vec<RuleName>,
}

/// How metrics and the log speak of a rewrite rule.
#[derive(Clone, Debug)]
pub struct RuleName {
    pub name: String,
    pub field: String,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Node {
    pub point_code: u32,
    pub address: NodeAddress,
    pub variant: Variant,
    pub workers: usize,
    pub pin_workers: bool,
    pub state_dir: Option<PathBuf>,
}

#[derive(Debug)]
pub struct Dialogues {
    pub max_open: usize,
    pub max_unanswered: usize,
    pub idle_timeout: Duration,
    pub finished_timeout: Duration,
    pub max_awaited_assists: usize,
    pub assist_timeout: Duration,
}

#[derive(Debug)]
pub struct Admin {
    pub listen: SocketAddr,
    pub token: Option<String>,
}

impl Default for Admin {
    fn default() -> Self {
        Self { listen: (std::net::Ipv4Addr::LOCALHOST, 19146).into(), token: None }
    }
}

impl Admin {
    /// Reads this section alone, so a gateway can be reached while the rest of its file is being edited.
    pub fn load(path: &Path) -> Result<Self, Diagnostic> {
        #[derive(serde::Deserialize)]
        struct Part {
            #[serde(default)]
            admin: file::Admin,
        }
        let text = text::read(path)?;
        let read = || nodes::admin(&toml::from_str::<Part>(&text)?.admin);
        read().map_err(|problem| problem.locate(Source { path, text: &text }, Severity::Error))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Log {
    pub level: LogLevel,
    pub format: LogFormat,
}

#[derive(Clone, Debug)]
pub struct Link {
    pub name: String,
    pub socket: net::Settings,
    pub m3ua: link::Settings,
    pub point_codes: Vec<u32>,
    pub default_route: bool,
    /// It carries a mirror's copies, and nothing else.
    pub is_probe: bool,
    pub network_indicator: Option<u8>,
    pub ludt: bool,
    pub max_sccp_length: usize,
    /// `None` if the peer is never sent DAUD.
    pub audit_interval: Option<Duration>,
    pub subsystem_test_interval: Duration,
    /// How long a destination stays at each level of congestion.
    pub congestion_decay: Duration,
    pub announce_destinations: bool,
    /// How long a message of a live dialogue waits for a way. Zero if it does not.
    pub outage_wait: Duration,
    pub outage_queue_len: usize,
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

/// Where a backend's message to a global title goes.
#[derive(Debug)]
pub struct Outbound {
    /// `None` for every title.
    pub called_gt: Option<NumberSet>,
    pub point_codes: Vec<u32>,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, Diagnostic> {
        Self::parse(&text::read(path)?, path)
    }

    /// `path` names the text in errors, and other files are found beside it.
    pub fn parse(text: &str, path: &Path) -> Result<Self, Diagnostic> {
        let source = Source { path, text };
        Self::resolve(source).map_err(|problem| problem.locate(source, Severity::Error))
    }

    fn resolve(source: Source<'_>) -> Result<Self, Problem> {
        let file: file::File = spelling::deserialize(source.text)?;
        let mut remarks = Remarks::default();

        let folder = source.path.parent().unwrap_or(Path::new(""));
        let node = nodes::node(&file.node, folder)?;
        let cluster = file.cluster.as_ref().map(|it| cluster::resolve(it, &file.node, folder)).transpose()?;
        let contexts = contexts::resolve(&file.contexts)?;
        let admin = nodes::admin(&file.admin)?;
        let links = links::all(&file.link, &mirrors::probes(&file.mirror), &node, &admin)?;
        let health = file.health.over(Health::default())?;
        let mut backends = nodes::backends(&file.backend, &file.node, &node, &links, health)?;
        for (backend, (_, section)) in backends.iter_mut().zip(file::in_order(&file.backend)) {
            backend.rewrites =
                rewrite::all(&section.rewrite, &format!("backend.{}", backend.name), folder, &mut remarks)?;
        }
        let pools = routes::pools(&file.pool, &backends)?;
        let mut routes = routes::all(&file.route, &links, &pools, &mut backends, folder, &mut remarks)?;
        let mirrors = mirrors::all(&file.mirror, &links, &pools, &mut backends, folder, &mut remarks)?;
        mirrors::attach(&file, &mirrors, &pools, &mut routes, &mut remarks)?;
        overload::rank_backends(&mut backends, &pools, &routes);
        let switches = overload::switches(&file.switch, &node, &routes)?;
        let outbound = links::outbound(&file.outbound, &node, &links, &backends)?;
        let Remarks { mut warnings, lists, rules } = remarks;
        warnings.extend(lints::all(&file, &contexts, &backends, &pools, &routes));

        let config = Self {
            path: source.path.to_owned(),
            roster: Roster::default(),
            plans: Plans::get(backends.iter().any(|backend| backend.protocol.is_some())),
            dialogues: nodes::dialogues(&file.dialogues)?,
            log: Log { level: file.log.level, format: file.log.format },
            warnings: warnings.into_iter().map(|warning| warning.locate(source, Severity::Warning)).collect(),
            node,
            cluster,
            contexts,
            admin,
            links,
            backends,
            pools,
            routes,
            mirrors,
            switches,
            outbound,
            rules,
            lists: lists.iter().map(|line| escaped(line).into_owned()).collect(),
        };
        Ok(Self { roster: Roster::first(&config), ..config })
    }

    /// Whether dialogues outlast the process, on a disk or in a store.
    pub fn keeps_dialogues(&self) -> bool {
        self.node.state_dir.is_some() || self.cluster.is_some()
    }

    #[inline]
    pub fn node_number(&self) -> u8 {
        self.cluster.as_ref().and_then(|cluster| cluster.node).unwrap_or(0)
    }

    pub fn current_links(&self) -> impl Iterator<Item = (usize, &Link)> + Clone {
        self.roster.links.current(&self.links)
    }

    pub fn current_pools(&self) -> impl Iterator<Item = (usize, &Pool)> + Clone {
        self.roster.pools.current(&self.pools)
    }

    /// In the order in which they are tried.
    #[inline]
    pub fn current_routes(&self) -> impl Iterator<Item = (usize, &Route)> + Clone {
        self.roster.routes.current(&self.routes)
    }

    #[inline]
    pub fn current_mirrors(&self) -> impl Iterator<Item = (usize, &Mirror)> + Clone {
        self.roster.mirrors.current(&self.mirrors)
    }

    /// The first that is for a called party with this global title.
    pub fn outbound_rule(&self, title: Option<Number>) -> Option<&Outbound> {
        let mut rules = self.outbound.iter();
        rules.find(|rule| rule.called_gt.as_ref().is_none_or(|set| title.is_some_and(|it| set.contains(it))))
    }

    /// Also for [`OUTBOUND`].
    pub fn route_name(&self, route: u16) -> &str {
        self.routes.get(usize::from(route)).map_or(OUTBOUND_ROUTE, |route| &route.name)
    }
}
