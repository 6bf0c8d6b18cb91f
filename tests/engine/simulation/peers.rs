//! The transactions of all switches and SCFs. No id is used twice, so an id identifies its peer and its call.

use std::collections::BTreeMap;

use capgate_parser::cap::Context;
use capgate_parser::tcap::{Kind, TransactionId};

use super::configuration::{Layout, Node, PEERS, SWITCHES};
use super::messages::{GatewayMessage, PeerMessage, Primitive};
use super::random::Random;

pub(super) struct Transaction {
    peer: Node,
    id: TransactionId,
    gateway_id: Option<TransactionId>,
    /// The id of the transaction that began the call. A duplicated or retried Begin gives a call several answerers.
    call: u32,
    /// The transaction whose Begin or first answer this one has accepted.
    partner: Option<u32>,
    /// The application context that this transaction's first answer has to accept, until that is sent.
    proposed_context: Option<&'static Context>,
}

impl Transaction {
    pub(super) fn peer(&self) -> Node {
        self.peer
    }

    pub(super) fn gateway_id(&self) -> Option<TransactionId> {
        self.gateway_id
    }

    /// Whether this transaction's messages are meant for `receiver`.
    pub(super) fn sends_to(&self, receiver: &Self) -> bool {
        self.call == receiver.call && self.partner == Some(receiver.id.value())
    }
}

pub(super) struct Peers {
    layout: Layout,
    transactions: BTreeMap<u32, Transaction>,
    /// The ids of the transactions that may send a message.
    active: Vec<u32>,
    /// No transaction ends by itself while fewer than this many are active.
    least_active: usize,
}

impl Peers {
    pub(super) fn new(layout: Layout, least_active: usize) -> Self {
        Self { layout, transactions: BTreeMap::new(), active: Vec::new(), least_active }
    }

    pub(super) fn find(&self, id: TransactionId) -> Option<&Transaction> {
        self.transactions.get(&id.value()).filter(|transaction| transaction.id == id)
    }

    /// The Begin of a new call. It is usually from a switch, and sometimes from an SCF to a switch.
    pub(super) fn begin(&mut self, random: &mut Random) -> PeerMessage {
        let switch = self.layout[random.below(SWITCHES)];
        let (peer, to) = match random.one_in(6) {
            true => (self.layout[SWITCHES + random.below(PEERS - SWITCHES)], switch),
            false => (switch, Node::gateway(switch.network)),
        };
        let own_id = self.add(peer, random).id;
        let (primitive, asks_for_return) = (Primitive::Begin { to }, random.one_in(2));
        PeerMessage { primitive, peer, own_id, gateway_id: None, accepts: None, asks_for_return }
    }

    /// The next message of a random active transaction. `None` if there is none, or for a prearranged end.
    pub(super) fn next_message(&mut self, random: &mut Random) -> Option<PeerMessage> {
        let index = (!self.active.is_empty()).then(|| random.below(self.active.len()))?;
        let transaction = self.transactions.get_mut(&self.active[index]).unwrap();
        let Transaction { peer, id: own_id, gateway_id, .. } = *transaction;
        let accepts = transaction.proposed_context.take();
        let primitive = match random.below(24) {
            0..4 if self.active.len() < self.least_active => Some(Primitive::Continue),
            0 | 1 => Some(Primitive::End),
            2 => Some(Primitive::Abort),
            3 => None,
            4..7 if accepts.is_some() => Some(Primitive::Refusal),
            _ => Some(Primitive::Continue),
        };
        if primitive != Some(Primitive::Continue) {
            self.active.swap_remove(index);
        }
        let asks_for_return = random.one_in(2);
        Some(PeerMessage { primitive: primitive?, peer, own_id, gateway_id, accepts, asks_for_return })
    }

    /// The End with which another peer, under its own address, names the transaction that `seen` is sent to. `None`
    /// unless that transaction has begun its call, because a first answer may come from a new address.
    pub(super) fn end_by_stranger(
        &mut self,
        seen: &GatewayMessage,
        random: &mut Random,
    ) -> Option<PeerMessage> {
        let gateway_id = Some(seen.otid.filter(|_| !seen.is_return)?);
        self.find(seen.dtid?).filter(|target| target.call == target.id.value())?;
        let peer = Some(random.pick(self.layout)).filter(|&peer| peer != seen.peer)?;
        let (primitive, own_id) = (Primitive::End, self.add(peer, random).id);
        Some(PeerMessage { primitive, peer, own_id, gateway_id, accepts: None, asks_for_return: true })
    }

    /// `sender` is the transaction that the message comes from, unless the gateway has made it.
    pub(super) fn receive(&mut self, message: &GatewayMessage, sender: Option<u32>, random: &mut Random) {
        match (message.kind, message.dtid.map(TransactionId::value)) {
            _ if message.is_return => {}
            (Kind::Begin, _) => {
                let answerer = self.add(message.peer, random);
                (answerer.call, answerer.partner) = (sender.unwrap(), sender);
                (answerer.gateway_id, answerer.proposed_context) = (message.otid, message.context);
                let id = answerer.id.value();
                self.active.push(id);
            }
            (Kind::Continue, Some(id)) => {
                let transaction = self.transactions.get_mut(&id).unwrap();
                if transaction.partner.is_none() {
                    (transaction.partner, transaction.gateway_id) = (sender, message.otid);
                    self.active.push(id);
                }
            }
            (_, id) => self.active.retain(|&other| Some(other) != id),
        }
    }

    /// The id of the new transaction either has four octets or is as short as it can be.
    fn add(&mut self, peer: Node, random: &mut Random) -> &mut Transaction {
        let number = self.transactions.len() as u32 + 1;
        let unused = if random.one_in(2) { number.leading_zeros() as usize / 8 } else { 0 };
        let id = TransactionId::new(&number.to_be_bytes()[unused..]).unwrap();
        let transaction =
            Transaction { peer, id, gateway_id: None, call: number, partner: None, proposed_context: None };
        self.transactions.entry(number).or_insert(transaction)
    }
}
