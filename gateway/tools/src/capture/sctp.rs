//! Reads SCTP (RFC 9260), including the I-DATA chunk of RFC 8260. Each chunk is delivered once, in the order
//! of the capture.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use nom::number::{be_u8, be_u16, be_u32};

use super::Skip;
use super::grammar::{next, padded, split};
use super::ip::Addresses;
use super::lru_table::LruTable;
use super::output::{Output, extent};
use super::sccp::Ss7;
use super::sctp_fragments::Fragments;
use super::sigtran::{self, Adaptation};

pub(super) const LAYER: &str = "SCTP";
const COMMON_HEADER_LEN: usize = 12;
const CHUNK_HEADER_LEN: usize = 4;
const DATA: u8 = 0;
const I_DATA: u8 = 64;
const ENDING: u8 = 1;
const BEGINNING: u8 = 2;
const UNORDERED: u8 = 4;

const MAX_FLOWS: usize = 4096;
/// A retransmission is recognised within this many TSNs.
const HISTORY_LEN: usize = 16384;

/// The values that all fragments of one user message share.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct MessageKey {
    stream: u16,
    is_unordered: bool,
    /// The message identifier of I-DATA. It is 0 for DATA.
    id: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Chunk<'a> {
    tsn: u32,
    pub message: MessageKey,
    /// The number that orders the fragments of a message: the TSN of DATA, or the fragment sequence number of
    /// I-DATA.
    pub fragment_number: u32,
    pub is_first: bool,
    pub is_last: bool,
    pub protocol_id: u32,
    pub data: &'a [u8],
}

impl<'a> Chunk<'a> {
    /// Reads a DATA or an I-DATA chunk. Returns `None` for a chunk of another type, or one that is too short.
    fn parse(mut data: &'a [u8]) -> Option<Self> {
        let (kind, flags, _length, tsn, stream, _sequence) =
            next(&mut data, (be_u8(), be_u8(), be_u16(), be_u32(), be_u16(), be_u16()))?;
        let (is_first, is_last) = (flags & BEGINNING != 0, flags & ENDING != 0);
        let (message_id, fragment_number, protocol_id) = match kind {
            DATA => (0, tsn, next(&mut data, be_u32())?),
            // The first fragment has the payload protocol id where the others have their sequence number.
            I_DATA => match next(&mut data, (be_u32(), be_u32()))? {
                (message_id, protocol_id) if is_first => (message_id, 0, protocol_id),
                (message_id, fragment_number) => (message_id, fragment_number, 0),
            },
            _ => return None,
        };
        let message = MessageKey { stream, is_unordered: flags & UNORDERED != 0, id: message_id };
        Some(Self { tsn, message, fragment_number, is_first, is_last, protocol_id, data })
    }
}

/// Returns the chunks of a packet. If a chunk's length is illegal, the last item is `Err` with the rest of
/// the packet.
fn chunks(packet: &[u8]) -> impl Iterator<Item = Result<&[u8], &[u8]>> {
    let mut rest = packet.get(COMMON_HEADER_LEN..).unwrap_or_default();
    std::iter::from_fn(move || {
        let start = Some(std::mem::take(&mut rest)).filter(|start| !start.is_empty())?;
        let chunk = split(start, (be_u8(), be_u8(), be_u16()))
            .map(|((_kind, _flags, len), _)| usize::from(len))
            .filter(|&len| len >= CHUNK_HEADER_LEN)
            .and_then(|len| split(start, padded(len)));
        let Some((chunk, after)) = chunk else { return Some(Err(start)) };
        rest = after;
        Some(Ok(chunk))
    })
}

/// Returns whether the packet has a chunk that carries SIGTRAN, even if that chunk is truncated.
pub(super) fn carries_sigtran(packet: &[u8]) -> bool {
    chunks(packet)
        .filter_map(|(Ok(chunk) | Err(chunk))| Chunk::parse(chunk))
        .any(|chunk| Adaptation::of_protocol_id(chunk.protocol_id).is_some() || sigtran::is_whole(chunk.data))
}

/// Returns whether the packet consists of whole chunks, of which at least one carries SIGTRAN.
pub(super) fn is_whole(packet: &[u8]) -> bool {
    chunks(packet).all(|chunk| chunk.is_ok()) && carries_sigtran(packet)
}

/// A digest of the data of each recent TSN, or 0 for a TSN that was not seen. The TSN alone does not identify
/// a retransmission, because some probes make up the headers.
#[derive(Default)]
struct TsnHistory {
    oldest: u32,
    digests: VecDeque<u32>,
}

impl TsnHistory {
    /// Records the chunk, and returns whether it was seen before.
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
    history: TsnHistory,
    fragments: Fragments,
}

/// Identifies a flow by its ports and its verification tag, which are the same on every path of a multihomed
/// association.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct FlowKey {
    ports: [u16; 2],
    tag: u32,
    /// The addresses are set only if the tag is zero, which means that a tool has made up the header.
    addresses: Option<Addresses>,
}

pub(super) struct Associations(LruTable<FlowKey, Flow>);

impl Associations {
    pub(super) fn new() -> Self {
        Self(LruTable::new(MAX_FLOWS))
    }

    /// Reads one packet. `missing` is the number of octets that the snap length has cut off.
    pub(super) fn read(&mut self, between: Addresses, packet: &[u8], missing: usize, ss7: &mut Ss7<'_>) {
        let Some(((source, destination, tag, _checksum), _)) =
            split(packet, (be_u16(), be_u16(), be_u32(), be_u32()))
        else {
            return ss7.output.fault(LAYER, packet, "truncated");
        };
        let ports = [source, destination];
        let key = FlowKey { ports, tag, addresses: (tag == 0).then_some(between) };
        ss7.output.channel = FixedState::default().hash_one(key);
        let expected = |chunk: &Chunk<'_>| match chunk.protocol_id {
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
            let expected = expected(&chunk);
            match (expected, chunk.protocol_id) {
                (Some(_), _) => {}
                (None, 0) => ss7.output.skip(Skip::of_ports(Skip::SctpPort, ports)),
                (None, id) => ss7.output.skip(Skip::SctpPayload(id.min(id.swap_bytes()))),
            }
            if unread.is_some_and(|rest| !rest.is_empty()) {
                if chunk.protocol_id != 0 && expected.is_none() {
                    return;
                }
                break;
            }
            self.read_data(key, chunk, expected, ss7);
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

    fn read_data(&mut self, key: FlowKey, chunk: Chunk<'_>, expected: Option<Adaptation>, ss7: &mut Ss7<'_>) {
        let is_whole = chunk.is_first && chunk.is_last;
        if is_whole && expected.is_none() && !sigtran::is_whole(chunk.data) {
            return;
        }
        let flow = self.0.get_or_insert(key, Flow::default, |oldest| oldest.fragments.close(&mut ss7.output));
        // A tool that makes up the tag also makes up the TSN, which then says nothing about retransmission.
        if key.tag != 0 && flow.history.repeats(&chunk) {
            return ss7.output.skip(Skip::Retransmission);
        }
        if is_whole {
            return sigtran::read(expected, chunk.data, ss7);
        }
        if let Some((expected, message)) = flow.fragments.add(chunk, expected, &mut ss7.output) {
            let frame = std::mem::replace(&mut ss7.output.unit, extent(&message));
            sigtran::read(expected, &message, ss7);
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

    fn repeats(history: &mut TsnHistory, tsn: u32, data: &[u8]) -> bool {
        let message = MessageKey::default();
        history.repeats(&Chunk {
            tsn,
            message,
            fragment_number: tsn,
            is_first: true,
            is_last: true,
            protocol_id: 3,
            data,
        })
    }

    #[test]
    fn the_history_slides_through_the_wrap_and_stays_bounded() {
        let mut history = TsnHistory::default();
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
        let mut history = TsnHistory::default();
        let seen = [9, 5, 7, 5, 9, 7].map(|tsn| repeats(&mut history, tsn, b"a"));
        assert_eq!(seen, [false, false, false, true, true, true]);
    }
}
