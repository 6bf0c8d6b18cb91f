//! The state that the workers share with the threads of persistence and of the cluster. All of it is atomic, so a
//! worker can read it before each batch of input.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64};
use std::time::Duration;

use crossbeam::atomic::AtomicCell;

use crate::base::Time;
use crate::settings::StoredFormat;

/// The stored times follow the system's clock once that has been set by more than this.
const CLOCK_STEP_MILLIS: u64 = 100;

/// What the workers have to do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ServiceMode {
    /// No link may be open.
    #[default]
    Withdraw,
    Serve,
    /// The dialogues are being handed over, so none may change any more.
    Leave,
}

/// What the operator has asked of the node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RequestedMode {
    #[default]
    Serve,
    Drain,
    Stop,
}

/// What a worker has to know of its node and the cluster, at one time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HaStatus {
    pub mode: ServiceMode,
    /// A bit for each other node that messages can be forwarded to.
    pub peers: u8,
    /// Some dialogues are on no node that can be reached, and await a takeover.
    pub has_orphans: bool,
}

crate::observe::labels! {
    /// What became of a dialogue that was read from the disk or the store.
    Restoration {
        Restored "restored",
        Expired "expired",
        NoRoom "no_room",
        Unreadable "unreadable",
    }
}

crate::observe::labels! {
    /// The state of a node, as the operator sees it.
    NodeState {
        Serving "serving",
        Leaving "leaving",
        Drained "drained",
        Withdrawn "withdrawn",
    }
}

#[derive(Debug, Default)]
pub struct HaShared {
    commands: HaCommands,
    peers: PeerStatus,
    counters: HaCounters,
    /// `None`, which reads as serving, until the state writer reports a state.
    state: AtomicCell<Option<NodeState>>,
    withdrawn_workers: AtomicU8,
    /// The disk or the store has failed, and no checkpoint has been completed since.
    is_failing: AtomicBool,
    /// A worker has had no room for the record of a dialogue's end. Only a checkpoint corrects that.
    has_gap: AtomicBool,
    origin_millis: AtomicU64,
}

impl HaShared {
    pub(crate) fn new(format: StoredFormat) -> Self {
        Self { commands: HaCommands { format: format.into(), ..HaCommands::default() }, ..Self::default() }
    }

    pub fn commands(&self) -> &HaCommands {
        &self.commands
    }

    pub fn peers(&self) -> &PeerStatus {
        &self.peers
    }

    pub fn counters(&self) -> &HaCounters {
        &self.counters
    }

    pub fn status(&self, now: Time) -> HaStatus {
        let peers = self.peers.reachable();
        HaStatus { mode: self.commands.mode(now), peers, has_orphans: self.peers.has_orphans(peers) }
    }

    pub fn is_serving(&self, now: Time) -> bool {
        self.commands.mode(now) == ServiceMode::Serve
    }

    /// Workers withdraw by themselves when the lease runs out, even while the state writer is held up.
    pub fn state(&self) -> NodeState {
        match self.state.load().unwrap_or(NodeState::Serving) {
            NodeState::Serving if self.withdrawn_workers.load(SeqCst) > 0 => NodeState::Withdrawn,
            state => state,
        }
    }

    pub fn set_state(&self, state: NodeState) {
        self.state.store(Some(state));
    }

    pub fn note_worker_withdrawn(&self) {
        self.withdrawn_workers.fetch_add(1, SeqCst);
    }

    pub fn note_worker_returned(&self) {
        self.withdrawn_workers.fetch_sub(1, SeqCst);
    }

    /// Whether the disk or the store lacks changes, so that a kill would lose more than the latest ones.
    pub fn is_behind(&self) -> bool {
        self.is_failing() || self.has_gap()
    }

    pub fn is_failing(&self) -> bool {
        self.is_failing.load(Relaxed)
    }

    pub fn has_gap(&self) -> bool {
        self.has_gap.load(SeqCst)
    }

    pub(super) fn note_gap(&self) {
        self.has_gap.store(true, SeqCst);
    }

    /// Returns true if the disk or the store has worked until this failure.
    pub fn note_failure(&self) -> bool {
        let is_first = !self.is_failing.swap(true, Relaxed);
        self.counters.add(HaCounter::Failures, is_first.into());
        is_first
    }

    /// Returns true if the disk or the store has been failing until this call.
    pub fn note_recovery(&self) -> bool {
        self.is_failing.swap(false, Relaxed)
    }

    /// Has each worker write all its dialogues again. Returns the number that each will report when it is done.
    pub fn request_checkpoint(&self) -> u32 {
        self.has_gap.store(false, SeqCst);
        self.commands.checkpoint.fetch_add(1, SeqCst).wrapping_add(1)
    }

    /// When [`Time::ZERO`] was, in milliseconds from the Unix epoch.
    pub fn origin_millis(&self) -> u64 {
        self.origin_millis.load(Relaxed)
    }

    pub fn follow_clock(&self, origin: Duration) {
        let millis = origin.as_millis() as u64;
        if millis.abs_diff(self.origin_millis()) > CLOCK_STEP_MILLIS {
            self.origin_millis.store(millis, Relaxed);
        }
    }
}

/// What the operator tells the state writer, and what the state writer tells the workers.
#[derive(Debug, Default)]
pub struct HaCommands {
    requested_mode: AtomicCell<RequestedMode>,
    mode: AtomicCell<ServiceMode>,
    /// A node of a cluster serves only until this time, in nanoseconds.
    confirmed_until: AtomicU64,
    is_confirmation_waived: AtomicBool,
    is_joining: AtomicBool,
    checkpoint: AtomicU32,
    format: AtomicCell<StoredFormat>,
}

impl HaCommands {
    pub fn requested_mode(&self) -> RequestedMode {
        self.requested_mode.load()
    }

    /// A request to stop is final, so it replaces any other and is replaced by none.
    pub fn request(&self, mode: RequestedMode) {
        let _ = self.requested_mode.fetch_update(|before| (before != RequestedMode::Stop).then_some(mode));
    }

    /// A node that has been told to serve withdraws when its confirmation runs out.
    pub fn mode(&self, now: Time) -> ServiceMode {
        let is_confirmed =
            self.is_confirmation_waived.load(SeqCst) || now.nanos() < self.confirmed_until.load(SeqCst);
        match self.mode.load() {
            ServiceMode::Serve if !is_confirmed => ServiceMode::Withdraw,
            mode => mode,
        }
    }

    pub fn set_mode(&self, mode: ServiceMode) {
        self.mode.store(mode);
    }

    pub fn confirm_until(&self, time: Time) {
        self.confirmed_until.fetch_max(time.nanos(), SeqCst);
    }

    /// A node needs no confirmation if no other can take over its dialogues, or if the operator takes that risk.
    pub fn waive_confirmation(&self, is_waived: bool) {
        self.is_confirmation_waived.store(is_waived, SeqCst);
    }

    /// A joining node keeps its links closed, as the others could not yet forward its dialogues' messages to it.
    pub fn is_joining(&self) -> bool {
        self.is_joining.load(SeqCst)
    }

    pub fn set_joining(&self, is_joining: bool) {
        self.is_joining.store(is_joining, SeqCst);
    }

    /// The number of the latest checkpoint that was requested.
    pub(super) fn checkpoint(&self) -> u32 {
        self.checkpoint.load(SeqCst)
    }

    /// The format in which the workers write dialogues.
    #[inline]
    pub fn format(&self) -> StoredFormat {
        self.format.load()
    }

    pub fn set_format(&self, format: StoredFormat) {
        self.format.store(format);
    }
}

const _: () =
    assert!(AtomicCell::<ServiceMode>::is_lock_free() && AtomicCell::<StoredFormat>::is_lock_free());

/// What this node knows of the other nodes. Each set of nodes is an octet with a bit for each node number.
#[derive(Debug, Default)]
pub struct PeerStatus {
    serving: AtomicU8,
    connected: AtomicU8,
    members: AtomicU8,
    unreachable: AtomicU8,
    is_takeover_pending: AtomicBool,
}

impl PeerStatus {
    /// The nodes whose heartbeats say that they serve.
    pub fn serving(&self) -> u8 {
        self.serving.load(SeqCst)
    }

    pub fn set_serving(&self, node: u8, is_serving: bool) {
        set_bit(&self.serving, node, is_serving);
    }

    /// Notes whether this node has a connection on which it can send to `node`.
    pub fn set_connected(&self, node: u8, is_connected: bool) {
        set_bit(&self.connected, node, is_connected);
    }

    /// The nodes that messages can be forwarded to.
    pub fn reachable(&self) -> u8 {
        self.serving() & self.connected.load(SeqCst)
    }

    /// The nodes that have a lease in the store, but have been out of reach for a lease.
    pub fn unreachable(&self) -> u8 {
        self.unreachable.load(Relaxed)
    }

    /// `members` are the nodes that may have dialogues.
    pub fn set_members(&self, members: u8, unreachable: u8) {
        self.members.store(members, SeqCst);
        self.unreachable.store(unreachable, Relaxed);
    }

    /// Notes whether the store has dialogues that no live node has loaded. Returns what was noted before.
    pub fn replace_takeover_pending(&self, is_pending: bool) -> bool {
        self.is_takeover_pending.swap(is_pending, SeqCst)
    }

    fn has_orphans(&self, reachable: u8) -> bool {
        // The order matters: a takeover is noted as pending before its node is removed from the members.
        self.members.load(SeqCst) & !reachable != 0 || self.is_takeover_pending.load(SeqCst)
    }
}

fn set_bit(nodes: &AtomicU8, node: u8, is_set: bool) {
    if is_set {
        nodes.fetch_or(1 << node, SeqCst);
    } else {
        nodes.fetch_and(!(1 << node), SeqCst);
    }
}

/// The figures that the threads of persistence and of the cluster report as metrics.
#[derive(Clone, Copy, Debug)]
pub enum HaCounter {
    Failures,
    DiskBytes,
    DamagedBytes,
    Takeovers,
    RefusedConnections,
    LostMessages,
}

#[derive(Debug, Default)]
pub struct HaCounters {
    values: [AtomicU64; HaCounter::LostMessages as usize + 1],
    restorations: [AtomicU64; Restoration::ALL.len()],
}

impl HaCounters {
    pub fn get(&self, counter: HaCounter) -> u64 {
        self.values[counter as usize].load(Relaxed)
    }

    pub fn set(&self, counter: HaCounter, value: u64) {
        self.values[counter as usize].store(value, Relaxed);
    }

    pub fn add(&self, counter: HaCounter, count: u64) {
        self.values[counter as usize].fetch_add(count, Relaxed);
    }

    pub fn restorations(&self, outcome: Restoration) -> u64 {
        self.restorations[outcome as usize].load(Relaxed)
    }

    pub(crate) fn add_restorations(&self, outcome: Restoration, count: u64) {
        self.restorations[outcome as usize].fetch_add(count, Relaxed);
    }
}
