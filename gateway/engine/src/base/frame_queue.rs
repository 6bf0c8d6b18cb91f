//! The queue in which M3UA messages and [records](super::record) wait.

use capgate_parser::m3ua::declared_len;

use super::Reserve;

/// A queue initialises this many more octets of its memory at a time.
const GROWTH: usize = 4096;

/// A bounded queue of frames in one run of memory. A frame is an M3UA message or a record.
///
/// Frames are written in place, and many can be sent in one system call.
#[derive(Debug)]
pub struct FrameQueue {
    /// The capacity is twice the limit, so moving the content to the front copies each octet at most once.
    /// The length grows with need, so unused memory is never touched.
    buffer: Vec<u8>,
    limit: usize,
    /// The index of the first frame that has not been wholly consumed.
    head: usize,
    /// The index of the first octet that has not been consumed.
    start: usize,
    end: usize,
    /// The [position](Self::mark) that the first octet of the buffer stands for.
    origin: u64,
}

impl Reserve for FrameQueue {
    #[inline(always)]
    fn reserve(&mut self, len: usize) -> Option<&mut [u8]> {
        self.reserve(len)
    }
}

impl FrameQueue {
    pub fn new(limit: usize) -> Self {
        Self { buffer: Vec::with_capacity(2 * limit), limit, head: 0, start: 0, end: 0, origin: 0 }
    }

    /// Returns the length of the frames that have not been wholly consumed.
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

    /// Adds `len` octets for the caller to fill with whole frames. Returns `None` if there is no room.
    #[inline(always)]
    pub fn reserve(&mut self, len: usize) -> Option<&mut [u8]> {
        self.reserve_leaving(len, 0).map(|(room, _)| room)
    }

    /// Works like [`reserve`](Self::reserve), but only if room for `spare` more octets remains. It also returns the
    /// [position](Self::mark) behind the new octets.
    #[inline(always)]
    pub(crate) fn reserve_leaving(&mut self, len: usize, spare: usize) -> Option<(&mut [u8], u64)> {
        if len + spare > self.room() {
            return None;
        }
        if self.end + len > self.buffer.len() {
            self.make_room(len);
        }
        let start = self.end;
        self.end += len;
        let mark = self.mark();
        Some((&mut self.buffer[start..self.end], mark))
    }

    #[cold]
    fn make_room(&mut self, len: usize) {
        if self.end + len > 2 * self.limit {
            self.buffer.copy_within(self.head..self.end, 0);
            self.origin += self.head as u64;
            (self.head, self.start, self.end) = (0, self.start - self.head, self.len());
        }
        let wanted = (self.end + len).next_multiple_of(GROWTH).min(2 * self.limit);
        self.buffer.resize(wanted.max(self.buffer.len()), 0);
    }

    /// Adds one frame, and returns whether there was room.
    pub fn push(&mut self, frame: &[u8]) -> bool {
        self.reserve(frame.len()).map(|slot| slot.copy_from_slice(frame)).is_some()
    }

    /// Returns the octets that have not been consumed.
    pub fn unsent(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// Returns the frames for changing in place, in a queue that is consumed only in whole frames.
    pub(crate) fn frames_mut(&mut self) -> impl Iterator<Item = &mut [u8]> {
        let mut octets = &mut self.buffer[self.head..self.end];
        std::iter::from_fn(move || octets.split_off_mut(..declared_len(octets)?))
    }

    /// Returns the frames that have not been wholly consumed.
    pub fn frames(&self) -> impl Iterator<Item = &[u8]> {
        Self::split(&self.buffer[self.head..self.end])
    }

    /// Returns those of the [`frames`](Self::frames) that lie before a [`mark`](Self::mark).
    pub(crate) fn frames_before(&self, mark: u64) -> impl Iterator<Item = &[u8]> {
        let end = self.start.max(mark.saturating_sub(self.origin) as usize);
        Self::split(&self.buffer[self.head..end.min(self.end)])
    }

    /// Returns those of the [`frames`](Self::frames) that lie behind a [`mark`](Self::mark).
    pub(crate) fn frames_after(&self, mark: u64) -> impl Iterator<Item = &[u8]> {
        let start = self.head.max(mark.saturating_sub(self.origin) as usize);
        Self::split(&self.buffer[start.min(self.end)..self.end])
    }

    /// Splits octets from a queue into their frames. An incomplete frame at the end is left out.
    pub fn split(mut octets: &[u8]) -> impl Iterator<Item = &[u8]> {
        std::iter::from_fn(move || octets.split_off(..declared_len(octets)?))
    }

    /// Returns the position behind the last frame, counted from the first octet that the queue ever held.
    #[inline]
    pub fn mark(&self) -> u64 {
        self.origin + self.end as u64
    }

    /// Returns whether all octets before a [`mark`](Self::mark) have been consumed.
    pub fn has_passed(&self, mark: u64) -> bool {
        self.origin + self.start as u64 >= mark
    }

    /// Removes the first `len` unsent octets. A frame stays in [`frames`](Self::frames) until its last is removed.
    pub fn consume(&mut self, len: usize) {
        self.start += len;
        if self.start == self.end {
            self.origin += self.end as u64;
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
