//! M3UA links, without sockets: the associations of one application server, their states and their queues.

mod association;
mod close;
mod errors;
mod framer;
mod handler;
mod ssnm;
mod transitions;

use std::time::Duration;

pub use association::{Association, Received};
use capgate_parser::m3ua::{Status, TrafficMode};
pub use close::CloseCause;
pub use framer::{Framer, MAX_FRAME_LEN};
pub use handler::{ConnectError, LinkHandler};
pub use ssnm::{Affected, Ssnm, SsnmKind};
pub use transitions::{Role, State};

use crate::base::Time;

pub const MAX_LINKS: usize = 1024;

/// How many peers a listening link takes at once.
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

    /// The worker that owns the link's sockets.
    pub fn worker(self, workers: usize) -> usize {
        if workers == 1 { 0 } else { (u32::from(self.0) % workers as u32) as usize }
    }
}

/// A link and one of its slots for a peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AssociationId(pub u16);

impl AssociationId {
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
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    pub role: Role,
    pub routing_context: Option<u32>,
    pub network_appearance: Option<u32>,
    /// What an ASP asks for, or what a server insists on.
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

/// The state of an application server (RFC 4666 4.3.2), as a server tells it to its ASPs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum ServerState {
    Inactive,
    Active,
    Pending { until: Time },
}

#[derive(Debug)]
pub struct Link {
    settings: Settings,
    associations: [Option<Association>; MAX_ASSOCIATIONS],
    server_state: ServerState,
}

impl Link {
    pub fn new(settings: Settings) -> Self {
        Self { settings, associations: Default::default(), server_state: ServerState::Inactive }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn association(&mut self, slot: usize) -> Option<&mut Association> {
        self.associations[slot].as_mut()
    }

    /// Each peer's slot and association.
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

    /// Gives the association back, with what it had not sent.
    pub fn close(&mut self, now: Time, slot: usize) -> Option<Association> {
        let closed = self.associations[slot].take();
        self.announce(now, closed.as_ref().and_then(|closed| closed.identifier));
        closed
    }

    /// Takes a frame that [`Association::accept`] did not.
    pub fn receive<'a>(&mut self, now: Time, slot: usize, frame: &'a [u8]) -> Received<'a> {
        let mode = self.active().find_map(|(other, peer)| peer.traffic_mode.filter(|_| other != slot));
        let Some(association) = &mut self.associations[slot] else { return Received::Management };
        let received = association.receive(now, frame, mode);
        if association.take_override() {
            let by = association.identifier;
            let others = self.associations.iter_mut().enumerate().filter(|(other, _)| *other != slot);
            others.filter_map(|(_, other)| other.as_mut()).for_each(|other| other.displace(by));
        }
        self.announce(now, None);
        received
    }

    pub fn tick(&mut self, now: Time) {
        self.associations.iter_mut().flatten().for_each(|association| association.tick(now));
        self.announce(now, None);
    }

    /// Takes leave of the peers before the process ends.
    pub fn shut_down(&mut self) {
        self.associations.iter_mut().flatten().for_each(Association::shut_down);
    }

    pub fn take_leave(&mut self) {
        self.associations.iter_mut().flatten().for_each(Association::take_leave);
    }

    /// Works out the server's state, and notifies each ASP that is up and does not know it (4.3.4.5).
    /// `failed` is the identifier of an ASP whose loss has caused the change.
    fn announce(&mut self, now: Time, failed: Option<u32>) {
        if self.settings.role != Role::Server {
            return;
        }
        let any_active = self.active().next().is_some();
        self.server_state = match self.server_state {
            _ if any_active => ServerState::Active,
            ServerState::Active => ServerState::Pending { until: now + RECOVERY },
            ServerState::Pending { until } if now < until => ServerState::Pending { until },
            _ => ServerState::Inactive,
        };
        let status = match self.server_state {
            ServerState::Inactive => Status::AS_INACTIVE,
            ServerState::Active => Status::AS_ACTIVE,
            ServerState::Pending { .. } => Status::AS_PENDING,
        };
        self.associations
            .iter_mut()
            .flatten()
            .for_each(|association| association.notify_server_state(status, failed));
    }
}
