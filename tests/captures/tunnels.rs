//! What mirror ports and overlay networks put around a frame.

use std::process::Command;

use capgate::capture::Skip;

use crate::build::*;
use crate::outcome::{Outcome, judge, saved};
use crate::support::process::CAPGATE;
use crate::support::rig;

const HOSTS: &str = "020000000002 020000000001";

fn behind(header: &str, inner: &[u8]) -> Vec<u8> {
    [&octets(header), inner].concat()
}

fn in_gre(header: &str, inner: &[u8]) -> Vec<u8> {
    ethernet(&ipv4(GRE, &behind(header, inner)))
}

fn in_udp(port: u16, header: &str, inner: &[u8]) -> Vec<u8> {
    ethernet(&ipv4(UDP, &udp([40000, port], &behind(header, inner))))
}

fn v4(id: u32) -> Vec<u8> {
    ipv4(SCTP, &sctp(id))
}

fn v6(id: u32) -> Vec<u8> {
    ipv6(SCTP, &sctp(id))
}

fn on_ethernet(header: &str, inner: &[u8]) -> Vec<u8> {
    behind(&format!("{HOSTS} {header}"), inner)
}

fn numbered(kinds: &[fn(u32) -> Vec<u8>]) -> (Vec<Vec<u8>>, Vec<u32>) {
    (1..).zip(kinds).map(|(id, kind)| (kind(id), id)).unzip()
}

/// A frame in each kind of tunnel, and their ids.
pub(crate) fn each_tunnel() -> (Vec<Vec<u8>>, Vec<u32>) {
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

/// tshark has to be told what capgate finds out from the content.
const DECODE_AS: &str = "-d udp.port==8472,vxlan -d udp.port==9900,sctp -d mpls.label==32,pwethcw \
                         -d mpls.label==48,pwethnocw";

#[test]
fn reads_through_each_tunnel() {
    let (frames, ids) = each_tunnel();
    let outcome = Outcome::of_frames(&frames);
    assert_eq!((outcome.ids(), outcome.complaints()), (ids.clone(), vec![]));
    // tshark has no M3UA over TCP, which is the last.
    judge(&pcap(ETHERNET, &frames[..ids.len() - 1]), DECODE_AS, &ids[..ids.len() - 1]);
}

#[test]
fn replay_plays_what_tunnels_and_sua_carry() {
    let in_sua = over_sctp(&sctp_on(14001, 8, &[chunk(WHOLE, 1, 4, &sua(2))]));
    let frames =
        [in_udp(4789, "08000000 00000100", &frame(1)), in_gre("0000 88be", &in_sua), in_udp(53, "", &[])];
    let (config, capture) = (saved(rig::config("").as_bytes()), saved(&pcap(ETHERNET, &frames)));
    let output = Command::new(CAPGATE)
        .args(["replay", "--json"])
        .args([config.path(), capture.path()])
        .output()
        .unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    let step = |line| serde_json::from_str::<serde_json::Value>(line).unwrap();
    let routed: Vec<_> =
        out.lines().map(step).filter(|it| it["backend"] == "scf-a").map(|it| it["frame"].clone()).collect();
    assert_eq!(routed, [1, 2], "{out}{err}");
    assert!(err.contains("skipped in the capture: DNS, UDP port 53: 1"), "{err}");
}

#[test]
fn reads_serial_links() {
    judge(&pcap(9, &[behind("ff03 0021", &v4(1)), behind("0281 00010140", &v4(2))]), "", &[1, 2]);
    judge(&pcap(104, &[behind("0f00 86dd", &v6(1))]), "", &[1]);
}

#[test]
fn a_packet_that_is_mirrored_twice_is_given_once() {
    let outcome = Outcome::of_frames(&[frame(1), in_gre("0000 88be", &frame(1))]);
    assert_eq!((outcome.ids(), outcome.summary.skipped.count(Skip::Retransmission)), (vec![1], 1));
}

fn halves(hosts: [u8; 2], protocol: u8, payload: &[u8]) -> [Vec<u8>; 2] {
    [(0x2000, &payload[..96]), (12, &payload[96..])]
        .map(|(field, part)| ethernet(&ipv4_between(hosts, protocol, field, part)))
}

#[test]
fn joins_fragments_outside_and_inside_a_tunnel() {
    let vxlan = |inner: &[u8]| udp([40000, 4789], &behind("08000000 00000100", inner));
    let [a, b] = halves([3, 4], GRE, &behind("0000 88be", &frame(1)));
    let [c, d] = halves([5, 6], UDP, &vxlan(&frame(2)));
    let [e, f] = halves([7, 8], UDP, &udp([9899, 9899], &sctp(3)));
    let [inner_first, inner_last] = halves([9, 10], SCTP, &sctp(4));
    let [g, h] = halves([11, 12], UDP, &vxlan(&inner_first));
    let frames = [a, b, d, c, e, f, in_gre("0000 6558", &inner_last), h, g];
    judge(&pcap(ETHERNET, &frames), "", &[1, 2, 3, 4]);
}

#[test]
fn a_lost_fragment_is_a_fault_only_in_a_tunnel() {
    let [tunnelled, _] = halves([3, 4], UDP, &udp([40000, 4789], &behind("08000000 00000100", &frame(1))));
    let outcome = Outcome::of_frames(
        &[halves([5, 6], UDP, &udp([5060, 5060], &[b'x'; 200])).to_vec(), vec![tunnelled]].concat(),
    );
    assert_eq!(outcome.complaints(), ["frame 3: IP at offset 34: a fragment of this packet is missing"]);
    assert_eq!(
        outcome.summary.skipped.to_string(),
        "UDP, IP protocol 17: 1; SIP, UDP port 5060: 1; part of a later message: 1"
    );
}

#[test]
fn erspan_of_type_2_is_known_without_a_sequence_number() {
    assert_eq!(Outcome::of_frames(&[in_gre("0000 88be 10640001 00000000", &frame(1))]).ids(), [1]);
}

#[test]
fn a_cut_names_the_header_that_it_falls_in() {
    let mirrored = in_gre("1000 88be 00000001 10640001 00000000", &frame(1));
    let frames = [38, 45, 55, 70, 150].map(|len| mirrored[..len].to_vec());
    let layers: Vec<_> = Outcome::of_frames(&frames).faults.iter().map(|fault| fault.layer).collect();
    assert_eq!(layers, ["GRE", "ERSPAN", "link", "IP", "SCTP"]);
}

#[test]
fn tunnels_nest_only_so_deep() {
    let nested = |depth| ethernet(&(0..depth).fold(v4(depth), |inner, _| ipv4(4, &inner)));
    let outcome = Outcome::of_frames(&[nested(8), nested(9), nested(3000)]);
    assert_eq!(outcome.ids(), [8]);
    assert_eq!(outcome.summary.skipped.to_string(), "more than 8 tunnels inside each other: 2");
}

#[test]
fn names_what_a_tunnel_carries_instead() {
    let frames = [
        in_gre("0000 88be", &on_ethernet("88cc", &[0; 20])),
        in_udp(4789, "08000000 00000100", &in_udp(53, "", &[0; 20])),
        ethernet(&ipv4(50, &[7; 40])),
        in_udp(4500, "00000007", &[7; 40]),
        in_udp(2152, "30ff0000 00000001", &[]),
        in_gre("0000 0000", &[]),
        on_ethernet("8847 0000d140 10000007", &[0; 24]),
        on_ethernet("0026 424203", &[0; 35]),
    ];
    assert_eq!(
        judge(&pcap(ETHERNET, &frames), "", &[]).summary.skipped.to_string(),
        "LLDP, EtherType 0x88cc: 1; IPsec ESP, IP protocol 50: 1; DNS, UDP port 53: 1; \
         GTP-U, UDP port 2152: 1; IPsec ESP or IKE, UDP port 4500: 1; GRE keepalive: 1; \
         LLC, such as spanning tree or CDP: 1; MPLS without IP: 1"
    );
}

#[test]
fn a_port_scan_does_not_flood_the_summary() {
    let frames: Vec<_> = (20000..21000).chain([53]).map(|port| in_udp(port, "", &[])).collect();
    let skipped = Outcome::of_frames(&frames).summary.skipped;
    assert_eq!((skipped.count(Skip::Other("other UDP ports")), skipped.count(Skip::UdpPort(53))), (984, 1));
}
