//! What the simulators and the gateway send, as tshark and pycrate read it.

use std::collections::BTreeSet;
use std::io::Write;
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Mutex;
use std::thread;

use capgate_testkit::fixtures::fallbacks::fallbacks;
use capgate_testkit::load::{EVERY_KIND, assert_completed};
use capgate_testkit::process::{Daemon, simulator};
use capgate_testkit::rig::{config, read_frame};
use capgate_testkit::wire::*;
use capgate_testkit::{pycrate, tshark};

/// Every frame on one link of a gateway, in both directions and in order.
fn tapped(frames: &Mutex<Vec<Vec<u8>>>, listener: &TcpListener, gateway: SocketAddr) {
    let (near, far) = (listener.accept().unwrap().0, TcpStream::connect(gateway).unwrap());
    thread::scope(|scope| {
        for (mut from, mut to) in [(&near, &far), (&far, &near)] {
            scope.spawn(move || {
                while let Some(frame) = read_frame(&mut from) {
                    frames.lock().unwrap().push(frame.clone());
                    let _ = to.write_all(&frame);
                }
                let _ = to.shutdown(Shutdown::Write);
            });
        }
    });
}

/// The frames of the switch's link and of the SCF's.
fn record(scenarios: &str, calls: u64) -> [Vec<Vec<u8>>; 2] {
    let daemon = Daemon::start(&config(""));
    let frames = [Mutex::default(), Mutex::default()];
    let taps = [12905, 12906]
        .map(|port| (TcpListener::bind(daemon.socket(port + 100)).unwrap(), daemon.socket(port)));
    thread::scope(|scope| {
        frames
            .iter()
            .zip(&taps)
            .for_each(|(frames, (tap, gateway))| drop(scope.spawn(|| tapped(frames, tap, *gateway))));
        let scf = simulator(&format!("scf --connect tcp://{} --calls {calls}", daemon.socket(13006)));
        daemon.await_metric("backend_up scf-a", 1);
        let switch = simulator(&format!(
            "ssf --connect tcp://{} {scenarios} --calls {calls} --window 1 --imsi 001010000000042",
            daemon.socket(13005)
        ));
        assert_completed(&switch.report(), calls);
        assert_completed(&scf.report(), calls);
    });
    frames.map(|frames| frames.into_inner().unwrap())
}

#[test]
fn tshark_reads_every_scenario_in_every_version_on_both_links() {
    for frames in record(EVERY_KIND, 12) {
        tshark::assert_well_formed(&frames, "");
        let Some(operations) = tshark::read_frames(&frames, "", "camel", "camel.local") else { return };
        assert_eq!(operations.len(), 3 * (5 + 2 + 4 + 3));
        let kinds: BTreeSet<_> = operations.iter().map(String::as_str).collect();
        assert_eq!(Vec::from_iter(kinds), ["0", "20", "22", "23,35,31", "24", "36,24", "60", "63,65", "64"]);
    }
}

#[test]
fn tshark_reads_the_grant_of_each_version_alike() {
    let [frames, _] = record("--cap v2,v3,v4", 3);
    let fields = "e212.imsi camel.maxCallPeriodDuration camel.tone camel.timeIfNoTariffSwitch";
    let Some(lines) = tshark::read_frames(&frames, "", "camel.local in {0, 35, 36}", fields) else { return };
    let expected = (1_010_000_000_042..).take(3).flat_map(|imsi: u64| {
        [
            format!("{imsi:015}\t\t\t"),
            format!("\t{}\t1\t", 600 + imsi % 2401),
            format!("\t\t\t{}", 1 + imsi % 599),
        ]
    });
    assert_eq!(lines, expected.collect::<Vec<_>>());
}

#[test]
fn tshark_reads_the_announcement_of_each_version_alike() {
    let [frames, _] = record("--scenario announcement --cap v2,v3,v4", 3);
    tshark::assert_well_formed(&frames, "");
    let fields = "camel.local camel.elementaryMessageID";
    let Some(lines) = tshark::read_frames(&frames, "", "camel", fields) else { return };
    let expected = (1_010_000_000_042..).take(3).flat_map(|imsi: u64| {
        ["0\t".into(), format!("19,47\t{}", 1000 + imsi % 991), "49\t".into(), "18,22\t".into()]
    });
    assert_eq!(lines, expected.collect::<Vec<String>>());
}

#[test]
fn tshark_does_find_a_fault() {
    let tcap = begin("01", &(request(CAP_V2) + &components(&[&invoke(1, 0, "3003837f00")])));
    let frame = hex::decode(data(1, 10, 100, &udt(NO_RETURN, "4292", "4292", &tcap))).unwrap();
    assert!(
        tshark::read_frames(&[frame], "", tshark::FAULTY, "frame.number").is_none_or(|lines| lines == ["1"])
    );
}

#[test]
fn pycrate_decodes_cap_v4_and_the_fallbacks_to_the_last_member() {
    let [frames, _] = record("--scenario prepaid,redirect,busy,sms,announcement --cap v4", 5);
    let Some(mut messages) = tshark::read_frames(&frames, "--disable-protocol tcap", "sccp", "data.data")
    else {
        return;
    };
    // The routing tests show that these are the octets that the gateway sends.
    messages.extend(["release", "continue"].into_iter().flat_map(fallbacks).map(|(_, end)| end));
    let Some(lines) = pycrate::read("decode_cap.py", messages) else { return };
    let operations = "0 23,35,31 24 36,24 22 0 20 0 23,35,31 36,24 22 60 63,65 64 0 19,47 49 18,22 \
        22 66 79 31 65 75";
    assert_eq!(Vec::from_iter(lines.iter().flat_map(|line| line.split_whitespace())).join(" "), operations);
}

#[test]
fn pycrate_does_find_a_fault() {
    let without_address = end("01", &components(&[&invoke(1, 20, "3003800100")]));
    assert!(pycrate::run("decode_cap.py", [without_address]).is_none_or(|output| !output.status.success()));
}
