//! Stops a Begin that wrong routing in the network, or a mirror, brings back to capgate.
//!
//! Such a Begin is known by capgate's address, by capgate's transaction id, or by being seen too often.

use capgate_parser::tcap::Message;

use crate::base::{Side, is_same_party, title_of};
use crate::dialogue::{Dialogues, LegRef, Location, Slot};
use crate::observe::{Disposition, DropReason, Env};
use crate::sccp::{Addresses, Sccp, Unitdata, portions};
use crate::settings::Target;
use crate::tcap::{Tcap, is_for_service};

/// Drops a Begin that capgate has sent itself, and returns `None` for any other. The dialogue of such a Begin
/// is left to the answer timeout, because this may be a copy of a Begin that is being served.
#[inline]
pub(super) fn drop_own_begin(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &Dialogues,
    unitdata: &Unitdata<'_>,
    message: &Message<'_>,
    addresses: &Addresses<'_>,
) -> Option<Disposition> {
    let (own, calling) = (unitdata.origin.own_point_code.code(), &addresses.calling);
    // A backend may send from the title that capgate uses for its dialogues.
    let is_own_title = |title| {
        unitdata.network(env).address.has_title(title)
            || (env.topology.own_titles.names(unitdata.origin.network(), title)
                && unitdata.sending_backend(env).is_none())
    };
    let mut is_own = title_of(calling).is_some_and(is_own_title)
        || (calling.route_on_ssn && calling.point_code == Some(own))
        || unitdata.origin.label.opc == own;
    if !is_own && env.topology.shows_switches && unitdata.origin.passes == 0 {
        match dialogues.locate(env, message.otid()) {
            Location::Worker(owner) => return Some(tcap.sccp_mut().transfer_to_worker(owner, unitdata)),
            Location::Local(LegRef { slot, side: Side::Service }) => {
                is_own = is_echo(env, dialogues, slot, unitdata)
            }
            _ => {}
        }
    }
    is_own.then_some(Disposition::Dropped(DropReason::Loop))
}

/// Whether `begin`, which bears this dialogue's id, is the one that capgate sent in the switch's name.
/// A switch may choose the same id by chance, but then for another call and to capgate's address.
#[cold]
fn is_echo(env: &Env<'_>, dialogues: &Dialogues, slot: Slot, begin: &Unitdata<'_>) -> bool {
    let Some(kept) = dialogues.unanswered_begin(slot) else { return false };
    let is_at = |side, address| {
        is_same_party(
            dialogues[slot].leg(side).peer().address.as_slice(),
            address,
            begin.network(env).variant,
        )
    };
    let has_same_contents = Unitdata::parse(kept.origin, kept.sccp())
        .is_ok_and(|first| portions(first.data) == portions(begin.data));
    is_at(Side::Network, begin.envelope.calling)
        && (is_at(Side::Service, begin.envelope.called) || has_same_contents)
}

/// Whether a Begin to capgate comes from a backend or, by its id, from another capgate.
#[inline]
pub(super) fn is_from_proxy(
    env: &Env<'_>,
    unitdata: &Unitdata<'_>,
    message: &Message<'_>,
    addresses: &Addresses<'_>,
) -> bool {
    has_gateway_id(message) || unitdata.backend_at(env, &addresses.calling).is_some()
}

/// Counts a Begin that may have come back from a probe or a shadow of its route, and returns whether it keeps
/// coming. Leaving it out of the mirrors once ends that, and costs no call.
#[inline(never)]
pub(super) fn has_looped_through_mirror(
    env: &Env<'_>,
    sccp: &mut Sccp,
    unitdata: &Unitdata<'_>,
    route: Option<u16>,
) -> bool {
    let sends = |&index: &u8| !matches!(env.config.mirrors[usize::from(index)].target, Target::Capture(_));
    let route = route.and_then(|route| env.config.routes.get(usize::from(route)));
    route.is_some_and(|route| route.mirrors.iter().any(sends))
        && Message::parse(unitdata.data).is_ok_and(|message| {
            let has_new_ids = has_gateway_id(&message) || unitdata.sending_backend(env).is_some();
            sccp.has_looped(
                env,
                (if has_new_ids { portions(unitdata.data) } else { unitdata.data }, "mirror"),
            )
        })
}

#[inline]
fn has_gateway_id(message: &Message<'_>) -> bool {
    message.otid().is_some_and(is_for_service)
}
