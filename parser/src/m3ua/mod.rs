//! This module reads and writes M3UA messages (RFC 4666).

mod codes;
mod data;
mod message;
mod writer;

pub use codes::{ErrorCode, Kind, RegistrationStatus, Status, Tag, TrafficMode};
pub use data::{Data, DataHeader, Label};
pub use message::{HEADER_LEN, Message, Parameter, Parameters, declared_len};
pub use writer::Writer;

/// The SCTP payload protocol identifier of M3UA.
pub const PAYLOAD_PROTOCOL_ID: u32 = 3;

const VERSION: u8 = 1;
