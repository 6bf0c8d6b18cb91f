//! File formats, the public captures, and the writer.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use capgate::capture::{Direction, Options, Reader, Writer};
use capgate_parser::sccp::Variant;

use crate::build::Order::{Big, Little};
use crate::build::*;
use crate::outcome::{Outcome, judge, saved};
use crate::support::{corpus, tshark};

#[test]
fn reads_pcap_in_both_byte_orders_and_resolutions() {
    for (order, magic) in
        [(Little, 0xa1b2_c3d4), (Big, 0xa1b2_c3d4), (Little, 0xa1b2_3c4d), (Big, 0xa1b2_3c4d)]
    {
        judge(&order.pcap(magic, ETHERNET, 65535, &[frame(1), frame(2)]), "", &[1, 2]);
    }
}

pub(crate) fn varied_pcapng() -> Vec<u8> {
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

#[test]
fn reads_pcapng_of_several_sections_interfaces_and_clocks() {
    judge(&varied_pcapng(), "", &[1, 2, 3, 4, 5, 6]);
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
    judge(&[gzip(head), gzip(tail)].concat(), "", &ids);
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

#[test]
fn agrees_with_tshark_on_the_public_captures() {
    let Some(folder) = corpus::folder() else { return };
    let mut count = 0;
    for entry in std::fs::read_dir(folder.join("captures")).unwrap() {
        let path = entry.unwrap().path();
        let (variant, standard) = match path.file_stem().unwrap().to_str().unwrap() {
            "ansi_map_win" => (Variant::Ansi, "ANSI"),
            "japan_tcap_over_m2pa" => (Variant::Japan, "Japan"),
            _ => (Variant::Itu, "ITU"),
        };
        // Without its users, SCCP shows its data as octets.
        let users = ["tcap", "sccpmg", "bssap", "ranap"].map(|user| format!("--disable-protocol {user}"));
        let options = format!("-o mtp3.standard:{standard} {}", users.join(" "));
        let fields = "frame.number mtp3.opc mtp3.dpc mtp3.sls data.data";
        let Some(theirs) = tshark::read(&path, &options, "sccp", fields) else { return };
        let outcome = Outcome::of_path(&path, variant);
        let ours = outcome.messages.iter().map(|message| {
            let label = message.label.unwrap();
            format!("{}\t{}\t{}\t{}\t{}", message.frame, label.opc, label.dpc, label.sls, message.data)
        });
        assert_eq!((ours.collect(), outcome.complaints()), (theirs, vec![]), "{}", path.display());
        count += outcome.messages.len();
    }
    assert!(count > 40, "only {count} messages");
}

#[test]
fn writes_what_tshark_shows_as_camel_and_the_reader_reads_back() {
    let file = saved(&[0xff; 9000]);
    std::fs::set_permissions(&file, PermissionsExt::from_mode(0o644)).unwrap();
    let mut writer = Writer::create(file.path()).unwrap();
    let mut frames = vec![("msc", Direction::Inbound, m3ua(1)), ("scf", Direction::Outbound, m3ua(1))];
    frames.extend(segments(2, 2).into_iter().map(|segment| ("msc", Direction::Outbound, segment)));
    for (nanos, (link, direction, frame)) in (1..).zip(frames) {
        writer.write(Duration::new(EPOCH.into(), nanos), link, direction, &frame).unwrap();
    }
    writer.finish().unwrap();

    assert_eq!(file.path().metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let outcome = judge(&std::fs::read(&file).unwrap(), "", &[1, 1, 2]);
    assert_eq!(outcome.messages[2].time, Some(Duration::new(EPOCH.into(), 4)));
    let fields = "frame.interface_name frame.packet_flags_direction camel.serviceKey";
    if let Some(lines) = tshark::read(file.path(), "", "camel && !_ws.malformed", fields) {
        assert_eq!(lines, ["msc\t0x00000001\t100", "scf\t0x00000002\t100", "msc\t0x00000002\t100"]);
    }
}

#[test]
fn a_capture_without_messages_is_sound_and_a_full_disk_is_an_error() {
    let file = saved(b"");
    Writer::create(file.path()).unwrap().finish().unwrap();
    judge(&std::fs::read(&file).unwrap(), "", &[]);
    if cfg!(target_os = "linux") {
        let error = Writer::create("/dev/full").unwrap().finish().unwrap_err();
        assert_eq!(error.kind(), std::io::ErrorKind::StorageFull);
    }
}
