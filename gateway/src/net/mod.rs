//! Sockets: M3UA over TCP and kernel SCTP, listening and dialling, on one `mio` poll.

mod connection;
mod driver;
mod prepared;
#[allow(unsafe_code)]
mod sctp;
mod socket;
#[allow(unsafe_code)]
mod wake_timer;

pub use capgate_engine::settings::{
    Endpoint, SctpTimers, SocketSettings as Settings, TcpTimers, Timers, Transport,
};
pub use driver::{Driver, is_allowed};
pub use prepared::Prepared;
pub use wake_timer::WakeTimer;
