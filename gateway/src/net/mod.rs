//! Sockets: M3UA over TCP and kernel SCTP, listening and dialling, on one `mio` poll.

mod connection;
mod driver;
mod endpoint;
mod prepared;
#[allow(unsafe_code)]
mod sctp;
mod socket;
mod timers;

use std::time::Duration;

pub use driver::{Driver, is_allowed};
pub use endpoint::{Endpoint, Transport};
use ipnet::IpNet;
pub use prepared::Prepared;
pub use timers::{SctpTimers, TcpTimers, Timers};

/// How a link gets its connections.
#[derive(Clone, Debug, PartialEq)]
pub enum Settings {
    /// An empty `allow` admits every peer.
    Listen {
        local: Endpoint,
        allow: Vec<IpNet>,
        timers: Timers,
    },
    Dial {
        remote: Endpoint,
        local: Option<Endpoint>,
        max_delay: Duration,
        timers: Timers,
    },
}

impl Settings {
    pub const DEFAULT_MAX_DELAY: Duration = Duration::from_secs(5);

    pub fn dial(remote: Endpoint, local: Option<Endpoint>) -> Self {
        Self::Dial { remote, local, max_delay: Self::DEFAULT_MAX_DELAY, timers: Timers::default() }
    }

    /// Whether it differs from `old` only in what [`Driver::update`] can change.
    pub fn has_sockets_of(&self, old: &Self) -> bool {
        self.sockets() == old.sockets()
    }

    fn sockets(&self) -> (Option<&Endpoint>, Option<&Endpoint>, &Timers) {
        match self {
            Self::Listen { local, timers, .. } => (None, Some(local), timers),
            Self::Dial { remote, local, timers, .. } => (Some(remote), local.as_ref(), timers),
        }
    }
}

impl std::fmt::Display for Settings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Listen { local, .. } => write!(f, "listen on {local}"),
            Self::Dial { remote, local: None, .. } => write!(f, "dial {remote}"),
            Self::Dial { remote, local: Some(local), .. } => write!(f, "dial {remote} from {local}"),
        }
    }
}
