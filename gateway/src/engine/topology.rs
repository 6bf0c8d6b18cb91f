//! What the configuration says about the network: which links lead where, and which nodes are backends.

use capgate_parser::sccp::Address;
use foldhash::HashMap;

use super::saved::Names;
use crate::address::{StoredAddress, title_of};
use crate::config::{CallingAddress, Config, Link};
use crate::link::LinkId;
use crate::routing::Sieve;

/// The links to one destination, by their index in [`Topology::link_sets`].
#[derive(Clone, Copy, Debug)]
pub(super) struct LinkSetId(pub usize);

impl LinkSetId {
    /// The links with `default_route`, for the point codes that the configuration does not name.
    pub(super) const DEFAULT: Self = Self(0);
}

/// Whom a set of links leads to.
#[derive(Clone, Copy, Debug)]
pub(super) struct Target {
    pub point_code: u32,
    pub ssn: Option<u8>,
}

#[derive(Debug)]
pub(super) struct Topology {
    /// After the default set there is one for each point code, and one for each backend.
    pub link_sets: Vec<Vec<LinkId>>,
    /// By set.
    pub targets: Vec<Option<Target>>,
    /// All that the configuration names, but capgate's own.
    pub point_codes: Vec<u32>,
    /// The links of the file, but for those of probes.
    pub carrying: Vec<LinkId>,
    pub names: Names,
    /// Those of the file, in its order.
    pub routes: Vec<u16>,
    pub sieve: Sieve,
    listed: HashMap<u32, LinkSetId>,
    by_backend: Vec<LinkSetId>,
    backends_at: HashMap<u32, Vec<u16>>,
    /// The backends that a relay route leads to.
    pub relayed: Vec<u16>,
    /// Whether any backend sees the switch's calling address, so that a looped Begin does not bear capgate's.
    pub shows_switches: bool,
    /// capgate's address with each subsystem number, ready to be copied.
    own_addresses: Box<[StoredAddress; 256]>,
}

impl Topology {
    pub(super) fn new(config: &Config) -> Self {
        let (point_codes, listed, by_backend, backends_at, relayed) = Default::default();
        let shows_switches =
            config.backends.iter().any(|backend| backend.calling_address == CallingAddress::Switch);
        let own_addresses = Box::new(std::array::from_fn(|ssn| config.node.address.with_ssn(ssn as u8)));
        let mut topology = Self {
            link_sets: vec![Vec::new()],
            targets: vec![None],
            point_codes,
            carrying: config
                .current_links()
                .filter(|(_, it)| !it.is_probe)
                .map(|(index, _)| LinkId::new(index))
                .collect(),
            names: Names::new(config),
            routes: config.current_routes().map(|(index, _)| index as u16).collect(),
            sieve: Sieve::new(&Vec::from_iter(
                config.current_routes().map(|(_, route)| &route.conditions[..]),
            )),
            listed,
            by_backend,
            backends_at,
            relayed,
            shows_switches,
            own_addresses,
        };
        let links_where = |leads: &dyn Fn(&Link) -> bool| -> Vec<LinkId> {
            (0..config.links.len()).filter(|&index| leads(&config.links[index])).map(LinkId::new).collect()
        };
        topology.link_sets[LinkSetId::DEFAULT.0] = links_where(&|link| link.default_route);
        let listed = config.links.iter().flat_map(|link| &link.point_codes);
        let translated = config.outbound.iter().flat_map(|rule| &rule.point_codes);
        for &point_code in
            listed.chain(translated).chain(config.backends.iter().map(|backend| &backend.point_code))
        {
            if !topology.listed.contains_key(&point_code) {
                let links = Some(links_where(&|link| link.point_codes.contains(&point_code)))
                    .filter(|links| !links.is_empty());
                let links = links.unwrap_or_else(|| links_where(&|link| link.default_route));
                let set = topology.add_set(Target { point_code, ssn: None }, links);
                topology.listed.insert(point_code, set);
                topology.point_codes.push(point_code);
            }
        }
        for (backend, index) in config.backends.iter().zip(0u16..) {
            let target = Target { point_code: backend.point_code, ssn: Some(backend.address.ssn()) };
            let set =
                topology.add_set(target, topology.link_sets[topology.set_to(backend.point_code).0].clone());
            topology.by_backend.push(set);
            // A removed backend's answers are known by their ids, unless they are addressed to the switch.
            if !config.roster.backends.is_retired(index.into())
                || backend.calling_address == CallingAddress::Switch
            {
                topology.backends_at.entry(backend.point_code).or_default().push(index);
            }
            topology.relayed.extend(backend.relayed.then_some(index));
        }
        topology
    }

    fn add_set(&mut self, target: Target, links: Vec<LinkId>) -> LinkSetId {
        self.link_sets.push(links);
        self.targets.push(Some(target));
        LinkSetId(self.link_sets.len() - 1)
    }

    /// The point codes of the configuration that `link` leads to.
    pub(super) fn behind(&self, link: LinkId) -> impl Iterator<Item = u32> {
        self.point_codes
            .iter()
            .copied()
            .filter(move |&code| self.link_sets[self.set_to(code).0].contains(&link))
    }

    pub(super) fn own_address(&self, ssn: u8) -> &[u8] {
        self.own_addresses[usize::from(ssn)].as_slice()
    }

    pub(super) fn set_to(&self, point_code: u32) -> LinkSetId {
        self.listed.get(&point_code).copied().unwrap_or(LinkSetId::DEFAULT)
    }

    pub(super) fn set_to_backend(&self, backend: u16) -> LinkSetId {
        self.by_backend[usize::from(backend)]
    }

    /// Whether the peer on `link` can reach `point_code` through capgate: a backend the network, or the
    /// network a backend that is relayed to.
    pub(super) fn carries(&self, config: &Config, link: LinkId, point_code: u32) -> bool {
        let has_link = |set: &LinkSetId| self.link_sets[set.0].contains(&link);
        let is_relayed =
            self.relayed.iter().any(|&index| config.backends[usize::from(index)].point_code == point_code);
        !has_link(&self.set_to(point_code)) && (is_relayed || self.by_backend.iter().any(has_link))
    }

    /// The same for the point codes that the configuration does not name.
    pub(super) fn carries_default_route(&self, link: LinkId) -> bool {
        let has_link = |set: &LinkSetId| self.link_sets[set.0].contains(&link);
        !has_link(&LinkSetId::DEFAULT) && self.by_backend.iter().any(has_link)
    }

    /// The backend that is at this point code and address. Its title decides where the point code cannot.
    #[inline]
    pub(super) fn backend_at(&self, config: &Config, point_code: u32, address: &Address<'_>) -> Option<u16> {
        let mut candidates = self
            .backends_at
            .get(&point_code)?
            .iter()
            .map(|&index| (index, &config.backends[usize::from(index)]));
        let title = title_of(address);
        let by_title = candidates
            .clone()
            .find(|(_, backend)| title.is_some_and(|title| backend.address.has_title(title)));
        by_title
            .or_else(|| candidates.find(|(_, backend)| !backend.shared_point_code))
            .map(|(index, _)| index)
    }
}
