//! Every message that has gone into the gateway, against all that has come out or been counted.
//!
//! A message gets its mark as it enters, so the network's copies have marks of their own and only the gateway
//! can double one.

use std::collections::{BTreeMap, BTreeSet};

use capgate_engine::Event;
use capgate_engine::m3ua::AssociationId;
use capgate_parser::tcap::{Kind, TransactionId};

use super::messages::{Heard, Speech, Utterance};
use super::peers::Peers;

/// How often each kind of thing has happened.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Totals(BTreeMap<&'static str, u64>);

impl Totals {
    const KINDS: [&str; 10] = [
        "entered",
        "forwarded",
        "dropped",
        "unsent",
        "retried",
        "audits",
        "reloads",
        "stops",
        "kills",
        "restored",
    ];

    pub(crate) fn count(&mut self, kind: &'static str, count: u64) {
        *self.0.entry(kind).or_default() += count;
    }

    pub(crate) fn add(&mut self, other: Self) {
        other.0.into_iter().for_each(|(kind, count)| self.count(kind, count));
    }

    pub(crate) fn has_all_kinds(&self) -> bool {
        Self::KINDS.iter().all(|kind| self.0.get(kind) > Some(&0))
    }
}

struct Entry {
    said: Utterance,
    by: AssociationId,
    /// The peers that it has gone to.
    receivers: Vec<usize>,
    /// For a Begin: the gateway's id at each of them.
    attempts: Vec<TransactionId>,
}

/// Since the last audit.
#[derive(Debug, Default)]
struct Balance {
    entered: u64,
    forwarded: u64,
    /// On the way in.
    dropped: u64,
    /// On the way out, where the gateway's own messages are counted too.
    unsent: u64,
    /// A process has ended with messages in it.
    is_void: bool,
}

#[derive(Default)]
pub(crate) struct Ledger {
    /// By mark.
    entries: Vec<Entry>,
    /// The gateway's ids of the Begins that a peer has refused or the network has returned.
    unserved: Vec<TransactionId>,
    /// The latest mark from a transaction, by its ids and the association that it came in by.
    latest: BTreeMap<(u32, Option<u32>, u16), usize>,
    /// The transactions that have been sent an End or an Abort, each with its sender.
    ends: BTreeSet<(u32, Option<u32>)>,
    balance: Balance,
    /// The drops that this process has reported.
    reported: u64,
    pub may_retry_on_timeout: bool,
    pub totals: Totals,
}

impl Ledger {
    /// Gives its mark.
    pub(crate) fn enter(&mut self, said: Utterance, by: AssociationId) -> usize {
        self.unserved.extend(said.other_id.filter(|_| said.speech == Speech::Refusal));
        self.entries.push(Entry { said, by, receivers: Vec::new(), attempts: Vec::new() });
        self.balance.entered += 1;
        self.entries.len() - 1
    }

    pub(crate) fn enter_return(&mut self, returned: &Heard) {
        self.unserved.extend(returned.otid.filter(|_| returned.kind == Kind::Begin));
        self.balance.entered += 1;
    }

    pub(crate) fn note_event(&mut self, event: Event) {
        if let Event::Dropped { label, .. } = event {
            *if label.is_some() { &mut self.balance.dropped } else { &mut self.balance.unsent } += 1;
            self.reported += 1;
        }
    }

    pub(crate) fn sender_of(&self, heard: &Heard) -> Option<u32> {
        heard.mark.map(|mark| self.entries[mark].said.own_id.value())
    }

    pub(crate) fn leave(&mut self, heard: &Heard, peers: &Peers) {
        self.check_receiver(heard, peers);
        let is_stray = self.note_end(heard);
        let Some(mark) = heard.mark.filter(|_| !heard.is_return) else { return };
        let entry = &mut self.entries[mark];
        if let Some(attempt) = entry.attempts.last() {
            let may_retry = self.may_retry_on_timeout || self.unserved.contains(attempt);
            assert!(may_retry, "doubled: a Begin that may have been served: {heard:?}");
            assert!(!entry.receivers.contains(&heard.peer), "doubled: a Begin to one peer: {heard:?}");
            self.totals.count("retried", 1);
        } else {
            assert!(entry.receivers.is_empty(), "doubled: {heard:?}");
            self.balance.forwarded += 1;
        }
        entry.receivers.push(heard.peer);
        if heard.kind == Kind::Begin {
            entry.attempts.extend(heard.otid);
        } else {
            let way = (entry.said.own_id.value(), entry.said.other_id.map(|id| id.value()), entry.by.0);
            assert!(self.latest.insert(way, mark) < Some(mark) || is_stray, "reordered: {heard:?}");
        }
    }

    /// Tells whether another sender has already ended the receiver, as the twin from a doubled Begin can. The
    /// receiver then discards the message, in whatever order it comes.
    fn note_end(&mut self, heard: &Heard) -> bool {
        let Some(id) = heard.dtid.filter(|_| !heard.is_return).map(TransactionId::value) else {
            return false;
        };
        let sender = self.sender_of(heard);
        if heard.kind != Kind::Continue {
            self.ends.insert((id, sender));
        }
        self.ends.range((id, None)..(id + 1, None)).any(|&(_, ender)| ender != sender)
    }

    fn check_receiver(&self, heard: &Heard, peers: &Peers) {
        let sender = heard.mark.map(|mark| peers.find(self.entries[mark].said.own_id).unwrap());
        let Some(id) = (if heard.is_return { heard.otid } else { heard.dtid }) else {
            let is_explained = heard.is_return || (heard.kind == Kind::Begin && sender.is_some());
            return assert!(is_explained, "nobody has said {heard:?}");
        };
        let receiver = peers.find(id).filter(|receiver| receiver.peer == heard.peer);
        let receiver =
            receiver.unwrap_or_else(|| panic!("wrong dialogue: the peer has no such id: {heard:?}"));
        let is_right = match sender {
            None => true,
            Some(_) if heard.is_return => self.sender_of(heard) == Some(id.value()),
            Some(sender) => sender.call == receiver.call && sender.partner == Some(id.value()),
        };
        assert!(is_right, "wrong dialogue: {heard:?}");
    }

    /// For a gateway that holds no message, and whose counters show these drops.
    pub(crate) fn audit(&mut self, drops: u64) {
        assert_eq!(drops, self.reported, "unaccounted: the counters differ from the events");
        let Balance { entered, forwarded, dropped, unsent, .. } = self.balance;
        let explained = forwarded + dropped..=forwarded + dropped + unsent;
        assert!(explained.contains(&entered) || self.balance.is_void, "unaccounted: {:?}", self.balance);
        self.totals.count("audits", (!self.balance.is_void).into());
        self.balance = Balance::default();
        let counts =
            [("entered", entered), ("forwarded", forwarded), ("dropped", dropped), ("unsent", unsent)];
        counts.into_iter().for_each(|(kind, count)| self.totals.count(kind, count));
    }

    pub(crate) fn lose_track(&mut self) {
        self.balance.is_void = true;
    }

    /// The counters start again.
    pub(crate) fn note_restart(&mut self) {
        self.reported = 0;
    }
}
