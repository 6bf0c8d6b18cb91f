//! The requests that capgate makes: to come up and be active, and to be taken out of service.

use capgate_parser::m3ua::{Kind, Tag};

use super::transitions::{Intent, request};
use super::{ALL_CONTEXTS, Association};
use crate::base::Time;
use crate::m3ua::fault::LinkFault;
use crate::m3ua::report::State;
use crate::m3ua::settings::{Role, Settings};

/// The data of the BEAT that an SGP sends behind an unsolicited ASP Inactive Ack.
pub(super) const DEACTIVATION_BEAT: u32 = u32::MAX;

impl Association {
    /// Sends the request that the routing contexts need next, unless T(ack) is still running.
    pub(super) fn send_due_requests(&mut self, now: Time) {
        if now < self.next_request {
            return;
        }
        let (Settings { role, ack_timeout, .. }, intent) = (self.settings, self.intent);
        let must_register = self.settings.registered_point_code.is_some() && !self.is_registered;
        if role == Role::Sgp && intent == Intent::Drain {
            // The peer has not answered the BEAT that would show the end of its DATA.
            self.complete_deactivation();
        }
        for kind in [Kind::ASP_UP, Kind::REG_REQ, Kind::ASP_ACTIVE, Kind::ASP_INACTIVE] {
            let needing = self.select(|it| {
                !it.is_standing_by && request(role, it.state, intent, must_register) == Some(kind)
            });
            if needing != 0 {
                self.note_missing_answer(now, needing, kind);
                self.contexts_mut(needing).for_each(|context| context.awaited = Some(kind));
                self.send_request(kind, needing);
                self.next_request = now + ack_timeout;
            }
        }
    }

    /// Notes a fault in those `contexts` whose last request was this one, and has had no answer.
    fn note_missing_answer(&mut self, now: Time, contexts: u16, kind: Kind) {
        let unanswered =
            self.select(|it| it.awaited == Some(kind) && it.present_fault() != Some(LinkFault::NotM3ua));
        let fault = if self.is_asked_in_vain() { LinkFault::BothAsk } else { LinkFault::NoAnswer(kind) };
        self.note_fault(now, contexts & unanswered, fault);
    }

    /// Whether capgate is an ASP that is not up, and its peer acts as one too.
    pub(super) fn is_asked_in_vain(&self) -> bool {
        self.settings.role == Role::Asp && self.is_peer_asking && self.state() == State::Down
    }

    fn send_request(&mut self, kind: Kind, contexts: u16) {
        let identifier = self.settings.asp_identifier;
        match kind {
            Kind::ASP_UP => self.send(kind, |writer| writer.optional_word(Tag::ASP_IDENTIFIER, identifier)),
            Kind::REG_REQ => self.send_registration(),
            // A peer may refuse a whole list for one context in it, so each is repeated on its own.
            Kind::ASP_ACTIVE
                if self.has_asked_for_all && self.settings.routing_contexts.as_slice().len() > 1 =>
            {
                let each = (0..self.contexts.len()).map(|position| 1 << position & contexts);
                each.filter(|&one| one != 0).for_each(|one| self.send_for_contexts(kind, one));
            }
            _ => self.send_for_contexts(kind, contexts),
        }
        self.has_asked_for_all |= kind == Kind::ASP_ACTIVE;
    }

    /// Sends a message of traffic maintenance (3.7) about some of capgate's own routing contexts.
    fn send_for_contexts(&mut self, kind: Kind, contexts: u16) {
        let mode = self.settings.traffic_mode.filter(|_| kind == Kind::ASP_ACTIVE);
        let contexts = self.list(contexts, |context| context.own);
        self.send(kind, |writer| {
            writer.optional_word(Tag::TRAFFIC_MODE, mode.map(|mode| mode.0));
            contexts.write(writer);
        });
    }

    /// Stops the peer's traffic. An ASP or an IPSP sends ASP Inactive. An SGP sends ASP Inactive Ack, which an
    /// ASP has to accept even if it has not asked (4.3.4.4).
    pub(crate) fn deactivate(&mut self, now: Time, intent: Intent) {
        let was_serving = self.intent == Intent::Serve;
        self.intent = self.intent.max(intent);
        let active = self.select(|context| context.state == State::Active);
        if was_serving && active != 0 {
            if self.settings.role == Role::Sgp {
                self.send_for_contexts(Kind::ASP_INACTIVE_ACK, active);
                self.send(Kind::BEAT, |writer| writer.word(Tag::HEARTBEAT_DATA, DEACTIVATION_BEAT));
                (self.next_request, self.peer_blocked_at) = (now + self.settings.ack_timeout, Some(now));
            } else {
                self.next_request = now;
                self.send_due_requests(now);
            }
        }
        self.follow_contexts(now);
    }

    /// Takes the peer for inactive, after capgate as an SGP has told it so.
    pub(super) fn complete_deactivation(&mut self) {
        self.contexts.iter_mut().for_each(|context| context.state = context.state.min(State::Inactive));
    }

    /// Ends a drain. A peer that has made requests is notified again, since it may be waiting for that.
    pub(crate) fn resume(&mut self, now: Time) {
        if self.intent == Intent::Drain {
            self.complete_deactivation();
            self.contexts.iter_mut().for_each(|context| (context.notified, context.awaited) = (None, None));
            (self.intent, self.next_request) = (Intent::Serve, now);
            self.peer_blocked_at = self.peer_blocked_at.map(|_| now);
            self.send_due_requests(now);
            self.follow_contexts(now);
        }
    }

    /// Sends ASP Down, after giving a registered routing key back (4.4.2). The association is about to be closed,
    /// so no request waits for the answer to the one before. They share a stream, and arrive in order.
    pub(crate) fn shut_down(&mut self) {
        if self.settings.role == Role::Sgp || self.state() == State::Down {
            return;
        }
        self.intent = Intent::ShutDown;
        if self.is_registered {
            if self.active_slots != 0 {
                self.send_for_contexts(Kind::ASP_INACTIVE, ALL_CONTEXTS);
            }
            self.send_for_contexts(Kind::DEREG_REQ, ALL_CONTEXTS);
        }
        self.send(Kind::ASP_DOWN, |_| {});
    }

    /// Remembers how much has been queued so far.
    pub(crate) fn mark_queue(&mut self) {
        self.drain_mark = self.queue.mark();
    }

    /// Whether all that was queued before [`mark_queue`](Self::mark_queue) has left.
    pub(crate) fn has_passed_mark(&self) -> bool {
        self.queue.has_passed(self.drain_mark)
    }
}
