//! The dialogues of a capture, and the ids and addresses that they have in the gateway.

use std::collections::VecDeque;

use capgate_parser::cap::Protocol;
use capgate_parser::tcap::TransactionId;
use foldhash::HashMap;
use smallvec::SmallVec;

use capgate_engine::base::Number;
use capgate_engine::m3ua::LinkId;
use capgate_engine::transform::mediate::MediationState;

/// The places of a dialogue's two peers.
pub(super) const OPENER: usize = 0;
pub(super) const ANSWERER: usize = 1;

/// What tells a node from others that use the same transaction id.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Identity {
    Title(Number),
    PointCode(u32),
}

/// How one peer of a captured dialogue reaches the gateway.
#[derive(Clone)]
pub(super) struct Seat {
    pub link: LinkId,
    pub point_code: u32,
    pub address: Vec<u8>,
    pub gateway_address: Vec<u8>,
    pub gateway_id: TransactionId,
}

#[derive(Default)]
pub(super) struct Peer {
    /// As in the capture.
    pub id: Option<(TransactionId, Identity)>,
    /// `None` until the gateway has sent it a Begin or a Continue.
    pub seat: Option<Seat>,
}

pub(super) struct Dialogue {
    /// What each of `peers` speaks with the gateway.
    pub protocols: Option<[Protocol; 2]>,
    /// For translating the captured answers into the protocol of the backend.
    pub stand_in: Option<Box<MediationState>>,
    /// The [`OPENER`] and the [`ANSWERER`].
    pub peers: [Peer; 2],
    /// Of its latest message: the hash of the data, and the point codes.
    pub latest: (u64, [u32; 2]),
    pub is_over: bool,
}

/// Dialogues are numbered from 1 as they begin.
#[derive(Default)]
pub(super) struct Dialogues {
    by_number: HashMap<u64, Dialogue>,
    by_id: HashMap<TransactionId, SmallVec<[(u64, usize); 1]>>,
    /// Those that have ended, the latest last. They stay a while, for a copy of their End that may follow.
    ended: VecDeque<u64>,
    oldest: u64,
    pub count: u64,
}

impl Dialogues {
    const MAX_ENDED: usize = 4096;

    /// Beyond `limit` the oldest make way: many end with no message.
    pub(super) fn begin(&mut self, dialogue: Dialogue, limit: usize) -> u64 {
        while self.by_number.len() >= limit + Self::MAX_ENDED {
            self.oldest += 1;
            self.forget(self.oldest);
        }
        self.count += 1;
        let id = dialogue.peers[OPENER].id;
        self.by_number.insert(self.count, dialogue);
        id.inspect(|&(id, identity)| self.note_id(self.count, OPENER, id, identity));
        self.count
    }

    pub(super) fn get(&mut self, number: u64) -> &mut Dialogue {
        self.by_number.get_mut(&number).expect("an index holds only the dialogues that are kept")
    }

    /// A node that uses an id again is done with its last dialogue.
    pub(super) fn note_id(&mut self, number: u64, side: usize, id: TransactionId, identity: Identity) {
        if let Some((earlier, _)) = self.owned_by(id, identity).filter(|&(earlier, _)| earlier != number) {
            self.forget(earlier);
        }
        self.get(number).peers[side].id = Some((id, identity));
        self.by_id.entry(id).or_default().push((number, side));
    }

    pub(super) fn owned_by(&self, id: TransactionId, identity: Identity) -> Option<(u64, usize)> {
        self.holders(id).find(|(number, side)| self.by_number[number].peers[*side].id == Some((id, identity)))
    }

    /// The dialogue of a later message, and the side that it goes to.
    pub(super) fn find(
        &self,
        dtid: TransactionId,
        otid: Option<TransactionId>,
        called: Identity,
    ) -> Option<(u64, usize)> {
        let sender_agrees = |(number, side): &(u64, usize)| {
            otid.zip(self.by_number[number].peers[1 - side].id).is_none_or(|(id, (known, _))| id == known)
        };
        let mut candidates = self.holders(dtid).filter(sender_agrees);
        self.owned_by(dtid, called)
            .filter(sender_agrees)
            .or_else(|| candidates.find(|(number, _)| !self.by_number[number].is_over))
    }

    /// A further End changes nothing: in the queue twice, a dialogue could push itself out while in use.
    pub(super) fn end(&mut self, number: u64) {
        if std::mem::replace(&mut self.get(number).is_over, true) {
            return;
        }
        self.ended.push_back(number);
        if let Some(oldest) = self.ended.front().copied().filter(|_| self.ended.len() > Self::MAX_ENDED) {
            self.ended.pop_front();
            self.forget(oldest);
        }
    }

    /// The latest first.
    fn holders(&self, id: TransactionId) -> impl Iterator<Item = (u64, usize)> {
        self.by_id.get(&id).into_iter().flatten().rev().copied()
    }

    fn forget(&mut self, number: u64) {
        for (id, _) in self
            .by_number
            .remove(&number)
            .into_iter()
            .flat_map(|dialogue| dialogue.peers)
            .filter_map(|peer| peer.id)
        {
            let holders = self.by_id.entry(id).or_default();
            holders.retain(|(holder, _)| *holder != number);
            if holders.is_empty() {
                self.by_id.remove(&id);
            }
        }
    }
}
