//! The formats of capture files.

use std::path::Path;
use std::time::Duration;

use capgate::capture::{Options, Reader};
use capgate_testkit::capture::build::Order::{Big, Little};
use capgate_testkit::capture::build::*;
use capgate_testkit::capture::outcome::{Outcome, assert_holds, saved};
use capgate_testkit::capture::samples::varied_pcapng;

#[test]
fn reads_pcap_in_both_byte_orders_and_resolutions() {
    for (order, magic) in
        [(Little, 0xa1b2_c3d4), (Big, 0xa1b2_c3d4), (Little, 0xa1b2_3c4d), (Big, 0xa1b2_3c4d)]
    {
        assert_holds(&order.pcap(magic, ETHERNET, 65535, &[frame(1), frame(2)]), "", &[1, 2]);
    }
}

#[test]
fn reads_pcapng_of_several_sections_interfaces_and_clocks() {
    assert_holds(&varied_pcapng(), "", &[1, 2, 3, 4, 5, 6]);
}

#[test]
fn reads_a_picosecond_clock() {
    let interface = Little.interface(ETHERNET, &Little.option(9, &[12]));
    let file = [Little.section(), interface, Little.packet(0, 7_000_000_009_999, &frame(1), &[])].concat();
    assert_eq!(Outcome::of_file(&file).messages[0].time, Some(Duration::new(7, 9)));
}

#[test]
fn a_packet_of_an_unknown_interface_is_a_fault_and_the_rest_goes_on() {
    let packets = [Little.packet(1, 0, &frame(1), &[]), Little.packet(0, 0, &frame(2), &[])];
    let outcome =
        Outcome::of_file(&[Little.section(), Little.interface(ETHERNET, &[]), packets.concat()].concat());
    assert_eq!((outcome.ids(), outcome.messages[0].frame), (vec![2], 2));
    assert_eq!(
        outcome.complaints(),
        ["frame 1: pcapng at offset 0: the packet's length or interface is wrong"]
    );
}

#[test]
fn reads_gzip_of_several_members_beyond_one_buffer() {
    let ids: Vec<u32> = (1..=3000).collect();
    let file = pcap(ETHERNET, &ids.iter().copied().map(frame).collect::<Vec<_>>());
    let (head, tail) = file.split_at(1001);
    assert_holds(&[gzip(head), gzip(tail)].concat(), "", &ids);
}

#[test]
fn a_file_that_is_cut_off_gives_what_it_has_and_a_fault() {
    let plain = pcap(ETHERNET, &[frame(1), frame(2)]);
    for (file, cut, count, layer) in [
        (plain.clone(), 1, 1, "pcap"),
        (plain.clone(), frame(2).len() + 3, 1, "pcap"),
        (plain.clone(), plain.len() - 10, 0, "pcap"),
        (varied_pcapng(), 5, 5, "pcapng"),
        (gzip(&plain), 4, 2, "gzip"),
    ] {
        let outcome = Outcome::of_file(&file[..file.len() - cut]);
        let layers: Vec<_> = outcome.faults.iter().map(|fault| fault.layer).collect();
        assert_eq!((outcome.messages.len(), layers), (count, vec![layer]));
    }
}

#[test]
fn reads_one_message_in_binary() {
    for message in [frame(1), m3ua(1), octets(&tcap(1))] {
        assert_eq!(Outcome::of_file(&message).ids(), [1]);
    }
}

#[test]
fn refuses_what_is_no_capture() {
    let refusal = |path: &Path| format!("{:#}", Reader::open(path, Options::default()).err().unwrap());
    assert!(refusal(saved(b"").path()).ends_with("it is empty"));
    assert!(refusal(saved(b"PK\x03\x04\0\0").path()).ends_with("it is a zip archive; unpack it first"));
    assert!(refusal(saved(b"\x7fELF\x02\x01").path()).contains("not pcap, pcapng or hex"));
    assert!(refusal(Path::new("absent.pcap")).starts_with("cannot read absent.pcap: No such file"));
    assert!(refusal(Path::new(".")).contains("Is a directory"));
}

#[test]
fn stops_at_the_callers_error() {
    let file = saved(&pcap(ETHERNET, &[bundle(&[1, 2].map(|id| chunk(WHOLE, id, 3, &m3ua(id)))), frame(3)]));
    let mut calls = 0;
    let outcome = Reader::open(file.path(), Options::default()).unwrap().for_each(|_| {
        calls += 1;
        anyhow::bail!("enough")
    });
    assert_eq!((outcome.unwrap_err().to_string().as_str(), calls), ("enough", 1));
}
