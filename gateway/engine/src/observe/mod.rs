//! What the engine tells those who watch it: counters, log events, and records for mirrors and traces.

mod disposition;
mod env;
mod events;
pub(crate) mod mirror_record;
mod recent_errors;
mod stats;
mod traces;

pub(crate) use disposition::Disposition;
pub(crate) use env::Env;
pub(crate) use events::EventLog;
pub use events::{Event, LoggedEvent};
pub use recent_errors::{MAX_RECENT_ERRORS, RecentError, RecentErrors};
pub use stats::*;
pub use traces::{MAX_TRACES, Trace, Traces};

pub use crate::base::Counter;
pub use crate::base::causes::*;
