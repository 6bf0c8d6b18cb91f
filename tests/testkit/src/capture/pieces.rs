//! Messages in IP fragments, SCTP fragments and TCP segments.

use std::ops::Range;

use crate::capture::build::*;

pub fn ipv4_fragments(id: u32) -> [Vec<u8>; 3] {
    let packet = sctp(id);
    [(0x2000, &packet[..64]), (0x2008, &packet[64..128]), (0x0010, &packet[128..])]
        .map(|(field, part)| ethernet(&ipv4_between([1, 2], SCTP, field, part)))
}

pub fn ipv6_fragments(id: u32) -> [Vec<u8>; 2] {
    let payload = [octets("8400 010400000000"), sctp(id)].concat();
    [("0001", &payload[..96]), ("0060", &payload[96..])].map(|(field, part)| {
        ethernet(&ipv6(44, &[&octets(&format!("3c00 {field} {id:08x}")), part].concat()))
    })
}

pub fn sctp_fragments(id: u32, tsn: u32) -> [Vec<u8>; 3] {
    let message = m3ua(id);
    [(FIRST, 0, &message[..5]), (MIDDLE, 1, &message[5..90]), (LAST, 2, &message[90..])]
        .map(|(flags, step, part)| bundle(&[chunk(flags, tsn.wrapping_add(step), 3, part)]))
}

/// A frame for each message, on the association with this tag.
pub fn carried(tag: u32, messages: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let carry = |(tsn, message): (u32, &Vec<u8>)| {
        over_sctp(&sctp_on(2905 + tag as u16, tag, &[chunk(WHOLE, tsn, 3, message)]))
    };
    (1..).zip(messages).map(carry).collect()
}

/// Messages 1 to 5, each in pieces of another kind.
pub fn each_kind() -> Vec<Vec<u8>> {
    let ([a, b, c], [d, e], [f, g, h]) = (ipv4_fragments(1), ipv6_fragments(2), sctp_fragments(3, 3));
    let (four, five) = (m3ua(4), segments(5, 3));
    let interleaved = [i_data(FIRST, 6, 1, 3, &four[..40]), i_data(LAST, 7, 1, 1, &four[40..])];
    [vec![c, a, b, e, d, f, h, g], interleaved.map(|chunk| bundle(&[chunk])).to_vec(), carried(9, &five)]
        .concat()
}

/// The sequence numbers wrap early in the stream.
pub const FIRST_SEQUENCE: u32 = u32::MAX - 200;
pub const PORTS: [u16; 2] = [40000, 5000];

pub fn stream(count: u32) -> Vec<u8> {
    (1..=count).flat_map(m3ua).collect()
}

pub fn syn() -> Vec<u8> {
    ethernet(&ipv4(TCP, &tcp(PORTS, FIRST_SEQUENCE - 1, 0, SYN, &[])))
}

pub fn segment(stream: &[u8], span: Range<usize>) -> Vec<u8> {
    ethernet(&ipv4(TCP, &tcp(PORTS, FIRST_SEQUENCE.wrapping_add(span.start as u32), 1, ACK, &stream[span])))
}

/// Messages 1 to 4: split, coalesced, out of order and sent again.
pub fn disordered_stream() -> Vec<Vec<u8>> {
    let (stream, len) = (stream(4), m3ua(1).len());
    let spans = [0..3, 3..len + 9, 2 * len..3 * len + 1, len + 9..2 * len, 0..len, 3 * len - 5..4 * len];
    std::iter::once(syn()).chain(spans.map(|span| segment(&stream, span))).collect()
}
