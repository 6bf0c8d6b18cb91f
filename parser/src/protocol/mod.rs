//! This module names the protocols, and their application contexts, operations and events.
//!
//! Its types are public in [`cap`](crate::cap). They are defined here because the schema needs them, and the
//! rest of `cap` needs the schema.

mod codes;
mod context;

pub use codes::{CallEvent, GprsEvent, Operation, SmsEvent};
pub use context::{Context, Protocol};
