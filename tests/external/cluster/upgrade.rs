//! Clusters in which some nodes run the last release, which knows only stored format 1.

use capgate_testkit::cluster::*;
use capgate_testkit::process::{binary, eventually, own_address};
use capgate_testkit::tools::last_release;

const ALL: &[usize] = &[0, 1, 2];
const FORMAT_KEY: &str = "capgate:main:format";

/// A cluster of `program` whose calls are partly mediated, and the last release. `None` if the test is skipped.
fn start(program: impl FnOnce(&'static str) -> &'static str) -> Option<(Cluster, &'static str)> {
    let release = last_release().filter(|_| has_store())?;
    Some((Cluster::start_mediating(program(release)), release))
}

/// Stops a node in order, and starts it as `program`. Returns when it carries calls again.
fn replace(cluster: &mut Cluster, node: usize, program: &str) {
    let log = cluster.nodes[node].end("TERM");
    assert!(log.contains("lost_dialogues=0"), "{log}");
    cluster.await_all_held_on(&Vec::from_iter((0..3).filter(|&other| other != node)));
    cluster.nodes[node].start_again_as(program);
    cluster.await_on(ALL, "cluster_peers", 2);
    cluster.await_on(ALL, "link_up", cluster.links_in_use());
    assert_eq!(cluster.sum(ALL, "state_restorations_total unreadable"), 0);
}

/// Sets `node.stored_format` for the node's next start, or removes the key.
fn limit_format(cluster: &Cluster, node: usize, is_limited: bool) {
    let path = cluster.nodes[node].folder.path().join("gateway.toml");
    let (free, limited) = ("node = { point_code", "node = { stored_format = 1, point_code");
    let (from, to) = if is_limited { (free, limited) } else { (limited, free) };
    std::fs::write(&path, std::fs::read_to_string(&path).unwrap().replacen(from, to, 1)).unwrap();
}

/// How many of the stored dialogues have format 2, which their eighth octet shows.
fn count_of_format_2(store: &Redis) -> u64 {
    let count = "local n = 0 for _, key in ipairs(redis.call('KEYS', '*:dialogues:*')) do \
        for _, value in ipairs(redis.call('HVALS', key)) do if value:byte(8) == 2 then n = n + 1 end end end return n";
    store.ask(&["EVAL", count, "0"]).parse().unwrap()
}

#[track_caller]
fn assert_format_1(cluster: &Cluster) {
    assert_eq!(
        (cluster.store.ask(&["GET", FORMAT_KEY]).as_str(), count_of_format_2(&cluster.store)),
        ("1", 0)
    );
}

/// Until `node` has all held calls, and has written them to the store itself.
fn gather_calls_on(cluster: &Cluster, node: usize) {
    let others = Vec::from_iter((0..3).filter(|&other| other != node));
    others.iter().for_each(|&other| _ = cluster.nodes[other].ask("drain --node").unwrap());
    cluster.await_all_held_on(&[node]);
    others.iter().for_each(|&other| _ = cluster.nodes[other].ask("enable --node").unwrap());
    cluster.await_on(ALL, "link_up", cluster.links_in_use());
    eventually("the node to rewrite the calls", || {
        let sets = cluster.store.ask(&["KEYS", "*:dialogues:*"]);
        // The name of a set ends in the node and the id of the session that has written it.
        sets.lines().all(|set| set.rsplit('-').nth(1) == Some(&node.to_string())).then_some(())
    });
}

#[test]
fn a_cluster_of_the_last_release_is_upgraded_node_by_node_and_loses_no_call() {
    let Some((mut cluster, release)) = start(|release| release) else { return };
    cluster.start_load("50s");
    for node in 0..2 {
        replace(&mut cluster, node, binary());
        cluster.await_load(ALL);
        assert_format_1(&cluster);
    }
    replace(&mut cluster, 2, binary());
    cluster.await_on(ALL, "state_format", 2);
    cluster.await_load(ALL);
    assert_eq!(cluster.stop_load(), 0);
    eventually("the calls to be rewritten", || {
        (count_of_format_2(&cluster.store) == HELD && cluster.store.count() == HELD).then_some(())
    });

    // From here on the release is refused, and the calls of its node go to the others.
    cluster.nodes[1].end("KILL");
    cluster.nodes[1].start_again_as(release);
    await_line(&cluster.nodes[1], "this node may not serve, and keeps trying: the cluster has the format 2");
    cluster.await_all_held_on(&[0, 2]);
    assert_eq!((cluster.nodes[1].metric("link_up"), cluster.nodes[1].get("/readyz", "").0), (0, 503));
    cluster.hang_up();
    cluster.finish();
}

#[test]
fn a_node_of_the_last_release_takes_over_all_calls_from_upgraded_nodes_that_are_killed() {
    let Some((mut cluster, _)) = start(|release| release) else { return };
    (0..2).for_each(|node| replace(&mut cluster, node, binary()));
    gather_calls_on(&cluster, 0);

    // While the old node is away and the store knows nothing of it, the others must not take it for upgraded.
    cluster.nodes[2].end("TERM");
    cluster.store.ask(&["FLUSHALL"]);
    eventually("the store to be refilled", || {
        let sessions = cluster.store.ask(&["HLEN", "capgate:main:sessions"]);
        (sessions == "2" && cluster.store.count() == HELD).then_some(())
    });
    cluster.nodes[2].start_again();
    cluster.await_on(ALL, "cluster_peers", 2);
    cluster.await_on(ALL, "link_up", cluster.links_in_use());
    assert_format_1(&cluster);

    (0..2).for_each(|node| _ = cluster.nodes[node].end("KILL"));
    cluster.await_all_held_on(&[2]);
    cluster.hang_up();
    cluster.finish();
}

#[test]
fn a_cluster_of_format_2_goes_back_to_the_last_release_and_loses_no_call() {
    let Some((mut cluster, release)) = start(|_| binary()) else { return };
    cluster.await_on(ALL, "state_format", 2);
    cluster.start_load("50s");
    for node in 0..3 {
        assert_eq!(cluster.store.ask(&["GET", FORMAT_KEY]), "2");
        limit_format(&cluster, node, true);
        replace(&mut cluster, node, binary());
    }
    eventually("the cluster to go back", || (cluster.store.ask(&["GET", FORMAT_KEY]) == "1").then_some(()));
    assert_format_1(&cluster);
    for node in 0..3 {
        limit_format(&cluster, node, false);
        replace(&mut cluster, node, release);
        cluster.await_load(ALL);
    }
    assert_eq!(cluster.stop_load(), 0);
    cluster.hang_up();
    cluster.finish();
}

#[test]
fn a_store_of_a_later_format_is_refused_and_left_alone() {
    let Some(store) = has_store().then(|| Redis::start((own_address(), 16379).into(), "", "")) else {
        return;
    };
    store.ask(&["SET", FORMAT_KEY, "3"]);
    let node =
        node(own_address(), &format!("nodes = ['127.0.0.1:19147']\nstore = 'redis://{}'", store.address), "");
    await_line(&node, "this node may not serve, and keeps trying: the cluster has the format 3");
    assert_eq!(node.metric("node_state withdrawn"), 1);
    assert_eq!((store.ask(&["GET", FORMAT_KEY]), store.ask(&["DBSIZE"])), ("3".into(), "1".into()));
}
