//! The engine of capgate: one worker's share of the gateway, with no sockets and no clock.
//!
//! It is not an API, and may change in any release. The folders are listed from the bottom of the stack to its top,
//! and each imports only from those before it. `worker/pipeline.rs` has the stages of a message.

#![forbid(unsafe_code)]

pub mod base;

pub mod m3ua;

pub mod cap;

pub mod routing;

pub mod transform;

pub mod settings;

pub mod observe;

mod mtp;

mod sccp;

mod tcap;

mod backend;

mod dialogue;

pub mod ha;

mod service;

mod worker;

pub use backend::{BackendStatus, WeightError};
pub use base::Side;
pub use dialogue::{DialogueQuery, DialogueSummary, LegSummary, QueryResult};
pub use mtp::handoff::MAX_HANDOFF_LEN;
pub use observe::mirror_record::{MirrorEvent, MirrorRecord, MirroredDialogue};
pub use observe::{Event, LoggedEvent, MAX_RECENT_ERRORS, MAX_TRACES, RecentError, Trace, Traces};
pub use settings::Generation;
pub use tcap::{ShadowId, ids_of, is_refusal};
pub use worker::{DestinationState, Engine, LinkDestinationStates, Snapshot, WorkerLoad};
