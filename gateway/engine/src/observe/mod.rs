//! What the engine tells those who watch it: counters, log events and records for mirrors.

mod causes;
pub(crate) mod mirror_record;
mod stats;

pub use causes::*;
pub use stats::*;
