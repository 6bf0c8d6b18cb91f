//! The nodes of a cluster tell each other the network of a message and of a dialogue.

use capgate_testkit::cluster::{has_store, scripted_cluster};
use capgate_testkit::fixtures::networks::*;
use capgate_testkit::process::eventually;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn calls_keep_their_networks_through_forwarding_and_a_takeover() {
    let cluster = has_store().then(|| scripted_cluster([1, 2], &two_hosts("", "")));
    let Some((store, [first, second])) = &cluster else { return };
    let [[scf, ..], [other_scf, ..]] = [first, second].map(|rig| rig.peers([SCF_A, MSC, SCF_B, SCF_C]));
    let (at_first, at_second) = (hosts(first), hosts(second));
    let calls = at_first.each_ref().map(|switch| switch.establish("01", &scf));
    for (switch, (towards_switch, towards_scf)) in at_second.iter().zip(&calls) {
        switch.send(&continue_("01", towards_switch, ""));
        scf.expect(&continue_(towards_scf, "5c", ""));
    }
    eventually("the calls to be stored", || (store.count() == 2).then_some(()));
    first.end("KILL");
    second.expect("route_open_dialogues", 2);
    for (switch, (_, towards_scf)) in at_second.iter().zip(&calls) {
        other_scf.send(&end(towards_scf, &release()));
        switch.expect(&end("01", &release()));
    }
    second.finish();
}
