//! The steps that a node takes in the store. Each is atomic; `store.lua` has them as Redis runs them.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use capgate_engine::settings::StoredFormat;

use super::Session;
use crate::state::Owner;

pub(super) type Result<T> = std::result::Result<T, StoreError>;

/// One connection to the store. After any error it is of no more use.
pub trait Store {
    /// Logs the server's settings that put dialogues at risk.
    fn warn_of_risky_settings(&mut self);

    /// The restart epoch, one bit of every id, that the last process of `node` did not have.
    fn next_restart_epoch(&mut self, node: u8) -> Result<bool>;

    /// The ids in `range` that are in use on any node. The range is one of [`ids_of`](capgate_engine::ids_of).
    fn ids_within(&mut self, range: RangeInclusive<u32>) -> Result<Vec<u32>>;

    /// The sessions that the store knows to have been taken over.
    fn lost_sessions(&mut self) -> Result<Vec<Session>>;

    /// Fails if the session could not join.
    fn check(&mut self, session: Session, owner: Owner) -> Result<()>;

    /// Gives the session a lease. Its later writes go to a new dialogue set, which a checkpoint has to fill.
    fn join(&mut self, session: Session, request: JoinRequest) -> Result<()>;

    /// Renews the session's lease, and lets the cluster change its format if all nodes agree. The leases of the
    /// sessions in `promises` are extended to the given time, and those of them that are lost are reported.
    fn renew(&mut self, session: Session, promises: &[(Session, Duration)]) -> Result<View>;

    /// Stores the last record of each dialogue in `records`. Returns false if a full store has refused some.
    fn write(&mut self, session: Session, records: &[u8]) -> Result<bool>;

    /// Returns true if the session has got the dialogue sets of `other`. Its later writes then go to a new set.
    fn take_over(&mut self, session: Session, other: Session) -> Result<bool>;

    /// Appends some of a set's dialogues to `records`, and returns the next cursor. A scan begins and ends with 0.
    fn read(
        &mut self,
        set: &str,
        cursor: u64,
        is_wanted: impl FnMut(u32) -> bool,
        records: &mut Vec<u8>,
    ) -> Result<u64>;

    fn note_loaded(&mut self, session: Session, sets: &[String]) -> Result<()>;

    /// Removes the session's sets, except the one that it writes to and those that it has yet to load.
    fn prune(&mut self, session: Session) -> Result<()>;

    /// Marks sessions that were taken over earlier as lost again, and removes any stale dialogues of theirs.
    fn expel(&mut self, session: Session, finished: &[Session]) -> Result<()>;

    /// Gives up the lease, so that another node can take over at once.
    fn leave(&mut self, session: Session) -> Result<()>;
}

#[derive(Clone, Copy, Debug)]
pub struct JoinRequest {
    pub owner: Owner,
    pub restart_epoch: bool,
    /// The format that the node writes. It becomes the cluster's if the store is empty.
    pub format: StoredFormat,
    /// The latest format that the node lets the cluster use.
    pub format_limit: StoredFormat,
}

/// What the store reports at the renewal of a lease.
#[derive(Debug)]
pub struct View {
    pub others: Vec<(Session, SessionState)>,
    /// Some node has taken over dialogues, and has not loaded them yet.
    pub has_unloaded: bool,
    /// The dialogue sets that this node has to load, the oldest first.
    pub to_load: Vec<String>,
    pub is_full: bool,
    /// Every node that can join the cluster reads this format.
    pub format: StoredFormat,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SessionState {
    Live,
    /// The session's lease has expired.
    Lapsed,
    /// The session has handed its dialogues over.
    Left,
    /// The session has been taken over.
    Lost,
}

#[derive(Debug)]
pub enum StoreError {
    /// The session has been taken over.
    Lost,
    /// The store does not admit this node, which therefore must not serve.
    Refused(String),
    /// The store takes no new dialogues. This is only logged, as all other steps go on.
    Full,
    /// The store answers, but takes no writes from any node.
    ReadOnly(String),
    Failed(String),
}

impl From<anyhow::Error> for StoreError {
    fn from(error: anyhow::Error) -> Self {
        Self::Failed(error.to_string())
    }
}

impl fmt::Display for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Lost => "another node has adopted this one's dialogues",
            Self::Full => "it is out of memory",
            Self::Refused(cause) | Self::ReadOnly(cause) | Self::Failed(cause) => cause,
        })
    }
}
