//! The engine of capgate: one worker's share of the gateway, with no sockets and no clock.
//!
//! It is not an API, and may change in any release.

#![forbid(unsafe_code)]

mod backend;
pub mod base;
pub mod cap;
pub mod ha;
pub mod m3ua;
mod mtp;
pub mod observe;
pub mod routing;
mod sccp;
pub mod settings;
pub mod transform;
mod worker;

pub use worker::*;
