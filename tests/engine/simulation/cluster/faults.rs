//! The faults that befall a cluster, and the schedule of those of one episode.

use std::ops::Range;
use std::time::Duration;

use super::node_link::LinkCondition;
use super::store::StoreCondition;
use crate::simulation::random::Random;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    /// The node gets SIGTERM, and is started again.
    Stop,
    /// The node is drained, and enabled again.
    Drain,
    /// The node loses all its M3UA links.
    LinkLoss,
    /// The STPs stop reading from the node from time to time, and then often close the association.
    Stalls,
    /// The process is killed, and started again. The kernel closes its connections.
    Kill,
    /// Like a kill, but the other nodes learn of it only from the silence.
    PowerLoss,
    /// No thread of the process runs.
    Freeze,
    /// The node reaches neither the store nor another node.
    Isolation,
    /// The node and the next one cannot reach each other.
    NodeLinkCut,
    /// The connections between the node and all others are slow.
    SlowNodeLinks,
    /// The node cannot reach the store.
    StoreCut,
    /// No node can reach the store.
    StoreDown,
    /// The store is slow, and some requests and replies are lost.
    StoreUnreliable,
    /// The store loses all its data.
    StoreEmptied,
}

impl Fault {
    /// Each fault, with its name in the totals.
    pub(super) const ALL: [(Self, &str); 14] = [
        (Self::Stop, "stops"),
        (Self::Drain, "drains"),
        (Self::LinkLoss, "link losses"),
        (Self::Stalls, "stalls"),
        (Self::Kill, "kills"),
        (Self::PowerLoss, "power losses"),
        (Self::Freeze, "freezes"),
        (Self::Isolation, "isolations"),
        (Self::NodeLinkCut, "node link cuts"),
        (Self::SlowNodeLinks, "slow node links"),
        (Self::StoreCut, "store cuts"),
        (Self::StoreDown, "store outages"),
        (Self::StoreUnreliable, "unreliable stores"),
        (Self::StoreEmptied, "emptied stores"),
    ];

    pub(super) fn name(self) -> &'static str {
        Self::ALL.iter().find(|&&(fault, _)| fault == self).unwrap().1
    }

    fn is_orderly(self) -> bool {
        matches!(self, Self::Stop | Self::Drain | Self::LinkLoss | Self::Stalls)
    }

    fn is_node_failure(self) -> bool {
        matches!(self, Self::Kill | Self::PowerLoss | Self::Freeze | Self::Isolation)
    }

    fn disturbs_node_links(self) -> bool {
        self.is_node_failure() || matches!(self, Self::NodeLinkCut | Self::SlowNodeLinks)
    }
}

#[derive(Clone, Debug)]
pub(super) struct ScheduledFault {
    pub fault: Fault,
    pub node: u8,
    pub during: Range<Duration>,
}

/// One or two faults, which usually overlap.
#[derive(Debug, Default)]
pub(super) struct Episode {
    nodes: u8,
    faults: Vec<ScheduledFault>,
}

impl Episode {
    pub(super) fn new(nodes: u8, faults: Vec<ScheduledFault>) -> Self {
        Self { nodes, faults }
    }

    /// The first fault is `first`. Each lasts less than a lease in some episodes, and longer in others.
    pub(super) fn random(
        first: Fault,
        nodes: u8,
        now: Duration,
        lease: Duration,
        random: &mut Random,
    ) -> Self {
        let second = random.one_in(2).then(|| random.pick(&Fault::ALL).0);
        let mut start = now + lease / 10 + random.time_below(lease / 2);
        let schedule = |fault| {
            let longest = random.pick(&[lease / 2, lease * 2, lease * 3]);
            let during = start..start + longest / 2 + random.time_below(longest / 2);
            let gap = random.pick(&[lease / 10, lease * 3 / 2]);
            start += random.time_below(gap);
            ScheduledFault { fault, node: random.below(nodes.into()) as u8, during }
        };
        Self::new(nodes, [first].into_iter().chain(second).map(schedule).collect())
    }

    pub(super) fn faults(&self) -> &[ScheduledFault] {
        &self.faults
    }

    pub(super) fn end(&self) -> Duration {
        self.faults.iter().map(|it| it.during.end).max().unwrap_or_default()
    }

    /// Whether one of `faults` is in force on `node`.
    pub(super) fn affects(&self, now: Duration, node: u8, faults: &[Fault]) -> bool {
        self.faults.iter().any(|it| it.node == node && it.during.contains(&now) && faults.contains(&it.fault))
    }

    fn affects_any(&self, now: Duration, fault: Fault) -> bool {
        (0..self.nodes).any(|node| self.affects(now, node, &[fault]))
    }

    pub(super) fn store_condition(&self, now: Duration, node: u8) -> StoreCondition {
        if self.affects(now, node, &[Fault::Isolation, Fault::StoreCut]) {
            StoreCondition::Unreachable
        } else if self.affects_any(now, Fault::StoreDown) {
            StoreCondition::Down
        } else if self.affects_any(now, Fault::StoreUnreliable) {
            StoreCondition::Unreliable
        } else {
            StoreCondition::Good
        }
    }

    pub(super) fn link_condition(&self, now: Duration, [one, other]: [u8; 2]) -> LinkCondition {
        let affects_either = |faults| self.affects(now, one, faults) || self.affects(now, other, faults);
        let is_cut =
            |from, to| self.affects(now, from, &[Fault::NodeLinkCut]) && to == (from + 1) % self.nodes;
        if affects_either(&[Fault::Isolation, Fault::PowerLoss]) || is_cut(one, other) || is_cut(other, one) {
            LinkCondition::Cut
        } else if affects_either(&[Fault::SlowNodeLinks]) {
            LinkCondition::Slow
        } else {
            LinkCondition::Good
        }
    }

    /// Whether a node may lose its lease. An orderly leave never does, and neither does a node that has lost only
    /// the store or only the other nodes.
    pub(super) fn may_end_a_lease(&self) -> bool {
        let mut faults = self.faults.iter().map(|it| it.fault);
        faults.clone().any(Fault::is_node_failure) || (faults.len() > 1 && !faults.all(Fault::is_orderly))
    }

    /// Whether a message may be lost in a connection between two nodes.
    pub(super) fn may_lose_forwarded_messages(&self) -> bool {
        self.faults.iter().any(|it| it.fault.disturbs_node_links())
    }

    pub(super) fn message_order(&self) -> MessageOrder {
        match Vec::from_iter(self.faults.iter().map(|it| it.fault))[..] {
            // Messages wait on another node for an owner that may come back, and meanwhile get later ones directly.
            [Fault::Freeze | Fault::Isolation | Fault::NodeLinkCut] => MessageOrder::KeptByAssociation,
            [Fault::SlowNodeLinks] => MessageOrder::NotKept,
            [_] => MessageOrder::Kept,
            ref faults if faults.iter().all(|fault| fault.is_orderly()) => MessageOrder::Kept,
            // A node may release its parked messages later than the new owner waits for them.
            _ => MessageOrder::NotKept,
        }
    }
}

/// How far the cluster has to keep the messages of a dialogue in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MessageOrder {
    /// The order holds even if the messages enter by different nodes.
    Kept,
    /// The order holds among the messages that enter by one association.
    KeptByAssociation,
    NotKept,
}

/// A breach of what the nodes rely on, which is planted to show that the simulation's checks can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Defect {
    StoreLosesNewDialogues,
    StoreLosesChanges,
    StoreLosesEnds,
    StoreEndsLeasesEarly,
    StoreHidesLostSessions,
    LinkLosesMessages,
    LinkDoublesMessages,
    LinkReordersMessages,
}
