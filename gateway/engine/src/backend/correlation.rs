//! The keys that lead a later Begin to a backend, in one table for all workers: the correlation ids of
//! [assists](super::assist), and the reference numbers of GPRS [sessions](super::session).
//!
//! A hand-off between workers would not do, because the Begin could overtake it. An entry is inserted before the
//! message that announces its key has left. So a reader may skip a bucket that is being written: no Begin has that
//! key yet.

use std::num::NonZero;
use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use crate::base::seqlock::{Atomic, SeqLock, Stamp, Word};
use crate::base::{NetworkId, PointCode, Time};
use crate::routing::mix;
use crate::settings::Settings;

/// The entries of a key lie within this many buckets from its hash.
const WINDOW: usize = 32;

/// The tag of a bucket holds the deadline of its entry in milliseconds, and above that [`MARK`].
const TAG_BITS: u32 = 43;
const MARK: u64 = 1 << (TAG_BITS - 1);
const MAX_DEADLINE: u64 = MARK - 1;
const EMPTY: u64 = 0;

type Bucket<A> = SeqLock<[Word<A>; 7], TAG_BITS, A>;

const _: () = assert!(size_of::<Bucket<AtomicU64>>() == 64, "docs/reference/limits.md states this size");

/// Each kind has its own buckets, so that neither can crowd the other out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CorrelationKind {
    Assist,
    Session,
}

/// The backend that a key leads to, and the route under which the Begin counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CorrelationOwner {
    pub route: u16,
    pub backend: u16,
}

/// A key and what it leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Correlation {
    pub kind: CorrelationKind,
    pub key: [u64; 2],
    pub owner: CorrelationOwner,
    /// What else the kind has to remember. The low half of the first word is a point code, or 0.
    pub details: [u64; 4],
    pub deadline: Time,
    /// For an assist, the id is contested. For a session, it looks finished.
    pub is_marked: bool,
}

impl Correlation {
    pub(crate) fn is_live(&self, now: Time) -> bool {
        self.deadline > now
    }

    /// Returns false if this is from a worker that already has a later configuration generation than `config`, with
    /// a route, a backend or a network that `config` lacks.
    pub(crate) fn is_known(&self, config: &Settings) -> bool {
        usize::from(self.owner.route) < config.routes.len()
            && usize::from(self.owner.backend) < config.backends.len()
            && self.network().index() < config.networks.len()
    }

    /// Returns the network of the node that sends the Begin, for a kind whose keys are unique only within one.
    fn network(&self) -> NetworkId {
        PointCode::from_word(self.details[0] as u32).network()
    }

    fn tag(&self) -> u64 {
        self.deadline.micros().div_ceil(1000).clamp(1, MAX_DEADLINE) | if self.is_marked { MARK } else { 0 }
    }
}

/// A correlation as it was when its bucket was read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub value: Correlation,
    place: usize,
    stamp: Stamp<TAG_BITS>,
}

/// The table has no room for an entry.
#[derive(Debug)]
pub(crate) struct NoRoom;

/// The buckets of one kind.
#[derive(Debug)]
struct Region {
    places: Range<usize>,
    len: AtomicUsize,
    max_len: usize,
}

/// A hash table of fixed size, in which no worker waits for another. The index of a bucket is called its place.
#[derive(Debug)]
pub(crate) struct CorrelationTable<A = AtomicU64> {
    buckets: Box<[Bucket<A>]>,
    regions: [Region; 2],
    /// A bit for each place that has changed since it was last stored.
    changed: Box<[AtomicU64]>,
    has_changes: AtomicBool,
}

impl CorrelationTable {
    /// Memory that no entry has used is not resident.
    pub(crate) fn new(assists: usize, sessions: usize) -> Self {
        Self::with_buckets(assists, sessions, bytemuck::zeroed_slice_box)
    }
}

impl<A: Atomic> CorrelationTable<A> {
    #[cfg(test)]
    pub(super) fn for_model(assists: usize) -> Self {
        Self::with_buckets(assists, 0, |len| (0..len).map(|_| Bucket::default()).collect())
    }

    /// Sessions get two buckets each, so that one below the limit nearly always finds room in its window.
    fn with_buckets(assists: usize, sessions: usize, make: impl FnOnce(usize) -> Box<[Bucket<A>]>) -> Self {
        let len = assists + 2 * sessions;
        let region = |places, max_len| Region { places, len: AtomicUsize::new(0), max_len };
        Self {
            buckets: make(len),
            regions: [region(0..assists, assists), region(assists..len, sessions)],
            changed: bytemuck::zeroed_slice_box(len.div_ceil(64)),
            has_changes: AtomicBool::new(false),
        }
    }

    /// Returns the number of entries of all kinds, including those that have expired but are yet to be removed.
    pub(crate) fn len(&self) -> usize {
        self.regions.iter().map(|region| region.len.load(Relaxed)).sum()
    }

    /// Returns the entries of a key that have not expired.
    pub(super) fn entries(
        &self,
        now: Time,
        kind: CorrelationKind,
        key: [u64; 2],
    ) -> impl Iterator<Item = Entry> {
        let entries = self.window(kind, key).filter_map(|place| self.entry_at(place));
        entries.filter(move |entry| entry.value.key == key && entry.value.is_live(now))
    }

    /// Inserts `value`. If that needs the place of an entry that has expired or `may_yield`, it returns that entry.
    pub(super) fn insert(
        &self,
        now: Time,
        value: &Correlation,
        may_yield: impl Fn(&Correlation) -> bool,
    ) -> Result<Option<Correlation>, NoRoom> {
        let (region, window) = (&self.regions[value.kind as usize], || self.window(value.kind, value.key));
        let fill = |place: usize| {
            let stamp = self.buckets[place].stamp();
            stamp.tag() == EMPTY && self.write(place, stamp, value)
        };
        if region.len.fetch_add(1, Relaxed) < region.max_len && window().any(fill) {
            return Ok(None);
        }
        region.len.fetch_sub(1, Relaxed);
        let mut yielding = window()
            .filter_map(|place| self.entry_at(place))
            .filter(|entry| !entry.value.is_live(now) || may_yield(&entry.value));
        yielding
            .find(|entry| self.write(entry.place, entry.stamp, value))
            .map(|it| Some(it.value))
            .ok_or(NoRoom)
    }

    /// Gives an entry a new deadline and mark. Returns false if another worker has changed it since it was read.
    pub(super) fn update(&self, entry: &Entry, deadline: Time, is_marked: bool) -> bool {
        self.set_tag(entry, Correlation { deadline, is_marked, ..entry.value }.tag())
    }

    /// Removes an entry. Returns false if another worker has changed it since it was read.
    pub(super) fn remove(&self, entry: &Entry) -> bool {
        let is_removed = self.set_tag(entry, EMPTY);
        self.regions[entry.value.kind as usize].len.fetch_sub(is_removed.into(), Relaxed);
        is_removed
    }

    /// Returns the first place from `start` on that may have an entry.
    pub(crate) fn next_place(&self, start: usize) -> Option<usize> {
        let mut used = self.regions.iter().filter(|region| region.len.load(Relaxed) > 0);
        used.find(|region| start < region.places.end).map(|region| start.max(region.places.start))
    }

    pub(crate) fn entry_at(&self, place: usize) -> Option<Entry> {
        let bucket = Some(&self.buckets[place]).filter(|bucket| bucket.stamp().tag() != EMPTY)?;
        let ([high, low, owner, details @ ..], stamp) =
            bucket.try_read(|words| words.each_ref().map(Word::get))?;
        let is_assist = self.regions[CorrelationKind::Assist as usize].places.contains(&place);
        let value = Correlation {
            kind: if is_assist { CorrelationKind::Assist } else { CorrelationKind::Session },
            key: [high, low],
            owner: CorrelationOwner { route: (owner >> 16) as u16, backend: owner as u16 },
            details,
            deadline: Time::from_micros((stamp.tag() & MAX_DEADLINE) * 1000),
            is_marked: stamp.tag() & MARK != 0,
        };
        (stamp.tag() != EMPTY).then_some(Entry { value, place, stamp })
    }

    /// Returns whether any place has changed since the last call. Only one thread may take the changes.
    pub(crate) fn take_has_changes(&self) -> bool {
        self.has_changes.load(Relaxed) && self.has_changes.swap(false, Acquire)
    }

    /// Takes the first changed place from `start` on. The caller has to read that place afterwards.
    pub(crate) fn take_changed(&self, start: usize) -> Option<usize> {
        (start / 64..self.changed.len()).find_map(|index| {
            let before_start = if index == start / 64 { (1 << (start % 64)) - 1 } else { 0 };
            let bit = NonZero::new(self.changed[index].load(Relaxed) & !before_start)?.trailing_zeros();
            self.changed[index].fetch_and(!(1 << bit), Acquire);
            Some(index * 64 + bit as usize)
        })
    }

    fn write(&self, place: usize, stamp: Stamp<TAG_BITS>, value: &Correlation) -> bool {
        let owner = u64::from(value.owner.route) << 16 | u64::from(value.owner.backend);
        let values = value.key.into_iter().chain([owner]).chain(value.details);
        let write = |words: &[Word<A>; 7]| words.iter().zip(values).for_each(|(word, value)| word.set(value));
        self.buckets[place]
            .try_write(stamp, value.tag(), write)
            .inspect(|()| self.note_change(place))
            .is_some()
    }

    fn set_tag(&self, entry: &Entry, tag: u64) -> bool {
        let is_set = self.buckets[entry.place].try_set_tag(entry.stamp, tag);
        if is_set {
            self.note_change(entry.place);
        }
        is_set
    }

    /// Marks a place as changed.
    pub(crate) fn note_change(&self, place: usize) {
        self.changed[place / 64].fetch_or(1 << (place % 64), Release);
        self.has_changes.swap(true, Release);
    }

    fn window(&self, kind: CorrelationKind, [high, low]: [u64; 2]) -> impl Iterator<Item = usize> + use<A> {
        let Range { start, end } = self.regions[kind as usize].places;
        let first = start + ((u128::from(mix(mix(high) ^ low)) * (end - start) as u128) >> 64) as usize;
        (first..end).chain(start..first).take(WINDOW)
    }
}
