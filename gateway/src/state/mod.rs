//! Dialogues that outlast their process: the files of a single node, and the steps that a single node and a node
//! of a cluster have in common.
//!
//! Workers write each change of a dialogue as a record, outside the message path. A *checkpoint* writes every
//! open dialogue again, after which all that was stored before it can be removed. That bounds the disk or the
//! store, and repairs it after any failed write.

mod checksum;
mod file;
mod folder;
mod handover;
mod progress;
mod restorations;
mod tolerant_read;
mod workers;

pub use file::{Damage, Owner};
pub use folder::{Folder, Recovered, is_disk_full};
pub use handover::Handover;
pub use progress::SavingProgress;
pub use restorations::RestorationCounts;
pub use workers::Workers;
