//! Every frame of a file is accounted for, and the summary counts what the caller was given.
//!
//! An input is an octet that chooses the variant of MTP3, and the file.

use std::io::Cursor;
use std::time::Duration;

use capgate::capture::{Direction, Item, Options, Reader, Writer};
use capgate_parser::sccp::Variant;
use capgate_testkit::capture::build::*;

use crate::input::pick;

pub fn check(input: &[u8]) -> Option<()> {
    let (&choice, file) = input.split_first()?;
    let variant = pick(&[Variant::Itu, Variant::Ansi, Variant::Japan, Variant::China], choice);
    let reader = Reader::new(Cursor::new(file.to_vec()), None, Options { variant, progress: false }).ok()?;
    let (mut messages, mut faults, mut last_frame) = (0, 0, 0);
    let summary = reader.for_each(|item| {
        match item {
            Item::Message(message) => {
                assert!(message.frame > 0);
                (messages, last_frame) = (messages + 1, last_frame.max(message.frame));
            }
            Item::Management(_) => {}
            Item::Fault(fault) => {
                assert!(!fault.cause.is_empty());
                faults += 1;
            }
        }
        Ok(())
    });
    let summary = summary.ok()?;
    assert_eq!((summary.messages, summary.faults), (messages, faults));
    assert!(last_frame <= summary.frames, "{summary:?}");
    assert!(messages + faults + summary.skipped.total() >= summary.frames, "{summary:?}");
    (messages > 0).then_some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let message = m3ua(1);
    let (start, end) = message.split_at(48);
    let on_tcp = |sequence, flags, data| ethernet(&ipv4(TCP, &tcp([40000, 2905], sequence, 1, flags, data)));
    let in_ipv4 = |fragment, part| ethernet(&ipv4_between([1, 2], SCTP, fragment, part));
    let in_ipv6 =
        |fragment, part: &[u8]| ethernet(&ipv6(44, &[&[SCTP, 0, 0, fragment, 0, 0, 0, 9], part].concat()));
    let packet = sctp(1);
    let on_ethernet = [
        vec![frame(1), frame(1), bundle(&[sack(), chunk(WHOLE, 2, 3, &m3ua(2))])],
        vec![bundle(&[chunk(FIRST, 1, 3, start)]), bundle(&[chunk(LAST, 2, 3, end)])],
        vec![bundle(&[i_data(FIRST, 1, 0, 3, start), i_data(LAST, 2, 0, 1, end)])],
        vec![bundle(&[chunk(WHOLE, 1, 2, &m2ua("0300", &mtp3(1))), chunk(WHOLE, 2, 5, &m2pa(&mtp3(2)))])],
        (1..).zip(segments(1, 3)).map(|(tsn, segment)| bundle(&[chunk(WHOLE, tsn, 3, &segment)])).collect(),
        vec![on_tcp(0, SYN, &[]), on_tcp(49, ACK, end), on_tcp(1, ACK, start)],
        vec![in_ipv4(0x2000, &packet[..48]), in_ipv4(6, &packet[48..])],
        vec![in_ipv6(1, &packet[..48]), in_ipv6(48, &packet[48..])],
        vec![bundle(&[chunk(WHOLE, 1, 4, &sua(1))])],
        vec![ethernet(&ipv4(GRE, &[octets("100088be 00000001 10640001 00000000"), frame(1)].concat()))],
        vec![ethernet(&ipv4(UDP, &udp([1, 4789], &[octets("08000000 00000100"), frame(1)].concat())))],
        vec![ethernet(&ipv4(137, &[octets("00010140 00000000"), frame(1)].concat()))],
    ];
    let mut files = Vec::from_iter(on_ethernet.iter().map(|frames| pcap(ETHERNET, frames)));
    let ip = ipv4(SCTP, &packet);
    let cooked = [&[0; 14][..], &[8, 0], &ip].concat();
    let other_links = [(101, ip), (113, cooked), (140, mtp2(&mtp3(1))), (141, mtp3(1)), (142, sccp(1))];
    files.extend(other_links.map(|(link_type, frame)| pcap(link_type, &[frame])));
    for order in [Order::Little, Order::Big] {
        let interface = order.interface(ETHERNET, &order.option(9, &[9]));
        files.push([order.section(), interface, order.packet(0, 1, &frame(1), &[])].concat());
    }
    let dump = |(row, octets): (usize, &[u8])| {
        let octets = Vec::from_iter(octets.iter().map(|octet| format!("{octet:02x}")));
        format!("{:04x}  {}\n", 16 * row, octets.join(" "))
    };
    let dumped: String = frame(1).chunks(16).enumerate().map(dump).collect();
    files.extend([dumped, hex::encode(&message), hex::encode(sccp(1)), tcap(1)].map(String::into_bytes));
    let logged = format!("2026-01-02 10:00:00.123 rx: b'{}'\n> {:?}", message.escape_ascii(), sccp(2));
    files.push(logged.into_bytes());
    files.extend([gzip(&files[0]), as_mirrored(&message)]);
    files.into_iter().map(|file| [vec![0], file].concat()).collect()
}

fn as_mirrored(m3ua: &[u8]) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new()).unwrap();
    writer.write(Duration::from_secs(EPOCH.into()), "msc", Direction::Inbound, m3ua).unwrap();
    writer.output().clone()
}
