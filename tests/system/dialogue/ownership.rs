//! An open dialogue stays with its peers, whatever a reload or a restart does to the names in the file.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::fixtures::backends::{NEWCOMER, REPLACED};
use capgate_testkit::fixtures::links::numbered;
use capgate_testkit::fixtures::state::{start, switch_and_scf};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use tempfile::TempDir;

/// The names `scf-a` and `scf-b` change places, among the links and among the backends.
const SWAPPED: &str =
    "link.scf-a = { listen = 'tcp://127.0.0.1:12907', routing_context = 3, point_codes = [202] }
    link.scf-b = { listen = 'tcp://127.0.0.1:12906', routing_context = 2, point_codes = [201] }
    backend.scf-a = { point_code = 202, global_title = '447700900202' }
    backend.scf-b = { point_code = 201, global_title = '447700900201' }\n";

#[test]
fn links_and_backends_that_swap_their_names_keep_their_connections_and_their_calls() {
    real_scenario("", |rig| {
        let [switch, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let ids = switch.establish("01", &a);
        rig.reload(SWAPPED).unwrap();
        assert_eq!(rig.metric("backend_open_dialogues scf-b"), 1);
        switch.hang_up("01", &a, &ids);
        switch.call("02", &b);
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

    let rig =
        start(folder.path(), &format!("{REPLACED}link.msc.outage_wait = '1m'\nlink.scf-c.transit = true"));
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
