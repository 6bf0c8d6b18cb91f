//! What the engine has to know about the cluster and about stored dialogues.

use std::time::Duration;

/// A transaction id has three bits for the number of its node.
pub const MAX_NODES: usize = 8;

/// The version of what is written to state files, to the store and to other nodes. Every format can be read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum StoredFormat {
    V1 = 1,
    #[default]
    V2 = 2,
}

impl StoredFormat {
    pub const LATEST: Self = Self::V2;

    pub fn from_number(number: u32) -> Option<Self> {
        [Self::V1, Self::V2].into_iter().find(|format| format.number() == number)
    }

    pub fn number(self) -> u32 {
        self as u32
    }
}

/// The part of `[cluster]` that the engine uses. The addresses, the secret and the store are the program's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClusterSettings {
    /// This node's number. It is `None` until the command line has given it, if the file does not.
    pub node: Option<u8>,
    pub node_count: usize,
    pub lease: Duration,
}
