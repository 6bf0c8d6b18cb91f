//! Checks every message that comes out of the gateway against those that went in.
//!
//! A message gets a serial number as it enters. Copies that the network makes therefore have their own numbers,
//! and only the gateway can send one number twice. A cluster counts as one gateway.

use std::collections::{BTreeMap, BTreeSet};

use capgate_engine::m3ua::AssociationId;
use capgate_parser::tcap::{Kind, TransactionId};

use super::configuration::Node;
use super::messages::{GatewayMessage, PeerMessage, Primitive};
use super::peers::Peers;
use super::totals::Totals;

/// What the ledger counts in its [`Totals`].
pub(super) const COUNTED: &[&str] =
    &["entered", "forwarded", "dropped", "unsent", "retried", "strangers", "audits", "crossed networks"];

/// The node and the association by which a message enters.
pub(super) type Ingress = (u8, AssociationId);

struct Entry {
    message: PeerMessage,
    ingress: Ingress,
    /// The value of [`Ledger::pauses`] when the message entered.
    pauses: u64,
    /// The peers that the message has been sent to.
    receivers: Vec<Node>,
    /// For a Begin: the gateway's transaction id towards each receiver.
    attempts: Vec<TransactionId>,
}

/// The counts of messages since the last audit.
#[derive(Debug, Default)]
struct Balance {
    entered: u64,
    forwarded: u64,
    /// Dropped by the gateway on the way in.
    dropped: u64,
    /// Dropped by the gateway on the way out. This includes messages that the gateway has made itself.
    unsent: u64,
    /// Lost in a failed connection between two nodes.
    lost_between_nodes: u64,
    /// A process has been killed with an unknown number of messages in it.
    is_void: bool,
}

#[derive(Default)]
pub(super) struct Ledger {
    may_retry_on_timeout: bool,
    /// By serial number.
    entries: Vec<Entry>,
    /// The gateway's ids of the Begins that a peer has refused or the network has returned.
    unserved: Vec<TransactionId>,
    /// The serial numbers that have come out, by the ids of their sender and of the gateway.
    forwarded: BTreeMap<(u32, Option<u32>), Vec<usize>>,
    /// The transactions that have been sent an End or an Abort, each with the transaction that sent it.
    ends: BTreeSet<(u32, Option<u32>)>,
    /// How often no message has been on its way between two workers or two nodes.
    pauses: u64,
    /// Later messages may overtake those with a serial number below this.
    ordered_from: usize,
    balance: Balance,
    totals: Totals,
}

impl Ledger {
    pub(super) fn new(may_retry_on_timeout: bool) -> Self {
        Self { may_retry_on_timeout, ..Self::default() }
    }

    pub(super) fn into_totals(self) -> Totals {
        self.totals
    }

    /// Returns the message's serial number.
    pub(super) fn enter(&mut self, message: PeerMessage, ingress: Ingress) -> usize {
        self.unserved.extend(message.gateway_id.filter(|_| message.primitive == Primitive::Refusal));
        let pauses = self.pauses;
        self.entries.push(Entry { message, ingress, pauses, receivers: Vec::new(), attempts: Vec::new() });
        self.balance.entered += 1;
        self.entries.len() - 1
    }

    /// The network has returned one of the gateway's messages to it.
    pub(super) fn enter_return(&mut self, returned: &GatewayMessage) {
        self.unserved.extend(returned.otid.filter(|_| returned.kind == Kind::Begin));
        self.balance.entered += 1;
    }

    pub(super) fn note_drop(&mut self, is_on_the_way_in: bool) {
        *if is_on_the_way_in { &mut self.balance.dropped } else { &mut self.balance.unsent } += 1;
    }

    pub(super) fn note_stranger(&mut self) {
        self.totals.count("strangers", 1);
    }

    pub(super) fn note_lost_between_nodes(&mut self, count: u64) {
        self.balance.lost_between_nodes += count;
    }

    /// Exempts the messages since the last audit from the next one.
    pub(super) fn void_balance(&mut self) {
        self.balance.is_void = true;
    }

    /// No message is between two workers or two nodes. Those that have entered have to stay ahead of all later
    /// ones of their transaction, by whichever node and association the later ones enter.
    pub(super) fn note_pause(&mut self) {
        self.pauses += 1;
    }

    /// Allows later messages to overtake those that have entered so far.
    pub(super) fn waive_order(&mut self) {
        self.ordered_from = self.entries.len();
    }

    /// The transaction that a message comes from, unless the gateway has made the message itself.
    pub(super) fn sender_of(&self, message: &GatewayMessage) -> Option<u32> {
        message.serial.map(|serial| self.entries[serial].message.own_id.value())
    }

    /// Checks a message that the gateway has sent.
    pub(super) fn check_output(&mut self, message: &GatewayMessage, peers: &Peers) {
        self.check_receiver(message, peers);
        let is_for_ended_transaction = self.note_end(message);
        let Some(serial) = message.serial.filter(|_| !message.is_return) else { return };
        self.check_not_doubled(serial, message);
        if message.kind != Kind::Begin && !is_for_ended_transaction {
            self.check_order(serial, message);
        }
    }

    fn check_receiver(&self, message: &GatewayMessage, peers: &Peers) {
        let sender = message.serial.map(|serial| peers.find(self.entries[serial].message.own_id).unwrap());
        let Some(id) = (if message.is_return { message.otid } else { message.dtid }) else {
            let is_explained = message.is_return || (message.kind == Kind::Begin && sender.is_some());
            return assert!(is_explained, "wrong dialogue: no peer has sent {message:?}");
        };
        let receiver = peers.find(id).filter(|receiver| receiver.peer() == message.peer);
        let receiver =
            receiver.unwrap_or_else(|| panic!("wrong dialogue: the peer has no such id: {message:?}"));
        let is_right = match sender {
            None => true,
            Some(_) if message.is_return => self.sender_of(message) == Some(id.value()),
            Some(sender) => sender.sends_to(receiver),
        };
        assert!(is_right, "wrong dialogue: {message:?}");
    }

    /// Returns true if another sender has already ended the receiving transaction, as the second answerer of a
    /// duplicated Begin can. The receiver then discards the message, so its order does not matter.
    fn note_end(&mut self, message: &GatewayMessage) -> bool {
        let Some(id) = message.dtid.filter(|_| !message.is_return).map(TransactionId::value) else {
            return false;
        };
        let sender = self.sender_of(message);
        if message.kind != Kind::Continue {
            self.ends.insert((id, sender));
        }
        self.ends.range((id, None)..(id + 1, None)).any(|&(_, ender)| ender != sender)
    }

    fn check_not_doubled(&mut self, serial: usize, message: &GatewayMessage) {
        let entry = &mut self.entries[serial];
        if let Some(attempt) = entry.attempts.last() {
            let may_retry = self.may_retry_on_timeout || self.unserved.contains(attempt);
            assert!(may_retry, "doubled: a Begin that may have been served: {message:?}");
            assert!(!entry.receivers.contains(&message.peer), "doubled: a Begin to one peer: {message:?}");
            self.totals.count("retried", 1);
        } else {
            assert!(entry.receivers.is_empty(), "doubled: {message:?}");
            self.balance.forwarded += 1;
        }
        self.totals.count("crossed networks", (entry.message.peer.network != message.peer.network).into());
        entry.receivers.push(message.peer);
        entry.attempts.extend(message.otid.filter(|_| message.kind == Kind::Begin));
    }

    fn check_order(&mut self, serial: usize, message: &GatewayMessage) {
        let entry = &self.entries[serial];
        let ids = (entry.message.own_id.value(), entry.message.gateway_id.map(TransactionId::value));
        let ahead = self.forwarded.entry(ids).or_default();
        for &later in ahead.iter().filter(|&&other| other > serial && serial >= self.ordered_from) {
            let Entry { ingress, pauses, .. } = self.entries[later];
            let may_overtake = ingress != entry.ingress && pauses == entry.pauses;
            assert!(may_overtake, "reordered: message {later} has overtaken {message:?}");
        }
        ahead.push(serial);
    }

    /// Checks that each message has come out or been counted. The gateway must not hold any.
    pub(super) fn audit(&mut self) {
        let balance = std::mem::take(&mut self.balance);
        let Balance { entered, forwarded, dropped, unsent, lost_between_nodes, is_void } = balance;
        let explained = forwarded + dropped + lost_between_nodes;
        assert!((explained..=explained + unsent).contains(&entered) || is_void, "unaccounted: {balance:?}");
        let counts = [
            ("entered", entered),
            ("forwarded", forwarded),
            ("dropped", dropped),
            ("unsent", unsent),
            (if is_void { "void audits" } else { "audits" }, 1),
        ];
        counts.into_iter().for_each(|(kind, count)| self.totals.count(kind, count));
    }
}
