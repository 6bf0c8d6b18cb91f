//! Why a connection has ended.

use std::{fmt, io};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CloseCause {
    ByPeer,
    PeerRestarted,
    /// A message had an impossible length, after which a TCP stream cannot be followed.
    Unframeable,
    HeartbeatTimeout,
    NoAspUp,
    /// The peer had not sent ASP Up, and a newer connection needed its slot.
    Evicted,
    Reconfigured,
    /// This node has stopped serving.
    Withdrawn,
    Io(io::ErrorKind),
}

impl fmt::Display for CloseCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ByPeer => "the peer closed it",
            Self::PeerRestarted => "the peer restarted",
            Self::Unframeable => "a message had an impossible length",
            Self::HeartbeatTimeout => "the peer did not answer heartbeats",
            Self::NoAspUp => "the ASP did not come up",
            Self::Evicted => "a newer connection needed its slot",
            Self::Reconfigured => "the configuration has changed",
            Self::Withdrawn => "this node does not serve",
            Self::Io(error) => return error.fmt(f),
        })
    }
}
