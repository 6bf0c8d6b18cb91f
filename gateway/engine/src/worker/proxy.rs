//! The messages of a proxied dialogue: new addresses and transaction ids, and every other octet as it came.

use capgate_parser::sccp::{Address, Envelope};
use capgate_parser::tcap::{AbortCause, Diagnostic, Kind, Message, Source};

use crate::observe::{DropReason, Ending};
use crate::settings::Fallback;
use crate::transform::rewrite::Ids;
use crate::worker::Turn;
use crate::worker::call_gap::may_hold_call_gap;
use crate::worker::course::PathState;
use crate::worker::dialogue::Dialogue;
use crate::worker::dispatch::Whereabouts;
use crate::worker::egress::Path;
use crate::worker::emit::{Emitter, Passage, Sent};
use crate::worker::id::Side;
use crate::worker::inbound::Unitdata;
use crate::worker::opening::Retry;
use crate::worker::originals::SentForm;
use crate::worker::table::Slot;
use crate::worker::termination::holds_release;

impl Turn<'_> {
    /// A Continue, an End or an Abort.
    #[inline]
    pub(crate) fn carry(&mut self, inbound: &Unitdata<'_>, message: &Message<'_>) {
        let (slot, from) = match self.locate(message.dtid()) {
            Whereabouts::Here(slot, _) if self.holds_back(slot, inbound) => return,
            Whereabouts::Here(slot, from) if self.table[slot].admits(from, inbound, message.otid()) => {
                (slot, from)
            }
            Whereabouts::Worker(owner) => return self.hand_over(owner, inbound),
            Whereabouts::Unknown if self.seek_elsewhere(inbound, message.dtid()) => return,
            _ => return self.refuse_unknown(inbound, message),
        };
        self.watch_received(slot, from, inbound);
        if from == Side::Service
            && may_hold_call_gap(inbound.data)
            && self.carry_without_gaps(slot, inbound, message)
        {
            return;
        }
        self.carry_in(slot, from, inbound, message);
    }

    #[inline(always)]
    pub(crate) fn carry_in(&mut self, slot: Slot, from: Side, inbound: &Unitdata<'_>, message: &Message<'_>) {
        let leg = self.table[slot].leg(from);
        let is_first_answer = leg.remote_tid.is_none();
        if is_first_answer && self.table[slot].pending.is_some() && is_refusal(message) {
            return self.retry_refused(slot, inbound, message);
        }
        let is_in_doubt = leg.course != PathState::Confirmed || !self.egress.paths.is_plain(leg.via);
        if is_first_answer || (is_in_doubt && !self.keeps_way(slot, from, inbound)) {
            self.learn(slot, from, inbound, message);
        }

        let (mut emitter, table) = self.emitter();
        let dialogue = &mut table[slot];
        dialogue.is_just_answered = is_first_answer;
        let sent =
            emitter.forward((dialogue, slot.index()), from.other(), inbound, &inbound.envelope, message);
        if sent == Err(DropReason::RewriteFailed) {
            self.break_off(slot, from, message, Ending::RewriteFailed);
            return self.discard(inbound, DropReason::RewriteFailed);
        }
        let (is_mediated, mut kind) = (dialogue.is_mediated, message.kind());
        if is_mediated {
            match self.settle_mediation((slot, from), inbound, message) {
                Some(forwarded_as) => kind = forwarded_as,
                None => return sent.unwrap_or_else(|reason| self.discard(inbound, reason)),
            }
        }
        // The switch would wait in vain, and then apply its default handling.
        if sent == Err(DropReason::TooLong)
            && from == Side::Service
            && (kind == Kind::End || is_first_answer || holds_release(message))
        {
            self.break_off(slot, from, message, Ending::Undeliverable);
            self.turn_back(inbound, DropReason::TooLong);
            return;
        }
        let dialogue = &mut self.table[slot];
        match (kind, from) {
            (Kind::End, Side::Network) => self.end(slot, Ending::EndByNetwork),
            (Kind::End, Side::Service) => self.end(slot, Ending::EndByBackend),
            (Kind::Abort, Side::Network) => self.end(slot, Ending::AbortByNetwork),
            (Kind::Abort, Side::Service) => self.end(slot, Ending::AbortByBackend),
            // It is the switch's state that is followed, and its own messages show that even if they are
            // lost. A backend's message has been followed as it was sent.
            _ if sent.is_ok() || (from == Side::Network && !is_first_answer) => {
                if from == Side::Network {
                    dialogue.call.observe(message.components());
                }
                let is_finished = dialogue.call.looks_finished();
                self.table.touch(self.env.now.into(), slot, is_finished);
                self.note_change(slot);
                if is_finished {
                    self.leave_places(slot);
                }
            }
            // Without this message the other peer has no id to go on with.
            _ if is_first_answer => {
                self.abort_leg(slot, from, AbortCause::RESOURCE_LIMITATION);
                self.end(slot, Ending::Undeliverable);
            }
            _ => {}
        }
        if let Err(reason) = sent {
            self.turn_back(inbound, reason);
        }
    }

    /// Notes where a peer answers from: at its first answer, and when its way is lost.
    #[inline]
    fn learn(&mut self, slot: Slot, from: Side, inbound: &Unitdata<'_>, message: &Message<'_>) {
        if self.table[slot].pending.is_some() {
            self.note_answer(slot, message);
        }
        let dialogue = &mut self.table[slot];
        if let Some(index) = dialogue.pending.take() {
            let waited = self.env.now.since(self.pending.remove(index).since);
            self.env.stats.backends[usize::from(dialogue.backend)].answer_time.observe(waited);
        }
        let (Some(id), leg) = (message.otid(), dialogue.leg_mut(from)) else { return };
        let is_first_answer = leg.remote_tid.is_none();
        leg.remote_tid.get_or_insert(id);
        // The address that the Begin went to is better than one that cannot be read or kept.
        if let Ok(calling) = Address::parse(inbound.envelope.calling, self.env.config.node.variant)
            && (!is_first_answer || leg.address.set(inbound.envelope.calling))
        {
            let Path { point_code, via, network_indicator, .. } = inbound.path_back(&calling);
            let (old_link, has_changed) = (leg.via.link(), (leg.point_code, leg.via) != (point_code, via));
            (leg.point_code, leg.via, leg.network_indicator, leg.course) =
                (point_code, via, network_indicator, PathState::Confirmed);
            if has_changed && !is_first_answer {
                let (id, way) = (dialogue.serial.id_for(from), dialogue.path(from));
                self.redirect_waiting(old_link, id, way);
            }
        }
    }

    #[cold]
    fn retry_refused(&mut self, slot: Slot, refusal: &Unitdata<'_>, message: &Message<'_>) {
        // A version that it does not speak is no fault of the backend's.
        let retry =
            if refuses_version(message) { Retry::Elsewhere } else { self.note_refusal(slot, message) };
        let mut is_forwarded = false;
        self.retry_or(slot, Ending::Refused, retry, |turn, opening, mut dialogue| {
            // A MAP user tries again in an older version, so it has to see that. An SSF does not: it would
            // apply its default handling, whatever the route's fallback.
            let fallback = turn.env.config.routes[usize::from(dialogue.route)].fallback;
            if refuses_version(message) && (fallback == Fallback::Abort || dialogue.form.service().is_none())
            {
                let place = turn.table.place_of(dialogue.serial);
                let sent = turn.emitter().0.forward(
                    (&mut dialogue, place),
                    Side::Network,
                    refusal,
                    &refusal.envelope,
                    message,
                );
                is_forwarded = sent.is_ok();
                turn.env.stats.routes[usize::from(dialogue.route)]
                    .traffic
                    .endings(Ending::Refused)
                    .increment();
            } else {
                turn.fall_back(opening, dialogue.route, Ending::Refused);
            }
        });
        if !is_forwarded {
            self.discard(refusal, DropReason::Refused);
        }
    }

    #[cold]
    fn refuse_unknown(&mut self, inbound: &Unitdata<'_>, message: &Message<'_>) {
        if self.divert_to_shadow(inbound, message.dtid()) {
            return;
        }
        self.discard(inbound, DropReason::UnknownTransaction);
        if let Some(id) = message.otid() {
            self.abort_sender(inbound, id, AbortCause::UNRECOGNIZED_TRANSACTION_ID);
        }
    }
}

impl Emitter<'_> {
    /// Sends `message` to one peer of the dialogue, which has or will get `place` in the table.
    pub(crate) fn forward(
        &mut self,
        (dialogue, place): (&mut Dialogue, usize),
        to: Side,
        inbound: &Unitdata<'_>,
        envelope: &Envelope<'_>,
        message: &Message<'_>,
    ) -> Result<(), DropReason> {
        let ids = Ids { otid: Some(dialogue.serial.id_for(to)), dtid: dialogue.leg(to).remote_tid };
        let passage = Passage {
            generation: dialogue.generation,
            route: dialogue.route,
            backend: dialogue.backend,
            protocol: dialogue.protocol,
            to,
        };
        let mut envelope = *envelope;
        (envelope.called, envelope.calling) =
            (dialogue.leg(to).address.as_slice(), dialogue.own_address(to, self.env));
        // Only a Begin is routed by its address, and so only a Begin can come round again.
        let is_begin = message.kind() == Kind::Begin;
        if !is_begin {
            envelope.hops = Envelope::MAX_HOPS;
        }
        let path = Path { priority: inbound.origin.label.priority, ..dialogue.path(to) };

        let Sent { via, data_len, .. } = if dialogue.is_mediated {
            let (mut call, tcap) = (dialogue.call, (inbound.data, message));
            let sent =
                self.send_mediated((dialogue, place), &mut call, passage, (path, &envelope), &ids, tcap)?;
            dialogue.call = call;
            sent
        } else {
            let sent = self.send(passage, path, &envelope, &ids, (inbound.data, message))?;
            if to == Side::Network && message.kind() == Kind::Continue {
                let changed = sent.changed(self.rewriter);
                let as_sent = changed.as_ref().unwrap_or(message);
                if dialogue.call.observe(as_sent.components())
                    && let Some(protocol) = dialogue.protocol
                {
                    self.env.await_assists(dialogue, (as_sent, protocol), (message, protocol));
                }
            }
            sent
        };
        // A Begin that its backend does not get is retried or answered, and never returned.
        if !(is_begin && to == Side::Service) {
            let ids = [message.otid().and(ids.otid), ids.dtid];
            let sent = SentForm { ids, data_len, called: dialogue.leg(to).address, is_relayed: false };
            self.egress.originals.keep(self.env, inbound, sent);
        }
        let leg = dialogue.leg_mut(to);
        if via != path.via || leg.course != PathState::Confirmed {
            let way = self.egress.paths.way_for(self.env, path, leg.address.as_slice());
            leg.move_to(way.unwrap_or(path), PathState::Diverted);
        }
        Ok(())
    }
}

/// Whether an answer to a Begin shows that the service never saw it.
#[inline]
pub fn is_refusal(answer: &Message<'_>) -> bool {
    let is_by_provider = || match answer.dialogue() {
        Ok(Some(dialogue)) => {
            dialogue.abort_source() == Ok(Some(Source::Provider))
                || matches!(dialogue.diagnostic(), Ok(Some(Diagnostic { source: Source::Provider, .. })))
        }
        _ => false,
    };
    answer.kind() == Kind::Abort
        && (answer.abort_cause().is_some() || is_by_provider() || refuses_version(answer))
}

/// The context is not supported, or the backend knows no dialogue portion at all.
fn refuses_version(abort: &Message<'_>) -> bool {
    let diagnostic = abort.dialogue().ok().flatten().and_then(|dialogue| dialogue.diagnostic().ok()?);
    abort.abort_cause() == Some(AbortCause::INCORRECT_TRANSACTION_PORTION)
        || matches!(diagnostic, Some(Diagnostic { reason: 2, .. }))
}
