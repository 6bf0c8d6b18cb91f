//! Under pressure new dialogues go first, and live ones last.

use capgate_testkit::fixtures::gprs::{GPRS_ROUTES, Session, volume_report};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn unanswered_begins_are_bounded() {
    scenario("dialogues.max_unanswered = 2", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        msc.call("01", &scf);
        msc.call("02", &scf);
        msc.send(&begin("03", &any_call()));
        msc.expect_answer(&abort("03", &user_abort()));
    });
}

/// Sends `message` until `query` counts one. Returns how often it was sent.
fn flood(rig: &Rig, sender: &Peer<'_>, message: &str, query: &str) -> u64 {
    let frame = sender.frame(message);
    let batches = (1..200).find(|_| {
        (0..100).for_each(|_| sender.send_frame(&frame));
        rig.metric(query) > 0
    });
    100 * batches.expect("the queue is bounded")
}

#[test]
fn a_backend_that_does_not_read_loses_its_new_calls_and_then_has_messages_returned() {
    scenario("link.scf-a.send_queue_bytes = 1048576", |rig| {
        rig.tshark_options.set(None);
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let live = msc.establish("01", &a);
        rig.stall(&a);
        let begins = flood(rig, &msc, &begin("02", &any_call()), "backend_dialogues_total scf-b");
        rig.expect("link_drops_total", 0);
        let reports =
            flood(rig, &msc, &continue_("01", &live.0, &final_report()), "link_drops_total congested");
        assert!(reports > 4000 && rig.metric("link_send_queue_bytes scf-a") <= 1 << 20);

        rig.resume(&a);
        let (delivered, dropped) =
            ((a.drain().len() + b.drain().len()) as u64, rig.metric("link_drops_total"));
        assert_eq!(delivered + dropped, begins + reports);
        assert_eq!(msc.drain().len() as u64, dropped, "returned");
        msc.call("03", &a);
    });
}

#[test]
fn the_report_of_a_gprs_session_reaches_its_scf_while_the_sgsn_does_not_read() {
    scenario(&format!("link.msc.send_queue_bytes = 1048576\n{GPRS_ROUTES}"), |rig| {
        rig.tshark_options.set(None);
        let [sgsn, scf] = rig.peers([MSC, SCF_B]);
        let report = Session(1, 2).of_sgsn(&volume_report(""));
        Session(1, 2).open(&sgsn, &scf);
        rig.stall(&sgsn);
        flood(rig, &sgsn, &continue_("09", "09", ""), "link_drops_total msc congested");
        sgsn.send(&begin("02", &report));
        scf.expect(&begin(ANY_ID, &report));
        rig.resume(&sgsn);
        sgsn.drain();
    });
}

#[test]
fn a_switch_that_does_not_read_gets_no_new_calls_and_keeps_its_live_ones() {
    scenario("link.msc.send_queue_bytes = 1048576", |rig| {
        rig.tshark_options.set(None);
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let live = msc.establish("01", &scf);
        rig.stall(&msc);
        flood(rig, &msc, &continue_("09", "09", ""), "link_drops_total msc congested");
        msc.send(&begin("02", &any_call()));
        rig.expect("route_endings_total all overload", 1);
        scf.send(&end(&live.1, &release()));

        rig.resume(&msc);
        assert_eq!(
            msc.drain().pop(),
            Some(data(1, 100, 10, &udt(RETURN_ON_ERROR, &msc.address, &msc.gateway, &end("01", &release()))))
        );
        msc.call("03", &scf);
    });
}
