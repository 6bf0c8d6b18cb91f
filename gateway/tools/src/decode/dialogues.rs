//! Finds the dialogue of each message. A transaction id is unique only at the node that chose it.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use capgate_parser::tcap::{Kind, TransactionId};
use foldhash::HashMap;
use foldhash::fast::{FixedState, RandomState};
use hashlink::LinkedHashMap;
use smallvec::SmallVec;

use super::party::Party;
use super::transaction::Transaction;
use super::version::Version;

pub(super) const MAX_DIALOGUES: usize = 250_000;

/// This many ended dialogues are remembered. An End may be followed by its copy on the next link, by its
/// return, or by a message that crossed it.
const MAX_ENDED: usize = 4096;

const MAX_SHARING_AN_ID: usize = 64;

/// The index of a dialogue's endpoint. Endpoint 0 sent the Begin, or else was the first that was seen to
/// send.
pub(super) type Side = usize;

#[derive(Clone, Copy)]
struct Endpoint {
    id: Option<TransactionId>,
    /// The address that the endpoint was first seen with, and the last address that it sent from.
    parties: [Party; 2],
}

pub(super) struct Dialogue {
    pub number: u64,
    pub version: Version,
    /// Whether the filter has selected the dialogue. It is `None` until the trigger has been seen.
    pub is_selected: Option<bool>,
    pub has_ended: bool,
    /// A hash of the dialogue's Begin, if that was seen.
    begin: Option<u64>,
    is_answered: bool,
    endpoints: [Endpoint; 2],
}

/// The sender and the receiver of a message. For a returned message, they are those of the original.
#[derive(Clone, Copy)]
pub(super) struct Parties {
    pub sender: Party,
    pub receiver: Party,
    pub is_returned: bool,
}

pub(super) struct Dialogues {
    /// The dialogues by number, starting with the one that has been silent longest.
    table: LinkedHashMap<u64, Dialogue, RandomState>,
    by_id: HashMap<TransactionId, SmallVec<[(u64, Side); 1]>>,
    ended: VecDeque<u64>,
    limit: usize,
    count: u64,
    /// The number of dialogues that were evicted before their end, because the table was full.
    forgotten: u64,
}

impl Endpoint {
    fn similarity(&self, party: Party) -> Option<u32> {
        self.parties.iter().filter_map(|known| known.similarity(party)).max()
    }
}

impl Dialogue {
    pub(super) fn has_start(&self) -> bool {
        self.begin.is_some()
    }

    /// Returns a score for how well a message from `side` fits this dialogue, or `None` if it cannot belong
    /// to it. Matching ids and similar addresses raise the score, and an open dialogue wins a tie.
    fn fit(&self, side: Side, message: &Transaction<'_>, parties: Parties) -> Option<u32> {
        let (from, to) = (&self.endpoints[side], &self.endpoints[1 - side]);
        let (sender, receiver) = (from.similarity(parties.sender), to.similarity(parties.receiver));
        let agrees = |known: &Endpoint, id: Option<_>| known.id.zip(id).map(|(known, id)| known == id);
        let brings_an_id = |known: &Endpoint, id: Option<_>| known.id.is_none() && id.is_some();
        let by_ids = match (agrees(from, message.otid), agrees(to, message.dtid)) {
            (Some(false), _) | (_, Some(false)) => return None,
            _ if self.has_ended && (brings_an_id(from, message.otid) || brings_an_id(to, message.dtid)) => {
                return None;
            }
            (Some(true), Some(true)) => sender.or(receiver).map(|_| 8)?,
            (Some(true), None) => sender.map(|_| 0)?,
            (None, _) => receiver.map(|_| 0)?,
        };
        let weight = |similarity: Option<u32>| similarity.map_or(0, |similarity| similarity + 1);
        Some(2 * (by_ids + weight(sender) + weight(receiver)) + u32::from(!self.has_ended))
    }
}

impl Dialogues {
    pub(super) fn new(limit: usize) -> Self {
        let (table, by_id, ended) = Default::default();
        Self { table, by_id, ended, limit, count: 0, forgotten: 0 }
    }

    /// Returns the number of dialogues that have been seen.
    pub(super) fn count(&self) -> u64 {
        self.count
    }

    /// Returns the number of dialogues that were evicted before their end.
    pub(super) fn forgotten(&self) -> u64 {
        self.forgotten
    }

    /// Finds or opens the message's dialogue, and returns it with the side that sent the message. Returns
    /// `None` for a message without ids.
    pub(super) fn follow(
        &mut self,
        message: &Transaction<'_>,
        parties: Parties,
    ) -> Option<(&mut Dialogue, Side)> {
        message.otid.or(message.dtid)?;
        let begin =
            (message.kind == Some(Kind::Begin)).then(|| FixedState::default().hash_one(message.octets));
        let found = match begin {
            Some(begin) if !parties.is_returned => self.find_copy(begin, message, parties),
            _ => self.find(message, parties),
        };
        let (number, side) = found.unwrap_or_else(|| (self.open(begin, parties), 0));

        let dialogue = self.table.to_back(&number)?;
        for (side, id) in [(side, message.otid), (1 - side, message.dtid)] {
            if let (None, Some(id)) = (dialogue.endpoints[side].id, id) {
                dialogue.endpoints[side].id = Some(id);
                let sharing = self.by_id.entry(id).or_default();
                if sharing.len() == MAX_SHARING_AN_ID {
                    sharing.remove(0);
                }
                sharing.push((number, side));
            }
        }
        if !parties.is_returned {
            dialogue.endpoints[side].parties[1] = parties.sender;
            dialogue.is_answered |= begin.is_none();
            if matches!(message.kind, Some(Kind::End | Kind::Abort)) && !dialogue.has_ended {
                dialogue.has_ended = true;
                self.ended.push_back(number);
            }
        }
        Some((dialogue, side))
    }

    fn sharing(&self, id: Option<TransactionId>) -> impl Iterator<Item = (&Dialogue, Side)> {
        let entries = id.and_then(|id| self.by_id.get(&id)).into_iter().flatten();
        entries.filter_map(|(number, side)| Some((self.table.get(number)?, *side)))
    }

    /// Returns the dialogue that fits best. Of several that fit equally well, it returns the newest.
    fn find(&self, message: &Transaction<'_>, parties: Parties) -> Option<(u64, Side)> {
        let by_receiver = self.sharing(message.dtid).map(|(dialogue, side)| (dialogue, 1 - side));
        let fits = by_receiver.chain(self.sharing(message.otid)).filter_map(|(dialogue, side)| {
            Some((dialogue.fit(side, message, parties)?, dialogue.number, side))
        });
        fits.max().map(|(_, number, side)| (number, side))
    }

    /// Returns the dialogue whose Begin this is a copy of, as seen on the next link. A different Begin that
    /// reuses the id ends the old dialogue.
    fn find_copy(&mut self, begin: u64, message: &Transaction<'_>, parties: Parties) -> Option<(u64, Side)> {
        let is_original = |(dialogue, side): &(&Dialogue, Side)| {
            let is_from_sender = dialogue.endpoints[*side].similarity(parties.sender).is_some();
            dialogue.begin == Some(begin) && !dialogue.is_answered && is_from_sender
        };
        let original = self.sharing(message.otid).find(is_original).map(|(found, side)| (found.number, side));
        let is_replaced =
            |(old, side): &(&Dialogue, Side)| old.endpoints[*side].parties.contains(&parties.sender);
        if original.is_none() {
            let replaced: SmallVec<[u64; 2]> =
                self.sharing(message.otid).filter(is_replaced).map(|(old, _)| old.number).collect();
            replaced.into_iter().for_each(|number| self.remove(number));
        }
        original
    }

    fn open(&mut self, begin: Option<u64>, parties: Parties) -> u64 {
        while (self.ended.len() > MAX_ENDED || self.table.len() >= self.limit)
            && let Some(ended) = self.ended.pop_front()
        {
            self.remove(ended);
        }
        if self.table.len() >= self.limit
            && let Some((&longest_silent, _)) = self.table.front()
        {
            self.remove(longest_silent);
            self.forgotten += 1;
        }
        self.count += 1;
        let dialogue = Dialogue {
            number: self.count,
            version: Version::Unknown,
            is_selected: None,
            has_ended: false,
            begin,
            is_answered: false,
            endpoints: [parties.sender, parties.receiver]
                .map(|party| Endpoint { id: None, parties: [party; 2] }),
        };
        self.table.insert(self.count, dialogue);
        self.count
    }

    fn remove(&mut self, number: u64) {
        let Some(dialogue) = self.table.remove(&number) else { return };
        for id in dialogue.endpoints.iter().filter_map(|end| end.id) {
            if let Some(sharing) = self.by_id.get_mut(&id) {
                sharing.retain(|(other, _)| *other != number);
                if sharing.is_empty() {
                    self.by_id.remove(&id);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn follow(dialogues: &mut Dialogues, kind: Kind, otid: Option<u32>, dtid: Option<u32>) -> u64 {
        let (otid, dtid) = (otid.map(TransactionId::from), dtid.map(TransactionId::from));
        let message = Transaction { kind: Some(kind), otid, dtid, ..Transaction::default() };
        let parties = Parties { sender: Party::default(), receiver: Party::default(), is_returned: false };
        dialogues.follow(&message, parties).unwrap().0.number
    }

    #[test]
    fn a_full_table_drops_the_ended_and_then_the_longest_silent() {
        let mut dialogues = Dialogues::new(3);
        for id in 1..=3 {
            follow(&mut dialogues, Kind::Begin, Some(id), None);
        }
        follow(&mut dialogues, Kind::Continue, Some(101), Some(1));
        follow(&mut dialogues, Kind::End, None, Some(3));
        follow(&mut dialogues, Kind::Begin, Some(4), None);
        assert_eq!(dialogues.forgotten, 0);
        follow(&mut dialogues, Kind::Begin, Some(5), None);
        assert_eq!((dialogues.forgotten, dialogues.table.len(), dialogues.by_id.len()), (1, 3, 4));
        assert_eq!(follow(&mut dialogues, Kind::End, None, Some(101)), 1);
        assert_eq!(follow(&mut dialogues, Kind::End, None, Some(2)), 6);
    }

    #[test]
    fn ended_dialogues_do_not_pile_up() {
        let mut dialogues = Dialogues::new(MAX_DIALOGUES);
        for id in 0..3 * MAX_ENDED as u32 {
            follow(&mut dialogues, Kind::Begin, Some(id), None);
            follow(&mut dialogues, Kind::End, None, Some(id));
        }
        assert_eq!((dialogues.table.len(), dialogues.by_id.len()), (MAX_ENDED + 1, MAX_ENDED + 1));
    }
}
