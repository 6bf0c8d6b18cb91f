//! Sockets.

mod framing;
mod links;
mod operator;
