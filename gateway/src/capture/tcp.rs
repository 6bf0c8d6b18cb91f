//! Puts the segments of each TCP stream in order (RFC 9293), once each,
//! and gives up on those the capture lost.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::time::Duration;

use etherparse::TcpSlice;
use foldhash::quality::FixedState;

use super::Skip;
use super::ip::{Addresses, Packet};
use super::output::{Place, extent};
use super::sccp::Ss7;
use super::sigtran::Adaptation;
use super::table::Table;
use super::tcp_framer::Framer;

const LAYER: &str = "TCP";
const MAX_LINKS: usize = 1024;
const MAX_STRANGERS: usize = 2048;

/// How much may wait behind a gap, on a stream that is known to carry M3UA and on any other.
const MAX_EARLY_LEN: usize = 256 << 10;
const MAX_STRANGER_EARLY_LEN: usize = 8 << 10;
const MAX_EARLY_SEGMENTS: usize = 2048;
const GAP_TIMEOUT: Duration = Duration::from_secs(10);

/// A sequence number further off than this belongs to a new connection between the same ports.
const MAX_JUMP: u32 = 16 << 20;

/// How far `to` lies ahead, in numbers that wrap.
fn distance(from: u32, to: u32) -> i32 {
    to.wrapping_sub(from) as i32
}

struct Early {
    place: Place,
    sequence: u32,
    data: Vec<u8>,
    missing: usize,
}

struct Stream {
    path: u64,
    first: u32,
    next: u32,
    /// In the order of the stream.
    early: VecDeque<Early>,
    early_len: usize,
    framer: Framer,
}

impl Stream {
    fn new(path: u64, first: u32, framer: Framer) -> Self {
        Self { path, first, next: first, early: VecDeque::new(), early_len: 0, framer }
    }

    fn add(&mut self, sequence: u32, data: &[u8], missing: usize, ss7: &mut Ss7<'_>) {
        if distance(self.next, sequence) <= 0 {
            self.deliver(sequence, data, missing, ss7);
            return self.release(false, ss7);
        }
        let index = self.early.partition_point(|early| distance(early.sequence, sequence) > 0);
        if self
            .early
            .get(index)
            .is_some_and(|early| early.sequence == sequence && early.data.len() >= data.len())
        {
            return self.framer.skip(Skip::Retransmission, ss7);
        }
        self.framer.skip(Skip::Fragment, ss7);
        self.early
            .insert(index, Early { place: ss7.output.place(data), sequence, data: data.to_vec(), missing });
        self.early_len += data.len();
        let limit = if self.framer.is_m3ua() { MAX_EARLY_LEN } else { MAX_STRANGER_EARLY_LEN };
        while let Some(early) = self.early.front()
            && (self.early_len > limit
                || self.early.len() > MAX_EARLY_SEGMENTS
                || ss7.output.stamp.is_further_than(GAP_TIMEOUT, early.place.stamp))
        {
            self.skip_gap(ss7);
        }
    }

    /// Takes a segment that starts no later than the next octet.
    fn deliver(&mut self, sequence: u32, data: &[u8], missing: usize, ss7: &mut Ss7<'_>) {
        let (seen, len) = (self.next.wrapping_sub(sequence) as usize, data.len() + missing);
        if seen >= len {
            return self.framer.skip(Skip::Retransmission, ss7);
        }
        self.next = sequence.wrapping_add(len as u32);
        ss7.output.path = self.path;
        self.framer.add(data.get(seen..).unwrap_or_default(), ss7);
        if missing > 0 {
            self.framer.interrupt(ss7);
            if self.framer.is_m3ua() {
                let cause = format_args!("the capture lacks the last {missing} octets of the packet");
                ss7.output.fault(LAYER, &data[data.len()..], cause);
            }
        }
    }

    /// Delivers what no longer waits. Behind a gap that was never filled, each segment keeps its own frame.
    fn release(&mut self, keeps_frames: bool, ss7: &mut Ss7<'_>) {
        while self.early.front().is_some_and(|early| distance(self.next, early.sequence) <= 0)
            && let Some(early) = self.early.pop_front()
        {
            self.early_len -= early.data.len();
            let stamp = ss7.output.stamp;
            let unit = std::mem::replace(&mut ss7.output.unit, extent(&early.data));
            if keeps_frames {
                ss7.output.stamp = early.place.stamp;
                ss7.output.unit.start = ss7.output.unit.start.saturating_sub(early.place.offset);
            }
            self.deliver(early.sequence, &early.data, early.missing, ss7);
            (ss7.output.stamp, ss7.output.unit) = (stamp, unit);
        }
    }

    fn skip_gap(&mut self, ss7: &mut Ss7<'_>) {
        let Some(&Early { place, sequence, .. }) = self.early.front() else { return };
        self.framer.interrupt(ss7);
        if self.framer.is_m3ua() {
            let len = sequence.wrapping_sub(self.next);
            ss7.output.fault_at(
                place,
                LAYER,
                format_args!("the capture lacks the {len} octets before this segment"),
            );
        }
        self.next = sequence;
        self.release(true, ss7);
    }

    fn close(mut self, ss7: &mut Ss7<'_>) {
        while !self.early.is_empty() {
            self.skip_gap(ss7);
        }
        if let Some(place) = self.framer.interrupt(ss7) {
            ss7.output.fault_at(place, LAYER, "the stream ends inside a message");
        }
    }
}

type Key = (Addresses, u16, u16);

pub(super) struct Streams {
    links: Table<Key, Stream>,
    /// Streams that have shown no M3UA yet. They are kept apart, so that a crowd of them evicts no link.
    strangers: Table<Key, Stream>,
}

impl Streams {
    pub(super) fn new() -> Self {
        Self { links: Table::new(MAX_LINKS), strangers: Table::new(MAX_STRANGERS) }
    }

    pub(super) fn read(&mut self, packet: &Packet<'_>, ss7: &mut Ss7<'_>) {
        let Ok(segment) = TcpSlice::from_slice(packet.payload) else {
            return ss7.output.fault(LAYER, packet.payload, "the header is truncated or illegal");
        };
        let (from, to) = (segment.source_port(), segment.destination_port());
        let Addresses { source, destination } = packet.addresses;
        let back = (Addresses { source: destination, destination: source }, to, from);
        let reverse = self.links.get(&back);
        let is_answer = reverse.is_some();
        // What the receiver acknowledges will not be sent again.
        if let Some(reverse) = reverse.filter(|_| segment.ack()) {
            while reverse
                .early
                .front()
                .is_some_and(|early| distance(early.sequence, segment.acknowledgment_number()) >= 0)
            {
                reverse.skip_gap(ss7);
            }
        }

        let key = (packet.addresses, from, to);
        let is_link = self.links.get(&key).is_some();
        let has_port = [from, to].map(Adaptation::of_port).contains(&Some(Adaptation::M3ua));
        let is_m3ua = is_link || is_answer || has_port;
        ss7.output.skip(if is_m3ua { Skip::Control } else { Skip::of_ports(Skip::TcpPort, [from, to]) });
        let has_data = segment.payload().len() + packet.missing > 0 && !segment.rst();
        if !has_data && !segment.syn() {
            return;
        }

        let sequence = segment.sequence_number().wrapping_add(segment.syn().into());
        let new = || {
            Stream::new(FixedState::default().hash_one(key), sequence, Framer::new(is_m3ua, segment.syn()))
        };
        let table = if is_link { &mut self.links } else { &mut self.strangers };
        let stream = table.get_or_insert(key, new, |oldest| oldest.close(ss7));
        if segment.syn() && sequence != stream.first
            || !segment.syn() && distance(stream.next, sequence).unsigned_abs() > MAX_JUMP
        {
            std::mem::replace(stream, new()).close(ss7);
        }
        if has_data {
            stream.add(sequence, segment.payload(), packet.missing, ss7);
        }
        if !is_link
            && stream.framer.is_m3ua()
            && let Some(link) = self.strangers.remove(&key)
        {
            self.links.get_or_insert(key, || link, |oldest| oldest.close(ss7));
        }
    }

    pub(super) fn finish(self, ss7: &mut Ss7<'_>) {
        self.links.into_values().chain(self.strangers.into_values()).for_each(|stream| stream.close(ss7));
    }
}
