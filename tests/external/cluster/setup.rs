//! How nodes reach their store and each other, and whom they refuse.

use std::fs;
use std::net::SocketAddr;
use std::process::Command;

use capgate_testkit::cluster::{Redis, await_line, has_store, node};
use capgate_testkit::load::assert_completed;
use capgate_testkit::process::{Daemon, eventually, own_address};
use capgate_testkit::tools::has_tool;
use tempfile::TempDir;

/// Kills the only node of a cluster while it has calls. `between` comes when they are established.
fn outlast_a_kill(cluster: &str, between: impl FnOnce(&Daemon)) {
    let mut node = node(own_address(), &format!("nodes = ['127.0.0.1:19147']\n{cluster}"), "");
    let (_scf, switch) = (node.scf('a'), node.switch("--calls 100 --window 100 --hold 1h --timeout 50s"));
    node.await_metric("route_messages_total all backend", 200);
    between(&node);
    node.end("KILL");
    node.start_again();
    node.await_metric("route_open_dialogues", 100);
    node.await_metric("link_up", 2);
    assert_completed(&switch.stop_and_report(), 100);
}

#[test]
fn a_store_with_tls_and_a_password() {
    if !has_store() || !has_tool(&["openssl", "version"]) {
        return;
    }
    let (folder, ip) = (TempDir::new().unwrap(), own_address());
    let new_key = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    for arguments in [
        "-subj /CN=issuer -keyout ca.key -out ca.pem".to_owned(),
        "-subj /CN=other -keyout other.key -out other.pem".to_owned(),
        format!(
            "-subj /CN=store -keyout store.key -out store.pem -CA ca.pem -CAkey ca.key -addext \
             subjectAltName=IP:{ip} -addext basicConstraints=CA:FALSE"
        ),
    ] {
        let made = Command::new("openssl")
            .args(format!("{new_key} {arguments}").split(' '))
            .current_dir(&folder)
            .output();
        assert!(made.unwrap().status.success());
    }
    let at = folder.path().display();
    fs::write(folder.path().join("password"), "made-up-password\n").unwrap();
    fs::write(folder.path().join("wrong"), "another").unwrap();
    let tls = format!(
        "tls-port 16380\ntls-cert-file {at}/store.pem\ntls-key-file {at}/store.key\ntls-auth-clients no"
    );
    let store = Redis::start((ip, 16379).into(), &format!("{tls}\nrequirepass made-up-password"), "");
    let keys = format!(
        "store = 'rediss://{ip}:16380'\nstore_ca_file = '{at}/ca.pem'\nstore_password_file = '{at}/password'"
    );
    outlast_a_kill(&keys, |_| {
        let stored = || {
            let ask = |arguments: &[&str]| store.ask(&[&["-a", "made-up-password"], arguments].concat());
            ask(&["HLEN", &ask(&["KEYS", "*:dialogues:*"])])
        };
        eventually("the calls to be stored", || (stored() == "100").then_some(()));
    });
    for (wrong, cause) in [
        (keys.replace("ca.pem", "other.pem"), "certificate"),
        (keys.replace("/password", "/wrong"), "WRONGPASS"),
    ] {
        let node = node(own_address(), &format!("nodes = ['127.0.0.1:19147']\n{wrong}"), "");
        await_line(&node, cause);
        assert_eq!((node.metric("state_failing"), node.metric("node_state serving")), (1, 1));
    }
}

#[test]
fn sentinels_lead_to_the_new_master() {
    if !has_store() {
        return;
    }
    let ip = own_address();
    let master = Redis::start((ip, 16379).into(), "repl-diskless-sync-delay 0", "");
    let replica =
        Redis::start((ip, 16380).into(), &format!("replicaof {ip} 16379\nreplica-announce-ip {ip}"), "");
    eventually("the replica to follow", || {
        replica.ask(&["INFO", "replication"]).contains("link_status:up").then_some(())
    });
    let watching =
        format!("sentinel monitor calls {ip} 16379 1\nsentinel down-after-milliseconds calls 1000");
    let sentinel = Redis::start((ip, 26379).into(), &watching, "--sentinel");
    eventually("the replica to be known", || {
        sentinel.ask(&["SENTINEL", "replicas", "calls"]).contains("16380").then_some(())
    });
    let keys = format!("store = 'redis://calls'\nsentinels = ['redis://{ip}:26378', 'redis://{ip}:26379']");
    outlast_a_kill(&keys, |node| {
        eventually("the calls to be stored", || (master.count() == 100).then_some(()));
        master.process.signal("KILL");
        node.await_metric("state_failures_total", 1);
        node.await_metric("state_failing", 0);
        assert_eq!((replica.count(), node.metric("link_connections_total")), (100, 2));
    });
}

#[test]
fn a_store_that_is_full_raises_the_alarm_until_it_has_room() {
    let Some(store) = has_store().then(|| Redis::start((own_address(), 16379).into(), "", "")) else {
        return;
    };
    outlast_a_kill(&format!("store = 'redis://{}'", store.address), |node| {
        eventually("the calls to be stored", || (store.count() == 100).then_some(()));
        store.ask(&["CONFIG", "SET", "maxmemory", "1"]);
        await_line(node, "it is out of memory");
        let attempts = || store.ask(&["INFO", "errorstats"]);
        for before in std::iter::repeat_with(attempts).take(2) {
            eventually("another attempt", || (attempts() != before).then_some(()));
        }
        assert!(store.ask(&["HLEN", &store.ask(&["KEYS", "*:dialogues:*"])]) == "100", "the copy stays");
        store.ask(&["CONFIG", "SET", "maxmemory", "0"]);
        node.await_metric("state_failing", 0);
        assert_eq!((store.count(), node.metric("link_connections_total")), (100, 2));
    });
}

#[test]
fn strangers_and_doubles_are_refused() {
    let Some(store) = has_store().then(|| Redis::start((own_address(), 16379).into(), "", "")) else {
        return;
    };
    let (folder, [first, second, double]) = (TempDir::new().unwrap(), [(); 3].map(|()| own_address()));
    for name in ["a", "b"] {
        fs::write(folder.path().join(name), name.repeat(32)).unwrap();
    }
    let keys = |number: u8, secret: &str| {
        let (secret, store) = (folder.path().join(secret), store.address);
        format!(
            "node = {number}\nnodes = ['{first}:19147', '{second}:19147']\n\
             store = 'redis://{store}'\nsecret_file = '{}'\n",
            secret.display()
        )
    };
    let original = node(first, &keys(0, "a"), "");
    for (cluster, cause) in [
        (keys(1, "b"), "it has another secret"),
        (keys(1, "a") + "name = 'other'", "its cluster has another name"),
        (keys(1, "a") + &format!("allow = ['{double}']"), "it is not in `cluster.allow`"),
    ] {
        let mut stranger = node(second, &cluster, "");
        await_line(&stranger, cause);
        assert!(stranger.metric("cluster_refused_connections_total") > 0);
        assert_eq!((original.metric("cluster_peers"), stranger.metric("cluster_peers")), (0, 0));
        assert!(stranger.ask("drain --node").unwrap_err().contains("no other node is serving"));
        stranger.end("TERM");
    }
    let listen = format!("listen = '{}'", SocketAddr::from((double, 19147)));
    for (cluster, changes, cause) in [
        (keys(0, "a") + &listen, "", "another process still has a lease as node 0"),
        (keys(1, "a") + &listen, "node.point_code = 101", "the cluster has the owner ITU point code 100"),
    ] {
        let refused = node(double, &cluster, changes);
        await_line(&refused, cause);
        assert_eq!(refused.get("/readyz", ""), (503, "withdrawn from the cluster\n".into()));
    }
    let peer = node(second, &keys(1, "a"), "");
    [&original, &peer].iter().for_each(|node| node.await_metric("cluster_peers", 1));
    assert!(
        peer.ask("status").unwrap().contains(
            "node 1 of main is serving; it keeps its dialogues in the store; it is linked to node 0"
        )
    );
}

#[test]
fn each_cause_of_a_failure_of_the_store_is_logged_once() {
    if !has_store() {
        return;
    }
    let address = SocketAddr::from((own_address(), 16379));
    let keys = format!("nodes = ['127.0.0.1:19147']\nstore = 'redis://:another@{address}'");
    let node = node(own_address(), &keys, "");
    await_line(&node, "Connection refused");
    let store = Redis::start(address, "requirepass made-up-password", "");
    await_line(&node, "WRONGPASS");
    let attempts = || store.ask(&["-a", "made-up-password", "INFO", "errorstats"]);
    for before in std::iter::repeat_with(attempts).take(2) {
        eventually("another attempt", || (attempts() != before).then_some(()));
    }
    assert_eq!(node.process.stderr().matches("WRONGPASS").count(), 1);
}
