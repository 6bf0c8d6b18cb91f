//! Messages of capgate's that did not arrive: returned by SCCP, or still queued when their link failed.

use capgate_parser::ber::Writer;
use capgate_parser::edit::Edited;
use capgate_parser::m3ua::{self, Data};
use capgate_parser::sccp::{self, Delivery, Envelope, Format, ReturnCause};
use capgate_parser::tcap::{AbortCause, Kind, Message, Remnant, TransactionId, write};
use foldhash::{HashMap, HashSet};

use crate::base::FrameQueue;
use crate::m3ua::AssociationId;
use crate::mtp::completion::{Completion, CompletionQueue};
use crate::mtp::handoff;
use crate::mtp::handoff::Unsent;
use crate::observe::{DropReason, Ending};
use crate::settings;
use crate::worker::Turn;
use crate::worker::dialogue::Dialogue;
use crate::worker::dispatch::Whereabouts;
use crate::worker::id::Side;
use crate::worker::inbound::{Origin, Unitdata};
use crate::worker::opening::Retry;
use crate::worker::outage::Behind;
use crate::worker::table::Slot;

impl Turn<'_> {
    /// A UDTS, XUDTS or LUDTS. Its data may be cut short.
    #[cold]
    pub(crate) fn receive_return(&mut self, inbound: &Unitdata<'_>, cause: ReturnCause) {
        let (remnant, sent) = (Remnant::of(inbound.data), reversed(inbound.envelope));
        let is_first_pass = inbound.origin.passes == 0;
        match self.locate(remnant.otid) {
            Whereabouts::Worker(owner) if is_first_pass => return self.hand_over(owner, inbound),
            Whereabouts::Here(slot, side) if self.was_sent(&remnant, slot, side) => {
                self.watch_received(slot, side, inbound);
                if self.table[slot].pending.is_some() {
                    self.note_return(slot, inbound.envelope.format, cause);
                    self.retry_or_fall_back(slot, Ending::Returned, Retry::Elsewhere);
                } else {
                    self.note_loss(slot, side, (sent, inbound.data), Some(cause), Ending::Returned);
                }
            }
            whereabouts => {
                if is_first_pass {
                    self.note_lost_shadow_message(remnant.otid);
                }
                if self.seek_original(inbound, cause) {
                    return;
                }
                // An End or an Abort has no id of capgate's that would name the node that sent it.
                let is_passed_on = match remnant.otid {
                    Some(_) if is_first_pass && !matches!(whereabouts, Whereabouts::Unknown) => false,
                    Some(_) => self.seek_elsewhere(inbound, remnant.otid),
                    None => self.pass_to_next(inbound),
                };
                if is_passed_on {
                    return;
                }
            }
        }
        self.discard(inbound, DropReason::Returned);
    }

    /// Looks for the original of a return, on one worker after another, and gives it to its sender. Tells
    /// whether the return has been dealt with; if not, no worker has the original.
    #[cold]
    pub(crate) fn seek_original(&mut self, inbound: &Unitdata<'_>, cause: ReturnCause) -> bool {
        self.stop_watching();
        let passes = inbound.origin.passes + 1;
        if self.return_original(&reversed(inbound.envelope), inbound.data, cause) {
            self.discard(inbound, DropReason::Returned);
        } else if let Some(next) = self.next_to_ask(passes) {
            self.hand_over(next, &Unitdata { origin: Origin { passes, ..inbound.origin }, ..*inbound });
        } else {
            return false;
        }
        true
    }

    fn next_to_ask(&self, asked: u8) -> Option<usize> {
        let workers = self.env.config.node.workers;
        (usize::from(asked) < workers).then_some((self.env.worker + 1) % workers)
    }

    /// Tells whether this worker has kept the message that left as `sent` and `data`.
    fn return_original(&mut self, sent: &Envelope<'_>, data: &[u8], cause: ReturnCause) -> bool {
        let Some((origin, sccp)) = self.egress.originals.take(&self.env, sent, data) else { return false };
        if let Ok(original) = Unitdata::parse(origin, &sccp)
            && let Some((path, envelope)) = self.return_of(&original, cause)
            && let Err(reason) =
                self.egress.send(&self.env, path, &envelope, &Edited::unchanged(original.data))
        {
            self.count_unsent(path.via, reason);
        }
        true
    }

    /// Queues the frames of a message for `via` or, if that is no longer active, for another association of
    /// its link. Only their dialogue can tell whether they may move to another link.
    pub(crate) fn queue_frames(
        &mut self,
        via: AssociationId,
        frames: &[u8],
        completion: &Completion,
        behind: Behind,
    ) {
        match self.egress.queue_in_order(&self.env, via, frames, completion) {
            Ok(()) => {}
            Err((_, DropReason::LinkDown)) => {
                FrameQueue::split(frames).for_each(|frame| self.salvage(via, frame, completion, behind))
            }
            Err((via, reason)) => {
                FrameQueue::split(frames).for_each(|frame| self.give_up_frame(via, frame, reason))
            }
        }
    }

    /// Deals with what a closed association had not sent.
    pub(crate) fn requeue(
        &mut self,
        via: AssociationId,
        queue: &FrameQueue,
        completion_queue: &CompletionQueue,
    ) {
        self.egress.detours.forget(via);
        let frames = Vec::from_iter(queue.frames().filter(|frame| data_in(frame).is_some()));
        // A probe's copies bear the ids and addresses of live dialogues, and must not be taken for their
        // messages.
        if self.env.config.links[via.link().index()].is_probe {
            return frames.iter().for_each(|_| self.count_unsent(via, DropReason::LinkDown));
        }
        let ended = HashSet::from_iter(
            frames.iter().filter_map(|it| receiver_of(it)).filter(|(_, otid)| otid.is_none()).map(|it| it.0),
        );
        let (mut keepers, mut completions) = (HashMap::default(), completion_queue.unsent(queue));
        let is_later_segment =
            |frame| sccp_in(frame).and_then(|it| it.envelope().segmentation).is_some_and(|it| !it.first);
        for message in frames.chunk_by(|_, next| is_later_segment(next)) {
            let behind = match receiver_of(message[0]).filter(|(receiver, _)| ended.contains(receiver)) {
                Some((receiver, otid)) => {
                    let keeper = *keepers.entry(receiver).or_insert_with(|| match self.locate(otid) {
                        Whereabouts::Worker(owner) => owner,
                        _ => self.env.worker,
                    });
                    Behind::End { keeper }
                }
                None => Behind::Unknown,
            };
            self.queue_frames(via, &message.concat(), &completions.next().unwrap_or_default(), behind);
        }
    }

    /// Counts a frame that will never be sent, which is as good as returned.
    #[cold]
    pub(crate) fn give_up_frame(&mut self, via: AssociationId, frame: &[u8], reason: DropReason) {
        self.count_unsent(via, reason);
        self.return_unsent(Unsent { via, frame, is_congested: reason == DropReason::Congested, passes: 0 });
    }

    /// If an outbox is full, the dialogue's timers are left to deal with the loss.
    #[cold]
    pub(crate) fn return_unsent(&mut self, unsent: Unsent<'_>) {
        let Some(message) = sccp_in(unsent.frame) else { return };
        let (sent, data, remnant) = (message.envelope(), message.data(), Remnant::of(message.data()));
        let is_start = sent.segmentation.is_none_or(|segmentation| segmentation.first);
        let (true, Delivery::Forward { return_on_error, .. }) = (is_start, sent.delivery) else { return };
        let cause =
            if unsent.is_congested { ReturnCause::NETWORK_CONGESTION } else { ReturnCause::MTP_FAILURE };
        match self.locate(remnant.otid) {
            Whereabouts::Worker(owner) if unsent.passes == 0 => {
                _ = handoff::write_unsent(&mut self.egress.outboxes[owner], unsent)
            }
            // A relayed message bears the switch's id, which may look like one of capgate's.
            Whereabouts::Here(slot, side)
                if self.was_sent(&remnant, slot, side)
                    && sent.calling == self.table[slot].own_address(side, &self.env) =>
            {
                if self.table[slot].pending.is_some() {
                    return self.retry_or_fall_back(slot, Ending::LinkDown, Retry::Anywhere);
                }
                self.note_loss(slot, side, (sent, data), return_on_error.then_some(cause), Ending::LinkDown);
            }
            _ => {
                if unsent.passes == 0 {
                    self.note_lost_shadow_message(remnant.otid);
                }
                self.stop_watching();
                let passes = unsent.passes + 1;
                if return_on_error
                    && !self.return_original(&sent, data, cause)
                    && let Some(next) = self.next_to_ask(passes)
                {
                    handoff::write_unsent(&mut self.egress.outboxes[next], Unsent { passes, ..unsent });
                }
            }
        }
    }

    /// Whether capgate can have sent such a message to `side`.
    fn was_sent(&self, remnant: &Remnant, slot: Slot, side: Side) -> bool {
        let dialogue = &self.table[slot];
        let kind = if dialogue.is_answered() { Kind::Continue } else { Kind::Begin };
        remnant.kind == Some(kind) && remnant.dtid == dialogue.leg(side).remote_tid
    }

    /// Deals with a message that `side` never got. Its sender gets it back if there is a `return_cause`.
    /// Without its Begin or its first answer a dialogue cannot go on.
    fn note_loss(
        &mut self,
        slot: Slot,
        side: Side,
        (mut sent, data): (Envelope<'_>, &[u8]),
        return_cause: Option<ReturnCause>,
        cause: Ending,
    ) {
        self.watch(slot);
        let dialogue = self.table[slot];
        if let Some(return_cause) = return_cause
            && !self.return_original(&sent, data, return_cause)
        {
            sent.delivery = Delivery::Returned(return_cause);
            self.pass_return_back(&dialogue, side.other(), sent, data);
        }
        if !dialogue.is_answered() {
            self.end(slot, cause);
        } else if dialogue.is_just_answered {
            self.abort_leg(slot, side.other(), AbortCause::RESOURCE_LIMITATION);
            self.end(slot, Ending::Undeliverable);
        }
    }

    /// Rebuilds a return from its dialogue, when the original is too old to have been kept or was received
    /// by another process.
    fn pass_return_back(&mut self, dialogue: &Dialogue, to: Side, envelope: Envelope<'_>, data: &[u8]) {
        let Some(otid) = dialogue.leg(to).remote_tid else { return };
        let dtid = dialogue.is_answered().then(|| dialogue.serial.id_for(to));
        let mut buffer = [0; 16];
        let data = match Message::parse(data) {
            // A translated or rewritten message is the other peer's view, which its sender must not see.
            Ok(message)
                if !dialogue.is_mediated && !self.env.generations.get(dialogue.generation).has_rewrites =>
            {
                let mut editor = self.rewriter.splices.edit(data);
                let ids = [message.otid_element().zip(Some(otid)), message.dtid_element().zip(dtid)];
                ids.into_iter()
                    .flatten()
                    .try_for_each(|(element, id)| editor.set_content(element, id.octets()))
                    .and(editor.finish())
            }
            _ => bare_message(&mut buffer, otid, dtid).map(Edited::unchanged),
        };
        let original_called = if dtid.is_some() {
            dialogue.own_address(to, &self.env)
        } else {
            dialogue.leg(to.other()).address.as_slice()
        };
        let path = dialogue.path(to);
        let mut envelope = fit_return(envelope, &self.env.config.links[path.via.link().index()]);
        (envelope.called, envelope.calling) = (dialogue.leg(to).address.as_slice(), original_called);
        (envelope.hops, envelope.segmentation) = (Envelope::MAX_HOPS, None);
        if let Err(reason) = data
            .map_err(|_| DropReason::TooLong)
            .and_then(|data| self.egress.send(&self.env, path, &envelope, &data))
        {
            self.count_unsent(path.via, reason);
        }
    }
}

/// The envelope with its two addresses exchanged, as a return has them.
pub(crate) fn reversed(mut envelope: Envelope<'_>) -> Envelope<'_> {
    (envelope.called, envelope.calling) = (envelope.calling, envelope.called);
    envelope
}

/// Makes an XUDTS of an LUDTS for a peer that is not known to have sent an LUDT, unless its link takes those.
pub(crate) fn fit_return<'a>(mut envelope: Envelope<'a>, link: &settings::Link) -> Envelope<'a> {
    if matches!(envelope.delivery, Delivery::Returned(_)) && envelope.format == Format::Long && !link.ludt {
        envelope.format = Format::Extended;
    }
    envelope
}

pub(crate) fn data_in(frame: &[u8]) -> Option<Data<'_>> {
    m3ua::Message::parse(frame).and_then(Data::parse).ok()
}

pub(crate) fn sccp_in(frame: &[u8]) -> Option<sccp::Message<'_>> {
    sccp::Message::parse(data_in(frame)?.payload()).ok()
}

/// A transaction by its point code, address and id.
type Receiver<'a> = (u32, &'a [u8], TransactionId);

/// Of a whole Continue, End or Abort, with the sender's id that only a Continue has.
fn receiver_of(frame: &[u8]) -> Option<(Receiver<'_>, Option<TransactionId>)> {
    let message = sccp_in(frame).filter(|it| it.envelope().segmentation.is_none())?;
    let Remnant { otid, dtid, .. } = Remnant::of(message.data());
    Some(((data_in(frame)?.header().label.dpc, message.envelope().called, dtid?), otid))
}

/// The ids are all that the sender's TCAP needs to tell its user of the return.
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
