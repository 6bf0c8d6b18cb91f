//! Writes a worker's dialogues as records. A message only marks its own; the record follows within [`DELAY`].

use std::collections::VecDeque;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use borsh::BorshSerialize;

use crate::base::FrameQueue;
use crate::base::Number;
use crate::base::Time;
use crate::ha::Record;
use crate::worker::id::{Side, TidLayout};
use crate::worker::saved::{MAX_SAVED_LEN, Saved, SavedLeg, SavedProtocol};
use crate::worker::table::{Slot, Table};
use crate::worker::{Engine, Turn};

/// A fifth of what a kill may lose, which leaves the rest to the threads and the kernel.
const DELAY: Duration = Duration::from_millis(20);

const ROUND_PAUSE: Duration = Duration::from_millis(1);

const QUEUE_LEN: usize = 4 << 20;

/// How many places are looked at between two rounds of input. It takes about 0.1 ms.
const STRIDE: usize = 1024;

/// So many places are fetched at once, as each has left the cache since its message.
const LOOK_AHEAD: usize = 32;

/// The place is among the changed ones.
const CHANGED: u8 = 1;
/// Its dialogue has a record, which its end has to cancel.
const SAVED: u8 = 2;

#[derive(Debug)]
pub(crate) struct Saving {
    pub queue: FrameQueue,
    /// By place in the table.
    marks: Vec<u8>,
    changed: VecDeque<u32>,
    /// How many of them are to be written now.
    due: usize,
    next_due: Time,
    /// The latest that was begun, and its next place unless it is over.
    round: (u32, Option<usize>),
    /// The worker is leaving, so the Begins that wait for an answer are saved too.
    is_last: bool,
    owes_last_record: bool,
}

impl Saving {
    pub(crate) fn make_room(&mut self, places: usize) {
        if places > self.marks.len() {
            self.marks.resize(places, 0);
            self.changed.reserve(places - self.changed.len());
        }
    }

    #[inline]
    fn mark(&mut self, slot: Slot) {
        let mark = &mut self.marks[slot.index()];
        if *mark & CHANGED == 0 {
            *mark |= CHANGED;
            self.changed.push_back(slot.index() as u32);
        }
    }

    /// Half the queue is kept for ends, which cannot wait.
    fn has_room(&self) -> bool {
        self.queue.len() < QUEUE_LEN / 2
    }
}

impl Engine {
    /// Must come before any dialogue. No id of this `life` can be one that the other gave out.
    pub fn start_saving(&mut self, life: bool, start_millis: u64) {
        let layout = TidLayout::of(&self.shared.config).started_at(start_millis).in_life(life);
        let places = layout.capacity(self.worker);
        self.table = Table::new(layout, self.worker);
        self.egress.saving = Some(Box::new(Saving {
            queue: FrameQueue::new(QUEUE_LEN),
            marks: vec![0; places],
            changed: VecDeque::with_capacity(places),
            due: 0,
            next_due: Time::ZERO,
            round: (0, None),
            is_last: false,
            owes_last_record: false,
        }));
    }

    /// The records that wait for the disk or the store.
    pub fn saved_records(&mut self) -> Option<&mut FrameQueue> {
        self.egress.saving.as_mut().map(|saving| &mut saving.queue)
    }

    /// Writes some of what is due, and tells when to call again at the latest. A round goes on only if the
    /// disk or the store `is_keeping_up`, so that it holds up no change.
    pub fn save(&mut self, now: Time, is_keeping_up: bool) -> Option<Time> {
        let mut saving = self.egress.saving.take()?;
        let due = self.borrow_apart(now).save(&mut saving, is_keeping_up);
        self.egress.saving = Some(saving);
        due
    }

    /// For a worker whose dialogues no longer change. [`Record::Last`] follows all that it has.
    pub fn save_last(&mut self) {
        let Some(saving) = &mut self.egress.saving else { return };
        (saving.is_last, saving.owes_last_record, saving.next_due) = (true, true, Time::ZERO);
        let open = (0..self.table.sweep_len()).filter_map(|place| self.table.open_at(place));
        open.filter(|&slot| !self.table[slot].is_answered()).for_each(|slot| saving.mark(slot));
    }

    /// Undoes [`save_last`](Self::save_last), for a worker that serves again.
    pub fn resume_saving(&mut self) {
        self.egress
            .saving
            .iter_mut()
            .for_each(|saving| (saving.is_last, saving.owes_last_record) = (false, false));
    }
}

impl Turn<'_> {
    #[inline(always)]
    pub(crate) fn note_change(&mut self, slot: Slot) {
        if let Some(saving) = &mut self.egress.saving {
            saving.mark(slot);
        }
    }

    #[inline(always)]
    pub(crate) fn note_end(&mut self, slot: Slot) {
        if let Some(saving) = &mut self.egress.saving
            && saving.marks[slot.index()] & SAVED != 0
        {
            saving.marks[slot.index()] &= !SAVED;
            if Record::End(self.table[slot].serial.id_for(Side::Network).value())
                .push_to(&mut saving.queue)
                .is_none()
            {
                self.env.custody.has_gap.store(true, SeqCst);
            }
        }
    }

    pub(crate) fn note_restored(&mut self, slot: Slot) {
        if let Some(saving) = &mut self.egress.saving {
            saving.make_room(slot.index() + 1);
            saving.marks[slot.index()] |= SAVED;
        }
    }

    fn save(&mut self, saving: &mut Saving, is_keeping_up: bool) -> Option<Time> {
        let (now, wanted) = (self.env.now, self.env.custody.round());
        if saving.due == 0 && now >= saving.next_due {
            (saving.due, saving.next_due) = (saving.changed.len(), now + DELAY);
        }
        if saving.round.0 != wanted {
            saving.round = (wanted, Some(0));
        }
        for _ in 0..STRIDE {
            if !saving.has_room() {
                // The runtime comes back as soon as it has got rid of some.
                return None;
            } else if saving.due > 0
                && let Some(place) = saving.changed.pop_front()
            {
                if saving.due.is_multiple_of(LOOK_AHEAD) {
                    saving
                        .changed
                        .iter()
                        .take(LOOK_AHEAD)
                        .for_each(|&place| self.table.fetch(place as usize));
                }
                saving.due -= 1;
                saving.marks[place as usize] &= !CHANGED;
                self.save_place(saving, place as usize, saving.is_last);
            } else if !(is_keeping_up && self.continue_round(saving)) {
                if saving.owes_last_record && saving.changed.is_empty() {
                    self.save_last_records(saving);
                }
                let next_change = (!saving.changed.is_empty()).then_some(saving.next_due);
                return saving.round.1.map(|_| now + ROUND_PAUSE).or(next_change);
            }
        }
        Some(now)
    }

    /// Tells whether there was anything to do.
    fn continue_round(&mut self, saving: &mut Saving) -> bool {
        match saving.round {
            (_, Some(_)) if saving.queue.len() > QUEUE_LEN / 64 => return false,
            (_, Some(place)) if place < self.table.sweep_len() => {
                let has_record = saving.marks[place] & SAVED != 0;
                self.save_place(saving, place, has_record);
                saving.round.1 = Some(place + 1);
            }
            (number, Some(_)) => {
                Record::Round(number).push_to(&mut saving.queue);
                saving.round.1 = None;
            }
            (_, None) => return false,
        }
        true
    }

    fn save_last_records(&mut self, saving: &mut Saving) {
        if saving.round.1.is_none() && self.egress.passing.parking.move_to(&mut saving.queue) {
            saving.owes_last_record = Record::Last.push_to(&mut saving.queue).is_none();
        }
    }

    #[inline]
    fn save_place(&self, saving: &mut Saving, place: usize, also_unanswered: bool) {
        let Some(slot) = self.table.open_at(place) else { return };
        let (dialogue, tag, names) = (&self.table[slot], self.table.tag(slot), &self.env.topology.names);
        if !dialogue.is_answered() && !also_unanswered {
            return;
        }
        let origin = self.env.custody.origin_millis();
        let [route, backend] = self.table.former_names(slot).unwrap_or_else(|| names.of_dialogue(dialogue));
        let saved = Saved {
            opened_millis: tag.opened.millis(origin),
            last_seen_millis: self.table.last_seen(slot).millis(origin),
            subscriber: tag.subscriber.map(Number::word),
            route,
            backend,
            switch: dialogue.places.switch().map(|switch| names.switches.of(switch)),
            sls: dialogue.sls,
            protocol: SavedProtocol::of(dialogue.protocol),
            form: dialogue.form,
            call: dialogue.call,
            legs: SavedLeg::both_of(dialogue, &self.env),
            memory: dialogue.is_mediated.then(|| self.mediation.memory(place)),
        };
        let mut buffer = [0; MAX_SAVED_LEN];
        let mut room = &mut buffer[..];
        let outcome = saved.serialize(&mut room);
        debug_assert!(outcome.is_ok(), "every part has a bound");
        let (id, len) = (dialogue.serial.id_for(Side::Network).value(), MAX_SAVED_LEN - room.len());
        Record::Dialogue(id, &buffer[..len]).push_to(&mut saving.queue);
        saving.marks[place] |= SAVED;
        self.env.stats.custody.saved.increment();
    }
}
