//! Tracks the dialogues of a capture, with the ids and addresses that they have in the gateway.

use std::collections::VecDeque;

use capgate_parser::cap::Protocol;
use capgate_parser::tcap::TransactionId;
use foldhash::HashMap;
use smallvec::SmallVec;

use capgate_engine::base::{NetworkId, Number};
use capgate_engine::m3ua::LinkId;
use capgate_engine::transform::mediate::MediationState;

/// These are the indexes of a dialogue's two peers.
pub(super) const OPENER: usize = 0;
pub(super) const ANSWERER: usize = 1;

/// The address that tells a node from others that use the same transaction id, with the node's network if
/// that is known.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NodeKey {
    Title(Option<NetworkId>, Number),
    PointCode(Option<NetworkId>, u32),
}

/// The leg between the gateway and one peer of a captured dialogue.
#[derive(Clone)]
pub(super) struct GatewayLeg {
    pub link: LinkId,
    pub point_code: u32,
    pub address: Vec<u8>,
    pub gateway_address: Vec<u8>,
    pub gateway_id: TransactionId,
}

#[derive(Default)]
pub(super) struct Peer {
    /// The peer's transaction id and address in the capture.
    pub id: Option<(TransactionId, NodeKey)>,
    /// The peer's leg. It is `None` until the gateway has sent the peer a Begin or a Continue.
    pub leg: Option<GatewayLeg>,
}

pub(super) struct Dialogue {
    /// The protocol that each of `peers` speaks with the gateway.
    pub protocols: Option<[Protocol; 2]>,
    /// The state for translating the captured answers into the protocol of the backend.
    pub backend_mediation: Option<Box<MediationState>>,
    /// The [`OPENER`] and the [`ANSWERER`].
    pub peers: [Peer; 2],
    /// The fingerprint of the dialogue's latest message, which is the hash of its data and its point codes.
    pub latest: (u64, [u32; 2]),
    pub has_ended: bool,
}

/// Dialogues are numbered from 1 as they begin.
#[derive(Default)]
pub(super) struct Dialogues {
    by_number: HashMap<u64, Dialogue>,
    by_id: HashMap<TransactionId, SmallVec<[(u64, usize); 1]>>,
    /// The dialogues that have ended, the latest last. They are kept for a while, because a copy of their End
    /// may follow.
    ended: VecDeque<u64>,
    oldest: u64,
    count: u64,
}

impl Dialogues {
    const MAX_ENDED: usize = 4096;

    /// Returns the number of dialogues that have begun.
    pub(super) fn count(&self) -> u64 {
        self.count
    }

    /// Adds a dialogue, and returns its number. Beyond `limit` the oldest dialogues are evicted, because many
    /// end without a message.
    pub(super) fn begin(&mut self, dialogue: Dialogue, limit: usize) -> u64 {
        while self.by_number.len() >= limit + Self::MAX_ENDED {
            self.oldest += 1;
            self.forget(self.oldest);
        }
        self.count += 1;
        let id = dialogue.peers[OPENER].id;
        self.by_number.insert(self.count, dialogue);
        id.inspect(|&(id, node_key)| self.note_id(self.count, OPENER, id, node_key));
        self.count
    }

    pub(super) fn get(&mut self, number: u64) -> &mut Dialogue {
        self.by_number.get_mut(&number).expect("an index holds only the dialogues that are kept")
    }

    /// Records a peer's transaction id. A node that reuses an id has finished the earlier dialogue with that
    /// id.
    pub(super) fn note_id(&mut self, number: u64, side: usize, id: TransactionId, node_key: NodeKey) {
        if let Some((earlier, _)) = self.owned_by(id, node_key).filter(|&(earlier, _)| earlier != number) {
            self.forget(earlier);
        }
        self.get(number).peers[side].id = Some((id, node_key));
        self.by_id.entry(id).or_default().push((number, side));
    }

    pub(super) fn owned_by(&self, id: TransactionId, node_key: NodeKey) -> Option<(u64, usize)> {
        self.users_of(id)
            .find(|(number, side)| self.by_number[number].peers[*side].id == Some((id, node_key)))
    }

    /// Returns the dialogue of a later message, and the side that it goes to.
    pub(super) fn find(
        &self,
        dtid: TransactionId,
        otid: Option<TransactionId>,
        called: NodeKey,
    ) -> Option<(u64, usize)> {
        let sender_agrees = |(number, side): &(u64, usize)| {
            otid.zip(self.by_number[number].peers[1 - side].id).is_none_or(|(id, (known, _))| id == known)
        };
        let mut candidates = self.users_of(dtid).filter(sender_agrees);
        self.owned_by(dtid, called)
            .filter(sender_agrees)
            .or_else(|| candidates.find(|(number, _)| !self.by_number[number].has_ended))
    }

    /// Marks a dialogue as ended. A further End changes nothing: a dialogue that was queued twice could evict
    /// itself while it is in use.
    pub(super) fn end(&mut self, number: u64) {
        if std::mem::replace(&mut self.get(number).has_ended, true) {
            return;
        }
        self.ended.push_back(number);
        if let Some(oldest) = self.ended.front().copied().filter(|_| self.ended.len() > Self::MAX_ENDED) {
            self.ended.pop_front();
            self.forget(oldest);
        }
    }

    /// Returns the dialogues and sides that use `id`, starting with the latest.
    fn users_of(&self, id: TransactionId) -> impl Iterator<Item = (u64, usize)> {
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
            let users_of = self.by_id.entry(id).or_default();
            users_of.retain(|(user, _)| *user != number);
            if users_of.is_empty() {
                self.by_id.remove(&id);
            }
        }
    }
}
