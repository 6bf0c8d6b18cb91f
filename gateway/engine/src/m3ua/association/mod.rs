//! The association with one peer of a link: the state of its routing contexts, and its send queue.
//!
//! This file has the path of DATA. `management` handles the peer's other messages, `requests` makes capgate's
//! own, and `supervision` watches the peer. A set of routing contexts is a `u16` with a bit for each position
//! in the link's list.

mod context;
mod errors;
mod management;
mod registration;
mod requests;
mod ssnm;
mod supervision;
mod transitions;

use std::net::SocketAddr;

use capgate_parser::Error;
use capgate_parser::m3ua::{Data, DataHeader, ErrorCode, Kind, Message, Tag, Writer};
pub(super) use management::Siblings;
use smallvec::SmallVec;
pub use ssnm::{Affected, Ssnm, SsnmKind};
pub(super) use transitions::Intent;

use self::context::Context;
use super::fault::CloseCause;
use super::framer::MAX_FRAME_LEN;
use super::report::State;
use super::settings::{MAX_ROUTING_CONTEXTS, Role, Settings};
use crate::base::{DEFAULT_NETWORK_INDICATOR, FrameQueue, Time};

/// The part of the send queue that DATA may not fill, so that a full link can still be managed.
const MANAGEMENT_RESERVE: usize = 2 * MAX_FRAME_LEN;

const ALL_CONTEXTS: u16 = u16::MAX;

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
    /// The association's slot in the first routing context.
    slot: usize,
    peer: SocketAddr,
    contexts: Box<[Context]>,
    /// The slots in which capgate may send DATA.
    active_slots: u16,
    /// Whether the first routing context accepts DATA.
    is_first_receiving: bool,
    /// The value of the first routing context, where DATA finds it without following a pointer.
    first_context: Option<u32>,
    intent: Intent,
    /// Whether the peer has made requests of its own, and so expects notifications.
    is_peer_asking: bool,
    has_been_active: bool,
    /// When capgate last kept the peer from being active, unless the peer has asked again since.
    peer_blocked_at: Option<Time>,
    is_registered: bool,
    /// The contexts in which the peer has just become active in override mode. The link has yet to displace the
    /// other ASPs there.
    overridden: u16,
    /// The ASP Identifier from the peer's ASP Up.
    identifier: Option<u32>,
    /// The earliest time for capgate's next request.
    next_request: Time,
    /// Whether ASP Active has been sent since the association came up.
    has_asked_for_all: bool,
    queue: FrameQueue,
    /// The [position](FrameQueue::mark) that the queue had when its link's drain began.
    drain_mark: u64,
    /// The position up to which the queue's management messages have been shown to the traces.
    trace_mark: u64,
    last_received: Time,
    last_beat: Time,
    /// The network indicator of the latest DATA, for messages that answer none.
    network_indicator: u8,
    /// The number of an SCTP peer's addresses that do not answer.
    lost_paths: usize,
    /// Whether a state or a fault has changed since the link last reported it.
    is_changed: bool,
    close_cause: Option<CloseCause>,
}

impl Association {
    pub(super) fn new(now: Time, settings: Settings, slot: usize, peer: SocketAddr, intent: Intent) -> Self {
        let mut association = Self {
            settings,
            slot,
            peer,
            contexts: (0..settings.context_count()).map(|it| Context::new(now, &settings, it)).collect(),
            active_slots: 0,
            is_first_receiving: false,
            first_context: None,
            intent,
            is_peer_asking: false,
            has_been_active: false,
            peer_blocked_at: None,
            is_registered: false,
            overridden: 0,
            identifier: None,
            next_request: if settings.asks_first { now } else { now + settings.ack_timeout },
            has_asked_for_all: false,
            queue: FrameQueue::new(settings.send_queue_len),
            drain_mark: 0,
            trace_mark: 0,
            last_received: now,
            last_beat: now,
            network_indicator: DEFAULT_NETWORK_INDICATOR,
            lost_paths: 0,
            is_changed: true,
            close_cause: None,
        };
        association.send_due_requests(now);
        association
    }

    /// Returns the highest state of any routing context. It is active only while capgate may send DATA.
    pub fn state(&self) -> State {
        self.contexts.iter().map(Context::usable_state).max().unwrap_or(State::Down)
    }

    /// Returns the slots in which capgate may send DATA.
    #[inline(always)]
    pub(crate) fn active_slots(&self) -> u16 {
        self.active_slots
    }

    pub(super) fn identifier(&self) -> Option<u32> {
        self.identifier
    }

    pub fn network_indicator(&self) -> u8 {
        self.network_indicator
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

    /// Returns the management messages that have been queued since the last call, and have not left yet.
    pub(crate) fn take_new_management(&mut self) -> impl Iterator<Item = &[u8]> {
        let new = self.queue.frames_after(std::mem::replace(&mut self.trace_mark, self.queue.mark()));
        new.filter(|frame| Message::parse(frame).is_ok_and(|message| message.kind() != Kind::DATA))
    }

    /// Returns the frame as DATA, with the slot of its routing context, if it is that and may be passed up to
    /// SCCP. Any other frame is for `Link::receive`.
    #[inline(always)]
    pub fn accept<'a>(&mut self, now: Time, frame: &'a [u8]) -> Option<(usize, Data<'a>)> {
        let data = Data::parse(Message::parse(frame).ok()?).ok()?;
        Some((self.slot + usize::from(self.accept_header(now, &data.header())?), data))
    }

    /// Notes the arrival of DATA with this header. If it may be passed up to SCCP, this returns how far the slot
    /// of its routing context lies behind the association's first.
    #[inline(always)]
    pub(crate) fn accept_header(&mut self, now: Time, header: &DataHeader) -> Option<u16> {
        (self.last_received, self.network_indicator) = (now, header.label.network_indicator);
        if self.is_foreign_network(header.network_appearance) {
            None
        } else if self.is_first_receiving && is_match(self.first_context, header.routing_context) {
            Some(0)
        } else {
            self.offset_of_later_context(header.routing_context)
        }
    }

    /// DATA that names no context belongs to the first that accepts it.
    #[cold]
    #[inline(never)]
    fn offset_of_later_context(&self, named: Option<u32>) -> Option<u16> {
        let position =
            self.contexts.iter().position(|it| is_match(it.own, named) && self.is_receiving(it))?;
        Some(self.settings.layout().slot(0, position) as u16)
    }

    /// Whether a routing context accepts DATA. On another stream, DATA can overtake the ASP Active Ack (4.3.4.3),
    /// or follow the ASP Inactive Ack that capgate has sent unasked.
    fn is_receiving(&self, context: &Context) -> bool {
        match context.state {
            State::Down => false,
            State::Inactive => self.settings.role != Role::Sgp || self.intent != Intent::Serve,
            State::Active => true,
        }
    }

    /// Returns the error for DATA that [`accept`](Self::accept) has not taken.
    fn error_for_data(&self, header: &DataHeader) -> ErrorCode {
        if !self.contexts.iter().any(|context| self.is_receiving(context)) {
            ErrorCode::UNEXPECTED_MESSAGE
        } else if self.is_foreign_network(header.network_appearance) {
            ErrorCode::INVALID_NETWORK_APPEARANCE
        } else if self.select(|context| is_match(context.own, header.routing_context)) == 0 {
            ErrorCode::INVALID_ROUTING_CONTEXT
        } else {
            ErrorCode::UNEXPECTED_MESSAGE
        }
    }

    /// Returns whether a network appearance is that of another network.
    #[inline(always)]
    fn is_foreign_network(&self, appearance: Option<u32>) -> bool {
        !is_match(self.settings.network_appearance, appearance)
    }

    /// Brings the fields that the path of DATA reads up to date. It has to follow every change of a context.
    fn follow_contexts(&mut self, now: Time) {
        let layout = self.settings.layout();
        self.active_slots = 0;
        for (position, context) in self.contexts.iter_mut().enumerate() {
            self.is_changed |= context.follow_state(now);
            let is_active = context.usable_state() == State::Active;
            self.active_slots |= u16::from(is_active) << layout.slot(self.slot, position);
        }
        self.has_been_active |= self.active_slots != 0;
        (self.is_first_receiving, self.first_context) =
            (self.is_receiving(&self.contexts[0]), self.contexts[0].own);
    }

    /// Returns the set of the routing contexts that pass `test`.
    fn select(&self, test: impl Fn(&Context) -> bool) -> u16 {
        self.contexts.iter().enumerate().fold(0, |set, (position, it)| set | u16::from(test(it)) << position)
    }

    fn contexts_mut(&mut self, set: u16) -> impl Iterator<Item = &mut Context> {
        self.contexts
            .iter_mut()
            .enumerate()
            .filter(move |(position, _)| set >> position & 1 == 1)
            .map(|it| it.1)
    }

    /// Returns the Routing Context parameter that names the contexts of `set`.
    fn list(&self, set: u16, value: fn(&Context) -> Option<u32>) -> ContextList {
        let chosen = self.contexts.iter().enumerate().filter(|(position, _)| set >> position & 1 == 1);
        let mut words = SmallVec::from_iter(chosen.filter_map(|(_, it)| Some(value(it)?.to_be_bytes())));
        // In double exchange, one side may have a single context for all those of the other.
        words.dedup();
        ContextList(words)
    }

    /// Queues a management message. It is dropped if the peer has left even the reserve of the send queue
    /// unread.
    fn send(&mut self, kind: Kind, parameters: impl FnOnce(&mut Writer<'_>)) {
        let mut buffer = [0; MAX_FRAME_LEN];
        let mut writer = Writer::new(&mut buffer, kind);
        parameters(&mut writer);
        if let Ok(frame) = writer.finish() {
            self.queue.push(frame);
        }
    }
}

/// The value of a Routing Context parameter.
struct ContextList(SmallVec<[[u8; 4]; MAX_ROUTING_CONTEXTS]>);

impl ContextList {
    /// Adds the parameter, unless the list is empty.
    fn write(&self, writer: &mut Writer<'_>) {
        if !self.0.is_empty() {
            writer.parameter(Tag::ROUTING_CONTEXT, self.0.as_flattened());
        }
    }
}

/// Whether a value that a message names fits the link's own. Either side may have none, which fits any.
#[inline(always)]
fn is_match(own: Option<u32>, named: Option<u32>) -> bool {
    named.is_none_or(|named| own.is_none_or(|own| own == named))
}
