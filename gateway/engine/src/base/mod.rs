//! Plain types that every layer uses.

mod address;
pub(crate) mod causes;
mod counted;
mod counter;
mod frame_queue;
pub(crate) mod list;
mod number;
mod number_set;
mod outbox;
mod point_code;
pub(crate) mod record;
pub(crate) mod seqlock;
mod side;
mod slab_key;
mod time;

pub use address::{CAP_SSN, NodeAddress, StoredAddress, is_same_party, title_of};
pub(crate) use counted::{Counted, convert_variants};
pub use counter::Counter;
pub use frame_queue::FrameQueue;
pub use number::{Number, PartyNumber};
pub use number_set::{NumberPattern, NumberSet};
pub use outbox::{Batch, BatchSource, Outbox};
pub(crate) use point_code::DEFAULT_NETWORK_INDICATOR;
pub use point_code::{NetworkId, PointCode};
pub use record::Reserve;
pub use side::Side;
pub(crate) use slab_key::SlabKey;
pub use time::{Moment, Time};

/// 2^32 divided by the golden ratio. Its multiples spread evenly and follow no short period of the traffic, so
/// it serves for sampling and for hashing an id.
pub(crate) const GOLDEN_STEP: u32 = 0x9e37_79b9;
