//! An open dialogue stays with its peers, whatever a reload or a restart does to the names in the file.

use capgate_testkit::fixtures::backends::{NEWCOMER, REPLACED};
use capgate_testkit::fixtures::links::{come_back, numbered};
use capgate_testkit::fixtures::mirrors::mirrored;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const RELEASING: &str = "health = { lost_dialogues = 'release', lost_after = '1s' }\n";

#[test]
fn a_call_follows_its_point_code_to_another_link_on_either_side() {
    let moved = "link.scf-a.point_codes = [202]\nlink.scf-b.point_codes = [201]
        link.msc.point_codes = [203]\nlink.scf-c.point_codes = [10]";
    scenario("", |rig| {
        let [switch, a, b, c] = rig.peers([MSC, SCF_A, SCF_B, SCF_C]);
        let ids = switch.establish("01", &a);
        rig.reconfigure(moved);
        let ([mut moved_switch, mut moved_a], report) = ([c, b], numbered(1));
        (moved_switch.point_code, moved_switch.address) = (switch.point_code, switch.address.clone());
        (moved_a.point_code, moved_a.address) = (a.point_code, a.address.clone());
        moved_switch.send(&continue_("01", &ids.0, &report));
        moved_a.expect(&continue_(&ids.1, "5c", &report));
        moved_a.send(&end(&ids.1, &release()));
        moved_switch.expect(&end("01", &release()));
    });
}

#[test]
fn a_peer_that_still_speaks_by_its_former_link_is_answered_there() {
    scenario("", |rig| {
        let [switch, a, _c] = rig.peers([MSC, SCF_A, SCF_C]);
        let ids = switch.establish("01", &a);
        rig.reconfigure("link.msc.point_codes = [11]\nlink.scf-c.point_codes = [10, 203]");
        switch.hang_up("01", &a, &ids);
        switch.disconnect();
        let switch = come_back(rig, MSC);
        switch.hang_up("02", &a, &switch.establish("02", &a));
    });
}

#[test]
fn a_backend_that_is_given_another_address_keeps_its_calls_while_it_is_connected() {
    scenario(RELEASING, |rig| {
        let [switch, a] = rig.peers([MSC, SCF_A]);
        let ids = switch.establish("01", &a);
        rig.snapshot().drain(0);
        rig.reconfigure(&format!("{RELEASING}{REPLACED}"));
        rig.pass("10s");
        assert_eq!(rig.metric("backend_open_dialogues scf-a"), 0);
        assert_eq!(rig.metric("backend_open_dialogues"), 1);
        assert_eq!(rig.metric("backend_state scf-a draining"), 1);
        switch.hang_up("01", &a, &ids);
    });
}

#[test]
fn a_new_node_on_the_link_of_an_old_one_gets_none_of_its_calls() {
    scenario("", |rig| {
        let [switch, a] = rig.peers([MSC, SCF_A]);
        let ids = switch.establish("01", &a);
        rig.reconfigure(REPLACED);
        a.disconnect();
        let [newcomer] = rig.peers([NEWCOMER]);
        rig.reconfigure(REPLACED);
        let report = continue_("01", &ids.0, &final_report());
        switch.send(&report);
        switch.expect_sccp(&udts(5, &switch.address, &switch.gateway, &report));
        switch.call("02", &newcomer);
    });
}

#[test]
fn a_backend_that_becomes_a_shadow_finishes_its_calls_and_can_touch_no_other() {
    scenario("", |rig| {
        let [switch, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let (ids, unanswered) = (switch.establish("01", &a), switch.call("02", &a));
        rig.reconfigure(&mirrored("shadow = 'scf-a', percent = 0").replace("['scf-a']", "['scf-b']"));
        switch.hang_up("01", &a, &ids);
        a.send(&continue_("5d", &unanswered, &grant()));
        switch.expect(&continue_(ANY_ID, "02", &grant()));

        let ids = switch.establish("03", &b);
        a.send(&end(&ids.1, &release()));
        rig.expect("link_drops_total scf-a from_mirror", 1);
        switch.hang_up("03", &b, &ids);
    });
}

#[test]
fn a_relayed_call_goes_on_when_its_route_turns_to_proxying_and_when_its_backend_is_removed() {
    scenario("route = [{ name = 'all', pool = 'b', mode = 'relay' }]", |rig| {
        let [switch, b] = rig.peers([MSC, SCF_B]);
        let removed = "backend.scf-b = 'unset'\npool = { b = 'unset', all.backends = ['scf-a'] }";
        for changes in ["", removed, removed, removed] {
            rig.reconfigure(changes);
            for (from, to) in [(&b, &switch), (&switch, &b)] {
                let sccp = udt(NO_RETURN, &to.address, &from.address, &continue_("01", "02", &numbered(1)));
                from.send_sccp(&sccp);
                to.expect_sccp(&sccp);
            }
        }
    });
}
