//! High availability: dialogues that outlast their process, and messages whose dialogue is on another node.

mod checkpoint;
mod correlations;
mod forwarder;
mod names;
mod parking;
mod record;
mod restore;
mod shared;
mod stored;

pub(crate) use checkpoint::Checkpointer;
pub(crate) use forwarder::NodeForwarder;
pub(crate) use names::NameMap;
pub(crate) use parking::{LONGEST_PARKING, QueueKind};
pub use record::{ForwardedMessage, HaRecord, StoredName};
pub(crate) use restore::restore_record;
pub use shared::{
    HaCommands, HaCounter, HaCounters, HaShared, HaStatus, NodeState, PeerStatus, RequestedMode, Restoration,
    ServiceMode,
};
