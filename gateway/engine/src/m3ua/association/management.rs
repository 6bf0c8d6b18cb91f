//! The management messages that the peer sends: its requests, its acknowledgements and its notifications.

use capgate_parser::Error;
use capgate_parser::m3ua::{Data, ErrorCode, Kind, Message, Status, Tag, TrafficMode};

use super::context::Context;
use super::requests::DEACTIVATION_BEAT;
use super::transitions::{Intent, PeerExchange, step};
use super::{ALL_CONTEXTS, Association, Received, is_match};
use crate::base::Time;
use crate::m3ua::fault::LinkFault;
use crate::m3ua::report::State;
use crate::m3ua::settings::{MAX_ROUTING_CONTEXTS, Role};

/// The traffic mode in which the link's other associations are active, for each routing context.
pub(crate) struct Siblings([Option<TrafficMode>; MAX_ROUTING_CONTEXTS]);

impl Siblings {
    pub(crate) fn of<'a>(others: impl Iterator<Item = &'a Association>) -> Self {
        let mut modes = [None; MAX_ROUTING_CONTEXTS];
        for other in others {
            for (mode, context) in modes.iter_mut().zip(&other.contexts) {
                *mode = mode.or(context.traffic_mode.filter(|_| context.is_peer_active()));
            }
        }
        Self(modes)
    }
}

/// The routing contexts that a message applies to, or else the error that it has been refused with.
type Scope = Result<u16, ErrorCode>;

impl Association {
    /// Handles a frame that is not acceptable DATA.
    #[cold]
    pub(crate) fn receive<'a>(&mut self, now: Time, frame: &'a [u8], siblings: &Siblings) -> Received<'a> {
        self.last_received = now;
        let outcome = Message::parse(frame).and_then(|message| match message.kind() {
            Kind::DATA => Ok(self.refuse(self.error_for_data(&Data::parse(message)?.header()), message)),
            Kind::REG_RSP | Kind::DEREG_RSP if self.settings.registered_point_code.is_some() => {
                self.receive_registration(now, message)
            }
            _ => self.receive_management(now, message, frame, siblings),
        });
        let received = outcome.unwrap_or_else(|error| self.refuse_malformed(frame, error));
        self.send_due_requests(now);
        self.follow_contexts(now);
        received
    }

    fn receive_management<'a>(
        &mut self,
        now: Time,
        message: Message<'a>,
        frame: &[u8],
        siblings: &Siblings,
    ) -> Result<Received<'a>, Error> {
        let (role, kind) = (self.settings.role, message.kind());
        if self.intent != Intent::Serve {
            match (role, kind) {
                (Role::Sgp | Role::Ipsp, Kind::ASP_ACTIVE) => {
                    // The peer is right to ask, so this is not counted against it.
                    self.refuse(ErrorCode::MANAGEMENT_BLOCKING, message);
                    self.peer_blocked_at = Some(now);
                    return Ok(Received::Management);
                }
                // All DATA that the peer sent before it learnt of the deactivation has arrived.
                (Role::Sgp, Kind::BEAT_ACK)
                    if message.word(Tag::HEARTBEAT_DATA) == Ok(Some(DEACTIVATION_BEAT)) =>
                {
                    self.complete_deactivation()
                }
                _ => {}
            }
        }
        let highest = self.contexts.iter().map(|context| context.state).max().unwrap_or(State::Down);
        let (_, ack, error) = step(role, highest, self.contexts[0].peer_exchange, kind);
        if let Some(code @ (ErrorCode::UNSUPPORTED_CLASS | ErrorCode::UNSUPPORTED_TYPE)) = error {
            return Ok(self.refuse_quoting(code, frame, None));
        }
        if error.is_none() || ack.is_some() {
            message.parameters().try_for_each(|parameter| parameter.map(drop))?;
        }
        let scope = match kind {
            _ if error.is_some() => Ok(ALL_CONTEXTS),
            Kind::ASP_ACTIVE | Kind::ASP_INACTIVE => self.check_request(message, siblings)?,
            Kind::ASP_ACTIVE_ACK | Kind::ASP_INACTIVE_ACK | Kind::NOTIFY => self.check_contexts(message)?,
            _ => Ok(ALL_CONTEXTS),
        };
        let named = match scope {
            Ok(named) => named,
            Err(code) => return Ok(Received::Refused(code, None)),
        };
        if let Some(ack) = ack {
            self.acknowledge(ack, message, named);
        }
        let refusal = error.map(|code| self.refuse(code, message));
        self.take_step(now, message, named);
        Ok(match (refusal, kind) {
            (Some(refusal), _) => refusal,
            (_, Kind::ERROR) => self.receive_error(now, message)?,
            (_, kind) if kind.class() == Kind::DAUD.class() && highest != State::Down => {
                self.receive_ssnm(message)?
            }
            (_, Kind::NOTIFY) => match message.word(Tag::STATUS)? {
                Some(status) => self.receive_notify(now, Status(status), named),
                None => self.refuse(ErrorCode::MISSING_PARAMETER, message),
            },
            _ => Received::Management,
        })
    }

    /// Moves each of the `named` contexts to the state that the tables give for a message.
    fn take_step(&mut self, now: Time, message: Message<'_>, named: u16) {
        let (role, kind, is_serving) = (self.settings.role, message.kind(), self.intent == Intent::Serve);
        let (mut has_moved, mut deactivated) = (false, 0);
        for (position, context) in self.contexts.iter_mut().enumerate().filter(|it| named >> it.0 & 1 == 1) {
            let (next, ack, error) = step(role, context.state, context.peer_exchange, kind);
            let was_active = context.usable_state() == State::Active;
            if ack.is_some() {
                context.peer_exchange = context.peer_exchange.after(role, kind);
            }
            if next != context.state {
                (context.state, context.awaited, context.is_standing_by) = (next, None, false);
                has_moved = true;
            }
            // In single exchange, a request of capgate's would put a peer back that has taken itself out.
            context.is_standing_by |=
                role == Role::Ipsp && error.is_none() && matches!(kind, Kind::ASP_INACTIVE | Kind::ASP_DOWN);
            if kind == Kind::ASP_DOWN {
                context.notified = None;
            }
            deactivated |= u16::from(was_active && context.usable_state() != State::Active) << position;
        }
        match kind {
            Kind::ASP_UP => {
                self.is_peer_asking = true;
                self.identifier = message.word(Tag::ASP_IDENTIFIER).unwrap_or(None);
            }
            Kind::ASP_ACTIVE => {
                self.is_peer_asking |= self.served_contexts() != 0;
                self.peer_blocked_at = None;
            }
            Kind::ASP_DOWN => self.is_peer_asking = false,
            _ => {}
        }
        if is_serving {
            self.note_fault(now, deactivated, LinkFault::Deactivated(kind));
        }
        if has_moved && kind.class() == Kind::ASP_UP.class() {
            (self.is_registered, self.has_asked_for_all) = (false, false);
        }
        let is_next_step_due = kind == Kind::ASP_UP_ACK || (kind == Kind::ASP_ACTIVE_ACK && !is_serving);
        if is_next_step_due && (has_moved || role == Role::Ipsp) {
            self.next_request = now;
        } else if has_moved {
            // After a step down that was not asked for, pause: the peer has its reasons.
            self.next_request = now + self.settings.ack_timeout;
        }
    }

    /// Checks the routing contexts and the traffic mode of ASP Active and ASP Inactive. Each unknown context
    /// gets an error, and the request is refused if it names no other (4.3.4.3, 4.3.4.4).
    fn check_request(&mut self, request: Message<'_>, siblings: &Siblings) -> Result<Scope, Error> {
        let (is_activation, mut named) = (request.kind() == Kind::ASP_ACTIVE, ALL_CONTEXTS);
        if let Some(values) = request.parameter(Tag::ROUTING_CONTEXT)? {
            let code =
                if is_activation { ErrorCode::NO_CONFIGURED_AS } else { ErrorCode::INVALID_ROUTING_CONTEXT };
            named = 0;
            for value in values.words()? {
                if is_activation {
                    self.learn_peer_context(value, named);
                }
                match self.select(|context| context.peer == Some(value)) {
                    0 if self.contexts.iter().all(|context| context.peer.is_none()) => named = ALL_CONTEXTS,
                    0 => self.send_error(code, Some((Tag::ROUTING_CONTEXT, &value.to_be_bytes()))),
                    found => named |= found,
                }
            }
            if named == 0 {
                // 4.3.4.3: an ASP that is already active is acknowledged, whatever context it names.
                if is_activation && self.settings.role == Role::Sgp && self.served_contexts() != 0 {
                    self.acknowledge(Kind::ASP_ACTIVE_ACK, request, self.served_contexts());
                }
                if is_activation && self.settings.role == Role::Asp {
                    self.note_fault(self.last_received, ALL_CONTEXTS, LinkFault::SecondExchange);
                }
                return Ok(Err(code));
            }
        }
        if is_activation && self.settings.role != Role::Asp {
            let mode = request.word(Tag::TRAFFIC_MODE)?.map(TrafficMode);
            if !self.grant_traffic_mode(mode, named, siblings) {
                self.refuse(ErrorCode::UNSUPPORTED_TRAFFIC_MODE, request);
                return Ok(Err(ErrorCode::UNSUPPORTED_TRAFFIC_MODE));
            }
        }
        Ok(Ok(named))
    }

    /// In double exchange without a list of the peer's contexts, gives a new value of the peer's the first
    /// position that is free. `taken` has the positions that the same request has named before.
    fn learn_peer_context(&mut self, value: u32, taken: u16) {
        let is_learning = self.settings.role == Role::IpspDouble && self.settings.learns_contexts();
        if is_learning && self.select(|context| context.peer == Some(value)) == 0 {
            let free = self.select(|context| !context.is_peer_active()) & !taken;
            let unused = free & self.select(|context| context.peer.is_none());
            if let Some(context) = self.contexts_mut(if unused == 0 { free } else { unused }).next() {
                context.peer = Some(value);
            }
            self.is_changed = true;
        }
    }

    /// Notes the mode in which the peer becomes active in the `named` contexts. Returns false, and does nothing,
    /// if any of their application servers has another mode.
    fn grant_traffic_mode(&mut self, asked: Option<TrafficMode>, named: u16, siblings: &Siblings) -> bool {
        // In double exchange the configured mode is that of capgate's own direction.
        let configured = self.settings.traffic_mode.filter(|_| self.settings.role != Role::IpspDouble);
        let required = |position: usize| configured.or(siblings.0[position]);
        let positions = (0..self.contexts.len()).filter(|position| named >> position & 1 == 1);
        let is_offered = matches!(asked, None | Some(TrafficMode::OVERRIDE | TrafficMode::LOADSHARE));
        if !is_offered || positions.clone().any(|it| asked.zip(required(it)).is_some_and(|(a, b)| a != b)) {
            return false;
        }
        for position in positions {
            let context = &mut self.contexts[position];
            let present = context.traffic_mode.filter(|_| context.is_peer_active());
            context.traffic_mode = asked.or(required(position)).or(present);
            self.overridden |= u16::from(context.traffic_mode == Some(TrafficMode::OVERRIDE)) << position;
        }
        true
    }

    /// Returns those of capgate's own contexts that a message names. A message without the parameter names all.
    pub(super) fn named_contexts(&self, message: Message<'_>) -> Result<u16, Error> {
        let Some(values) = message.parameter(Tag::ROUTING_CONTEXT)? else { return Ok(ALL_CONTEXTS) };
        Ok(values.words()?.fold(0, |set, value| set | self.select(|it| is_match(it.own, Some(value)))))
    }

    /// Refuses a message whose routing contexts are all those of other application servers.
    fn check_contexts(&mut self, message: Message<'_>) -> Result<Scope, Error> {
        let named = self.named_contexts(message)?;
        if named == 0 {
            self.refuse(ErrorCode::INVALID_ROUTING_CONTEXT, message);
            return Ok(Err(ErrorCode::INVALID_ROUTING_CONTEXT));
        }
        Ok(Ok(named))
    }

    /// Echoes the parameters that the acknowledgement shares with its request. Of the routing contexts it has
    /// only those that are `granted`.
    fn acknowledge(&mut self, ack: Kind, request: Message<'_>, granted: u16) {
        let contexts = self.list(granted, |context| context.peer);
        self.send(ack, |writer| {
            for parameter in request.parameters().flatten() {
                match (ack, parameter.tag()) {
                    (Kind::ASP_ACTIVE_ACK | Kind::ASP_INACTIVE_ACK, Tag::ROUTING_CONTEXT)
                        if !contexts.0.is_empty() =>
                    {
                        contexts.write(writer)
                    }
                    (Kind::BEAT_ACK, tag)
                    | (Kind::ASP_ACTIVE_ACK, tag @ (Tag::TRAFFIC_MODE | Tag::ROUTING_CONTEXT))
                    | (Kind::ASP_INACTIVE_ACK, tag @ Tag::ROUTING_CONTEXT) => {
                        writer.parameter(tag, parameter.value())
                    }
                    _ => {}
                }
            }
        });
    }

    /// Handles a Notify. An ASP stands by while another has taken its traffic, until the application server
    /// is left without an active ASP (4.3.4.3).
    fn receive_notify(&mut self, now: Time, status: Status, named: u16) -> Received<'static> {
        match (self.settings.role, status) {
            (Role::Sgp, _) => {}
            (_, Status::ALTERNATE_ASP_ACTIVE) => {
                let displaced = named & self.select(|context| context.state == State::Active);
                for context in self.contexts_mut(displaced) {
                    (context.state, context.is_standing_by) = (State::Inactive, true);
                }
                self.note_fault(now, displaced, LinkFault::Overridden);
            }
            (_, Status::AS_PENDING | Status::AS_INACTIVE | Status::INSUFFICIENT_ASPS) => {
                let needed = named & self.select(|it| it.is_standing_by && it.state == State::Inactive);
                self.contexts_mut(needed).for_each(|context| context.is_standing_by = false);
                if needed != 0 {
                    self.next_request = now;
                }
            }
            _ => {}
        }
        Received::Management
    }

    /// Returns the contexts in which the peer is an active member of the application server.
    pub(crate) fn served_contexts(&self) -> u16 {
        self.select(Context::is_peer_active)
    }

    /// Returns the contexts in which the peer has become active in override mode since the last call.
    pub(crate) fn take_overridden(&mut self) -> u16 {
        std::mem::take(&mut self.overridden)
    }

    /// Makes the peer inactive in a set of contexts, and notifies it of the ASP that has overridden it (3.8.2).
    pub(crate) fn displace(&mut self, now: Time, contexts: u16, by: Option<u32>) {
        let displaced = contexts & self.served_contexts();
        if displaced == 0 {
            return;
        }
        for context in self.contexts_mut(displaced) {
            match context.peer_exchange {
                PeerExchange::Unused => (context.state, context.is_standing_by) = (State::Inactive, true),
                _ => context.peer_exchange = PeerExchange::Inactive,
            }
        }
        self.notify(displaced, Status::ALTERNATE_ASP_ACTIVE, by);
        self.note_fault(now, displaced, LinkFault::Overridden);
        self.follow_contexts(now);
    }

    /// Tells a peer that has made requests the state of one application server, unless it knows that.
    pub(crate) fn notify_as_state(&mut self, position: usize, status: Status, failed: Option<u32>) {
        if self.is_peer_asking && self.contexts[position].notified.replace(status) != Some(status) {
            self.notify(1 << position, status, failed);
        }
    }

    fn notify(&mut self, contexts: u16, status: Status, about: Option<u32>) {
        let contexts = self.list(contexts, |context| context.peer);
        self.send(Kind::NOTIFY, |writer| {
            writer.word(Tag::STATUS, status.0);
            writer.optional_word(Tag::ASP_IDENTIFIER, about);
            contexts.write(writer);
        });
    }
}
