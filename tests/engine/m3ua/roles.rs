//! The four roles, whoever has dialled, and their timers.

use capgate_testkit::fixtures::links::DIAL;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

use super::links::assert_table;
use super::{answers, under};

const OWN: (&str, &str) = ("0006", "00000002");
const PEERS: (&str, &str) = ("0006", "00000016");

fn dialling(role: &str) -> String {
    DIAL.replace("traffic_mode = 'override', asp_identifier = 9", &format!("role = '{role}'"))
}

#[test]
fn an_asp_may_listen_and_a_server_may_dial() {
    scenario("link.scf-a = { role = 'asp', asp_identifier = 9, audit_interval = 'off' }", |rig| {
        let ([msc], stp) = (rig.peers([MSC]), rig.connect(SCF_A));
        stp.expect_frame(&m3ua("0301", &[("0011", "00000009")]));
        stp.send_frame(&m3ua("0304", &[]));
        stp.expect_frame(&m3ua("0401", &[OWN]));
        stp.send_frame(&m3ua("0403", &[OWN]));
        msc.hang_up("01", &stp, &msc.establish("01", &stp));
    });
    scenario(&dialling("server"), |rig| {
        let [msc, asp] = rig.peers([MSC, SCF_A]);
        msc.hang_up("01", &asp, &msc.establish("01", &asp));
    });
}

#[test]
fn an_ipsp_answers_every_message_in_every_state() {
    let rows = [
        ("0101", ["ERR06", "", "+"]),
        ("0301", ["0304", "0304", "0304 ERR06"]),
        ("0401", ["ERR06", "0403+", "0403+"]),
        ("0304", ["0401", "0401", "+"]),
        ("0305", ["", "", ""]),
        ("0403", ["ERR06", "+", "+"]),
        ("0404", ["ERR06", "", ""]),
    ];
    scenario("link.scf-a.role = 'ipsp'", |rig| assert_table(rig, ["0301", "0401"], &rows));
}

#[test]
fn an_ipsp_that_listens_asks_only_when_its_peer_has_not() {
    scenario("link.scf-a = { role = 'ipsp', ack_timeout = '500ms' }", |rig| {
        let ([msc], scf) = (rig.peers([MSC]), rig.connect(SCF_A));
        rig.pass("450ms");
        assert_eq!(answers(&scf), "");
        rig.pass("50ms");
        scf.expect_frame(&m3ua("0301", &[]));
        scf.send_frame(&m3ua("0304", &[]));
        scf.expect_frame(&m3ua("0401", &[OWN]));
        scf.send_frame(&m3ua("0403", &[OWN]));
        msc.call("01", &scf);
    });
}

#[test]
fn two_ipsps_may_ask_at_once_and_one_that_takes_itself_out_stays_out() {
    scenario(&dialling("ipsp"), |rig| {
        let ([msc, b], scf) = (rig.peers([MSC, SCF_B]), rig.connect(SCF_A));
        ["0301", "0304", "0401", "0403"].iter().for_each(|kind| scf.send_frame(&m3ua(kind, &[])));
        assert_eq!(answers(&scf), "0301 0304 0401 0403");
        msc.call("01", &scf);

        scf.send_frame(&m3ua("0402", &[OWN]));
        rig.pass("10s");
        assert_eq!(answers(&scf), "0404");
        msc.call("02", &b);
        scf.send_frame(&m3ua("0401", &[OWN]));
        assert_eq!(answers(&scf), "0403");
        msc.call("03", &scf);
    });
}

#[test]
fn in_double_exchange_data_waits_for_both_directions_and_bears_its_receivers_context() {
    for peers in ["", "peer_routing_context = 22"] {
        scenario(&format!("[link.scf-a]\nrole = 'ipsp-double'\n{peers}"), |rig| {
            let ([msc, b], scf) = (rig.peers([MSC, SCF_B]), rig.connect(SCF_A));
            ["0304", "0403", "0301"].iter().for_each(|kind| scf.send_frame(&m3ua(kind, &[])));
            assert_eq!(answers(&scf), "0301 0401 0304");
            msc.call("01", &b);

            scf.send_frame(&m3ua("0401", &[PEERS]));
            assert_eq!(scf.drain(), [m3ua("0403", &[PEERS]), m3ua("0001", &[("000d", "00010003"), PEERS])]);
            let id = msc.call("02", &under(&scf, 22));
            scf.send(&continue_("5c", &id, &grant()));
            msc.expect(&continue_(ANY_ID, "02", &grant()));
            under(&scf, 22).send(&continue_("5c", &id, &grant()));
            assert_eq!(answers(&scf), "ERR19");

            scf.send_frame(&m3ua("0402", &[PEERS]));
            rig.pass("10s");
            assert_eq!(answers(&scf), "0404");
            msc.call("03", &b);
        });
    }
}

#[test]
fn in_double_exchange_each_context_is_answered_under_the_peers_at_its_position() {
    let changes =
        "link.msc = { role = 'ipsp-double', routing_context = [7, 8], peer_routing_context = [17, 18] }";
    scenario(changes, |rig| {
        let ([scf], msc) = (rig.peers([SCF_A]), rig.connect(MSC));
        ["0304", "0403", "0301", "0401"].iter().for_each(|kind| msc.send_frame(&m3ua(kind, &[])));
        msc.send_frame(&m3ua("0401", &[("0006", "00000007")]));
        assert_eq!(answers(&msc), "0301 0401 0304 0403 ERR1a");
        for (id, own, peers) in [("01", 8, 18), ("02", 7, 17)] {
            scf.send(&end(&under(&msc, own).call(id, &scf), &release()));
            under(&msc, peers).expect(&end(id, &release()));
        }
    });
}

#[test]
fn with_one_context_for_several_of_the_peers_a_dialogue_takes_any_that_is_active() {
    scenario(
        "link.msc = { role = 'ipsp-double', routing_context = 7, peer_routing_context = [17, 18] }",
        |rig| {
            let ([scf], msc) = (rig.peers([SCF_A]), rig.connect(MSC));
            ["0304", "0403", "0301"].iter().for_each(|kind| msc.send_frame(&m3ua(kind, &[])));
            msc.send_frame(&m3ua("0401", &[("0006", "00000012")]));
            assert_eq!(answers(&msc), "0301 0401 0304 0403");
            scf.send(&end(&under(&msc, 7).call("01", &scf), &release()));
            under(&msc, 18).expect(&end("01", &release()));
        },
    );
}

#[test]
fn in_double_exchange_data_bears_the_context_that_the_peer_has_last_named_or_none() {
    scenario("link.scf-a = { role = 'ipsp-double', routing_context = 'unset' }", |rig| {
        let [msc] = rig.peers([MSC]);
        for (id, named) in [("01", &[PEERS][..]), ("02", &[]), ("03", &[OWN])] {
            let scf = rig.connect(SCF_A);
            ["0304", "0403"].iter().for_each(|kind| scf.send_frame(&m3ua(kind, &[])));
            scf.send_frame(&m3ua("0401", named));
            scf.drain();
            msc.send(&begin(id, &any_call()));
            let start = named.iter().map(|(_, context)| format!("00060008{context}")).collect::<String>();
            assert!(scf.read().unwrap()[16..].starts_with(&(start + "0210")));
            scf.send_frame(&m3ua("0402", &[]));
            scf.drain();
            scf.forget();
        }
    });
}

#[test]
fn the_recovery_timer_sets_how_long_a_server_is_pending_and_its_messages_wait() {
    scenario("link.scf-a = { recovery_timeout = '5s', outage_wait = 'unset' }", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let (ids, notice) = (msc.establish("01", &scf), |status| m3ua("0001", &[("000d", status), OWN]));
        scf.send_frame(&m3ua("0402", &[]));
        msc.send(&continue_("01", &ids.0, &final_report()));
        rig.pass("4900ms");
        assert_eq!(scf.drain(), [m3ua("0404", &[]), notice("00010004")]);
        scf.send_frame(&m3ua("0401", &[]));
        assert_eq!([scf.read(), scf.read()], [m3ua("0403", &[]), notice("00010003")].map(Some));
        scf.expect(&continue_(&ids.1, "5c", &final_report()));

        scf.send_frame(&m3ua("0402", &[]));
        rig.pass("5s");
        assert_eq!(scf.drain().last(), Some(&notice("00010002")));
    });
}
