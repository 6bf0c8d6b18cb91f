//! What the configuration says about the networks: which links lead where, and which nodes are backends.

use std::sync::Arc;
use std::time::Duration;

use capgate_parser::sccp::Address;
use foldhash::{HashMap, HashSet};

use super::former_routes::FormerRoutes;
use super::own_titles::OwnTitles;
use super::senders::Senders;
use super::service::CallingAddress;
use super::{Link, Network, Settings};
use crate::base::{NetworkId, PointCode, StoredAddress, title_of};
use crate::m3ua::LinkId;
use crate::routing::{Condition, RouteIndex};

/// The links to one destination, by their index in [`Topology::link_sets`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct LinkSetId(pub usize);

impl LinkSetId {
    /// Returns the links of `network` with `default_route`, for the point codes that the configuration does not name.
    pub(crate) fn default_of(network: NetworkId) -> Self {
        Self(network.index())
    }
}

/// The node or the subsystem that a set of links leads to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Destination {
    pub point_code: PointCode,
    pub ssn: Option<u8>,
}

/// What one link leads to.
#[derive(Clone, Debug, Default)]
struct LinkTopology {
    network: NetworkId,
    point_codes: Vec<PointCode>,
    has_backend: bool,
    /// The slots that lead to each point code that a routing key names.
    slots: HashMap<u32, u16>,
}

impl LinkTopology {
    fn new(link: &Link) -> Self {
        let mut topology = Self { network: link.network, ..Self::default() };
        for &(context, point_code) in &link.routing_keys {
            let slots = link.m3ua.layout().in_context_of(link.m3ua.slot_of_context(Some(context)));
            *topology.slots.entry(point_code).or_default() |= slots;
        }
        topology
    }
}

#[derive(Debug)]
pub(crate) struct Topology {
    /// The sets of links. After the default set of each network there is one for each point code, and one for each backend.
    pub link_sets: Vec<Vec<LinkId>>,
    /// The destination of each set of links. A default set has none.
    pub destinations: Vec<Option<Destination>>,
    /// All point codes that the configuration names, except capgate's own.
    pub point_codes: Vec<PointCode>,
    /// The configured links, except those of probes.
    pub traffic_links: Vec<LinkId>,
    pub former_routes: FormerRoutes,
    /// The indexes of the configured routes, in the order of the file.
    pub routes: Vec<u16>,
    pub route_index: Arc<RouteIndex>,
    listed: HashMap<PointCode, LinkSetId>,
    by_backend: Vec<LinkSetId>,
    by_link: Vec<LinkTopology>,
    backends_at: HashMap<PointCode, Vec<u16>>,
    /// This mask has a bit for each point code in `backends_at`, modulo 64. It saves most Begins the lookup.
    backend_point_codes: u64,
    /// The backends that a relay route leads to, or has led to since the start.
    pub relayed: Vec<u16>,
    /// Whether there are `relayed` backends or any mirrors. Otherwise every message for capgate is for its own TCAP.
    pub has_relays_or_mirrors: bool,
    relayed_point_codes: HashSet<PointCode>,
    /// The point codes that peers address through capgate, each with the longest `outage_wait` of its links.
    addressed: Vec<(PointCode, Duration)>,
    /// Whether any backend sees the switch's calling address, so that a looped Begin does not bear capgate's.
    pub shows_switches: bool,
    pub senders: Senders,
    pub own_titles: OwnTitles,
    /// The shortest time after which any dialogue expires.
    pub shortest_timeout: Duration,
    /// Each network has a table with capgate's address for each subsystem number, ready to be copied. The ids that
    /// no network has share the first table, which saves each message a check of the bounds.
    own_addresses: [Arc<[StoredAddress; 256]>; NetworkId::COUNT],
}

impl Topology {
    pub(crate) fn new(config: &Settings) -> Self {
        Self::with_route_index(config, RouteIndex::new(&conditions_of(config)).into())
    }

    fn with_route_index(config: &Settings, route_index: Arc<RouteIndex>) -> Self {
        let (point_codes, listed, by_backend, backends_at, relayed, relayed_point_codes) = Default::default();
        let shows_switches =
            config.backends.iter().any(|backend| backend.calling_address == CallingAddress::Switch);
        let addresses_in =
            |network: &Network| Arc::new(std::array::from_fn(|ssn| network.address.with_ssn(ssn as u8)));
        let tables = Vec::from_iter(config.networks.iter().map(addresses_in));
        let own_addresses = std::array::from_fn(|id| tables.get(id).unwrap_or(&tables[0]).clone());
        let mut topology = Self {
            link_sets: vec![Vec::new(); config.networks.len()],
            destinations: vec![None; config.networks.len()],
            point_codes,
            traffic_links: config
                .current_links()
                .filter(|(_, it)| !it.is_probe)
                .map(|(index, _)| LinkId::new(index))
                .collect(),
            former_routes: FormerRoutes::default(),
            routes: config.current_routes().map(|(index, _)| index as u16).collect(),
            route_index,
            listed,
            by_backend,
            by_link: config.links.iter().map(LinkTopology::new).collect(),
            backends_at,
            backend_point_codes: 0,
            relayed,
            has_relays_or_mirrors: config.backends.iter().any(|it| it.relayed) || !config.mirrors.is_empty(),
            relayed_point_codes,
            addressed: Vec::new(),
            shows_switches,
            senders: Senders::new(config),
            own_titles: OwnTitles::new(config),
            shortest_timeout: config.all_timeouts().map(|it| it.shortest()).min().unwrap_or_default(),
            own_addresses,
        };
        let mut listing = HashMap::<PointCode, Vec<LinkId>>::default();
        for (link, id) in config.links.iter().zip((0..).map(LinkId::new)) {
            topology.link_sets[LinkSetId::default_of(link.network).0]
                .extend(link.default_route.then_some(id));
            link.destinations().for_each(|code| listing.entry(code).or_default().push(id));
        }
        let listed = config.links.iter().flat_map(Link::destinations);
        let translated = config.outbound.iter().flat_map(|rule| &rule.point_codes).copied();
        for point_code in
            listed.chain(translated).chain(config.backends.iter().map(|backend| backend.point_code))
        {
            if !topology.names_point_code(point_code) {
                let by_default = || topology.links_to(point_code).to_vec();
                let mut links = listing.remove(&point_code).unwrap_or_else(by_default);
                links.dedup();
                links.iter().for_each(|link| topology.by_link[link.index()].point_codes.push(point_code));
                let set = topology.add_set(Destination { point_code, ssn: None }, links);
                topology.listed.insert(point_code, set);
                topology.point_codes.push(point_code);
            }
        }
        for (backend, index) in config.backends.iter().zip(0u16..) {
            let target = Destination { point_code: backend.point_code, ssn: Some(backend.address.ssn()) };
            let links = topology.link_sets[topology.set_to(backend.point_code).0].clone();
            links.iter().for_each(|link| topology.by_link[link.index()].has_backend = true);
            let set = topology.add_set(target, links);
            topology.by_backend.push(set);
            if !config.registry.backends.is_retired(index.into()) {
                topology.backends_at.entry(backend.point_code).or_default().push(index);
                topology.backend_point_codes |= 1 << (backend.point_code.code() % u64::BITS);
            }
            topology.relayed.extend(backend.relayed.then_some(index));
            topology.relayed_point_codes.extend(backend.relayed.then_some(backend.point_code));
        }
        topology.addressed = topology.find_addressed(config);
        topology
    }

    /// Finds the point codes that peers address through capgate. That of a backend in proxy mode is not among
    /// them, because peers address it as capgate, which stays reachable to give the fallback.
    fn find_addressed(&self, config: &Settings) -> Vec<(PointCode, Duration)> {
        let is_addressed = |code: &&PointCode| {
            let is_visible = |&index: &u16| {
                let backend = &config.backends[usize::from(index)];
                backend.relayed || backend.shared_point_code
            };
            self.backends_at.get(code).is_none_or(|backends| backends.iter().any(is_visible))
        };
        let with_wait = |&code: &PointCode| {
            let links = self.link_sets[self.set_to(code).0].iter();
            (code, links.map(|link| config.links[link.index()].outage_wait).max().unwrap_or_default())
        };
        self.point_codes.iter().filter(is_addressed).map(with_wait).collect()
    }

    /// Makes the topology of the next configuration generation, which remembers what open dialogues need of
    /// this one.
    pub(crate) fn reload(&self, old: &Settings, config: &Settings, oldest_in_use: u64) -> Self {
        let mut next = match RouteIndex::is_same_for(&conditions_of(old), &conditions_of(config)) {
            true => Self::with_route_index(config, self.route_index.clone()),
            false => Self::new(config),
        };
        next.shows_switches |= self.shows_switches;
        next.own_titles.are_used |= self.own_titles.are_used;
        next.former_routes = FormerRoutes::after((self, old), (&next, config), oldest_in_use);
        next
    }

    fn add_set(&mut self, target: Destination, links: Vec<LinkId>) -> LinkSetId {
        self.link_sets.push(links);
        self.destinations.push(Some(target));
        LinkSetId(self.link_sets.len() - 1)
    }

    pub(crate) fn network_of(&self, link: LinkId) -> NetworkId {
        self.by_link[link.index()].network
    }

    /// The slots of `link` whose routing contexts lead to `point_code`.
    pub(crate) fn slots_to(&self, link: LinkId, point_code: PointCode) -> u16 {
        self.by_link[link.index()].slots.get(&point_code.code()).copied().unwrap_or(u16::MAX)
    }

    /// The links that lead to `point_code`.
    pub(crate) fn links_to(&self, point_code: PointCode) -> &[LinkId] {
        &self.link_sets[self.set_to(point_code).0]
    }

    pub(crate) fn links_to_backend(&self, backend: u16) -> &[LinkId] {
        &self.link_sets[self.set_to_backend(backend).0]
    }

    /// The point codes of the configuration that `link` leads to.
    pub(crate) fn point_codes_on(&self, link: LinkId) -> &[PointCode] {
        &self.by_link[link.index()].point_codes
    }

    pub(crate) fn names_point_code(&self, point_code: PointCode) -> bool {
        self.listed.contains_key(&point_code)
    }

    pub(crate) fn leads_to(&self, link: LinkId, point_code: PointCode) -> bool {
        self.link_sets[self.set_to(point_code).0].contains(&link)
    }

    /// Whether `point_code` is that of a backend which `link` does not lead to.
    pub(crate) fn is_backend_elsewhere(&self, link: LinkId, point_code: PointCode) -> bool {
        self.backends_at.contains_key(&point_code) && !self.leads_to(link, point_code)
    }

    pub(crate) fn leads_to_a_backend(&self, link: LinkId) -> bool {
        self.by_link[link.index()].has_backend
    }

    #[inline(always)]
    pub(crate) fn own_address(&self, network: NetworkId, ssn: u8) -> &StoredAddress {
        &self.own_addresses[network.index()][usize::from(ssn)]
    }

    pub(crate) fn set_to(&self, point_code: PointCode) -> LinkSetId {
        self.listed.get(&point_code).copied().unwrap_or(LinkSetId::default_of(point_code.network()))
    }

    pub(crate) fn set_to_backend(&self, backend: u16) -> LinkSetId {
        self.by_backend[usize::from(backend)]
    }

    /// Whether the peer on `link` can reach `point_code` through capgate. A backend can reach the network in
    /// that way, and the network can reach a backend in relay mode. No peer can name a point code of another network.
    pub(crate) fn is_transit_for(&self, link: LinkId, point_code: PointCode) -> bool {
        self.network_of(link) == point_code.network()
            && (self.leads_to_a_backend(link) || self.relayed_point_codes.contains(&point_code))
            && !self.leads_to(link, point_code)
    }

    /// Returns the point codes whose state is announced to the peer on `link`, each with how long its
    /// messages can wait in an outage queue.
    pub(crate) fn carried_for(&self, link: LinkId) -> impl Iterator<Item = (PointCode, Duration)> + Clone {
        let carries_any = self.leads_to_a_backend(link) || !self.relayed.is_empty();
        let candidates = if carries_any { &self.addressed[..] } else { &[] };
        candidates.iter().copied().filter(move |&(code, _)| self.is_transit_for(link, code))
    }

    /// Whether the peer on `link` can reach the point codes that the configuration does not name through
    /// capgate.
    pub(crate) fn carries_default_route(&self, link: LinkId) -> bool {
        self.leads_to_a_backend(link)
            && !self.link_sets[LinkSetId::default_of(self.network_of(link)).0].contains(&link)
    }

    /// Returns the configured backend that is at this point code and address.
    #[inline(always)]
    pub(crate) fn backend_at(
        &self,
        config: &Settings,
        point_code: PointCode,
        address: &Address<'_>,
    ) -> Option<u16> {
        if self.backend_point_codes >> (point_code.code() % u64::BITS) & 1 == 0 {
            return None;
        }
        self.look_up_backend(config, point_code, address)
    }

    #[inline(never)]
    fn look_up_backend(
        &self,
        config: &Settings,
        point_code: PointCode,
        address: &Address<'_>,
    ) -> Option<u16> {
        backend_among(config, self.backends_at.get(&point_code)?.iter().copied(), address)
    }

    /// Returns the backend at this point code and address among those that have been relayed to, even if a
    /// reload has removed it.
    pub(crate) fn relayed_backend_at(
        &self,
        config: &Settings,
        point_code: PointCode,
        address: &Address<'_>,
    ) -> Option<u16> {
        let is_there = |&index: &u16| config.backends[usize::from(index)].point_code == point_code;
        backend_among(config, self.relayed.iter().copied().filter(is_there), address)
    }
}

fn conditions_of(config: &Settings) -> Vec<&[Condition]> {
    config.current_routes().map(|(_, route)| &route.conditions[..]).collect()
}

/// Chooses among the backends at one point code. The one with the global title of `address` comes first, and
/// then one that does not share its point code.
#[inline]
fn backend_among(
    config: &Settings,
    mut indexes: impl Iterator<Item = u16> + Clone,
    address: &Address<'_>,
) -> Option<u16> {
    let (backend, title) = (|index: u16| &config.backends[usize::from(index)], title_of(address));
    let by_title =
        title.and_then(|title| indexes.clone().find(|&index| backend(index).address.has_title(title)));
    by_title.or_else(|| indexes.find(|&index| !backend(index).shared_point_code))
}
