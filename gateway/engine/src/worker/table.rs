//! One worker's dialogues, and the serials that they are found by.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use crate::base::list::{List, Listed, Neighbours};
use crate::base::{Moment, Time};
use crate::ha::Name;
use crate::worker::dialogue::Dialogue;
use crate::worker::guests::{Guest, RestoredIndex};
use crate::worker::id::{DialogueId, TidLayout};
use crate::worker::listing::Tag;

/// While enough slots lie free, at least this many dialogues begin on a worker before an id comes again.
const REUSE_DISTANCE: usize = 1 << 22;

/// A small table would run through its generations faster than the clock moves the first id of the next process.
const MIN_QUARANTINE: usize = 1 << 15;

/// The place of an open dialogue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot(u32);

impl Slot {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// A time to about a millisecond, rounded up, in six octets.
#[derive(Clone, Copy, Debug)]
struct Stamp([u16; 3]);

impl Stamp {
    const SHIFT: u32 = 20;

    #[inline]
    fn new(Moment(nanos): Moment) -> Self {
        let ticks = (nanos >> Self::SHIFT) + i64::from(nanos & ((1 << Self::SHIFT) - 1) != 0);
        Self([0, 16, 32].map(|shift| (ticks >> shift) as u16))
    }

    fn moment(self) -> Moment {
        Moment(self.0.iter().rev().fold(0, |ticks, &part| ticks << 16 | i64::from(part)) << Self::SHIFT)
    }
}

#[derive(Debug)]
struct Entry {
    dialogue: Dialogue,
    last_seen: Stamp,
    is_open: bool,
    /// Whether it is in the list of dialogues that look finished.
    is_finished: bool,
    neighbours: Neighbours,
}

const _: () = assert!(size_of::<Entry>() <= 128, "docs/reference/limits.md states this size");

impl Listed for Entry {
    fn neighbours(&mut self) -> &mut Neighbours {
        &mut self.neighbours
    }
}

#[derive(Debug)]
pub(crate) struct Table {
    layout: TidLayout,
    worker: usize,
    capacity: usize,
    /// Reserved whole, and backed by memory as it fills.
    entries: Vec<Entry>,
    /// Apart from the entries, which every message reads.
    tags: Vec<Tag>,
    /// The next serial of each free slot, the longest free first.
    free: VecDeque<DialogueId>,
    /// How many slots lie free before one is used again.
    quarantine: usize,
    /// The quietest first.
    finished: List,
    next_to_sweep: usize,
    guests: RestoredIndex,
}

impl Table {
    pub(crate) fn new(layout: TidLayout, worker: usize) -> Self {
        let capacity = layout.capacity(worker);
        Self {
            layout,
            worker,
            capacity,
            entries: Vec::with_capacity(capacity),
            tags: Vec::with_capacity(capacity),
            free: VecDeque::with_capacity(capacity),
            quarantine: MIN_QUARANTINE.max(REUSE_DISTANCE / layout.generations()),
            finished: List::EMPTY,
            next_to_sweep: 0,
            guests: RestoredIndex::default(),
        }
    }

    /// `millis` is from the Unix epoch.
    pub(crate) fn follow_clock(&mut self, millis: u64) {
        self.layout.follow_clock(millis);
    }

    pub(crate) fn owner(&self, serial: DialogueId) -> usize {
        self.layout.locate(serial).0
    }

    /// The serial that the next dialogue has to have; `None` if the table is full.
    #[inline]
    pub(crate) fn next_serial(&self) -> Option<DialogueId> {
        self.guests.avoid(self.next_free()?, self.layout)
    }

    #[inline]
    fn next_free(&self) -> Option<DialogueId> {
        if self.free.len() > self.quarantine || self.entries.len() >= self.capacity {
            return self.free.front().map(|&serial| self.layout.in_period(serial));
        }
        Some(self.layout.serial(self.worker, self.entries.len() as u32))
    }

    /// The place that one of this table's own serials has.
    #[inline]
    pub(crate) fn place_of(&self, serial: DialogueId) -> usize {
        self.layout.locate(serial).1 as usize
    }

    #[inline]
    pub(crate) fn insert(&mut self, dialogue: Dialogue, tag: Tag) -> Slot {
        debug_assert_eq!(Some(dialogue.serial), self.next_serial());
        let index = self.place_of(dialogue.serial);
        if index < self.entries.len() {
            self.free.pop_front();
        }
        self.put(index, dialogue, tag)
    }

    /// A full table grows for it: the call is under way, and its id allows no other worker.
    pub(crate) fn insert_guest(&mut self, dialogue: Dialogue, tag: Tag) -> Slot {
        let displaced = self.next_free();
        let index = match displaced {
            Some(serial) if self.place_of(serial) < self.entries.len() => {
                self.free.pop_front().map(|it| self.place_of(it))
            }
            Some(_) => None,
            None => self.guests.spare.pop().map(|index| index as usize),
        };
        let index = index.unwrap_or(self.entries.len());
        self.guests
            .spare
            .reserve((self.entries.len() + 1).saturating_sub(self.capacity + self.guests.spare.len()));
        self.guests.by_serial.insert(dialogue.serial, Guest { index: index as u32, displaced });
        self.put(index, dialogue, tag)
    }

    #[inline(always)]
    fn put(&mut self, index: usize, dialogue: Dialogue, tag: Tag) -> Slot {
        let entry = Entry {
            dialogue,
            last_seen: Stamp::new(tag.opened),
            is_open: true,
            is_finished: false,
            neighbours: Neighbours::default(),
        };
        match self.entries.get_mut(index) {
            Some(used) => (*used, self.tags[index]) = (entry, tag),
            None => {
                self.entries.push(entry);
                self.tags.push(tag);
            }
        }
        Slot(index as u32)
    }

    #[inline]
    pub(crate) fn find(&self, serial: DialogueId) -> Option<Slot> {
        let (_, index) = self.layout.locate(serial);
        match self.entries.get(index as usize) {
            Some(entry) if entry.is_open && entry.dialogue.serial == serial => Some(Slot(index)),
            _ => self.guests.by_serial.get(&serial).map(|guest| Slot(guest.index)),
        }
    }

    pub(crate) fn guests(&self) -> usize {
        self.guests.by_serial.len()
    }

    /// Brings a place into the cache. Several such loads overlap, where those of real work would wait for
    /// each other.
    #[inline(always)]
    pub(crate) fn fetch(&self, place: usize) {
        if let Some((entry, tag)) = self.entries.get(place).zip(self.tags.get(place)) {
            let [network, backend] = &entry.dialogue.legs;
            std::hint::black_box((entry.is_open, network.point_code, backend.point_code, tag.opened.0));
        }
    }

    pub(crate) fn former_names(&self, slot: Slot) -> Option<[Name; 2]> {
        self.guests.former_names.get(&self[slot].serial).copied()
    }

    pub(crate) fn note_former_names(&mut self, slot: Slot, names: [Name; 2]) {
        self.guests.former_names.insert(self.entries[slot.index()].dialogue.serial, names);
    }

    pub(crate) fn is_guest(&self, slot: Slot) -> bool {
        self.guests.by_serial.contains_key(&self[slot].serial)
    }

    pub(crate) fn reserve(&mut self, serials: impl Iterator<Item = DialogueId>) {
        self.guests.reserved = serials.filter(|&serial| self.owner(serial) == self.worker).collect();
    }

    /// Notes a message of the dialogue, and whether it now looks finished.
    #[inline]
    pub(crate) fn touch(&mut self, when: Moment, Slot(index): Slot, is_finished: bool) {
        let entry = &mut self.entries[index as usize];
        entry.last_seen = Stamp::new(when);
        if std::mem::replace(&mut entry.is_finished, is_finished) {
            self.finished.remove(&mut self.entries, index);
        }
        if is_finished {
            self.finished.push_back(&mut self.entries, index);
        }
    }

    #[inline]
    pub(crate) fn remove(&mut self, slot: Slot) {
        self.touch(Moment(0), slot, false);
        let entry = &mut self.entries[slot.0 as usize];
        entry.is_open = false;
        let serial = entry.dialogue.serial;
        match (self.guests() > 0).then(|| self.guests.remove(serial)).flatten() {
            None => self.free.push_back(self.layout.next_generation(serial)),
            Some(Guest { displaced: Some(serial), .. }) => self.free.push_back(serial),
            Some(Guest { index, .. }) => self.guests.spare.push(index),
        }
    }

    pub(crate) fn last_seen(&self, slot: Slot) -> Moment {
        self.entries[slot.index()].last_seen.moment()
    }

    pub(crate) fn tag(&self, slot: Slot) -> Tag {
        self.tags[slot.index()]
    }

    pub(crate) fn quiet_for(&self, now: Time, slot: Slot) -> Duration {
        self.entries[slot.index()].last_seen.moment().age(now)
    }

    /// The quietest dialogue that looks finished, if it has been quiet for `at_least`.
    pub(crate) fn finished_for(&self, now: Time, at_least: Duration) -> Option<Slot> {
        let index = self.finished.front()?;
        (self.quiet_for(now, Slot(index)) >= at_least).then_some(Slot(index))
    }

    /// How many calls of [`sweep`](Self::sweep) make one round.
    pub(crate) fn sweep_len(&self) -> usize {
        self.entries.len()
    }

    /// `index` is below [`sweep_len`](Self::sweep_len).
    pub(crate) fn open_at(&self, index: usize) -> Option<Slot> {
        self.entries[index].is_open.then_some(Slot(index as u32))
    }

    /// Looks at one more slot, and tells how long its dialogue has been quiet.
    pub(crate) fn sweep(&mut self, now: Time) -> Option<(Slot, Duration)> {
        let index = if self.next_to_sweep < self.entries.len() { self.next_to_sweep } else { 0 };
        self.next_to_sweep = index + 1;
        let entry = self.entries.get(index)?;
        entry.is_open.then(|| (Slot(index as u32), entry.last_seen.moment().age(now)))
    }
}

impl Index<Slot> for Table {
    type Output = Dialogue;

    fn index(&self, slot: Slot) -> &Dialogue {
        &self.entries[slot.0 as usize].dialogue
    }
}

impl IndexMut<Slot> for Table {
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
    use crate::m3ua::AssociationId;
    use crate::worker::course::PathState;
    use crate::worker::dialogue::Leg;
    use crate::worker::id::Side;

    fn open(table: &mut Table) -> Option<DialogueId> {
        let (address, via) = (StoredAddress::default(), AssociationId(0));
        let leg = Leg {
            address,
            remote_tid: None,
            own_ssn: 0,
            network_indicator: 0,
            point_code: 0,
            via,
            course: PathState::Confirmed,
        };
        let (serial, call) = (table.next_serial()?, CallState::new(false));
        table.insert(
            Dialogue::new(serial, [leg; 2], 0, 0, 0, call),
            Tag { opened: Moment(0), subscriber: None },
        );
        Some(serial)
    }

    proptest! {
        #[test]
        fn no_serial_is_given_twice_and_a_stale_one_finds_nothing(
            slots in 1..40usize,
            workers in 1..5usize,
            start_millis: u64,
            steps in prop::collection::vec((any::<bool>(), any::<prop::sample::Index>()), 1..400),
        ) {
            let layout = TidLayout::new(slots, workers).started_at(start_millis);
            let mut tables: Vec<_> = (0..workers).map(|worker| Table::new(layout, worker)).collect();
            let (mut given, mut live) = (HashSet::new(), Vec::new());
            for (opens, pick) in steps {
                if opens || live.is_empty() {
                    let first = pick.index(workers);
                    let serial = (0..workers).find_map(|step| open(&mut tables[(first + step) % workers]));
                    prop_assert_eq!(serial.is_some(), live.len() < slots);
                    prop_assert!(serial.is_none_or(|serial| given.insert(serial)));
                    live.extend(serial);
                } else {
                    let serial = live.swap_remove(pick.index(live.len()));
                    let table = &mut tables[layout.locate(serial).0];
                    table.remove(table.find(serial).unwrap());
                }
            }
            for serial in given {
                let holders = tables.iter().filter(|table| table.find(serial).is_some()).count();
                prop_assert_eq!(holders, usize::from(live.contains(&serial)));
            }
        }
    }

    /// The ids of a process that opens and ends a dialogue at each of these times, on one of its workers.
    fn ids_given(layout: TidLayout, start: u64, times: impl Iterator<Item = u64>) -> HashSet<DialogueId> {
        let mut table = Table::new(layout.started_at(start), 0);
        let give = |millis| {
            table.follow_clock(millis);
            let serial = open(&mut table).unwrap();
            table.remove(table.find(serial).unwrap());
            serial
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
            // The first has 4,000 dialogues in its last four minutes, and the second as many in its first four.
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
            let mut old = Table::new(layout.started_at(start), 0);
            old.follow_clock(start + uptime);
            let period_of = |serial: DialogueId| serial.id_for(Side::Network).value() >> 25;
            let new = ids_given(layout, start + uptime, (0..100).map(|it| start + uptime + it * 5000));
            let last_period = period_of(open(&mut old).unwrap());
            assert!(new.into_iter().all(|serial| period_of(serial) != last_period), "{uptime}");
        }
    }

    #[test]
    fn short_dialogues_do_not_bring_an_id_back_soon_even_with_few_generations() {
        let mut table = Table::new(TidLayout::new(1 << 20, 1), 0);
        let first = open(&mut table).unwrap();
        table.remove(table.find(first).unwrap());
        for _ in 0..REUSE_DISTANCE {
            let serial = open(&mut table).unwrap();
            assert_ne!(serial, first);
            table.remove(table.find(serial).unwrap());
        }
    }
}
