//! One worker's dialogues, and the ids that they are found by.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use super::legs::Dialogue;
use super::restored::{FormerNames, RestoredIndex, RestoredSlot};
use crate::base::list::{List, Listed, Neighbours};
use crate::base::{Moment, Number, Side, Time};
use crate::tcap::{DialogueId, TidLayout};

/// While enough slots lie free, at least this many dialogues begin on a worker before an id comes again.
const REUSE_DISTANCE: usize = 1 << 22;

/// At least this many slots lie free before one is used again. A small table would otherwise run through its
/// reuse counter faster than the clock moves the first id of the next process.
const MIN_QUARANTINE: usize = 1 << 15;

/// The index of an open dialogue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot(u32);

impl Slot {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// What the operator can find a dialogue by. The message path does not read it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SearchKey {
    pub opened: Moment,
    /// The IMSI, or the calling number if there is none.
    pub subscriber: Option<Number>,
}

/// A time to about a millisecond, rounded up, in six octets.
#[derive(Clone, Copy, Debug)]
struct CompactTime([u8; 6]);

impl CompactTime {
    const SHIFT: u32 = 20;

    #[inline]
    fn new(moment: Moment) -> Self {
        let ticks = moment.nanos().wrapping_add((1 << Self::SHIFT) - 1) >> Self::SHIFT;
        let [low @ .., _, _] = ticks.to_le_bytes();
        Self(low)
    }

    fn moment(self) -> Moment {
        Moment::from_nanos(
            self.0.iter().rev().fold(0, |ticks, &octet| ticks << 8 | i64::from(octet)) << Self::SHIFT,
        )
    }
}

#[derive(Debug)]
struct TableEntry {
    dialogue: Dialogue,
    last_seen: CompactTime,
    is_open: bool,
    /// Whether the entry is in the list of dialogues that look finished.
    is_finished: bool,
    neighbours: Neighbours,
}

const _: () = assert!(size_of::<TableEntry>() <= 128, "a message is to touch only two cache lines");
const _: () = assert!(
    size_of::<TableEntry>() + size_of::<SearchKey>() + size_of::<DialogueId>() <= 156,
    "docs/reference/limits.md states this size"
);

impl Listed for TableEntry {
    fn neighbours(&mut self) -> &mut Neighbours {
        &mut self.neighbours
    }
}

#[derive(Debug)]
pub(crate) struct DialogueTable {
    layout: TidLayout,
    worker: usize,
    capacity: usize,
    /// The entries are reserved for the whole capacity, and take up memory only as the table fills.
    entries: Vec<TableEntry>,
    /// The search keys lie apart from the entries, which every message reads.
    keys: Vec<SearchKey>,
    /// The next id of each free slot. The slot that has been free for longest comes first.
    free: VecDeque<DialogueId>,
    /// How many slots lie free before one is used again.
    quarantine: usize,
    /// The dialogues that look finished. The one that has been quiet for longest comes first.
    finished: List,
    next_to_sweep: usize,
    restored: RestoredIndex,
    /// The free slots beyond the capacity, which restored dialogues have left.
    spare: Vec<u32>,
}

impl DialogueTable {
    pub(super) fn new(layout: TidLayout, worker: usize) -> Self {
        let capacity = layout.capacity(worker);
        Self {
            layout,
            worker,
            capacity,
            entries: Vec::with_capacity(capacity),
            keys: Vec::with_capacity(capacity),
            free: VecDeque::with_capacity(capacity),
            quarantine: MIN_QUARANTINE.max(REUSE_DISTANCE / layout.reuse_count()),
            finished: List::EMPTY,
            next_to_sweep: 0,
            restored: RestoredIndex::default(),
            spare: Vec::new(),
        }
    }

    /// `millis` is from the Unix epoch.
    pub(super) fn follow_clock(&mut self, millis: u64) {
        self.layout.follow_clock(millis);
    }

    /// Returns the worker that owns `id`, and the slot at which to look for it first.
    #[inline(always)]
    pub(super) fn place_of(&self, id: DialogueId) -> (usize, u32) {
        self.layout.locate(id)
    }

    pub(crate) fn owner(&self, id: DialogueId) -> usize {
        self.place_of(id).0
    }

    /// Returns the id that the next dialogue has to have, or `None` if the table is full.
    #[inline(always)]
    pub(super) fn next_id(&self) -> Option<DialogueId> {
        self.restored.avoid(self.next_free()?, self.layout)
    }

    #[inline(always)]
    fn next_free(&self) -> Option<DialogueId> {
        if self.free.len() > self.quarantine || self.entries.len() >= self.capacity {
            return self.free.front().map(|&id| self.layout.in_period(id));
        }
        Some(self.layout.first_id(self.worker, self.entries.len() as u32))
    }

    /// Returns the index of the slot that one of this table's own ids locates.
    #[inline]
    pub(super) fn index_of(&self, id: DialogueId) -> usize {
        self.layout.locate(id).1 as usize
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, dialogue: Dialogue, key: SearchKey) -> Slot {
        debug_assert_eq!(Some(dialogue.id), self.next_id());
        let index = self.index_of(dialogue.id);
        if index < self.entries.len() {
            self.free.pop_front();
        }
        self.put(index, dialogue, key)
    }

    /// Inserts a restored dialogue. A full table grows for it, because the call is under way and its id
    /// belongs to this worker.
    pub(super) fn insert_restored(
        &mut self,
        dialogue: Dialogue,
        key: SearchKey,
        former_names: Option<FormerNames>,
    ) -> Slot {
        let displaced = self.next_free();
        let index = match displaced {
            Some(id) if self.index_of(id) < self.entries.len() => {
                self.free.pop_front().map(|it| self.index_of(it))
            }
            Some(_) => None,
            None => self.spare.pop().map(|index| index as usize),
        };
        let index = index.unwrap_or(self.entries.len());
        self.spare.reserve((self.entries.len() + 1).saturating_sub(self.capacity + self.spare.len()));
        self.restored.insert(dialogue.id, RestoredSlot { index: index as u32, displaced }, former_names);
        self.put(index, dialogue, key)
    }

    #[inline(always)]
    fn put(&mut self, index: usize, dialogue: Dialogue, key: SearchKey) -> Slot {
        let entry = TableEntry {
            dialogue,
            last_seen: CompactTime::new(key.opened),
            is_open: true,
            is_finished: false,
            neighbours: Neighbours::default(),
        };
        match self.entries.get_mut(index) {
            Some(used) => (*used, self.keys[index]) = (entry, key),
            None => {
                self.entries.push(entry);
                self.keys.push(key);
            }
        }
        Slot(index as u32)
    }

    #[inline(always)]
    pub(crate) fn find(&self, id: DialogueId) -> Option<Slot> {
        self.find_at(self.layout.locate(id).1, id)
    }

    /// Works like [`find`](Self::find) for an id whose [place](Self::place_of) is known.
    #[inline(always)]
    pub(super) fn find_at(&self, index: u32, id: DialogueId) -> Option<Slot> {
        match self.entries.get(index as usize) {
            Some(entry) if entry.is_open && entry.dialogue.id == id => Some(Slot(index)),
            _ => self.restored.get(id).map(|restored| Slot(restored.index)),
        }
    }

    /// Brings a slot into the CPU's cache. Several such loads can overlap, whereas the loads of the real work
    /// would wait for each other.
    #[inline(always)]
    pub(crate) fn fetch(&self, index: usize) {
        if let Some((entry, key)) = self.entries.get(index).zip(self.keys.get(index)) {
            let point_codes = Side::BOTH.map(|side| entry.dialogue.leg(side).peer().point_code);
            std::hint::black_box((entry.is_open, point_codes, key.opened.nanos()));
        }
    }

    /// Takes out the dialogue that was inserted last, and leaves its id, which no peer has seen, for the next
    /// one.
    #[cold]
    pub(super) fn undo_insert(&mut self, slot: Slot) {
        let id = self[slot].id;
        if slot.index() + 1 == self.entries.len() && id == self.layout.first_id(self.worker, slot.0) {
            self.entries.pop();
            self.keys.pop();
        } else {
            self.entries[slot.index()].is_open = false;
            self.free.push_front(id);
        }
    }

    /// Gives a dialogue that was opened here a new id, and returns its slot. `None` if no id is free.
    #[cold]
    pub(super) fn renew(&mut self, slot: Slot) -> Option<Slot> {
        let Some(id) = self.next_id() else {
            self[slot].id = self.restored.avoid(self.layout.next_reuse(self[slot].id), self.layout)?;
            return Some(slot);
        };
        let mut dialogue = self[slot];
        dialogue.id = id;
        let renewed = self.insert(dialogue, self.key(slot));
        self.remove(slot);
        Some(renewed)
    }

    pub(crate) fn count_restored(&self) -> usize {
        self.restored.len()
    }

    pub(crate) fn is_restored(&self, slot: Slot) -> bool {
        self.restored.get(self[slot].id).is_some()
    }

    pub(crate) fn former_names(&self, slot: Slot) -> Option<FormerNames> {
        self.restored.former_names(self[slot].id)
    }

    /// Keeps new dialogues from getting these ids.
    pub(super) fn reserve(&mut self, ids: impl Iterator<Item = DialogueId>) {
        self.restored.reserve(ids.filter(|&id| self.owner(id) == self.worker).collect());
    }

    /// Notes a message of the dialogue, and whether it now looks finished.
    #[inline(always)]
    pub(super) fn touch(&mut self, when: Moment, Slot(index): Slot, is_finished: bool) {
        let entry = &mut self.entries[index as usize];
        entry.last_seen = CompactTime::new(when);
        if std::mem::replace(&mut entry.is_finished, is_finished) {
            self.finished.remove(&mut self.entries, index);
        }
        if is_finished {
            self.finished.push_back(&mut self.entries, index);
        }
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, slot: Slot) {
        let entry = &mut self.entries[slot.0 as usize];
        entry.is_open = false;
        let id = entry.dialogue.id;
        if std::mem::take(&mut entry.is_finished) {
            self.finished.remove(&mut self.entries, slot.0);
        }
        match (self.restored.len() > 0).then(|| self.restored.remove(id)).flatten() {
            None => self.free.push_back(self.layout.next_reuse(id)),
            Some(RestoredSlot { displaced: Some(id), .. }) => self.free.push_back(id),
            Some(RestoredSlot { index, .. }) => self.spare.push(index),
        }
    }

    pub(crate) fn last_seen(&self, slot: Slot) -> Moment {
        self.entries[slot.index()].last_seen.moment()
    }

    pub(crate) fn key(&self, slot: Slot) -> SearchKey {
        self.keys[slot.index()]
    }

    pub(crate) fn quiet_for(&self, now: Time, slot: Slot) -> Duration {
        self.entries[slot.index()].last_seen.moment().age(now)
    }

    /// Returns the finished-looking dialogue that has been quiet for longest, and for how long.
    pub(crate) fn oldest_finished(&self, now: Time) -> Option<(Slot, Duration)> {
        let slot = Slot(self.finished.front()?);
        Some((slot, self.quiet_for(now, slot)))
    }

    /// Returns the number of slots that have been used so far. That many calls of [`sweep`](Self::sweep) see
    /// each once.
    pub(crate) fn sweep_len(&self) -> usize {
        self.entries.len()
    }

    /// Returns the slot at `index` if it has an open dialogue. `index` must be below
    /// [`sweep_len`](Self::sweep_len).
    pub(crate) fn open_at(&self, index: usize) -> Option<Slot> {
        self.entries.get(index)?.is_open.then_some(Slot(index as u32))
    }

    /// Looks at one more slot, and returns how long its dialogue has been quiet.
    pub(super) fn sweep(&mut self, now: Time) -> Option<(Slot, Duration)> {
        let index = if self.next_to_sweep < self.entries.len() { self.next_to_sweep } else { 0 };
        self.next_to_sweep = index + 1;
        let entry = self.entries.get(index)?;
        entry.is_open.then(|| (Slot(index as u32), entry.last_seen.moment().age(now)))
    }
}

impl Index<Slot> for DialogueTable {
    type Output = Dialogue;

    fn index(&self, slot: Slot) -> &Dialogue {
        &self.entries[slot.0 as usize].dialogue
    }
}

impl IndexMut<Slot> for DialogueTable {
    fn index_mut(&mut self, slot: Slot) -> &mut Dialogue {
        &mut self.entries[slot.0 as usize].dialogue
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use proptest::prelude::*;

    use super::*;
    use crate::base::StoredAddress;
    use crate::cap::call_state::CallState;
    use crate::dialogue::{Attributes, Leg, LegState, NewDialogue, Peer, ServiceKind};
    use crate::m3ua::AssociationId;

    fn open(table: &mut DialogueTable) -> Option<DialogueId> {
        let peer = Peer {
            address: StoredAddress::default(),
            remote_tid: None,
            own_ssn: 0,
            network_indicator: 0,
            point_code: crate::base::PointCode::new(crate::base::NetworkId::NODE, 0),
        };
        let attributes = Attributes { opener: Side::Network, route: 0, sls: 0, kind: ServiceKind::Other };
        let (id, leg) = (table.next_id()?, Leg::restored(peer, AssociationId::default(), LegState::Active));
        let new = NewDialogue { attributes, leg, protocol: None, call: CallState::new(false), mirror: None };
        table.insert(
            Dialogue::new(id, 0, &new),
            SearchKey { opened: Moment::from_nanos(0), subscriber: None },
        );
        Some(id)
    }

    proptest! {
        #[test]
        fn no_id_is_given_twice_and_a_stale_one_finds_nothing(
            slots in 1..40usize,
            workers in 1..5usize,
            start_millis: u64,
            steps in prop::collection::vec((any::<bool>(), any::<prop::sample::Index>()), 1..400),
        ) {
            let layout = TidLayout::new(slots, workers).started_at(start_millis);
            let mut tables: Vec<_> = (0..workers).map(|worker| DialogueTable::new(layout, worker)).collect();
            let (mut given, mut live) = (HashSet::new(), Vec::new());
            for (opens, pick) in steps {
                if opens || live.is_empty() {
                    let first = pick.index(workers);
                    let id = (0..workers).find_map(|step| open(&mut tables[(first + step) % workers]));
                    prop_assert_eq!(id.is_some(), live.len() < slots);
                    prop_assert!(id.is_none_or(|id| given.insert(id)));
                    live.extend(id);
                } else {
                    let id = live.swap_remove(pick.index(live.len()));
                    let table = &mut tables[layout.locate(id).0];
                    table.remove(table.find(id).unwrap());
                }
            }
            for id in given {
                let holders = tables.iter().filter(|table| table.find(id).is_some()).count();
                prop_assert_eq!(holders, usize::from(live.contains(&id)));
            }
        }
    }

    /// The ids of a process that opens and ends a dialogue at each of these times, on one of its workers.
    fn ids_given(layout: TidLayout, start: u64, times: impl Iterator<Item = u64>) -> HashSet<DialogueId> {
        let mut table = DialogueTable::new(layout.started_at(start), 0);
        let give = |millis| {
            table.follow_clock(millis);
            let id = open(&mut table).unwrap();
            table.remove(table.find(id).unwrap());
            id
        };
        times.map(give).collect()
    }

    #[test]
    fn a_process_that_stores_nothing_avoids_the_recent_ids_of_the_one_before() {
        const SECOND: u64 = 1000;
        let layouts = [(1_000_000, 1), (1_000_000, 3), (400, 2), (50_000, 8)]
            .map(|(slots, workers)| TidLayout::new(slots, workers));
        for (round, uptime) in (0..32).zip([1, 8, 270, 3000].into_iter().cycle()) {
            let start = 1_800_000_000_000 + round * 37 * SECOND;
            let (stop, restart) = (start + uptime * SECOND, start + uptime * SECOND + 1);
            let (before, after) = (layouts[round as usize / 4 % 4], layouts[round as usize / 8]);
            // The first has 4,000 dialogues in its last four minutes, and the second as many in its first
            // four.
            let recent = (uptime * SECOND).min(240 * SECOND);
            let old = ids_given(before, start, (1..=4000).map(|it| stop - recent + recent * it / 4000));
            let new = ids_given(after, restart, (0..4000).map(|it| restart + 60 * it));
            assert!(old.len() == 4000 && old.is_disjoint(&new), "{round}");
        }
    }

    #[test]
    fn after_a_long_run_the_next_process_has_another_period_whatever_the_load() {
        let (layout, start) = (TidLayout::new(64, 1), 1_800_000_000_000);
        for uptime in [263_000, 400_000, 600_000, 1_000_000] {
            let mut old = DialogueTable::new(layout.started_at(start), 0);
            old.follow_clock(start + uptime);
            let period_of = |id: DialogueId| id.id_for(Side::Network).value() >> 25;
            let new = ids_given(layout, start + uptime, (0..100).map(|it| start + uptime + it * 5000));
            let last_period = period_of(open(&mut old).unwrap());
            assert!(new.into_iter().all(|id| period_of(id) != last_period), "{uptime}");
        }
    }

    #[test]
    fn a_rejected_begin_uses_up_no_id_and_a_retry_gets_a_new_one_even_in_a_full_table() {
        let mut table = DialogueTable::new(TidLayout::new(2, 1), 0);
        let mut seen = HashSet::new();
        for _ in 0..3 {
            let rejected = open(&mut table).unwrap();
            table.undo_insert(table.find(rejected).unwrap());
            assert_eq!((table.find(rejected), open(&mut table)), (None, Some(rejected)));
            let other = open(&mut table).unwrap();
            let retried = table.renew(table.find(rejected).unwrap()).unwrap();
            assert_eq!((table.find(rejected), table.find(table[retried].id)), (None, Some(retried)));
            assert!([rejected, other, table[retried].id].into_iter().all(|id| seen.insert(id)));
            table.remove(retried);
            table.remove(table.find(other).unwrap());
        }
    }

    #[test]
    fn short_dialogues_do_not_bring_an_id_back_soon_even_with_few_generations() {
        let mut table = DialogueTable::new(TidLayout::new(1 << 20, 1), 0);
        let first = open(&mut table).unwrap();
        table.remove(table.find(first).unwrap());
        for _ in 0..REUSE_DISTANCE {
            let id = open(&mut table).unwrap();
            assert_ne!(id, first);
            table.remove(table.find(id).unwrap());
        }
    }
}
