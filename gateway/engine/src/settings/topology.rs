//! What the configuration says about the network: which links lead where, and which nodes are backends.

use std::sync::Arc;
use std::time::Duration;

use capgate_parser::sccp::Address;
use foldhash::{HashMap, HashSet};

use super::Settings;
use super::former_routes::FormerRoutes;
use super::service::CallingAddress;
use crate::base::{StoredAddress, title_of};
use crate::m3ua::LinkId;
use crate::routing::{Condition, RouteIndex};

/// The links to one destination, by their index in [`Topology::link_sets`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct LinkSetId(pub usize);

impl LinkSetId {
    /// The links with `default_route`, for the point codes that the configuration does not name.
    pub(crate) const DEFAULT: Self = Self(0);
}

/// Whom a set of links leads to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Destination {
    pub point_code: u32,
    pub ssn: Option<u8>,
}

/// What one link leads to.
#[derive(Clone, Debug, Default)]
struct LinkTopology {
    point_codes: Vec<u32>,
    has_backend: bool,
}

#[derive(Debug)]
pub(crate) struct Topology {
    /// After the default set there is one for each point code, and one for each backend.
    pub link_sets: Vec<Vec<LinkId>>,
    /// By set.
    pub destinations: Vec<Option<Destination>>,
    /// All that the configuration names, but capgate's own.
    pub point_codes: Vec<u32>,
    /// The links of the file, but for those of probes.
    pub traffic_links: Vec<LinkId>,
    pub former_routes: FormerRoutes,
    /// Those of the file, in its order.
    pub routes: Vec<u16>,
    pub route_index: Arc<RouteIndex>,
    listed: HashMap<u32, LinkSetId>,
    by_backend: Vec<LinkSetId>,
    by_link: Vec<LinkTopology>,
    backends_at: HashMap<u32, Vec<u16>>,
    /// The backends that a relay route leads to, or has led to since the start.
    pub relayed: Vec<u16>,
    relayed_point_codes: HashSet<u32>,
    /// The point codes that peers address through capgate, each with the longest `outage_wait` of its links.
    addressed: Vec<(u32, Duration)>,
    /// Whether any backend sees the switch's calling address, so that a looped Begin does not bear capgate's.
    pub shows_switches: bool,
    /// capgate's address with each subsystem number, ready to be copied.
    own_addresses: Box<[StoredAddress; 256]>,
}

impl Topology {
    pub(crate) fn new(config: &Settings) -> Self {
        Self::with_route_index(config, RouteIndex::new(&conditions_of(config)).into())
    }

    fn with_route_index(config: &Settings, route_index: Arc<RouteIndex>) -> Self {
        let (point_codes, listed, by_backend, backends_at, relayed, relayed_point_codes) = Default::default();
        let shows_switches =
            config.backends.iter().any(|backend| backend.calling_address == CallingAddress::Switch);
        let own_addresses = Box::new(std::array::from_fn(|ssn| config.node.address.with_ssn(ssn as u8)));
        let mut topology = Self {
            link_sets: vec![Vec::new()],
            destinations: vec![None],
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
            by_link: vec![LinkTopology::default(); config.links.len()],
            backends_at,
            relayed,
            relayed_point_codes,
            addressed: Vec::new(),
            shows_switches,
            own_addresses,
        };
        let mut listing = HashMap::<u32, Vec<LinkId>>::default();
        for (link, id) in config.links.iter().zip((0..).map(LinkId::new)) {
            topology.link_sets[LinkSetId::DEFAULT.0].extend(link.default_route.then_some(id));
            link.point_codes.iter().for_each(|&code| listing.entry(code).or_default().push(id));
        }
        let listed = config.links.iter().flat_map(|link| &link.point_codes);
        let translated = config.outbound.iter().flat_map(|rule| &rule.point_codes);
        for &point_code in
            listed.chain(translated).chain(config.backends.iter().map(|backend| &backend.point_code))
        {
            if !topology.names_point_code(point_code) {
                let by_default = || topology.link_sets[LinkSetId::DEFAULT.0].clone();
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
            }
            topology.relayed.extend(backend.relayed.then_some(index));
            topology.relayed_point_codes.extend(backend.relayed.then_some(backend.point_code));
        }
        topology.addressed = topology.find_addressed(config);
        topology
    }

    /// A backend behind the proxy is not among them: it is addressed as capgate, which stays to give the fallback.
    fn find_addressed(&self, config: &Settings) -> Vec<(u32, Duration)> {
        let is_addressed = |code: &&u32| {
            let is_visible = |&index: &u16| {
                let backend = &config.backends[usize::from(index)];
                backend.relayed || backend.shared_point_code
            };
            self.backends_at.get(code).is_none_or(|backends| backends.iter().any(is_visible))
        };
        let with_wait = |&code: &u32| {
            let links = self.link_sets[self.set_to(code).0].iter();
            (code, links.map(|link| config.links[link.index()].outage_wait).max().unwrap_or_default())
        };
        self.point_codes.iter().filter(is_addressed).map(with_wait).collect()
    }

    /// The topology of the next edition, which remembers what open dialogues need of this one.
    pub(crate) fn reload(&self, old: &Settings, config: &Settings, oldest_in_use: u64) -> Self {
        let mut next = match RouteIndex::is_same_for(&conditions_of(old), &conditions_of(config)) {
            true => Self::with_route_index(config, self.route_index.clone()),
            false => Self::new(config),
        };
        next.shows_switches |= self.shows_switches;
        next.former_routes = FormerRoutes::after(self, &next, config, oldest_in_use);
        next
    }

    fn add_set(&mut self, target: Destination, links: Vec<LinkId>) -> LinkSetId {
        self.link_sets.push(links);
        self.destinations.push(Some(target));
        LinkSetId(self.link_sets.len() - 1)
    }

    /// The links that lead to `point_code`.
    pub(crate) fn links_to(&self, point_code: u32) -> &[LinkId] {
        &self.link_sets[self.set_to(point_code).0]
    }

    pub(crate) fn links_to_backend(&self, backend: u16) -> &[LinkId] {
        &self.link_sets[self.set_to_backend(backend).0]
    }

    /// The point codes of the configuration that `link` leads to.
    pub(crate) fn behind(&self, link: LinkId) -> &[u32] {
        &self.by_link[link.index()].point_codes
    }

    pub(crate) fn names_point_code(&self, point_code: u32) -> bool {
        self.listed.contains_key(&point_code)
    }

    pub(crate) fn leads_to(&self, link: LinkId, point_code: u32) -> bool {
        self.link_sets[self.set_to(point_code).0].contains(&link)
    }

    pub(crate) fn leads_to_a_backend(&self, link: LinkId) -> bool {
        self.by_link[link.index()].has_backend
    }

    pub(crate) fn own_address(&self, ssn: u8) -> &[u8] {
        self.own_addresses[usize::from(ssn)].as_slice()
    }

    pub(crate) fn set_to(&self, point_code: u32) -> LinkSetId {
        self.listed.get(&point_code).copied().unwrap_or(LinkSetId::DEFAULT)
    }

    pub(crate) fn set_to_backend(&self, backend: u16) -> LinkSetId {
        self.by_backend[usize::from(backend)]
    }

    /// Whether the peer on `link` can reach `point_code` through capgate: a backend the network, or the
    /// network a backend that is relayed to.
    pub(crate) fn carries(&self, link: LinkId, point_code: u32) -> bool {
        (self.leads_to_a_backend(link) || self.relayed_point_codes.contains(&point_code))
            && !self.leads_to(link, point_code)
    }

    /// The point codes whose state concerns the peer on `link`, each with how long its messages can wait.
    pub(crate) fn carried_for(&self, link: LinkId) -> impl Iterator<Item = (u32, Duration)> + Clone {
        let carries_any = self.leads_to_a_backend(link) || !self.relayed.is_empty();
        let candidates = if carries_any { &self.addressed[..] } else { &[] };
        candidates.iter().copied().filter(move |&(code, _)| self.carries(link, code))
    }

    /// Whether it [`carries`](Self::carries) the point codes that the configuration does not name.
    pub(crate) fn carries_default_route(&self, link: LinkId) -> bool {
        self.leads_to_a_backend(link) && !self.link_sets[LinkSetId::DEFAULT.0].contains(&link)
    }

    /// The backend of the file that is at this point code and address.
    #[inline]
    pub(crate) fn backend_at(
        &self,
        config: &Settings,
        point_code: u32,
        address: &Address<'_>,
    ) -> Option<u16> {
        backend_among(config, self.backends_at.get(&point_code)?.iter().copied(), address)
    }

    /// The same among the backends that have been relayed to, whether or not the file still has them.
    pub(crate) fn relayed_backend_at(
        &self,
        config: &Settings,
        point_code: u32,
        address: &Address<'_>,
    ) -> Option<u16> {
        let is_there = |&index: &u16| config.backends[usize::from(index)].point_code == point_code;
        backend_among(config, self.relayed.iter().copied().filter(is_there), address)
    }
}

fn conditions_of(config: &Settings) -> Vec<&[Condition]> {
    config.current_routes().map(|(_, route)| &route.conditions[..]).collect()
}

/// Of the backends at one point code, the one with the title of `address`, or else one that has the point
/// code to itself.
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
