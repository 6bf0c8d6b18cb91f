//! A dialogue as it is stored. These types are apart from the live ones, which can therefore change freely.
//!
//! `convert` goes between a live dialogue and a [`StoredDialogue`], and `format1` and `format2` between that and
//! its octets. `docs/internals/stored-format.md` has the layouts. Numbers are little-endian.

mod convert;
mod correlation;
mod extensions;
mod format1;
mod format2;

use borsh::{BorshDeserialize, BorshSerialize};
pub(super) use convert::{read_dialogue, write_dialogue};
pub(super) use correlation::{read_correlation, write_correlation};

use super::names::NameMap;
use super::record::StoredName;
use crate::base::Counted;
use crate::settings::StoredFormat;
use crate::transform::mediate::StoredMediation;

/// The most octets that this release writes for one dialogue, which only a mediated one comes near.
pub(super) const MAX_STORED_LEN: usize = 640;

/// The store holds dialogues of both formats side by side, so each has to show its own. Both formats begin with a
/// time whose highest octet is free. In format 1 it is 0, and later formats put their number there.
const FORMAT_OCTET: usize = 7;

struct StoredDialogue {
    /// In milliseconds from the Unix epoch.
    opened_millis: u64,
    last_seen_millis: u64,
    common: StoredCommon,
    network: StoredLeg,
    service: StoredLeg,
    /// The backend of the service leg.
    backend: StoredName,
    /// The state of the service leg's translation.
    mediation: Option<StoredMediation>,
    /// The reference numbers of the SGSN and of the SCF.
    session: Option<[u32; 2]>,
}

/// What belongs to no single leg.
#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
struct StoredCommon {
    subscriber: Option<u64>,
    route: StoredName,
    /// The `[switch]` whose limit counts the dialogue.
    switch: Option<StoredName>,
    opener: StoredSide,
    sls: u8,
    protocol: StoredProtocol,
    kind: StoredServiceKind,
    call: StoredCallState,
}

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
struct StoredLeg {
    state: StoredLegState,
    local: StoredIdentity,
    peer: StoredPeer,
    /// The leg's routing context, if its link has several. It is stored as an extension.
    #[borsh(skip)]
    routing_context: Option<u32>,
}

/// Who capgate is on a leg.
#[derive(Clone, Copy, Default, BorshSerialize, BorshDeserialize)]
struct StoredIdentity {
    /// `None` stands for the network of `[node]`.
    network: Option<StoredName>,
    /// capgate's SCCP address as it is on the wire, if the leg has a title of its own.
    own_title: Option<Counted<u8, 23>>,
}

/// The peer of a leg, and the link that led to it. Both formats have this layout.
#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
struct StoredPeer {
    /// The peer's SCCP address, as it is on the wire.
    address: Counted<u8, 23>,
    /// The length of the peer's transaction id, or 0 until the peer has answered.
    tid_len: u8,
    tid: u32,
    own_ssn: u8,
    network_indicator: u8,
    point_code: u32,
    link: StoredName,
}

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
struct StoredCallState {
    /// From the lowest bit: tracked, resumed, over, multi-party, awaits an event of the set-up, awaits another
    /// event, awaits a grant.
    flags: u8,
    reports_due: u8,
}

// Each of these is stored as the position of its variant, so variants can only be added at the end.

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
enum StoredSide {
    Network,
    Service,
}

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
enum StoredLegState {
    Idle,
    InitiationSent,
    InitiationReceived,
    Answered,
    Active,
}

#[derive(Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
enum StoredProtocol {
    Other,
    CapV1,
    CapV2,
    CapV3,
    CapV4,
    InapCs1,
}

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
enum StoredServiceKind {
    Call,
    Sms,
    Gprs,
    Other,
    BareCall,
    BareOther,
}

impl StoredDialogue {
    /// Returns `None` for octets that are damaged, or that need something which this release lacks.
    fn parse(octets: &[u8], names: &NameMap) -> Option<Self> {
        match *octets.get(FORMAT_OCTET)? {
            0 => format1::parse(octets, names.outbound_route()),
            format2::NUMBER => format2::parse(octets),
            _ => None,
        }
    }

    #[inline]
    fn write<'a>(&mut self, format: StoredFormat, buffer: &'a mut [u8; MAX_STORED_LEN]) -> &'a [u8] {
        let mut room = &mut buffer[..];
        // Format 1 cannot name a network, so its reader would send to the same point code in that of `[node]`. It is
        // better that a node which reads only that format cannot restore the dialogue.
        let names_network = self.network.local.network.or(self.service.local.network).is_some();
        let outcome = match format {
            StoredFormat::V1 if !names_network => format1::write(self, &mut room),
            StoredFormat::V1 | StoredFormat::V2 => format2::write(self, &mut room),
        };
        debug_assert!(outcome.is_ok(), "every part has a bound");
        let len = MAX_STORED_LEN - room.len();
        &buffer[..len]
    }
}
