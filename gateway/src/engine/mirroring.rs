//! The engine's part in mirrors: which dialogue the tap watches, and the messages of shadows and probes.

use capgate_parser::edit::Edited;
use capgate_parser::m3ua::{self, Data};
use capgate_parser::sccp::{self, Delivery};
use capgate_parser::tcap::{AbortCause, Message, Remnant, TransactionId};

use super::completions::{Completion, Counters};
use super::dispatch::own_id_in;
use super::egress::fit_label;
use super::id::{ShadowId, Side, home_of};
use super::inbound::Inbound;
use super::record::{Happening, Record, Subject};
use super::returns::fit_return;
use super::table::Slot;
use super::{Engine, Shared, Turn};
use crate::link::{FrameQueue, LinkId};
use crate::routing::Facts;
use crate::stats::{DropReason, MirrorDrop};
use crate::time::Time;

impl Shared {
    /// An active link to a backend, for a thread that is no worker. One SLS takes one link.
    pub fn link_to(&self, backend: u16, sls: u8) -> Option<LinkId> {
        let mut active = self.ways_to(backend.into());
        let share = usize::from(sls).checked_rem(active.clone().count())?;
        active.nth(share).filter(|_| self.is_backend_up(backend.into()))
    }
}

impl Engine {
    /// The records that wait for each mirror, with those for the traces last.
    pub fn mirror_queues(&mut self) -> &mut [FrameQueue] {
        &mut self.egress.tap.queues
    }

    /// Sends a mirror's messages on links of this worker.
    pub fn handle_mirrored(&mut self, now: Time, mirror: usize, records: &[u8]) {
        let mut turn = self.turn(now);
        for record in Record::split(records) {
            if let Err(reason) = turn.send_mirrored(mirror, &record) {
                turn.cx.stats.mirrors[mirror].drops(reason).increment();
            }
        }
    }
}

impl Turn<'_> {
    /// Makes the dialogue in `slot` the one that messages are noted for.
    #[inline(always)]
    pub(super) fn watch(&mut self, slot: Slot) {
        if self.table[slot].is_watched || self.egress.tap.is_watching() {
            self.turn_to(slot);
        }
    }

    #[inline(never)]
    fn turn_to(&mut self, slot: Slot) {
        if !self.egress.tap.is_watching_slot(slot) {
            self.stop_watching();
            if self.table[slot].is_watched {
                self.egress.tap.resume(slot, self.table[slot].leg(Side::Network));
            }
        }
    }

    #[inline(always)]
    pub(super) fn watch_received(&mut self, slot: Slot, from: Side, inbound: &Inbound<'_>) {
        self.watch(slot);
        if self.egress.tap.is_watching() {
            self.egress.tap.note_received(&self.cx, from, inbound);
        }
    }

    #[inline(always)]
    pub(super) fn watch_opening(&mut self, inbound: &Inbound<'_>, facts: &Facts<'_>, route: Option<u16>) {
        self.stop_watching();
        if (!self.cx.config.mirrors.is_empty() || self.cx.traces.attached() != 0)
            && !self.has_looped_through_mirror(inbound, route)
        {
            self.egress.tap.choose(&self.cx, inbound, facts, route);
        }
    }

    #[inline(always)]
    pub(super) fn stop_watching(&mut self) {
        if self.egress.tap.is_watching() {
            self.egress.tap.stop(&self.cx);
        }
    }

    /// The mirror that has given out `id`, and its backend.
    fn shadow_of(&self, id: Option<TransactionId>) -> Option<(usize, u16)> {
        let mirror =
            ShadowId::of(id.filter(|&id| home_of(id) == Some(self.cx.config.node_number()))?)?.mirror();
        let backend = self.cx.config.mirrors.get(mirror)?.shadow()?.backend;
        (!self.cx.config.roster.mirrors.is_retired(mirror)).then_some((mirror, backend))
    }

    /// The mirror whose shadow has sent a message to `dtid`.
    fn answered_by(&self, inbound: &Inbound<'_>, dtid: Option<TransactionId>) -> Option<usize> {
        let ((mirror, backend), topology) = (self.shadow_of(dtid)?, self.cx.topology);
        let is_its_own = inbound.arrival.label.opc
            == self.cx.config.backends[usize::from(backend)].point_code
            || topology.link_sets[topology.set_to_backend(backend).0].contains(&inbound.arrival.via.link());
        is_its_own.then_some(mirror)
    }

    /// Tells whether the message is a shadow's answer.
    pub(super) fn divert_to_shadow(&mut self, inbound: &Inbound<'_>, dtid: Option<TransactionId>) -> bool {
        let Some(mirror) = self.answered_by(inbound, dtid) else { return false };
        if !self.egress.tap.divert(&self.cx, mirror, inbound) {
            self.discard(inbound, DropReason::FromMirror);
        }
        true
    }

    /// A comparison that has missed an answer of its shadow could come to any verdict.
    #[cold]
    pub(super) fn note_discarded(&mut self, inbound: &Inbound<'_>) {
        let dtid = Remnant::of(inbound.data).dtid;
        if matches!(inbound.envelope.delivery, Delivery::Forward { .. })
            && self.answered_by(inbound, dtid).is_some()
        {
            self.tell_of_loss(Happening::LostFromShadow, dtid);
        }
    }

    /// A comparison whose shadow has missed a message would find differences that are none.
    #[cold]
    pub(super) fn note_lost_shadow_message(&mut self, id: Option<TransactionId>) {
        self.tell_of_loss(Happening::LostToShadow, id);
    }

    fn tell_of_loss(&mut self, happening: Happening, id: Option<TransactionId>) {
        if let Some(((mirror, _), id)) = self.shadow_of(id).zip(id) {
            let subject = Subject { key: id.value().into(), ..Subject::default() };
            Record { subject, ..Record::bare(happening, self.cx.now, LinkId::new(0)) }
                .push_to(&mut self.egress.tap.queues[mirror]);
        }
    }

    /// Whether a backend that is only a shadow names an id that no mirror gave it, and that a live call may
    /// have.
    #[inline(always)]
    pub(super) fn is_stray_of_shadow(&self, inbound: &Inbound<'_>) -> bool {
        let config = self.cx.config;
        let mut shadows = config.current_mirrors().filter_map(|(_, mirror)| mirror.shadow());
        shadows.any(|it| config.backends[usize::from(it.backend)].point_code == inbound.arrival.label.opc)
            && self.is_stray(inbound)
    }

    #[inline(never)]
    fn is_stray(&self, inbound: &Inbound<'_>) -> bool {
        let config = self.cx.config;
        let sender = || self.sending_backend(inbound, &inbound.parties(config.node.variant).ok()?);
        own_id_in(inbound).is_some_and(|id| ShadowId::of(id).is_none())
            && sender().is_some_and(|backend| config.backends[usize::from(backend)].is_only_shadow)
    }

    #[cold]
    pub(super) fn refuse_stray(&mut self, inbound: &Inbound<'_>) {
        self.discard(inbound, DropReason::FromMirror);
        if let (Delivery::Forward { .. }, Some(id)) =
            (inbound.envelope.delivery, Remnant::of(inbound.data).otid)
        {
            self.abort_sender(inbound, id, AbortCause::UNRECOGNIZED_TRANSACTION_ID);
        }
    }

    /// A dialogue that a shadow opens could set up a real call.
    #[cold]
    pub(super) fn refuse_shadow(&mut self, inbound: &Inbound<'_>, message: &Message<'_>) {
        self.discard(inbound, DropReason::FromMirror);
        if let Some(id) = message.otid() {
            self.abort_sender(inbound, id, AbortCause::RESOURCE_LIMITATION);
        }
    }

    fn send_mirrored(&mut self, mirror: usize, record: &Record<'_>) -> Result<(), MirrorDrop> {
        let data =
            m3ua::Message::parse(record.frame).and_then(Data::parse).or(Err(MirrorDrop::Unreadable))?;
        let message = sccp::Message::parse(data.payload()).or(Err(MirrorDrop::Unreadable))?;
        let link = self.cx.config.links.get(record.link.index()).ok_or(MirrorDrop::Unreachable)?;
        let label = fit_label(&self.cx, record.link, data.header().label);
        let via = self.egress.paths.active_on(record.link, label.sls);
        let sent = via.ok_or(MirrorDrop::Unreachable).and_then(|via| {
            // Live traffic may share the association, which counts as congested only from twice this.
            if self.egress.association(via).is_none_or(|it| it.backlog() > link.m3ua.send_queue_len / 4) {
                return Err(MirrorDrop::Congested);
            }
            let (envelope, unchanged) =
                (fit_return(message.envelope(), link), Edited::unchanged(message.data()));
            let completion = Completion { counters: Counters::Mirror(mirror as u16), tapped: None };
            self.egress.send_labelled(&self.cx, via, label, &envelope, &unchanged, &completion).map_err(
                |reason| match reason {
                    DropReason::TooLong => MirrorDrop::TooLong,
                    _ => MirrorDrop::Unreachable,
                },
            )
        });
        if sent.is_err() && !link.is_probe {
            self.note_lost_shadow_message(Remnant::of(message.data()).otid);
        }
        sent
    }
}
