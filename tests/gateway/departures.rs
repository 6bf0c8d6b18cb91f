//! Mirrors and counters show a message as sent only if it has left, and on the link that it has left by.

use capgate_engine::MirrorEvent;

use crate::mirrors::{captured, mirrored};
use crate::outage::{come_back, numbered};
use crate::support::rig::*;
use crate::support::wire::*;

const COUNTERS: [&str; 3] =
    ["link_messages_total out", "route_messages_total all backend", "backend_messages_total scf-a backend"];

fn capturing(changes: &str) -> String {
    mirrored("capture = 'captures'") + changes
}

/// The links on which the mirror has been shown a message as sent, since the last call.
fn shown_as_sent(rig: &Rig) -> Vec<usize> {
    let sent = rig.tapped(0).into_iter().filter(|(happening, _)| matches!(happening, MirrorEvent::Sent(_)));
    sent.map(|(_, link)| link).collect()
}

#[test]
fn a_report_that_waits_for_a_dead_link_is_in_the_capture_as_sent_only_if_the_link_comes_back() {
    let folder = tempfile::tempdir().unwrap();
    let capture = mirrored(&format!("capture = '{}'", folder.path().display()));
    scenario(&format!("{capture}link.scf-a.outage_wait = '100ms'"), |rig| {
        crate::mirrors::files(folder.path()).iter().for_each(|file| std::fs::remove_file(file).unwrap());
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
        assert_eq!(COUNTERS.map(|it| rig.metric(it)), [4, 2, 2]);

        let Some(lines) = captured(folder.path(), "frame.interface_name frame.packet_flags_direction") else {
            return;
        };
        let ways = lines.iter().map(|line| line.split_once('\t').unwrap().1.replace("\t0x0000000", " "));
        let expected = ["msc 1", "scf-a 2", "scf-a 1", "msc 2", "msc 1", "msc 2", "msc 1", "scf-a 2"];
        assert_eq!(Vec::from_iter(ways), expected);
    });
}

#[test]
fn what_is_lost_with_the_send_queue_of_a_failed_association_was_never_sent() {
    virtual_scenario(&capturing(""), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        assert_eq!(shown_as_sent(rig), [1, 0]);
        scf.stall(true);
        msc.send_sccp(&udt(NO_RETURN, &msc.gateway, &msc.address, &continue_("01", &ids.0, &final_report())));
        scf.disconnect();
        rig.expect("link_drops_total scf-a link_down", 1);
        assert_eq!((shown_as_sent(rig), COUNTERS.map(|it| rig.metric(it))), (vec![], [2, 1, 1]));
    });
}

#[test]
fn what_a_full_send_queue_refuses_was_never_sent_and_the_rest_is_when_it_leaves() {
    virtual_scenario(&capturing("link.scf-a.send_queue_bytes = 1048576"), |rig| {
        rig.tshark_options.set(None);
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        scf.stall(true);
        let long = continue_("01", &ids.0, &components(&[&invoke(2, 55, &tlv("04", &"00".repeat(200)))]));
        (0..4000).for_each(|_| msc.send_sccp(&udt(NO_RETURN, &msc.gateway, &msc.address, &long)));
        assert_eq!((shown_as_sent(rig), COUNTERS.map(|it| rig.metric(it))), (vec![1, 0], [2, 1, 1]));

        scf.stall(false);
        let arrived =
            std::iter::from_fn(|| scf.read()).filter(|frame| frame.starts_with("01000101")).count() as u64;
        assert!(arrived < 4000 && arrived + rig.metric("link_drops_total") == 4000);
        assert_eq!(COUNTERS.map(|it| rig.metric(it)), [2 + arrived, 1 + arrived, 1 + arrived]);
        assert_eq!(shown_as_sent(rig).len() as u64 + rig.metric("mirror_drops_total m backlog"), arrived);
        msc.drain();
    });
}

#[test]
fn a_message_that_is_saved_from_a_failed_link_is_sent_once_and_on_the_link_that_takes_it() {
    virtual_scenario(&capturing("link.scf-c.point_codes = [201, 203]"), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        let [second_link] = rig.peers([(3, 4, 201, SCF_A.3)]);
        scf.stall(true);
        (1..=2).for_each(|number| msc.send(&continue_("01", &ids.0, &numbered(number))));
        scf.disconnect();
        (1..=2).for_each(|number| drop(second_link.expect(&continue_(&ids.1, "5c", &numbered(number)))));
        assert_eq!((shown_as_sent(rig), COUNTERS.map(|it| rig.metric(it))), (vec![1, 0, 3, 3], [4, 3, 3]));
    });
}

#[test]
fn a_message_that_leaves_in_segments_is_shown_once_and_whole() {
    let folder = tempfile::tempdir().unwrap();
    let capture = mirrored(&format!("capture = '{}'", folder.path().display()));
    scenario(&format!("{capture}link.scf-a.max_sccp_length = 128"), |rig| {
        crate::mirrors::files(folder.path()).iter().for_each(|file| std::fs::remove_file(file).unwrap());
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let unknown_member = tlv("9f63", &"00".repeat(120));
        let trigger = invoke(1, 0, &tlv("30", &format!("800164{unknown_member}")));
        msc.send(&begin("01", &(request(CAP_V2) + &components(&[&trigger]))));
        rig.expect("mirror_messages_total m", 2);
        assert!(scf.drain().len() > 1);
        rig.tshark_options.set(None);
        let keys = crate::mirrors::files(folder.path())
            .iter()
            .map(|file| crate::support::tshark::read(file, "", "", "camel.serviceKey"))
            .collect::<Option<Vec<_>>>();
        keys.into_iter().for_each(|keys| assert_eq!(keys.concat(), ["100", "100"]));
    });
}
