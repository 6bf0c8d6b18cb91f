//! Mirrors: which dialogues each takes, and where it sends them.

use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use crate::m3ua::LinkId;
use crate::routing::Condition;

pub const MAX_MIRRORS: usize = 32;

/// The name of the mirror under which traces are counted.
pub const TRACE_MIRROR: &str = "trace";

/// The index of the mirror that serves the traces.
pub const TRACER: usize = MAX_MIRRORS;

#[derive(Debug)]
pub struct Mirror {
    pub name: String,
    pub conditions: Vec<Condition>,
    /// How many of 2³² dialogues the mirror takes.
    pub share: u64,
    pub target: Target,
}

#[derive(Clone, Debug)]
pub enum Target {
    Capture(Capture),
    Copy { link: LinkId, legs: Legs },
    Shadow(Shadow),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Capture {
    pub folder: PathBuf,
    pub max_file_bytes: u64,
    pub max_file_time: Duration,
    pub max_files: usize,
    pub max_age: Duration,
    pub pseudonym_key: Option<Vec<u8>>,
}

#[derive(Clone, Debug)]
pub struct Shadow {
    pub backend: u16,
    pub differences: PathBuf,
    pub max_file_bytes: u64,
    /// The operations and fields that are not compared, by their names without wrappers and positions.
    pub ignored: Vec<String>,
    pub answer_timeout: Duration,
    pub max_open: usize,
}

impl Mirror {
    pub fn shadow(&self) -> Option<&Shadow> {
        if let Target::Shadow(shadow) = &self.target { Some(shadow) } else { None }
    }
}

/// Which side of capgate a copy shows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Legs {
    #[default]
    Network,
    Backend,
    Both,
}
