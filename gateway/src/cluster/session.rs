//! A node's time in the cluster, from joining until it leaves or loses its dialogues. A session is never resumed.

use std::fmt;

use capgate_engine::settings::MAX_NODES;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Session {
    pub node: u8,
    pub id: u64,
}

impl Session {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (node, id) = text.split_once('-')?;
        let node = node.parse().ok().filter(|&node| usize::from(node) < MAX_NODES)?;
        Some(Self { node, id: u64::from_str_radix(id, 16).ok()? })
    }
}

/// The session's name in the store.
impl fmt::Display for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:016x}", self.node, self.id)
    }
}
