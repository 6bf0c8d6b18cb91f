//! What becomes of labels and addresses when a dialogue crosses to another network.

use capgate_testkit::fixtures::networks::*;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

/// The switch's title with the point code 10, routed on the title.
const WITH_POINT_CODE: &str = "130a0092001204447700090001";

#[test]
fn each_leg_has_the_indicator_and_the_sls_of_its_network() {
    scenario(&two_hosts("variant = 'ansi', network_indicator = 3", "node.network_indicator = 0"), |rig| {
        rig.tshark_options.set(None);
        let ([scf], [_north, mut south]) = (rig.peers([SCF_A]), hosts(rig));
        (south.address, south.gateway) = (ansi_title("447700900010"), ansi_title("447700900400"));
        south.send_frame(&south.frame(&begin("01", &any_call())).replacen("03020005", "030301e5", 1));
        let to_scf =
            data(2, 100, 201, &udt(RETURN_ON_ERROR, &scf.address, &scf.gateway, &begin(ANY_ID, &any_call())));
        let id = scf.expect_frame(&to_scf.replacen("03020005", "03000005", 1));
        scf.send(&end(&id, &release()));
        let to_switch =
            data(6, 4000, 10, &udt(RETURN_ON_ERROR, &south.address, &south.gateway, &end("01", &release())));
        south.expect_frame(&to_switch.replacen("03020005", "030300e5", 1));
    });
}

#[test]
fn the_title_that_a_backend_calls_is_encoded_for_the_network_of_its_rule() {
    let rule = "outbound = [{ network = 'south', point_codes = 10 }]";
    // This address has capgate's point code in the backend's network.
    let called = "13640092001204447700090001";
    for (variant, expected, own) in [
        ("china", address_of(10), address_of(400)),
        ("ansi", ansi_title("447700900010"), ansi_title("447700900400")),
    ] {
        scenario(&two_hosts(&format!("variant = '{variant}'"), rule), |rig| {
            rig.tshark_options.set(None);
            let ([scf], [_north, mut south]) = (rig.peers([SCF_A]), hosts(rig));
            (south.address, south.gateway) = (expected.clone(), own.clone());
            let query = begin("5c", &map_query());
            scf.send_sccp(&udt(RETURN_ON_ERROR, called, &scf.address, &query));
            let id = south.expect(&begin(ANY_ID, &map_query()));
            south.send_sccp(&udts(1, &own, &expected, &begin(&id, &map_query())));
            scf.expect_sccp(&udts(1, &scf.address, called, &query));
        });
    }
}

#[test]
fn the_filler_of_a_north_american_title_does_not_become_a_digit() {
    let rest = "node.variant = 'ansi'\noutbound = [{ network = 'south', point_codes = 10 }]";
    scenario(&two_hosts("variant = 'itu'", rest), |rig| {
        rig.tshark_options.set(None);
        let ([scf], [_north, mut south]) = (rig.peers([SCF_A]), hosts(rig));
        for digits in ["12025550100", "447700900010"] {
            let query = begin("5c", &map_query());
            scf.send_sccp(&udt(RETURN_ON_ERROR, &ansi_title(digits), &ansi_title("447700900201"), &query));
            south.address = title(digits, 146);
            south.expect(&begin(ANY_ID, &map_query()));
        }
    });
}

#[test]
fn a_backend_that_sees_the_switch_sees_no_point_code_of_another_network() {
    scenario(&two_hosts("", "backend.scf-a.calling_address = 'switch'"), |rig| {
        let ([mut scf, mut msc], [mut north, _south]) = (rig.peers([SCF_A, MSC]), hosts(rig));
        (north.address, scf.gateway) = (WITH_POINT_CODE.into(), address_of(10));
        let id = north.call("01", &scf);
        scf.send(&end(&id, &release()));
        north.address = address_of(10);
        north.expect(&end("01", &release()));

        (msc.address, scf.gateway) = (WITH_POINT_CODE.into(), WITH_POINT_CODE.into());
        msc.call("01", &scf);
    });
}

const RELAY: &str = "route = [{ name = 'all', pool = 'b', mode = 'relay', fallback = 'release' }]
    outbound = [{ network = 'north', point_codes = 10 }]";

#[test]
fn a_relayed_dialogue_crosses_by_its_global_titles() {
    scenario(&two_hosts("", RELAY), |rig| {
        let ([mut scf], [mut north, _south]) = (rig.peers([SCF_B]), hosts(rig));
        (north.address, scf.gateway) = (WITH_POINT_CODE.into(), address_of(10));
        let first = begin("01", &any_call());
        north.send(&first);
        scf.expect(&first);
        scf.send_sccp(&udts(1, &scf.gateway, &scf.address, &first));
        north.expect_sccp(&udts(1, WITH_POINT_CODE, &north.gateway, &first));

        (north.address, north.gateway) = (address_of(10), scf.address.clone());
        for (from, to, tcap) in
            [(&scf, &north, continue_("5c", "01", &grant())), (&north, &scf, end("5c", &final_report()))]
        {
            from.send(&tcap);
            to.expect(&tcap);
        }
    });
}

#[test]
fn a_begin_whose_relayed_answer_could_not_come_back_gets_the_fallback() {
    scenario(&two_hosts("", RELAY), |rig| {
        let ([_scf], [mut north, south]) = (rig.peers([SCF_B]), hosts(rig));
        north.address = "430a0092".into();
        for switch in [north, south] {
            switch.send(&begin("01", &any_call()));
            switch.expect_answer(&end("01", &(accept(CAP_V2) + &release())));
        }
    });
}

#[test]
fn a_later_message_of_a_switch_whose_begin_would_not_be_relayed_is_not_either() {
    scenario(&two_hosts("", RELAY), |rig| {
        let ([scf], [_north, south]) = (rig.peers([SCF_B]), hosts(rig));
        let report = end("5c", &final_report());
        south.send_sccp(&udt(RETURN_ON_ERROR, &scf.address, &south.address, &report));
        assert_eq!(scf.drain(), [""; 0]);
        assert_eq!(south.drain().len(), 1);
        rig.expect("link_drops_total to-south no_translation", 1);
    });
}

#[test]
fn an_indicator_does_not_cross_to_a_network_that_sets_none() {
    let rule = "outbound = [{ network = 'north', point_codes = 10 }]";
    for (rest, backend, opener) in [("", SCF_A, 0), (RELAY, SCF_B, 0), (rule, SCF_A, 1)] {
        scenario(&two_hosts("", rest), |rig| {
            let ([scf], [north, _south]) = (rig.peers([backend]), hosts(rig));
            let (from, to, called) = [(&north, &scf, &north.gateway), (&scf, &north, &north.address)][opener];
            let sccp = udt(NO_RETURN, called, &from.address, &begin("01", &any_call()));
            let frame = data(from.routing_context, from.point_code, from.gateway_point_code, &sccp);
            from.send_frame(&frame.replacen("03020005", "03030005", 1));
            let sent = to.read().unwrap();
            assert!(sent.contains("03020005"), "{sent}");
        });
    }
}

#[test]
fn a_title_that_the_other_network_cannot_carry_has_no_translation() {
    scenario(&two_hosts("variant = 'ansi'", "outbound = [{ network = 'south', point_codes = 10 }]"), |rig| {
        let ([scf], _hosts) = (rig.peers([SCF_A]), hosts(rig));
        let too_long = title("447700900010447700", 146);
        scf.send_sccp(&udt(RETURN_ON_ERROR, &too_long, &scf.address, &begin("5c", &map_query())));
        assert_eq!(scf.drain().len(), 1);
        rig.expect("link_drops_total scf-a no_translation", 1);
    });
}
