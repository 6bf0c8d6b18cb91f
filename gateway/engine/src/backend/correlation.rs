//! The assist dialogues that backends wait for: one table for all workers, without a lock.
//!
//! A hand-off would not do, because the assist could overtake it. A note is written in the turn that queues
//! its EstablishTemporaryConnection, so it is there before that leaves. A place that is being written can
//! therefore be passed over: its assist does not exist yet.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64, fence};

use crate::base::Time;
use crate::routing::{CorrelationId, mix};

/// The notes of an id lie within this many places from its hash.
const WINDOW: usize = 32;

/// Who waits for an assist.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CorrelationOwner {
    pub route: u16,
    pub backend: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Noted {
    Alone,
    /// Another backend uses the id too.
    Contested,
    NoRoom,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Claim {
    For(CorrelationOwner),
    Contested,
    Unknown,
}

/// From the top: a generation that tells a place's notes apart, two flags, and the deadline in milliseconds.
#[derive(Clone, Copy, PartialEq, Eq)]
struct State(u64);

impl State {
    const DEADLINE: u64 = (1 << 42) - 1;
    const WRITING: u64 = 1 << 42;
    const CONTESTED: u64 = 1 << 43;
    const GENERATION: u64 = 1 << 44;

    fn deadline(self) -> u64 {
        self.0 & Self::DEADLINE
    }

    fn is_live(self, now: Time) -> bool {
        self.deadline() > now.micros() / 1000
    }

    fn has(self, flag: u64) -> bool {
        self.0 & flag != 0
    }

    /// Empty, in the next generation.
    fn next(self) -> u64 {
        (self.0 | (Self::GENERATION - 1)).wrapping_add(1)
    }
}

/// A sequence lock: the other fields count only if `state` was the same before and after they were read.
#[derive(Debug, Default)]
#[repr(align(32))]
struct Place {
    state: AtomicU64,
    id: [AtomicU64; 2],
    owner: AtomicU32,
}

struct Note<'a> {
    place: &'a Place,
    state: State,
    owner: CorrelationOwner,
}

impl Place {
    fn read(&self, now: Time, id: CorrelationId) -> Option<Note<'_>> {
        let before = Some(State(self.state.load(Acquire))).filter(|state| state.is_live(now))?;
        let (found, owner) = (self.id.each_ref().map(|half| half.load(Relaxed)), self.owner.load(Relaxed));
        fence(Acquire);
        let state = State(self.state.load(Relaxed));
        let owner = CorrelationOwner { route: (owner >> 16) as u16, backend: owner as u16 };
        (found == halves(id) && state.next() == before.next()).then_some(Note { place: self, state, owner })
    }

    /// Fails if the place is taken.
    fn write(&self, now: Time, deadline: Time, id: CorrelationId, owner: CorrelationOwner) -> bool {
        let old = State(self.state.load(Relaxed));
        if old.is_live(now)
            || old.has(State::WRITING)
            || self.state.compare_exchange(old.0, old.next() | State::WRITING, Acquire, Relaxed).is_err()
        {
            return false;
        }
        fence(Release);
        self.id.iter().zip(halves(id)).for_each(|(half, value)| half.store(value, Relaxed));
        self.owner.store(u32::from(owner.route) << 16 | u32::from(owner.backend), Relaxed);
        self.state.store(old.next() | deadline.micros().div_ceil(1000).min(State::DEADLINE), Release);
        true
    }
}

impl Note<'_> {
    /// Fails if another worker has changed the note since it was read.
    fn replace_state(&self, new: u64) -> bool {
        self.place.state.compare_exchange(self.state.0, new, SeqCst, Relaxed).is_ok()
    }
}

#[derive(Debug)]
pub(crate) struct CorrelationTable {
    places: Box<[Place]>,
}

impl CorrelationTable {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { places: (0..capacity).map(|_| Place::default()).collect() }
    }

    /// Each note is good for one assist, until `deadline`.
    pub(crate) fn note(
        &self,
        now: Time,
        deadline: Time,
        id: CorrelationId,
        owner: CorrelationOwner,
    ) -> Noted {
        let is_written = self.window(id).any(|place| place.write(now, deadline, id, owner));
        // Of two workers that note one id at once, at least one sees the other's note.
        fence(SeqCst);
        match (is_written, self.mark_if_contested(now, id, owner.backend)) {
            (false, _) => Noted::NoRoom,
            (true, true) => Noted::Contested,
            (true, false) => Noted::Alone,
        }
    }

    /// Uses up the oldest note of `id`, even if contested, so the id is free once all its assists have come.
    pub(crate) fn claim(&self, now: Time, id: CorrelationId) -> Claim {
        // It goes round again only when another worker has just marked or used up the note.
        loop {
            let Some(oldest) = self.notes(now, id).min_by_key(|note| note.state.deadline()) else {
                return Claim::Unknown;
            };
            let is_contested = self.mark_if_contested(now, id, oldest.owner.backend);
            if oldest.replace_state(oldest.state.next()) {
                return if is_contested { Claim::Contested } else { Claim::For(oldest.owner) };
            }
        }
    }

    /// The mark outlasts the rival's note: which assist has used that up, nobody knows.
    fn mark_if_contested(&self, now: Time, id: CorrelationId, backend: u16) -> bool {
        let is_contested =
            self.notes(now, id).any(|note| note.owner.backend != backend || note.state.has(State::CONTESTED));
        if is_contested {
            self.notes(now, id).for_each(|note| _ = note.replace_state(note.state.0 | State::CONTESTED));
        }
        is_contested
    }

    fn notes(&self, now: Time, id: CorrelationId) -> impl Iterator<Item = Note<'_>> {
        self.window(id).filter_map(move |place| place.read(now, id))
    }

    fn window(&self, id: CorrelationId) -> impl Iterator<Item = &Place> {
        let [high, low] = halves(id);
        let start = (u128::from(mix(mix(high) ^ low)) * self.places.len() as u128) >> 64;
        let (before, after) = self.places.split_at(start as usize);
        after.iter().chain(before).take(WINDOW)
    }
}

fn halves(id: CorrelationId) -> [u64; 2] {
    [(id.0 >> 64) as u64, id.0 as u64]
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Time = Time::ZERO;

    fn id(serial: u32) -> CorrelationId {
        CorrelationId::of(serial.to_string().bytes().map(|digit| digit - b'0')).unwrap()
    }

    fn owner(backend: u16) -> CorrelationOwner {
        CorrelationOwner { route: backend + 9_000, backend }
    }

    fn note(table: &CorrelationTable, serial: u32, backend: u16) -> Noted {
        table.note(NOW, Time::from_micros(1_000_000), id(serial), owner(backend))
    }

    #[test]
    fn a_table_that_is_half_full_takes_ids_that_count_up() {
        let table = CorrelationTable::new(65_536);
        assert!((0..32_768).all(|serial| note(&table, serial, 1) == Noted::Alone));
        assert!((0..32_768).all(|serial| table.claim(NOW, id(serial)) == Claim::For(owner(1))));
    }

    #[test]
    fn a_rival_that_finds_no_room_still_contests_the_id() {
        let table = CorrelationTable::new(1);
        assert_eq!([note(&table, 7, 0), note(&table, 7, 1)], [Noted::Alone, Noted::NoRoom]);
        assert_eq!(table.claim(NOW, id(7)), Claim::Contested);
    }

    #[test]
    fn an_id_stays_contested_while_a_rivals_assist_may_come() {
        let table = CorrelationTable::new(8);
        assert_eq!([note(&table, 7, 1), note(&table, 7, 0)], [Noted::Alone, Noted::Contested]);
        assert_eq!(table.claim(NOW, id(7)), Claim::Contested);
        assert_eq!(note(&table, 7, 0), Noted::Contested);
        let claims = [(); 3].map(|()| table.claim(NOW, id(7)));
        assert_eq!(claims, [Claim::Contested, Claim::Contested, Claim::Unknown]);
    }

    #[test]
    fn threads_that_share_places_get_their_own_notes_back() {
        let table = &CorrelationTable::new(WINDOW);
        std::thread::scope(|scope| {
            for backend in 0..4 {
                scope.spawn(move || {
                    for serial in (u32::from(backend)..80_000).step_by(4) {
                        assert_eq!(note(table, serial, backend), Noted::Alone);
                        assert_eq!(table.claim(NOW, id(serial)), Claim::For(owner(backend)));
                    }
                });
            }
        });
    }

    #[test]
    fn threads_that_race_for_a_note_use_it_once() {
        let table = CorrelationTable::new(65_536);
        (0..10_000).for_each(|serial| _ = note(&table, serial, 0));
        let claim_all =
            || (0..10_000).filter(|&serial| table.claim(NOW, id(serial)) != Claim::Unknown).count();
        let claimed = std::thread::scope(|scope| {
            [(); 3].map(|()| scope.spawn(claim_all)).map(|thread| thread.join().unwrap())
        });
        assert_eq!(claimed.iter().sum::<usize>(), 10_000);
    }
}
