//! A store that is full, read-only, emptied or set back to a snapshot, together with the loss of a node.

use capgate_testkit::cluster::{Redis, has_store, scripted_cluster};
use capgate_testkit::fixtures::state::switch_and_scf;
use capgate_testkit::process::eventually;
use capgate_testkit::rig::Rig;

#[track_caller]
fn await_stored(store: &Redis, count: u64) {
    eventually("the store to follow", || (store.count() == count).then_some(()));
}

/// Waits until nothing is left to adopt or to load, and the nodes have seen that.
fn await_sessions(store: &Redis, count: usize) {
    eventually("the sessions to settle", || {
        let sizes = [["HLEN", "capgate:main:sessions"], ["SCARD", "capgate:main:unloaded"]];
        (sizes.map(|command| store.ask(&command)) == [count.to_string(), "0".to_owned()]).then_some(())
    });
    await_commands(store, "evalsha", 2 * count as u64);
}

/// Waits for more calls of a command, which measures time as the nodes see it.
fn await_commands(store: &Redis, name: &str, more: u64) {
    let calls = || {
        let stats = store.ask(&["INFO", "commandstats"]);
        let (_, rest) = stats.split_once(&format!("cmdstat_{name}:calls=")).unwrap();
        rest.split(',').next().unwrap().parse::<u64>().unwrap()
    };
    let target = calls() + more;
    eventually("the nodes to call the store", || (calls() >= target).then_some(()));
}

fn open_dialogues(nodes: [&Rig; 2]) -> u64 {
    nodes.iter().map(|node| node.metric("route_open_dialogues")).sum()
}

#[test]
fn a_full_store_still_takes_ends_and_lets_the_survivor_adopt() {
    for signal in ["KILL", "TERM"] {
        let Some((store, [first, survivor])) = has_store().then(|| scripted_cluster([1, 1], "")) else {
            return;
        };
        let [[switch, scf], [far_switch, far_scf]] = [&first, &survivor].map(|rig| switch_and_scf(rig));
        let [ended, kept] = ["01", "02"].map(|id| switch.establish(id, &scf));
        await_stored(&store, 2);
        store.ask(&["CONFIG", "SET", "maxmemory", "1"]);
        let unsaved = far_switch.establish("03", &far_scf);
        switch.hang_up("01", &scf, &ended);
        await_stored(&store, 1);

        first.end(signal);
        survivor.expect("route_open_dialogues", 2);
        assert_eq!((survivor.metric("state_failing"), store.count()), (1, 1));
        store.ask(&["CONFIG", "SET", "maxmemory", "0"]);
        survivor.expect("state_failing", 0);
        assert_eq!(store.count(), 2);
        far_switch.hang_up("02", &far_scf, &kept);
        far_switch.hang_up("03", &far_scf, &unsaved);
        await_stored(&store, 0);
    }
}

#[test]
fn the_survivor_keeps_its_links_while_the_store_takes_no_writes() {
    let Some((store, [first, survivor])) = has_store().then(|| scripted_cluster([1, 1], "")) else { return };
    let [[switch, scf], [far_switch, far_scf]] = [&first, &survivor].map(|rig| switch_and_scf(rig));
    let ids = switch.establish("01", &scf);
    await_stored(&store, 1);
    // Nothing listens at the port of the store's master.
    store.ask(&["REPLICAOF", &store.address.ip().to_string(), "16378"]);
    first.end("KILL");
    // The attempts are 100 ms apart, so these outlast the lease.
    await_commands(&store, "evalsha", 32);
    assert_eq!((survivor.metric("node_state serving"), survivor.metric("state_failing")), (1, 1));
    store.ask(&["REPLICAOF", "NO", "ONE"]);
    survivor.expect("route_open_dialogues", 1);
    far_switch.hang_up("01", &far_scf, &ids);
}

#[test]
fn a_node_that_stops_before_it_has_noticed_an_emptied_store_refills_it_first() {
    let Some((store, [first, survivor])) = has_store().then(|| scripted_cluster([1, 1], "")) else { return };
    let [[switch, scf], [far_switch, far_scf]] = [&first, &survivor].map(|rig| switch_and_scf(rig));
    let ids = switch.establish("01", &scf);
    await_stored(&store, 1);
    store.ask(&["FLUSHALL"]);
    assert!(first.end("TERM").contains("lost_dialogues=0"));
    survivor.expect("route_open_dialogues", 1);
    far_switch.hang_up("01", &far_scf, &ids);
}

#[test]
fn a_frozen_node_that_wakes_to_an_emptied_store_revives_no_call() {
    let Some((store, [frozen, adopter])) = has_store().then(|| scripted_cluster([1, 1], "")) else { return };
    let [[switch, scf], [far_switch, far_scf]] = [&frozen, &adopter].map(|rig| switch_and_scf(rig));
    let ids = switch.establish("01", &scf);
    await_stored(&store, 1);
    frozen.signal("STOP");
    adopter.expect("route_open_dialogues", 1);
    await_sessions(&store, 1);
    far_switch.hang_up("01", &far_scf, &ids);

    // The adopter is held up, so that the other reaches the empty store first.
    adopter.signal("STOP");
    store.ask(&["FLUSHALL"]);
    frozen.signal("CONT");
    await_stored(&store, 1);
    adopter.signal("CONT");
    frozen.expect("route_endings_total handed_over", 1);
    [&frozen, &adopter].iter().for_each(|node| node.expect("cluster_peers", 1));
    await_sessions(&store, 2);
    assert_eq!((open_dialogues([&frozen, &adopter]), store.count()), (0, 0));
    assert_eq!([&frozen, &adopter].map(|node| node.metric("cluster_adoptions_total")), [0, 1]);
}

#[test]
fn an_old_snapshot_brings_back_no_call_of_a_living_or_an_adopted_node() {
    let Some((store, [first, adopter])) = has_store().then(|| scripted_cluster([1, 1], "")) else { return };
    let [[switch, scf], [far_switch, far_scf]] = [&first, &adopter].map(|rig| switch_and_scf(rig));
    let calls = [("01", switch.establish("01", &scf)), ("02", far_switch.establish("02", &far_scf))];
    await_stored(&store, 2);
    store.ask(&["KEYS", "*"]).lines().for_each(|key| _ = store.ask(&["COPY", key, key, "DB", "1"]));
    first.end("TERM");
    adopter.expect("route_open_dialogues", 2);
    await_sessions(&store, 1);
    calls.iter().for_each(|(id, ids)| far_switch.hang_up(id, &far_scf, ids));
    let later = far_switch.establish("03", &far_scf);
    await_stored(&store, 1);

    // The connections stay open, so only the store's content shows what has happened.
    store.ask(&["SWAPDB", "0", "1"]);
    adopter.expect("state_failures_total", 1);
    adopter.expect("state_failing", 0);
    await_sessions(&store, 1);
    assert_eq!((adopter.metric("cluster_adoptions_total"), store.count()), (1, 1));
    far_switch.hang_up("03", &far_scf, &later);
    await_stored(&store, 0);
}
