//! The M3UA settings of one link.

use std::time::Duration;

use capgate_parser::m3ua::TrafficMode;

use super::id::{MAX_ASSOCIATIONS, SlotLayout};

pub const DEFAULT_HEARTBEAT: Duration = Duration::from_secs(10);

/// Each routing context needs a slot of its link.
pub const MAX_ROUTING_CONTEXTS: usize = MAX_ASSOCIATIONS;

/// The part that capgate plays on a link. It has nothing to do with who dials.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// capgate asks to be brought up and made active.
    Asp,
    /// capgate grants those requests, as an SGP does.
    Sgp,
    /// Either side may ask, and one exchange holds for both directions (RFC 4666 4.3).
    Ipsp,
    /// Each side asks for the traffic towards itself, under routing contexts of its own.
    IpspDouble,
}

impl Role {
    /// Returns the role's name in the configuration and the API.
    pub fn label(self) -> &'static str {
        match self {
            Self::Asp => "asp",
            Self::Sgp => "server",
            Self::Ipsp => "ipsp",
            Self::IpspDouble => "ipsp-double",
        }
    }
}

/// A list of routing contexts. It is empty on a link that names none, and accepts any.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RoutingContexts {
    len: u8,
    values: [u32; MAX_ROUTING_CONTEXTS],
}

impl RoutingContexts {
    pub fn as_slice(&self) -> &[u32] {
        &self.values[..self.len.into()]
    }

    /// Returns the context at a position. A list of one has that one at every position.
    fn at(&self, position: usize) -> Option<u32> {
        self.as_slice().get(position).or(self.as_slice().first()).copied()
    }
}

/// Takes the first [`MAX_ROUTING_CONTEXTS`] values.
impl FromIterator<u32> for RoutingContexts {
    fn from_iter<I: IntoIterator<Item = u32>>(values: I) -> Self {
        let mut list = Self::default();
        for (place, value) in list.values.iter_mut().zip(values) {
            *place = value;
            list.len += 1;
        }
        list
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    pub role: Role,
    /// Whether capgate makes the first request. An IPSP that listens leaves that to its peer for one T(ack).
    pub asks_first: bool,
    pub routing_contexts: RoutingContexts,
    /// The peer's own contexts in double exchange, each at the position of the context that it answers. If the
    /// list is empty, they are taken from the peer's ASP Active.
    pub peer_routing_contexts: RoutingContexts,
    /// The point code for which capgate registers a routing key (RFC 4666 4.4.1), if it does.
    pub registered_point_code: Option<u32>,
    pub network_appearance: Option<u32>,
    /// The traffic mode that an ASP asks for, or that an SGP insists on.
    pub traffic_mode: Option<TrafficMode>,
    pub asp_identifier: Option<u32>,
    pub heartbeat: Option<Duration>,
    /// T(ack) of RFC 4666 4.3.4.1: how long capgate waits before it repeats a request.
    pub ack_timeout: Duration,
    /// T(r) of RFC 4666 4.3.2: how long an application server stays pending after its last active ASP.
    pub recovery_timeout: Duration,
    pub send_queue_len: usize,
}

impl Settings {
    pub fn new(role: Role) -> Self {
        Self {
            role,
            asks_first: true,
            routing_contexts: RoutingContexts::default(),
            peer_routing_contexts: RoutingContexts::default(),
            registered_point_code: None,
            network_appearance: None,
            traffic_mode: None,
            asp_identifier: None,
            heartbeat: Some(DEFAULT_HEARTBEAT),
            ack_timeout: Duration::from_secs(2),
            recovery_timeout: Duration::from_secs(2),
            send_queue_len: 4 << 20,
        }
    }

    /// Returns the number of states that each association has. A link that names no context has one too.
    pub fn context_count(&self) -> usize {
        self.routing_contexts.len.max(self.peer_routing_contexts.len).max(1).into()
    }

    pub fn layout(&self) -> SlotLayout {
        SlotLayout::for_contexts(self.context_count())
    }

    /// Returns the routing context at a position, as received DATA has it.
    pub fn own_context(&self, position: usize) -> Option<u32> {
        self.routing_contexts.at(position)
    }

    /// Returns the routing context at a position, as capgate sends it in DATA.
    pub fn peer_context(&self, position: usize) -> Option<u32> {
        match self.role {
            Role::IpspDouble => self.peer_routing_contexts.at(position),
            _ => self.own_context(position),
        }
    }

    /// Returns the routing context of the DATA that arrives in a slot.
    pub fn context_in_slot(&self, slot: usize) -> Option<u32> {
        self.own_context(self.layout().context_of(slot))
    }

    /// Returns the routing context of a slot, if the link has others.
    #[inline]
    pub fn context_among_several(&self, slot: usize) -> Option<u32> {
        if self.routing_contexts.len > 1 { self.context_in_slot(slot) } else { None }
    }

    /// Returns the first association's slot in a routing context. An unknown context counts as the first.
    pub(crate) fn slot_of_context(&self, context: Option<u32>) -> usize {
        let position = self.routing_contexts.as_slice().iter().position(|&own| Some(own) == context);
        self.layout().slot(0, position.unwrap_or(0))
    }

    /// Whether a dialogue has to wait for its own routing context rather than take another. That is so where the
    /// context names the receiver's application server. An ASP's contexts name its own, and its server routes by
    /// the point code. If capgate has one context for several of the peer's, DATA does not show which is meant.
    pub(crate) fn binds_to_context(&self) -> bool {
        self.routing_contexts.len > 1 && self.role != Role::Asp && !self.learns_contexts()
    }

    /// Whether the peer decides which routing context capgate sends in DATA.
    pub(crate) fn learns_contexts(&self) -> bool {
        self.registered_point_code.is_some()
            || (self.role == Role::IpspDouble && self.peer_routing_contexts.len == 0)
    }
}
