//! Sample files and frames of each format and link type.

use crate::capture::build::Order::{Big, Little};
use crate::capture::build::*;
use crate::wire;

pub fn varied_pcapng() -> Vec<u8> {
    let (seconds, simple) = (u64::from(EPOCH), frame(4));
    let len = simple.len() as u32;
    [
        Little.section(),
        Little.interface(ETHERNET, &[]),
        Little.interface(141, &[Little.option(2, b"caf\xe9"), Little.option(9, &[9])].concat()),
        Little
            .interface(101, &[Little.option(9, &[0x8a]), Little.option(14, &seconds.to_le_bytes())].concat()),
        Little.packet(0, seconds * 1_000_000 + 1, &frame(1), &Little.option(1, b"caf\xe9")),
        Little.block(4, &[0], &[]),
        Little.packet(1, seconds * 1_000_000_000 + 2, &mtp3(2), &[]),
        Little.block(0xbad, &[32473], b"note"),
        Little.packet(2, 1536, &ipv4(SCTP, &sctp(3)), &[]),
        Little.block(3, &[len], &simple),
        Big.section(),
        Big.interface(ETHERNET, &Big.option(9, &[3])),
        Big.packet(0, seconds * 1000 + 5, &frame(5), &[]),
        Big.block(2, &[0, 419, 0, len, len], &frame(6)),
    ]
    .concat()
}

/// A frame of each link type, with the ids 1, 2 and so on.
pub fn each_link() -> Vec<(u32, Vec<u8>)> {
    let v4 = |header: &str, id| [octets(header), ipv4(SCTP, &sctp(id))].concat();
    let v6 = |header: &str, id| [octets(header), ipv6(SCTP, &sctp(id))].concat();
    let hosts = "020000000002 020000000001";
    let extensions =
        octets("2b00 010400000000  3c00 fd0000000000  3300 010400000000  8401 0000 00000001 00000001");
    vec![
        (1, [frame(1), octets("deadbeef")].concat()),
        (1, v4(&format!("{hosts} 8100 0064 0800"), 2)),
        (1, v6(&format!("{hosts} 88a8 0064 8100 00c8 86dd"), 3)),
        (1, ethernet(&ipv6(0, &[extensions, sctp(4)].concat()))),
        (113, v4("0000 0001 0006 0200000000010000 0800", 5)),
        (113, v4("0000 0001 0006 0200000000010000 8100 0064 0800", 6)),
        (276, v6("86dd 0000 00000002 0001 00 06 0200000000010000", 7)),
        (101, v4("", 8)),
        (101, v6("", 9)),
        (248, sctp(10)),
        (140, mtp2(&mtp3(11))),
        (141, mtp3(12)),
        (142, sccp(13)),
        (252, [&b"\0\x0c\0\x04m3ua\0\0\0\0"[..], &m3ua(14)].concat()),
        (252, [&b"\0\x0c\0\x08sccp\0\0\0\0\0\x14\0\x04\xc0\0\x02\x01\0\0\0\0"[..], &sccp(15)].concat()),
        (228, v4("", 16)),
        (229, v6("", 17)),
        (0, v4("02000000", 18)),
        (0, v6("0000001e", 19)),
        (108, v4("00000002", 20)),
        (139, [octets("01 00 0003"), mtp2(&mtp3(21))].concat()),
        (139, [octets("01 01 0003 0180 0280"), vec![mtp3(22).len() as u8, 0], mtp3(22)].concat()),
    ]
}

pub fn cldt(source: &str, options: &[(&str, &str)], data: &str) -> Vec<u8> {
    let mandatory = [("0115", "00000081"), ("0102", source), ("0103", SUA_ADDRESS), ("0116", "00000005")];
    octets(&wire::m3ua("0701", &[&mandatory, options, &[("010b", data)]].concat()))
}

/// A capture of SUA messages.
pub fn sua_file(messages: &[Vec<u8>]) -> Vec<u8> {
    let carry =
        |(tsn, message): (u32, &Vec<u8>)| over_sctp(&sctp_on(14001, 7, &[chunk(WHOLE, tsn, 4, message)]));
    pcap(ETHERNET, &(1..).zip(messages).map(carry).collect::<Vec<_>>())
}
