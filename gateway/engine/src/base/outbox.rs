//! Records for another thread, written straight into the buffers that will carry them there.

use std::collections::VecDeque;
use std::mem;

use bytes::BytesMut;

use super::{FrameQueue, Reserve};

/// An outbox fills this many octets with zeros before it writes records there. The buffer was last read on another
/// core, and this takes its cache lines back together. Each record would otherwise wait for its own.
const ZEROED_AHEAD: usize = 2048;

/// A buffer of whole records, which threads hand to each other and use again. The default has no capacity.
#[derive(Debug, Default)]
pub struct Batch {
    /// The initialised part of the buffer. It grows with need, so unused memory is never touched.
    buffer: BytesMut,
    len: usize,
}

impl Batch {
    /// The most octets in a batch, and so in a record that goes to another thread.
    pub const CAPACITY: usize = 64 << 10;

    /// Returns `count` empty batches. They are cut from one allocation, but each has an owner of its own.
    pub fn allocate(count: usize) -> impl Iterator<Item = Self> {
        let mut memory = BytesMut::with_capacity(count * Self::CAPACITY);
        (0..count).rev().map(move |index| Self { buffer: memory.split_off(index * Self::CAPACITY), len: 0 })
    }

    pub fn records(&self) -> &[u8] {
        &self.buffer[..self.len]
    }
}

/// A queue whose records go to another thread in batches.
pub trait BatchSource {
    fn is_empty(&self) -> bool;

    /// Takes a batch that has been read, and returns one with the oldest records, which leave the queue.
    fn exchange(&mut self, used: Batch) -> Batch;
}

/// A [`FrameQueue`] has to copy its records. An [`Outbox`] does not.
impl BatchSource for FrameQueue {
    fn is_empty(&self) -> bool {
        self.is_empty()
    }

    fn exchange(&mut self, Batch { mut buffer, .. }: Batch) -> Batch {
        let len = match self.unsent().get(..Batch::CAPACITY) {
            Some(fitting) => Self::split(fitting).map(<[u8]>::len).sum(),
            None => self.len(),
        };
        buffer.clear();
        buffer.extend_from_slice(&self.unsent()[..len]);
        self.consume(len);
        Batch { buffer, len }
    }
}

/// A bounded queue of records for one other thread.
///
/// The outbox gives each filled [`Batch`] away in exchange for an empty one. So no record is copied on its way,
/// the number of buffers stays the same, and nothing is allocated after [`new`](Self::new).
#[derive(Debug)]
pub struct Outbox {
    /// The batch that takes the next record.
    open: Batch,
    /// The batches that were filled before `open`, the oldest first.
    filled: VecDeque<Batch>,
    /// The empty batches. The one that was used last is used next, so the others' memory stays untouched.
    spare: Vec<Batch>,
    len: usize,
    limit: usize,
}

impl Outbox {
    /// Returns an outbox for `limit` octets of records.
    pub fn new(limit: usize) -> Self {
        // A record never spans two batches, but any two neighbours hold more than one could.
        let count = 2 * limit.div_ceil(Batch::CAPACITY);
        let (filled, spare) = (VecDeque::with_capacity(count), Batch::allocate(count).collect());
        Self { open: Batch::default(), filled, spare, len: 0, limit }
    }

    /// Returns how many octets wait.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Removes all records and returns a copy of them, for a caller that runs the receiver on its own thread.
    pub fn take_records(&mut self) -> Vec<u8> {
        let records = self.filled.iter().chain([&self.open]).map(Batch::records).collect::<Vec<_>>().concat();
        self.spare.extend(self.filled.drain(..).map(|batch| Batch { len: 0, ..batch }));
        (self.open.len, self.len) = (0, 0);
        records
    }

    /// Makes the initialised part of the open batch long enough for `len` more octets.
    #[cold]
    fn make_room(&mut self, len: usize) -> Option<()> {
        if len > Batch::CAPACITY {
            return None;
        }
        if self.open.len + len > self.open.buffer.capacity() {
            let previous = mem::replace(&mut self.open, self.spare.pop()?);
            if previous.len > 0 {
                self.filled.push_back(previous);
            }
        }
        let Batch { buffer, len: used } = &mut self.open;
        buffer.resize((*used + len).next_multiple_of(ZEROED_AHEAD).max(buffer.len()), 0);
        Some(())
    }
}

impl BatchSource for Outbox {
    fn is_empty(&self) -> bool {
        self.is_empty()
    }

    fn exchange(&mut self, mut used: Batch) -> Batch {
        used.len = 0;
        used.buffer.clear();
        let oldest = match self.filled.pop_front() {
            Some(oldest) => {
                self.spare.push(used);
                oldest
            }
            None if self.is_empty() => used,
            None => mem::replace(&mut self.open, used),
        };
        self.len -= oldest.len;
        oldest
    }
}

impl Reserve for Outbox {
    #[inline(always)]
    fn reserve(&mut self, len: usize) -> Option<&mut [u8]> {
        if len > self.limit - self.len {
            return None;
        }
        if self.open.len + len > self.open.buffer.len() {
            self.make_room(len)?;
        }
        let start = self.open.len;
        self.open.len += len;
        self.len += len;
        self.open.buffer.get_mut(start..start + len)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const LIMIT: usize = 3 * Batch::CAPACITY;

    #[test]
    fn a_record_arrives_in_the_memory_in_which_it_was_written() {
        let mut outbox = Outbox::new(LIMIT);
        let written = outbox.reserve(100).unwrap().as_ptr();
        assert_eq!(outbox.exchange(Batch::allocate(1).next().unwrap()).records().as_ptr(), written);
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(32))]

        /// A step writes a record of the given length, or takes a batch.
        #[test]
        fn an_outbox_keeps_order_and_refuses_only_at_its_limit(
            steps in prop::collection::vec(
                prop::option::weighted(0.8, prop_oneof![1..300usize, 30_000..=Batch::CAPACITY + 1]),
                0..60,
            ),
        ) {
            let (mut outbox, mut expected) = (Outbox::new(LIMIT), Vec::new());
            let mut batch = Batch::allocate(1).next().unwrap();
            for (mark, step) in steps.into_iter().enumerate() {
                if let Some(len) = step {
                    let fits = len <= Batch::CAPACITY && expected.len() + len <= LIMIT;
                    let record = vec![mark as u8; len];
                    prop_assert_eq!(outbox.reserve(len).map(|room| room.copy_from_slice(&record)).is_some(), fits);
                    expected.extend(record.into_iter().filter(|_| fits));
                } else {
                    batch = outbox.exchange(batch);
                    prop_assert!(expected.starts_with(batch.records()));
                    prop_assert_eq!(batch.records().is_empty(), expected.is_empty());
                    prop_assert_eq!(batch.buffer.capacity(), Batch::CAPACITY);
                    expected.drain(..batch.records().len());
                }
                prop_assert_eq!(outbox.len(), expected.len());
            }
            prop_assert!(outbox.take_records() == expected && outbox.is_empty());
        }
    }
}
