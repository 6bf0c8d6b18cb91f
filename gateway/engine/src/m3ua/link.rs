//! One link: its associations, the application server of each routing context, and the steps of a drain.

use std::net::SocketAddr;
use std::time::Duration;

use capgate_parser::m3ua::Status;

use super::association::{Association, Intent, Received, Siblings};
use super::fault::{CloseCause, ConnectError, LinkFault};
use super::id::{AssociationId, MAX_ASSOCIATIONS, SlotLayout};
use super::report::{LinkReport, State, TimedFault};
use super::settings::{MAX_ROUTING_CONTEXTS, Role, Settings};
use crate::base::Time;

/// How long a draining link still sends what other workers had given it before they learnt of the drain. It is
/// also the head start of that DATA, which ASP Inactive could overtake on another SCTP stream.
const DIVERSION_TIME: Duration = Duration::from_millis(200);

/// The state of an application server (RFC 4666 4.3.2), as an SGP notifies it to the ASPs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum AsState {
    Inactive,
    Active,
    Pending { until: Time },
}

/// The steps in which a link is taken out of service.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Drain {
    Off,
    /// The link stays in use until its peers have read what was queued, so that no later message overtakes that
    /// on another link. An association that has not got there in time is closed, and its queue is retrieved.
    Flushing {
        until: Time,
    },
    /// New messages take other links. The peers have not been told yet, so they still accept the last DATA.
    Diverting {
        until: Time,
    },
    /// The peers have been asked to send no more.
    Deactivating,
    Done,
}

/// The M3UA state of one link.
#[derive(Debug)]
pub struct Link {
    settings: Settings,
    layout: SlotLayout,
    associations: [Option<Association>; MAX_ASSOCIATIONS],
    as_states: [AsState; MAX_ROUTING_CONTEXTS],
    drain: Drain,
    /// Whether the link carries traffic, and since when that has been so.
    service: (bool, Time),
    /// The latest fault that no open association has.
    fault: Option<TimedFault>,
    /// Whether anything but an association has changed since the last [report](Self::take_report).
    is_changed: bool,
}

impl Link {
    pub fn new(now: Time, settings: Settings) -> Self {
        Self {
            settings,
            layout: settings.layout(),
            associations: Default::default(),
            as_states: [AsState::Inactive; MAX_ROUTING_CONTEXTS],
            drain: Drain::Off,
            service: (false, now),
            fault: None,
            is_changed: true,
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(crate) fn layout(&self) -> SlotLayout {
        self.layout
    }

    /// Returns the association that has this slot in one of its routing contexts.
    #[inline(always)]
    pub fn association(&mut self, slot: usize) -> Option<&mut Association> {
        self.associations[self.layout.association_of(slot)].as_mut()
    }

    /// Returns the association of a [socket](SlotLayout::socket_of), whose id has no routing context to mask.
    #[inline(always)]
    pub(crate) fn on_socket(&mut self, socket: AssociationId) -> Option<&mut Association> {
        self.associations[socket.slot()].as_mut()
    }

    /// Returns the first slot and the association of each peer.
    pub fn associations(&self) -> impl Iterator<Item = (usize, &Association)> {
        self.associations
            .iter()
            .enumerate()
            .filter_map(|(slot, association)| Some((slot, association.as_ref()?)))
    }

    pub(crate) fn associations_mut(&mut self) -> impl Iterator<Item = &mut Association> {
        self.associations.iter_mut().flatten()
    }

    /// Returns the associations that are active in any routing context.
    pub fn active(&self) -> impl Iterator<Item = (usize, &Association)> {
        self.associations().filter(|(_, association)| association.active_slots() != 0)
    }

    /// Whether new messages may be routed to the link's active associations.
    pub(crate) fn is_in_service(&self) -> bool {
        matches!(self.drain, Drain::Off | Drain::Flushing { .. })
    }

    pub fn open(&mut self, now: Time, slot: usize, peer: SocketAddr) {
        let intent = if self.drain == Drain::Off { Intent::Serve } else { Intent::Drain };
        self.associations[slot] = Some(Association::new(now, self.settings, slot, peer, intent));
    }

    /// Removes an association and returns it, with the messages that it had not sent.
    pub fn close(&mut self, now: Time, slot: usize, cause: CloseCause) -> Option<Association> {
        let closed = self.associations[slot].take()?;
        self.note_fault(now, closed.fault_of_closing(cause));
        self.update_as_states(now, closed.identifier());
        Some(closed)
    }

    pub(crate) fn note_connect_error(&mut self, now: Time, error: ConnectError) {
        self.note_fault(now, LinkFault::Connect(error));
    }

    fn note_fault(&mut self, time: Time, fault: LinkFault) {
        (self.fault, self.is_changed) = (Some(TimedFault { time, fault }), true);
    }

    /// Handles a frame that [`Association::accept`] did not take.
    pub fn receive<'a>(&mut self, now: Time, slot: usize, frame: &'a [u8]) -> Received<'a> {
        let siblings = Siblings::of(self.associations().filter(|it| it.0 != slot).map(|it| it.1));
        let Some(association) = &mut self.associations[slot] else { return Received::Management };
        let received = association.receive(now, frame, &siblings);
        let (overridden, by) = (association.take_overridden(), association.identifier());
        let others = self.associations.iter_mut().enumerate().filter(|(other, _)| *other != slot);
        others.filter_map(|(_, other)| other.as_mut()).for_each(|other| other.displace(now, overridden, by));
        self.update_as_states(now, None);
        received
    }

    pub fn tick(&mut self, now: Time) {
        self.advance_drain(now);
        let served = self.served_contexts();
        self.associations_mut().for_each(|association| association.tick(now, served));
        self.update_as_states(now, None);
    }

    /// Sends ASP Down on each association on which capgate has sent ASP Up, before the link is closed.
    pub fn shut_down(&mut self) {
        self.associations_mut().for_each(Association::shut_down);
    }

    /// Asks each peer to send no more traffic, and keeps the associations open until the node has handed over.
    pub fn deactivate(&mut self, now: Time) {
        self.associations_mut().for_each(|association| association.deactivate(now, Intent::HandOver));
    }

    /// Starts or ends the operator's drain.
    pub(crate) fn set_draining(&mut self, now: Time, is_draining: bool) {
        match (self.drain, is_draining) {
            (Drain::Off, true) => {
                self.drain = Drain::Flushing { until: now + self.settings.ack_timeout };
                self.associations_mut().for_each(Association::mark_queue);
            }
            (Drain::Off, false) | (_, true) => {}
            (_, false) => {
                (self.drain, self.is_changed) = (Drain::Off, true);
                self.associations_mut().for_each(|association| association.resume(now));
            }
        }
    }

    fn advance_drain(&mut self, now: Time) {
        let is_idle = |(_, it): (_, &Association)| it.active_slots() == 0 && it.backlog() == 0;
        match self.drain {
            Drain::Flushing { .. } if self.associations().all(|(_, it)| it.has_passed_mark()) => {
                self.drain = Drain::Diverting { until: now + DIVERSION_TIME };
            }
            Drain::Flushing { until } if now >= until => {
                let stalled = self.associations_mut().filter(|it| !it.has_passed_mark());
                stalled.for_each(|association| association.give_up(CloseCause::Stalled));
            }
            Drain::Diverting { until } if now >= until => {
                self.drain = Drain::Deactivating;
                self.associations_mut().for_each(|association| association.deactivate(now, Intent::Drain));
            }
            Drain::Deactivating if self.associations().all(is_idle) => {
                (self.drain, self.is_changed) = (Drain::Done, true);
            }
            _ => {}
        }
    }

    /// Returns a bit for each routing context in which a peer is active.
    fn served_contexts(&self) -> u16 {
        self.associations().fold(0, |served, (_, association)| served | association.served_contexts())
    }

    /// Works out the state of each application server, and notifies each ASP that is up and does not know it
    /// (4.3.4.5). `failed` is the identifier of an ASP whose loss has caused the change.
    fn update_as_states(&mut self, now: Time, failed: Option<u32>) {
        let is_serving = self.is_in_service() && self.active().next().is_some();
        if self.service.0 != is_serving {
            (self.service, self.is_changed) = ((is_serving, now), true);
        }
        if self.settings.role == Role::Asp {
            return;
        }
        let served = self.served_contexts();
        for (context, state) in self.as_states[..self.settings.context_count()].iter_mut().enumerate() {
            *state = match *state {
                _ if served >> context & 1 == 1 => AsState::Active,
                AsState::Active => AsState::Pending { until: now + self.settings.recovery_timeout },
                AsState::Pending { until } if now < until => AsState::Pending { until },
                _ => AsState::Inactive,
            };
            let status = match state {
                AsState::Inactive => Status::AS_INACTIVE,
                AsState::Active => Status::AS_ACTIVE,
                AsState::Pending { .. } => Status::AS_PENDING,
            };
            for association in self.associations.iter_mut().flatten() {
                association.notify_as_state(context, status, failed);
            }
        }
    }

    /// Returns the link's state, if that has changed since the last call.
    pub(crate) fn take_report(&mut self) -> Option<LinkReport> {
        let is_changed = std::mem::take(&mut self.is_changed);
        if !self.associations_mut().fold(is_changed, |is_changed, it| it.take_changed() | is_changed) {
            return None;
        }
        let contexts = Vec::from_iter(self.associations().flat_map(|(_, association)| association.reports()));
        // The fault of a context that is still out of service says more than a later one that is over.
        let lasting = contexts.iter().filter(|it| it.state != State::Active).filter_map(|it| it.fault);
        let all = self.fault.into_iter().chain(contexts.iter().filter_map(|it| it.fault));
        let fault = lasting.max_by_key(|it| it.time).or_else(|| all.max_by_key(|it| it.time));
        Some(LinkReport { since: self.service.1, is_drained: self.drain == Drain::Done, contexts, fault })
    }
}
