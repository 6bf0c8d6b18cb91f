//! Puts the segments of each TCP stream in order (RFC 9293), delivers each once, and skips those that the
//! capture has lost.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::time::Duration;

use etherparse::TcpSlice;
use foldhash::quality::FixedState;

use super::Skip;
use super::ip::{Addresses, Packet};
use super::lru_table::LruTable;
use super::output::{Position, extent};
use super::sccp::Ss7;
use super::sigtran::Adaptation;
use super::tcp_framer::Framer;

const LAYER: &str = "TCP";
const MAX_LINKS: usize = 1024;
const MAX_UNIDENTIFIED: usize = 2048;

/// These limits are the number of octets that may wait after a gap, on a stream that is known to carry M3UA
/// and on any other stream.
const MAX_OUT_OF_ORDER_LEN: usize = 256 << 10;
const MAX_UNIDENTIFIED_OUT_OF_ORDER_LEN: usize = 8 << 10;
const MAX_OUT_OF_ORDER_SEGMENTS: usize = 2048;
const GAP_TIMEOUT: Duration = Duration::from_secs(10);

/// A sequence number further off than this belongs to a new connection between the same ports.
const MAX_JUMP: u32 = 16 << 20;

/// Returns how far the sequence number `to` is ahead of `from`, allowing for wrap-around.
fn distance(from: u32, to: u32) -> i32 {
    to.wrapping_sub(from) as i32
}

struct OutOfOrderSegment {
    position: Position,
    sequence: u32,
    data: Vec<u8>,
    missing: usize,
}

struct Stream {
    channel: u64,
    first: u32,
    next: u32,
    /// The segments that wait after a gap, in the order of the stream.
    out_of_order: VecDeque<OutOfOrderSegment>,
    out_of_order_len: usize,
    framer: Framer,
}

impl Stream {
    fn new(channel: u64, first: u32, framer: Framer) -> Self {
        Self { channel, first, next: first, out_of_order: VecDeque::new(), out_of_order_len: 0, framer }
    }

    fn add(&mut self, sequence: u32, data: &[u8], missing: usize, ss7: &mut Ss7<'_>) {
        if distance(self.next, sequence) <= 0 {
            self.deliver(sequence, data, missing, ss7);
            return self.release(false, ss7);
        }
        let index = self.out_of_order.partition_point(|segment| distance(segment.sequence, sequence) > 0);
        if self
            .out_of_order
            .get(index)
            .is_some_and(|segment| segment.sequence == sequence && segment.data.len() >= data.len())
        {
            return self.framer.skip(Skip::Retransmission, ss7);
        }
        self.framer.skip(Skip::Fragment, ss7);
        self.out_of_order.insert(
            index,
            OutOfOrderSegment { position: ss7.output.position(data), sequence, data: data.to_vec(), missing },
        );
        self.out_of_order_len += data.len();
        let limit =
            if self.framer.is_m3ua() { MAX_OUT_OF_ORDER_LEN } else { MAX_UNIDENTIFIED_OUT_OF_ORDER_LEN };
        while let Some(segment) = self.out_of_order.front()
            && (self.out_of_order_len > limit
                || self.out_of_order.len() > MAX_OUT_OF_ORDER_SEGMENTS
                || ss7.output.stamp.is_further_than(GAP_TIMEOUT, segment.position.stamp))
        {
            self.skip_gap(ss7);
        }
    }

    /// Delivers a segment that starts at or before the next expected octet.
    fn deliver(&mut self, sequence: u32, data: &[u8], missing: usize, ss7: &mut Ss7<'_>) {
        let (seen, len) = (self.next.wrapping_sub(sequence) as usize, data.len() + missing);
        if seen >= len {
            return self.framer.skip(Skip::Retransmission, ss7);
        }
        self.next = sequence.wrapping_add(len as u32);
        ss7.output.channel = self.channel;
        self.framer.add(data.get(seen..).unwrap_or_default(), ss7);
        if missing > 0 {
            self.framer.interrupt(ss7);
            if self.framer.is_m3ua() {
                let cause = format_args!("the capture lacks the last {missing} octets of the packet");
                ss7.output.fault(LAYER, &data[data.len()..], cause);
            }
        }
    }

    /// Delivers the waiting segments that have become due. With `keeps_frames`, which is for a gap that was
    /// never filled, each segment is attributed to its own frame.
    fn release(&mut self, keeps_frames: bool, ss7: &mut Ss7<'_>) {
        while self.out_of_order.front().is_some_and(|segment| distance(self.next, segment.sequence) <= 0)
            && let Some(segment) = self.out_of_order.pop_front()
        {
            self.out_of_order_len -= segment.data.len();
            let stamp = ss7.output.stamp;
            let unit = std::mem::replace(&mut ss7.output.unit, extent(&segment.data));
            if keeps_frames {
                ss7.output.stamp = segment.position.stamp;
                ss7.output.unit.start = ss7.output.unit.start.saturating_sub(segment.position.offset);
            }
            self.deliver(segment.sequence, &segment.data, segment.missing, ss7);
            (ss7.output.stamp, ss7.output.unit) = (stamp, unit);
        }
    }

    fn skip_gap(&mut self, ss7: &mut Ss7<'_>) {
        let Some(&OutOfOrderSegment { position, sequence, .. }) = self.out_of_order.front() else { return };
        self.framer.interrupt(ss7);
        if self.framer.is_m3ua() {
            let len = sequence.wrapping_sub(self.next);
            ss7.output.fault_at(
                position,
                LAYER,
                format_args!("the capture lacks the {len} octets before this segment"),
            );
        }
        self.next = sequence;
        self.release(true, ss7);
    }

    fn close(mut self, ss7: &mut Ss7<'_>) {
        while !self.out_of_order.is_empty() {
            self.skip_gap(ss7);
        }
        if let Some(position) = self.framer.interrupt(ss7) {
            ss7.output.fault_at(position, LAYER, "the stream ends inside a message");
        }
    }
}

type Key = (Addresses, u16, u16);

pub(super) struct Streams {
    links: LruTable<Key, Stream>,
    /// The streams that have shown no M3UA yet. They have a table of their own, so that many of them cannot
    /// evict an M3UA link.
    unidentified: LruTable<Key, Stream>,
}

impl Streams {
    pub(super) fn new() -> Self {
        Self { links: LruTable::new(MAX_LINKS), unidentified: LruTable::new(MAX_UNIDENTIFIED) }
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
        // Data that the receiver has acknowledged will not be sent again, so a gap before it is final.
        if let Some(reverse) = reverse.filter(|_| segment.ack()) {
            while reverse
                .out_of_order
                .front()
                .is_some_and(|held| distance(held.sequence, segment.acknowledgment_number()) >= 0)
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
        let table = if is_link { &mut self.links } else { &mut self.unidentified };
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
            && let Some(link) = self.unidentified.remove(&key)
        {
            self.links.get_or_insert(key, || link, |oldest| oldest.close(ss7));
        }
    }

    pub(super) fn finish(self, ss7: &mut Ss7<'_>) {
        self.links.into_values().chain(self.unidentified.into_values()).for_each(|stream| stream.close(ss7));
    }
}
