//! Plain types that every layer uses.

mod address;
mod counted;
mod frame_queue;
pub(crate) mod list;
mod number;
mod number_set;
mod outbox;
pub(crate) mod record;
pub(crate) mod seqlock;
mod time;

pub use address::{CAP_SSN, NodeAddress, StoredAddress, is_same_party, title_of};
pub(crate) use counted::{read_counted, write_counted};
pub use frame_queue::FrameQueue;
pub use number::{Number, PartyNumber};
pub use number_set::{NumberPattern, NumberSet};
pub use outbox::{Batch, BatchSource, Outbox};
pub use record::Reserve;
pub use time::{Moment, Time};
