//! A cluster under load, through the loss of a node, of the network and of the store; then single calls.

use std::sync::atomic::Ordering::SeqCst;

use capgate_testkit::cluster::*;
use capgate_testkit::fixtures::gprs::{GPRS_ROUTES, Session, release_gprs, volume_grant, volume_report};
use capgate_testkit::fixtures::state::{MEDIATING, finish_calls, open_calls};
use capgate_testkit::process::eventually;
use capgate_testkit::rig::{MSC, SCF_A, SCF_B, SCF_C};
use capgate_testkit::wire::*;

const ALL: &[usize] = &[0, 1, 2];
const SURVIVORS: &[usize] = &[0, 2];

#[test]
fn one_survivor_adopts_the_calls_of_a_killed_node() {
    let Some(mut cluster) = has_store().then(Cluster::start) else { return };
    cluster.start_load("10s");
    assert!(cluster.sum(ALL, "cluster_messages_total passed") > HELD);
    cluster.nodes[1].end("KILL");
    cluster.await_all_held_on(SURVIVORS);
    assert_eq!(cluster.sum(SURVIVORS, "cluster_adoptions_total"), 1);

    cluster.nodes[1].start_again();
    cluster.await_on(ALL, "cluster_peers", 2);
    cluster.await_on(ALL, "link_up", 3);
    assert_eq!(cluster.nodes[1].metric("route_dialogues_total held"), 0);
    cluster.hang_up();
    cluster.finish();
    assert!(cluster.stop_load() <= BUSY);
    eventually("the store to empty", || (cluster.store.count() <= BUSY).then_some(()));
}

#[test]
fn messages_wait_for_an_adoption_that_the_store_holds_up() {
    let Some(mut cluster) = has_store().then(Cluster::start) else { return };
    cluster.store.process.signal("STOP");
    cluster.nodes[1].end("KILL");
    cluster.await_on(SURVIVORS, "cluster_peers", 1);
    cluster.await_complaint("link:");
    cluster.hang_up();
    eventually("messages to be parked", || {
        (cluster.sum(SURVIVORS, "parked_messages_total") > 100).then_some(())
    });
    cluster.store.process.signal("CONT");
    cluster.finish();
}

#[test]
fn messages_wait_for_an_adoption_through_a_failure_of_the_store() {
    let Some(mut cluster) = has_store().then(Cluster::start) else { return };
    cluster.store.ask(&["ACL", "SETUSER", "default", "-hscan"]);
    cluster.nodes[1].end("TERM");
    eventually("loading to fail", || (cluster.sum(SURVIVORS, "state_failures_total") > 0).then_some(()));
    cluster.hang_up();
    eventually("messages to be parked", || {
        (cluster.sum(SURVIVORS, "parked_messages_total") > 100).then_some(())
    });
    cluster.store.ask(&["ACL", "SETUSER", "default", "+hscan"]);
    cluster.finish();
}

#[test]
fn a_node_that_is_cut_off_withdraws_and_does_not_serve_what_it_has_lost() {
    let Some(mut cluster) = has_store().then(Cluster::start) else { return };
    let own = cluster.nodes[1].metric("route_open_dialogues held");
    cluster.start_load("12s");
    cluster.cut_from_cluster[1].store(true, SeqCst);
    cluster.await_all_held_on(SURVIVORS);
    assert_eq!((cluster.nodes[1].metric("link_up"), cluster.nodes[1].get("/readyz", "").0), (0, 503));
    assert_eq!(cluster.nodes[1].metric("route_open_dialogues held"), own, "it cannot know yet");

    cluster.cut_from_cluster[1].store(false, SeqCst);
    cluster.await_on(&[1], "route_endings_total held handed_over", own);
    cluster.await_on(ALL, "cluster_peers", 2);
    cluster.await_on(ALL, "link_up", 3);
    cluster.await_all_held_on(ALL);
    cluster.hang_up();
    cluster.finish();
    assert!(cluster.stop_load() <= BUSY);
}

#[test]
fn a_node_that_wakes_from_a_freeze_acts_on_nothing_that_has_waited_for_it() {
    let Some(mut cluster) = has_store().then(Cluster::start) else { return };
    cluster.start_load("15s");
    cluster.nodes[1].process.signal("STOP");
    cluster.await_all_held_on(SURVIVORS);
    cluster.await_complaint("heartbeat");
    cluster.hang_up();
    cluster.nodes[1].process.signal("CONT");
    cluster.await_on(&[1], "route_open_dialogues held", 0);
    assert_eq!(cluster.nodes[1].metric("route_endings_total held end_by_backend"), 0);
    cluster.finish();
    assert!(cluster.stop_load() <= BUSY);
}

#[test]
fn a_node_that_has_lost_its_links_hands_its_calls_over() {
    let Some(mut cluster) = has_store().then(Cluster::start) else { return };
    cluster.cut_from_network[1].store(true, SeqCst);
    cluster.await_complaint("heartbeat");
    cluster.await_on(&[1], "link_up", 0);
    cluster.hang_up();
    cluster.finish();
    assert!(cluster.sum(ALL, "cluster_adoptions_total") == 1 && cluster.sum(ALL, "link_drops_total") == 0);
}

#[test]
fn a_rolling_restart_loses_nothing() {
    let Some(mut cluster) = has_store().then(Cluster::start) else { return };
    cluster.start_load("50s");
    assert_eq!(
        cluster.nodes[0].ask("drain --node").unwrap().split(';').next().unwrap().trim(),
        "node 0 of main is drained"
    );
    assert_eq!(
        (cluster.nodes[0].metric("route_open_dialogues"), cluster.nodes[0].get("/readyz", "")),
        (0, (503, "drained\n".into()))
    );
    cluster.await_all_held_on(&[1, 2]);
    assert!(cluster.nodes[0].ask("enable --node").unwrap().contains("is serving"));
    cluster.await_load(ALL);
    for node in 0..3 {
        if node == 0 {
            cluster.nodes[node].ask("drain --node").unwrap();
        }
        assert!(cluster.nodes[node].end("TERM").contains("lost_dialogues=0"));
        cluster.nodes[node].start_again();
        cluster.await_on(ALL, "link_up", 3);
        cluster.await_load(&[node]);
    }
    cluster.await_all_held_on(ALL);
    cluster.hang_up();
    cluster.finish();
    assert_eq!(cluster.stop_load(), 0);
    eventually("the store to empty", || (cluster.store.count() == 0).then_some(()));
}

#[test]
fn the_calls_outlast_a_stop_of_all_nodes() {
    let Some(mut cluster) = has_store().then(Cluster::start) else { return };
    cluster.nodes.iter().for_each(|node| node.process.signal("TERM"));
    cluster.nodes.iter_mut().for_each(|node| assert!(node.process.wait().success()));
    cluster.nodes[2].start_again();
    cluster.await_all_held_on(&[2]);
    cluster.await_on(&[2], "link_up", 2);
    cluster.hang_up();
    cluster.finish();
}

#[test]
fn calls_go_on_without_the_store_and_a_new_one_is_filled() {
    let Some(mut cluster) = has_store().then(Cluster::start) else { return };
    cluster.start_load("50s");
    cluster.store.process.signal("KILL");
    cluster.await_on(ALL, "state_failing", 1);
    assert!(cluster.nodes[0].ask("drain --node").unwrap_err().contains("the store is failing"));
    // The fault lasts longer than a lease.
    std::thread::sleep(std::time::Duration::from_secs(4));
    cluster.await_load(ALL);
    cluster.store = Redis::start(cluster.store.address, "", "");
    cluster.await_on(ALL, "state_failing", 0);
    assert_eq!(cluster.stop_load(), 0);
    assert_eq!(cluster.sum(ALL, "cluster_adoptions_total"), 0);
    eventually("the store to catch up", || (cluster.store.count() == HELD).then_some(()));

    cluster.nodes[1].end("KILL");
    cluster.await_all_held_on(SURVIVORS);
    cluster.hang_up();
    cluster.finish();
}

#[test]
fn a_node_that_has_lost_only_the_store_keeps_its_calls() {
    let Some(mut cluster) = has_store().then(Cluster::start) else { return };
    cluster.start_load("50s");
    cluster.cut_from_store[1].store(true, SeqCst);
    cluster.await_on(&[1], "state_failing", 1);
    // The fault lasts longer than a lease.
    std::thread::sleep(std::time::Duration::from_secs(4));
    cluster.await_load(ALL);
    cluster.cut_from_store[1].store(false, SeqCst);
    cluster.await_on(&[1], "state_failing", 0);
    assert_eq!((cluster.stop_load(), cluster.sum(ALL, "cluster_adoptions_total")), (0, 0));
    cluster.hang_up();
    cluster.finish();
}

#[test]
fn the_adopter_of_a_mediated_call_goes_on_with_its_translation() {
    if !has_store() {
        return;
    }
    for (signal, workers) in [("KILL", [1, 2]), ("TERM", [2, 1])] {
        let (store, [first, adopter]) = scripted_cluster(workers, MEDIATING);
        let [at_first, at_adopter] = [&first, &adopter].map(|rig| rig.peers([MSC, SCF_A, SCF_B, SCF_C]));
        let ids = open_calls(&at_first);
        eventually("the calls to be stored", || (store.count() == 2).then_some(()));
        first.end(signal);
        adopter.expect("route_open_dialogues", 2);
        finish_calls(&at_adopter, &ids);
        adopter.finish();
    }
}

#[test]
fn an_assist_finds_the_node_and_the_scf_of_its_call() {
    const V2_ASSIST: &str = "04000001003301";
    const SRF: &str = "447700900900";
    let routes = "backend.scf-c = 'unset'
        pool.all.backends = ['scf-a']
        route = [{ name = 'calls', service_key = 100, pool = 'b' }, { name = 'all', pool = 'all' }]";
    let Some((_store, nodes)) = has_store().then(|| scripted_cluster([1, 1, 2], routes)) else { return };
    let peers = nodes.each_ref().map(|rig| rig.peers([MSC, SCF_A, SCF_B, (3, 4, 203, SRF)]));
    let [[.., far_srf], [_, middle_a, middle_b, _], [msc, _, b, srf]] = &peers;
    let (address, id) = (packed(SRF, '0'), packed("4711", '0'));
    let connection = tlv("80", &format!("000413{address}")) + &tlv("81", &format!("00{id}"));
    let answer = accept(CAP_V2) + &components(&[&invoke(1, 17, &tlv("30", &connection))]);
    b.send(&continue_("5c", &msc.call("01", b), &answer));
    msc.expect(&continue_(ANY_ID, "01", &answer));

    // The assist passes a node that does not know its id. Whichever node its messages reach, they leave by
    // the node of the call.
    let argument = tlv("80", &format!("000413{id}")) + "820100";
    let assist = request(V2_ASSIST) + &components(&[&invoke(1, 16, &tlv("30", &argument))]);
    far_srf.send(&begin("a1", &assist));
    let towards_scf = b.expect(&begin(ANY_ID, &assist));
    let announcement = accept(V2_ASSIST) + &components(&[&invoke(1, 47, "3009a007a005a003800101")]);
    middle_b.send(&continue_("5d", &towards_scf, &announcement));
    far_srf.send(&end(&srf.expect(&continue_(ANY_ID, "a1", &announcement)), ""));
    b.expect(&end("5d", ""));
    nodes[2].expect("route_dialogues_total calls", 2);

    // The id is used up, so the last node to be asked gives this assist to its routes.
    srf.send(&begin("a2", &assist));
    middle_a.expect(&begin(ANY_ID, &assist));
    nodes[1].expect("assists_total unknown", 1);
    nodes[2].expect("assists_total matched", 1);
    assert_eq!(nodes.each_ref().map(|rig| rig.metric("assists_total")), [0, 1, 1]);
    nodes.iter().for_each(|rig| rig.finish());
}

#[test]
fn a_gprs_session_is_found_from_any_node_and_outlasts_its_own() {
    let session = Session(1, 2);
    for signal in ["KILL", "TERM"].into_iter().filter(|_| has_store()) {
        let (store, [first, second]) = scripted_cluster([2, 1], GPRS_ROUTES);
        let [[sgsn, _, b, _], [far_sgsn, _, far_b, _]] =
            [&first, &second].map(|rig| rig.peers([MSC, SCF_A, SCF_B, SCF_C]));
        session.open(&sgsn, &b);
        session.report_through([&far_sgsn, &sgsn], &volume_report(""), &b);
        far_b.send(&begin("5d", &session.of_scf(&volume_grant())));
        sgsn.send(&end(&sgsn.expect(&begin(ANY_ID, &session.of_scf(&volume_grant()))), ""));
        b.expect(&end("5d", ""));
        eventually("the session alone to be stored", || (store.count() == 1).then_some(()));

        // After a kill, this Begin has to wait for the takeover.
        first.end(signal);
        second.expect("cluster_peers", 0);
        far_sgsn.send(&begin("01", &session.of_sgsn(&volume_report(""))));
        second.expect("gprs_dialogues_total matched", 1);
        far_b.expect(&begin(ANY_ID, &session.of_sgsn(&volume_report(""))));
        session.instruct(&far_b, &release_gprs(), &far_sgsn);
        eventually("the store to have one copy", || (store.count() == 1).then_some(()));
        second.finish();
    }
}
