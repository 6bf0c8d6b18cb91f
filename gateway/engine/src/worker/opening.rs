//! A Begin from the network: its route, its backend, and the next backend when one does not serve it.

use capgate_parser::cap::Service;
use capgate_parser::sccp::{Address, Delivery, ReturnCause};
use capgate_parser::tcap::{Kind, Message, write};

use crate::cap::call_state::CallState;
use crate::observe::{DropReason, Ending, Scope};
use crate::routing::{Balance, RoutingFields, Unreadable};
use crate::settings::{Fallback, Mode, Route};
use crate::worker::dialogue::{Dialogue, Leg};
use crate::worker::egress::fit_sls;
use crate::worker::fallback::ServiceKind;
use crate::worker::id::Side;
use crate::worker::inbound::{Addresses, Origin, Unitdata, ssn_or_own};
use crate::worker::pending::Attempt;
use crate::worker::table::Slot;
use crate::worker::{Env, Event, Turn};

/// A Begin or a Unidirectional, with all that routing has read of it.
pub(crate) struct Opening<'a> {
    pub inbound: &'a Unitdata<'a>,
    pub message: &'a Message<'a>,
    pub addresses: &'a Addresses<'a>,
    pub facts: &'a RoutingFields<'a>,
}

/// Whether a Begin that a backend did not serve may go to another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Retry {
    Never,
    Elsewhere,
    /// It never left, so the same backend may have it over another link.
    Anywhere,
}

impl Turn<'_> {
    #[inline(never)]
    pub(crate) fn open(&mut self, inbound: &Unitdata<'_>, message: &Message<'_>) {
        let config = self.env.config;
        let addresses = inbound.addresses(config.node.variant);
        let addresses = match &addresses {
            Ok(addresses) => addresses,
            Err(error) => {
                self.discard_faulty(inbound, DropReason::BadSccp, *error);
                self.return_if_asked(inbound, ReturnCause::NO_TRANSLATION_FOR_NATURE);
                return;
            }
        };
        if self.drop_own_begin(inbound, message, addresses) {
            return;
        }
        if let Some(backend) = self.sending_backend(inbound, addresses) {
            if config.backends[usize::from(backend)].is_only_shadow {
                return self.refuse_shadow(inbound, message);
            }
            if !self.is_own_address(inbound, &addresses.called) {
                if self.take_gap_dialogue(inbound, message, addresses, backend) {
                    return;
                }
                return self.open_outbound(inbound, message, addresses, backend);
            }
        }
        let facts = self.facts(inbound, addresses, message);
        let facts = match &facts {
            Ok(facts) => facts,
            Err(error) => return self.refuse_dialogue_portion(inbound, message, *error),
        };
        let opening = Opening { inbound, message, addresses, facts };
        if facts.service().is_none() && self.open_assist(&opening) {
            return;
        }
        match self.first_attempt(&opening) {
            Ok(Some(attempt)) if message.kind() == Kind::Begin && self.route(attempt).mode == Mode::Proxy => {
                self.proxy(&opening, attempt)
            }
            Ok(Some(attempt)) => self.relay(&opening, attempt),
            Ok(None) => {
                self.watch_opening(inbound, facts, None);
                self.refuse_unrouted(&opening)
            }
            Err(unreadable) => {
                self.watch_opening(inbound, facts, None);
                self.discard_faulty(inbound, DropReason::BadComponent, unreadable.error);
                // Any route would be a guess, but the reject must not give a free call.
                if !self.release_unroutable(&opening) {
                    self.end_with(&opening, |writer| write::reject(writer, unreadable.reject));
                }
            }
        }
    }

    /// Fails if the application context is there but cannot be read.
    #[inline(always)]
    pub(crate) fn facts<'m>(
        &self,
        inbound: &Unitdata<'_>,
        addresses: &'m Addresses<'m>,
        message: &Message<'m>,
    ) -> capgate_parser::Result<RoutingFields<'m>> {
        let (contexts, link) = (&self.env.config.contexts, inbound.origin.via.link());
        RoutingFields::new(contexts, link, &addresses.called, &addresses.calling, message)
    }

    #[inline]
    fn first_attempt(&mut self, opening: &Opening<'_>) -> Result<Option<Attempt>, Unreadable> {
        let Env { config, topology, .. } = self.env;
        let route_at = |position: usize| &config.routes[usize::from(topology.routes[position])];
        let Some(position) =
            topology.sieve.first_match(opening.facts, |position| &route_at(position).conditions)?
        else {
            return Ok(None);
        };
        let route = route_at(position);
        let is_hashed = route.pools().any(|pool| config.pools[pool].balance == Balance::ImsiHash);
        let subscriber = if is_hashed { self.subscriber_at_scf(opening, route)? } else { None };
        Ok(Some(Attempt::new(topology.routes[position], subscriber, config.pools[route.pool].retries)))
    }

    #[inline]
    pub(crate) fn proxy(&mut self, opening: &Opening<'_>, mut attempt: Attempt) {
        let has_room = self.pending.has_room() && self.make_room(opening.inbound);
        if !has_room && self.pass_on(opening.inbound) {
            return;
        }
        self.env.stats.routes[usize::from(attempt.route)].traffic.dialogues.increment();
        self.watch_opening(opening.inbound, opening.facts, Some(attempt.route));
        // A switch that does not read its answers would only time out on another call.
        let outcome = match has_room && !self.egress.paths.is_congested(opening.inbound.origin.via) {
            true => self.within_limits(opening, &mut attempt, |turn, attempt| turn.offer(opening, attempt)),
            false => Err(DropReason::Overload),
        };
        if let Err(reason) = outcome {
            self.turn_away(opening, attempt, reason);
        }
    }

    /// Answers a new dialogue that no backend gets.
    pub(crate) fn turn_away(&mut self, opening: &Opening<'_>, attempt: Attempt, reason: DropReason) {
        self.discard(opening.inbound, reason);
        self.return_unidirectional(opening.inbound, opening.message, reason);
        // An error leaves the call to the switch's default handling, as an abort does, and also says why.
        let may_refuse =
            reason == DropReason::Untranslatable && self.route(attempt).fallback == Fallback::Abort;
        match self.mediation.take_refusal().filter(|_| may_refuse) {
            Some(refusal) => {
                let cause = Ending::Untranslatable;
                self.env.stats.routes[usize::from(attempt.route)].traffic.endings(cause).increment();
                self.count_fallback(attempt.route, cause);
                self.end_with(opening, |writer| refusal.write(writer));
            }
            None => self.fall_back_with(opening, attempt.route, ending_for(reason), attempt.gap_cause),
        }
    }

    /// Gives a Begin that finds no room here to the next worker. It goes round twice: for a free slot, then
    /// for one to reclaim.
    pub(crate) fn pass_on(&mut self, inbound: &Unitdata<'_>) -> bool {
        let (workers, passes) = (self.env.config.node.workers, inbound.origin.passes + 1);
        let is_any_left = usize::from(passes) < 2 * workers - 1;
        if is_any_left {
            let passed = Unitdata { origin: Origin { passes, ..inbound.origin }, ..*inbound };
            self.hand_over((self.env.worker + 1) % workers, &passed);
        }
        is_any_left
    }

    /// Sends the Begin to the first backend that can take it.
    #[inline]
    fn offer(&mut self, opening: &Opening<'_>, attempt: &mut Attempt) -> Result<(), DropReason> {
        let Opening { inbound, message, addresses, facts } = *opening;
        let config = self.env.config;
        let switch = message.otid().and_then(|id| {
            inbound.sender(&addresses.calling, id, ssn_or_own(&addresses.called, &config.node))
        });
        let switch = switch.ok_or(DropReason::BadSccp)?;
        let serial = self.table.next_serial().ok_or(DropReason::Overload)?;
        let place = self.table.place_of(serial);
        let call = CallState::new(matches!(facts.service(), Some(Service::Call | Service::Sms)));

        // A retry is no new arrival of the Begin.
        let may_loop = attempt.tried == [0; 2] && self.is_from_proxy(inbound, message, addresses);
        let mut envelope = self.pass_hop(inbound, may_loop)?;
        // Asking for a return is how a backend that cannot be reached shows itself at once.
        if let Delivery::Forward { return_on_error, .. } = &mut envelope.delivery {
            *return_on_error = true;
        }
        self.try_backends(opening, attempt, |turn, attempt, index| {
            let backend = &config.backends[usize::from(index)];
            let via = turn
                .egress
                .paths
                .next_in_turn(turn.env.topology.set_to_backend(index))
                .ok_or(DropReason::Congested)?;
            let (address, own_ssn) = (backend.address.stored(), config.node.address.ssn());
            let leg =
                Leg { address, remote_tid: None, own_ssn, point_code: backend.point_code, via, ..switch };
            let (route, sls) = (attempt.route, fit_sls(config.node.variant, inbound.origin.label.sls));
            let mut dialogue = Dialogue::new(serial, [switch, leg], route, index, sls, call);
            (dialogue.generation, dialogue.protocol) = (turn.env.generations.current, facts.protocol());
            (dialogue.form, dialogue.places) = (ServiceKind::of(facts), attempt.places);
            if let Some(protocol) = backend.protocol {
                turn.mediation.begin((&mut dialogue, place), facts, protocol)?;
            }
            turn.egress.tap.set_backend_protocol(backend.protocol);
            turn.emitter().0.forward((&mut dialogue, place), Side::Service, inbound, &envelope, message)?;
            let slot = turn.begin(dialogue, facts.subscriber().unwrap_or(None));
            turn.table[slot].pending =
                Some(turn.pending.insert(turn.env.now, slot, turn.pool(attempt), attempt, inbound));
            Ok(())
        })
    }

    /// Ends a backend's part in a dialogue that it has not answered. The Begin goes to the next backend, if
    /// it may and can; else `give_up` answers the switch.
    #[cold]
    pub(crate) fn retry_or(
        &mut self,
        slot: Slot,
        cause: Ending,
        retry: Retry,
        give_up: impl FnOnce(&mut Self, &Opening<'_>, Dialogue),
    ) {
        let dialogue = self.table[slot];
        let Some(waiting) = dialogue.pending.map(|index| self.pending.get(index).clone()) else { return };
        if matches!(cause, Ending::Timeout | Ending::Malformed) {
            self.note_failure(slot);
        }
        self.release(slot, cause);
        self.journal.record(&self.env, Event::BackendFailed { backend: dialogue.backend, cause });

        let mut attempt = waiting.attempt;
        attempt.places.give_up(Scope::Backend);
        if retry == Retry::Anywhere && !attempt.is_displaced {
            attempt.forget_latest();
        }
        let reread = || -> capgate_parser::Result<()> {
            let inbound = Unitdata::parse(waiting.origin, &waiting.sccp)?;
            let (message, addresses) =
                (Message::parse(inbound.data)?, inbound.addresses(self.env.config.node.variant)?);
            let facts = self.facts(&inbound, &addresses, &message)?;
            let opening =
                Opening { inbound: &inbound, message: &message, addresses: &addresses, facts: &facts };
            let retries_left = attempt.retries_left.checked_sub(1).filter(|_| retry != Retry::Never);
            if retries_left.is_none_or(|retries_left| {
                self.offer(&opening, &mut Attempt { retries_left, ..attempt }).is_err()
            }) {
                attempt.places.leave_all(&self.env, dialogue.route, dialogue.backend);
                give_up(self, &opening, dialogue);
            }
            Ok(())
        };
        let outcome = reread();
        debug_assert_eq!(outcome, Ok(()), "the same octets were read before");
    }

    pub(crate) fn retry_or_fall_back(&mut self, slot: Slot, cause: Ending, retry: Retry) {
        self.retry_or(slot, cause, retry, |turn, opening, dialogue| {
            turn.fall_back(opening, dialogue.route, cause)
        });
    }

    #[inline]
    pub(crate) fn sending_backend(&self, inbound: &Unitdata<'_>, addresses: &Addresses<'_>) -> Option<u16> {
        self.env.topology.backend_at(self.env.config, inbound.origin.label.opc, &addresses.calling)
    }

    /// Whether the called party is capgate itself, rather than a node behind it.
    pub(crate) fn is_own_address(&self, inbound: &Unitdata<'_>, called: &Address<'_>) -> bool {
        let own = self.env.config.node.point_code;
        match called.global_title {
            Some(_) if self.is_own_title(called) => true,
            Some(_) if !called.route_on_ssn => false,
            _ => called.point_code.unwrap_or(inbound.origin.label.dpc) == own,
        }
    }
}

impl<'a> Turn<'a> {
    pub(crate) fn route(&self, attempt: Attempt) -> &'a Route {
        &self.env.config.routes[usize::from(attempt.route)]
    }

    /// The pool of the backend that was chosen last.
    pub(crate) fn pool(&self, attempt: Attempt) -> usize {
        let route = self.route(attempt);
        route.standby.filter(|_| attempt.seat.is_standby).unwrap_or(route.pool)
    }
}

pub(crate) fn ending_for(reason: DropReason) -> Ending {
    match reason {
        DropReason::NoBackend => Ending::NoBackend,
        DropReason::Overload | DropReason::Congested => Ending::Overload,
        DropReason::Limited => Ending::Limited,
        DropReason::Gapped => Ending::Gapped,
        DropReason::BadSccp => Ending::Malformed,
        DropReason::Untranslatable => Ending::Untranslatable,
        DropReason::RewriteFailed => Ending::RewriteFailed,
        _ => Ending::Undeliverable,
    }
}
