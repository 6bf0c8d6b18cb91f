//! Mirrors and counters show a message as sent only if it has left, and on the link that it has left by.

use capgate_testkit::fixtures::links::come_back;
use capgate_testkit::fixtures::mirrors::{SENT_COUNTERS, captured, files, mirrored};
use capgate_testkit::rig::*;
use capgate_testkit::tshark;
use capgate_testkit::wire::*;

#[test]
fn a_report_that_waits_for_a_dead_link_is_in_the_capture_as_sent_only_if_the_link_comes_back() {
    let folder = tempfile::tempdir().unwrap();
    let capture = mirrored(&format!("capture = '{}'", folder.path().display()));
    real_scenario(&format!("{capture}link.scf-a.outage_wait = '100ms'"), |rig| {
        files(folder.path()).iter().for_each(|file| std::fs::remove_file(file).unwrap());
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        scf.disconnect();
        let report = continue_("01", &ids.0, &final_report());
        msc.send(&report);
        msc.expect_sccp(&udts(5, &msc.address, &msc.gateway, &report));

        rig.reload(&format!("{capture}link.scf-a.outage_wait = '1m'")).unwrap();
        msc.send(&end(&ids.0, &final_report()));
        rig.expect("mirror_messages_total m", 7);
        come_back(rig, SCF_A).expect(&end("5c", &final_report()));
        rig.expect("mirror_messages_total m", 8);
        assert_eq!(SENT_COUNTERS.map(|it| rig.metric(it)), [4, 2, 2]);

        let Some(lines) = captured(folder.path(), "frame.interface_name frame.packet_flags_direction") else {
            return;
        };
        let ways = lines.iter().map(|line| line.split_once('\t').unwrap().1.replace("\t0x0000000", " "));
        let expected = ["msc 1", "scf-a 2", "scf-a 1", "msc 2", "msc 1", "msc 2", "msc 1", "scf-a 2"];
        assert_eq!(Vec::from_iter(ways), expected);
    });
}

#[test]
fn a_message_that_leaves_in_segments_is_shown_once_and_whole() {
    let folder = tempfile::tempdir().unwrap();
    let capture = mirrored(&format!("capture = '{}'", folder.path().display()));
    real_scenario(&format!("{capture}link.scf-a.max_sccp_length = 128"), |rig| {
        files(folder.path()).iter().for_each(|file| std::fs::remove_file(file).unwrap());
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let unknown_member = tlv("9f63", &"00".repeat(120));
        let trigger = invoke(1, 0, &tlv("30", &format!("800164{unknown_member}")));
        msc.send(&begin("01", &(request(CAP_V2) + &components(&[&trigger]))));
        rig.expect("mirror_messages_total m", 2);
        assert!(scf.drain().len() > 1);
        rig.tshark_options.set(None);
        let keys = files(folder.path())
            .iter()
            .map(|file| tshark::read(file, "", "", "camel.serviceKey"))
            .collect::<Option<Vec<_>>>();
        keys.into_iter().for_each(|keys| assert_eq!(keys.concat(), ["100", "100"]));
    });
}
