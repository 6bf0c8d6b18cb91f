//! The interface between the sockets and the owner of their links.

use std::net::{IpAddr, SocketAddr};

use super::association::Association;
use super::fault::{CloseCause, ConnectError};
use super::id::{AssociationId, LinkId};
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
