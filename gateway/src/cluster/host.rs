//! The surroundings of a [`ClusterNode`](super::ClusterNode): the process that hosts it, and what never changes.

use std::sync::Arc;

use capgate_engine::ha::HaShared;
use capgate_engine::settings::StoredFormat;

use super::{SharedMembership, Store, StoreError};
use crate::config::Cluster;
use crate::state::{Owner, Workers};

/// All that a node needs from outside.
pub trait Host: Workers {
    type Store: Store;

    fn connect(&mut self, cluster: &Cluster) -> Result<Self::Store, StoreError>;

    fn random(&mut self) -> u64;

    /// When the process started, in milliseconds from the Unix epoch.
    fn start_millis(&self) -> u64;
}

/// The settings and the shared state that every part of a node reads.
pub(super) struct NodeEnv {
    pub cluster: Cluster,
    pub number: u8,
    pub owner: Owner,
    /// The latest format that this node lets the cluster use.
    pub format_limit: StoredFormat,
    pub ha: Arc<HaShared>,
    pub membership: Arc<SharedMembership>,
}
