mod record;
mod shared;

pub use record::{ForwardedMessage, Name, Record};
pub use shared::{HaShared, HaStatus, Order, Restoration, Role};
