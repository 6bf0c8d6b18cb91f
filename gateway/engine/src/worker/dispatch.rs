//! Takes a received message apart, layer by layer, as far as it takes to know who deals with it.

use capgate_parser::Error;
use capgate_parser::m3ua::{Data, Label};
use capgate_parser::sccp::{Delivery, ReturnCause};
use capgate_parser::tcap::{self, Kind, Remnant, TransactionId};

use crate::m3ua::AssociationId;
use crate::mtp::handoff::{self, Handoff};
use crate::observe::DropReason;
use crate::worker::id::{DialogueId, Side};
use crate::worker::inbound::{Origin, Unitdata};
use crate::worker::outage::Behind;
use crate::worker::table::Slot;
use crate::worker::{Event, Turn};

/// Where the dialogue of a transaction id is.
pub(crate) enum Whereabouts {
    Here(Slot, Side),
    Worker(usize),
    Unknown,
}

/// The id by which a message names a dialogue of its receiver's. A returned message was the receiver's own.
pub(crate) fn own_id_in(inbound: &Unitdata<'_>) -> Option<TransactionId> {
    let Remnant { otid, dtid, .. } = Remnant::of(inbound.data);
    if let Delivery::Returned(_) = inbound.envelope.delivery { otid } else { dtid }
}

impl Turn<'_> {
    #[inline(always)]
    pub(crate) fn receive(&mut self, via: AssociationId, data: Data<'_>) {
        self.env.stats.links[via.link().index()].received.increment();
        let origin = Origin {
            via,
            label: data.header().label,
            is_reassembled: false,
            passes: 0,
            visited: 0,
            first_millis: None,
        };
        if origin.label.service_indicator != Label::SCCP {
            return self.count_drop(origin, DropReason::NotSccp, None);
        }
        if self.env.config.links[via.link().index()].is_probe {
            return self.count_drop(origin, DropReason::FromMirror, None);
        }
        // No answer could be addressed to such a point code.
        if origin.label.opc >> self.env.config.node.variant.point_code_bits() != 0 {
            return self.count_drop(origin, DropReason::WrongPointCode, None);
        }
        self.env.board.note_network(via.link(), origin.label.network_indicator);
        match &Unitdata::parse(origin, data.payload()) {
            Ok(inbound) => match (inbound.envelope.segmentation, inbound.envelope.delivery) {
                (Some(segmentation), Delivery::Forward { .. }) => self.receive_segment(inbound, segmentation),
                _ => self.receive_whole(inbound),
            },
            Err(error) => self.count_drop(origin, DropReason::BadSccp, Some((*error, data.payload()))),
        }
    }

    #[inline(always)]
    pub(crate) fn receive_whole(&mut self, inbound: &Unitdata<'_>) {
        if self.egress.passing.is_diverting() && self.divert(inbound) {
            return;
        }
        self.screen(inbound);
    }

    /// Takes out what is not for capgate's own TCAP: relayed messages, and those that may go nowhere.
    #[inline(always)]
    fn screen(&mut self, inbound: &Unitdata<'_>) {
        let topology = self.env.topology;
        let is_for_another_node = inbound.origin.label.dpc != self.env.config.node.point_code;
        let is_stray = self.is_stray_of_shadow(inbound);
        let may_be_relayed = !topology.relayed.is_empty();
        // A dialogue goes on although a reload has made its backend a shadow, or one that is relayed to.
        if (is_stray || (may_be_relayed && topology.shows_switches))
            && self.dispatch_if_from_backend_leg(inbound)
        {
            return;
        }
        if may_be_relayed && self.pass_through(inbound) {
            return;
        }
        if is_stray {
            if !self.seek_elsewhere(inbound, own_id_in(inbound).filter(|&id| self.is_unknown(id))) {
                self.refuse_stray(inbound);
            }
        } else if !is_for_another_node
            || self.is_from_backend(inbound)
            || self.is_management_in_transit(inbound)
        {
            self.dispatch(inbound);
        } else if !self.dispatch_if_from_backend_leg(inbound) {
            self.discard(inbound, DropReason::WrongPointCode);
            // MTP discards a message for an unknown node. But capgate has called this one available.
            let Origin { via, label, .. } = inbound.origin;
            if topology.carries(via.link(), label.dpc)
                && self.egress.paths.way_to(topology, label.dpc, 0).is_some()
            {
                self.return_if_asked(inbound, ReturnCause::NO_TRANSLATION_FOR_ADDRESS);
            }
        }
    }

    /// Dispatches a message if the backend of an open dialogue has sent it in that dialogue, whatever the file
    /// says of the sender today. A removed backend, for one, may know capgate by the switch's point code.
    /// Tells whether it has dispatched the message, or left the decision to the dialogue's worker.
    #[inline(never)]
    fn dispatch_if_from_backend_leg(&mut self, inbound: &Unitdata<'_>) -> bool {
        match self.locate(own_id_in(inbound)) {
            // A return that goes round in search of its original has been there.
            Whereabouts::Worker(owner) if inbound.origin.passes == 0 => self.hand_over(owner, inbound),
            Whereabouts::Here(slot, Side::Service) if self.is_from_backend_leg(slot, inbound) => {
                self.dispatch(inbound)
            }
            _ => return false,
        }
        true
    }

    fn is_from_backend_leg(&self, slot: Slot, inbound: &Unitdata<'_>) -> bool {
        let (config, dialogue, opc) = (self.env.config, &self.table[slot], inbound.origin.label.opc);
        let (leg, backend) = (dialogue.leg(Side::Service), &config.backends[usize::from(dialogue.backend)]);
        // A relayed message bears the switch's id, which may look like one of capgate's.
        if backend.relayed && inbound.envelope.called != dialogue.own_address(Side::Service, &self.env) {
            return false;
        }
        let sender = || self.sending_backend(inbound, &inbound.addresses(config.node.variant).ok()?);
        (opc == leg.point_code && inbound.envelope.calling == leg.address.as_slice())
            || sender().map_or(opc == leg.point_code, |sender| sender == dialogue.backend)
    }

    fn is_unknown(&self, id: TransactionId) -> bool {
        matches!(self.locate(Some(id)), Whereabouts::Unknown)
    }

    fn dispatch(&mut self, inbound: &Unitdata<'_>) {
        if let Delivery::Returned(cause) = inbound.envelope.delivery {
            return self.receive_return(inbound, cause);
        }
        match &tcap::Message::parse(inbound.data) {
            Ok(message) => match message.kind() {
                Kind::Begin | Kind::Unidirectional => self.open(inbound, message),
                Kind::Continue | Kind::End | Kind::Abort => self.carry(inbound, message),
            },
            Err(error) => self.receive_other_than_tcap(inbound, *error),
        }
    }

    pub(crate) fn receive_handoff(&mut self, handoff: Handoff<'_>) {
        self.env.stats.handoffs.increment();
        self.stop_watching();
        match handoff {
            Handoff::Message(origin, sccp) => {
                if let Ok(inbound) = &Unitdata::parse(origin, sccp) {
                    self.screen(inbound);
                }
            }
            Handoff::Frames(via, completion, frames) => {
                self.queue_frames(via, frames, &completion, Behind::Unknown)
            }
            Handoff::Departure(via, completion, frames) => self.show_departure(via, &completion, frames),
            Handoff::Stranded { via, frame, completion, is_ended } => {
                let behind = if is_ended { Behind::End { keeper: self.env.worker } } else { Behind::Unknown };
                self.salvage(via, frame, &completion, behind)
            }
            Handoff::Unsent(unsent) => self.return_unsent(unsent),
        }
    }

    #[inline(always)]
    pub(crate) fn locate(&self, id: Option<TransactionId>) -> Whereabouts {
        let Some((serial, side)) =
            id.and_then(DialogueId::of).filter(|&(serial, _)| self.egress.passing.may_know(serial))
        else {
            return Whereabouts::Unknown;
        };
        match self.table.owner(serial) {
            owner if owner != self.env.worker => Whereabouts::Worker(owner),
            _ => self.table.find(serial).map_or(Whereabouts::Unknown, |slot| Whereabouts::Here(slot, side)),
        }
    }

    pub(crate) fn hand_over(&mut self, worker: usize, inbound: &Unitdata<'_>) {
        self.egress.unflushed += inbound.sccp.len();
        if handoff::write_message(&mut self.egress.outboxes[worker], inbound.origin, inbound.sccp).is_none() {
            self.turn_back(inbound, DropReason::Overload);
        }
    }

    fn is_from_backend(&self, inbound: &Unitdata<'_>) -> bool {
        let addresses = inbound.addresses(self.env.config.node.variant);
        addresses.is_ok_and(|addresses| self.sending_backend(inbound, &addresses).is_some())
    }

    /// Counts a message that goes no further.
    pub(crate) fn discard(&mut self, inbound: &Unitdata<'_>, reason: DropReason) {
        self.count_drop(inbound.origin, reason, None);
        self.note_discarded(inbound);
    }

    pub(crate) fn discard_faulty(&mut self, inbound: &Unitdata<'_>, reason: DropReason, error: Error) {
        self.count_drop(inbound.origin, reason, Some((error, inbound.sccp)));
    }

    #[cold]
    pub(crate) fn count_drop(&mut self, origin: Origin, reason: DropReason, fault: Option<(Error, &[u8])>) {
        let link = origin.via.link();
        self.env.stats.links[link.index()].drops(reason).increment();
        let fault = fault.map(|(error, sccp)| {
            let cause = (error.kind(), error.offset_in(sccp).unwrap_or(0));
            self.env.faults.note(self.env.now, link, reason, Some(cause), sccp);
            cause
        });
        self.journal.record(&self.env, Event::Dropped { link, reason, label: Some(origin.label), fault });
    }

    /// Counts a message that was on its way out by `via`.
    #[cold]
    pub(crate) fn count_unsent(&mut self, via: AssociationId, reason: DropReason) {
        self.env.stats.links[via.link().index()].drops(reason).increment();
        self.journal.record(&self.env, Event::Dropped { link: via.link(), reason, label: None, fault: None });
    }
}
