//! A received TC-BEGIN or TC-UNI: who has sent it, which route takes it, and the dialogue that it opens.

use std::time::Duration;

use capgate_parser::Error;
use capgate_parser::cap::Service;
use capgate_parser::sccp::ReturnCause;
use capgate_parser::tcap::{Kind, Message, Source, write};

use super::assist::receive_correlated;
use super::fallback::{reject_begin, reject_unreadable, reject_unrouted};
use super::gprs::note_references;
use super::loops::{drop_own_begin, has_looped_through_mirror};
use super::outbound::{
    Destination, may_be_limited, receive_from_backend, reject_outbound_begin, send_to_network,
};
use super::relay::relay_begin;
use super::selection::{Rejection, send_to_backend};
use super::termination::close_dialogue;
use crate::backend::{Admission, Attempt, Backends};
use crate::base::Side;
use crate::cap::call_state::CallState;
use crate::dialogue::{Attributes, DialogueRecord, Dialogues, Leg, LegRef, NewDialogue, ServiceKind, Slot};
use crate::ha::NodeForwarder;
use crate::mtp::fit_sls;
use crate::observe::{Disposition, DropReason, Ending, Env};
use crate::routing::{RoutingFields, Unreadable};
use crate::sccp::{Unitdata, answering_address};
use crate::settings::Mode;
use crate::tcap::{IncomingBegin, MirrorHandle, Tcap, routing_fields};

/// A dialogue that looks finished stays this long even in a full table, because its last reports may follow.
const RECLAIM_AFTER: Duration = Duration::from_secs(5);

#[inline(never)]
pub(crate) fn receive_begin(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    forwarder: &mut NodeForwarder,
    unitdata: &Unitdata<'_>,
    message: &Message<'_>,
) -> Disposition {
    let addresses = unitdata.addresses(env);
    let addresses = match &addresses {
        Ok(addresses) => addresses,
        Err(error) => {
            tcap.return_message(env, unitdata, None, ReturnCause::NO_TRANSLATION_FOR_NATURE);
            return Disposition::Malformed(DropReason::BadSccp, *error);
        }
    };
    if let Some(disposition) = drop_own_begin(env, tcap, dialogues, unitdata, message, addresses) {
        return disposition;
    }
    if let Some(backend) = unitdata.backend_at(env, &addresses.calling)
        && let Some(disposition) = receive_from_backend(
            env,
            tcap,
            dialogues,
            backends,
            forwarder,
            (unitdata, message, addresses),
            backend,
        )
    {
        return disposition;
    }
    let fields = routing_fields(env, unitdata, addresses, message);
    let fields = match &fields {
        Ok(fields) => fields,
        Err(error) => return refuse_dialogue_portion(env, tcap, unitdata, message, *error),
    };
    let begin = &IncomingBegin { unitdata, message, addresses, fields };
    if fields.service().is_none()
        && let Some(disposition) = receive_correlated(env, tcap, dialogues, backends, forwarder, begin)
    {
        return disposition;
    }
    let route = match find_route(env, fields) {
        Ok(Some(route)) => route,
        Ok(None) => return reject_unrouted(env, tcap, begin),
        Err(unreadable) => return reject_unreadable(env, tcap, backends, begin, unreadable),
    };
    match backends.first_attempt(env, begin, route) {
        Ok(mut attempt) if message.kind() == Kind::Begin && env.route(route).mode == Mode::Proxy => {
            proxy_begin(env, tcap, dialogues, backends, begin, &mut attempt, Responder::Backend)
                .err()
                .unwrap_or(Disposition::Forwarded)
        }
        Ok(attempt) => relay_begin(env, tcap, dialogues, backends, begin, attempt),
        Err(unreadable) => reject_unreadable(env, tcap, backends, begin, unreadable),
    }
}

/// Returns the first route whose conditions hold. It fails if a condition needs a field that cannot be read.
#[inline]
fn find_route(env: &Env<'_>, fields: &RoutingFields<'_>) -> Result<Option<u16>, Unreadable> {
    let routes = &env.topology.routes;
    let position =
        env.topology.route_index.first_match(fields, |position| &env.route(routes[position]).conditions)?;
    Ok(position.map(|position| routes[position]))
}

/// Who is to answer a Begin. Each caller of [`proxy_begin`] passes a constant, so the other case costs it nothing.
#[derive(Clone, Copy)]
pub(super) enum Responder<'a> {
    /// A backend that the Begin's [`Attempt`] leads to.
    Backend,
    Network(&'a Destination<'a>),
}

/// Opens a dialogue for a Begin, whoever has sent it, and sends that to its `responder`. It fails with the
/// disposition of a Begin that has been rejected, or has gone to another worker.
#[inline(always)]
pub(super) fn proxy_begin(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    begin: &IncomingBegin<'_>,
    attempt: &mut Attempt,
    responder: Responder<'_>,
) -> Result<Slot, Disposition> {
    let (IncomingBegin { unitdata, fields, .. }, route) = (*begin, attempt.route());
    let has_room = dialogues.can_await_answer() && make_room(env, tcap, dialogues, unitdata);
    if !has_room && let Some(disposition) = spill_to_worker(env, tcap, unitdata) {
        return Err(disposition);
    }
    let mirror = start_on_route(env, tcap, unitdata, fields, route);
    let admission = match responder {
        _ if !has_room => Err(DropReason::Overload),
        // A Begin is shed if the association back to its switch is congested, because the answer would come too
        // late. One that belongs to a live call or session goes on, like the messages of an open dialogue.
        Responder::Backend
            if tcap.route_sets().is_congested(unitdata.origin.via)
                && attempt.admission_request(env, begin).is_some() =>
        {
            Err(DropReason::Overload)
        }
        Responder::Backend => backends.limiters().admit(env, begin, attempt),
        Responder::Network(_) if may_be_limited(begin) => backends.limiters().admit_outbound(env, route),
        Responder::Network(_) => Ok(Admission::default()),
    };
    let (rejection, slot) = match admission {
        Err(reason) => (reason.into(), None),
        Ok(admission) => {
            let opener = if matches!(responder, Responder::Backend) { Side::Network } else { Side::Service };
            let opened = open_dialogue(env, dialogues, begin, (opener, route), mirror);
            let sent = match (opened, responder) {
                (Ok(slot), Responder::Backend) => {
                    if env.topology.own_titles.are_used {
                        give_own_title(env, dialogues, begin, slot);
                    }
                    send_to_backend(env, tcap, dialogues, backends, begin, attempt, slot)
                }
                (Ok(slot), Responder::Network(destination)) => {
                    send_to_network(env, tcap, dialogues, backends, begin, (destination, attempt), slot)
                }
                (Err(reason), _) => Err(reason.into()),
            };
            match sent {
                Ok(slot) => {
                    dialogues.add_permit(slot, admission.permit);
                    return Ok(slot);
                }
                Err(rejection) => {
                    backends.limiters().cancel(env, admission, route);
                    (rejection, opened.ok())
                }
            }
        }
    };
    let record = close_rejected(env, dialogues, slot, route, rejection.reason, mirror);
    let rejection = Rejection { gap_cause: attempt.gap_cause(), ..rejection };
    Err(match responder {
        Responder::Backend => reject_begin(env, tcap, backends, begin, record, rejection),
        Responder::Network(_) => reject_outbound_begin(env, tcap, begin, record, rejection),
    })
}

/// Gives the dialogue that `begin` has opened the title that its route answers from.
#[inline(never)]
fn give_own_title(env: &Env<'_>, dialogues: &mut Dialogues, begin: &IncomingBegin<'_>, slot: Slot) {
    let answer_from = env.route(dialogues[slot].attributes().route).answer_from;
    dialogues
        .set_own_title(slot, answering_address(env, begin.unitdata, &begin.addresses.called, answer_from));
}

/// Counts a Begin as a dialogue of `route`, and lets the mirrors and traces choose it.
#[inline]
pub(super) fn start_on_route(
    env: &Env<'_>,
    tcap: &mut Tcap,
    unitdata: &Unitdata<'_>,
    fields: &RoutingFields<'_>,
    route: u16,
) -> Option<MirrorHandle> {
    env.stats.route(route).traffic.dialogues.increment();
    choose_mirrors(env, tcap, unitdata, fields, Some(route))
}

#[inline]
pub(super) fn choose_mirrors(
    env: &Env<'_>,
    tcap: &mut Tcap,
    unitdata: &Unitdata<'_>,
    fields: &RoutingFields<'_>,
    route: Option<u16>,
) -> Option<MirrorHandle> {
    if !tcap.tap().is_in_use(env) || has_looped_through_mirror(env, tcap.sccp_mut(), unitdata, route) {
        return None;
    }
    tcap.tap().choose(env, unitdata, fields, route)
}

#[inline(always)]
fn open_dialogue(
    env: &Env<'_>,
    dialogues: &mut Dialogues,
    &IncomingBegin { unitdata, message, addresses, fields }: &IncomingBegin<'_>,
    (opener, route): (Side, u16),
    mirror: Option<MirrorHandle>,
) -> Result<Slot, DropReason> {
    let leg = message
        .otid()
        .and_then(|otid| Leg::of_opener(env, unitdata, addresses, otid))
        .ok_or(DropReason::BadSccp)?;

    let (sls, kind) =
        (fit_sls(unitdata.network(env).variant, unitdata.origin.label.sls), ServiceKind::of(fields, opener));
    let call = match opener {
        Side::Network => CallState::new(matches!(fields.service(), Some(Service::Call | Service::Sms))),
        Side::Service if fields.known_context.is_some() => CallState::of_call_attempt(message.components()),
        Side::Service => CallState::new(false),
    };
    let protocol = fields.protocol();
    let new =
        NewDialogue { attributes: Attributes { opener, route, sls, kind }, leg, protocol, call, mirror };
    let slot = dialogues.open(env, &new, fields.subscriber().unwrap_or(None)).ok_or(DropReason::Overload)?;
    if kind == ServiceKind::Gprs {
        note_references(dialogues, LegRef { slot, side: opener }, message);
    }
    Ok(slot)
}

/// Returns the record of a Begin that has been rejected, and closes its dialogue if it has a `slot`.
#[cold]
fn close_rejected(
    env: &Env<'_>,
    dialogues: &mut Dialogues,
    slot: Option<Slot>,
    route: u16,
    reason: DropReason,
    mirror: Option<MirrorHandle>,
) -> DialogueRecord {
    match slot {
        Some(slot) => dialogues.close(env, slot, ending_for(reason)),
        None => DialogueRecord::unopened(route, ending_for(reason), mirror),
    }
}

/// Returns whether the table has room for a Begin. A dialogue that looks finished is closed for it only when
/// every worker's table has been found full.
#[inline(always)]
pub(super) fn make_room(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    unitdata: &Unitdata<'_>,
) -> bool {
    if dialogues.has_free_slot() {
        return true;
    }
    let is_last_worker = usize::from(unitdata.origin.passes) + 1 >= env.config.node.workers;
    let finished = dialogues
        .table()
        .oldest_finished(env.now)
        .filter(|&(_, quiet)| is_last_worker && quiet >= RECLAIM_AFTER);
    finished.map(|(slot, _)| close_dialogue(env, tcap, dialogues, slot, Ending::Reclaimed)).is_some()
}

/// Gives a Begin that finds no room here to the next worker. The Begin visits the workers twice: first for a
/// free slot, and then for one to reclaim. Returns `None` if it has done both.
#[cold]
pub(super) fn spill_to_worker(
    env: &Env<'_>,
    tcap: &mut Tcap,
    unitdata: &Unitdata<'_>,
) -> Option<Disposition> {
    let passes = unitdata.origin.passes + 1;
    (usize::from(passes) < 2 * env.config.node.workers - 1)
        .then(|| tcap.sccp_mut().transfer_to_worker(env.next_worker(), &unitdata.with_passes(passes)))
}

/// Answers a faulty dialogue portion with an Abort from the provider (Q.774 3.2.2.1).
#[cold]
pub(super) fn refuse_dialogue_portion(
    env: &Env<'_>,
    tcap: &mut Tcap,
    unitdata: &Unitdata<'_>,
    message: &Message<'_>,
    error: Error,
) -> Disposition {
    if let Some(id) = message.otid() {
        tcap.reply(env, unitdata, None, |writer| {
            write::abort(writer, id, |reason| write::dialogue_abort(reason, Source::Provider))
        });
    }
    Disposition::Malformed(DropReason::BadTcap, error)
}

/// Returns the ending of a dialogue whose Begin is dropped for `reason`.
pub(super) fn ending_for(reason: DropReason) -> Ending {
    match reason {
        DropReason::NoBackend => Ending::NoBackend,
        DropReason::Overload | DropReason::Congested => Ending::Overload,
        DropReason::Limited => Ending::Limited,
        DropReason::Gapped => Ending::Gapped,
        DropReason::BadSccp => Ending::Malformed,
        DropReason::Untranslatable => Ending::Untranslatable,
        DropReason::RewriteFailed => Ending::RewriteFailed,
        _ => Ending::Undeliverable,
    }
}
