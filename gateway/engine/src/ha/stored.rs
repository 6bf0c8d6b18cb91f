//! A dialogue as it is stored, and the conversions to and from the live one.

use borsh::{BorshDeserialize, BorshSerialize};
use capgate_parser::cap::Protocol;
use capgate_parser::tcap::TransactionId;

use super::names::NameMap;
use super::record::StoredName;
use crate::base::{Moment, Number, Side, StoredAddress};
use crate::cap::call_state::CallState;
use crate::dialogue::{
    Attributes, Dialogue, Dialogues, Leg, LegState, NewDialogue, Peer, RestoredDialogue, SearchKey,
    ServiceKind, Slot,
};
use crate::observe::Env;
use crate::settings::OUTBOUND;
use crate::tcap::DialogueId;
use crate::transform::mediate::MediationState;

/// With its memory of mediation.
pub(super) const MAX_STORED_LEN: usize = 640;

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
struct StoredDialogue {
    /// These two are from the Unix epoch.
    opened_millis: u64,
    last_seen_millis: u64,
    subscriber: Option<u64>,
    route: StoredName,
    backend: StoredName,
    /// The one whose limit counts it.
    switch: Option<StoredName>,
    sls: u8,
    protocol: StoredProtocol,
    kind: ServiceKind,
    call: CallState,
    legs: [StoredLeg; 2],
    mediation: Option<MediationState>,
}

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
struct StoredProtocol(u8);

impl StoredProtocol {
    fn of(protocol: Option<Protocol>) -> Self {
        Self(PROTOCOLS.iter().position(|&known| known == protocol).unwrap_or(0) as u8)
    }

    fn restore(self) -> Option<Option<Protocol>> {
        PROTOCOLS.get(usize::from(self.0)).copied()
    }
}

#[derive(BorshSerialize, BorshDeserialize)]
struct StoredLeg {
    address: StoredAddress,
    /// 0 until the peer has answered.
    remote_tid_len: u8,
    remote_tid: u32,
    own_ssn: u8,
    network_indicator: u8,
    point_code: u32,
    link: StoredName,
}

impl StoredLeg {
    #[inline]
    fn of(env: &Env<'_>, names: &NameMap, dialogue: &Dialogue, side: Side) -> Self {
        let Peer { address, remote_tid, own_ssn, network_indicator, point_code } = *dialogue.leg(side).peer();
        let (remote_tid_len, remote_tid) =
            remote_tid.map_or((0, 0), |id| (id.octets().len() as u8, id.value()));
        let link = names.link_of_leg(env, dialogue, side);
        Self { address, remote_tid_len, remote_tid, own_ssn, network_indicator, point_code, link }
    }

    fn peer(&self) -> Option<Peer> {
        let Self { address, remote_tid_len, remote_tid, own_ssn, network_indicator, point_code, .. } = *self;
        let remote_tid =
            TransactionId::new(&remote_tid.to_be_bytes()[4usize.checked_sub(remote_tid_len.into())?..]).ok();
        Some(Peer { address, remote_tid, own_ssn, network_indicator, point_code })
    }
}

/// Writes the dialogue in `slot` to `buffer`.
#[inline]
pub(super) fn write_dialogue<'a>(
    env: &Env<'_>,
    names: &NameMap,
    dialogues: &Dialogues,
    slot: Slot,
    buffer: &'a mut [u8; MAX_STORED_LEN],
) -> &'a [u8] {
    let (dialogue, table) = (&dialogues[slot], dialogues.table());
    let (Attributes { route, sls, kind, .. }, key) = (dialogue.attributes(), table.key(slot));
    let former_names = table.former_names(slot).map(|names| names.map(StoredName::from_octets));
    let [route, backend] = former_names.unwrap_or_else(|| names.route_and_backend(route, dialogue.backend()));
    let stored = StoredDialogue {
        opened_millis: key.opened.millis(env.origin_millis),
        last_seen_millis: table.last_seen(slot).millis(env.origin_millis),
        subscriber: key.subscriber.map(Number::word),
        route,
        backend,
        switch: dialogue.permit().switch().map(|switch| names.switch(switch)),
        sls,
        protocol: StoredProtocol::of(dialogue.protocol()),
        kind,
        call: *dialogue.call(),
        legs: Side::BOTH.map(|side| StoredLeg::of(env, names, dialogue, side)),
        mediation: dialogues.mediation(slot).copied(),
    };
    let mut room = &mut buffer[..];
    let outcome = stored.serialize(&mut room);
    debug_assert!(outcome.is_ok(), "every part has a bound");
    let len = MAX_STORED_LEN - room.len();
    &buffer[..len]
}

/// Reads a stored dialogue. It goes on under the present rules of its route's name and of the backend at its address.
pub(super) fn read_dialogue(
    env: &Env<'_>,
    names: &NameMap,
    id: DialogueId,
    octets: &[u8],
) -> Option<RestoredDialogue> {
    let stored = StoredDialogue::try_from_slice(octets).ok()?;
    let (route, peers) = (names.find_route(stored.route)?, [stored.legs[0].peer()?, stored.legs[1].peer()?]);
    let opener = if route == OUTBOUND { Side::Service } else { Side::Network };
    let backend = names.find_backend(
        env,
        stored.backend,
        stored.legs[Side::Service as usize].link,
        &peers[Side::Service as usize],
    )?;
    let is_answered = peers.iter().all(|peer| peer.remote_tid.is_some());
    let leg = |side: Side| {
        let (peer, link) = (peers[side as usize], stored.legs[side as usize].link);
        let state = match peer.remote_tid {
            _ if side == Side::Network && stored.mediation.is_some_and(|it| it.has_switch_ended()) => {
                LegState::Idle
            }
            None => LegState::InitiationSent,
            Some(_) if is_answered => LegState::Active,
            Some(_) => LegState::InitiationReceived,
        };
        Leg::restored(peer, names.find_link_to(env, link, peer.point_code), state)
    };
    // The clock of another node may be ahead.
    let moment = |millis| Moment::from_millis(millis, env.origin_millis).min(env.now.into());
    let (attributes, stored_names) =
        (Attributes { opener, route, sls: stored.sls, kind: stored.kind }, [stored.route, stored.backend]);
    let restored = RestoredDialogue {
        id,
        opened: NewDialogue {
            attributes,
            leg: leg(opener),
            protocol: stored.protocol.restore()?,
            call: stored.call,
            mirror: None,
        },
        responder: leg(opener.other()),
        backend,
        switch: stored.switch.and_then(|name| names.find_switch(name)),
        mediation: stored.mediation,
        key: SearchKey {
            opened: moment(stored.opened_millis),
            subscriber: stored.subscriber.map(Number::from_word),
        },
        last_seen: moment(stored.last_seen_millis),
        former_names: (names.route_and_backend(route, backend) != stored_names)
            .then(|| stored_names.map(StoredName::octets)),
    };
    // Only a dialogue that has a route can be mediated.
    (opener == Side::Network || stored.mediation.is_none()).then_some(restored)
}
