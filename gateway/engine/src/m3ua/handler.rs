//! The interface between the sockets and the owner of their links.

use std::net::{IpAddr, SocketAddr};
use std::{fmt, io};

use super::{Association, AssociationId, CloseCause, LinkId};
use crate::base::Time;

/// The owner of some links, as their sockets see it: the engine, or a simulator.
pub trait LinkHandler {
    fn handle_open(&mut self, now: Time, id: AssociationId, peer: SocketAddr);
    fn handle_frame(&mut self, now: Time, id: AssociationId, frame: &[u8]);
    /// Returns a handler for all frames of one read, so that an implementation can share work between them.
    fn frame_handler(&mut self, now: Time, id: AssociationId) -> impl FnMut(&[u8]) {
        move |frame| self.handle_frame(now, id, frame)
    }
    /// Reports that the association's send queue has been offered to its socket.
    fn handle_flushed(&mut self, _now: Time, _id: AssociationId) {}
    /// Reports that one address of an SCTP peer has stopped answering, or answers again.
    fn handle_path(&mut self, _now: Time, _id: AssociationId, _address: IpAddr, _is_reachable: bool) {}
    fn handle_close(&mut self, now: Time, id: AssociationId, cause: CloseCause);
    fn handle_connect_error(&mut self, now: Time, link: LinkId, error: ConnectError);
    fn association(&mut self, id: AssociationId) -> Option<&mut Association>;
    /// Returns whether the handler can take more frames. While it cannot, they stay in the sockets and slow
    /// the peers down.
    fn wants_input(&self) -> bool {
        true
    }
}

/// The reason why a connection was not established.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConnectError {
    DialFailed(io::ErrorKind),
    AcceptFailed(io::ErrorKind),
    NotAllowed(IpAddr),
    TooManyPeers(IpAddr),
    /// The peer takes only SCTP stream 0, on which DATA must not be sent (RFC 4666 1.4.7).
    TooFewStreams(IpAddr),
}

impl fmt::Display for ConnectError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::DialFailed(error) => write!(f, "dialling failed: {error}"),
            Self::AcceptFailed(error) => write!(f, "accepting failed: {error}"),
            Self::NotAllowed(peer) => write!(f, "{peer} is not in `allow`"),
            Self::TooManyPeers(peer) => write!(f, "no slot is free for {peer}"),
            Self::TooFewStreams(peer) => {
                write!(f, "{peer} takes only one SCTP stream, and M3UA needs two: raise its inbound streams")
            }
        }
    }
}
