//! `capgate replay` on tunnels and SUA.

use std::process::Command;

use capgate_testkit::capture::build::*;
use capgate_testkit::capture::outcome::saved;
use capgate_testkit::capture::tunnels::{in_gre, in_udp};
use capgate_testkit::process::binary;
use capgate_testkit::rig;

#[test]
fn replay_plays_what_tunnels_and_sua_carry() {
    let in_sua = over_sctp(&sctp_on(14001, 8, &[chunk(WHOLE, 1, 4, &sua(2))]));
    let frames =
        [in_udp(4789, "08000000 00000100", &frame(1)), in_gre("0000 88be", &in_sua), in_udp(53, "", &[])];
    let (config, capture) = (saved(rig::config("").as_bytes()), saved(&pcap(ETHERNET, &frames)));
    let output = Command::new(binary())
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
