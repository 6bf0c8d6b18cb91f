//! An open dialogue stays with its peers, whatever a reload or a restart does to the names in the file.

use tempfile::TempDir;

use crate::mirrors::mirrored;
use crate::outage::{come_back, numbered};
use crate::restart::{start, switch_and_scf};
use crate::support::rig::*;
use crate::support::wire::*;

/// The names `scf-a` and `scf-b` change places, among the links and among the backends.
const SWAPPED: &str =
    "link.scf-a = { listen = 'tcp://127.0.0.1:12907', routing_context = 3, point_codes = [202] }
    link.scf-b = { listen = 'tcp://127.0.0.1:12906', routing_context = 2, point_codes = [201] }
    backend.scf-a = { point_code = 202, global_title = '447700900202' }
    backend.scf-b = { point_code = 201, global_title = '447700900201' }\n";

/// The link and the backend `scf-a` are given to a new SCF, and nothing leads to point code 201.
const REPLACED: &str = "link.scf-a.point_codes = [205]
    backend.scf-a = { point_code = 205, global_title = '447700900205' }\n";
const NEWCOMER: Identity = (1, 2, 205, "447700900205");

const RELEASING: &str = "health = { lost_dialogues = 'release', lost_after = '1s' }\n";

#[test]
fn links_and_backends_that_swap_their_names_keep_their_connections_and_their_calls() {
    scenario("", |rig| {
        let [switch, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let ids = switch.establish("01", &a);
        rig.reload(SWAPPED).unwrap();
        assert_eq!(rig.metric("backend_open_dialogues scf-b"), 1);
        switch.hang_up("01", &a, &ids);
        switch.call("02", &b);
    });
}

#[test]
fn a_call_follows_its_point_code_to_another_link_on_either_side() {
    let moved = "link.scf-a.point_codes = [202]\nlink.scf-b.point_codes = [201]
        link.msc.point_codes = [203]\nlink.scf-c.point_codes = [10]";
    virtual_scenario("", |rig| {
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
    virtual_scenario("", |rig| {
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
    virtual_scenario(RELEASING, |rig| {
        let [switch, a] = rig.peers([MSC, SCF_A]);
        let ids = switch.establish("01", &a);
        rig.shared().drain(0);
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
    virtual_scenario("", |rig| {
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
    virtual_scenario("", |rig| {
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
    virtual_scenario("route = [{ name = 'all', pool = 'b', mode = 'relay' }]", |rig| {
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

#[test]
fn a_restart_finds_links_and_backends_by_their_peers() {
    let folder = TempDir::new().unwrap();
    let rig = start(folder.path(), "");
    let [switch, a] = switch_and_scf(&rig);
    let ids = switch.establish("01", &a);
    rig.end("TERM");

    let rig = start(folder.path(), &format!("{SWAPPED}node.global_title = '447700900101'"));
    let [mut switch, _b, mut a, _c] = rig.peers([MSC, (1, 3, 202, SCF_B.3), (2, 2, 201, SCF_A.3), SCF_C]);
    assert_eq!(rig.metric("backend_open_dialogues scf-b"), 1);
    // The peers go on calling the title that they know, and are answered from the new one.
    switch.send(&continue_("01", &ids.0, &final_report()));
    let known = std::mem::replace(&mut a.gateway, title("447700900101", 146));
    a.expect(&continue_(&ids.1, "5c", &final_report()));
    switch.gateway = std::mem::replace(&mut a.gateway, known);
    a.send(&end(&ids.1, &release()));
    switch.expect(&end("01", &release()));
    rig.finish();
}

#[test]
fn a_restored_call_whose_peer_the_file_lacks_goes_to_no_other_and_waits_for_its_own() {
    let folder = TempDir::new().unwrap();
    let rig = start(folder.path(), "");
    let [switch, a] = switch_and_scf(&rig);
    let ids = switch.establish("01", &a);
    rig.end("TERM");

    let rig = start(folder.path(), &format!("{REPLACED}link.msc.outage_wait = '1m'"));
    let [switch, _newcomer, _b, mut stp] = rig.peers([MSC, NEWCOMER, SCF_B, SCF_C]);
    assert_eq!(rig.metric("backend_open_dialogues (removed)"), 1);
    switch.send(&continue_("01", &ids.0, &final_report()));
    assert_eq!(switch.drain(), [""; 0]);
    (stp.point_code, stp.address) = (SCF_A.2, title(SCF_A.3, 146));
    stp.send(&continue_("5c", &ids.1, &numbered(1)));
    stp.expect(&continue_(&ids.1, "5c", &final_report()));
    switch.expect(&continue_(&ids.0, "01", &numbered(1)));
    rig.finish();
}

#[test]
fn a_restored_switch_that_the_file_does_not_list_is_reached_by_the_link_that_it_used() {
    let by_default = "link.scf-c.default_route = true";
    let swapped = "link.msc = { listen = 'tcp://127.0.0.1:12908', routing_context = 4, point_codes = [203] }
        link.scf-c = { listen = 'tcp://127.0.0.1:12905', routing_context = 1, point_codes = [10] }";
    let unlisted = |link| (link, 1, 11, "447700900011");
    for (before, after, [of_switch, of_c]) in [
        (by_default, by_default, [0, 3]),
        ("", swapped, [3, 0]),
        ("", "link.msc.point_codes = [10, 12]", [0, 3]),
    ] {
        let folder = TempDir::new().unwrap();
        let rig = start(folder.path(), before);
        let [switch, a, ..] = rig.peers([unlisted(0), SCF_A, SCF_B, SCF_C]);
        let ids = switch.establish("01", &a);
        rig.end("TERM");

        let rig = start(folder.path(), after);
        let [switch, a, ..] = rig.peers([unlisted(of_switch), SCF_A, SCF_B, (of_c, 4, SCF_C.2, SCF_C.3)]);
        a.send(&end(&ids.1, &release()));
        switch.expect(&end("01", &release()));
    }
}
