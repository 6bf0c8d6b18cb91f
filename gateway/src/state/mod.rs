//! Dialogues that outlast their process: the records that hold them, the files of one node, and what the
//! threads that keep them tell the workers.
//!
//! Workers write each change as a record, behind the message path. A *round* writes every open dialogue
//! again, after which all that was stored before it can go. That bounds the store, and mends it after any
//! failure.

mod checksum;
mod folder;
mod format;
mod salvage;

pub use folder::{Folder, Recovered, is_disk_full};
pub use format::{Damage, FORMAT, Owner};
