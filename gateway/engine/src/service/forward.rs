//! The messages of a proxied dialogue: new addresses and transaction ids, and every other octet as it came.

use capgate_parser::ber::Writer;
use capgate_parser::sccp::{Envelope, MAX_DATA_LEN};
use capgate_parser::tcap::{AbortCause, Kind, Message};

use super::gprs::follow_session;
use super::leg_path::{is_in_doubt, learn_peer_path};
use super::mediation::apply_follow_up;
use super::plain::{ToLeg, send_plain};
use super::retry::{note_first_answer, retry_refused};
use super::termination::{FinalInstruction, abort_leg, close_dialogue, end_transactions, terminate};
use crate::backend::{
    AssistedCall, Backends, await_assists, has_only_gaps, may_hold_call_gap, mediation_of, remove_gaps,
};
use crate::base::Side;
use crate::cap::holds_release;
use crate::dialogue::{
    Dialogue, DialogueParts, Dialogues, LegRef, LegState, Location, PathState, ServiceKind,
};
use crate::ha::NodeForwarder;
use crate::observe::{Disposition, DropReason, Ending, Env};
use crate::sccp::{Sccp, SentForm, Unitdata, return_cause};
use crate::tcap::{Forwarding, Sent, Tcap, is_refusal};
use crate::transform::mediate::Pair;
use crate::transform::{Ids, Outcome};

/// A received message, as SCCP and as TCAP have read it.
pub(super) type ReceivedMessage<'a> = (&'a Unitdata<'a>, &'a Message<'a>);

/// Handles a Continue, an End or an Abort.
#[inline(always)]
pub(crate) fn receive_in_dialogue(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    forwarder: &mut NodeForwarder,
    unitdata: &Unitdata<'_>,
    message: &Message<'_>,
) -> Disposition {
    let from = match dialogues.locate(env, message.dtid()) {
        Location::Local(leg) => leg,
        Location::Worker(owner) => return tcap.sccp_mut().transfer_to_worker(owner, unitdata),
        Location::Unknown => {
            let sought = forwarder.seek(env, tcap.mtp_mut(), unitdata, message.dtid());
            return sought.unwrap_or_else(|| refuse_unknown(env, tcap, unitdata, message));
        }
    };
    if let Some(disposition) = forwarder.hold(env, dialogues, from.slot, unitdata) {
        return disposition;
    }
    // With the side as a constant, the compiler knows where each leg lies and which checks apply.
    let (slot, received) = (from.slot, (unitdata, message));
    match from.side {
        Side::Network => {
            receive_on_leg(env, tcap, dialogues, backends, LegRef { slot, side: Side::Network }, received)
        }
        Side::Service => {
            receive_on_leg(env, tcap, dialogues, backends, LegRef { slot, side: Side::Service }, received)
        }
    }
}

/// Handles a message that bears the id of the leg `from`.
#[inline(always)]
fn receive_on_leg(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    from: LegRef,
    (unitdata, message): ReceivedMessage<'_>,
) -> Disposition {
    let dialogue = &dialogues[from.slot];
    if !dialogue.has_transaction(from.side, message.otid()) {
        return refuse_unknown(env, tcap, unitdata, message);
    }
    // The sender gets no Abort, because that would end the call if it is the real peer on an unexpected link.
    if !dialogue.accepts_from(env, tcap.route_sets(), from.side, unitdata) {
        return Disposition::Dropped(DropReason::WrongSender);
    }
    show_received(env, tcap, dialogue, from.side, unitdata);
    if from.side == Side::Service
        && may_hold_call_gap(message.components().rest())
        && let Some(disposition) =
            forward_without_gaps(env, tcap, dialogues, backends, from, (unitdata, message))
    {
        return disposition;
    }
    forward(env, tcap, dialogues, backends, from, (unitdata, message))
}

/// Shows a dialogue's mirrors a message that has come on one of its legs.
#[inline(always)]
pub(super) fn show_received(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogue: &Dialogue,
    from: Side,
    unitdata: &Unitdata<'_>,
) {
    if let Some(mirror) = dialogue.mirror(from) {
        tcap.tap().show_received(env, mirror, unitdata);
    }
}

/// Sends a message that has come on the leg `from` to the other peer, and updates the state of the dialogue.
#[inline(always)]
fn forward(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    from: LegRef,
    received @ (unitdata, message): ReceivedMessage<'_>,
) -> Disposition {
    let LegRef { slot, side } = from;
    let leg = dialogues[slot].leg(side);
    let is_first_answer = leg.state() == LegState::InitiationSent;
    if is_first_answer || is_in_doubt(tcap, leg) {
        if is_first_answer && side == Side::Network {
            dialogues.take_unanswered(slot);
        } else if is_first_answer && dialogues[slot].has_answer_timer() {
            if is_refusal(message) {
                return retry_refused(env, tcap, dialogues, backends, slot, received);
            }
            note_first_answer(env, dialogues, backends, slot, message);
        }
        learn_peer_path(env, tcap, dialogues, from, unitdata, message);
    }
    // Each lookup of the slot is a bounds check and two loads, so the usual message has only this one.
    let (mut dialogue, mut own_title) = dialogues.with_own_title(from.other());
    dialogue.on_message(side, message.kind());
    if dialogue.attributes().kind == ServiceKind::Gprs {
        if let Some(disposition) = follow_session(env, tcap, dialogues, backends, from, message) {
            return disposition;
        }
        (dialogue, own_title) = dialogues.with_own_title(from.other());
    }
    if !send_plain(env, tcap.sccp_mut(), (dialogue, side.other(), own_title), received, &unitdata.envelope) {
        return forward_in_full(env, tcap, dialogues, backends, from, received, is_first_answer);
    }
    keep_original(env, tcap.sccp_mut(), dialogue, side.other(), received, unitdata.data.len() as u16);
    if let Some(ending) = ending_by(side, message.kind()) {
        close_dialogue(env, tcap, dialogues, slot, ending);
        return Disposition::Forwarded;
    }
    dialogue.leg_mut(side.other()).on_continue_sent();
    if dialogue.call_mut().observe(message.components())
        && side == Side::Service
        && let Some(protocol) = dialogue.protocol()
    {
        await_assists(
            env,
            backends.correlations(),
            assisted_call(dialogue),
            (message, protocol),
            (message, protocol),
        );
    }
    dialogues.touch(env, slot);
    Disposition::Forwarded
}

/// Finishes [`forward`] for a message that [`send_plain`] has not sent.
#[inline(never)]
fn forward_in_full(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    from: LegRef,
    received @ (unitdata, message): ReceivedMessage<'_>,
    is_first_answer: bool,
) -> Disposition {
    let LegRef { slot, side } = from;
    let &Outcome { emitted, ref follow_up } = &send_on_leg(
        env,
        tcap,
        backends,
        dialogues.with_mediation(slot),
        side.other(),
        received,
        &unitdata.envelope,
    );
    let mut kind = message.kind();
    // A rule that ends the dialogue comes before whatever else the translation has found.
    if let Some(follow_up) = follow_up.as_ref().filter(|_| !matches!(emitted, Err(DropReason::RewriteFailed)))
    {
        match apply_follow_up(env, tcap, dialogues, from, message, follow_up) {
            Some(forwarded_as) => kind = forwarded_as,
            None => return emitted.map_or_else(Disposition::Dropped, disposition_of),
        }
    }
    let sent = match emitted {
        Ok(sent) => sent,
        Err(reason) => {
            return fail_to_forward(env, tcap, dialogues, from, received, (kind, is_first_answer), reason);
        }
    };
    match ending_by(side, kind) {
        Some(ending) => close_dialogue(env, tcap, dialogues, slot, ending),
        None => {
            dialogues[slot].leg_mut(side.other()).on_continue_sent();
            update_call_state(env, dialogues, from, message);
        }
    }
    disposition_of(sent)
}

/// Returns the disposition of a message that has not failed. `sent` is `None` if mediation has withheld it,
/// which happens only to the SCF's answer to an abandon that the switch has not waited for.
#[inline(always)]
fn disposition_of(sent: Option<Sent>) -> Disposition {
    if sent.is_some() { Disposition::Forwarded } else { Disposition::Dropped(DropReason::Abandoned) }
}

#[inline(always)]
fn ending_by(side: Side, kind: Kind) -> Option<Ending> {
    match (kind, side) {
        (Kind::End, Side::Network) => Some(Ending::EndByNetwork),
        (Kind::End, Side::Service) => Some(Ending::EndByBackend),
        (Kind::Abort, Side::Network) => Some(Ending::AbortByNetwork),
        (Kind::Abort, Side::Service) => Some(Ending::AbortByBackend),
        _ => None,
    }
}

/// Updates the state of the call for a Continue of the switch, and marks the dialogue as changed. A backend's
/// Continue has updated that state already, in the form in which it left.
#[inline(always)]
fn update_call_state(env: &Env<'_>, dialogues: &mut Dialogues, from: LegRef, message: &Message<'_>) {
    if from.side == Side::Network {
        dialogues[from.slot].call_mut().observe(message.components());
    }
    dialogues.touch(env, from.slot);
}

/// Handles a message that could not be forwarded, and ends its dialogue if that cannot go on without it.
/// `kind` is the kind that the message would have been sent as.
#[cold]
fn fail_to_forward(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    from: LegRef,
    (unitdata, message): ReceivedMessage<'_>,
    (kind, is_first_answer): (Kind, bool),
    reason: DropReason,
) -> Disposition {
    let LegRef { slot, side } = from;
    if reason == DropReason::RewriteFailed {
        terminate(env, tcap, dialogues, from, message, Ending::RewriteFailed);
        return Disposition::Dropped(reason);
    }
    // Without such a message the switch would wait in vain, and then apply its default handling.
    let is_awaited =
        side == Side::Service && (kind == Kind::End || is_first_answer || holds_release(message));
    let ending = if reason == DropReason::TooLong && is_awaited {
        end_transactions(env, tcap, dialogues, from, message, Ending::Undeliverable);
        Some(Ending::Undeliverable)
    } else if kind == Kind::Continue && is_first_answer {
        // The other peer has no id to go on with.
        abort_leg(env, tcap, dialogues, from, AbortCause::RESOURCE_LIMITATION);
        Some(Ending::Undeliverable)
    } else {
        ending_by(side, kind)
    };
    tcap.return_message(env, unitdata, dialogues[slot].mirror(side), return_cause(reason));
    match ending {
        Some(ending) => close_dialogue(env, tcap, dialogues, slot, ending),
        // The state of the call is that of the switch, so the switch's messages change it even if they are
        // lost.
        None if side == Side::Network => update_call_state(env, dialogues, from, message),
        None => {}
    }
    Disposition::Dropped(reason)
}

/// Keeps a message that has gone to the peer on `to` with `data_len` octets of TCAP, in case it is returned.
#[inline(always)]
fn keep_original(
    env: &Env<'_>,
    sccp: &mut Sccp,
    dialogue: &Dialogue,
    to: Side,
    (unitdata, message): ReceivedMessage<'_>,
    data_len: u16,
) {
    // No original is kept of a Begin to a backend. If that is not delivered, it is retried or answered, and
    // never returned.
    if message.kind() != Kind::Begin || to != Side::Service {
        let peer = dialogue.leg(to).peer();
        let ids = [message.otid().map(|_| dialogue.own_tid(to)), peer.remote_tid];
        sccp.keep_original(
            env,
            unitdata,
            SentForm {
                ids,
                data_len,
                called: &peer.address,
                link: dialogue.leg(to).via().link(),
                is_relayed: false,
            },
        );
    }
}

/// Returns the hop counter with which a message goes on. Only a Begin is routed by its address, and so only a Begin
/// can come round again.
#[inline(always)]
pub(super) fn onward_hops(message: &Message<'_>, envelope: &Envelope<'_>) -> u8 {
    if message.kind() == Kind::Begin { envelope.hops } else { Envelope::MAX_HOPS }
}

fn assisted_call(dialogue: &Dialogue) -> AssistedCall {
    AssistedCall {
        generation: dialogue.generation(),
        route: dialogue.attributes().route,
        backend: dialogue.backend(),
    }
}

/// Sends a received message to the peer on `to`, under that leg's ids and addresses.
#[inline(never)]
pub(super) fn send_on_leg(
    env: &Env<'_>,
    tcap: &mut Tcap,
    backends: &Backends,
    (dialogue, state, own_title): DialogueParts<'_>,
    to: Side,
    received @ (unitdata, message): ReceivedMessage<'_>,
    envelope: &Envelope<'_>,
) -> Outcome<Sent> {
    let (route, backend, peer) = (dialogue.attributes().route, dialogue.backend(), dialogue.leg(to).peer());
    let ids = Ids { otid: Some(dialogue.own_tid(to)), dtid: peer.remote_tid };
    let generation = env.generations.get(dialogue.generation());
    let forwarding = Forwarding { generation, route, backend, to, protocol: dialogue.protocol(), ids };
    let own_title = own_title.filter(|_| to == Side::Network);
    let out = &ToLeg { env, dialogue, to, own_title, received, envelope };
    let write_fallback =
        |writer: &mut Writer<'_>| FinalInstruction::of_route(out.env, out.dialogue).write_in_end(writer);
    let mediation = state.map(|state| {
        let settings = (generation.policy_of(route), &generation.backends[usize::from(backend)]);
        mediation_of(env, state, settings, &write_fallback)
    });
    let mut call = *dialogue.call();
    let outcome = tcap.forward(
        env,
        out,
        &forwarding,
        mediation,
        (unitdata.data, message),
        #[inline(always)]
        |as_sent, protocols| {
            if call.observe(as_sent.components())
                && let Some(Pair { from, to }) = protocols
            {
                let assisted = assisted_call(dialogue);
                await_assists(env, backends.correlations(), assisted, (as_sent, to), (message, from));
            }
        },
    );
    let Ok(Some(Sent { via, data_len })) = outcome.emitted else { return outcome };
    keep_original(env, tcap.sccp_mut(), dialogue, to, received, data_len);
    *dialogue.call_mut() = call;
    if via != dialogue.path(to).via || dialogue.leg(to).path_state() != PathState::Confirmed {
        let (path, leg) =
            (ToLeg { env, dialogue, to, own_title, received, envelope }.path(), dialogue.leg_mut(to));
        let taken = tcap.sccp().path_for(env, path, leg.peer().address.as_slice());
        leg.move_to(taken.unwrap_or(path), PathState::Diverted);
    }
    outcome
}

/// Obeys the CallGaps in a backend's message, and forwards the rest of it. `None` if it has none to take out.
#[cold]
#[inline(never)]
fn forward_without_gaps(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    from: LegRef,
    received @ (_, message): ReceivedMessage<'_>,
) -> Option<Disposition> {
    let dialogue = &dialogues[from.slot];
    if backends.apply_call_gaps(env, dialogue.backend(), dialogue.protocol()?, message) == 0 {
        return None;
    }
    if dialogue.is_answered() && message.kind() == Kind::Continue && has_only_gaps(message) {
        return Some(Disposition::Dropped(DropReason::CallGap));
    }
    Some(forward_rest(env, tcap, dialogues, backends, from, received))
}

/// Forwards a message without its CallGaps. This is a function of its own, so that its buffer is on the stack
/// only when it is needed.
#[cold]
#[inline(never)]
fn forward_rest(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    from: LegRef,
    (unitdata, message): ReceivedMessage<'_>,
) -> Disposition {
    let mut buffer = [0; MAX_DATA_LEN];
    let rest = remove_gaps(tcap.splices(), unitdata.data, has_only_gaps(message), &mut buffer);
    match rest.and_then(|data| Ok((data, Message::parse(data)?))) {
        Ok((data, rest)) => {
            forward(env, tcap, dialogues, backends, from, (&Unitdata { data, ..*unitdata }, &rest))
        }
        Err(error) => Disposition::Malformed(DropReason::BadComponent, error),
    }
}

/// Handles a message that belongs to no open dialogue. Unless it is a shadow's answer, its sender gets a
/// P-Abort if it has named a transaction of its own.
#[cold]
#[inline(never)]
fn refuse_unknown(
    env: &Env<'_>,
    tcap: &mut Tcap,
    unitdata: &Unitdata<'_>,
    message: &Message<'_>,
) -> Disposition {
    tcap.transfer_to_shadow_mirror(env, unitdata, message.dtid()).unwrap_or_else(|| {
        tcap.abort_sender(env, unitdata, None, message.otid(), AbortCause::UNRECOGNIZED_TRANSACTION_ID);
        Disposition::Dropped(DropReason::UnknownTransaction)
    })
}
