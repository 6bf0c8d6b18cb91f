//! Checks the nodes' tables: no two nodes serve one dialogue, a handover loses no dialogue, and a takeover after a
//! failure loses only the last changes. It looks at the tables alone, and never at what the store holds.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use capgate_engine::base::{PointCode, Time};
use capgate_parser::tcap::TransactionId;

use crate::simulation::configuration::FINISHED_TIMEOUT;
use crate::simulation::configuration::{NETWORKS, Node};
use crate::simulation::network::Refusal;
use crate::simulation::process::Process;

/// The manual allows a crash to lose the changes of this last period.
const UNSAVED_PERIOD: Duration = Duration::from_millis(100);

/// The table and the store each round a time to about a millisecond.
const ROUNDING: Duration = Duration::from_millis(3);

#[derive(Clone, Copy, Debug, PartialEq)]
struct Leg {
    peer: Node,
    gateway_id: TransactionId,
    peer_id: Option<TransactionId>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Dialogue {
    legs: [Leg; 2],
    /// The time of the last message, from the Unix epoch.
    last_seen: Duration,
}

impl Dialogue {
    fn is_answered(&self) -> bool {
        self.legs.iter().all(|leg| leg.peer_id.is_some())
    }

    fn has_transaction(&self, Refusal { gateway_id, peer_id }: Refusal) -> bool {
        self.legs.iter().any(|leg| leg.gateway_id == gateway_id && leg.peer_id.is_none_or(|id| id == peer_id))
    }

    fn may_have_expired(&self, now: Duration) -> bool {
        now + ROUNDING >= self.last_seen + FINISHED_TIMEOUT
    }
}

/// By the gateway's id on the network leg.
pub(super) type Table = BTreeMap<u32, Dialogue>;

pub(super) fn table_of(process: &Process) -> Table {
    let now = process.origin() + process.workers().now.since(Time::ZERO);
    // Each process numbers the networks in its own way.
    let node_at = |code: PointCode| {
        let name = &process.workers().shared.config.network(code.network()).name;
        Node { network: NETWORKS.iter().position(|it| it == name).unwrap(), point_code: code.code() }
    };
    let entries = process.workers().dialogues().into_iter().map(|found| {
        let legs = found.legs.each_ref().map(|leg| Leg {
            peer: node_at(leg.point_code),
            gateway_id: leg.own_id,
            peer_id: leg.remote_tid,
        });
        (legs[0].gateway_id.value(), Dialogue { legs, last_seen: now - found.idle })
    });
    entries.collect()
}

pub(super) fn check_no_dialogue_is_shared<'a>(serving: impl Iterator<Item = &'a Process>) {
    let mut owners = BTreeMap::new();
    for process in serving {
        for id in table_of(process).into_keys() {
            let (node, other) = (process.node(), owners.insert(id, process.node()));
            assert_eq!(other, None, "two nodes serve one dialogue: node {node} also has {id:08x}");
        }
    }
}

/// Copies of one node's table.
#[derive(Default)]
struct Copies {
    /// The node has had the time to save this copy.
    saved: Table,
    /// A later copy, with the time at which it was made.
    recent: Option<(Duration, Table)>,
}

#[derive(Default)]
pub(super) struct DialogueCheck {
    copies: BTreeMap<u8, Copies>,
    /// The dialogues that some node has to restore, each in this state or a later one.
    awaited: Table,
    /// The dialogues whose end a node has had the time to save.
    ended: BTreeSet<u32>,
    /// The number of dialogues that takeovers have found expired since the last audit.
    expired: usize,
}

impl DialogueCheck {
    /// Has to be called in every step, with whether the process `can_save` at present.
    pub(super) fn observe(&mut self, now: Duration, process: &Process, can_save: bool) {
        let copies = self.copies.entry(process.node()).or_default();
        if !can_save {
            copies.recent = None;
            return;
        }
        if let Some((_, table)) = copies.recent.take_if(|(made, _)| now >= *made + UNSAVED_PERIOD) {
            self.ended.extend(copies.saved.keys().filter(|id| !table.contains_key(id)));
            copies.saved = table;
        }
        copies.recent.get_or_insert_with(|| (now, table_of(process)));
    }

    /// A node has left in order, so all dialogues of its `table` have to be restored.
    pub(super) fn note_handover(&mut self, node: u8, table: Table) {
        self.copies.remove(&node);
        self.awaited.extend(table);
    }

    /// A node has failed, so the answered dialogues that it has had the time to save have to be restored.
    pub(super) fn note_failure(&mut self, process: &Process) {
        let (saved, open) =
            (self.copies.remove(&process.node()).unwrap_or_default().saved, table_of(process));
        self.awaited.extend(saved.into_iter().filter(|(id, it)| it.is_answered() && open.contains_key(id)));
    }

    /// A node has given up its dialogues, or the store has lost its copy of them.
    pub(super) fn forget_node(&mut self, node: u8) {
        self.copies.remove(&node);
    }

    pub(super) fn note_store_emptied(&mut self) {
        self.copies.clear();
        self.awaited.clear();
    }

    /// A process has just loaded dialogues, and found `expired` others. Returns how many of the loaded were awaited.
    pub(super) fn note_restoration(&mut self, process: &Process, expired: u64) -> u64 {
        self.expired += expired as usize;
        let (copies, awaited_before) = (self.copies.entry(process.node()).or_default(), self.awaited.len());
        for (id, restored) in table_of(process) {
            assert!(!self.ended.contains(&id), "ended dialogue: {id:08x} has come back");
            let Some(awaited) = self.awaited.remove(&id) else { continue };
            let is_whole =
                restored.legs == awaited.legs && restored.last_seen + ROUNDING >= awaited.last_seen;
            assert!(is_whole, "lost change: {id:08x} was {awaited:?}, and is restored as {restored:?}");
            // The store keeps the dialogue for this node from here on.
            copies.saved.insert(id, restored);
            copies.recent.iter_mut().for_each(|(_, table)| _ = table.insert(id, restored));
        }
        (awaited_before - self.awaited.len()) as u64
    }

    /// Checks that a transaction which a node has called unknown is neither on one of the `members` nor awaited.
    pub(super) fn check_refusal<'a>(
        &self,
        now: Duration,
        refusal: Refusal,
        members: impl Iterator<Item = &'a Process>,
    ) {
        let open = members.flat_map(|process| table_of(process).into_values());
        let awaited = self.awaited.values().copied().filter(|dialogue| !dialogue.may_have_expired(now));
        let found = open.chain(awaited).find(|dialogue| dialogue.has_transaction(refusal));
        assert!(found.is_none(), "lost dialogue: a message of {found:?} was refused as unknown");
    }

    /// Checks that each awaited dialogue has been restored or has expired. No takeover may be pending.
    pub(super) fn audit(&mut self, now: Duration) {
        let (missing, expired) = (std::mem::take(&mut self.awaited), std::mem::take(&mut self.expired));
        let may_have_expired = missing.values().all(|dialogue| dialogue.may_have_expired(now));
        assert!(
            may_have_expired && missing.len() <= expired,
            "lost dialogue: no node has restored {missing:08x?}"
        );
    }
}
