//! What `capgate replay` writes, as tshark reads it.

use std::fs;
use std::path::Path;
use std::process::Command;

use capgate_testkit::process::binary;
use capgate_testkit::replay::{RULES, at_once, replay, whole_call};
use capgate_testkit::rig::{MSC, config};
use capgate_testkit::{corpus, tshark};

#[test]
fn replay_shows_route_backend_changes_and_totals_and_writes_what_would_be_sent() {
    let (folder, _, output) = replay(RULES, &at_once(whole_call(MSC.3, "05", "5c")), "--write out.pcapng");
    let expected =
        "frame 1, dialogue 1, cap-v2, service key 5, IMSI 001010000000001, route gold, backend scf-b
  ~ initialDP.serviceKey: 5 -> 70000
  - initialDP.eventTypeBCSM: collectedInfo
frame 2, dialogue 1
  ~ applyCharging.maxCallPeriodDuration: 300 s -> 60 s
  + applyCharging.tariffSwitchInterval: 30 s

messages replayed: 4
dialogues: 1
";
    assert!(
        output.starts_with(expected)
            && output.contains("1  end_by_backend")
            && output.contains("1  route.gold.4"),
        "{output}"
    );

    let fields = "frame.time_epoch frame.interface_name m3ua.protocol_data_dpc camel.local camel.serviceKey \
        camel.maxCallPeriodDuration";
    let Some(sent) = tshark::read(&folder.path().join("out.pcapng"), "", "!_ws.malformed", fields) else {
        return;
    };
    let expected =
        ["scf-b\t202\t0\t70000\t", "msc\t10\t23,35,31\t\t600", "scf-b\t202\t36,24\t\t", "msc\t10\t22\t\t"];
    assert_eq!(sent, expected.map(|line| format!("1700000000.000000000\t{line}")));
}

#[test]
fn the_calls_of_the_corpus_pass_with_their_operations_unchanged() {
    let Some(corpus) = corpus::folder() else { return };
    // The last two messages of the first capture belong to a call whose Begin was not captured.
    for (name, count) in [("camel.pcap", 3), ("camel2.pcap", 4)] {
        let (folder, capture) = (tempfile::tempdir().unwrap(), corpus.join("captures").join(name));
        fs::write(folder.path().join("gateway.toml"), config("")).unwrap();
        let mut command = Command::new(binary());
        let output = command
            .args(["replay", "--write", "out.pcapng", "gateway.toml"])
            .arg(&capture)
            .current_dir(&folder)
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        let operations =
            |capture: &Path| tshark::read(capture, "-o camel.tcap.ssn:146,152,200", "camel", "camel.local");
        assert_eq!(
            operations(&folder.path().join("out.pcapng")),
            operations(&capture).map(|all| all[..count].to_vec()),
            "{name}"
        );
    }
}
