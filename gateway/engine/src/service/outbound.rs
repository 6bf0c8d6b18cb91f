//! A Begin from a backend to the network, such as an InitiateCallAttempt or a MAP query.
//!
//! It takes the path of every Begin, [`proxy_begin`]. This file has the steps at which the direction matters: where
//! the Begin goes, and how the backend is told that it has failed.

use std::time::Duration;

use capgate_parser::cap::{Context as ApplicationContext, Operation, Protocol};
use capgate_parser::tcap::{AbortCause, Kind, Message, write};

use super::assist::receive_correlated;
use super::begin::{Responder, proxy_begin, refuse_dialogue_portion};
use super::fallback::{AbortReason, write_abort};
use super::selection::{Rejection, send_begin};
use crate::backend::{Attempt, Backends, Permit, Sgsn, assist_request, has_only_gaps};
use crate::base::{PointCode, Side, StoredAddress, title_of};
use crate::cap::invoked_operations;
use crate::dialogue::{DialogueRecord, Dialogues, LegRef, ServiceKind, Slot};
use crate::ha::NodeForwarder;
use crate::observe::{Disposition, DropReason, Ending, Env, Event};
use crate::routing::RoutingFields;
use crate::sccp::{
    Addresses, Unitdata, is_own_address, named_node, node_of_rule, onward_address, return_cause, ssn_or_own,
};
use crate::settings::{AnswerTimeout, OUTBOUND, Outbound};
use crate::tcap::{IncomingBegin, Tcap, routing_fields};
use crate::transform::mediate::Pairing;

/// Where a backend's Begin goes, and what its `[[outbound]]` rule says of it.
pub(super) struct Destination<'a> {
    backend: u16,
    node: Result<CalledNode, DropReason>,
    rule: Option<&'a Outbound>,
}

#[derive(Clone, Copy)]
struct CalledNode {
    address: StoredAddress,
    point_code: PointCode,
    ssn: Option<u8>,
    /// The subsystem in capgate's address.
    own_ssn: u8,
}

/// Handles a Begin or a Unidirectional from `backend`. Returns `None` if it is for the routes, like one from a switch.
#[cold]
#[inline(never)]
pub(super) fn receive_from_backend(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    forwarder: &mut NodeForwarder,
    (unitdata, message, addresses): (&Unitdata<'_>, &Message<'_>, &Addresses<'_>),
    backend: u16,
) -> Option<Disposition> {
    // A dialogue that a shadow opens could set up a real call.
    if env.backend(backend).is_only_shadow {
        tcap.abort_sender(env, unitdata, None, message.otid(), AbortCause::RESOURCE_LIMITATION);
        return Some(Disposition::Dropped(DropReason::FromMirror));
    }
    if is_own_address(env, unitdata, &addresses.called) {
        return None;
    }
    let fields = routing_fields(env, unitdata, addresses, message);
    // Core INAP may open a dialogue just for CallGap, with a prearranged end.
    if has_only_gaps(message)
        && let Some(protocol) = fields.as_ref().ok().and_then(RoutingFields::protocol)
        && backends.apply_call_gaps(env, backend, protocol, message) > 0
    {
        return Some(Disposition::Dropped(DropReason::CallGap));
    }
    if message.kind() == Kind::Unidirectional {
        return Some(tcap.sccp_mut().relay_to_network(env, unitdata, addresses));
    }
    let begin = &match &fields {
        Ok(fields) => IncomingBegin { unitdata, message, addresses, fields },
        Err(error) => return Some(refuse_dialogue_portion(env, tcap, unitdata, message, *error)),
    };
    if is_of_session(begin)
        && let Some(disposition) = receive_correlated(env, tcap, dialogues, backends, forwarder, begin)
    {
        return Some(disposition);
    }
    Some(
        proxy_outbound_begin(env, tcap, dialogues, backends, begin, backend, None)
            .err()
            .unwrap_or(Disposition::Forwarded),
    )
}

/// Opens a dialogue for the Begin of `backend`, and sends that to the node that it calls, or to the `sgsn` of its session.
#[inline(never)]
pub(super) fn proxy_outbound_begin(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    begin: &IncomingBegin<'_>,
    backend: u16,
    sgsn: Option<Sgsn>,
) -> Result<Slot, Disposition> {
    let (node, rule) = match sgsn {
        Some(sgsn) => find_sgsn(env, tcap, begin, &sgsn),
        None => find_called_node(env, tcap, begin),
    };
    let mut attempt = Attempt::new(rule.and_then(|rule| rule.route).unwrap_or(OUTBOUND), None, 0);
    let responder = Responder::Network(&Destination { backend, node, rule });
    proxy_begin(env, tcap, dialogues, backends, begin, &mut attempt, responder)
}

fn find_called_node<'a>(
    env: &Env<'a>,
    tcap: &Tcap,
    &IncomingBegin { unitdata, addresses, .. }: &IncomingBegin<'_>,
) -> (Result<CalledNode, DropReason>, Option<&'a Outbound>) {
    let (called, title) = (&addresses.called, title_of(&addresses.called));
    let (point_code, rule) = match named_node(env, &unitdata.origin, called) {
        Some(named) => (named, named.ok().and_then(|node| env.config.outbound_rule_for(node, title))),
        None => {
            let rule = env.config.outbound_rule(title);
            (node_of_rule(env, tcap.route_sets(), rule, unitdata.origin.label.sls), rule)
        }
    };
    let node = point_code.and_then(|point_code| {
        let crosses = point_code.network() != unitdata.origin.network();
        let reason = if crosses { DropReason::NoTranslation } else { DropReason::BadSccp };
        let address = onward_address(env, unitdata, called, point_code.network()).ok_or(reason)?;
        // The called node tells a CAP client from a MAP client by the subsystem.
        let own_ssn = ssn_or_own(env, &addresses.calling, point_code.network());
        Ok(CalledNode { address, point_code, ssn: called.ssn, own_ssn })
    });
    (node, rule)
}

/// The Begin goes the way that the session's first dialogue came. If that was through an STP which cannot be reached,
/// it goes by the rule for the SGSN's title.
fn find_sgsn<'a>(
    env: &Env<'a>,
    tcap: &Tcap,
    begin: &IncomingBegin<'_>,
    sgsn @ &Sgsn { address, point_code, own_ssn }: &Sgsn,
) -> (Result<CalledNode, DropReason>, Option<&'a Outbound>) {
    let called = sgsn.parsed_address(env);
    let (title, routes) = (called.as_ref().and_then(title_of), tcap.route_sets());
    let rule = env.config.outbound_rule_for(point_code, title);
    let point_code =
        match called.is_some_and(|it| !it.route_on_ssn) && !routes.reaches(env.topology.set_to(point_code)) {
            true => node_of_rule(env, routes, rule, begin.unitdata.origin.label.sls)
                .or(Err(DropReason::Unreachable)),
            false => Ok(point_code),
        };
    (
        point_code.map(|point_code| CalledNode {
            address,
            point_code,
            ssn: called.and_then(|it| it.ssn),
            own_ssn,
        }),
        rule,
    )
}

/// An SCF opens a GPRS dialogue only to go on with a session.
pub(super) fn is_of_session(begin: &IncomingBegin<'_>) -> bool {
    begin.fields.known_context == Some(ApplicationContext::V3_GPRS_FROM_SCF)
}

/// Whether a limit may hold the Begin back. Of a live GPRS session, only an activity test has no part in the bill.
pub(super) fn may_be_limited(begin: &IncomingBegin<'_>) -> bool {
    !is_of_session(begin)
        || invoked_operations(begin.message.components().rest()).all(|it| it == Operation::ACTIVITY_TEST_GPRS)
}

/// Gives the dialogue in `slot` its network leg, and sends the Begin on that.
#[inline(never)]
pub(super) fn send_to_network(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &Backends,
    begin: &IncomingBegin<'_>,
    (&Destination { backend, node, rule }, attempt): (&Destination<'_>, &Attempt),
    slot: Slot,
) -> Result<Slot, Rejection> {
    let (CalledNode { address, point_code, ssn, own_ssn }, unitdata) = (node?, begin.unitdata);
    // GPRS has one version only, and an SGSN may share its rule with switches that speak an older CAP.
    let wanted = rule.and_then(|rule| rule.protocol).filter(|_| !is_of_session(begin));
    let pairing = wanted
        .map(|wanted| mediation_for(begin.fields, env.backend(backend).protocol, wanted))
        .transpose()?;
    let routes = tcap.mtp_mut().route_sets_mut();
    let via = routes.association_to_open(env.topology, point_code, ssn, is_of_session(begin))?;
    let mut leg = dialogues[slot].leg(Side::Service).onward(address, point_code, via, own_ssn);
    if point_code.network() != unitdata.origin.network() {
        leg.reset_network_indicator();
    }
    dialogues.set_responder(LegRef { slot, side: Side::Network }, leg, backend);
    let with_title =
        |title| env.network(point_code.network()).address_with(title, leg.peer().own_ssn).stored();
    dialogues.set_own_title(slot, env.backend(backend).outbound_title.map(with_title));
    // A backend that is another gateway may hand back what it has just been given.
    let may_loop = point_code == unitdata.origin.opc() && !env.backend(backend).shared_point_code;
    let envelope = tcap.sccp_mut().onward_envelope(env, unitdata, may_loop)?;
    send_begin(env, tcap, dialogues, backends, begin, (slot, Side::Network, pairing.flatten()), &envelope)?;
    dialogues.attach_service_leg(env, slot, Permit::default());
    if let Some(timeout) = answer_timeout(begin, rule, dialogues[slot].protocol()) {
        let timer = dialogues.unanswered().timer_of(timeout);
        dialogues.await_answer(env, slot, timer, attempt, unitdata);
    }
    env.log_detail(Event::Routed { route: attempt.route(), backend });
    Ok(slot)
}

/// Returns the contexts between which the Begin of a backend that speaks `own` is translated for a switch that speaks
/// `wanted`, or `None` if there is nothing to translate. It fails if the switch has no context for the dialogue.
fn mediation_for(
    fields: &RoutingFields<'_>,
    own: Option<Protocol>,
    wanted: Protocol,
) -> Result<Option<Pairing>, DropReason> {
    // Only Core INAP may come without a context, and its operation codes are also those of MAP.
    let is_implied = fields.context.is_none()
        && own == Some(Protocol::InapCs1)
        && invoked_operations(fields.components.rest()).next() == Some(Operation::INITIATE_CALL_ATTEMPT);
    // A backend that asks for instructions speaks as a switch, to a node that `wanted` says nothing of.
    let is_from_switch = fields.service().is_some() || assist_request(fields.components.clone()).is_some();
    if is_from_switch || (fields.known_context.is_none() && !is_implied) {
        return Ok(None);
    }
    let named = (fields.known_context, fields.context);
    Pairing::between(Side::Service, named, ApplicationContext::CS1_CALL_FROM_SCF, wanted)
        .or(Err(DropReason::Untranslatable))
}

/// Returns how long a Begin that has left in `protocol` may wait for its answer. Unless the rule says otherwise, only
/// those have a timer that the standard has the switch answer at once. Any other may be answered after minutes, or
/// never.
fn answer_timeout(
    begin: &IncomingBegin<'_>,
    rule: Option<&Outbound>,
    protocol: Option<Protocol>,
) -> Option<Duration> {
    let is_call_attempt = || {
        let first = invoked_operations(begin.message.components().rest()).next();
        let has_result = [begin.fields.protocol(), protocol].contains(&Some(Protocol::CapV4));
        has_result && first == Some(Operation::INITIATE_CALL_ATTEMPT)
    };
    match rule.map_or(AnswerTimeout::Standard, |rule| rule.answer_timeout) {
        AnswerTimeout::Standard => {
            (is_of_session(begin) || is_call_attempt()).then_some(AnswerTimeout::STANDARD)
        }
        AnswerTimeout::After(timeout) => Some(timeout),
        AnswerTimeout::Off => None,
    }
}

/// Tells a backend that its Begin is not served, as the called node or the network would, and reports its `record`.
#[cold]
pub(super) fn reject_outbound_begin(
    env: &Env<'_>,
    tcap: &mut Tcap,
    begin: &IncomingBegin<'_>,
    record: DialogueRecord,
    Rejection { reason, refusal, .. }: Rejection,
) -> Disposition {
    let (unitdata, sender) = (begin.unitdata, record.mirror.map(|handle| (handle, Side::Service)));
    match (reason, refusal, begin.fields.context.zip(begin.message.otid())) {
        (DropReason::Untranslatable, Some(refusal), _) => {
            tcap.end_begin(env, (begin, None), sender, |w| refusal.write(w))
        }
        (DropReason::Untranslatable, None, Some((context, id))) => {
            tcap.reply(env, unitdata, sender, |writer| {
                write::abort(writer, id, |portion| write::dialogue_refuse(portion, context))
            })
        }
        (DropReason::Untranslatable | DropReason::RewriteFailed, ..) => {
            abort(env, tcap, begin, &record, AbortReason::NoneGiven)
        }
        (DropReason::Limited, ..) => abort(env, tcap, begin, &record, AbortReason::Congestion),
        _ => {
            if tcap.return_message(env, unitdata, sender, return_cause(reason)).is_none() {
                tcap.abort_sender(
                    env,
                    unitdata,
                    sender,
                    begin.message.otid(),
                    AbortCause::RESOURCE_LIMITATION,
                );
            }
        }
    }
    record.report(env, tcap.tap());
    Disposition::Dropped(reason)
}

/// Closes a dialogue whose Begin the network has not answered in time, and tells its backend. A late answer then
/// matches no dialogue, and is aborted.
#[cold]
pub(super) fn give_up_outbound_begin(env: &Env<'_>, tcap: &mut Tcap, dialogues: &mut Dialogues, slot: Slot) {
    let kept = dialogues.unanswered_begin(slot).cloned();
    let record = dialogues.close(env, slot, Ending::Timeout);
    if let Some(kept) = kept {
        let tell = |begin: &IncomingBegin<'_>| abort(env, tcap, begin, &record, AbortReason::TimerExpired);
        let outcome = IncomingBegin::reread(env, kept.origin, kept.sccp(), tell);
        debug_assert!(outcome.is_ok(), "the same octets were read before");
    }
    record.report(env, tcap.tap());
}

fn abort(
    env: &Env<'_>,
    tcap: &mut Tcap,
    begin: &IncomingBegin<'_>,
    record: &DialogueRecord,
    reason: AbortReason,
) {
    let Some(id) = begin.message.otid() else { return };
    let (kind, protocol) = (ServiceKind::of(begin.fields, Side::Service), begin.fields.protocol());
    let sender = record.mirror.map(|handle| (handle, Side::Service));
    tcap.reply(env, begin.unitdata, sender, |writer| write_abort(writer, id, kind, protocol, reason));
}
