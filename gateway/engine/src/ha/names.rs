//! The names under which networks, routes, backends, links and switches are stored, and the way back to their indexes.

use capgate_parser::sccp::Address;
use foldhash::HashMap;

use super::record::StoredName;
use crate::base::{NetworkId, PointCode, Side};
use crate::dialogue::{Dialogue, Peer};
use crate::m3ua::LinkId;
use crate::observe::Env;
use crate::settings::{
    Backend, IdMap, Link, MOVED, Network, OUTBOUND, OUTBOUND_ROUTE, REMOVED, Settings, StoredFormat,
    variant_name,
};

/// Maps the indexes of one list of the configuration to stored names, and back.
#[derive(Debug, Default)]
struct NameList {
    names: Vec<StoredName>,
    indexes: HashMap<StoredName, u16>,
    /// The index of the placeholder for names that the configuration lacks.
    removed: Option<u16>,
}

impl NameList {
    fn new<'a>(ids: &IdMap, names: impl Iterator<Item = &'a String>) -> Self {
        Self::stored_as(ids, names.map(|name| (name, StoredName::of(name))))
    }

    /// Each item has its name in the file, and the one under which it is stored.
    fn stored_as<'a>(ids: &IdMap, names: impl Iterator<Item = (&'a String, StoredName)>) -> Self {
        let mut list = Self::default();
        for ((in_file, name), index) in names.zip(0u16..) {
            list.removed = list.removed.or((in_file == REMOVED).then_some(index));
            list.names.push(name);
            list.indexes.extend((!ids.is_retired(index.into())).then_some((name, index)));
        }
        list
    }

    #[inline]
    pub(crate) fn of(&self, index: usize) -> StoredName {
        self.names[index]
    }

    fn current(&self, name: StoredName) -> Option<u16> {
        self.indexes.get(&name).copied()
    }

    pub(crate) fn find(&self, name: StoredName) -> Option<u16> {
        self.current(name).or(self.removed)
    }
}

#[derive(Debug)]
pub(crate) struct NameMap {
    /// The networks, under the names that [`stored_name_of_network`] gives them.
    networks: NameList,
    /// The placeholder links, by their network and by whether they are for legs whose link [has moved](Link::has_moved).
    placeholders: HashMap<(NetworkId, bool), LinkId>,
    /// The name under which a link that has moved is stored.
    moved: StoredName,
    /// The links, under the names that [`stored_name_of`] gives them.
    links: NameList,
    /// The links of the file by each of the [halves](StoredName::halves) of that name.
    links_by_half: [HashMap<u32, u16>; 2],
    /// A second name for each link. A leg is saved under it if the file accounts for its peer, so that any
    /// later file finds that peer by its address, and the name is only a hint. Under the first name are the
    /// legs for which a name is all there is to go by, such as those of a switch that the file does not list.
    /// A reader that knows no second names takes a link that leads to the point code, which is right too.
    link_hints: NameList,
    backends: NameList,
    /// A second name for each backend, which stands for its network, its point code and its address.
    backend_addresses: NameList,
    switches: NameList,
    routes: NameList,
    outbound: StoredName,
}

impl NameMap {
    pub(crate) fn new(config @ Settings { registry, .. }: &Settings) -> Self {
        let links = NameList::stored_as(
            &registry.links,
            config.links.iter().map(|it| (&it.name, stored_name_of(it, config))),
        );
        let links_by_half = [0, 1].map(|half| {
            config.current_links().map(|(index, _)| (links.of(index).halves()[half], index as u16)).collect()
        });
        let hints = config.links.iter().map(|it| (&it.name, StoredName::of(&format!("{} (hint)", it.name))));
        let placeholders =
            config.links.iter().enumerate().filter(|&(index, _)| registry.links.is_placeholder(index));
        Self {
            networks: NameList::stored_as(
                &registry.networks,
                config.networks.iter().map(|it| (&it.name, stored_name_of_network(it))),
            ),
            placeholders: placeholders
                .map(|(index, it)| ((it.network, it.has_moved), LinkId::new(index)))
                .collect(),
            moved: StoredName::of(MOVED),
            links,
            links_by_half,
            link_hints: NameList::stored_as(&registry.links, hints),
            backends: NameList::new(&registry.backends, config.backends.iter().map(|it| &it.name)),
            backend_addresses: NameList::stored_as(
                &registry.backends,
                config.backends.iter().map(|it| (&it.name, stored_address_of(it, config))),
            ),
            switches: NameList::new(&registry.switches, config.switches.iter().map(|it| &it.name)),
            routes: NameList::new(&registry.routes, config.routes.iter().map(|it| &it.name)),
            outbound: StoredName::of(OUTBOUND_ROUTE),
        }
    }

    #[inline]
    pub(crate) fn route_and_backend(&self, route: u16, backend: u16) -> [StoredName; 2] {
        [
            if route == OUTBOUND { self.outbound } else { self.routes.of(route.into()) },
            self.backends.of(backend.into()),
        ]
    }

    /// Returns the name under which a network is stored. That of `[node]` has none.
    #[inline]
    pub(crate) fn network(&self, id: NetworkId) -> Option<StoredName> {
        (id != NetworkId::NODE).then(|| self.networks.of(id.index()))
    }

    pub(crate) fn find_network(&self, name: Option<StoredName>) -> Option<NetworkId> {
        name.map_or(Some(NetworkId::NODE), |name| Some(NetworkId::new(self.networks.current(name)?.into())))
    }

    /// Returns the placeholder for the links that `network` lacks.
    pub(super) fn removed_link(&self, network: NetworkId) -> LinkId {
        self.placeholders.get(&(network, false)).copied().unwrap_or(LinkId::new(0))
    }

    pub(super) fn link(&self, link: LinkId) -> StoredName {
        self.links.of(link.index())
    }

    /// The name under which the link of a leg is stored: its hint if the file accounts for the leg's peer.
    #[inline]
    pub(super) fn link_of_leg(
        &self,
        Env { config, topology, .. }: &Env<'_>,
        dialogue: &Dialogue,
        side: Side,
    ) -> StoredName {
        let (peer, link) = (dialogue.leg(side).peer(), dialogue.leg(side).via().link());
        if config.links[link.index()].has_moved {
            return self.moved;
        }
        let backend = &config.backends[usize::from(dialogue.backend())];
        let is_as_configured =
            (side == Side::Network || peer.is_backend(backend, config) || backend.name == REMOVED)
                && (topology.leads_to(link, peer.point_code)
                    || topology.is_former_route(link, peer.point_code)
                    || config.registry.links.is_retired(link.index()));
        if is_as_configured { &self.link_hints } else { &self.links }.of(link.index())
    }

    pub(super) fn switch(&self, switch: usize) -> StoredName {
        self.switches.of(switch)
    }

    pub(super) fn find_switch(&self, name: StoredName) -> Option<u16> {
        self.switches.find(name)
    }

    /// Finds the link with the name and the destinations of a stored one, or else with its destinations, or else
    /// with its name.
    fn find_link(&self, name: StoredName) -> Option<u16> {
        let by_half = |half: usize| self.links_by_half[half].get(&name.halves()[half]).copied();
        self.links.current(name).or_else(|| by_half(1)).or_else(|| by_half(0))
    }

    pub(super) fn outbound_route(&self) -> StoredName {
        self.outbound
    }

    pub(super) fn find_route(&self, name: StoredName) -> Option<u16> {
        self.routes.find(name)
    }

    /// Returns the route of the `[[outbound]]` rule with this name, or else the built-in one.
    pub(super) fn find_outbound_route(&self, env: &Env<'_>, name: StoredName) -> u16 {
        self.routes.current(name).filter(|&route| !env.config.is_for_switches(route)).unwrap_or(OUTBOUND)
    }

    pub(super) fn backend_address(&self, backend: u16) -> StoredName {
        self.backend_addresses.of(backend.into())
    }

    /// Returns the backend with this [address](Self::backend_address), or else the placeholder. A name is no guide,
    /// because another SCF that has got it does not know the calls and sessions of the first.
    pub(super) fn find_backend_at(&self, address: StoredName) -> Option<u16> {
        self.backend_addresses.find(address)
    }
}

/// The result stands for capgate's point code and the variant too. If either has changed, the name may have been
/// given to another network, and stored addresses may read differently.
fn stored_name_of_network(network: &Network) -> StoredName {
    StoredName::of(&format!(
        "{} {} {}",
        network.name,
        variant_name(network.variant),
        network.point_code.code()
    ))
}

fn stored_address_of(backend: &Backend, config: &Settings) -> StoredName {
    let (network, address) = (&config.network(backend.point_code.network()).name, backend.address.stored());
    match backend.is_placeholder() {
        true => StoredName::of(REMOVED),
        false => StoredName::of(&format!(
            "{network} {} {}",
            backend.point_code.code(),
            hex::encode(address.as_slice())
        )),
    }
}

/// One half of the result stands for the link's name, and the other for its destinations, by which the link is
/// found after a renaming.
/// A cluster keeps the plain name, since all its nodes have the same. So does a node that is held to format 1,
/// since release 0.1.0 knows no other form.
fn stored_name_of(link: &Link, config: &Settings) -> StoredName {
    let name = StoredName::of(&link.name);
    if config.cluster.is_some() || config.node.stored_format == StoredFormat::V1 {
        return name;
    }
    let mut point_codes = link.point_codes.clone();
    point_codes.sort_unstable();
    let mut destinations = String::from(if link.default_route { "default" } else { "" });
    point_codes.iter().for_each(|code| destinations += &format!(" {code}"));
    if link.network != NetworkId::NODE {
        destinations += &format!(" in {}", config.network(link.network).name);
    }
    name.joined_with(StoredName::of(&destinations))
}

impl NameMap {
    /// The link to the peer at `point_code`, which was behind the link with this stored name. The name may
    /// have been given to another link since, so it decides only where the file has nothing against it.
    pub(crate) fn find_link_to(&self, env: &Env<'_>, name: StoredName, point_code: PointCode) -> LinkId {
        let (config, topology, names) = (env.config, env.topology, self);
        let leading = &topology.link_sets[topology.set_to(point_code).0];
        let link_at = |index: u16| LinkId::new(index.into());
        let is_elsewhere = |index: u16| topology.network_of(link_at(index)) != point_code.network();
        let by_name = (names.link_hints.current(name).or(names.links.current(name)))
            .or_else(|| names.links_by_half[0].get(&name.halves()[0]).copied());
        if (name == names.moved || by_name.is_some_and(is_elsewhere))
            && let Some(&placeholder) = names.placeholders.get(&(point_code.network(), true))
        {
            return placeholder;
        }
        let is_plausible = |&link: &LinkId| match leading.first() {
            _ if leading.contains(&link) => true,
            _ if config.links[link.index()].is_probe || is_elsewhere(link.index() as u16) => false,
            None => true,
            Some(first) => {
                let is_by_default = !config.links[first.index()].point_codes.contains(&point_code.code());
                is_by_default && !topology.leads_to_a_backend(link)
            }
        };
        (names.link_hints.current(name).map(link_at).filter(|link| leading.contains(link)))
            .or_else(|| names.find_link(name).map(link_at).filter(is_plausible))
            .or(leading.first().copied())
            .unwrap_or(names.removed_link(point_code.network()))
    }

    /// The link on which a forwarded or parked message from `opc` has arrived. The sender has chosen that point
    /// code, so it must not lead to another link while there is one with the stored name.
    pub(super) fn find_arrival_link(&self, env: &Env<'_>, name: StoredName, opc: PointCode) -> LinkId {
        let named = self.links.current(name).map(|index| LinkId::new(index.into()));
        let can_bring = |link: &LinkId| {
            env.topology.network_of(*link) == opc.network() && !env.config.links[link.index()].is_probe
        };
        named.filter(can_bring).unwrap_or_else(|| self.find_link_to(env, name, opc))
    }

    /// The backend that is the peer of a restored service leg, which was stored with this `name` and `link`.
    pub(crate) fn find_backend(
        &self,
        env: &Env<'_>,
        name: StoredName,
        link: StoredName,
        leg: &Peer,
    ) -> Option<u16> {
        let (config, topology, names) = (env.config, env.topology, self);
        let address =
            Address::parse(leg.address.as_slice(), config.network(leg.point_code.network()).variant).ok();
        let at_address = address.and_then(|address| topology.backend_at(config, leg.point_code, &address));
        let backend = |index: u16| &config.backends[usize::from(index)];
        let has_title = |index| leg.has_title_of(backend(index), config);
        // An SCF may answer from an address that the file does not have. Then its name has to decide.
        let is_by_name = names.find_link(link).is_some();
        let named = names.backends.current(name).filter(|&named| match at_address {
            _ if backend(named).point_code.network() != leg.point_code.network() => false,
            Some(other) if has_title(other) && !has_title(named) => false,
            _ => is_by_name || leg.is_backend(backend(named), config),
        });
        named.or(at_address).or(names.backends.removed)
    }
}
