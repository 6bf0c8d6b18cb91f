//! Decides which other nodes may have dialogues, and so whether a message for an unknown dialogue has to wait.

use std::time::Duration;

use capgate_engine::base::Time;
use capgate_engine::ha::PeerStatus;
use capgate_engine::settings::MAX_NODES;

/// For how many leases messages wait for a takeover that nobody makes, or that the store holds up.
pub(super) const TAKEOVER_TIMEOUT_IN_LEASES: u32 = 5;

#[derive(Debug)]
pub(super) struct PeerTracker {
    lease: Duration,
    /// A bit for each other node that had a lease at the store's last report, or has been heard serving since.
    listed: u8,
    /// The store has reported the other nodes, or the configuration has none.
    is_list_known: bool,
    last_report: Time,
    /// By node: the last time at which it could be reached, or was not listed.
    last_reached: [Time; MAX_NODES],
}

impl PeerTracker {
    pub(super) fn new(nodes: usize, lease: Duration) -> Self {
        Self {
            lease,
            listed: 0,
            is_list_known: nodes == 1,
            last_report: Time::ZERO,
            last_reached: [Time::ZERO; MAX_NODES],
        }
    }

    pub(super) fn listed(&self) -> u8 {
        self.listed
    }

    /// Whether this is known to be the only node, so that no other can take over from it.
    pub(super) fn is_alone(&self) -> bool {
        self.is_list_known && self.listed == 0
    }

    pub(super) fn note_report(&mut self, now: Time, listed: u8) {
        (self.listed, self.is_list_known, self.last_report) = (listed, true, now);
    }

    /// Tells the workers which nodes to wait for. A node that stays out of reach is given up.
    pub(super) fn publish(&mut self, now: Time, status: &PeerStatus) {
        let (reachable, timeout) = (status.reachable(), self.lease * TAKEOVER_TIMEOUT_IN_LEASES);
        self.listed |= status.serving();
        if now >= self.last_report + timeout {
            status.replace_takeover_pending(false);
        }
        let (mut awaited, mut unreachable) = (0, 0);
        for (node, last_reached) in self.last_reached.iter_mut().enumerate() {
            if (self.listed & !reachable) >> node & 1 == 0 {
                *last_reached = now;
            }
            awaited |= u8::from(now < *last_reached + timeout) << node;
            unreachable |= u8::from(now >= *last_reached + self.lease) << node;
        }
        status.set_members(self.listed & awaited, unreachable);
    }
}
