//! A dialogue as it is stored. This and the types that it holds are [format 1](crate::state::FORMAT): a
//! change to any of them needs a new format, and a reader for this one.

use borsh::{BorshDeserialize, BorshSerialize};
use capgate_parser::cap::Protocol;
use capgate_parser::tcap::TransactionId;
use foldhash::HashMap;

use super::course::Course;
use super::dialogue::{Dialogue, Leg};
use super::fallback::Form;
use super::progress::Progress;
use super::topology::Topology;
use crate::address::StoredAddress;
use crate::config::{Config, OUTBOUND, OUTBOUND_ROUTE, REMOVED, Roll};
use crate::link::{AssociationId, LinkId};
use crate::mediate::Memory;
use crate::state::Name;

/// With its memory of mediation.
pub(super) const MAX_SAVED_LEN: usize = 512;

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
pub(super) struct Saved {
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
    pub form: Form,
    pub progress: Progress,
    pub legs: [SavedLeg; 2],
    pub memory: Option<Memory>,
}

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub(super) struct SavedProtocol(u8);

impl SavedProtocol {
    pub(super) fn of(protocol: Option<Protocol>) -> Self {
        Self(PROTOCOLS.iter().position(|&known| known == protocol).unwrap_or(0) as u8)
    }

    pub(super) fn restore(self) -> Option<Option<Protocol>> {
        PROTOCOLS.get(usize::from(self.0)).copied()
    }
}

#[derive(BorshSerialize, BorshDeserialize)]
pub(super) struct SavedLeg {
    address: StoredAddress,
    /// 0 until the peer has answered.
    peer_id_len: u8,
    peer_id: u32,
    own_ssn: u8,
    network_indicator: u8,
    point_code: u32,
    link: Name,
}

impl SavedLeg {
    #[inline]
    pub(super) fn of(leg: &Leg, names: &Names) -> Self {
        let Leg { address, peer_id, own_ssn, network_indicator, point_code, via, course: _ } = *leg;
        let (peer_id_len, peer_id) = peer_id.map_or((0, 0), |id| (id.octets().len() as u8, id.value()));
        let link = names.links.of(via.link().index());
        Self { address, peer_id_len, peer_id, own_ssn, network_indicator, point_code, link }
    }

    pub(super) fn restore(&self, topology: &Topology) -> Option<Leg> {
        let Self { address, peer_id_len, peer_id, own_ssn, network_indicator, point_code, link } = *self;
        let octets = peer_id.to_be_bytes();
        let peer_id = TransactionId::new(&octets[4usize.checked_sub(peer_id_len.into())?..]).ok();
        let via = AssociationId::new(topology.link_for(link, point_code), 0);
        // Its associations are new ones, so the peer has to show which to take.
        Some(Leg { address, peer_id, own_ssn, network_indicator, point_code, via, course: Course::Guessed })
    }
}

/// Between the indexes of one list of the configuration and its stored names.
#[derive(Debug, Default)]
pub(super) struct Register {
    names: Vec<Name>,
    indexes: HashMap<Name, u16>,
    /// Stands in for the names that the file lacks.
    removed: Option<u16>,
}

impl Register {
    fn new<'a>(roll: &Roll, names: impl Iterator<Item = &'a String>) -> Self {
        let mut register = Self::default();
        for (name, index) in names.zip(0u16..) {
            register.removed = register.removed.or((name == REMOVED).then_some(index));
            let name = Name::of(name);
            register.names.push(name);
            register.indexes.extend((!roll.is_retired(index.into())).then_some((name, index)));
        }
        register
    }

    #[inline]
    pub(super) fn of(&self, index: usize) -> Name {
        self.names[index]
    }

    pub(super) fn find(&self, name: Name) -> Option<u16> {
        self.indexes.get(&name).copied().or(self.removed)
    }
}

#[derive(Debug)]
pub(super) struct Names {
    pub links: Register,
    pub backends: Register,
    pub switches: Register,
    routes: Register,
    outbound: Name,
}

impl Names {
    pub(super) fn new(config @ Config { roster, .. }: &Config) -> Self {
        Self {
            links: Register::new(&roster.links, config.links.iter().map(|it| &it.name)),
            backends: Register::new(&roster.backends, config.backends.iter().map(|it| &it.name)),
            switches: Register::new(&roster.switches, config.switches.iter().map(|it| &it.name)),
            routes: Register::new(&roster.routes, config.routes.iter().map(|it| &it.name)),
            outbound: Name::of(OUTBOUND_ROUTE),
        }
    }

    #[inline]
    pub(super) fn of_dialogue(&self, &Dialogue { route, backend, .. }: &Dialogue) -> [Name; 2] {
        [
            if route == OUTBOUND { self.outbound } else { self.routes.of(route.into()) },
            self.backends.of(backend.into()),
        ]
    }

    pub(super) fn find_route(&self, name: Name) -> Option<u16> {
        if name == self.outbound { Some(OUTBOUND) } else { self.routes.find(name) }
    }
}

impl Topology {
    /// The link of that name, or else one that leads to the point code. A probe's is neither.
    pub(super) fn link_for(&self, name: Name, point_code: u32) -> LinkId {
        let named = self.names.links.find(name).map(|index| LinkId::new(index.into()));
        let named = named.filter(|link| self.carrying.contains(link));
        let leading = || self.link_sets[self.set_to(point_code).0].first().or(self.carrying.first()).copied();
        named.or_else(leading).unwrap_or(LinkId::new(0))
    }
}
