//! Frames inside tunnels.

use crate::capture::build::*;

pub const HOSTS: &str = "020000000002 020000000001";

pub fn behind(header: &str, inner: &[u8]) -> Vec<u8> {
    [&octets(header), inner].concat()
}

pub fn in_gre(header: &str, inner: &[u8]) -> Vec<u8> {
    ethernet(&ipv4(GRE, &behind(header, inner)))
}

pub fn in_udp(port: u16, header: &str, inner: &[u8]) -> Vec<u8> {
    ethernet(&ipv4(UDP, &udp([40000, port], &behind(header, inner))))
}

pub fn v4(id: u32) -> Vec<u8> {
    ipv4(SCTP, &sctp(id))
}

pub fn v6(id: u32) -> Vec<u8> {
    ipv6(SCTP, &sctp(id))
}

pub fn on_ethernet(header: &str, inner: &[u8]) -> Vec<u8> {
    behind(&format!("{HOSTS} {header}"), inner)
}

pub fn numbered(kinds: &[fn(u32) -> Vec<u8>]) -> (Vec<Vec<u8>>, Vec<u32>) {
    (1..).zip(kinds).map(|(id, kind)| (kind(id), id)).unzip()
}

/// A frame in each kind of tunnel, and their ids.
pub fn each_tunnel() -> (Vec<Vec<u8>>, Vec<u32>) {
    numbered(&[
        |id| in_gre("0000 0800", &v4(id)),
        |id| in_gre("b000 86dd 00000000 00000007 00000001", &v6(id)),
        |id| in_gre("2000 6558 00000700", &frame(id)),
        |id| in_gre("0000 8847 00010140", &v4(id)),
        |id| in_gre("3081 880b 00b90001 00000001 00000001 ff03 0021", &v4(id)),
        |id| in_gre("0000 88be", &frame(id)),
        |id| in_gre("1000 88be 00000001 10640001 00000000", &[frame(id), octets("deadbeef")].concat()),
        |id| in_gre("1000 22eb 00000001 20640001 00000000 00000006", &frame(id)),
        |id| in_gre("0000 22eb 20640001 00000000 00000007 0c000001 00000000", &frame(id)),
        |id| ethernet(&ipv6(GRE, &behind("1000 88be 00000001 10640001 00000000", &frame(id)))),
        |id| in_udp(4789, "08000000 00000100", &frame(id)),
        |id| in_udp(4789, "88000007 00000100", &on_ethernet("8100 0064 86dd", &v6(id))),
        |id| in_udp(4790, "0c000001 00000100", &v4(id)),
        |id| in_udp(4790, "0c000003 00000100", &frame(id)),
        |id| in_udp(8472, "08000000 00000100", &frame(id)),
        |id| in_udp(6081, "0000 6558 00000100", &frame(id)),
        |id| in_udp(6081, "0200 0800 00000100 ffff0101 00000000", &v4(id)),
        |id| in_udp(4754, "0000 0800", &v4(id)),
        |id| in_udp(6635, "00010140", &v4(id)),
        |id| in_udp(37008, "01000001 00 290200c8 01", &frame(id)),
        |id| in_udp(9899, "", &sctp(id)),
        |id| ethernet(&ipv6(UDP, &udp([9899, 40000], &sctp(id)))),
        |id| in_udp(9900, "", &sctp(id)),
        |id| on_ethernet("8847 00010140", &v4(id)),
        |id| on_ethernet("8100 0064 8847 00010040 00011040 00012140", &v6(id)),
        |id| on_ethernet("8847 00010040 00020140 00000001", &frame(id)),
        // Without a control word, the address starts as a control word or as IP would.
        |id| on_ethernet("8847 00030140 005056000002 020000000001 8100 0064 0800", &v4(id)),
        |id| on_ethernet("8847 00030140 48df37000002 020000000001 0800", &v4(id)),
        |id| on_ethernet("8847 00030140 60eb69000002 020000000001 0800", &v4(id)),
        |id| ethernet(&ipv4(137, &behind("00010140", &v4(id)))),
        |id| ethernet(&ipv4(4, &v4(id))),
        |id| ethernet(&ipv4(41, &v6(id))),
        |id| ethernet(&ipv6(4, &v4(id))),
        |id| ethernet(&ipv6(41, &v6(id))),
        |id| ethernet(&ipv4(97, &behind("3000", &frame(id)))),
        |id| on_ethernet("88e7 00000001", &frame(id)),
        |id| on_ethernet("8926 00000001 8100 0064 0800", &v4(id)),
        |id| on_ethernet("893f 000000010000 0800", &v4(id)),
        |id| on_ethernet("8909 0101 0001 0007 0800", &v4(id)),
        |id| on_ethernet(&format!("8864 1100 0001 {:04x} 0021", 2 + v4(id).len()), &v4(id)),
        |id| on_ethernet(&format!("{:04x} aaaa03 000000 0800", 8 + v4(id).len()), &v4(id)),
        |id| in_gre("0000 88be", &in_udp(4789, "08000000 00000100", &on_ethernet("8847 00010140", &v4(id)))),
        |id| in_gre("0000 0800", &ipv4(TCP, &tcp([40000, 2905], 1, 1, ACK, &m3ua(id)))),
    ])
}
