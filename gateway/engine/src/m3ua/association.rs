//! The association with one peer of a link: its ASP state, its timers and its send queue.

use std::time::Duration;

use capgate_parser::Error;
use capgate_parser::m3ua::{Data, DataHeader, ErrorCode, Kind, Message, Status, Tag, TrafficMode, Writer};

use super::transitions::{PeerExchange, step};
use super::{CloseCause, MAX_FRAME_LEN, Role, Settings, Ssnm, State};
use crate::base::FrameQueue;
use crate::base::Time;

/// T(ack) of RFC 4666 4.3.4.1: how long an ASP waits before it repeats a request.
const ACK_TIMEOUT: Duration = Duration::from_secs(2);

/// The time for which a peer may hold a slot without ASP Up.
const UP_TIMEOUT: Duration = Duration::from_secs(30);

/// After this many heartbeat intervals of silence the peer is taken for dead.
const SILENT_INTERVALS: u32 = 3;

/// The part of the send queue that DATA may not fill, so that a full link can still be managed.
const MANAGEMENT_RESERVE: usize = 2 * MAX_FRAME_LEN;

/// The data of the BEAT that an SGP sends behind an unsolicited ASP Inactive Ack.
const DEACTIVATION_BEAT: u32 = u32::MAX;

const NATIONAL_NETWORK: u8 = 2;

/// The result of a frame that carries no traffic. Any answer to the frame is already queued.
#[derive(Debug)]
pub enum Received<'a> {
    /// The link has dealt with the message.
    Management,
    Ssnm(Ssnm<'a>),
    /// The peer has sent an Error message.
    PeerError(ErrorCode),
    /// capgate has refused the message with this code. A malformed message comes with the parser's error.
    Refused(ErrorCode, Option<Error>),
}

#[derive(Debug)]
pub struct Association {
    settings: Settings,
    state: State,
    peer_exchange: PeerExchange,
    queue: FrameQueue,
    last_received: Time,
    last_beat: Time,
    down_since: Time,
    /// The time at which capgate, as an ASP, next asks for a higher state. It is `None` while the ASP stands
    /// by for another.
    next_request: Option<Time>,
    /// The state of the application server that was last notified to the peer.
    notified: Option<Status>,
    /// The mode in which the peer last became active, if the peer or the configuration named one.
    pub(super) traffic_mode: Option<TrafficMode>,
    /// The peer has just become active in override mode, and the link has not yet displaced the other ASPs.
    has_overridden: bool,
    /// capgate is taking the association to the state ASP-INACTIVE, and keeps it there.
    is_deactivating: bool,
    /// The ASP Identifier from the peer's ASP Up.
    pub(super) identifier: Option<u32>,
    /// The network indicator of the latest DATA, for messages that answer none.
    network_indicator: u8,
    /// The number of an SCTP peer's addresses that do not answer.
    lost_paths: usize,
    close_cause: Option<CloseCause>,
}

impl Association {
    pub(super) fn new(now: Time, settings: Settings) -> Self {
        let mut association = Self {
            settings,
            state: State::Down,
            peer_exchange: PeerExchange::Unused,
            queue: FrameQueue::new(settings.send_queue_len),
            last_received: now,
            last_beat: now,
            down_since: now,
            next_request: (settings.role == Role::Asp).then_some(now),
            notified: None,
            traffic_mode: None,
            has_overridden: false,
            is_deactivating: false,
            identifier: None,
            network_indicator: NATIONAL_NETWORK,
            lost_paths: 0,
            close_cause: None,
        };
        association.send_due_request(now);
        association
    }

    /// Returns the ASP state, which is active only while capgate may send DATA.
    pub fn state(&self) -> State {
        match (self.state, self.peer_exchange) {
            (State::Active, PeerExchange::Inactive) => State::Inactive,
            (state, _) => state,
        }
    }

    pub(super) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn network_indicator(&self) -> u8 {
        self.network_indicator
    }

    /// Returns the number of an SCTP peer's addresses that do not answer.
    pub fn lost_paths(&self) -> usize {
        self.lost_paths
    }

    /// Takes note that one address of an SCTP peer has stopped answering, or answers again.
    pub fn handle_path(&mut self, is_reachable: bool) {
        self.lost_paths = self.lost_paths.saturating_add_signed(if is_reachable { -1 } else { 1 });
    }

    /// Returns the send queue.
    pub fn queue(&mut self) -> &mut FrameQueue {
        &mut self.queue
    }

    /// Returns how many octets wait to be sent.
    pub fn backlog(&self) -> usize {
        self.queue.len()
    }

    /// Makes room for `len` octets of DATA unless the queue is too full. Returns it with the
    /// [position](FrameQueue::mark) behind it.
    #[inline(always)]
    pub(crate) fn reserve_data(&mut self, len: usize) -> Option<(&mut [u8], u64)> {
        self.queue.reserve_leaving(len, MANAGEMENT_RESERVE)
    }

    /// Returns why the connection should be closed, if it should.
    pub fn close_cause(&self) -> Option<CloseCause> {
        self.close_cause
    }

    /// Returns the frame as DATA if it is that and may be passed up to SCCP. Any other frame is for
    /// [`Link::receive`](super::Link::receive).
    #[inline(always)]
    pub fn accept<'a>(&mut self, now: Time, frame: &'a [u8]) -> Option<Data<'a>> {
        let data = Data::parse(Message::parse(frame).ok()?).ok()?;
        self.accept_header(now, &data.header()).then_some(data)
    }

    /// Notes the arrival of DATA with this header, and returns whether it may be passed up to SCCP.
    #[inline(always)]
    pub(crate) fn accept_header(&mut self, now: Time, header: &DataHeader) -> bool {
        (self.last_received, self.network_indicator) = (now, header.label.network_indicator);
        self.error_for_data(header).is_none()
    }

    /// Handles a frame that is not acceptable DATA. `mode` is the traffic mode of the link's other active
    /// ASPs.
    #[cold]
    pub(super) fn receive<'a>(
        &mut self,
        now: Time,
        frame: &'a [u8],
        mode: Option<TrafficMode>,
    ) -> Received<'a> {
        self.last_received = now;
        let outcome = Message::parse(frame).and_then(|message| match message.kind() {
            Kind::DATA => {
                let error = self.error_for_data(&Data::parse(message)?.header());
                Ok(self.refuse(error.unwrap_or(ErrorCode::UNEXPECTED_MESSAGE), message))
            }
            _ => self.receive_management(now, message, frame, mode),
        });
        outcome.unwrap_or_else(|error| self.refuse_malformed(frame, error))
    }

    /// Returns the error with which DATA that has this header is refused, if any.
    #[inline(always)]
    fn error_for_data(&self, header: &DataHeader) -> Option<ErrorCode> {
        // 4.3.4.3: on another stream, DATA can overtake the ASP Active Ack.
        match (self.state, self.settings.role) {
            (State::Down, _) => Some(ErrorCode::UNEXPECTED_MESSAGE),
            (State::Inactive, Role::Sgp) if !self.is_deactivating => Some(ErrorCode::UNEXPECTED_MESSAGE),
            _ if self.is_foreign_network(header.network_appearance) => {
                Some(ErrorCode::INVALID_NETWORK_APPEARANCE)
            }
            _ => header
                .routing_context
                .filter(|&context| self.is_foreign(context))
                .map(|_| ErrorCode::INVALID_ROUTING_CONTEXT),
        }
    }

    fn receive_management<'a>(
        &mut self,
        now: Time,
        message: Message<'a>,
        frame: &[u8],
        mode: Option<TrafficMode>,
    ) -> Result<Received<'a>, Error> {
        if self.is_deactivating && self.settings.role == Role::Sgp {
            match message.kind() {
                Kind::ASP_ACTIVE => {
                    // The peer is right to ask, so this is not counted against it.
                    self.refuse(ErrorCode::MANAGEMENT_BLOCKING, message);
                    return Ok(Received::Management);
                }
                // All DATA that the peer sent before it learnt of the deactivation has arrived.
                Kind::BEAT_ACK if message.word(Tag::HEARTBEAT_DATA) == Ok(Some(DEACTIVATION_BEAT)) => {
                    self.enter(now, State::Inactive, Kind::BEAT_ACK)
                }
                _ => {}
            }
        }
        let (role, kind) = (self.settings.role, message.kind());
        let (next, ack, error) = step(role, self.state, self.peer_exchange, kind);
        if let Some(code @ (ErrorCode::UNSUPPORTED_CLASS | ErrorCode::UNSUPPORTED_TYPE)) = error {
            return Ok(self.refuse_quoting(code, frame, None));
        }
        if error.is_none() || ack.is_some() {
            message.parameters().try_for_each(|parameter| parameter.map(drop))?;
        }
        let refusal = match kind {
            _ if error.is_some() => None,
            Kind::ASP_ACTIVE | Kind::ASP_INACTIVE => self.check_request(message, mode)?,
            Kind::ASP_ACTIVE_ACK | Kind::ASP_INACTIVE_ACK | Kind::NOTIFY => self.check_contexts(message)?,
            _ => None,
        };
        if let Some(refusal) = refusal {
            return Ok(refusal);
        }
        if let Some(ack) = ack {
            if ack == Kind::ASP_UP_ACK {
                self.identifier = message.word(Tag::ASP_IDENTIFIER).unwrap_or(None);
            }
            if role == Role::Asp {
                self.peer_exchange = self.peer_exchange.after(kind);
            }
            self.acknowledge(ack, message);
        }
        // 4.3.4.1: the error goes before any request that the new state calls for.
        let refusal = error.map(|code| self.refuse(code, message));
        self.enter(now, next, kind);
        Ok(match (refusal, kind) {
            (Some(refusal), _) => refusal,
            (_, Kind::ERROR) => Received::PeerError(ErrorCode(message.word(Tag::ERROR_CODE)?.unwrap_or(0))),
            (_, kind) if kind.class() == Kind::DAUD.class() && self.state != State::Down => {
                self.receive_ssnm(message)?
            }
            (_, Kind::NOTIFY) => match message.word(Tag::STATUS)? {
                Some(status) => self.receive_notify(now, Status(status)),
                None => self.refuse(ErrorCode::MISSING_PARAMETER, message),
            },
            _ => Received::Management,
        })
    }

    /// Checks the routing contexts and the traffic mode of ASP Active and ASP Inactive. Each unknown context
    /// gets an error, and the request is refused if it names no other (4.3.4.3, 4.3.4.4).
    fn check_request(
        &mut self,
        request: Message<'_>,
        in_use: Option<TrafficMode>,
    ) -> Result<Option<Received<'static>>, Error> {
        let is_activation = request.kind() == Kind::ASP_ACTIVE;
        if let Some(contexts) = request.parameter(Tag::ROUTING_CONTEXT)? {
            let code =
                if is_activation { ErrorCode::NO_CONFIGURED_AS } else { ErrorCode::INVALID_ROUTING_CONTEXT };
            let mut has_ours = false;
            for context in contexts.words()? {
                match self.is_foreign(context) {
                    true => self.send_error(code, Some((Tag::ROUTING_CONTEXT, &context.to_be_bytes()))),
                    false => has_ours = true,
                }
            }
            if !has_ours {
                // 4.3.4.3: an ASP that is already active is acknowledged, whatever context it names.
                if is_activation && (self.settings.role, self.state) == (Role::Sgp, State::Active) {
                    self.acknowledge(Kind::ASP_ACTIVE_ACK, request);
                }
                return Ok(Some(Received::Refused(code, None)));
            }
        }
        if is_activation && self.settings.role == Role::Sgp {
            let required = self.settings.traffic_mode.or(in_use);
            let own = self.traffic_mode.filter(|_| self.state == State::Active);
            let mode = request.word(Tag::TRAFFIC_MODE)?.map(TrafficMode).or(required).or(own);
            let is_offered = matches!(mode, None | Some(TrafficMode::OVERRIDE | TrafficMode::LOADSHARE));
            if !is_offered || required.is_some_and(|required| mode != Some(required)) {
                return Ok(Some(self.refuse(ErrorCode::UNSUPPORTED_TRAFFIC_MODE, request)));
            }
            (self.traffic_mode, self.has_overridden) = (mode, mode == Some(TrafficMode::OVERRIDE));
        }
        Ok(None)
    }

    /// Echoes the parameters that the acknowledgement shares with its request.
    fn acknowledge(&mut self, ack: Kind, request: Message<'_>) {
        let own_context = self.settings.routing_context;
        self.send(ack, |writer| {
            for parameter in request.parameters().flatten() {
                match (ack, parameter.tag(), own_context) {
                    (Kind::ASP_ACTIVE_ACK | Kind::ASP_INACTIVE_ACK, Tag::ROUTING_CONTEXT, Some(own)) => {
                        writer.word(Tag::ROUTING_CONTEXT, own);
                    }
                    (Kind::BEAT_ACK, tag, _)
                    | (Kind::ASP_ACTIVE_ACK, tag @ (Tag::TRAFFIC_MODE | Tag::ROUTING_CONTEXT), _)
                    | (Kind::ASP_INACTIVE_ACK, tag @ Tag::ROUTING_CONTEXT, _) => {
                        writer.parameter(tag, parameter.value())
                    }
                    _ => {}
                }
            }
        });
    }

    fn enter(&mut self, now: Time, next: State, cause: Kind) {
        if next == self.state {
            return;
        }
        self.state = next;
        if next == State::Down {
            (self.down_since, self.notified) = (now, None);
        }
        if self.settings.role == Role::Asp {
            // After a step down that was not asked for, pause: the peer has its reasons.
            self.next_request = Some(if cause == Kind::ASP_UP_ACK { now } else { now + ACK_TIMEOUT });
            self.send_due_request(now);
        }
    }

    /// Handles a Notify. An ASP stands by while another has taken its traffic, until the application server
    /// is left without an active ASP (4.3.4.3).
    fn receive_notify(&mut self, now: Time, status: Status) -> Received<'static> {
        match (self.settings.role, self.state, status) {
            (Role::Asp, State::Active, Status::ALTERNATE_ASP_ACTIVE) => {
                (self.state, self.next_request) = (State::Inactive, None);
            }
            (
                Role::Asp,
                State::Inactive,
                Status::AS_PENDING | Status::AS_INACTIVE | Status::INSUFFICIENT_ASPS,
            ) => {
                self.next_request.get_or_insert(now);
                self.send_due_request(now);
            }
            _ => {}
        }
        Received::Management
    }

    /// Sends ASP Up or ASP Active, if capgate is the ASP and one of them is due.
    fn send_due_request(&mut self, now: Time) {
        if self.is_deactivating || self.next_request.is_none_or(|due| now < due) {
            return;
        }
        self.next_request = Some(now + ACK_TIMEOUT);
        let Settings { asp_identifier, traffic_mode, routing_context, .. } = self.settings;
        match self.state {
            State::Down => {
                self.send(Kind::ASP_UP, |writer| writer.optional_word(Tag::ASP_IDENTIFIER, asp_identifier))
            }
            State::Inactive => self.send(Kind::ASP_ACTIVE, |writer| {
                writer.optional_word(Tag::TRAFFIC_MODE, traffic_mode.map(|mode| mode.0));
                writer.optional_word(Tag::ROUTING_CONTEXT, routing_context);
            }),
            State::Active => {}
        }
    }

    /// Runs the timers. Any message counts as a sign of life, so a busy link needs no heartbeats and cannot
    /// fail by one.
    pub(super) fn tick(&mut self, now: Time) {
        self.send_due_request(now);
        if self.state == State::Down {
            if now.since(self.down_since) >= UP_TIMEOUT {
                self.close_cause = Some(CloseCause::NoAspUp);
            }
        } else if let Some(interval) = self.settings.heartbeat {
            if now.since(self.last_received) >= interval * SILENT_INTERVALS
                && self.last_beat > self.last_received
            {
                self.close_cause = Some(CloseCause::HeartbeatTimeout);
            } else if now.since(self.last_received.max(self.last_beat)) >= interval {
                self.last_beat = now;
                self.send(Kind::BEAT, |writer| {
                    writer.parameter(Tag::HEARTBEAT_DATA, &now.micros().to_be_bytes())
                });
            }
        }
    }

    /// Returns whether the peer has become active in override mode since the last call.
    pub(super) fn take_override(&mut self) -> bool {
        std::mem::take(&mut self.has_overridden)
    }

    /// Makes the peer inactive, and notifies it of the ASP that has overridden it (3.8.2).
    pub(super) fn displace(&mut self, by: Option<u32>) {
        if self.state == State::Active {
            self.state = State::Inactive;
            self.notify(Status::ALTERNATE_ASP_ACTIVE, by);
        }
    }

    pub(super) fn notify_as_state(&mut self, status: Status, failed: Option<u32>) {
        if self.state != State::Down && self.notified.replace(status) != Some(status) {
            self.notify(status, failed);
        }
    }

    pub(super) fn shut_down(&mut self) {
        if self.settings.role == Role::Asp && self.state != State::Down {
            self.next_request = None;
            self.send(Kind::ASP_DOWN, |_| {});
        }
    }

    /// Stops the peer's traffic. An ASP sends ASP Inactive. An SGP sends ASP Inactive Ack, which an ASP has
    /// to accept even if it has not asked (4.3.4.4).
    pub(super) fn deactivate(&mut self) {
        let (context, was_deactivating) =
            (self.settings.routing_context, std::mem::replace(&mut self.is_deactivating, true));
        if self.state != State::Active || was_deactivating {
            return;
        }
        let kind = if self.settings.role == Role::Asp { Kind::ASP_INACTIVE } else { Kind::ASP_INACTIVE_ACK };
        self.send(kind, |writer| writer.optional_word(Tag::ROUTING_CONTEXT, context));
        if self.settings.role == Role::Sgp {
            self.send(Kind::BEAT, |writer| writer.word(Tag::HEARTBEAT_DATA, DEACTIVATION_BEAT));
        }
    }

    fn notify(&mut self, status: Status, about: Option<u32>) {
        let context = self.settings.routing_context;
        self.send(Kind::NOTIFY, |writer| {
            writer.word(Tag::STATUS, status.0);
            writer.optional_word(Tag::ASP_IDENTIFIER, about);
            writer.optional_word(Tag::ROUTING_CONTEXT, context);
        });
    }

    /// Returns whether a routing context is that of another application server.
    pub(super) fn is_foreign(&self, context: u32) -> bool {
        self.settings.routing_context.is_some_and(|own| own != context)
    }

    /// Returns whether a network appearance is that of another network.
    #[inline(always)]
    pub(super) fn is_foreign_network(&self, appearance: Option<u32>) -> bool {
        appearance.is_some_and(|named| self.settings.network_appearance.is_some_and(|own| own != named))
    }

    /// Queues a management message. It is dropped if the peer has left even the reserve of the send queue
    /// unread.
    pub(super) fn send(&mut self, kind: Kind, parameters: impl FnOnce(&mut Writer<'_>)) {
        let mut buffer = [0; MAX_FRAME_LEN];
        let mut writer = Writer::new(&mut buffer, kind);
        parameters(&mut writer);
        if let Ok(frame) = writer.finish() {
            self.queue.push(frame);
        }
    }
}
