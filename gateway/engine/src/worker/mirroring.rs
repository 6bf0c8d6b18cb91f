//! The engine's part in mirrors: which dialogue the tap watches, and the messages of shadows and probes.

use capgate_parser::edit::Edited;
use capgate_parser::m3ua::{self, Data};
use capgate_parser::sccp::{self, Delivery};
use capgate_parser::tcap::{AbortCause, Message, Remnant, TransactionId};

use crate::base::FrameQueue;
use crate::base::Time;
use crate::m3ua::LinkId;
use crate::mtp::completion::{Completion, Counters};
use crate::observe::mirror_record::{MirrorEvent, Record, Subject};
use crate::observe::{DropReason, MirrorDrop};
use crate::routing::RoutingFields;
use crate::worker::dispatch::own_id_in;
use crate::worker::egress::fit_label;
use crate::worker::id::{ShadowId, Side, home_of};
use crate::worker::inbound::Unitdata;
use crate::worker::returns::fit_return;
use crate::worker::table::Slot;
use crate::worker::{Engine, Snapshot, Turn};

impl Snapshot {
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
                turn.env.stats.mirrors[mirror].drops(reason).increment();
            }
        }
    }
}

impl Turn<'_> {
    /// Makes the dialogue in `slot` the one that messages are noted for.
    #[inline(always)]
    pub(crate) fn watch(&mut self, slot: Slot) {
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
    pub(crate) fn watch_received(&mut self, slot: Slot, from: Side, inbound: &Unitdata<'_>) {
        self.watch(slot);
        if self.egress.tap.is_watching() {
            self.egress.tap.note_received(&self.env, from, inbound);
        }
    }

    #[inline(always)]
    pub(crate) fn watch_opening(
        &mut self,
        inbound: &Unitdata<'_>,
        facts: &RoutingFields<'_>,
        route: Option<u16>,
    ) {
        self.stop_watching();
        if (!self.env.config.mirrors.is_empty() || self.env.traces.attached() != 0)
            && !self.has_looped_through_mirror(inbound, route)
        {
            self.egress.tap.choose(&self.env, inbound, facts, route);
        }
    }

    #[inline(always)]
    pub(crate) fn stop_watching(&mut self) {
        if self.egress.tap.is_watching() {
            self.egress.tap.stop(&self.env);
        }
    }

    /// The mirror that has given out `id`, and its backend.
    fn shadow_of(&self, id: Option<TransactionId>) -> Option<(usize, u16)> {
        let mirror =
            ShadowId::of(id.filter(|&id| home_of(id) == Some(self.env.config.node_number()))?)?.mirror();
        let backend = self.env.config.mirrors.get(mirror)?.shadow()?.backend;
        (!self.env.config.registry.mirrors.is_retired(mirror)).then_some((mirror, backend))
    }

    /// The mirror whose shadow has sent a message to `dtid`.
    fn answered_by(&self, inbound: &Unitdata<'_>, dtid: Option<TransactionId>) -> Option<usize> {
        let ((mirror, backend), topology) = (self.shadow_of(dtid)?, self.env.topology);
        let is_its_own = inbound.origin.label.opc
            == self.env.config.backends[usize::from(backend)].point_code
            || topology.link_sets[topology.set_to_backend(backend).0].contains(&inbound.origin.via.link());
        is_its_own.then_some(mirror)
    }

    /// Tells whether the message is a shadow's answer.
    pub(crate) fn divert_to_shadow(&mut self, inbound: &Unitdata<'_>, dtid: Option<TransactionId>) -> bool {
        let Some(mirror) = self.answered_by(inbound, dtid) else { return false };
        if !self.egress.tap.divert(&self.env, mirror, inbound) {
            self.discard(inbound, DropReason::FromMirror);
        }
        true
    }

    /// A comparison that has missed an answer of its shadow could come to any verdict.
    #[cold]
    pub(crate) fn note_discarded(&mut self, inbound: &Unitdata<'_>) {
        let dtid = Remnant::of(inbound.data).dtid;
        if matches!(inbound.envelope.delivery, Delivery::Forward { .. })
            && self.answered_by(inbound, dtid).is_some()
        {
            self.tell_of_loss(MirrorEvent::LostFromShadow, dtid);
        }
    }

    /// A comparison whose shadow has missed a message would find differences that are none.
    #[cold]
    pub(crate) fn note_lost_shadow_message(&mut self, id: Option<TransactionId>) {
        self.tell_of_loss(MirrorEvent::LostToShadow, id);
    }

    fn tell_of_loss(&mut self, happening: MirrorEvent, id: Option<TransactionId>) {
        if let Some(((mirror, _), id)) = self.shadow_of(id).zip(id) {
            let subject = Subject { key: id.value().into(), ..Subject::default() };
            Record { subject, ..Record::bare(happening, self.env.now, LinkId::new(0)) }
                .push_to(&mut self.egress.tap.queues[mirror]);
        }
    }

    /// Whether a backend that is only a shadow names an id that no mirror gave it, and that a live call may
    /// have.
    #[inline(always)]
    pub(crate) fn is_stray_of_shadow(&self, inbound: &Unitdata<'_>) -> bool {
        let config = self.env.config;
        let mut shadows = config.current_mirrors().filter_map(|(_, mirror)| mirror.shadow());
        shadows.any(|it| config.backends[usize::from(it.backend)].point_code == inbound.origin.label.opc)
            && self.is_stray(inbound)
    }

    #[inline(never)]
    fn is_stray(&self, inbound: &Unitdata<'_>) -> bool {
        let config = self.env.config;
        let sender = || self.sending_backend(inbound, &inbound.addresses(config.node.variant).ok()?);
        own_id_in(inbound).is_some_and(|id| ShadowId::of(id).is_none())
            && sender().is_some_and(|backend| config.backends[usize::from(backend)].is_only_shadow)
    }

    #[cold]
    pub(crate) fn refuse_stray(&mut self, inbound: &Unitdata<'_>) {
        self.discard(inbound, DropReason::FromMirror);
        if let (Delivery::Forward { .. }, Some(id)) =
            (inbound.envelope.delivery, Remnant::of(inbound.data).otid)
        {
            self.abort_sender(inbound, id, AbortCause::UNRECOGNIZED_TRANSACTION_ID);
        }
    }

    /// A dialogue that a shadow opens could set up a real call.
    #[cold]
    pub(crate) fn refuse_shadow(&mut self, inbound: &Unitdata<'_>, message: &Message<'_>) {
        self.discard(inbound, DropReason::FromMirror);
        if let Some(id) = message.otid() {
            self.abort_sender(inbound, id, AbortCause::RESOURCE_LIMITATION);
        }
    }

    fn send_mirrored(&mut self, mirror: usize, record: &Record<'_>) -> Result<(), MirrorDrop> {
        let data =
            m3ua::Message::parse(record.frame).and_then(Data::parse).or(Err(MirrorDrop::Unreadable))?;
        let message = sccp::Message::parse(data.payload()).or(Err(MirrorDrop::Unreadable))?;
        let link = self.env.config.links.get(record.link.index()).ok_or(MirrorDrop::Unreachable)?;
        let label = fit_label(&self.env, record.link, data.header().label);
        let via = self.egress.paths.active_on(record.link, label.sls);
        let sent = via.ok_or(MirrorDrop::Unreachable).and_then(|via| {
            // Live traffic may share the association, which counts as congested only from twice this.
            if self.egress.association(via).is_none_or(|it| it.backlog() > link.m3ua.send_queue_len / 4) {
                return Err(MirrorDrop::Congested);
            }
            let (envelope, unchanged) =
                (fit_return(message.envelope(), link), Edited::unchanged(message.data()));
            let completion = Completion { counters: Counters::Mirror(mirror as u16), tapped: None };
            self.egress.send_labelled(&self.env, via, label, &envelope, &unchanged, &completion).map_err(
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
