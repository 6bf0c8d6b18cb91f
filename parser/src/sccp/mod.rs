//! This module reads and writes connectionless SCCP (Q.713), with the address formats of T1.112 and JT-Q713
//! as well.

mod address;
mod envelope;
mod management;
mod message;
mod segment;

pub use address::{Address, GlobalTitle, Variant};
pub use envelope::{Delivery, Envelope, Format, ReturnCause, Segmentation};
pub use management::{Management, ManagementKind};
pub use message::Message;
pub use segment::{Reassembly, Segments};

/// The most user data in one message, whole or segmented (Q.713 4.20).
pub const MAX_DATA_LEN: usize = 3952;

/// The most segments of one message.
pub const MAX_SEGMENTS: usize = 16;
