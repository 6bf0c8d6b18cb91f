//! Several routing contexts on one association.

use capgate_testkit::fixtures::links::numbered;
use capgate_testkit::fixtures::stp_pair::behind;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

use super::{answers, under};

const TWO: &str = "link.msc.routing_context = [7, 8]\n";
const AS_ASP: &str = "link.msc = { role = 'asp', routing_context = [7, 8] }";
const SEVEN: (&str, &str) = ("0006", "00000007");
const EIGHT: (&str, &str) = ("0006", "00000008");
const BOTH: (&str, &str) = ("0006", "0000000700000008");

#[test]
fn each_dialogue_is_answered_under_the_context_of_its_begin() {
    scenario("link.msc.routing_context = [7, 8, 9]", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        assert_eq!(rig.metric("link_active_associations msc"), 1);
        let calls = [("01", 9), ("02", 7), ("03", 8)].map(|(id, context)| (id, under(&msc, context)));
        let ids = calls.each_ref().map(|(id, msc)| msc.establish(id, &scf));
        calls.iter().zip(&ids).for_each(|((id, msc), ids)| msc.hang_up(id, &scf, ids));

        // The switch's own choice for a later message does not move the dialogue.
        let ids = under(&msc, 8).establish("04", &scf);
        under(&msc, 7).send(&continue_("04", &ids.0, &numbered(1)));
        scf.expect(&continue_(&ids.1, "5c", &numbered(1)));
        under(&msc, 8).hang_up("04", &scf, &ids);

        rig.keep_busy(0);
        under(&msc, 9).hang_up("05", &scf, &under(&msc, 9).establish("05", &scf));
        under(&msc, 6).send(&begin("06", &any_call()));
        assert_eq!(answers(&msc), "ERR19");
    });
}

#[test]
fn capgates_own_answers_and_returns_keep_the_context() {
    scenario(TWO, |rig| {
        let [msc] = rig.peers([MSC]);
        let msc = under(&msc, 8);
        let assert_answered = || {
            assert_eq!(Vec::from_iter(msc.drain().iter().map(|it| &it[16..32])), ["0006000800000008"]);
        };
        // These get the fallback, the abort of an unknown transaction, and the return of their message.
        msc.send(&begin("01", &any_call()));
        assert_answered();
        msc.send(&continue_("02", "00000000", ""));
        assert_answered();
        let [scf] = rig.peers([SCF_A]);
        let ids = msc.establish("03", &scf);
        scf.disconnect();
        msc.send(&continue_("03", &ids.0, &numbered(1)));
        assert_answered();
    });
}

#[test]
fn a_servers_dialogue_follows_its_context_to_another_association_or_waits_for_it() {
    scenario("link.msc = { routing_context = [7, 8], outage_wait = '2s' }", |rig| {
        let [first, scf] = rig.peers([MSC, SCF_A]);
        let ids = under(&first, 8).establish("01", &scf);
        let [second] = rig.peers([MSC]);
        let send = |number| scf.send(&continue_("5c", &ids.1, &numbered(number)));
        first.send_frame(&m3ua("0402", &[EIGHT]));
        assert_eq!(first.drain(), [m3ua("0404", &[EIGHT])]);
        under(&first, 8).send(&begin("02", &any_call()));
        assert_eq!(answers(&first), "ERR06");
        send(1);
        under(&second, 8).expect(&continue_(&ids.0, "01", &numbered(1)));

        second.disconnect();
        (2..=3).for_each(send);
        assert_eq!(first.drain(), [m3ua("0001", &[("000d", "00010004"), EIGHT])]);
        under(&first, 7).establish("03", &scf);
        first.send_frame(&m3ua("0401", &[EIGHT]));
        first.expect_frame(&m3ua("0403", &[EIGHT]));
        first.expect_frame(&m3ua("0001", &[("000d", "00010003"), EIGHT]));
        (2..=3).for_each(|number| drop(under(&first, 8).expect(&continue_(&ids.0, "01", &numbered(number)))));
    });
}

/// A server that has made capgate active in these contexts.
fn granting<'a>(rig: &'a Rig, contexts: (&str, &str)) -> Peer<'a> {
    let stp = rig.connect(MSC);
    [m3ua("0304", &[]), m3ua("0403", &[contexts])].iter().for_each(|frame| stp.send_frame(frame));
    stp.drain();
    stp
}

#[test]
fn an_asps_dialogue_takes_another_context_until_its_own_is_back() {
    scenario(AS_ASP, |rig| {
        let ([scf], stp) = (rig.peers([SCF_A]), granting(rig, BOTH));
        let ids = under(&stp, 8).establish("01", &scf);
        stp.send_frame(&m3ua("0404", &[EIGHT]));
        scf.send(&continue_("5c", &ids.1, &numbered(1)));
        under(&stp, 7).expect(&continue_(&ids.0, "01", &numbered(1)));

        // The dialogue goes back when the switch uses the context again, and nothing can be overtaken.
        rig.pass("2s");
        stp.expect_frame(&m3ua("0401", &[EIGHT]));
        stp.send_frame(&m3ua("0403", &[EIGHT]));
        under(&stp, 8).hang_up("01", &scf, &ids);
    });
}

#[test]
fn retrieved_messages_keep_their_context_or_get_that_of_their_new_association() {
    for (contexts, expected) in [(BOTH, [8, 7]), (SEVEN, [7, 7])] {
        scenario(AS_ASP, |rig| {
            let ([scf], first, second) = (rig.peers([SCF_A]), granting(rig, BOTH), granting(rig, contexts));
            let calls = [("01", 8), ("02", 7)].map(|(id, it)| (id, under(&first, it).establish(id, &scf)));
            rig.stall(&first);
            calls.iter().for_each(|(_, ids)| scf.send(&continue_("5c", &ids.1, &numbered(1))));
            first.disconnect();
            for ((id, ids), context) in calls.iter().zip(expected) {
                under(&second, context).expect(&continue_(&ids.0, id, &numbered(1)));
            }
        });
    }
}

#[test]
fn a_routing_key_ties_a_backend_to_its_context() {
    let changes = "link.scf-b.point_codes = [9]
        link.scf-a = { routing_context = [7, 8], point_codes = [201, 202], routing_keys = { 7 = 202, 8 = 201 } }";
    scenario(changes, |rig| {
        let [msc, peer] = rig.peers([MSC, SCF_A]);
        let (a, b) = (under(&peer, 8), under(&behind(&peer, SCF_B), 7));
        msc.call("01", &a);
        peer.send_frame(&m3ua("0402", &[EIGHT]));
        peer.drain();
        assert_eq!(["scf-a", "scf-b"].map(|name| rig.metric(&format!("backend_up {name}"))), [0, 1]);
        msc.call("02", &b);
    });
}

#[test]
fn a_new_dialogue_takes_the_first_active_context_and_an_override_holds_for_one() {
    scenario("link.scf-a = { routing_context = [7, 8], traffic_mode = 'override' }", |rig| {
        let ([msc, first], second) = (rig.peers([MSC, SCF_A]), rig.connect(SCF_A));
        ["01", "02"].iter().for_each(|id| drop(msc.call(id, &under(&first, 7))));
        [m3ua("0301", &[]), m3ua("0401", &[SEVEN])].iter().for_each(|frame| second.send_frame(frame));
        assert_eq!(first.drain(), [m3ua("0001", &[("000d", "00020002"), SEVEN])]);
        second.disconnect();
        first.drain();
        msc.call("03", &under(&first, 8));
    });
}

#[test]
fn an_asp_keeps_a_state_for_each_context_and_repeats_only_what_is_missing() {
    scenario(AS_ASP, |rig| {
        let ([scf], stp) = (rig.peers([SCF_A]), rig.connect(MSC));
        stp.send_frame(&m3ua("0304", &[]));
        assert_eq!(stp.drain(), [m3ua("0301", &[]), m3ua("0401", &[BOTH])]);
        stp.send_frame(&m3ua("0000", &[("000c", "00000019")]));
        rig.pass("2s");
        assert_eq!(stp.drain(), [m3ua("0401", &[SEVEN]), m3ua("0401", &[EIGHT])]);
        stp.send_frame(&m3ua("0403", &[EIGHT]));
        under(&stp, 8).establish("01", &scf);
        rig.pass("2s");
        stp.expect_frame(&m3ua("0401", &[SEVEN]));
        stp.send_frame(&m3ua("0403", &[SEVEN]));

        stp.send_frame(&m3ua("0001", &[("000d", "00020002"), EIGHT]));
        stp.send_frame(&m3ua("0001", &[("000d", "00010004"), SEVEN]));
        rig.pass("10s");
        under(&stp, 7).establish("02", &scf);
        stp.send_frame(&m3ua("0001", &[("000d", "00010004"), EIGHT]));
        assert_eq!(stp.drain(), [m3ua("0401", &[EIGHT])]);
    });
}

#[test]
fn what_a_peer_reports_and_is_told_holds_for_its_whole_association() {
    scenario("link.scf-a = { routing_context = [7, 8], announce_destinations = true }", |rig| {
        let [msc, scf, b] = rig.peers([MSC, SCF_A, SCF_B]);
        scf.send_frame(&m3ua("0402", &[SEVEN]));
        scf.send_frame(&m3ua("0204", &[EIGHT, ("0012", "000000c9"), ("0205", "00000003")]));
        assert_eq!(answers(&scf), "0404");
        msc.call("01", &b);
        scf.send_frame(&m3ua("0401", &[SEVEN]));
        scf.drain();
        msc.disconnect();
        rig.pass("100ms");
        assert_eq!(scf.drain(), [m3ua("0201", &[BOTH, ("0012", "0000000a")])]);
    });
}

#[test]
fn a_reload_that_reorders_the_contexts_moves_no_dialogue_to_another() {
    scenario(TWO, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let calls = [("01", 7), ("02", 8)].map(|(id, it)| (id, it, under(&msc, it).establish(id, &scf)));
        msc.disconnect();
        rig.reconfigure("link.msc.routing_context = [9, 8, 7]");
        let [msc] = rig.peers([MSC]);
        for (id, context, ids) in &calls {
            scf.send(&end(&ids.1, &release()));
            under(&msc, *context).expect(&end(id, &release()));
        }
    });
}
