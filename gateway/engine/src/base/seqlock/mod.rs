//! A sequence lock, for data that all workers read and that seldom changes.
//!
//! No operation waits. A read or a write that overlaps another thread's write fails, and the caller decides
//! whether to try again.

#[cfg(test)]
pub(crate) mod model;

use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{self, AtomicU64};

use bytemuck::Zeroable;

/// The atomic operations that the lock uses. The tests put those of the model checker `loom` in their place.
pub(crate) trait Atomic: Default {
    fn load(&self, order: Ordering) -> u64;
    fn store(&self, value: u64, order: Ordering);
    /// Stores `new` if the value is `current`, and returns whether it was.
    fn compare_and_set(&self, current: u64, new: u64, order: Ordering) -> bool;
    fn fence(order: Ordering);
}

impl Atomic for AtomicU64 {
    #[inline]
    fn load(&self, order: Ordering) -> u64 {
        self.load(order)
    }

    #[inline]
    fn store(&self, value: u64, order: Ordering) {
        self.store(value, order);
    }

    #[inline]
    fn compare_and_set(&self, current: u64, new: u64, order: Ordering) -> bool {
        self.compare_exchange(current, new, order, Relaxed).is_ok()
    }

    #[inline]
    fn fence(order: Ordering) {
        atomic::fence(order);
    }
}

/// One word of the data in a [`SeqLock`]. It is atomic, so a read that overlaps a write needs no `unsafe`.
#[derive(Debug, Default, Zeroable)]
pub(crate) struct Word<A = AtomicU64>(A);

impl<A: Atomic> Word<A> {
    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    /// Sets the word. Only the closure of [`SeqLock::try_write`] may call this.
    #[inline]
    pub(crate) fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }
}

/// The state of a [`SeqLock`] at one moment: a sequence number, which is odd during a write, above a tag of
/// `TAG_BITS` bits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stamp<const TAG_BITS: u32>(u64);

impl<const TAG_BITS: u32> Stamp<TAG_BITS> {
    const TAG_MASK: u64 = (1 << TAG_BITS) - 1;

    /// Returns the tag, which is 0 during a write.
    pub(crate) fn tag(self) -> u64 {
        self.0 & Self::TAG_MASK
    }

    fn sequence(self) -> u64 {
        self.0 >> TAG_BITS
    }

    fn is_writing(self) -> bool {
        self.sequence() % 2 == 1
    }

    /// Returns the state that is `steps` further on in the sequence, and has `tag`.
    fn advanced(self, steps: u64, tag: u64) -> u64 {
        self.sequence().wrapping_add(steps) << TAG_BITS | tag & Self::TAG_MASK
    }
}

/// Data made of [`Word`]s, of which a reader gets all that one write left, or nothing.
///
/// The lock can also hold a tag: a small value that belongs to the data, but changes in one atomic step and
/// so makes no read fail.
#[derive(Debug, Default, Zeroable)]
pub(crate) struct SeqLock<T, const TAG_BITS: u32 = 0, A = AtomicU64> {
    state: A,
    data: T,
}

impl<T, const TAG_BITS: u32, A: Atomic> SeqLock<T, TAG_BITS, A> {
    pub(crate) fn new(data: T) -> Self {
        Self { state: A::default(), data }
    }

    #[inline]
    pub(crate) fn stamp(&self) -> Stamp<TAG_BITS> {
        Stamp(self.state.load(Acquire))
    }

    /// Returns the result of `read` and the stamp that goes with it, or `None` if a write overlapped the read.
    /// In that case `read` may have seen a mix of old and new words, which must not make it panic.
    #[inline]
    pub(crate) fn try_read<'a, R>(&'a self, read: impl FnOnce(&'a T) -> R) -> Option<(R, Stamp<TAG_BITS>)> {
        let before = self.stamp();
        if before.is_writing() {
            return None;
        }
        let result = read(&self.data);
        // This fence pairs with that in `try_write`: a reader that saw a new word also sees a new sequence.
        A::fence(Acquire);
        let after = self.stamp();
        (after.sequence() == before.sequence()).then_some((result, after))
    }

    /// Runs `write` and then sets the tag. Returns `None`, and changes nothing, if another thread is writing
    /// or the lock has changed since it had the stamp `expected`.
    pub(crate) fn try_write<R>(
        &self,
        expected: Stamp<TAG_BITS>,
        tag: u64,
        write: impl FnOnce(&T) -> R,
    ) -> Option<R> {
        if !self.try_replace(expected, expected.advanced(1, 0)) {
            return None;
        }
        A::fence(Release);
        let result = write(&self.data);
        self.state.store(expected.advanced(2, tag), Release);
        Some(result)
    }

    /// Sets the tag unless the lock has changed since it had the stamp `expected`. Returns whether it did.
    pub(crate) fn try_set_tag(&self, expected: Stamp<TAG_BITS>, tag: u64) -> bool {
        self.try_replace(expected, expected.advanced(0, tag))
    }

    fn try_replace(&self, expected: Stamp<TAG_BITS>, new: u64) -> bool {
        !expected.is_writing() && self.state.compare_and_set(expected.0, new, AcqRel)
    }
}

#[cfg(test)]
mod tests {
    use super::model::{Loom, always, race, weaken};
    use super::*;

    type Pair<A> = SeqLock<[Word<A>; 2], 8, A>;

    /// Adds one to both words and sets the tag to their new value. Returns whether the write took place.
    fn increment<A: Atomic>(lock: &Pair<A>) -> bool {
        let stamp = lock.stamp();
        let write = |words: &[Word<A>; 2]| words.iter().for_each(|word| word.set(word.get() + 1));
        lock.try_write(stamp, stamp.tag() + 1, write).is_some()
    }

    fn read<A: Atomic>(lock: &Pair<A>) -> Option<[u64; 3]> {
        let ([first, second], stamp) = lock.try_read(|words| words.each_ref().map(Word::get))?;
        Some([first, second, stamp.tag()])
    }

    fn reads_are_whole<A: Atomic + Send + Sync + 'static>() -> bool {
        always(|| {
            let (_, _, seen) = race(Pair::<A>::default(), |lock| increment(lock) && increment(lock), read);
            seen.is_none_or(|seen| seen == [seen[0]; 3])
        })
    }

    fn no_write_is_lost<A: Atomic + Send + Sync + 'static>() -> bool {
        always(|| {
            let (lock, first, second) = race(Pair::<A>::default(), increment, increment);
            (first || second) && read(&lock) == Some([u64::from(first) + u64::from(second); 3])
        })
    }

    #[test]
    fn a_reader_never_gets_parts_of_two_writes() {
        assert!(reads_are_whole::<Loom>());
    }

    #[test]
    fn of_two_writers_one_succeeds_and_each_builds_on_the_last() {
        assert!(no_write_is_lost::<Loom>());
    }

    #[test]
    fn a_new_tag_makes_no_read_fail_and_only_one_thread_sets_it() {
        assert!(always(|| {
            let retag = |lock: &Pair<Loom>| {
                let (_, stamp) = lock.try_read(|_| ())?;
                Some(stamp.tag() == 0 && lock.try_set_tag(stamp, 1))
            };
            matches!(race(Pair::default(), retag, retag), (_, Some(first), Some(second)) if first != second)
        }));
    }

    #[test]
    fn the_model_finds_the_fault_when_an_ordering_is_weakened() {
        assert!(!reads_are_whole::<Loom<{ weaken::LOADS }>>());
        assert!(!reads_are_whole::<Loom<{ weaken::STORES }>>());
        assert!(!reads_are_whole::<Loom<{ weaken::ACQUIRE_FENCES }>>());
        assert!(!reads_are_whole::<Loom<{ weaken::RELEASE_FENCES }>>());
        assert!(!no_write_is_lost::<Loom<{ weaken::STORES }>>());
    }
}
