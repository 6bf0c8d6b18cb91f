//! Takes out the messages that are not for capgate's own TCAP: relayed ones, and those that may go nowhere.

use capgate_parser::sccp::ReturnCause;
use capgate_parser::tcap::{AbortCause, Remnant, TransactionId};

use super::relay::LaterMessage;
use crate::base::{Side, StoredAddress, is_same_party, title_of};
use crate::dialogue::{Dialogue, Dialogues, LegRef, Location};
use crate::ha::NodeForwarder;
use crate::observe::{Disposition, DropReason, Env};
use crate::sccp::{Unitdata, can_be_own_title, is_management_in_transit};
use crate::tcap::{ShadowId, Tcap, is_for_service};

/// Returns `None` for a message that is to go on to TCAP.
#[inline(always)]
pub(crate) fn screen(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &Dialogues,
    forwarder: &mut NodeForwarder,
    unitdata: &Unitdata<'_>,
) -> Option<Disposition> {
    let is_plain = unitdata.origin.is_for_own_point_code() && !env.topology.has_relays_or_mirrors;
    if is_plain { None } else { screen_fully(env, tcap, dialogues, forwarder, unitdata) }
}

#[inline(never)]
fn screen_fully(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &Dialogues,
    forwarder: &mut NodeForwarder,
    unitdata: &Unitdata<'_>,
) -> Option<Disposition> {
    let (is_stray, may_be_relayed) = (is_stray_of_shadow(env, unitdata), !env.topology.relayed.is_empty());
    // An open dialogue goes on even if a reload has made its backend a shadow, or the target of a relay
    // route.
    if is_stray || (may_be_relayed && env.topology.shows_switches) {
        match service_leg_of(env, dialogues, unitdata) {
            Location::Local(_) => return None,
            Location::Worker(owner) => return Some(tcap.sccp_mut().transfer_to_worker(owner, unitdata)),
            Location::Unknown => {}
        }
    }
    if may_be_relayed && let Some(later) = LaterMessage::of(env, tcap, unitdata) {
        return relay_unless_proxied(env, tcap, dialogues, forwarder, unitdata, later);
    }
    if is_stray {
        let unknown_id =
            own_tid_in(unitdata).filter(|&id| matches!(dialogues.locate(env, Some(id)), Location::Unknown));
        return Some(
            forwarder
                .seek(env, tcap.mtp_mut(), unitdata, unknown_id)
                .unwrap_or_else(|| refuse_stray(env, tcap, unitdata)),
        );
    }
    if unitdata.origin.is_for_own_point_code()
        || unitdata.sending_backend(env).is_some()
        || is_management_in_transit(env, unitdata)
    {
        return None;
    }
    match service_leg_of(env, dialogues, unitdata) {
        Location::Local(_) => None,
        Location::Worker(owner) => Some(tcap.sccp_mut().transfer_to_worker(owner, unitdata)),
        Location::Unknown => Some(refuse_other_point_code(env, tcap, unitdata)),
    }
}

/// Relays a later message, or returns `None` if it is for a dialogue of capgate's. Its addresses do not tell which
/// it is if a route answers from the title of a backend, as while that backend's calls move from relay to proxy mode.
fn relay_unless_proxied(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &Dialogues,
    forwarder: &mut NodeForwarder,
    unitdata: &Unitdata<'_>,
    later: LaterMessage<'_>,
) -> Option<Disposition> {
    if !env.topology.own_titles.are_used || unitdata.origin.passes > 0 {
        return Some(later.relay(env, tcap));
    }
    let id = own_tid_in(unitdata).filter(|&id| !is_for_service(id));
    let is_called = |own: &StoredAddress| {
        is_same_party(own.as_slice(), unitdata.envelope.called, unitdata.network(env).variant)
    };
    let elsewhere = match dialogues.locate(env, id) {
        Location::Worker(owner) => Some(tcap.sccp_mut().transfer_to_worker(owner, unitdata)),
        Location::Local(leg) if dialogues.own_title(leg).is_some_and(is_called) => {
            let otid = Remnant::of(unitdata.data).otid.filter(|_| !unitdata.is_return());
            if dialogues[leg.slot].has_transaction(leg.side, otid) {
                return None;
            }
            None
        }
        Location::Local(_) => None,
        Location::Unknown => {
            let is_own =
                title_of(&later.addresses.called).is_some_and(|it| can_be_own_title(env, unitdata, it));
            forwarder.seek(env, tcap.mtp_mut(), unitdata, id.filter(|_| is_own))
        }
    };
    Some(elsewhere.unwrap_or_else(|| later.relay(env, tcap)))
}

/// Returns the id by which a message names a dialogue of capgate's. For a return that is the originating id,
/// because capgate sent the returned message.
fn own_tid_in(unitdata: &Unitdata<'_>) -> Option<TransactionId> {
    let Remnant { otid, dtid, .. } = Remnant::of(unitdata.data);
    if unitdata.is_return() { otid } else { dtid }
}

/// Finds the service leg on which its backend has sent the message, whatever the current configuration says
/// of that sender. For example, a removed backend may know capgate by the switch's point code. Only the
/// dialogue's own worker can check the sender.
fn service_leg_of(env: &Env<'_>, dialogues: &Dialogues, unitdata: &Unitdata<'_>) -> Location {
    match dialogues.locate(env, own_tid_in(unitdata)) {
        // A return that is being passed between workers in search of its original has been at the owner
        // already.
        owner @ Location::Worker(_) if unitdata.origin.passes == 0 => owner,
        leg @ Location::Local(LegRef { slot, side: Side::Service })
            if is_from_backend_of(env, &dialogues[slot], unitdata) =>
        {
            leg
        }
        _ => Location::Unknown,
    }
}

fn is_from_backend_of(env: &Env<'_>, dialogue: &Dialogue, unitdata: &Unitdata<'_>) -> bool {
    let peer = dialogue.leg(Side::Service).peer();
    // A relayed message bears the switch's id, which may look like one of capgate's.
    if env.backend(dialogue.backend()).relayed
        && unitdata.envelope.called != dialogue.usual_own_address(Side::Service, env).as_slice()
    {
        return false;
    }
    let has_point_code = unitdata.origin.opc() == peer.point_code;
    peer.has_sent(unitdata)
        || unitdata.sending_backend(env).map_or(has_point_code, |sender| sender == dialogue.backend())
}

/// Whether a backend that is only a shadow names an id that no mirror gave it, and that a live call may have.
fn is_stray_of_shadow(env: &Env<'_>, unitdata: &Unitdata<'_>) -> bool {
    let mut shadows = env.config.current_mirrors().filter_map(|(_, mirror)| mirror.shadow());
    shadows.any(|shadow| env.backend(shadow.backend).point_code == unitdata.origin.opc())
        && own_tid_in(unitdata).is_some_and(|id| ShadowId::of(id).is_none())
        && unitdata.sending_backend(env).is_some_and(|backend| env.backend(backend).is_only_shadow)
}

#[cold]
fn refuse_stray(env: &Env<'_>, tcap: &mut Tcap, unitdata: &Unitdata<'_>) -> Disposition {
    let otid = Remnant::of(unitdata.data).otid.filter(|_| !unitdata.is_return());
    tcap.abort_sender(env, unitdata, None, otid, AbortCause::UNRECOGNIZED_TRANSACTION_ID);
    Disposition::Dropped(DropReason::FromMirror)
}

/// Drops a message for another point code, as MTP does. The message is returned only if capgate has announced
/// that point code as available.
#[cold]
fn refuse_other_point_code(env: &Env<'_>, tcap: &mut Tcap, unitdata: &Unitdata<'_>) -> Disposition {
    if let Some(dpc) = unitdata.origin.dpc(env)
        && env.topology.is_transit_for(unitdata.origin.via.link(), dpc)
        && tcap.route_sets().association_to(env.topology, dpc, 0).is_some()
    {
        tcap.return_message(env, unitdata, None, ReturnCause::NO_TRANSLATION_FOR_ADDRESS);
    }
    Disposition::Dropped(DropReason::WrongPointCode)
}
