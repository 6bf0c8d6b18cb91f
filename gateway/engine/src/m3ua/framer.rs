//! The framing of M3UA over TCP, which unlike SCTP keeps no message boundaries.

use capgate_parser::m3ua::{HEADER_LEN, declared_len};

/// The longest M3UA message that is accepted: twice the longest SCCP message.
pub const MAX_FRAME_LEN: usize = 8192;

const BUFFER_LEN: usize = 128 << 10;

/// Cuts a TCP stream into M3UA messages by their length alone.
#[derive(Debug)]
pub struct Framer {
    buffer: Box<[u8]>,
    len: usize,
    /// The length of the padding that the last message did not count. The padding may follow or not (RFC 4666
    /// 3.1.4), and can be told from the next message because no version is zero.
    optional_zeros: usize,
}

impl Default for Framer {
    fn default() -> Self {
        Self { buffer: vec![0; BUFFER_LEN].into(), len: 0, optional_zeros: 0 }
    }
}

impl Framer {
    /// Returns the buffer for the next read.
    pub fn space(&mut self) -> &mut [u8] {
        &mut self.buffer[self.len..]
    }

    /// Delivers the messages that `count` more octets complete, and returns whether the stream can still be
    /// followed. It cannot after a length that no message has, and then that header is delivered alone.
    #[inline]
    pub fn advance(&mut self, count: usize, mut deliver: impl FnMut(&[u8])) -> bool {
        let end = self.len + count;
        let mut rest = &self.buffer[..end];
        skip_zeros(&mut rest, &mut self.optional_zeros);
        while let Some(len) = declared_len(rest) {
            if !(HEADER_LEN..=MAX_FRAME_LEN).contains(&len) {
                deliver(&rest[..HEADER_LEN]);
                return false;
            }
            let Some((frame, behind)) = rest.split_at_checked(len) else { break };
            rest = behind;
            deliver(frame);
            if len % 4 != 0 {
                self.optional_zeros = len.wrapping_neg() % 4;
                skip_zeros(&mut rest, &mut self.optional_zeros);
            }
        }
        self.len = rest.len();
        self.buffer.copy_within(end - self.len..end, 0);
        true
    }
}

/// Skips up to `count` zeros. Afterwards `count` is zero, unless `rest` has run out before that could be decided.
#[inline]
fn skip_zeros(rest: &mut &[u8], count: &mut usize) {
    while let (1.., [first, after @ ..]) = (*count, *rest) {
        (*count, *rest) = if *first == 0 { (*count - 1, after) } else { (0, *rest) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn feed(framer: &mut Framer, octets: &[u8], frames: &mut Vec<String>) -> bool {
        framer.space()[..octets.len()].copy_from_slice(octets);
        framer.advance(octets.len(), |frame| frames.push(hex::encode(frame)))
    }

    #[test]
    fn a_read_may_end_anywhere_and_padding_may_follow_uncounted() {
        let (aligned, unaligned) = ("0100030100000008", "010003030000000d00090005aa");
        let stream = hex::decode([aligned, unaligned, "000000", unaligned, aligned].concat()).unwrap();
        for split in 0..=stream.len() {
            let (mut framer, mut frames) = (Framer::default(), Vec::new());
            assert!(
                feed(&mut framer, &stream[..split], &mut frames)
                    && feed(&mut framer, &stream[split..], &mut frames)
            );
            assert_eq!(frames, [aligned, unaligned, unaligned, aligned], "split at {split}");
        }
    }

    #[test]
    fn an_impossible_length_ends_the_stream() {
        for header in ["0100030100000007", "0100030100002001"] {
            let mut frames = Vec::new();
            assert!(!feed(&mut Framer::default(), &hex::decode(header).unwrap(), &mut frames));
            assert_eq!(frames, [header]);
        }
    }
}
