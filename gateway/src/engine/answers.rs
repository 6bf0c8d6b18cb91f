//! What capgate says in its own name: aborts, rejects and returns.

use capgate_parser::Error;
use capgate_parser::ber::Writer;
use capgate_parser::edit::Edited;
use capgate_parser::sccp::{Address, Delivery, Envelope, ReturnCause};
use capgate_parser::tcap::{AbortCause, Message, Source, TransactionId, write};

use super::acceptance::write_acceptance;
use super::egress::Hop;
use super::id::Side;
use super::inbound::{Inbound, ssn_or_own};
use super::opening::Opening;
use super::returns::reversed;
use super::table::Slot;
use super::{Event, Turn};
use crate::routing::Facts;
use crate::stats::DropReason;

/// An answer repeats nothing of what it answers but the application context.
const MAX_ANSWER_LEN: usize = 255;

impl Turn<'_> {
    #[cold]
    pub(super) fn refuse_unrouted(&mut self, opening: &Opening<'_>) {
        let Facts { link, called, known_context, .. } = *opening.facts;
        let (context, service_key) =
            (known_context.map(|context| context.name()), opening.facts.service_key().unwrap_or(None));
        self.cx.stats.links[link.index()].drops(DropReason::NoRoute).increment();
        self.journal.record(&self.cx, Event::Unrouted { link, ssn: called.ssn, context, service_key });
        self.abort_as_user(opening);
        self.return_unidirectional(opening.inbound, opening.message, DropReason::NoRoute);
    }

    /// Q.774 3.2.2.1: a faulty dialogue portion is aborted by the provider.
    #[cold]
    pub(super) fn refuse_dialogue_portion(
        &mut self,
        inbound: &Inbound<'_>,
        message: &Message<'_>,
        error: Error,
    ) {
        self.discard_faulty(inbound, DropReason::BadTcap, error);
        if let Some(id) = message.otid() {
            self.answer(inbound, |writer| {
                write::abort(writer, id, |reason| write::dialogue_abort(reason, Source::Provider))
            });
        }
    }

    pub(super) fn abort_sender(&mut self, inbound: &Inbound<'_>, id: TransactionId, cause: AbortCause) {
        self.answer(inbound, |writer| write::abort(writer, id, |reason| write::abort_cause(reason, cause)));
    }

    #[cold]
    pub(super) fn abort_leg(&mut self, slot: Slot, side: Side, cause: AbortCause) {
        self.say_to(slot, side, |writer, id| {
            write::abort(writer, id, |reason| write::abort_cause(reason, cause))
        });
    }

    /// Sends one peer of a dialogue the message that `message` writes for its id.
    pub(super) fn say_to(
        &mut self,
        slot: Slot,
        side: Side,
        message: impl FnOnce(&mut Writer<'_>, TransactionId),
    ) {
        self.watch(slot);
        let dialogue = self.table[slot];
        let has_ended = side == Side::Network && self.has_switch_ended(slot);
        let Some(id) = dialogue.leg(side).peer_id.filter(|_| !has_ended) else { return };
        let envelope =
            Envelope::new(dialogue.leg(side).address.as_slice(), dialogue.own_address(side, &self.cx));
        self.send_tcap(dialogue.hop(side), &envelope, |writer| message(writer, id));
    }

    /// Counts a message that cannot be delivered, and tells whether its sender wanted it back.
    #[cold]
    pub(super) fn turn_back(&mut self, inbound: &Inbound<'_>, reason: DropReason) -> bool {
        self.discard(inbound, reason);
        self.return_if_asked(inbound, return_cause(reason))
    }

    /// TCAP has no answer to a Unidirectional, so only a return can tell its sender that it went nowhere.
    #[cold]
    pub(super) fn return_unidirectional(
        &mut self,
        inbound: &Inbound<'_>,
        message: &Message<'_>,
        reason: DropReason,
    ) {
        if message.otid().is_none() {
            self.return_if_asked(inbound, return_cause(reason));
        }
    }

    pub(super) fn return_if_asked(&mut self, inbound: &Inbound<'_>, cause: ReturnCause) -> bool {
        let Some((hop, envelope)) = self.return_of(inbound, cause) else { return false };
        self.send_own(hop, &envelope, &Edited::unchanged(inbound.data));
        true
    }

    /// The way and the envelope of the message's return (Q.714 4.2), if it asks for one and names its sender.
    pub(super) fn return_of<'m>(
        &self,
        inbound: &Inbound<'m>,
        cause: ReturnCause,
    ) -> Option<(Hop, Envelope<'m>)> {
        let Delivery::Forward { return_on_error: true, .. } = inbound.envelope.delivery else { return None };
        let calling = Address::parse(inbound.envelope.calling, self.cx.config.node.variant).ok()?;
        let mut envelope = reversed(inbound.envelope);
        (envelope.delivery, envelope.hops) = (Delivery::Returned(cause), Envelope::MAX_HOPS);
        Some((inbound.way_back(&calling), envelope))
    }

    pub(super) fn abort_as_user(&mut self, opening: &Opening<'_>) {
        let Some(id) = opening.message.otid() else { return };
        self.answer(opening.inbound, |writer| {
            write::abort(writer, id, |reason| {
                if opening.facts.context.is_some() {
                    write::dialogue_abort(reason, Source::User);
                }
            });
        });
    }

    pub(super) fn end_with(&mut self, opening: &Opening<'_>, component: impl FnOnce(&mut Writer<'_>)) {
        let Some(id) = opening.message.otid() else { return };
        self.answer(opening.inbound, |writer| {
            write::end(writer, id, |portions| {
                write_acceptance(portions, opening);
                write::components(portions, component);
            });
        });
    }

    pub(super) fn answer(&mut self, inbound: &Inbound<'_>, message: impl FnOnce(&mut Writer<'_>)) {
        let node = &self.cx.config.node;
        let Ok(parties) = inbound.parties(node.variant) else { return };
        let own_address = self.cx.topology.own_address(ssn_or_own(&parties.called, node));
        let envelope = Envelope::new(inbound.envelope.calling, own_address);
        self.send_tcap(inbound.way_back(&parties.calling), &envelope, message);
    }

    fn send_tcap(&mut self, hop: Hop, envelope: &Envelope<'_>, message: impl FnOnce(&mut Writer<'_>)) {
        let mut buffer = [0; MAX_ANSWER_LEN];
        let mut writer = Writer::new(&mut buffer);
        message(&mut writer);
        match writer.finish() {
            Ok(data) => self.send_own(hop, envelope, &Edited::unchanged(data)),
            Err(_) => self.count_unsent(hop.via, DropReason::TooLong),
        }
    }

    /// What is left of a congested queue is kept for the dialogues that are live.
    pub(super) fn send_own(&mut self, hop: Hop, envelope: &Envelope<'_>, data: &Edited<'_>) {
        let sent = match self.egress.paths.is_congested(hop.via) {
            true => Err(DropReason::Congested),
            false => self.egress.send(&self.cx, hop, envelope, data),
        };
        if let Err(reason) = sent {
            self.count_unsent(hop.via, reason);
        }
    }
}

/// Q.713 3.12.
fn return_cause(reason: DropReason) -> ReturnCause {
    match reason {
        DropReason::NoTranslation => ReturnCause::NO_TRANSLATION_FOR_ADDRESS,
        DropReason::NoRoute => ReturnCause::UNEQUIPPED_USER,
        DropReason::Unreachable | DropReason::LinkDown => ReturnCause::MTP_FAILURE,
        DropReason::Congested | DropReason::Overload => ReturnCause::NETWORK_CONGESTION,
        DropReason::Limited | DropReason::Gapped => ReturnCause::SUBSYSTEM_CONGESTION,
        DropReason::Prohibited | DropReason::NoBackend | DropReason::Withdrawn | DropReason::Orphaned => {
            ReturnCause::SUBSYSTEM_FAILURE
        }
        DropReason::TooLong => ReturnCause::SEGMENTATION_FAILURE,
        DropReason::Reassembly => ReturnCause::TRANSPORT_ERROR,
        DropReason::HopLimit | DropReason::Loop => ReturnCause::HOP_COUNTER_VIOLATION,
        _ => ReturnCause::UNQUALIFIED,
    }
}
