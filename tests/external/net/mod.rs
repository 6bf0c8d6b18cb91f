//! Sockets.

mod sctp;
