//! Mediation of the calls in the corpus.

use std::fs;
use std::process::Command;

use capgate_testkit::mediation::*;
use capgate_testkit::process::binary;
use capgate_testkit::rig::config;
use capgate_testkit::wire::*;
use capgate_testkit::{corpus, tshark};

#[test]
fn the_v2_calls_of_the_corpus_reach_a_v4_scf_with_their_values() {
    let Some(corpus) = corpus::folder() else { return };
    let options = "-o camel.tcap.ssn:146,152,200";
    let fields = "camel.local camel.serviceKey e212.imsi camel.gmscAddress camel.eventTypeBCSM \
        camel.maxCallPeriodDuration";
    // The last two messages of the first capture belong to a call whose Begin was not captured.
    for (name, count) in [("camel.pcap", 3), ("camel2.pcap", 4)] {
        let (folder, capture) = (tempfile::tempdir().unwrap(), corpus.join("captures").join(name));
        fs::write(folder.path().join("gateway.toml"), config("backend.scf-a.protocol = 'cap-v4'")).unwrap();
        let mut replay = Command::new(binary());
        replay.args(["replay", "--write", "out.pcapng", "gateway.toml"]).arg(&capture).current_dir(&folder);
        let output = replay.output().unwrap();
        assert!(output.status.success(), "{output:?}");

        let mediated = folder.path().join("out.pcapng");
        let Some(before) = tshark::read(&capture, options, "camel", fields) else { return };
        let read = |options, filter, fields| tshark::read(&mediated, options, filter, fields).unwrap();
        assert_eq!(
            read(options, "camel && !_ws.malformed && !(_ws.expert.severity >= warning)", fields),
            before[..count]
        );

        let to_scf = read("--disable-protocol tcap", "m3ua.protocol_data_dpc == 201", "data.data");
        assert!(to_scf[0].contains(CAP_V4), "{name}");
        let Some(lines) = pycrate_values(to_scf) else { return };
        let [_, key, _, gateway_switch, ..] = before[0].split('\t').collect::<Vec<_>>()[..] else { panic!() };
        assert!(lines[0].starts_with(&format!("code=0 serviceKey={key} ")), "{name}");
        assert_eq!(lines[0].split_once("gmscAddress=").unwrap_or_default().1, gateway_switch, "{name}");
        assert!(lines[1].starts_with("code=24 eventTypeBCSM="), "{name}");
    }
}
