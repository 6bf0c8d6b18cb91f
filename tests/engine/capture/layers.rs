//! Every way in which one frame carries whole messages, and why others are skipped.

use capgate::capture::Skip;
use capgate_parser::sccp::{Delivery, ReturnCause, Variant};
use capgate_testkit::capture::build::Order::Little;
use capgate_testkit::capture::build::*;
use capgate_testkit::capture::outcome::{Outcome, assert_holds, saved};
use capgate_testkit::capture::samples::each_link;
use capgate_testkit::wire;

#[test]
fn reads_each_link_type() {
    let links = each_link();
    let interfaces = links.iter().flat_map(|(link_type, _)| Little.interface(*link_type, &[]));
    let packets = (0..).zip(&links).flat_map(|(index, (_, frame))| Little.packet(index, 1, frame, &[]));
    let file: Vec<u8> = Little.section().into_iter().chain(interfaces).chain(packets).collect();
    assert_holds(&file, "", &(1..=links.len() as u32).collect::<Vec<_>>());
}

#[test]
fn reads_each_adaptation_by_protocol_id_or_port() {
    let on = |port, id, protocol_id, data: Vec<u8>| {
        over_sctp(&sctp_on(port, 7, &[chunk(WHOLE, id, protocol_id, &data)]))
    };
    let frames = [
        on(5000, 1, 3, m3ua(1)),
        on(5000, 2, 2, m2ua("0300", &mtp3(2))),
        on(5000, 3, 2, m2ua("0301", &[vec![0x40], mtp3(3)].concat())),
        on(5000, 4, 5, m2pa(&mtp3(4))),
        on(2905, 5, 0, m3ua(5)),
        on(2904, 6, 0, m2ua("0300", &mtp3(6))),
        on(3565, 7, 0, m2pa(&mtp3(7))),
        on(2905, 8, 0x0300_0000, m3ua(8)),
        bundle(&[sack(), chunk(WHOLE, 9, 3, &m3ua(9)), chunk(WHOLE, 10, 3, &m3ua(10))]),
    ];
    assert_holds(&pcap(ETHERNET, &frames), "", &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);

    let by_content = [on(5000, 1, 0, m3ua(1)), on(5000, 2, 99, m2pa(&mtp3(2))), on(2904, 3, 0, m3ua(3))];
    assert_eq!(Outcome::of_frames(&by_content).ids(), [1, 2, 3]);
}

#[test]
fn reads_national_labels_and_names_the_variant_that_would_fit() {
    for (variant, standard, label) in [
        (Variant::Ansi, "ANSI", "a3 010203 040506 17"),
        (Variant::Japan, "Japan", "83 0182 03c4 09"),
        (Variant::China, "chinese-itu", "83 64fe0b 0afe0b 17"),
    ] {
        let address = match variant {
            Variant::Ansi => "c192",
            Variant::China => "430afe0b92",
            _ => "4292",
        };
        let message = octets(&format!("{label}{}", wire::udt(0, address, address, &tcap(1))));
        let file = saved(&pcap(141, &[message]));
        let outcome = Outcome::of_path(file.path(), variant);
        assert_eq!(outcome.ids(), [1]);
        outcome.assert_as_tshark(file.path(), &format!("-o mtp3.standard:{standard}"));
        let hint = format!(
            "frame 1: MTP3 at offset 0: the routing label is of the variant {}",
            format!("{variant:?}").to_lowercase()
        );
        assert_eq!(Outcome::of_path(file.path(), Variant::Itu).complaints(), [hint]);
    }
}

#[test]
fn an_ansi_message_with_a_padded_international_address_is_not_called_chinese() {
    let udt = wire::udt(0, "c392010203", "430a000000", &tcap(1));
    let file = saved(&pcap(141, &[octets(&format!("a3 010203 040506 17{udt}"))]));
    assert_eq!(
        Outcome::of_path(file.path(), Variant::Itu).complaints(),
        ["frame 1: MTP3 at offset 0: the routing label is of the variant ansi"]
    );
}

#[test]
fn gives_returns_and_management() {
    let (called, calling) = parties();
    let messages = [
        wire::udts(1, &called, &calling, &tcap(1)),
        wire::udt(0, "4201", "4201", "0392640000"),
        wire::extended("12080f", &called, &calling, "6281", "1004c1000001"),
    ];
    let outcome = Outcome::of_file(&pcap(142, &messages.map(|message| octets(&message))));
    let [returned, management, segment] = &outcome.messages[..] else { panic!("{outcome:?}") };
    assert_eq!((returned.id(), returned.delivery), (1, Some(Delivery::Returned(ReturnCause(1)))));
    assert_eq!(
        (management.data.as_str(), segment.data.as_str(), segment.is_segment),
        ("0392640000", "6281", true)
    );
}

#[test]
fn counts_each_skipped_frame_under_its_reason() {
    let mut isup = mtp3(1);
    isup[0] = 0x85;
    let frames = [
        octets("ffffffffffff 020000000001 0806 0001"),
        ethernet(&ipv4(17, &[0; 8])),
        ethernet(&ipv4(TCP, &tcp([40000, 80], 1, 1, ACK, b"GET / HTTP/1.1\r\n"))),
        over_sctp(&sctp_on(3868, 8, &[chunk(WHOLE, 1, 46, &octets("01000014 80000118"))])),
        bundle(&[sack()]),
        bundle(&[chunk(WHOLE, 1, 3, &octets(&wire::m3ua("0301", &[])))]),
        bundle(&[chunk(WHOLE, 2, 4, &octets(&wire::m3ua("0801", &[])))]),
        bundle(&[sack(), chunk(WHOLE, 3, 5, &m2pa(&isup))]),
        bundle(&[chunk(WHOLE, 4, 3, &m3ua_around(&octets("05 000001 000002")))]),
    ];
    assert_eq!(
        assert_holds(&pcap(ETHERNET, &frames), "", &[]).summary.skipped.to_string(),
        "ARP, EtherType 0x0806: 1; UDP port 0: 1; HTTP, TCP port 80: 1; Diameter, SCTP payload 46: 1; \
         acknowledgement or link management: 2; ISUP, MTP3 user 5: 1; connection-oriented SCCP or SUA: 2"
    );
    assert_eq!(Outcome::of_file(&pcap(105, &frames)).summary.skipped.count(Skip::LinkType(105)), 9);
    assert_eq!(
        Outcome::of_file(&pcap(140, &[octets("818200 abcd")])).summary.skipped.count(Skip::Control),
        1
    );
}

#[test]
fn a_bad_frame_is_a_fault_at_its_offset_and_the_rest_goes_on() {
    let spoiled = |id, at: usize, octet| {
        let mut frame = frame(id);
        frame[at] = octet;
        frame
    };
    let outcome = Outcome::of_frames(&[
        spoiled(1, 14, 0x41),
        spoiled(2, 49, 2),
        spoiled(3, 62, 2),
        spoiled(4, 96, 0),
        frame(5),
    ]);
    assert_eq!(outcome.ids(), [5]);
    let complaints = [
        "frame 1: IP at offset 14: the header is truncated or illegal",
        "frame 2: SCTP at offset 46: illegal chunk length",
        "frame 3: M3UA at offset 62: unsupported version",
        "frame 4: SCCP at offset 96: pointer out of range",
    ];
    assert_eq!(outcome.complaints(), complaints);
}

#[test]
fn a_snap_length_costs_only_the_chunks_that_it_cuts() {
    let pair = bundle(&[1, 2].map(|id| chunk(WHOLE, id, 3, &m3ua(id))));
    for kept in [0, 3, 30] {
        let snap_len = frame(1).len() + kept;
        let outcome =
            Outcome::of_file(&Little.pcap(0xa1b2_c3d4, ETHERNET, snap_len, &[pair.clone(), frame(3)]));
        let (offset, missing) = (frame(1).len(), pair.len() - snap_len);
        let complaint = format!(
            "frame 1: SCTP at offset {offset}: the capture lacks the last {missing} octets of the packet"
        );
        assert_eq!((outcome.ids(), outcome.complaints()), (vec![1, 3], vec![complaint]));
    }
}
