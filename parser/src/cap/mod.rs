//! This module describes the application contexts, operations and events of CAP (3GPP TS 29.078) and Core
//! INAP CS1, and reads the fields that route a dialogue.

mod codes;
mod context;
mod trigger;

pub use codes::{CallEvent, GprsEvent, Operation, SmsEvent};
pub use context::{Context, Protocol};
pub use trigger::{Service, Trigger};
