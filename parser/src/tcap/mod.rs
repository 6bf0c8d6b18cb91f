//! ITU TCAP, Q.773.

mod component;
mod dialogue;
mod message;
mod remnant;
pub mod write;

pub use component::{Code, Component, Components, Invoke, Problem, Reject, ReturnError, ReturnResult};
pub use dialogue::{Diagnostic, Dialogue, DialogueKind, Source};
pub use message::{AbortCause, COMPONENT_PORTION, DIALOGUE_PORTION, Kind, Message, TransactionId};
pub use remnant::Remnant;
