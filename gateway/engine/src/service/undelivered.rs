//! Messages of capgate's that did not arrive: returned by SCCP, or given up in a queue.

use capgate_parser::ber::Writer;
use capgate_parser::sccp::{Delivery, Envelope, MAX_DATA_LEN, ReturnCause};
use capgate_parser::tcap::{AbortCause, Kind, Message, Remnant, TransactionId, write};

use super::forward::show_received;
use super::retry::{BackendFailure, retry};
use super::termination::{abort_leg, close_dialogue};
use crate::backend::Backends;
use crate::dialogue::{Dialogues, LegRef, LegState, Location};
use crate::ha::NodeForwarder;
use crate::m3ua::{AssociationId, LinkId, MAX_FRAME_LEN};
use crate::mtp::handoff;
use crate::mtp::handoff::Unsent;
use crate::observe::{Disposition, DropReason, Ending, Env};
use crate::sccp::{Unitdata, fit_return, reversed, sccp_in};
use crate::tcap::{Outgoing, Tcap};
use crate::transform::Ids;

/// Handles a UDTS, XUDTS or LUDTS. Its data may be cut short.
#[cold]
pub(crate) fn receive_return(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    forwarder: &mut NodeForwarder,
    unitdata: &Unitdata<'_>,
    cause: ReturnCause,
) -> Disposition {
    const COUNTED: Disposition = Disposition::Dropped(DropReason::Returned);
    let (header, is_first_pass) = (Remnant::of(unitdata.data), unitdata.origin.passes == 0);
    let location = dialogues.locate(env, header.otid);
    match location {
        Location::Worker(owner) if is_first_pass => {
            return tcap.sccp_mut().transfer_to_worker(owner, unitdata);
        }
        Location::Local(to) if was_sent(dialogues, to, &header) => {
            if !dialogues[to.slot].accepts_from(env, tcap.route_sets(), to.side, unitdata) {
                return Disposition::Dropped(DropReason::WrongSender);
            }
            show_received(env, tcap, &dialogues[to.slot], to.side, unitdata);
            if dialogues[to.slot].awaits_backend() {
                retry(
                    env,
                    tcap,
                    dialogues,
                    backends,
                    to.slot,
                    BackendFailure::Returned(unitdata.envelope.format, cause),
                );
            } else {
                handle_lost_message(
                    env,
                    tcap,
                    dialogues,
                    to,
                    (reversed(unitdata.envelope), unitdata.data),
                    Some(cause),
                    Ending::Returned,
                );
            }
            return COUNTED;
        }
        _ if is_first_pass => tcap.note_lost_to_shadow(env, header.otid),
        _ => {}
    }
    let sought = tcap.seek_original(env, unitdata, cause).or_else(|| match header.otid {
        Some(_) if is_first_pass && !matches!(location, Location::Unknown) => None,
        Some(_) => forwarder.seek(env, tcap.mtp_mut(), unitdata, header.otid),
        // An End or an Abort has no id of capgate's that would name the node that sent it.
        None => forwarder.forward_to_next(env, tcap.mtp_mut(), unitdata),
    });
    sought.unwrap_or(COUNTED)
}

/// Gives up the messages that have waited in vain for a route, until the queues need a flush.
pub(crate) fn expire_outage_queues(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
) {
    for link in (0..env.config.links.len()).map(LinkId::new) {
        if !tcap.sccp().has_outage_queue(link) {
            continue;
        }
        let mut buffer = [0; MAX_FRAME_LEN];
        while !tcap.mtp().needs_flush()
            && let Some((via, frame)) = tcap.sccp_mut().poll_expired(env, link, &mut buffer)
        {
            give_up_frame(env, tcap, dialogues, backends, (via, frame), DropReason::Outage);
        }
    }
}

/// Counts a frame that will never be sent, and treats it as if SCCP had returned it.
#[cold]
pub(super) fn give_up_frame(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    (via, frame): (AssociationId, &[u8]),
    reason: DropReason,
) {
    env.count_unsent(via, reason);
    return_unsent(
        env,
        tcap,
        dialogues,
        backends,
        Unsent { via, frame, is_congested: reason == DropReason::Congested, passes: 0 },
    );
}

/// Tells the dialogue or the sender of a frame that has been given up. If an outbox is full, the dialogue's
/// timers are left to deal with the loss.
#[cold]
pub(crate) fn return_unsent(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    unsent: Unsent<'_>,
) {
    let Some(message) = sccp_in(unsent.frame) else { return };
    let (sent, data, header) = (message.envelope(), message.data(), Remnant::of(message.data()));
    let is_start = sent.segmentation.is_none_or(|segmentation| segmentation.first);
    let (true, Delivery::Forward { return_on_error, .. }) = (is_start, sent.delivery) else { return };
    let cause = if unsent.is_congested { ReturnCause::NETWORK_CONGESTION } else { ReturnCause::MTP_FAILURE };
    let link = unsent.via.link();
    match dialogues.locate(env, header.otid) {
        Location::Worker(owner) if unsent.passes == 0 => {
            _ = handoff::write_unsent(tcap.mtp_mut().outbox(owner), unsent)
        }
        // A relayed message bears the switch's id, which may look like one of capgate's.
        Location::Local(to)
            if was_sent(dialogues, to, &header)
                && dialogues[to.slot].path(to.side).point_code.network() == env.topology.network_of(link)
                && sent.calling == dialogues.own_address(env, to) =>
        {
            if dialogues[to.slot].awaits_backend() {
                retry(env, tcap, dialogues, backends, to.slot, BackendFailure::LinkDown);
            } else {
                handle_lost_message(
                    env,
                    tcap,
                    dialogues,
                    to,
                    (sent, data),
                    return_on_error.then_some(cause),
                    Ending::LinkDown,
                );
            }
        }
        _ => {
            if unsent.passes == 0 {
                tcap.note_lost_to_shadow(env, header.otid);
            }
            let passes = unsent.passes + 1;
            if return_on_error
                && tcap.return_original(env, (link, &sent, data), cause, None).is_none()
                && usize::from(passes) < env.config.node.workers
            {
                handoff::write_unsent(tcap.mtp_mut().outbox(env.next_worker()), Unsent { passes, ..unsent });
            }
        }
    }
}

/// Whether capgate can have sent a message with this header on the leg `to`.
fn was_sent(dialogues: &Dialogues, to: LegRef, header: &Remnant) -> bool {
    let dialogue = &dialogues[to.slot];
    let kind = if dialogue.is_answered() { Kind::Continue } else { Kind::Begin };
    header.kind == Some(kind) && header.dtid == dialogue.leg(to.side).peer().remote_tid
}

/// Handles a message that the peer on the leg `to` never got. Its sender gets it back if there is a
/// `return_cause`. If it was the Begin or the first answer, the dialogue cannot go on and is closed.
fn handle_lost_message(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    to: LegRef,
    (mut sent, data): (Envelope<'_>, &[u8]),
    return_cause: Option<ReturnCause>,
    ending: Ending,
) {
    let (dialogue, sender) = (&dialogues[to.slot], to.side.other());
    if let Some(cause) = return_cause
        && tcap
            .return_original(
                env,
                (dialogue.leg(to.side).via().link(), &sent, data),
                cause,
                dialogue.mirror(sender),
            )
            .is_none()
    {
        sent.delivery = Delivery::Returned(cause);
        rebuild_return(env, tcap, dialogues, to.other(), sent, data);
    }
    if !dialogue.is_answered() {
        close_dialogue(env, tcap, dialogues, to.slot, ending);
    } else if dialogue.leg(dialogue.attributes().opener).state() == LegState::Answered {
        abort_leg(env, tcap, dialogues, to.other(), AbortCause::RESOURCE_LIMITATION);
        close_dialogue(env, tcap, dialogues, to.slot, Ending::Undeliverable);
    }
}

/// Makes a return from the state of the dialogue, for a message whose original is no longer kept or was
/// received by another process.
fn rebuild_return(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &Dialogues,
    leg @ LegRef { slot, side: to }: LegRef,
    envelope: Envelope<'_>,
    data: &[u8],
) {
    let dialogue = &dialogues[slot];
    let Some(otid) = dialogue.leg(to).peer().remote_tid else { return };
    let (dtid, mut buffer) = (dialogue.is_answered().then(|| dialogue.own_tid(to)), [0; MAX_DATA_LEN]);
    let data = match Message::parse(data) {
        // A translated or rewritten message is the other peer's view, which its sender must not see.
        Ok(message)
            if !dialogue.is_mediated() && !env.generations.get(dialogue.generation()).has_rewrites() =>
        {
            let mut editor = tcap.splices().edit(data);
            Ids { otid: Some(otid), dtid }
                .splice(&message, &mut editor)
                .and(editor.finish())
                .and_then(|edited| edited.write(&mut buffer))
        }
        _ => bare_message(&mut buffer, otid, dtid),
    };
    let path = dialogue.path(to);
    let mut envelope = fit_return(envelope, &env.config.links[path.via.link().index()]);
    envelope.called = dialogue.leg(to).peer().address.as_slice();
    // A Begin comes back from the address that it was sent to, unless capgate has only another network's form of that.
    let receiver = dialogue.leg(to.other()).peer();
    envelope.calling = if dtid.is_some() || receiver.point_code.network() != path.point_code.network() {
        dialogues.own_address(env, leg)
    } else {
        receiver.address.as_slice()
    };
    (envelope.hops, envelope.segmentation) = (Envelope::MAX_HOPS, None);
    match data {
        Ok(data) => tcap.send(env, &Outgoing { path, envelope, mirror: dialogue.mirror(to) }, data),
        Err(_) => env.count_unsent(path.via, DropReason::TooLong),
    }
}

/// Writes a message that has only its ids. Those are all that the sender's TCAP needs to tell its user of the
/// return.
fn bare_message(
    buffer: &mut [u8],
    otid: TransactionId,
    dtid: Option<TransactionId>,
) -> capgate_parser::Result<&[u8]> {
    let mut writer = Writer::new(buffer);
    match dtid {
        Some(dtid) => write::continue_(&mut writer, otid, dtid, |_| {}),
        None => write::begin(&mut writer, otid, |_| {}),
    }
    writer.finish()
}
