//! The correlation ids for which backends await an assist dialogue, in one table for all workers.
//!
//! A hand-off between workers would not do, because the assist could overtake it. An id is inserted before its
//! EstablishTemporaryConnection is sent. So a reader may skip a bucket that is being written: the assist for
//! that id does not exist yet.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use crate::base::Time;
use crate::base::seqlock::{Atomic, SeqLock, Stamp, Word};
use crate::routing::{CorrelationId, mix};

/// The entries of an id lie within this many buckets from its hash.
const WINDOW: usize = 32;

/// The tag of a bucket holds the deadline of its entry in milliseconds, and above that [`CONTESTED`].
const TAG_BITS: u32 = 43;
const CONTESTED: u64 = 1 << (TAG_BITS - 1);
const MAX_DEADLINE: u64 = CONTESTED - 1;
const EMPTY: u64 = 0;

/// The backend that awaits an assist, and the route of its call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CorrelationOwner {
    pub route: u16,
    pub backend: u16,
}

/// The result of inserting an id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Insertion {
    Unique,
    /// Another backend uses the id too.
    Contested,
    NoRoom,
}

/// The result of looking up the id of an assist.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Claim {
    Owner(CorrelationOwner),
    /// Two backends use the id, so capgate cannot tell whose assist this is.
    Contested,
    Unknown,
}

#[derive(Debug, Default)]
struct EntryWords<A> {
    id: [Word<A>; 2],
    owner: Word<A>,
}

/// The room for one entry. The alignment keeps it within one cache line.
#[derive(Debug, Default)]
#[repr(align(32))]
struct Bucket<A>(SeqLock<EntryWords<A>, TAG_BITS, A>);

const _: () = assert!(size_of::<Bucket<AtomicU64>>() == 32);

/// One awaited assist, as it was when its bucket was read.
struct CorrelationEntry<'a, A> {
    bucket: &'a Bucket<A>,
    stamp: Stamp<TAG_BITS>,
    owner: CorrelationOwner,
}

impl<A: Atomic> Bucket<A> {
    /// Returns the entry in this bucket, if it is for `id` and has not expired.
    fn read(&self, now: Time, id: CorrelationId) -> Option<CorrelationEntry<'_, A>> {
        if !is_live(self.0.stamp(), now) {
            return None;
        }
        let ((found, owner), stamp) =
            self.0.try_read(|words| (words.id.each_ref().map(Word::get), words.owner.get()))?;
        let owner = CorrelationOwner { route: (owner >> 16) as u16, backend: owner as u16 };
        (found == id.words() && is_live(stamp, now)).then_some(CorrelationEntry {
            bucket: self,
            stamp,
            owner,
        })
    }

    /// Puts an entry into this bucket if that is free, and returns whether it was.
    fn try_fill(&self, now: Time, deadline: Time, id: CorrelationId, owner: CorrelationOwner) -> bool {
        let write = |words: &EntryWords<A>| {
            words.id.iter().zip(id.words()).for_each(|(word, value)| word.set(value));
            words.owner.set(u64::from(owner.route) << 16 | u64::from(owner.backend));
        };
        let (stamp, tag) = (self.0.stamp(), deadline.micros().div_ceil(1000).min(MAX_DEADLINE));
        !is_live(stamp, now) && self.0.try_write(stamp, tag, write).is_some()
    }
}

impl<A: Atomic> CorrelationEntry<'_, A> {
    /// Sets the tag unless another worker has changed the entry since it was read. Returns whether it did.
    fn try_set_tag(&self, tag: u64) -> bool {
        self.bucket.0.try_set_tag(self.stamp, tag)
    }
}

fn deadline_millis(stamp: Stamp<TAG_BITS>) -> u64 {
    stamp.tag() & MAX_DEADLINE
}

fn is_live(stamp: Stamp<TAG_BITS>, now: Time) -> bool {
    deadline_millis(stamp) > now.micros() / 1000
}

/// A hash table of fixed size, in which no worker waits for another.
#[derive(Debug)]
pub(crate) struct CorrelationTable<A = AtomicU64> {
    buckets: Box<[Bucket<A>]>,
}

impl CorrelationTable {
    pub(crate) fn new(capacity: usize) -> Self {
        Self::with_capacity(capacity)
    }
}

impl<A: Atomic> CorrelationTable<A> {
    fn with_capacity(capacity: usize) -> Self {
        Self { buckets: (0..capacity).map(|_| Bucket::default()).collect() }
    }

    /// Inserts an entry that is good for one assist, until `deadline`.
    pub(crate) fn insert(
        &self,
        now: Time,
        deadline: Time,
        id: CorrelationId,
        owner: CorrelationOwner,
    ) -> Insertion {
        let is_inserted = self.window(id).any(|bucket| bucket.try_fill(now, deadline, id, owner));
        // Of two workers that insert one id at once, at least one sees the other's entry.
        A::fence(SeqCst);
        match (is_inserted, self.mark_if_contested(now, id, owner.backend)) {
            (false, _) => Insertion::NoRoom,
            (true, true) => Insertion::Contested,
            (true, false) => Insertion::Unique,
        }
    }

    /// Removes the oldest entry of `id`. A contested entry is removed too, so that the id is free again once
    /// all its assists have come.
    pub(crate) fn claim(&self, now: Time, id: CorrelationId) -> Claim {
        // The loop repeats only when another worker has just marked or removed the entry.
        loop {
            let Some(oldest) = self.entries(now, id).min_by_key(|entry| deadline_millis(entry.stamp)) else {
                return Claim::Unknown;
            };
            let is_contested = self.mark_if_contested(now, id, oldest.owner.backend);
            if oldest.try_set_tag(EMPTY) {
                return if is_contested { Claim::Contested } else { Claim::Owner(oldest.owner) };
            }
        }
    }

    /// Marks all entries of `id` if one is marked or is not for `backend`, and returns whether that is so.
    ///
    /// The mark outlasts the other backend's entry, because nobody knows whose assist removed that entry.
    fn mark_if_contested(&self, now: Time, id: CorrelationId, backend: u16) -> bool {
        let is_contested = self
            .entries(now, id)
            .any(|entry| entry.owner.backend != backend || entry.stamp.tag() & CONTESTED != 0);
        if is_contested {
            self.entries(now, id).for_each(|entry| _ = entry.try_set_tag(entry.stamp.tag() | CONTESTED));
        }
        is_contested
    }

    fn entries(&self, now: Time, id: CorrelationId) -> impl Iterator<Item = CorrelationEntry<'_, A>> {
        self.window(id).filter_map(move |bucket| bucket.read(now, id))
    }

    fn window(&self, id: CorrelationId) -> impl Iterator<Item = &Bucket<A>> {
        let [high, low] = id.words();
        let start = (u128::from(mix(mix(high) ^ low)) * self.buckets.len() as u128) >> 64;
        let (before, after) = self.buckets.split_at(start as usize);
        after.iter().chain(before).take(WINDOW)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::seqlock::model::{Loom, always_within, race, weaken};

    const NOW: Time = Time::ZERO;

    fn id(serial: u32) -> CorrelationId {
        CorrelationId::of(serial.to_string().bytes().map(|digit| digit - b'0')).unwrap()
    }

    fn owner(backend: u16) -> CorrelationOwner {
        CorrelationOwner { route: backend + 9_000, backend }
    }

    fn insert(table: &CorrelationTable<impl Atomic>, serial: u32, backend: u16) -> Insertion {
        table.insert(NOW, Time::from_micros(1_000_000), id(serial), owner(backend))
    }

    #[test]
    fn a_table_that_is_half_full_takes_ids_that_count_up() {
        let table = CorrelationTable::new(65_536);
        assert!((0..32_768).all(|serial| insert(&table, serial, 1) == Insertion::Unique));
        assert!((0..32_768).all(|serial| table.claim(NOW, id(serial)) == Claim::Owner(owner(1))));
    }

    #[test]
    fn a_second_backend_that_finds_no_room_still_contests_the_id() {
        let table = CorrelationTable::new(1);
        assert_eq!([insert(&table, 7, 0), insert(&table, 7, 1)], [Insertion::Unique, Insertion::NoRoom]);
        assert_eq!(table.claim(NOW, id(7)), Claim::Contested);
    }

    #[test]
    fn an_id_stays_contested_while_the_other_backends_assist_may_come() {
        let table = CorrelationTable::new(8);
        assert_eq!([insert(&table, 7, 1), insert(&table, 7, 0)], [Insertion::Unique, Insertion::Contested]);
        assert_eq!(table.claim(NOW, id(7)), Claim::Contested);
        assert_eq!(insert(&table, 7, 0), Insertion::Contested);
        let claims = [(); 3].map(|()| table.claim(NOW, id(7)));
        assert_eq!(claims, [Claim::Contested, Claim::Contested, Claim::Unknown]);
    }

    #[test]
    fn threads_that_share_buckets_get_their_own_entries_back() {
        let table = &CorrelationTable::new(WINDOW);
        std::thread::scope(|scope| {
            for backend in 0..4 {
                scope.spawn(move || {
                    for serial in (u32::from(backend)..80_000).step_by(4) {
                        assert_eq!(insert(table, serial, backend), Insertion::Unique);
                        assert_eq!(table.claim(NOW, id(serial)), Claim::Owner(owner(backend)));
                    }
                });
            }
        });
    }

    #[test]
    fn threads_that_race_for_an_entry_use_it_once() {
        let table = CorrelationTable::new(65_536);
        (0..10_000).for_each(|serial| _ = insert(&table, serial, 0));
        let claim_all =
            || (0..10_000).filter(|&serial| table.claim(NOW, id(serial)) != Claim::Unknown).count();
        let claimed = std::thread::scope(|scope| {
            [(); 3].map(|()| scope.spawn(claim_all)).map(|thread| thread.join().unwrap())
        });
        assert_eq!(claimed.iter().sum::<usize>(), 10_000);
    }

    fn simultaneous_insertions_are_contested<A: Atomic + Send + Sync + 'static>() -> bool {
        always_within(Some(2), || {
            let table = CorrelationTable::<A>::with_capacity(2);
            let (_, first, second) = race(table, |table| insert(table, 7, 0), |table| insert(table, 7, 1));
            first == Insertion::Contested || second == Insertion::Contested
        })
    }

    #[test]
    fn of_two_backends_that_insert_one_id_at_once_one_finds_it_contested() {
        assert!(simultaneous_insertions_are_contested::<Loom>());
        assert!(!simultaneous_insertions_are_contested::<Loom<{ weaken::SEQ_CST_FENCES }>>());
    }

    #[test]
    fn an_assist_never_goes_to_the_backend_whose_id_reuses_its_bucket() {
        assert!(always_within(Some(2), || {
            let table = CorrelationTable::<Loom>::with_capacity(1);
            insert(&table, 7, 0);
            let claim = |table: &CorrelationTable<Loom>| table.claim(NOW, id(7));
            let (_, (first, _), second) =
                race(table, move |table| (claim(table), insert(table, 8, 1)), claim);
            let claims = [first, second];
            claims.contains(&Claim::Owner(owner(0))) && claims.contains(&Claim::Unknown)
        }));
    }
}
