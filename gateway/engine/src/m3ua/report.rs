//! What a link tells other threads about itself.

use std::net::SocketAddr;

use super::fault::LinkFault;
use crate::base::Time;

/// The state of an ASP in one routing context (RFC 4666 4.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    Down,
    Inactive,
    Active,
}

impl State {
    pub fn label(self) -> &'static str {
        match self {
            Self::Down => "down",
            Self::Inactive => "inactive",
            Self::Active => "active",
        }
    }
}

/// A fault, and when it last occurred.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimedFault {
    pub time: Time,
    pub fault: LinkFault,
}

/// One association in one routing context.
#[derive(Clone, Copy, Debug)]
pub struct ContextReport {
    pub slot: usize,
    pub peer: SocketAddr,
    /// The context of the DATA that capgate receives.
    pub own_context: Option<u32>,
    /// The context of the DATA that capgate sends. It differs from the other only in double exchange.
    pub peer_context: Option<u32>,
    pub state: State,
    pub since: Time,
    pub fault: Option<TimedFault>,
}

#[derive(Clone, Debug, Default)]
pub struct LinkReport {
    /// When the link last began or ceased to carry traffic.
    pub since: Time,
    /// Whether a drain is complete: no association is active, and all that was queued has left.
    pub is_drained: bool,
    pub contexts: Vec<ContextReport>,
    /// The latest fault of any association, or of an attempt to make one.
    pub fault: Option<TimedFault>,
}
