//! This module reads and writes ITU TCAP (Q.773).

mod component;
mod dialogue;
mod message;
mod partial_header;
pub mod write;

pub use component::{Code, Component, Components, Invoke, Problem, Reject, ReturnError, ReturnResult};
pub use dialogue::{Diagnostic, Dialogue, DialogueKind, Source};
pub use message::{AbortCause, COMPONENT_PORTION, DIALOGUE_PORTION, Kind, Message, TransactionId};
pub use partial_header::PartialHeader;
/// `Remnant` is an older name of [`PartialHeader`], which new code should use.
pub use partial_header::PartialHeader as Remnant;
