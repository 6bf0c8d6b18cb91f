//! Two networks use one point code, one global title and the same transaction ids, and nothing of one reaches the other.

use capgate_testkit::fixtures::networks::*;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const RULES: &str = "outbound = [{ called_gt = '4477009005', network = 'south', point_codes = 10 }, \
                     { network = 'north', point_codes = 10 }]";

#[test]
fn each_call_is_answered_in_its_own_network() {
    scenario(&two_hosts("", ""), |rig| {
        let ([scf, msc], [north, south]) = (rig.peers([SCF_A, MSC]), hosts(rig));
        let calls = [&north, &south, &msc].map(|switch| (switch, switch.establish("01", &scf)));
        calls.iter().rev().for_each(|(switch, ids)| switch.hang_up("01", &scf, ids));
    });
}

#[test]
fn a_release_does_not_take_the_other_network_while_its_own_is_down() {
    scenario(&two_hosts("", ""), |rig| {
        let ([scf], [_north, south]) = (rig.peers([SCF_A]), hosts(rig));
        let (_, towards_scf) = south.establish("01", &scf);
        south.disconnect();
        scf.send(&end(&towards_scf, &release()));
        scf.expect_sccp(&udts(5, &scf.address, &scf.gateway, &end(&towards_scf, &release())));
    });
}

#[test]
fn a_message_or_a_return_from_the_other_network_does_not_touch_a_call() {
    scenario(&two_hosts("", ""), |rig| {
        let ([scf], [north, south]) = (rig.peers([SCF_A]), hosts(rig));
        let ids = north.establish("01", &scf);
        south.send_sccp(&udts(1, &south.gateway, &south.address, &continue_(&ids.0, "01", &grant())));
        south.send(&end(&ids.0, ""));
        north.hang_up("01", &scf, &ids);

        let returned = |switch: &Peer<'_>| udts(1, &switch.gateway, &switch.address, &end("01", &release()));
        south.send_sccp(&returned(&south));
        assert_eq!(scf.drain(), [""; 0]);
        north.send_sccp(&returned(&north));
        scf.expect_sccp(&udts(1, &scf.address, &scf.gateway, &end(&ids.1, &release())));
    });
}

#[test]
fn segments_with_one_reference_are_joined_within_their_network() {
    scenario(&two_hosts("", ""), |rig| {
        let ([scf], switches) = (rig.peers([SCF_A]), hosts(rig));
        let calls = ["001010000000001", "001010000000002"].map(|imsi| call("64", imsi));
        for index in 0..2 {
            for (switch, call) in switches.iter().zip(&calls) {
                switch.send_sccp(
                    &segments(2, "010203", &switch.gateway, &switch.address, &begin("01", call))[index],
                );
            }
        }
        for call in &calls {
            scf.expect_sccp(&extended("11810e", &scf.address, &scf.gateway, &begin(ANY_ID, call), ""));
        }
    });
}

#[test]
fn a_duna_holds_only_in_its_network() {
    scenario(&two_hosts("", RULES), |rig| {
        let ([scf], [north, south]) = (rig.peers([SCF_A]), hosts(rig));
        south.send_frame(&m3ua("0201", &[("0012", "0000000a")]));
        let query = begin("5c", &map_query());
        scf.send_sccp(&udt(RETURN_ON_ERROR, &address_of(555), &scf.address, &query));
        scf.expect_sccp(&udts(5, &scf.address, &address_of(555), &query));
        scf.send_sccp(&udt(RETURN_ON_ERROR, &north.address, &scf.address, &query));
        north.expect(&begin(ANY_ID, &map_query()));
    });
}

#[test]
fn a_point_code_that_a_backend_names_is_one_of_its_own_network() {
    scenario(&two_hosts("", RULES), |rig| {
        let ([scf, msc], _hosts) = (rig.peers([SCF_A, MSC]), hosts(rig));
        let query = udt(RETURN_ON_ERROR, &msc.address, &scf.address, &begin("5c", &map_query()));
        scf.send_frame(&data(scf.routing_context, 201, 10, &query));
        msc.expect(&begin(ANY_ID, &map_query()));
    });
}

#[test]
fn a_host_with_the_point_code_and_title_of_a_backend_is_a_switch() {
    scenario(&two_hosts("", RULES), |rig| {
        let ([scf], [_north, mut south]) = (rig.peers([SCF_A]), hosts(rig));
        (south.point_code, south.address) = (201, scf.address.clone());
        south.send_sccp(&udt(RETURN_ON_ERROR, &address_of(10), &south.address, &begin("01", &any_call())));
        scf.expect(&begin(ANY_ID, &any_call()));
    });
}

#[test]
fn an_audit_is_answered_for_the_network_that_asks() {
    scenario(&two_hosts("", "link.msc.default_route = false"), |rig| {
        let ([scf], [_north, south]) = (rig.peers([SCF_A]), hosts(rig));
        for (peer, point_code, answer) in
            [(&south, 4000, "0202"), (&south, 3000, "0201"), (&south, 100, "0201"), (&scf, 10, "0201")]
        {
            peer.send_frame(&m3ua("0203", &[("0012", &format!("{point_code:08x}"))]));
            assert_eq!(&peer.read().unwrap()[4..8], answer, "{point_code}");
        }
    });
}

#[test]
fn routes_and_switches_tell_the_networks_apart() {
    let rest = "route = [{ name = 'south', network = 'south', pool = 'b' }, { name = 'all', network = ['node', 'north'], pool = 'all' }]
        switch.by-code = { network = 'north', point_codes = 10, limits = { max_open = 1 } }";
    scenario(&two_hosts("", rest), |rig| {
        let ([a, b, msc], [north, south]) = (rig.peers([SCF_A, SCF_B, MSC]), hosts(rig));
        for id in ["01", "02"] {
            south.call(id, &b);
            msc.call(id, &a);
        }
        north.call("01", &a);
        north.send(&begin("02", &any_call()));
        north.expect_answer(&abort("02", &user_abort()));
        rig.expect("link_info to-south south", 1);
    });
}

#[test]
fn the_title_that_a_route_answers_from_may_be_a_switch_in_another_network() {
    let routes = "route = [{ name = 'north', network = 'north', pool = 'all', answer_from = '447700900010' }, \
                  { name = 'all', pool = 'b' }]";
    scenario(&two_hosts("", routes), |rig| {
        let ([scf], [north, south]) = (rig.peers([SCF_B]), hosts(rig));
        south.call("01", &scf);
        north.send(&begin("01", &any_call()));
        rig.expect("link_drops_total to-north loop", 1);
    });
}

#[test]
fn the_mate_of_an_stp_is_found_by_the_rule_of_its_own_network() {
    let rest = "outbound = [{ called_gt = '4477', network = 'north', point_codes = 10 }, \
                { network = 'south', point_codes = [1, 2] }]";
    scenario(&two_hosts("", rest), |rig| {
        let ([scf], [_north, mut south]) = (rig.peers([SCF_A]), hosts(rig));
        south.point_code = 1;
        let ids = south.establish("01", &scf);
        south.send_frame(&m3ua("0201", &[("0012", "00000001")]));
        scf.send(&end(&ids.1, &release()));
        south.point_code = 2;
        south.expect(&end("01", &release()));
    });
}
