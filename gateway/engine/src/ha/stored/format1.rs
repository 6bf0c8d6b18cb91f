//! Format 1, which release 0.1.0 reads and writes. It has two fixed legs, and neither their states nor the opener.

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};

use super::{
    StoredCallState, StoredCommon, StoredDialogue, StoredIdentity, StoredLeg, StoredLegState,
    StoredMediation, StoredName, StoredPeer, StoredProtocol, StoredServiceKind, StoredSide,
};

/// A dialogue is this, followed by an `Option<StoredMediation>`.
#[derive(BorshSerialize, BorshDeserialize)]
struct FixedPart {
    opened_millis: u64,
    last_seen_millis: u64,
    subscriber: Option<u64>,
    route: StoredName,
    backend: StoredName,
    switch: Option<StoredName>,
    sls: u8,
    protocol: StoredProtocol,
    kind: StoredServiceKind,
    /// The lowest six of the [flags](StoredCallState::flags).
    call_flags: [bool; 6],
    reports_due: u8,
    awaits_grant: bool,
    network: StoredPeer,
    service: StoredPeer,
}

const AWAITS_GRANT_BIT: usize = 6;

#[inline]
pub(super) fn write(dialogue: &mut StoredDialogue, room: &mut &mut [u8]) -> io::Result<()> {
    let StoredCommon { subscriber, route, switch, opener: _, sls, protocol, kind, call } = dialogue.common;
    let has_flag = |bit: usize| call.flags >> bit & 1 == 1;
    let fixed = FixedPart {
        opened_millis: dialogue.opened_millis,
        last_seen_millis: dialogue.last_seen_millis,
        subscriber,
        route,
        backend: dialogue.backend,
        switch,
        sls,
        protocol,
        kind,
        call_flags: std::array::from_fn(has_flag),
        reports_due: call.reports_due,
        awaits_grant: has_flag(AWAITS_GRANT_BIT),
        network: dialogue.network.peer,
        service: dialogue.service.peer,
    };
    dialogue.mediation.iter_mut().for_each(StoredMediation::drop_optional_emulation);
    (fixed, &dialogue.mediation).serialize(room)
}

/// `outbound` is the name of the route that stands for a backend having opened the dialogue.
pub(super) fn parse(octets: &[u8], outbound: StoredName) -> Option<StoredDialogue> {
    let (fixed, mediation) = <(FixedPart, Option<StoredMediation>)>::try_from_slice(octets).ok()?;
    let FixedPart {
        opened_millis,
        last_seen_millis,
        subscriber,
        route,
        backend,
        switch,
        sls,
        protocol,
        kind,
        ..
    } = fixed;
    let bits = fixed.call_flags.into_iter().chain([fixed.awaits_grant]).enumerate();
    let flags = bits.map(|(bit, is_set)| u8::from(is_set) << bit).sum();
    let call = StoredCallState { flags, reports_due: fixed.reports_due };
    let opener = if route == outbound { StoredSide::Service } else { StoredSide::Network };

    let is_answered = fixed.network.tid_len > 0 && fixed.service.tid_len > 0;
    let leg_of = |peer: StoredPeer| {
        let state = match peer.tid_len {
            0 => StoredLegState::InitiationSent,
            _ if is_answered => StoredLegState::Active,
            _ => StoredLegState::InitiationReceived,
        };
        StoredLeg { state, local: StoredIdentity::default(), peer, routing_context: None }
    };
    let (mut network, service) = (leg_of(fixed.network), leg_of(fixed.service));
    if mediation.as_ref().is_some_and(StoredMediation::has_switch_ended) {
        network.state = StoredLegState::Idle;
    }
    let common = StoredCommon { subscriber, route, switch, opener, sls, protocol, kind, call };
    Some(StoredDialogue {
        opened_millis,
        last_seen_millis,
        common,
        network,
        service,
        backend,
        mediation,
        session: None,
    })
}
