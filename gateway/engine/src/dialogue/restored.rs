//! The index of the dialogues that were restored or taken over. Another table gave out their ids, so those
//! ids do not locate their slots in this one.

use foldhash::{HashMap, HashSet};

use crate::tcap::{DialogueId, TidLayout};

/// Where a restored dialogue lies in the table.
#[derive(Clone, Copy, Debug)]
pub(super) struct RestoredSlot {
    pub index: u32,
    /// The id that the slot gets when this dialogue has left it. It is `None` for a slot beyond the table's
    /// capacity.
    pub displaced: Option<DialogueId>,
}

#[derive(Debug, Default)]
pub(super) struct RestoredIndex {
    by_id: HashMap<DialogueId, RestoredSlot>,
    /// The ids of this node whose dialogues other nodes have taken over.
    reserved: HashSet<DialogueId>,
    /// The stored names of each dialogue whose route or backend the configuration lacks. They are stored
    /// again unchanged, because a later configuration may have them.
    former_names: HashMap<DialogueId, FormerNames>,
}

/// The stored names of a dialogue's route and backend.
pub(crate) type FormerNames = [[u8; 8]; 2];

impl RestoredIndex {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.by_id.len()
    }

    pub(super) fn get(&self, id: DialogueId) -> Option<RestoredSlot> {
        self.by_id.get(&id).copied()
    }

    pub(super) fn insert(&mut self, id: DialogueId, slot: RestoredSlot, former_names: Option<FormerNames>) {
        self.by_id.insert(id, slot);
        self.former_names.extend(former_names.map(|names| (id, names)));
    }

    pub(super) fn former_names(&self, id: DialogueId) -> Option<FormerNames> {
        self.former_names.get(&id).copied()
    }

    pub(super) fn reserve(&mut self, ids: HashSet<DialogueId>) {
        self.reserved = ids;
    }

    pub(super) fn remove(&mut self, id: DialogueId) -> Option<RestoredSlot> {
        self.by_id.remove(&id).inspect(|_| _ = self.former_names.remove(&id))
    }

    /// Returns `id` if it is in use on no node, or else a later id of the same slot that is not.
    #[inline(always)]
    pub(super) fn avoid(&self, id: DialogueId, layout: TidLayout) -> Option<DialogueId> {
        if self.by_id.is_empty() && self.reserved.is_empty() { Some(id) } else { self.seek(id, layout) }
    }

    #[cold]
    #[inline(never)]
    fn seek(&self, id: DialogueId, layout: TidLayout) -> Option<DialogueId> {
        let later = std::iter::successors(Some(id), |&id| Some(layout.next_reuse(id)));
        later
            .take(layout.reuse_count())
            .find(|it| !self.by_id.contains_key(it) && !self.reserved.contains(it))
    }
}
