//! When a leg may change its association without putting a message ahead of an earlier one.

use std::time::Duration;

use capgate_parser::tcap::{Message, TransactionId};

use crate::base::Side;
use crate::dialogue::{Dialogues, Leg, LegRef, LegState, Location, PathState};
use crate::m3ua::AssociationId;
use crate::mtp::Path;
use crate::observe::Env;
use crate::sccp::{Sccp, Unitdata};
use crate::settings::Settings;
use crate::tcap::Tcap;

/// A dialogue has to be quiet for this long before its messages count as delivered. MTP's time-controlled
/// diversion waits as long.
const DIVERSION_DELAY: Duration = Duration::from_secs(1);

/// Updates the route sets from the shared link state, and sends the messages that have waited for a route. It
/// has to be called before every input and after every change of a link, or a later message could overtake
/// them.
#[inline(always)]
pub(crate) fn resend_after_route_change(env: &Env<'_>, sccp: &mut Sccp, dialogues: &mut Dialogues) {
    if sccp.mtp_mut().refresh_routes(env) {
        sccp.resend_outage_queues(env, |otid, path| divert_leg(env, dialogues, otid, path));
    }
}

/// Moves the leg on which capgate has the id `otid` to the `path` that one of its messages has taken.
fn divert_leg(env: &Env<'_>, dialogues: &mut Dialogues, otid: Option<TransactionId>, path: Path) {
    if let Location::Local(LegRef { slot, side }) = dialogues.locate(env, otid) {
        dialogues[slot].leg_mut(side).move_to(path, PathState::Diverted);
    }
}

/// Whether the peer of a leg may be better reached by another path.
#[inline(always)]
pub(super) fn is_in_doubt(tcap: &Tcap, leg: &Leg) -> bool {
    leg.path_state() != PathState::Confirmed || !tcap.route_sets().is_plain(leg.via())
}

/// Learns where a peer answers from. It is for a first answer, and for a leg whose path [`is_in_doubt`].
#[inline(always)]
pub(super) fn learn_peer_path(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    from: LegRef,
    unitdata: &Unitdata<'_>,
    message: &Message<'_>,
) {
    let (Some(otid), leg) = (message.otid(), dialogues[from.slot].leg(from.side)) else { return };
    if (leg.state() == LegState::InitiationSent || !keeps_path(env, tcap.sccp(), dialogues, from, unitdata))
        && let Some(old_link) = dialogues[from.slot].leg_mut(from.side).learn(env, unitdata, otid)
    {
        let leg = (dialogues[from.slot].own_tid(from.side), dialogues[from.slot].path(from.side));
        tcap.sccp_mut()
            .redirect_outage_queue(env, old_link, leg, |otid, path| divert_leg(env, dialogues, otid, path));
    }
}

/// Whether a leg keeps its path, rather than take the one that its peer's message has come by. It keeps a
/// path that works, and one on which an earlier message may still be under way.
#[cold]
fn keeps_path(
    env: &Env<'_>,
    sccp: &Sccp,
    dialogues: &Dialogues,
    LegRef { slot, side }: LegRef,
    unitdata: &Unitdata<'_>,
) -> bool {
    let (own, leg) = (dialogues[slot].path(side), dialogues[slot].leg(side));
    let heard = Path { via: unitdata.origin.via, point_code: unitdata.origin.opc(), ..own };
    let usable = |path| sccp.path_for(env, path, leg.peer().address.as_slice()).map(|path| path.via);
    match (leg.path_state(), usable(own)) {
        (PathState::Restored, _) => false,
        (_, None) => usable(heard).is_none(),
        (PathState::Confirmed, Some(via)) if via == own.via => true,
        (PathState::Diverted, Some(via)) if via == own.via && via == heard.via => false,
        (_, Some(via)) if via.link() != own.via.link() => false,
        // What the failed association had queued is on this link, where changeover keeps the order.
        (_, Some(via)) if via != own.via && heard.via.link() == own.via.link() => false,
        _ => {
            dialogues.table().quiet_for(env.now, slot) < DIVERSION_DELAY
                || sccp.mtp().may_hold_messages_for(env, own.via.link())
        }
    }
}

/// Keeps each leg in its routing context when a reload has changed the list of its link, and so the meaning of
/// the link's slots. A leg whose context is gone takes the first.
#[cold]
pub(crate) fn keep_routing_contexts(env: &Env<'_>, old: &Settings, dialogues: &mut Dialogues) {
    let lists = |link: usize| Some((&old.links.get(link)?.m3ua, &env.config.links[link].m3ua));
    let changed = |link| lists(link).filter(|(old, new)| old.routing_contexts != new.routing_contexts);
    if (0..env.config.links.len()).all(|link| changed(link).is_none()) {
        return;
    }
    for index in 0..dialogues.table().sweep_len() {
        let Some(slot) = dialogues.table().open_at(index) else { continue };
        for side in [Side::Network, Side::Service] {
            let (path, leg) = (dialogues[slot].path(side), dialogues[slot].leg_mut(side));
            if let Some((old, new)) = changed(path.via.link().index()) {
                let in_context = new.slot_of_context(old.context_in_slot(path.via.slot()));
                let via = AssociationId::new(path.via.link(), in_context);
                leg.move_to(Path { via, ..path }, leg.path_state());
            }
        }
    }
}
