//! Converts between a live dialogue and a stored one.

use capgate_parser::cap::Protocol;
use capgate_parser::tcap::TransactionId;

use super::{
    MAX_STORED_LEN, StoredCallState, StoredCommon, StoredDialogue, StoredIdentity, StoredLeg, StoredLegState,
    StoredMediation, StoredName, StoredPeer, StoredProtocol, StoredServiceKind, StoredSide,
};
use crate::base::{Counted, Moment, Number, PointCode, Side, StoredAddress, convert_variants};
use crate::cap::call_state::{CallFlags, CallState};
use crate::dialogue::{
    Attributes, Dialogues, Leg, LegRef, LegState, NewDialogue, Peer, RestoredDialogue, SearchKey,
    ServiceKind, Slot,
};
use crate::ha::names::NameMap;
use crate::m3ua::AssociationId;
use crate::observe::Env;
use crate::settings::StoredFormat;
use crate::tcap::{DialogueId, SessionReferences};

/// Writes the dialogue in `slot` to `buffer`, and returns its octets.
#[inline]
pub(in crate::ha) fn write_dialogue<'a>(
    env: &Env<'_>,
    names: &NameMap,
    dialogues: &Dialogues,
    slot: Slot,
    format: StoredFormat,
    buffer: &'a mut [u8; MAX_STORED_LEN],
) -> &'a [u8] {
    let (dialogue, table) = (&dialogues[slot], dialogues.table());
    let (Attributes { opener, route, sls, kind }, key) = (dialogue.attributes(), table.key(slot));
    let former_names = table.former_names(slot).map(|names| names.map(StoredName::from_octets));
    let [route, backend] = former_names.unwrap_or_else(|| names.route_and_backend(route, dialogue.backend()));
    // In format 1, only this name says that a backend has opened the dialogue.
    let route =
        if opener == Side::Service && format == StoredFormat::V1 { names.outbound_route() } else { route };
    let mut stored = StoredDialogue {
        opened_millis: key.opened.millis(env.origin_millis),
        last_seen_millis: table.last_seen(slot).millis(env.origin_millis),
        common: StoredCommon {
            subscriber: key.subscriber.map(Number::word),
            route,
            switch: dialogue.permit().switch().map(|switch| names.switch(switch)),
            opener: opener.into(),
            sls,
            protocol: dialogue.protocol().into(),
            kind: kind.into(),
            call: (*dialogue.call()).into(),
        },
        network: store_leg(env, names, dialogues, LegRef { slot, side: Side::Network }),
        service: store_leg(env, names, dialogues, LegRef { slot, side: Side::Service }),
        backend,
        mediation: dialogues.mediation(slot).as_ref().map(StoredMediation::of),
        session: dialogues.session(slot).map(|SessionReferences { sgsn, scf }| [sgsn, scf]),
    };
    stored.write(format, buffer)
}

#[inline]
fn store_leg(env: &Env<'_>, names: &NameMap, dialogues: &Dialogues, at: LegRef) -> StoredLeg {
    let (dialogue, side) = (&dialogues[at.slot], at.side);
    let own_title = dialogues.own_title(at).map(|address| Counted::from_slice(address.as_slice()));
    let leg = dialogue.leg(side);
    let &Peer { ref address, remote_tid, own_ssn, network_indicator, point_code } = leg.peer();
    let (tid_len, tid) = remote_tid.map_or((0, 0), |id| (id.octets().len() as u8, id.value()));
    let (address, link) = (Counted::from_slice(address.as_slice()), names.link_of_leg(env, dialogue, side));
    StoredLeg {
        state: leg.state().into(),
        local: StoredIdentity { network: names.network(point_code.network()), own_title },
        peer: StoredPeer {
            address,
            tid_len,
            tid,
            own_ssn,
            network_indicator,
            point_code: point_code.code(),
            link,
        },
        routing_context: env.config.links[leg.via().link().index()]
            .m3ua
            .context_among_several(leg.via().slot()),
    }
}

/// Reads a dialogue of any format. It goes on under the present rules of its route's name, and of the backend at
/// its SCF's address. Returns `None` if this release could not serve it as it was served before.
pub(in crate::ha) fn read_dialogue(
    env: &Env<'_>,
    names: &NameMap,
    id: DialogueId,
    octets: &[u8],
) -> Option<RestoredDialogue> {
    let stored = StoredDialogue::parse(octets, names)?;
    let StoredCommon { subscriber, switch, sls, protocol, kind, call, .. } = stored.common;
    let (network, service) =
        (restore_leg(env, names, &stored.network)?, restore_leg(env, names, &stored.service)?);
    let backend = names.find_backend(env, stored.backend, stored.service.peer.link, service.peer())?;
    let mediation = match &stored.mediation {
        Some(mediation) => Some(mediation.restore()?),
        None => None,
    };
    let opener = Side::from(stored.common.opener);
    let (route, leg, responder) = match opener {
        Side::Network => (names.find_route(stored.common.route)?, network, service),
        Side::Service => (names.find_outbound_route(env, stored.common.route), service, network),
    };
    // The clock of another node may be ahead.
    let moment = |millis| Moment::from_millis(millis, env.origin_millis).min(env.now.into());
    let attributes = Attributes { opener, route, sls, kind: kind.into() };
    let stored_names = [stored.common.route, stored.backend];
    Some(RestoredDialogue {
        id,
        opened: NewDialogue { attributes, leg, protocol: protocol.into(), call: call.into(), mirror: None },
        responder,
        backend,
        switch: switch.and_then(|name| names.find_switch(name)),
        mediation,
        own_title: stored.network.local.own_title.and_then(|address| StoredAddress::new(address.as_slice())),
        session: stored.session.map(|[sgsn, scf]| SessionReferences { sgsn, scf }),
        key: SearchKey {
            opened: moment(stored.opened_millis),
            subscriber: subscriber.map(Number::from_word),
        },
        last_seen: moment(stored.last_seen_millis),
        former_names: (names.route_and_backend(route, backend) != stored_names)
            .then(|| stored_names.map(StoredName::octets)),
    })
}

fn restore_leg(env: &Env<'_>, names: &NameMap, stored: &StoredLeg) -> Option<Leg> {
    // A point code has a meaning only in its network, so a leg whose network is gone must not be served in another.
    let network = names.find_network(stored.local.network)?;
    let StoredPeer { address, tid_len, tid, own_ssn, network_indicator, point_code, link } = stored.peer;
    let point_code = PointCode::new(network, point_code);
    let remote_tid = TransactionId::new(&tid.to_be_bytes()[4usize.checked_sub(tid_len.into())?..]).ok();
    let state = match (stored.state.into(), remote_tid) {
        (state @ LegState::Idle, _) | (state @ LegState::InitiationSent, None) => state,
        (LegState::InitiationSent, Some(_)) | (_, None) => return None,
        // The record may be older than the dialogue's latest message, so the first answer is taken to have arrived.
        (LegState::Answered, _) => LegState::Active,
        (state, _) => state,
    };
    let peer = Peer {
        address: StoredAddress::new(address.as_slice())?,
        remote_tid,
        own_ssn,
        network_indicator,
        point_code,
    };
    let link = names.find_link_to(env, link, point_code);
    let slot = env.config.links[link.index()].m3ua.slot_of_context(stored.routing_context);
    Some(Leg::restored(peer, AssociationId::new(link, slot), state))
}

convert_variants!(StoredSide, Side { Network, Service });
convert_variants!(StoredLegState, LegState { Idle, InitiationSent, InitiationReceived, Answered, Active });
convert_variants!(StoredServiceKind, ServiceKind { Call, Sms, Gprs, Other, BareCall, BareOther });

const PROTOCOLS: [(StoredProtocol, Protocol); Protocol::ALL.len()] = [
    (StoredProtocol::CapV1, Protocol::CapV1),
    (StoredProtocol::CapV2, Protocol::CapV2),
    (StoredProtocol::CapV3, Protocol::CapV3),
    (StoredProtocol::CapV4, Protocol::CapV4),
    (StoredProtocol::InapCs1, Protocol::InapCs1),
];

impl From<Option<Protocol>> for StoredProtocol {
    #[inline]
    fn from(protocol: Option<Protocol>) -> Self {
        PROTOCOLS
            .into_iter()
            .find(|&(_, live)| Some(live) == protocol)
            .map_or(Self::Other, |(stored, _)| stored)
    }
}

impl From<StoredProtocol> for Option<Protocol> {
    fn from(protocol: StoredProtocol) -> Self {
        PROTOCOLS.into_iter().find(|&(stored, _)| stored == protocol).map(|(_, live)| live)
    }
}

/// By their bits in [`StoredCallState::flags`].
const CALL_FLAGS: [CallFlags; 7] = [
    CallFlags::TRACKED,
    CallFlags::RESUMED,
    CallFlags::OVER,
    CallFlags::MULTI_PARTY,
    CallFlags::AWAITS_SETUP,
    CallFlags::AWAITS_OTHER_EVENT,
    CallFlags::AWAITS_GRANT,
];

impl From<CallState> for StoredCallState {
    #[inline]
    fn from(call: CallState) -> Self {
        let (live, reports_due) = call.into_parts();
        let flags =
            CALL_FLAGS.into_iter().enumerate().map(|(bit, flag)| u8::from(live.contains(flag)) << bit).sum();
        Self { flags, reports_due }
    }
}

impl From<StoredCallState> for CallState {
    fn from(StoredCallState { flags, reports_due }: StoredCallState) -> Self {
        let set = CALL_FLAGS.into_iter().enumerate().filter(|(bit, _)| flags >> bit & 1 == 1);
        Self::from_parts(set.map(|(_, flag)| flag).collect(), reports_due)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_fact_of_a_call_has_its_bit() {
        let live = CallFlags::TRACKED | CallFlags::AWAITS_SETUP | CallFlags::AWAITS_GRANT;
        let over = CallFlags::RESUMED | CallFlags::OVER | CallFlags::AWAITS_OTHER_EVENT;
        for (flags, octets) in [(live, [0x51, 3]), (over, [0x26, 0]), (CallFlags::MULTI_PARTY, [0x08, 0])] {
            let call = CallState::from_parts(flags, octets[1]);
            assert_eq!(borsh::to_vec(&StoredCallState::from(call)).unwrap(), octets);
            assert_eq!(CallState::from(borsh::from_slice::<StoredCallState>(&octets).unwrap()), call);
        }
    }
}
