//! Proxied dialogues: ids, addresses and paths.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_call_passes_with_new_ids_and_addresses_and_nothing_else_changed() {
    real_scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01020304", &scf);
        assert_ne!(ids.0, ids.1);
        rig.expect("backend_open_dialogues scf-a", 1);
        msc.hang_up("01020304", &scf, &ids);

        rig.expect("route_endings_total all end_by_backend", 1);
        rig.expect("route_messages_total all backend", 2);
        rig.expect("backend_messages_total scf-a network", 2);
        rig.expect("link_messages_total msc out", 2);
        rig.expect("backend_answer_seconds_count scf-a", 1);
        rig.expect("link_drops_total", 0);
    });
}

#[test]
fn a_dialogue_goes_on_over_the_mated_stp() {
    real_scenario("link.scf-c.point_codes = [10, 203]", |rig| {
        let [msc, scf, mate] = rig.peers([MSC, SCF_A, (3, 4, 10, MSC.3)]);
        let ids = msc.establish("01", &scf);
        let mut via_mate = mate.clone();
        via_mate.point_code = 11;
        via_mate.send(&continue_("01", &ids.0, ""));
        scf.expect(&continue_(&ids.1, "5c", ""));
        scf.send(&continue_("5c", &ids.1, ""));
        msc.expect(&continue_(&ids.0, "01", ""));

        msc.disconnect();
        scf.send(&continue_("5c", &ids.1, ""));
        mate.expect(&continue_(&ids.0, "01", ""));
        mate.hang_up("01", &scf, &ids);
    });
}

#[test]
fn a_message_that_cannot_be_delivered_is_returned_and_the_call_survives() {
    real_scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        scf.disconnect();
        let report = continue_("01", &ids.0, &final_report());
        msc.send(&report);
        msc.expect_sccp(&udts(5, &msc.address, &msc.gateway, &report));
        rig.expect("link_drops_total msc unreachable", 1);

        let [scf] = rig.peers([SCF_A]);
        msc.hang_up("01", &scf, &ids);
    });
}

#[test]
fn an_orderly_takeover_loses_no_report() {
    real_scenario("link.scf-a.traffic_mode = 'override'", |rig| {
        rig.tshark_options.set(None);
        let [msc, first] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &first);
        let asps = [rig.peers([SCF_A]).into_iter().next().unwrap(), first];
        let burst = msc.frame(&continue_("01", &ids.0, &final_report())).repeat(300);
        for asp in asps.iter().cycle().take(10) {
            msc.send_frame(&burst);
            asp.send_frame(&m3ua("0401", &[]));
        }
        rig.expect("link_messages_total scf-a out", 3001);
        assert_eq!(asps.iter().flat_map(Peer::drain).filter(|frame| &frame[4..8] == "0101").count(), 3000);
    });
}
