//! The inside of the `capgate` program. It is a library so that tests and benchmarks can use its parts. It is
//! not an API and may change in any release; the API is the `capgate-parser` crate.
//!
//! [`cli`] has the commands, and [`runtime`] the threads that drive the engine of `capgate-engine`. They use
//! [`config`] to read the configuration, [`net`] for the links' sockets, [`mirror`] for captures and shadows,
//! and [`state`] and [`cluster`] to persist dialogues. [`capture`], [`decode`], [`replay`] and [`sim`] are the
//! tools.

#![deny(unsafe_code)]

pub mod cli;
pub mod clock;
pub mod cluster;
pub mod config;
pub mod mirror;
pub mod net;
pub mod replay;
pub mod runtime;
pub mod sim;
pub mod state;

mod printable;

pub use capgate_tools::{capture, decode};
