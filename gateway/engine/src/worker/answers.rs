//! What capgate says in its own name: aborts, rejects and returns.

use capgate_parser::Error;
use capgate_parser::ber::Writer;
use capgate_parser::edit::Edited;
use capgate_parser::sccp::{Address, Delivery, Envelope, ReturnCause};
use capgate_parser::tcap::{AbortCause, Message, Source, TransactionId, write};

use crate::observe::DropReason;
use crate::routing::RoutingFields;
use crate::worker::acceptance::write_acceptance;
use crate::worker::egress::Path;
use crate::worker::id::Side;
use crate::worker::inbound::{Unitdata, ssn_or_own};
use crate::worker::opening::Opening;
use crate::worker::returns::reversed;
use crate::worker::table::Slot;
use crate::worker::{Event, Turn};

/// An answer repeats nothing of what it answers but the application context.
const MAX_ANSWER_LEN: usize = 255;

impl Turn<'_> {
    #[cold]
    pub(crate) fn refuse_unrouted(&mut self, opening: &Opening<'_>) {
        let RoutingFields { link, called, known_context, .. } = *opening.facts;
        let (context, service_key) =
            (known_context.map(|context| context.name()), opening.facts.service_key().unwrap_or(None));
        self.env.stats.links[link.index()].drops(DropReason::NoRoute).increment();
        self.journal.record(&self.env, Event::Unrouted { link, ssn: called.ssn, context, service_key });
        self.abort_as_user(opening);
        self.return_unidirectional(opening.inbound, opening.message, DropReason::NoRoute);
    }

    /// Q.774 3.2.2.1: a faulty dialogue portion is aborted by the provider.
    #[cold]
    pub(crate) fn refuse_dialogue_portion(
        &mut self,
        inbound: &Unitdata<'_>,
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

    pub(crate) fn abort_sender(&mut self, inbound: &Unitdata<'_>, id: TransactionId, cause: AbortCause) {
        self.answer(inbound, |writer| write::abort(writer, id, |reason| write::abort_cause(reason, cause)));
    }

    #[cold]
    pub(crate) fn abort_leg(&mut self, slot: Slot, side: Side, cause: AbortCause) {
        self.say_to(slot, side, |writer, id| {
            write::abort(writer, id, |reason| write::abort_cause(reason, cause))
        });
    }

    /// Sends one peer of a dialogue the message that `message` writes for its id.
    pub(crate) fn say_to(
        &mut self,
        slot: Slot,
        side: Side,
        message: impl FnOnce(&mut Writer<'_>, TransactionId),
    ) {
        self.watch(slot);
        let dialogue = self.table[slot];
        let has_ended = side == Side::Network && self.has_switch_ended(slot);
        let Some(id) = dialogue.leg(side).remote_tid.filter(|_| !has_ended) else { return };
        let envelope =
            Envelope::new(dialogue.leg(side).address.as_slice(), dialogue.own_address(side, &self.env));
        self.send_tcap(dialogue.path(side), &envelope, |writer| message(writer, id));
    }

    /// Counts a message that cannot be delivered, and tells whether its sender wanted it back.
    #[cold]
    pub(crate) fn turn_back(&mut self, inbound: &Unitdata<'_>, reason: DropReason) -> bool {
        self.discard(inbound, reason);
        self.return_if_asked(inbound, return_cause(reason))
    }

    /// TCAP has no answer to a Unidirectional, so only a return can tell its sender that it went nowhere.
    #[cold]
    pub(crate) fn return_unidirectional(
        &mut self,
        inbound: &Unitdata<'_>,
        message: &Message<'_>,
        reason: DropReason,
    ) {
        if message.otid().is_none() {
            self.return_if_asked(inbound, return_cause(reason));
        }
    }

    pub(crate) fn return_if_asked(&mut self, inbound: &Unitdata<'_>, cause: ReturnCause) -> bool {
        let Some((path, envelope)) = self.return_of(inbound, cause) else { return false };
        self.send_own(path, &envelope, &Edited::unchanged(inbound.data));
        true
    }

    /// The way and the envelope of the message's return (Q.714 4.2), if it asks for one and names its sender.
    pub(crate) fn return_of<'m>(
        &self,
        inbound: &Unitdata<'m>,
        cause: ReturnCause,
    ) -> Option<(Path, Envelope<'m>)> {
        let Delivery::Forward { return_on_error: true, .. } = inbound.envelope.delivery else { return None };
        let calling = Address::parse(inbound.envelope.calling, self.env.config.node.variant).ok()?;
        let mut envelope = reversed(inbound.envelope);
        (envelope.delivery, envelope.hops) = (Delivery::Returned(cause), Envelope::MAX_HOPS);
        Some((inbound.path_back(&calling), envelope))
    }

    pub(crate) fn abort_as_user(&mut self, opening: &Opening<'_>) {
        let Some(id) = opening.message.otid() else { return };
        self.answer(opening.inbound, |writer| {
            write::abort(writer, id, |reason| {
                if opening.facts.context.is_some() {
                    write::dialogue_abort(reason, Source::User);
                }
            });
        });
    }

    pub(crate) fn end_with(&mut self, opening: &Opening<'_>, component: impl FnOnce(&mut Writer<'_>)) {
        let Some(id) = opening.message.otid() else { return };
        self.answer(opening.inbound, |writer| {
            write::end(writer, id, |portions| {
                write_acceptance(portions, opening);
                write::components(portions, component);
            });
        });
    }

    pub(crate) fn answer(&mut self, inbound: &Unitdata<'_>, message: impl FnOnce(&mut Writer<'_>)) {
        let node = &self.env.config.node;
        let Ok(addresses) = inbound.addresses(node.variant) else { return };
        let own_address = self.env.topology.own_address(ssn_or_own(&addresses.called, node));
        let envelope = Envelope::new(inbound.envelope.calling, own_address);
        self.send_tcap(inbound.path_back(&addresses.calling), &envelope, message);
    }

    fn send_tcap(&mut self, path: Path, envelope: &Envelope<'_>, message: impl FnOnce(&mut Writer<'_>)) {
        let mut buffer = [0; MAX_ANSWER_LEN];
        let mut writer = Writer::new(&mut buffer);
        message(&mut writer);
        match writer.finish() {
            Ok(data) => self.send_own(path, envelope, &Edited::unchanged(data)),
            Err(_) => self.count_unsent(path.via, DropReason::TooLong),
        }
    }

    /// What is left of a congested queue is kept for the dialogues that are live.
    pub(crate) fn send_own(&mut self, path: Path, envelope: &Envelope<'_>, data: &Edited<'_>) {
        let sent = match self.egress.paths.is_congested(path.via) {
            true => Err(DropReason::Congested),
            false => self.egress.send(&self.env, path, envelope, data),
        };
        if let Err(reason) = sent {
            self.count_unsent(path.via, reason);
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
