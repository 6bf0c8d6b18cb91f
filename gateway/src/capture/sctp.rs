//! SCTP (RFC 9260), with the I-DATA of RFC 8260. Each chunk is delivered once, in the order of the capture.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::Skip;
use super::ip::Addresses;
use super::output::{Output, extent};
use super::sccp::Ss7;
use super::sctp_fragments::Fragments;
use super::sigtran::{self, Adaptation};
use super::table::Table;

pub(super) const LAYER: &str = "SCTP";
const COMMON_HEADER_LEN: usize = 12;
const CHUNK_HEADER_LEN: usize = 4;
const DATA: u8 = 0;
const I_DATA: u8 = 64;
const ENDING: u8 = 1;
const BEGINNING: u8 = 2;
const UNORDERED: u8 = 4;

const MAX_FLOWS: usize = 4096;
/// How many TSNs back a retransmission is recognised.
const HISTORY_LEN: usize = 16384;

/// What the fragments of one message share.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct MessageKey {
    stream: u16,
    is_unordered: bool,
    /// Only I-DATA has one.
    id: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Chunk<'a> {
    tsn: u32,
    pub message: MessageKey,
    /// Fragments follow each other in this number.
    pub position: u32,
    pub is_first: bool,
    pub is_last: bool,
    pub protocol_id: u32,
    pub data: &'a [u8],
}

impl<'a> Chunk<'a> {
    /// `None` for a chunk of another type, or one that is too short.
    fn parse(chunk: &'a [u8]) -> Option<Self> {
        let word = |at: usize| chunk.get(at..)?.first_chunk().copied().map(u32::from_be_bytes);
        let &[kind @ (DATA | I_DATA), flags] = chunk.first_chunk()? else { return None };
        let (tsn, stream) = (word(4)?, (word(8)? >> 16) as u16);
        let (is_first, is_last) = (flags & BEGINNING != 0, flags & ENDING != 0);
        let (message_id, position, protocol_id, data) = match (kind, is_first) {
            (DATA, _) => (0, tsn, word(12)?, chunk.get(16..)?),
            (_, true) => (word(12)?, 0, word(16)?, chunk.get(20..)?),
            (_, false) => (word(12)?, word(16)?, 0, chunk.get(20..)?),
        };
        let message = MessageKey { stream, is_unordered: flags & UNORDERED != 0, id: message_id };
        Some(Self { tsn, message, position, is_first, is_last, protocol_id, data })
    }
}

/// The chunks of a packet. The last is `Err` with the rest, if its length does not hold.
fn chunks(packet: &[u8]) -> impl Iterator<Item = Result<&[u8], &[u8]>> {
    let mut rest = packet.get(COMMON_HEADER_LEN..).unwrap_or_default();
    std::iter::from_fn(move || {
        let start = Some(std::mem::take(&mut rest)).filter(|start| !start.is_empty())?;
        let len = start.first_chunk().map_or(0, |&[_, _, high, low]| u16::from_be_bytes([high, low]).into());
        let Some(chunk) = start.get(..len).filter(|_| len >= CHUNK_HEADER_LEN) else {
            return Some(Err(start));
        };
        rest = start.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some(Ok(chunk))
    })
}

/// Whether there is a chunk with SIGTRAN, be it cut short.
pub(super) fn carries_sigtran(packet: &[u8]) -> bool {
    chunks(packet)
        .filter_map(|(Ok(chunk) | Err(chunk))| Chunk::parse(chunk))
        .any(|chunk| Adaptation::of_protocol_id(chunk.protocol_id).is_some() || sigtran::is_whole(chunk.data))
}

pub(super) fn is_whole(packet: &[u8]) -> bool {
    chunks(packet).all(|chunk| chunk.is_ok()) && carries_sigtran(packet)
}

/// A digest of the data of each recent TSN, or 0.
/// The TSN alone would not do: some probes make up the headers.
#[derive(Default)]
struct History {
    oldest: u32,
    digests: VecDeque<u32>,
}

impl History {
    /// Notes the chunk, and tells whether it was seen before.
    fn repeats(&mut self, chunk: &Chunk<'_>) -> bool {
        let digest = (FixedState::default().hash_one(chunk.data) as u32).max(1);
        let (ahead, behind) =
            (chunk.tsn.wrapping_sub(self.oldest) as usize, self.oldest.wrapping_sub(chunk.tsn) as usize);
        let len = self.digests.len();
        if let Some(slot) = self.digests.get_mut(ahead) {
            return std::mem::replace(slot, digest) == digest;
        }
        if len > 0 && behind <= HISTORY_LEN - len {
            (1..behind).for_each(|_| self.digests.push_front(0));
            self.digests.push_front(digest);
            self.oldest = chunk.tsn;
        } else if len > 0 && ahead < len + HISTORY_LEN - 1 {
            let excess = (ahead + 1).saturating_sub(HISTORY_LEN);
            self.digests.drain(..excess);
            self.oldest = self.oldest.wrapping_add(excess as u32);
            self.digests.resize(ahead - excess, 0);
            self.digests.push_back(digest);
        } else {
            self.digests.clear();
            self.digests.push_back(digest);
            self.oldest = chunk.tsn;
        }
        false
    }
}

/// One direction of an association.
#[derive(Default)]
struct Flow {
    history: History,
    fragments: Fragments,
}

/// The ports and the verification tag, which hold on every path of a multihomed association.
/// A tag of zero is made up by a tool, and needs the addresses.
type Key = (u64, Option<Addresses>);

pub(super) struct Associations(Table<Key, Flow>);

impl Associations {
    pub(super) fn new() -> Self {
        Self(Table::new(MAX_FLOWS))
    }

    /// `missing` counts the octets that the snap length cut off.
    pub(super) fn read(&mut self, between: Addresses, packet: &[u8], missing: usize, ss7: &mut Ss7<'_>) {
        let Some(header) = packet.first_chunk().filter(|_| packet.len() >= COMMON_HEADER_LEN) else {
            return ss7.output.fault(LAYER, packet, "truncated");
        };
        let header = u64::from_be_bytes(*header);
        let (ports, has_tag) = ([(header >> 48) as u16, (header >> 32) as u16], header as u32 != 0);
        let key = (header, (!has_tag).then_some(between));
        ss7.output.path = FixedState::default().hash_one(key);
        let claim = |chunk: &Chunk<'_>| match chunk.protocol_id {
            0 => ports.into_iter().find_map(Adaptation::of_port),
            id => Adaptation::of_protocol_id(id),
        };

        let mut unread = (missing > 0).then_some(&packet[packet.len()..]);
        for octets in chunks(packet) {
            let (Ok(octets) | Err(octets)) = octets.inspect_err(|&rest| unread = Some(rest));
            let Some(chunk) = Chunk::parse(octets) else {
                if let [DATA | I_DATA, ..] = octets {
                    unread = Some(octets);
                    break;
                }
                continue;
            };
            let claim = claim(&chunk);
            match (claim, chunk.protocol_id) {
                (Some(_), _) => {}
                (None, 0) => ss7.output.skip(Skip::of_ports(Skip::SctpPort, ports)),
                (None, id) => ss7.output.skip(Skip::SctpPayload(id.min(id.swap_bytes()))),
            }
            if unread.is_some_and(|rest| !rest.is_empty()) {
                if chunk.protocol_id != 0 && claim.is_none() {
                    return;
                }
                break;
            }
            self.read_data(key, chunk, claim, ss7);
        }
        match unread {
            Some(rest) if missing > 0 => {
                ss7.output.fault(
                    LAYER,
                    rest,
                    format_args!("the capture lacks the last {missing} octets of the packet"),
                );
            }
            Some(rest) => ss7.output.fault(LAYER, rest, "illegal chunk length"),
            None => {}
        }
    }

    fn read_data(&mut self, key: Key, chunk: Chunk<'_>, claim: Option<Adaptation>, ss7: &mut Ss7<'_>) {
        let is_whole = chunk.is_first && chunk.is_last;
        if is_whole && claim.is_none() && !sigtran::is_whole(chunk.data) {
            return;
        }
        let flow = self.0.get_or_insert(key, Flow::default, |oldest| oldest.fragments.close(&mut ss7.output));
        // Where the tag is made up, so is the TSN.
        if key.1.is_none() && flow.history.repeats(&chunk) {
            return ss7.output.skip(Skip::Retransmission);
        }
        if is_whole {
            return sigtran::read(claim, chunk.data, ss7);
        }
        if let Some((claim, message)) = flow.fragments.add(chunk, claim, &mut ss7.output) {
            let frame = std::mem::replace(&mut ss7.output.unit, extent(&message));
            sigtran::read(claim, &message, ss7);
            ss7.output.unit = frame;
        }
    }

    pub(super) fn finish(self, output: &mut Output<'_>) {
        self.0.into_values().for_each(|flow| flow.fragments.close(output));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn repeats(history: &mut History, tsn: u32, data: &[u8]) -> bool {
        let message = MessageKey::default();
        history.repeats(&Chunk {
            tsn,
            message,
            position: tsn,
            is_first: true,
            is_last: true,
            protocol_id: 3,
            data,
        })
    }

    #[test]
    fn the_history_slides_through_the_wrap_and_stays_bounded() {
        let mut history = History::default();
        let tsns = (0..3 * HISTORY_LEN as u32).step_by(2).map(|step| step.wrapping_sub(40_000));
        for tsn in tsns.clone() {
            assert!(!repeats(&mut history, tsn, b"a"));
        }
        assert_eq!(history.digests.len(), HISTORY_LEN);
        for tsn in tsns.rev().take(HISTORY_LEN / 2) {
            assert!(repeats(&mut history, tsn, b"a"));
            assert!(!repeats(&mut history, tsn, b"b"));
            assert!(!repeats(&mut history, tsn.wrapping_sub(1), b"a"));
        }
    }

    #[test]
    fn a_chunk_from_before_the_first_is_new_once() {
        let mut history = History::default();
        let seen = [9, 5, 7, 5, 9, 7].map(|tsn| repeats(&mut history, tsn, b"a"));
        assert_eq!(seen, [false, false, false, true, true, true]);
    }
}
