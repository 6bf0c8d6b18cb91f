//! This module describes the application contexts, operations and events of CAP (3GPP TS 29.078) and Core
//! INAP CS1, and reads the fields that route a dialogue.

mod trigger;

pub use trigger::{Service, Trigger};

pub use crate::protocol::{CallEvent, Context, GprsEvent, Operation, Protocol, SmsEvent};
