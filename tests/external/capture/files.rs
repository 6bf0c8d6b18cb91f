//! The public captures and the writer, against tshark.

use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use capgate::capture::{Direction, Writer};
use capgate_parser::sccp::Variant;
use capgate_testkit::capture::build::*;
use capgate_testkit::capture::outcome::{Outcome, assert_holds, saved};
use capgate_testkit::{corpus, tshark};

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
        // With the dissectors of its users turned off, SCCP shows its data as octets.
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
    let outcome = assert_holds(&std::fs::read(&file).unwrap(), "", &[1, 1, 2]);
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
    assert_holds(&std::fs::read(&file).unwrap(), "", &[]);
    if cfg!(target_os = "linux") {
        let error = Writer::create("/dev/full").unwrap().finish().unwrap_err();
        assert_eq!(error.kind(), std::io::ErrorKind::StorageFull);
    }
}
