//! M3UA links, without sockets: the associations of one application server, their states and their queues.

mod association;
mod close;
mod data_template;
mod errors;
mod framer;
mod handler;
mod ssnm;
mod transitions;

use std::time::Duration;

pub use association::{Association, Received};
use bytes::{Buf, BufMut, TryGetError};
use capgate_parser::m3ua::{Status, TrafficMode};
pub use close::CloseCause;
pub(crate) use data_template::DataTemplate;
pub use framer::{Framer, MAX_FRAME_LEN};
pub use handler::{ConnectError, LinkHandler};
pub use ssnm::{Affected, Ssnm, SsnmKind};
pub use transitions::{Role, State};

use crate::base::Time;

pub const MAX_LINKS: usize = 1024;

/// The most peers that a listening link takes at once.
pub const MAX_ASSOCIATIONS: usize = 16;

pub const DEFAULT_HEARTBEAT: Duration = Duration::from_secs(10);

/// T(r) of RFC 4666 4.3.2: how long an application server stays pending after its last active ASP.
const RECOVERY: Duration = Duration::from_secs(2);

/// A link, by its index in the configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LinkId(u16);

impl LinkId {
    pub fn new(index: usize) -> Self {
        Self(index as u16)
    }

    pub fn index(self) -> usize {
        self.0.into()
    }

    /// Returns the worker that owns the link's sockets.
    pub fn worker(self, workers: usize) -> usize {
        if workers == 1 { 0 } else { (u32::from(self.0) % workers as u32) as usize }
    }
}

/// A link and one of its slots for a peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AssociationId(pub u16);

impl AssociationId {
    pub(crate) const ENCODED_LEN: usize = 2;

    pub fn new(link: LinkId, slot: usize) -> Self {
        Self((link.index() * MAX_ASSOCIATIONS + slot) as u16)
    }

    pub fn link(self) -> LinkId {
        LinkId::new(self.index() / MAX_ASSOCIATIONS)
    }

    pub fn slot(self) -> usize {
        self.index() % MAX_ASSOCIATIONS
    }

    pub fn index(self) -> usize {
        self.0.into()
    }

    /// Writes the id to the body of a record.
    #[inline(always)]
    pub(crate) fn put(self, out: &mut impl BufMut) {
        out.put_u16_ne(self.0);
    }

    #[inline(always)]
    pub(crate) fn get(body: &mut &[u8]) -> Result<Self, TryGetError> {
        body.try_get_u16_ne().map(Self)
    }
}

/// The M3UA settings of one link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    pub role: Role,
    pub routing_context: Option<u32>,
    pub network_appearance: Option<u32>,
    /// The traffic mode that an ASP asks for, or that an SGP insists on.
    pub traffic_mode: Option<TrafficMode>,
    pub asp_identifier: Option<u32>,
    pub heartbeat: Option<Duration>,
    pub send_queue_len: usize,
}

impl Settings {
    pub fn new(role: Role) -> Self {
        Self {
            role,
            routing_context: None,
            network_appearance: None,
            traffic_mode: None,
            asp_identifier: None,
            heartbeat: Some(DEFAULT_HEARTBEAT),
            send_queue_len: 4 << 20,
        }
    }
}

/// The state of an application server (RFC 4666 4.3.2), as an SGP notifies it to the ASPs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum AsState {
    Inactive,
    Active,
    Pending { until: Time },
}

/// The M3UA state of one link: one application server, and an association for each peer.
#[derive(Debug)]
pub struct Link {
    settings: Settings,
    associations: [Option<Association>; MAX_ASSOCIATIONS],
    as_state: AsState,
}

impl Link {
    pub fn new(settings: Settings) -> Self {
        Self { settings, associations: Default::default(), as_state: AsState::Inactive }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn association(&mut self, slot: usize) -> Option<&mut Association> {
        self.associations[slot].as_mut()
    }

    /// Returns the slot and the association of each peer.
    pub fn associations(&self) -> impl Iterator<Item = (usize, &Association)> {
        self.associations
            .iter()
            .enumerate()
            .filter_map(|(slot, association)| Some((slot, association.as_ref()?)))
    }

    pub fn active(&self) -> impl Iterator<Item = (usize, &Association)> {
        self.associations().filter(|(_, association)| association.state() == State::Active)
    }

    pub fn open(&mut self, now: Time, slot: usize) {
        self.associations[slot] = Some(Association::new(now, self.settings));
    }

    /// Removes an association and returns it, with the messages that it had not sent.
    pub fn close(&mut self, now: Time, slot: usize) -> Option<Association> {
        let closed = self.associations[slot].take();
        self.update_as_state(now, closed.as_ref().and_then(|closed| closed.identifier));
        closed
    }

    /// Handles a frame that [`Association::accept`] did not take.
    pub fn receive<'a>(&mut self, now: Time, slot: usize, frame: &'a [u8]) -> Received<'a> {
        let mode = self.active().find_map(|(other, peer)| peer.traffic_mode.filter(|_| other != slot));
        let Some(association) = &mut self.associations[slot] else { return Received::Management };
        let received = association.receive(now, frame, mode);
        if association.take_override() {
            let by = association.identifier;
            let others = self.associations.iter_mut().enumerate().filter(|(other, _)| *other != slot);
            others.filter_map(|(_, other)| other.as_mut()).for_each(|other| other.displace(by));
        }
        self.update_as_state(now, None);
        received
    }

    pub fn tick(&mut self, now: Time) {
        self.associations.iter_mut().flatten().for_each(|association| association.tick(now));
        self.update_as_state(now, None);
    }

    /// Sends ASP Down on each association on which capgate is the ASP, before the process ends.
    pub fn shut_down(&mut self) {
        self.associations.iter_mut().flatten().for_each(Association::shut_down);
    }

    /// Asks each peer to send no more traffic, and keeps the associations open.
    pub fn deactivate(&mut self) {
        self.associations.iter_mut().flatten().for_each(Association::deactivate);
    }

    /// Works out the state of the application server, and notifies each ASP that is up and does not know it
    /// (4.3.4.5). `failed` is the identifier of an ASP whose loss has caused the change.
    fn update_as_state(&mut self, now: Time, failed: Option<u32>) {
        if self.settings.role != Role::Sgp {
            return;
        }
        let any_active = self.active().next().is_some();
        self.as_state = match self.as_state {
            _ if any_active => AsState::Active,
            AsState::Active => AsState::Pending { until: now + RECOVERY },
            AsState::Pending { until } if now < until => AsState::Pending { until },
            _ => AsState::Inactive,
        };
        let status = match self.as_state {
            AsState::Inactive => Status::AS_INACTIVE,
            AsState::Active => Status::AS_ACTIVE,
            AsState::Pending { .. } => Status::AS_PENDING,
        };
        self.associations
            .iter_mut()
            .flatten()
            .for_each(|association| association.notify_as_state(status, failed));
    }
}
