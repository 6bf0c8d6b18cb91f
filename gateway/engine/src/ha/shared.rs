//! What the threads that keep dialogues tell the workers between rounds of input, and what they count.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64};
use std::time::Duration;

use crossbeam::atomic::AtomicCell;

use crate::base::Time;

/// The system's clock is followed when it has been set by more than this.
const CLOCK_STEP_MILLIS: u64 = 100;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Order {
    /// No link may be open.
    #[default]
    Withdraw,
    Serve,
    /// No dialogue may change any more.
    Leave,
}

/// All that a worker has to know, at one time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HaStatus {
    pub order: Order,
    /// A bit for each other node that messages can be passed to.
    pub peers: u8,
    /// Some dialogues are on no node that can be asked for them.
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
    /// What a node does, as the operator sees it.
    Role {
        Serving "serving",
        Leaving "leaving",
        Drained "drained",
        Withdrawn "withdrawn",
    }
}

#[derive(Debug, Default)]
pub struct HaShared {
    pub order: AtomicCell<Order>,
    /// A node of a cluster serves only until this time, in nanoseconds, unless it `is_sure`.
    confirmed_until: AtomicU64,
    /// No other node can have adopted its dialogues, or the operator takes that risk.
    pub is_sure: AtomicBool,
    /// It keeps its links closed, as the others could not yet pass it the messages of its dialogues.
    pub is_joining: AtomicBool,
    /// A bit for each other node whose beats say that it serves.
    pub heard: AtomicU8,
    /// The same for those that this node can send to.
    pub connected: AtomicU8,
    /// The same for those that may have dialogues. One that stays out of reach is struck off.
    pub members: AtomicU8,
    /// The store has dialogues that no living session has loaded.
    pub has_estates: AtomicBool,
    /// The nodes that have a lease in the store, but that no message can be passed to.
    pub unreachable: AtomicU8,
    round: AtomicU32,
    /// A worker has had no room for the end of a dialogue.
    pub has_gap: AtomicBool,
    origin_millis: AtomicU64,

    /// The workers that keep their links closed. They follow the lease even while the keeper is held up.
    pub withdrawn_workers: AtomicU8,
    /// `None`, which reads as serving, until a keeper has anything else to say.
    pub role: AtomicCell<Option<Role>>,
    pub is_failing: AtomicBool,
    pub failures: AtomicU64,
    pub disk_bytes: AtomicU64,
    pub damaged_bytes: AtomicU64,
    pub adoptions: AtomicU64,
    pub refused_peers: AtomicU64,
    pub lost_letters: AtomicU64,
    restorations: [AtomicU64; Restoration::ALL.len()],
}

impl HaShared {
    pub fn standing(&self, now: Time) -> HaStatus {
        let is_in_doubt = !self.is_sure.load(SeqCst) && now.nanos() >= self.confirmed_until.load(SeqCst);
        let order = match self.order.load() {
            Order::Serve if is_in_doubt => Order::Withdraw,
            order => order,
        };
        let peers = self.peers();
        // In this order, since the keeper notes an estate before it strikes its node off.
        let has_orphans = self.members.load(SeqCst) & !peers != 0 || self.has_estates.load(SeqCst);
        HaStatus { order, peers, has_orphans }
    }

    pub fn peers(&self) -> u8 {
        self.heard.load(SeqCst) & self.connected.load(SeqCst)
    }

    pub fn role(&self) -> Role {
        match self.role.load().unwrap_or(Role::Serving) {
            Role::Serving if self.withdrawn_workers.load(SeqCst) > 0 => Role::Withdrawn,
            role => role,
        }
    }

    /// Whether a kill would now lose more than it should.
    pub fn is_behind(&self) -> bool {
        self.is_failing.load(Relaxed) || self.has_gap.load(Relaxed)
    }

    pub fn confirm_until(&self, time: Time) {
        self.confirmed_until.fetch_max(time.nanos(), SeqCst);
    }

    /// Has each worker write all its dialogues again, and gives the number that it will then report.
    pub fn ask_for_round(&self) -> u32 {
        self.has_gap.store(false, SeqCst);
        self.round.fetch_add(1, SeqCst).wrapping_add(1)
    }

    pub fn round(&self) -> u32 {
        self.round.load(SeqCst)
    }

    /// When [`Time::ZERO`] was, from the Unix epoch.
    pub fn origin_millis(&self) -> u64 {
        self.origin_millis.load(Relaxed)
    }

    pub fn follow_clock(&self, origin: Duration) {
        let millis = origin.as_millis() as u64;
        if millis.abs_diff(self.origin_millis()) > CLOCK_STEP_MILLIS {
            self.origin_millis.store(millis, Relaxed);
        }
    }

    /// Tells whether it is the first of a series.
    pub fn note_failure(&self) -> bool {
        let is_first = !self.is_failing.swap(true, Relaxed);
        self.failures.fetch_add(is_first.into(), Relaxed);
        is_first
    }

    pub fn restorations(&self, outcome: Restoration) -> &AtomicU64 {
        &self.restorations[outcome as usize]
    }
}

const _: () = assert!(AtomicCell::<Order>::is_lock_free());
