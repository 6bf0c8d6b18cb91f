//! What mirror ports and overlay networks put around a frame.

use capgate::capture::Skip;
use capgate_testkit::capture::build::*;
use capgate_testkit::capture::outcome::{Outcome, assert_holds};
use capgate_testkit::capture::tunnels::{behind, each_tunnel, in_gre, in_udp, on_ethernet, v4, v6};

/// tshark has to be told what capgate finds out from the content.
const DECODE_AS: &str = "-d udp.port==8472,vxlan -d udp.port==9900,sctp -d mpls.label==32,pwethcw \
                         -d mpls.label==48,pwethnocw";

#[test]
fn reads_through_each_tunnel() {
    let (frames, ids) = each_tunnel();
    let outcome = Outcome::of_frames(&frames);
    assert_eq!((outcome.ids(), outcome.complaints()), (ids.clone(), vec![]));
    // tshark does not read M3UA over TCP, which the last frame carries.
    assert_holds(&pcap(ETHERNET, &frames[..ids.len() - 1]), DECODE_AS, &ids[..ids.len() - 1]);
}

#[test]
fn reads_serial_links() {
    assert_holds(&pcap(9, &[behind("ff03 0021", &v4(1)), behind("0281 00010140", &v4(2))]), "", &[1, 2]);
    assert_holds(&pcap(104, &[behind("0f00 86dd", &v6(1))]), "", &[1]);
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
    assert_holds(&pcap(ETHERNET, &frames), "", &[1, 2, 3, 4]);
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
        assert_holds(&pcap(ETHERNET, &frames), "", &[]).summary.skipped.to_string(),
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
