//! The settings that the process needs and the engine does not.

use std::path::PathBuf;

use capgate_engine::settings::{Cluster, Log};

/// The settings that are fixed from the start of the process to its end.
#[derive(Debug)]
pub struct ProcessSettings {
    /// The configuration file.
    pub path: PathBuf,
    pub log: Log,
    pub pin_workers: bool,
    pub state_dir: Option<PathBuf>,
    pub cluster: Option<Cluster>,
}
