//! SCCP management between the nodes that reach each other through capgate (Q.714 5.3).

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const RELAY: &str = "route = [{ name = 'all', pool = 'all', mode = 'relay' }]";

const SSA: u8 = 1;
const SSP: u8 = 2;
const SST: u8 = 3;
const SOR: u8 = 4;

/// A message from `from` to `to` about subsystem 146 of `affected`.
fn management(kind: u8, from: u32, to: u32, affected: u32) -> String {
    let [from, to, affected] = [from, to, affected].map(|code| hex::encode(&code.to_le_bytes()[..2]));
    udt(0, &format!("43{to}01"), &format!("43{from}01"), &format!("{kind:02x}92{affected}00"))
}

fn say(peer: &Peer<'_>, kind: u8, to: u32, affected: u32) {
    let sccp = management(kind, peer.point_code, to, affected);
    peer.send_frame(&data(peer.routing_context, peer.point_code, to, &sccp));
}

fn is_allowed(tester: &Peer<'_>, node: u32) -> bool {
    say(tester, SST, node, node);
    let answers = tester.drain();
    let allowed = management(SSA, node, tester.point_code, node);
    assert!(answers.iter().all(|it| *it == data(tester.routing_context, 100, tester.point_code, &allowed)));
    !answers.is_empty()
}

#[test]
fn a_test_of_a_node_behind_capgate_is_answered_while_its_subsystem_is_in_service() {
    scenario(RELAY, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        for (near, far) in [(&msc, &scf), (&scf, &msc)] {
            let node = far.point_code;
            assert!(is_allowed(near, node));
            say(far, SSP, 100, node);
            assert!(!is_allowed(near, node));
            say(far, SSA, 100, node);
            assert!(is_allowed(near, node));
        }
        assert!(!is_allowed(&msc, 202), "its link is down");
        assert!(!is_allowed(&msc, 99), "no link leads there");
    });
}

#[test]
fn management_passes_between_a_switch_and_a_backend_that_is_relayed_to() {
    scenario(RELAY, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        for (near, far) in [(&msc, &scf), (&scf, &msc)] {
            let (from, to) = (near.point_code, far.point_code);
            for kind in [SOR, SSP, SSA] {
                say(near, kind, to, from);
                far.expect_sccp(&management(kind, from, to, from));
                assert_eq!(is_allowed(far, from), kind != SSP);
            }
        }
    });
}

#[test]
fn a_backend_behind_the_proxy_can_test_the_network_but_is_unknown_to_it() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        assert!(is_allowed(&scf, 10));
        assert!(!is_allowed(&msc, 201));
        say(&scf, SSP, 10, 201);
        rig.expect("backend_up scf-a", 0);
    });
}
