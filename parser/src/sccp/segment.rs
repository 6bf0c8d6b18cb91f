//! This module splits a message into segments, and reassembles them (Q.714 4.1.1).

use core::slice::Chunks;

use super::{Delivery, Envelope, Format, MAX_DATA_LEN, MAX_SEGMENTS, Segmentation};
use crate::{ErrorKind, Result};

/// An iterator over the XUDT segments of a message. Each item is an envelope with its part of the data.
#[derive(Clone, Debug)]
pub struct Segments<'a> {
    next: Envelope<'a>,
    shares: Chunks<'a, u8>,
}

impl<'a> Segments<'a> {
    /// Splits `data` evenly into the fewest messages of at most `max_len` octets.
    pub fn new(whole: Envelope<'a>, data: &'a [u8], max_len: usize, reference: u32) -> Result<Self> {
        let Delivery::Forward { in_sequence, return_on_error } = whole.delivery else {
            return Err(ErrorKind::Unexpected.at(data));
        };
        let next = Envelope {
            format: Format::Extended,
            // Segments must arrive in order, whatever the class of the whole.
            delivery: Delivery::Forward { in_sequence: true, return_on_error },
            segmentation: Some(Segmentation { first: true, in_sequence, remaining: 0, reference }),
            ..whole
        };
        let share = (1..=MAX_SEGMENTS)
            .map(|count| data.len().div_ceil(count).max(1))
            .find(|&share| next.encoded_len(share).is_some_and(|len| len <= max_len))
            .filter(|_| data.len() <= MAX_DATA_LEN)
            .ok_or_else(|| ErrorKind::TooLong.at(data))?;
        Ok(Self { next, shares: data.chunks(share) })
    }
}

impl<'a> Iterator for Segments<'a> {
    type Item = (Envelope<'a>, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let share = self.shares.next()?;
        self.next.segmentation.as_mut()?.remaining = self.shares.len() as u8;
        let envelope = self.next;
        self.next.segmentation.as_mut()?.first = false;
        // Only the first segment asks to be returned on error. One failure should return one message, and
        // only the first segment identifies the dialogue.
        self.next.delivery = Delivery::Forward { in_sequence: true, return_on_error: false };
        Some((envelope, share))
    }
}

/// Joins the segments of one message. The caller tells messages apart and runs the reassembly timer.
#[derive(Clone, Debug)]
pub struct Reassembly {
    data: [u8; MAX_DATA_LEN],
    len: usize,
    first_len: usize,
    /// The count of remaining segments that the next one has to show.
    expected: Option<u8>,
}

impl Reassembly {
    /// Returns a reassembly that waits for a first segment.
    pub const fn new() -> Self {
        Self { data: [0; MAX_DATA_LEN], len: 0, first_len: 0, expected: None }
    }

    /// Adds a segment. Returns the whole data if the segment was the last.
    ///
    /// A first segment starts afresh. After an error only a first segment is accepted.
    pub fn push(&mut self, segmentation: Segmentation, share: &[u8]) -> Result<Option<&[u8]>> {
        let expected = self.expected.take();
        if segmentation.first {
            (self.len, self.first_len) = (0, share.len());
        } else if expected != Some(segmentation.remaining) {
            return Err(ErrorKind::OutOfSequence.at(share));
        }
        let slot = self.data.get_mut(self.len..self.len + share.len());
        slot.ok_or_else(|| ErrorKind::TooLong.at(share))?.copy_from_slice(share);
        self.len += share.len();
        self.expected = segmentation.remaining.checked_sub(1);
        Ok(self.data.get(..self.len).filter(|_| self.expected.is_none()))
    }

    /// Returns the data of the first segment, which SCCP returns to the sender when reassembly fails.
    pub fn first_share(&self) -> &[u8] {
        self.data.get(..self.first_len).unwrap_or_default()
    }
}

impl Default for Reassembly {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ADDRESS: &[u8] = &[0x42, 0x92];

    fn segment(first: bool, remaining: u8) -> Segmentation {
        Segmentation { first, in_sequence: false, remaining, reference: 9 }
    }

    #[test]
    fn segments_are_even_and_of_class_1_and_only_the_first_asks_for_return() {
        let mut whole = Envelope::new(ADDRESS, ADDRESS);
        whole.delivery = Delivery::Forward { in_sequence: false, return_on_error: true };
        let seen: Vec<_> = Segments::new(whole, &[0; 500], 268, 9)
            .unwrap()
            .map(|(envelope, share)| (envelope.delivery, envelope.segmentation.unwrap(), share.len()))
            .collect();
        let class_1 = |return_on_error| Delivery::Forward { in_sequence: true, return_on_error };
        assert_eq!(
            seen,
            [
                (class_1(true), segment(true, 2), 167),
                (class_1(false), segment(false, 1), 167),
                (class_1(false), segment(false, 0), 166)
            ]
        );
    }

    #[test]
    fn sixteen_segments_is_the_limit() {
        let whole = Envelope::new(ADDRESS, ADDRESS);
        assert_eq!(Segments::new(whole, &[0; 16 * 79], 100, 0).unwrap().count(), 16);
        assert_eq!(Segments::new(whole, &[0; 16 * 79 + 1], 100, 0).unwrap_err().kind(), ErrorKind::TooLong);
    }

    #[test]
    fn joins_segments_in_order() {
        let mut reassembly = Reassembly::new();
        assert_eq!(reassembly.push(segment(true, 2), b"ab"), Ok(None));
        assert_eq!(reassembly.push(segment(false, 1), b"cd"), Ok(None));
        assert_eq!(reassembly.push(segment(false, 0), b"e"), Ok(Some(&b"abcde"[..])));
        assert_eq!(reassembly.first_share(), b"ab");
    }

    #[test]
    fn a_lost_or_doubled_segment_spoils_the_message() {
        for second in [0, 2] {
            let mut reassembly = Reassembly::new();
            reassembly.push(segment(true, 2), b"ab").unwrap();
            assert_eq!(
                reassembly.push(segment(false, second), b"x").unwrap_err().kind(),
                ErrorKind::OutOfSequence
            );
            assert!(reassembly.push(segment(false, 1), b"cd").is_err());
        }
    }
}
