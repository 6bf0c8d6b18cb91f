//! Mirrors and counters show a message as sent only if it has left, and on the link that it has left by.

use capgate_engine::MirrorEvent;
use capgate_testkit::fixtures::links::numbered;
use capgate_testkit::fixtures::mirrors::{SENT_COUNTERS, mirrored};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

fn capturing(changes: &str) -> String {
    mirrored("capture = 'captures'") + changes
}

/// The links on which the mirror has been shown a message as sent, since the last call.
fn shown_as_sent(rig: &VirtualRig) -> Vec<usize> {
    let sent = rig.tapped(0).into_iter().filter(|(happening, _)| matches!(happening, MirrorEvent::Sent(_)));
    sent.map(|(_, link)| link).collect()
}

#[test]
fn what_is_lost_with_the_send_queue_of_a_failed_association_was_never_sent() {
    scenario(&capturing(""), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        assert_eq!(shown_as_sent(rig), [1, 0]);
        rig.stall(&scf);
        msc.send_sccp(&udt(NO_RETURN, &msc.gateway, &msc.address, &continue_("01", &ids.0, &final_report())));
        scf.disconnect();
        rig.expect("link_drops_total scf-a link_down", 1);
        assert_eq!((shown_as_sent(rig), SENT_COUNTERS.map(|it| rig.metric(it))), (vec![], [2, 1, 1]));
    });
}

#[test]
fn what_a_full_send_queue_refuses_was_never_sent_and_the_rest_is_when_it_leaves() {
    scenario(&capturing("link.scf-a.send_queue_bytes = 1048576"), |rig| {
        rig.tshark_options.set(None);
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        rig.stall(&scf);
        let long = continue_("01", &ids.0, &components(&[&invoke(2, 55, &tlv("04", &"00".repeat(200)))]));
        (0..4000).for_each(|_| msc.send_sccp(&udt(NO_RETURN, &msc.gateway, &msc.address, &long)));
        assert_eq!((shown_as_sent(rig), SENT_COUNTERS.map(|it| rig.metric(it))), (vec![1, 0], [2, 1, 1]));

        rig.resume(&scf);
        let arrived =
            std::iter::from_fn(|| scf.read()).filter(|frame| frame.starts_with("01000101")).count() as u64;
        assert!(arrived < 4000 && arrived + rig.metric("link_drops_total") == 4000);
        assert_eq!(SENT_COUNTERS.map(|it| rig.metric(it)), [2 + arrived, 1 + arrived, 1 + arrived]);
        assert_eq!(shown_as_sent(rig).len() as u64 + rig.metric("mirror_drops_total m backlog"), arrived);
        msc.drain();
    });
}

#[test]
fn a_message_that_is_retrieved_from_a_failed_link_is_sent_once_and_on_the_link_that_takes_it() {
    scenario(&capturing("link.scf-c.point_codes = [201, 203]"), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        let [second_link] = rig.peers([(3, 4, 201, SCF_A.3)]);
        rig.stall(&scf);
        (1..=2).for_each(|number| msc.send(&continue_("01", &ids.0, &numbered(number))));
        scf.disconnect();
        (1..=2).for_each(|number| drop(second_link.expect(&continue_(&ids.1, "5c", &numbered(number)))));
        assert_eq!(
            (shown_as_sent(rig), SENT_COUNTERS.map(|it| rig.metric(it))),
            (vec![1, 0, 3, 3], [4, 3, 3])
        );
    });
}
