//! The inside of the `capgate` program. It is a library so that tests and benchmarks can drive the engine;
//! it is not an API and may change in any release. The API is the `capgate-parser` crate.
//!
//! Dependencies point one way: [`cli`] → [`runtime`] → [`engine`] → [`routing`], [`link`] → the parser.
//! [`net`] moves frames between sockets and links, for the runtime and for the simulators in [`sim`].
//! The engine plans its edits with [`rewrite`] and [`mediate`], and feeds [`mirror`]. [`state`] and
//! [`cluster`] keep its dialogues. [`capture`], [`decode`] and [`replay`] are the offline tools.

#![deny(unsafe_code)]

pub mod capture;
pub mod cli;
pub mod clock;
pub mod cluster;
pub mod config;
pub mod decode;
pub mod mirror;
pub mod net;
pub mod replay;
pub mod runtime;
pub mod sim;
pub mod state;

mod printable;
