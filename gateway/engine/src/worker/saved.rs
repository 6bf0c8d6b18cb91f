//! A dialogue as it is stored. This and the types that it holds are [format 1](crate::state::FORMAT): a
//! change to any of them needs a new format, and a reader for this one.

use borsh::{BorshDeserialize, BorshSerialize};
use capgate_parser::cap::Protocol;
use capgate_parser::sccp::Address;
use capgate_parser::tcap::TransactionId;
use foldhash::HashMap;

use crate::base::{StoredAddress, title_of};
use crate::cap::call_state::CallState;
use crate::ha::Name;
use crate::m3ua::{AssociationId, LinkId};
use crate::settings::{Backend, IdMap, Link, OUTBOUND, OUTBOUND_ROUTE, REMOVED, Settings};
use crate::transform::mediate::MediationState;
use crate::worker::Env;
use crate::worker::course::PathState;
use crate::worker::dialogue::{Dialogue, Leg};
use crate::worker::fallback::ServiceKind;
use crate::worker::id::Side;

/// With its memory of mediation.
pub(crate) const MAX_SAVED_LEN: usize = 640;

/// By their codes.
const PROTOCOLS: [Option<Protocol>; 6] = [
    None,
    Some(Protocol::CapV1),
    Some(Protocol::CapV2),
    Some(Protocol::CapV3),
    Some(Protocol::CapV4),
    Some(Protocol::InapCs1),
];

const _: () = assert!(PROTOCOLS.len() == Protocol::ALL.len() + 1);

#[derive(BorshSerialize, BorshDeserialize)]
pub(crate) struct Saved {
    /// These two are from the Unix epoch.
    pub opened_millis: u64,
    pub last_seen_millis: u64,
    pub subscriber: Option<u64>,
    pub route: Name,
    pub backend: Name,
    /// The one whose limit counts it.
    pub switch: Option<Name>,
    pub sls: u8,
    pub protocol: SavedProtocol,
    pub form: ServiceKind,
    pub call: CallState,
    pub legs: [SavedLeg; 2],
    pub memory: Option<MediationState>,
}

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub(crate) struct SavedProtocol(u8);

impl SavedProtocol {
    pub(crate) fn of(protocol: Option<Protocol>) -> Self {
        Self(PROTOCOLS.iter().position(|&known| known == protocol).unwrap_or(0) as u8)
    }

    pub(crate) fn restore(self) -> Option<Option<Protocol>> {
        PROTOCOLS.get(usize::from(self.0)).copied()
    }
}

#[derive(BorshSerialize, BorshDeserialize)]
pub(crate) struct SavedLeg {
    address: StoredAddress,
    /// 0 until the peer has answered.
    peer_id_len: u8,
    remote_tid: u32,
    own_ssn: u8,
    network_indicator: u8,
    point_code: u32,
    link: Name,
}

impl SavedLeg {
    #[inline]
    fn of(leg: &Leg, link: Name) -> Self {
        let Leg { address, remote_tid, own_ssn, network_indicator, point_code, .. } = *leg;
        let (peer_id_len, remote_tid) = remote_tid.map_or((0, 0), |id| (id.octets().len() as u8, id.value()));
        Self { address, peer_id_len, remote_tid, own_ssn, network_indicator, point_code, link }
    }

    /// By [`Side`].
    #[inline]
    pub(crate) fn both_of(dialogue: &Dialogue, Env { config, topology, .. }: &Env<'_>) -> [Self; 2] {
        let backend = &config.backends[usize::from(dialogue.backend)];
        [Side::Network, Side::Service].map(|side| {
            let leg @ &Leg { via, point_code, .. } = dialogue.leg(side);
            let is_as_configured =
                (side == Side::Network || is_peer_of(leg, backend, config) || backend.name == REMOVED)
                    && (topology.leads_to(via.link(), point_code)
                        || topology.is_former_way(via.link(), point_code)
                        || config.registry.links.is_retired(via.link().index()));
            let names = if is_as_configured { &topology.names.link_hints } else { &topology.names.links };
            Self::of(leg, names.of(via.link().index()))
        })
    }

    pub(crate) fn restore(&self, env: &Env<'_>) -> Option<Leg> {
        let Self { address, peer_id_len, remote_tid, own_ssn, network_indicator, point_code, link } = *self;
        let octets = remote_tid.to_be_bytes();
        let remote_tid = TransactionId::new(&octets[4usize.checked_sub(peer_id_len.into())?..]).ok();
        let via = AssociationId::new(env.link_for(link, point_code), 0);
        // Its associations are new ones, so the peer has to show which to take.
        Some(Leg {
            address,
            remote_tid,
            own_ssn,
            network_indicator,
            point_code,
            via,
            course: PathState::Restored,
        })
    }
}

/// Whether the leg has the backend's point code, and its title where the point code is shared.
#[inline]
pub(crate) fn is_peer_of(leg: &Leg, backend: &Backend, config: &Settings) -> bool {
    leg.point_code == backend.point_code && (!backend.shared_point_code || has_title_of(leg, backend, config))
}

fn has_title_of(leg: &Leg, backend: &Backend, config: &Settings) -> bool {
    let address = Address::parse(leg.address.as_slice(), config.node.variant).ok();
    address.and_then(|address| title_of(&address)).is_some_and(|title| backend.address.has_title(title))
}

/// Between the indexes of one list of the configuration and its stored names.
#[derive(Debug, Default)]
pub(crate) struct Register {
    names: Vec<Name>,
    indexes: HashMap<Name, u16>,
    /// Stands in for the names that the file lacks.
    removed: Option<u16>,
}

impl Register {
    fn new<'a>(roll: &IdMap, names: impl Iterator<Item = &'a String>) -> Self {
        Self::stored_as(roll, names.map(|name| (name, Name::of(name))))
    }

    /// Each item has its name in the file, and the one under which it is stored.
    fn stored_as<'a>(roll: &IdMap, names: impl Iterator<Item = (&'a String, Name)>) -> Self {
        let mut register = Self::default();
        for ((in_file, name), index) in names.zip(0u16..) {
            register.removed = register.removed.or((in_file == REMOVED).then_some(index));
            register.names.push(name);
            register.indexes.extend((!roll.is_retired(index.into())).then_some((name, index)));
        }
        register
    }

    #[inline]
    pub(crate) fn of(&self, index: usize) -> Name {
        self.names[index]
    }

    fn current(&self, name: Name) -> Option<u16> {
        self.indexes.get(&name).copied()
    }

    pub(crate) fn find(&self, name: Name) -> Option<u16> {
        self.current(name).or(self.removed)
    }
}

#[derive(Debug)]
pub(crate) struct Names {
    /// Under [`stored_name_of`].
    pub links: Register,
    /// The links of the file by each of the [halves](Name::halves) of that name.
    links_by_half: [HashMap<u32, u16>; 2],
    /// A second name for each link. A leg is saved under it if the file accounts for its peer, so that any
    /// later file finds that peer by its address, and the name is only a hint. Under the first name are the
    /// legs for which a name is all there is to go by, such as those of a switch that the file does not list.
    /// A reader that knows no second names takes a link that leads to the point code, which is right too.
    link_hints: Register,
    backends: Register,
    pub switches: Register,
    routes: Register,
    outbound: Name,
}

impl Names {
    pub(crate) fn new(config @ Settings { registry, .. }: &Settings) -> Self {
        let links = Register::stored_as(
            &registry.links,
            config.links.iter().map(|it| (&it.name, stored_name_of(it, config))),
        );
        let links_by_half = [0, 1].map(|half| {
            config.current_links().map(|(index, _)| (links.of(index).halves()[half], index as u16)).collect()
        });
        let hints = config.links.iter().map(|it| (&it.name, Name::of(&format!("{} (hint)", it.name))));
        Self {
            links,
            links_by_half,
            link_hints: Register::stored_as(&registry.links, hints),
            backends: Register::new(&registry.backends, config.backends.iter().map(|it| &it.name)),
            switches: Register::new(&registry.switches, config.switches.iter().map(|it| &it.name)),
            routes: Register::new(&registry.routes, config.routes.iter().map(|it| &it.name)),
            outbound: Name::of(OUTBOUND_ROUTE),
        }
    }

    #[inline]
    pub(crate) fn of_dialogue(&self, &Dialogue { route, backend, .. }: &Dialogue) -> [Name; 2] {
        [
            if route == OUTBOUND { self.outbound } else { self.routes.of(route.into()) },
            self.backends.of(backend.into()),
        ]
    }

    /// The link with the name and the destinations of a stored one, else with its destinations, else its name.
    fn find_link(&self, name: Name) -> Option<u16> {
        let by_half = |half: usize| self.links_by_half[half].get(&name.halves()[half]).copied();
        self.links.current(name).or_else(|| by_half(1)).or_else(|| by_half(0))
    }

    pub(crate) fn find_route(&self, name: Name) -> Option<u16> {
        if name == self.outbound { Some(OUTBOUND) } else { self.routes.find(name) }
    }
}

/// Half stands for the link's name, and half for its destinations, by which it is found after a renaming.
/// A cluster keeps the plain name, since all its nodes have the same and an older one knows no other form.
fn stored_name_of(link: &Link, config: &Settings) -> Name {
    let name = Name::of(&link.name);
    if config.cluster.is_some() {
        return name;
    }
    let mut point_codes = link.point_codes.clone();
    point_codes.sort_unstable();
    let mut destinations = String::from(if link.default_route { "default" } else { "" });
    point_codes.iter().for_each(|code| destinations += &format!(" {code}"));
    name.joined_with(Name::of(&destinations))
}

impl Env<'_> {
    /// The link to the peer at `point_code`, which was behind the link with this stored name. The name may
    /// have been given to another link since, so it decides only where the file has nothing against it.
    pub(crate) fn link_for(&self, name: Name, point_code: u32) -> LinkId {
        let (config, topology, names) = (self.config, self.topology, &self.topology.names);
        let leading = &topology.link_sets[topology.set_to(point_code).0];
        let link_at = |index: u16| LinkId::new(index.into());
        let is_plausible = |&link: &LinkId| match leading.first() {
            _ if leading.contains(&link) => true,
            _ if config.links[link.index()].is_probe => false,
            None => true,
            Some(first) => {
                let is_by_default = !config.links[first.index()].point_codes.contains(&point_code);
                is_by_default && !topology.leads_to_a_backend(link)
            }
        };
        (names.link_hints.current(name).map(link_at).filter(|link| leading.contains(link)))
            .or_else(|| names.find_link(name).map(link_at).filter(is_plausible))
            .or(leading.first().copied())
            .unwrap_or(LinkId::new(names.links.removed.unwrap_or(0).into()))
    }

    /// The backend that is the peer of `leg`, which is the restored backend leg of `saved`.
    pub(crate) fn backend_for(&self, saved: &Saved, leg: &Leg) -> Option<u16> {
        let (config, topology, names) = (self.config, self.topology, &self.topology.names);
        let address = Address::parse(leg.address.as_slice(), config.node.variant).ok();
        let at_address = address.and_then(|address| topology.backend_at(config, leg.point_code, &address));
        let backend = |index: u16| &config.backends[usize::from(index)];
        let has_title = |index| has_title_of(leg, backend(index), config);
        // An SCF may answer from an address that the file does not have. Then its name has to decide.
        let is_by_name = names.find_link(saved.legs[Side::Service as usize].link).is_some();
        let named = names.backends.current(saved.backend).filter(|&named| match at_address {
            Some(other) if has_title(other) && !has_title(named) => false,
            _ => is_by_name || is_peer_of(leg, backend(named), config),
        });
        named.or(at_address).or(names.backends.removed)
    }
}
