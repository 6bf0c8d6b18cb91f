//! A node without its store, and mistakes in `[cluster]`.

use std::fs;
use std::path::Path;

use capgate::config::Config;
use capgate_testkit::cluster::{await_line, node};
use capgate_testkit::process::{Daemon, Process, binary, own_address};
use capgate_testkit::rig::config;

#[test]
fn a_node_that_cannot_reach_the_store_starts_to_serve_only_if_it_is_told_to() {
    let keys = format!(
        "node = 0\nnodes = ['127.0.0.1:19147', '127.0.0.1:19148']\nstore = 'redis://{}:16379'\n",
        own_address()
    );
    for (choice, state) in [("", "withdrawn"), ("when_isolated = 'serve'", "serving")] {
        let node = node(own_address(), &(keys.clone() + choice), "");
        await_line(&node, "cannot use the store");
        node.await_metric(&format!("node_state {state}"), 1);
    }
}

#[test]
fn mistakes_in_the_section_and_in_the_flag_are_named() {
    let sound = "nodes = ['127.0.0.1:19147', '127.0.0.1:19148']\nstore = 'redis://127.0.0.1:16379'";
    for (changes, cause) in [
        (format!("node.state_dir = 'state'\n[cluster]\n{sound}"), "`state_dir` is for a single node"),
        (
            format!("[cluster]\n{}", sound.replace("127.0.0.1:19148", "192.0.2.1:19147")),
            "anyone could pose as a node",
        ),
        (format!("[cluster]\n{}", sound.replace(":19148", ":19147")), "two nodes are at"),
        (format!("[cluster]\n{}", sound.replace(":19148", "")), "is not the address of a node"),
        (format!("[cluster]\n{}", sound.replace("redis:", "http:")), "this is not a Redis URL"),
        (format!("[cluster]\n{sound}\nnode = 2"), "from 0 to 1"),
        (format!("[cluster]\n{sound}\nlease = '1m'"), "this lease is out of range"),
    ] {
        let error = Config::parse(&config(&changes), Path::new("gateway.toml")).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    for (changes, flag, cause) in [
        (format!("[cluster]\n{sound}"), "", "say which node this is"),
        (format!("[cluster]\n{sound}"), "--node capgate-2", "there is no node 2"),
        (format!("[cluster]\n{sound}\nnode = 0"), "--node 1", "the file has `cluster.node`"),
        (String::new(), "--node 0", "--node needs a [cluster] section"),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, config(&changes)).unwrap();
        let mut process = Process::start(binary(), &format!("run {} {flag}", file.path().display()));
        assert!(!process.wait().success() && process.stderr().contains(cause), "{}", process.stderr());
    }
    assert!(Daemon::start(&config("")).ask("drain --node").unwrap_err().contains("not part of a cluster"));
}
