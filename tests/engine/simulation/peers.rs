//! The transactions of all switches and SCFs. No id is used twice, so each names its peer and its call.

use std::collections::BTreeMap;

use capgate_parser::cap::Context;
use capgate_parser::tcap::{Kind, TransactionId};

use super::configuration::{GATEWAY, POINT_CODES, SWITCHES};
use super::messages::{Heard, Speech, Utterance};
use super::random::Random;

pub(crate) struct Transaction {
    pub peer: usize,
    /// The id of the transaction that began the call. A doubled or retried Begin gives a call several
    /// answerers.
    pub call: u32,
    /// The transaction whose Begin or first answer it has accepted.
    pub partner: Option<u32>,
    id: TransactionId,
    other_id: Option<TransactionId>,
    /// The context that its first answer has to accept.
    owes: Option<&'static Context>,
}

#[derive(Default)]
pub(crate) struct Peers {
    transactions: BTreeMap<u32, Transaction>,
    /// Those that have more to say.
    talking: Vec<u32>,
}

impl Peers {
    pub(crate) fn find(&self, id: TransactionId) -> Option<&Transaction> {
        self.transactions.get(&id.value()).filter(|transaction| transaction.id == id)
    }

    pub(crate) fn begin(&mut self, random: &mut Random) -> Utterance {
        let switch = random.below(SWITCHES);
        let (peer, to) = match random.one_in(6) {
            true => (SWITCHES + random.below(POINT_CODES.len() - SWITCHES), POINT_CODES[switch]),
            false => (switch, GATEWAY),
        };
        let own_id = self.add(peer, random).id;
        let (speech, asks_for_return) = (Speech::Begin { to }, random.one_in(2));
        Utterance { speech, peer, own_id, other_id: None, accepts: None, asks_for_return }
    }

    /// `None` if nobody has anything to say, or after a prearranged end.
    pub(crate) fn speak(&mut self, random: &mut Random) -> Option<Utterance> {
        let index = (!self.talking.is_empty()).then(|| random.below(self.talking.len()))?;
        let transaction = self.transactions.get_mut(&self.talking[index]).unwrap();
        let Transaction { peer, id: own_id, other_id, .. } = *transaction;
        let accepts = transaction.owes.take();
        let speech = match random.below(24) {
            0 | 1 => Some(Speech::End),
            2 => Some(Speech::Abort),
            3 => None,
            4..7 if accepts.is_some() => Some(Speech::Refusal),
            _ => Some(Speech::Continue),
        };
        if speech != Some(Speech::Continue) {
            self.talking.swap_remove(index);
        }
        Some(Utterance {
            speech: speech?,
            peer,
            own_id,
            other_id,
            accepts,
            asks_for_return: random.one_in(2),
        })
    }

    /// `sender` is the transaction that has said it, unless the gateway has.
    pub(crate) fn hear(&mut self, heard: &Heard, sender: Option<u32>, random: &mut Random) {
        match (heard.kind, heard.dtid.map(TransactionId::value)) {
            _ if heard.is_return => {}
            (Kind::Begin, _) => {
                let answerer = self.add(heard.peer, random);
                (answerer.call, answerer.partner) = (sender.unwrap(), sender);
                (answerer.other_id, answerer.owes) = (heard.otid, heard.context);
                let id = answerer.id.value();
                self.talking.push(id);
            }
            (Kind::Continue, Some(id)) => {
                let transaction = self.transactions.get_mut(&id).unwrap();
                if transaction.partner.is_none() {
                    (transaction.partner, transaction.other_id) = (sender, heard.otid);
                    self.talking.push(id);
                }
            }
            (_, id) => self.talking.retain(|&other| Some(other) != id),
        }
    }

    /// Its id is as short as it can be, or has four octets.
    fn add(&mut self, peer: usize, random: &mut Random) -> &mut Transaction {
        let number = self.transactions.len() as u32 + 1;
        let unused = if random.one_in(2) { number.leading_zeros() as usize / 8 } else { 0 };
        let id = TransactionId::new(&number.to_be_bytes()[unused..]).unwrap();
        let transaction = Transaction { peer, call: number, partner: None, id, other_id: None, owes: None };
        self.transactions.entry(number).or_insert(transaction)
    }
}
