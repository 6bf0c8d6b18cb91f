//! The clock, the peers, and the signalling network, which loses, duplicates, delays and returns their messages.
//! Every message into or out of the gateway passes the ledger here.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use capgate_parser::tcap::TransactionId;
use capgate_testkit::workers::FIRST_START;

use super::configuration::Node;
use super::ledger::{Ingress, Ledger};
use super::messages::{GatewayMessage, PeerMessage};
use super::peers::{Peers, Transaction};
use super::random::Random;
use super::totals::Totals;

/// A message on its way to the gateway.
#[derive(Clone)]
pub(super) enum Inbound {
    FromPeer(PeerMessage),
    Returned(GatewayMessage),
}

impl Inbound {
    pub(super) fn peer(&self) -> Node {
        match self {
            Self::FromPeer(message) => message.peer,
            Self::Returned(message) => message.peer,
        }
    }

    /// The network shares the load by this number. It is the same for all messages of a transaction.
    pub(super) fn link_selector(&self) -> usize {
        if let Self::FromPeer(message) = self { message.own_id.value() as usize } else { 0 }
    }
}

/// The gateway has told a peer that it does not know a transaction.
#[derive(Clone, Copy, Debug)]
pub(super) struct Refusal {
    pub gateway_id: TransactionId,
    pub peer_id: TransactionId,
}

#[derive(Clone)]
enum Packet {
    ToGateway(Inbound),
    ToPeer(GatewayMessage),
}

/// One in how many messages each failure hits.
struct Odds {
    loss: usize,
    duplication: usize,
    delay: usize,
}

pub(super) struct Network {
    /// The time from the Unix epoch.
    now: Duration,
    random: Random,
    odds: Odds,
    /// By the time of arrival, and then in the order of sending.
    packets: BTreeMap<(Duration, usize), Packet>,
    sent_packets: usize,
    peers: Peers,
    ledger: Ledger,
    refusals: Vec<Refusal>,
    has_strangers: bool,
    is_logged: bool,
}

impl Network {
    pub(super) fn new(mut random: Random, peers: Peers, may_retry_on_timeout: bool, is_logged: bool) -> Self {
        Self {
            now: FIRST_START,
            odds: Odds { loss: random.odds(20), duplication: random.odds(15), delay: random.odds(10) },
            random,
            packets: BTreeMap::new(),
            sent_packets: 0,
            peers,
            ledger: Ledger::new(may_retry_on_timeout),
            refusals: Vec::new(),
            has_strangers: false,
            is_logged,
        }
    }

    /// Has peers send an End now and then for a call that is not theirs.
    pub(super) fn with_strangers(self) -> Self {
        Self { has_strangers: true, ..self }
    }

    pub(super) fn now(&self) -> Duration {
        self.now
    }

    pub(super) fn pass(&mut self, time: Duration) {
        self.now += time;
    }

    pub(super) fn ledger(&mut self) -> &mut Ledger {
        &mut self.ledger
    }

    pub(super) fn take_refusals(&mut self) -> Vec<Refusal> {
        std::mem::take(&mut self.refusals)
    }

    pub(super) fn into_totals(self) -> Totals {
        self.ledger.into_totals()
    }

    pub(super) fn log(&self, what: fmt::Arguments<'_>) {
        if self.is_logged {
            println!("{:.3} {what}", (self.now - FIRST_START).as_secs_f64());
        }
    }

    /// Has at most one peer begin a call or send a message in one.
    pub(super) fn generate_traffic(&mut self) {
        let message = match self.random.below(12) {
            0 => Some(self.peers.begin(&mut self.random)),
            1..9 => self.peers.next_message(&mut self.random),
            _ => None,
        };
        message.into_iter().for_each(|message| self.transmit(Packet::ToGateway(Inbound::FromPeer(message))));
    }

    /// Gives the peers the messages that have reached them, and returns those that have reached the gateway's links.
    pub(super) fn take_arrivals(&mut self) -> Vec<Inbound> {
        let mut arrivals = Vec::new();
        while let Some(packet) = self.packets.first_entry().filter(|packet| packet.key().0 <= self.now) {
            match packet.remove() {
                Packet::ToGateway(inbound) => arrivals.push(inbound),
                Packet::ToPeer(message) => {
                    self.peers.receive(&message, self.ledger.sender_of(&message), &mut self.random)
                }
            }
        }
        arrivals
    }

    /// Enters a message that a worker is about to read in the ledger, and returns its frame.
    pub(super) fn enter(&mut self, inbound: Inbound, ingress @ (node, id): Ingress) -> Vec<u8> {
        match inbound {
            Inbound::FromPeer(message) => {
                let serial = self.ledger.enter(message, ingress);
                self.log(format_args!("node {node} in by {id:?}: serial {serial}, {message:?}"));
                message.frame(serial)
            }
            Inbound::Returned(message) => {
                self.log(format_args!("node {node} gets back by {id:?}: {message:?}"));
                self.ledger.enter_return(&message);
                message.returned()
            }
        }
    }

    /// Checks a message of the gateway's, and then delivers or returns it.
    pub(super) fn send(&mut self, message: GatewayMessage) {
        self.ledger.check_output(&message, &self.peers);
        if let Some(peer_id) = message.dtid.filter(|_| message.reports_unknown_id && !message.is_return) {
            let gateway_id = self.peers.find(peer_id).and_then(Transaction::gateway_id);
            self.refusals.extend(gateway_id.map(|gateway_id| Refusal { gateway_id, peer_id }));
        }
        // The ledger takes it for a wrong dialogue if this End comes out of the gateway.
        if self.has_strangers
            && self.random.one_in(8)
            && let Some(end) = self.peers.end_by_stranger(&message, &mut self.random)
        {
            self.transmit(Packet::ToGateway(Inbound::FromPeer(end)));
        }
        if !message.is_return && self.random.one_in(self.odds.loss) {
            self.transmit(Packet::ToGateway(Inbound::Returned(message)));
        } else {
            self.transmit(Packet::ToPeer(message));
        }
    }

    fn transmit(&mut self, packet: Packet) {
        let copies = 1 + usize::from(self.random.one_in(self.odds.duplication));
        for packet in std::iter::repeat_n(packet, copies) {
            if !self.random.one_in(self.odds.loss) {
                let is_delayed = self.random.one_in(self.odds.delay);
                let longest = if is_delayed { self.random.pick(&[100, 3000]) } else { 1 };
                let arrival = self.now + self.random.millis_below(longest);
                self.sent_packets += 1;
                self.packets.insert((arrival, self.sent_packets), packet);
            }
        }
    }
}
