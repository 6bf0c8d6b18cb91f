//! Messages of capgate's that did not arrive: returned by SCCP, or still queued when their link failed.

use capgate_parser::ber::Writer;
use capgate_parser::edit::Edited;
use capgate_parser::m3ua::{self, Data};
use capgate_parser::sccp::{self, Delivery, Envelope, ReturnCause};
use capgate_parser::tcap::{AbortCause, Kind, Message, Remnant, TransactionId, write};
use foldhash::{HashMap, HashSet};

use super::dialogue::Dialogue;
use super::dispatch::Whereabouts;
use super::id::Side;
use super::inbound::Inbound;
use super::opening::Retry;
use super::outage::Behind;
use super::table::Slot;
use super::{Turn, handoff};
use crate::link::{AssociationId, FrameQueue};
use crate::stats::{DropReason, Ending};

impl Turn<'_> {
    /// A UDTS, XUDTS or LUDTS. Its data may be cut short.
    #[cold]
    pub(super) fn receive_return(&mut self, inbound: &Inbound<'_>) {
        let remnant = Remnant::of(inbound.data);
        match self.locate(remnant.otid) {
            Whereabouts::Worker(owner) => return self.hand_over(owner, inbound),
            Whereabouts::Here(slot, side) if self.was_sent(&remnant, slot, side) => {
                self.watch_received(slot, side, inbound);
                match self.table[slot].pending {
                    Some(_) => self.retry_or_fall_back(slot, Ending::Returned, Retry::Elsewhere),
                    None => self.note_loss(slot, side, inbound.envelope, inbound.data, Ending::Returned),
                }
            }
            Whereabouts::Unknown if self.seek_elsewhere(inbound, remnant.otid) => return,
            _ => self.note_lost_shadow_message(remnant.otid),
        }
        self.discard(inbound, DropReason::Returned);
    }

    /// Queues the frames of a message for `via` or, if that is no longer active, for another association of
    /// its link. Only their dialogue can tell whether they may move to another link.
    pub(super) fn queue_frames(&mut self, via: AssociationId, frames: &[u8], behind: Behind) {
        match self.egress.queue_in_order(&self.cx, via, frames) {
            Ok(()) => {}
            Err((_, DropReason::LinkDown)) => {
                FrameQueue::split(frames).for_each(|frame| self.salvage(via, frame, behind))
            }
            Err((via, reason)) => {
                for frame in FrameQueue::split(frames) {
                    self.count_unsent(via, reason);
                    self.receive_unsent(via, frame);
                }
            }
        }
    }

    /// Deals with what a closed association had not sent.
    pub(super) fn requeue(&mut self, via: AssociationId, queue: &FrameQueue) {
        self.egress.detours.forget(via);
        let frames = Vec::from_iter(queue.frames().filter(|frame| data_in(frame).is_some()));
        // A probe's copies bear the ids and addresses of live dialogues, and must not be taken for their
        // messages.
        if self.cx.config.links[via.link().index()].is_probe {
            return frames.iter().for_each(|_| self.count_unsent(via, DropReason::LinkDown));
        }
        let ended = HashSet::from_iter(
            frames.iter().filter_map(|it| receiver_of(it)).filter(|(_, otid)| otid.is_none()).map(|it| it.0),
        );
        let mut keepers = HashMap::default();
        let is_later_segment =
            |frame| sccp_in(frame).and_then(|it| it.envelope().segmentation).is_some_and(|it| !it.first);
        for message in frames.chunk_by(|_, next| is_later_segment(next)) {
            let behind = match receiver_of(message[0]).filter(|(receiver, _)| ended.contains(receiver)) {
                Some((receiver, otid)) => {
                    let keeper = *keepers.entry(receiver).or_insert_with(|| match self.locate(otid) {
                        Whereabouts::Worker(owner) => owner,
                        _ => self.cx.worker,
                    });
                    Behind::End { keeper }
                }
                None => Behind::Unknown,
            };
            self.queue_frames(via, &message.concat(), behind);
        }
    }

    /// A frame that will never be sent is as good as returned.
    #[cold]
    pub(super) fn receive_unsent(&mut self, via: AssociationId, frame: &[u8]) {
        let Some(message) = sccp_in(frame) else { return };
        let (mut envelope, remnant) = (message.envelope(), Remnant::of(message.data()));
        let is_start = envelope.segmentation.is_none_or(|segmentation| segmentation.first);
        let (true, Delivery::Forward { return_on_error, .. }) = (is_start, envelope.delivery) else { return };
        match self.locate(remnant.otid) {
            // Should the outbox be full, the timers are left to deal with it.
            Whereabouts::Worker(owner) => {
                _ = handoff::write_unsent(&mut self.egress.outboxes[owner], via, frame)
            }
            Whereabouts::Here(slot, side) if self.was_sent(&remnant, slot, side) => {
                // A relayed message bears the switch's id, which may look like one of capgate's.
                if envelope.calling != self.table[slot].own_address(side, &self.cx) {
                    return;
                }
                if self.table[slot].pending.is_some() {
                    return self.retry_or_fall_back(slot, Ending::LinkDown, Retry::Anywhere);
                }
                if return_on_error {
                    envelope.delivery = Delivery::Returned(ReturnCause::MTP_FAILURE);
                }
                self.note_loss(slot, side, envelope, message.data(), Ending::LinkDown);
            }
            _ => self.note_lost_shadow_message(remnant.otid),
        }
    }

    /// Whether capgate can have sent such a message to `side`.
    fn was_sent(&self, remnant: &Remnant, slot: Slot, side: Side) -> bool {
        let dialogue = &self.table[slot];
        let kind = if dialogue.is_answered() { Kind::Continue } else { Kind::Begin };
        remnant.kind == Some(kind) && remnant.dtid == dialogue.leg(side).peer_id
    }

    /// Tells the sender of a message that `side` never got, if `envelope` is a return. Without its Begin or
    /// its first answer a dialogue cannot go on.
    fn note_loss(&mut self, slot: Slot, side: Side, envelope: Envelope<'_>, data: &[u8], cause: Ending) {
        self.watch(slot);
        let dialogue = self.table[slot];
        if let Delivery::Returned(_) = envelope.delivery {
            self.pass_return_back(&dialogue, side.other(), envelope, data);
        }
        if !dialogue.is_answered() {
            self.end(slot, cause);
        } else if dialogue.is_just_answered {
            self.abort_leg(slot, side.other(), AbortCause::RESOURCE_LIMITATION);
            self.end(slot, Ending::Undeliverable);
        }
    }

    /// Gives a returned message to the peer that sent it, with the ids that it had then.
    fn pass_return_back(&mut self, dialogue: &Dialogue, to: Side, envelope: Envelope<'_>, data: &[u8]) {
        let Some(otid) = dialogue.leg(to).peer_id else { return };
        let dtid = dialogue.is_answered().then(|| dialogue.serial.id_for(to));
        let mut buffer = [0; 16];
        let data = match Message::parse(data) {
            // A translation is in the other peer's version, which its sender must not see.
            Ok(message) if !dialogue.is_mediated => {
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
            dialogue.own_address(to, &self.cx)
        } else {
            dialogue.leg(to.other()).address.as_slice()
        };
        let mut envelope = envelope;
        (envelope.called, envelope.calling) = (dialogue.leg(to).address.as_slice(), original_called);
        (envelope.hops, envelope.segmentation) = (Envelope::MAX_HOPS, None);
        let hop = dialogue.hop(to);
        if let Err(reason) = data
            .map_err(|_| DropReason::TooLong)
            .and_then(|data| self.egress.send(&self.cx, hop, &envelope, &data))
        {
            self.count_unsent(hop.via, reason);
        }
    }
}

pub(super) fn data_in(frame: &[u8]) -> Option<Data<'_>> {
    m3ua::Message::parse(frame).and_then(Data::parse).ok()
}

pub(super) fn sccp_in(frame: &[u8]) -> Option<sccp::Message<'_>> {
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
