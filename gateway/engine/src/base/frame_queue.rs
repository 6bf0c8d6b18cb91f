use capgate_parser::m3ua::declared_len;

/// How many more octets of its memory a queue takes into use at a time.
const GROWTH: usize = 4096;

/// A bounded queue of frames, each with its length where M3UA has it, in one run of memory.
///
/// Frames are written in place, and leave in one system call or one copy.
#[derive(Debug)]
pub struct FrameQueue {
    /// Its capacity is twice the limit, so that moving the content to the front costs at most one copy of each
    /// octet. Its length grows within that as the queue fills, so memory that is never needed is never touched.
    buffer: Vec<u8>,
    limit: usize,
    /// The first frame that has not wholly left.
    head: usize,
    /// The first octet that has not left.
    start: usize,
    end: usize,
    /// How many octets have ever left.
    left: u64,
}

impl FrameQueue {
    pub fn new(limit: usize) -> Self {
        Self { buffer: Vec::with_capacity(2 * limit), limit, head: 0, start: 0, end: 0, left: 0 }
    }

    pub fn len(&self) -> usize {
        self.end - self.head
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn room(&self) -> usize {
        self.limit() - self.len()
    }

    /// Adds `len` octets for the caller to fill with one frame.
    #[inline(always)]
    pub fn reserve(&mut self, len: usize) -> Option<&mut [u8]> {
        if len > self.room() {
            return None;
        }
        if self.end + len > self.buffer.len() {
            self.make_room(len);
        }
        self.end += len;
        Some(&mut self.buffer[self.end - len..self.end])
    }

    #[cold]
    fn make_room(&mut self, len: usize) {
        if self.end + len > 2 * self.limit {
            self.buffer.copy_within(self.head..self.end, 0);
            (self.head, self.start, self.end) = (0, self.start - self.head, self.len());
        }
        let wanted = (self.end + len).next_multiple_of(GROWTH).min(2 * self.limit);
        self.buffer.resize(wanted.max(self.buffer.len()), 0);
    }

    /// Adds one frame, and tells whether there was room.
    pub fn push(&mut self, frame: &[u8]) -> bool {
        self.reserve(frame.len()).map(|slot| slot.copy_from_slice(frame)).is_some()
    }

    /// The octets that have not left.
    pub fn unsent(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    pub fn unsent_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[self.start..self.end]
    }

    /// The frames that have not wholly left.
    pub fn frames(&self) -> impl Iterator<Item = &[u8]> {
        Self::split(&self.buffer[self.head..self.end])
    }

    /// Splits octets that came from a queue, in whole frames, into those frames.
    pub fn split(mut octets: &[u8]) -> impl Iterator<Item = &[u8]> {
        std::iter::from_fn(move || octets.split_off(..declared_len(octets)?))
    }

    /// The place behind all that it holds now.
    pub fn mark(&self) -> u64 {
        self.left + self.unsent().len() as u64
    }

    /// How many octets have ever left.
    pub fn left(&self) -> u64 {
        self.left
    }

    /// Whether all that it held at a [`mark`](Self::mark) has left.
    pub fn has_passed(&self, mark: u64) -> bool {
        self.left >= mark
    }

    /// Notes that `len` more octets have left.
    pub fn consume(&mut self, len: usize) {
        self.left += len as u64;
        self.start += len;
        if self.start == self.end {
            (self.head, self.start, self.end) = (0, 0, 0);
        } else {
            self.head += Self::split(&self.buffer[self.head..self.start]).map(<[u8]>::len).sum::<usize>();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(mark: u8) -> [u8; 12] {
        [1, 0, 0, 0, 0, 0, 0, 12, mark, mark, mark, mark]
    }

    #[test]
    fn a_frame_that_has_partly_left_is_still_held() {
        let mut queue = FrameQueue::new(24);
        assert_eq!([1, 2, 3].map(|mark| queue.push(&frame(mark))), [true, true, false]);
        queue.consume(15);
        assert_eq!(queue.unsent(), &frame(2)[3..]);
        assert_eq!(queue.frames().collect::<Vec<_>>(), [frame(2)]);
    }

    #[test]
    fn a_queue_that_never_empties_keeps_its_order() {
        let mut queue = FrameQueue::new(36);
        queue.push(&frame(0));
        queue.consume(5);
        for mark in 1..50 {
            assert!(queue.push(&frame(mark)));
            queue.consume(12);
            assert_eq!(queue.unsent(), &frame(mark)[5..]);
        }
    }
}
