//! Frames and files, by an encoder that shares nothing with capgate's.

use crate::wire;

pub const ETHERNET: u32 = 1;
pub const SCTP: u8 = 132;
pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const GRE: u8 = 47;
pub const WHOLE: u8 = 3;
pub const FIRST: u8 = 2;
pub const MIDDLE: u8 = 0;
pub const LAST: u8 = 1;
pub const SYN: u8 = 0x02;
pub const ACK: u8 = 0x10;
pub const EPOCH: u32 = 1_800_000_000;
/// An SUA address that is routed on the global title 447700900200, with SSN 146.
pub const SUA_ADDRESS: &str = "0001000580010012000000040c00010444770009200000008003000800000092";

pub fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn half(value: usize) -> [u8; 2] {
    (value as u16).to_be_bytes()
}

fn padded(mut octets: Vec<u8>) -> Vec<u8> {
    octets.resize(octets.len().next_multiple_of(4), 0);
    octets
}

/// A Begin that its transaction id tells from the others.
pub fn tcap(id: u32) -> String {
    wire::begin(&format!("{id:08x}"), &wire::any_call())
}

pub fn parties() -> (String, String) {
    (wire::title("447700900100", 146), wire::title("447700900200", 146))
}

pub fn sccp(id: u32) -> Vec<u8> {
    let (called, calling) = parties();
    octets(&wire::udt(wire::RETURN_ON_ERROR, &called, &calling, &tcap(id)))
}

/// The XUDT segments of a Begin, each in an M3UA message.
pub fn segments(id: u32, count: usize) -> Vec<Vec<u8>> {
    let (called, calling) = parties();
    let segments = wire::segments(count, &format!("{id:06x}"), &called, &calling, &tcap(id));
    segments.iter().map(|segment| m3ua_around(&octets(segment))).collect()
}

pub fn m3ua_around(sccp: &[u8]) -> Vec<u8> {
    octets(&wire::data(1, 200, 100, &hex::encode(sccp)))
}

pub fn m3ua(id: u32) -> Vec<u8> {
    m3ua_around(&sccp(id))
}

/// An MTP3 message from 200 to 100 with link selection 5, like the M3UA ones.
pub fn mtp3(id: u32) -> Vec<u8> {
    [&[0x83][..], &(5_u32 << 28 | 200 << 14 | 100).to_le_bytes(), &sccp(id)].concat()
}

pub fn mtp2(mtp3: &[u8]) -> Vec<u8> {
    [&[0x81, 0x82, mtp3.len().min(63) as u8], mtp3].concat()
}

pub fn m2ua(tag: &str, value: &[u8]) -> Vec<u8> {
    octets(&wire::m3ua("0601", &[("0001", "00000007"), (tag, &hex::encode(value))]))
}

pub fn m2pa(mtp3: &[u8]) -> Vec<u8> {
    [&[1, 0, 11, 1, 0, 0][..], &half(17 + mtp3.len()), &[0, 0, 0, 1, 0, 0, 0, 2, 0], mtp3].concat()
}

pub fn sua(id: u32) -> Vec<u8> {
    let addresses = [("0102", SUA_ADDRESS), ("0103", SUA_ADDRESS)];
    octets(&wire::m3ua("0701", &[("0115", "00000081"), addresses[0], addresses[1], ("010b", &tcap(id))]))
}

pub fn chunk(flags: u8, tsn: u32, protocol_id: u32, data: &[u8]) -> Vec<u8> {
    let (len, tsn, id) = (half(16 + data.len()), tsn.to_be_bytes(), protocol_id.to_be_bytes());
    padded([&[0, flags][..], &len, &tsn, &[0, 1, 0, 0], &id, data].concat())
}

pub fn i_data(flags: u8, tsn: u32, message: u8, id_or_position: u8, data: &[u8]) -> Vec<u8> {
    let fields = [0, 1, 0, 0, 0, 0, 0, message, 0, 0, 0, id_or_position];
    padded([&[64, flags][..], &half(20 + data.len()), &tsn.to_be_bytes(), &fields, data].concat())
}

pub fn sack() -> Vec<u8> {
    octets("03000010 00000001 00010000 00000000")
}

pub fn sctp_on(port: u16, tag: u32, chunks: &[Vec<u8>]) -> Vec<u8> {
    [&half(40000)[..], &port.to_be_bytes(), &tag.to_be_bytes(), &[0; 4], &chunks.concat()].concat()
}

/// An SCTP packet with one message, whose id is also its TSN.
pub fn sctp(id: u32) -> Vec<u8> {
    sctp_on(2905, 7, &[chunk(WHOLE, id, 3, &m3ua(id))])
}

pub fn tcp(ports: [u16; 2], sequence: u32, acknowledged: u32, flags: u8, data: &[u8]) -> Vec<u8> {
    let numbers = [sequence, acknowledged].map(u32::to_be_bytes).concat();
    [&ports.map(u16::to_be_bytes).concat()[..], &numbers, &[0x50, flags, 0xff, 0xff, 0, 0, 0, 0], data]
        .concat()
}

pub fn udp(ports: [u16; 2], payload: &[u8]) -> Vec<u8> {
    [&ports.map(u16::to_be_bytes).concat()[..], &half(8 + payload.len()), &[0, 0], payload].concat()
}

/// An IPv4 packet. `fragment` is the field of flags and offset.
pub fn ipv4_between(hosts: [u8; 2], protocol: u8, fragment: u16, payload: &[u8]) -> Vec<u8> {
    let rest = [64, protocol, 0, 0, 192, 0, 2, hosts[0], 192, 0, 2, hosts[1]];
    [&[0x45, 0][..], &half(20 + payload.len()), &[0, 9], &fragment.to_be_bytes(), &rest, payload].concat()
}

pub fn ipv4(protocol: u8, payload: &[u8]) -> Vec<u8> {
    ipv4_between([1, 2], protocol, 0x4000, payload)
}

pub fn ipv6(next: u8, payload: &[u8]) -> Vec<u8> {
    let host = |last: u8| octets(&format!("20010db8{last:024x}"));
    [&[0x60, 0, 0, 0][..], &half(payload.len()), &[next, 64], &host(1), &host(2), payload].concat()
}

pub fn ethernet(ip: &[u8]) -> Vec<u8> {
    let ether_type = if ip[0] >> 4 == 6 { "86dd" } else { "0800" };
    [&octets(&format!("020000000002 020000000001 {ether_type}")), ip].concat()
}

pub fn over_sctp(packet: &[u8]) -> Vec<u8> {
    ethernet(&ipv4(SCTP, packet))
}

pub fn bundle(chunks: &[Vec<u8>]) -> Vec<u8> {
    over_sctp(&sctp_on(2905, 7, chunks))
}

pub fn frame(id: u32) -> Vec<u8> {
    over_sctp(&sctp(id))
}

#[derive(Clone, Copy, Debug)]
pub enum Order {
    Little,
    Big,
}

impl Order {
    fn words(self, words: &[u32]) -> Vec<u8> {
        let encode = match self {
            Self::Little => u32::to_le_bytes,
            Self::Big => u32::to_be_bytes,
        };
        words.iter().copied().flat_map(encode).collect()
    }

    /// The word that is written as these two halves.
    fn halves(self, first: u32, second: u32) -> u32 {
        match self {
            Self::Little => second << 16 | first,
            Self::Big => first << 16 | second,
        }
    }

    /// A pcap file whose frames are 1000 ticks apart.
    pub fn pcap(self, magic: u32, link_type: u32, snap_len: usize, frames: &[Vec<u8>]) -> Vec<u8> {
        let mut file = self.words(&[magic, self.halves(2, 4), 0, 0, snap_len as u32, link_type]);
        for (index, frame) in (1..).zip(frames) {
            let kept = &frame[..frame.len().min(snap_len)];
            file.extend(self.words(&[
                EPOCH + index / 1000,
                index % 1000 * 1000,
                kept.len() as u32,
                frame.len() as u32,
            ]));
            file.extend(kept);
        }
        file
    }

    pub fn block(self, kind: u32, words: &[u32], rest: &[u8]) -> Vec<u8> {
        let body = padded([&self.words(words), rest].concat());
        let len = 12 + body.len() as u32;
        [self.words(&[kind, len]), body, self.words(&[len])].concat()
    }

    pub fn option(self, code: u32, value: &[u8]) -> Vec<u8> {
        padded([&self.words(&[self.halves(code, value.len() as u32)]), value].concat())
    }

    pub fn section(self) -> Vec<u8> {
        self.block(0x0a0d_0d0a, &[0x1a2b_3c4d, self.halves(1, 0), u32::MAX, u32::MAX], &[])
    }

    pub fn interface(self, link_type: u32, options: &[u8]) -> Vec<u8> {
        self.block(1, &[self.halves(link_type, 0), 65535], options)
    }

    pub fn packet(self, interface: u32, ticks: u64, frame: &[u8], options: &[u8]) -> Vec<u8> {
        let len = frame.len() as u32;
        let rest = [&padded(frame.to_vec()), options].concat();
        self.block(6, &[interface, (ticks >> 32) as u32, ticks as u32, len, len], &rest)
    }
}

pub fn pcap(link_type: u32, frames: &[Vec<u8>]) -> Vec<u8> {
    Order::Little.pcap(0xa1b2_c3d4, link_type, 65535, frames)
}

pub fn gzip(file: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, file).unwrap();
    encoder.finish().unwrap()
}
