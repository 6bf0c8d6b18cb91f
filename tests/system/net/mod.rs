//! Sockets.

mod framing;
mod links;
