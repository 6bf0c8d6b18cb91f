//! Whose messages a leg takes. `docs/signalling/peers.md` has this rule in the operator's words.
//!
//! A peer may change its point code, its address or its link within a dialogue, so none of them is a key. The rule
//! asks who has sent a message, and then whether that sender can be behind the message's link.

use capgate_parser::sccp::Address;
use capgate_parser::tcap::TransactionId;

use super::leg::{Leg, LegState, PathState};
use super::legs::Dialogue;
use crate::base::{Side, title_of};
use crate::mtp::{Origin, RouteSets};
use crate::observe::Env;
use crate::sccp::Unitdata;
use crate::settings::{Backend, REMOVED, Transit};

/// Who has sent a message, to judge by its point code and its calling address.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sender {
    Peer,
    /// The sender is another backend, or the peer of the dialogue's other leg.
    OtherNode,
    Unknown,
}

impl Dialogue {
    /// Whether a message from the transaction `otid`, if it names one, fits the transaction on the leg `from`.
    #[inline(always)]
    pub(crate) fn has_transaction(&self, from: Side, otid: Option<TransactionId>) -> bool {
        let is_same = match (&otid, &self.leg(from).peer().remote_tid) {
            (Some(id), Some(known)) => id.value() == known.value(),
            _ => true,
        };
        is_same && self.leg(from.other()).peer().remote_tid.is_some()
    }

    /// Whether a message or a return that bears the id of the leg `from` may act on the dialogue.
    #[inline(always)]
    pub(crate) fn accepts_from(
        &self,
        env: &Env<'_>,
        routes: &RouteSets,
        from: Side,
        unitdata: &Unitdata<'_>,
    ) -> bool {
        let (leg, origin) = (self.leg(from), &unitdata.origin);
        let is_as_before = origin.via.link() == leg.via().link()
            && origin.label.opc == leg.peer().point_code.code()
            && (env.topology.senders.has_one_node_per_code(origin.via.link())
                || unitdata.envelope.calling == leg.peer().address.as_slice());
        is_as_before || accepts_changed(env, routes, self, from, unitdata)
    }
}

/// Decides on a message whose link, point code or address is not the one that the leg has.
#[cold]
#[inline(never)]
fn accepts_changed(
    env: &Env<'_>,
    routes: &RouteSets,
    dialogue: &Dialogue,
    side: Side,
    unitdata: &Unitdata<'_>,
) -> bool {
    let (topology, leg, origin) = (env.topology, dialogue.leg(side), &unitdata.origin);
    let (link, own_link, point_code) = (origin.via.link(), leg.via().link(), leg.peer().point_code);
    if origin.network() != point_code.network() {
        return false;
    }
    let transit = topology.senders.transit(link);
    // An STP pair that shares its load sends half of all messages this way.
    if transit == Transit::Yes && leg.peer().has_sent(unitdata) {
        return true;
    }
    // The placeholder for a removed backend has the address of another.
    let backend =
        Some(env.backend(dialogue.backend())).filter(|it| side == Side::Service && it.name != REMOVED);
    let leads_to_peer = topology.senders.are_mates(link, own_link)
        || topology.leads_to(link, point_code)
        || topology.is_former_route(link, point_code)
        || backend.is_some_and(|backend| {
            let has_same_title = |sender| env.backend(sender).address.has_title_of(&backend.address);
            topology.leads_to(link, backend.point_code)
                || unitdata.sending_backend(env).is_some_and(has_same_title)
        });
    let is_first_answer = leg.state() == LegState::InitiationSent;
    let may_be_behind_stp = topology.senders.transit(own_link) != Transit::No;
    let sender = match identify(env, dialogue, side, backend, unitdata) {
        // Any node on a message's way may return it, under the address that the message went to.
        Sender::Peer if unitdata.is_return() && origin.opc() != point_code => Sender::Unknown,
        sender => sender,
    };

    match (sender, transit) {
        (Sender::OtherNode, _) => false,
        (Sender::Peer, _) if leads_to_peer => true,
        (Sender::Unknown, _) if leads_to_peer => {
            is_first_answer || unitdata.is_return() || (backend.is_some() && transit == Transit::No)
        }
        (_, Transit::No) => false,
        (Sender::Unknown, _) => {
            may_be_behind_stp && (is_first_answer || (unitdata.is_return() && transit == Transit::Yes))
        }
        (Sender::Peer, Transit::Yes) => true,
        (Sender::Peer, Transit::Unknown) => {
            is_first_answer
                || !has_working_link(env, routes, leg)
                || (may_be_behind_stp && may_be_second_stp(env, dialogue, side, backend, &unitdata.origin))
        }
    }
}

/// Whether the link of a message that bears the peer's address may go to the mate of the STP on the leg's own link.
/// If it goes to an end node instead, the address is forged.
fn may_be_second_stp(
    env: &Env<'_>,
    dialogue: &Dialogue,
    side: Side,
    backend: Option<&Backend>,
    origin: &Origin,
) -> bool {
    let (topology, link) = (env.topology, origin.via.link());
    let (leg, other_leg) = (dialogue.leg(side), dialogue.leg(side.other()));
    if topology.leads_to(link, origin.opc()) {
        // An STP puts in its own point code only if its mate does too.
        return !backend.is_some_and(|it| it.point_code == leg.peer().point_code && !it.shared_point_code);
    }
    let goes_to_other_peer =
        topology.senders.is_direct(link) && topology.leads_to(link, other_leg.peer().point_code);
    !topology.senders.is_direct(leg.via().link()) && !goes_to_other_peer
}

/// `backend` is that of the leg, if it is a service leg.
fn identify(
    env: &Env<'_>,
    dialogue: &Dialogue,
    side: Side,
    backend: Option<&Backend>,
    unitdata: &Unitdata<'_>,
) -> Sender {
    let (senders, leg, variant) = (&env.topology.senders, dialogue.leg(side), unitdata.network(env).variant);
    let (peer, parse) = (leg.peer(), |address| Address::parse(address, variant));
    let calling = parse(unitdata.envelope.calling).unwrap_or(Address::new(variant));
    let (title, peer_title) =
        (title_of(&calling), parse(peer.address.as_slice()).ok().as_ref().and_then(title_of));
    let is_peer_title =
        |title| peer_title == Some(title) || backend.is_some_and(|it| it.address.has_title(title));
    let is_peer_code = |code| peer.point_code == code || backend.is_some_and(|it| it.point_code == code);

    let sending_backend = unitdata.backend_at(env, &calling);
    let is_other_backend = sending_backend.is_some_and(|index| {
        // The nodes of an SCF cluster may be several backends with one title.
        let is_peer =
            is_peer_code(unitdata.origin.opc()) || env.backend(index).address.titles().any(is_peer_title);
        // A switch may have the point code of a backend that lies behind another link.
        !is_peer
            || (side == Side::Network && !env.topology.links_to_backend(index).contains(&leg.via().link()))
    });
    let point_code = unitdata.path_back(&calling).point_code;
    if is_other_backend || (dialogue.leg(side.other()).peer().has_sent(unitdata) && !peer.has_sent(unitdata))
    {
        return Sender::OtherNode;
    }
    match title {
        Some(title) if is_peer_title(title) => Sender::Peer,
        _ if backend.is_some() && sending_backend == Some(dialogue.backend()) => Sender::Peer,
        Some(title) if senders.is_backend_title(title) => Sender::OtherNode,
        Some(_) if peer_title.is_some() && senders.may_be_stp(point_code) => Sender::Unknown,
        _ if is_peer_code(point_code) => Sender::Peer,
        _ => Sender::Unknown,
    }
}

/// Whether the peer has sent over a link that the configuration names for it, and that is still up.
fn has_working_link(env: &Env<'_>, routes: &RouteSets, leg: &Leg) -> bool {
    leg.path_state() == PathState::Confirmed
        && routes.is_active(leg.via())
        && env.topology.leads_to(leg.via().link(), leg.peer().point_code)
}
