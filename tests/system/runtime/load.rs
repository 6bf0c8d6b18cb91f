//! Simulated traffic through the binary.

use std::io::Write;
use std::net::TcpStream;

use capgate_testkit::load::{EVERY_KIND, assert_completed, one_at_a_time};
use capgate_testkit::process::{Daemon, eventually};
use capgate_testkit::rig::config;
use capgate_testkit::wire::m3ua;
use serde_json::Value;

#[test]
fn a_wide_window_across_four_workers_loses_nothing_and_heartbeats_drop_no_busy_link() {
    let _turn = one_at_a_time();
    let heartbeats =
        ["msc", "scf-a", "scf-b", "scf-c"].map(|link| format!("link.{link}.heartbeat = '2s'\n")).concat();
    let daemon =
        Daemon::start(&config(&format!("node.workers = 4\npool.all.balance = 'round-robin'\n{heartbeats}")));
    let scfs = ['a', 'b', 'c'].map(|letter| daemon.scf(letter));
    let report = daemon.switch(&format!("{EVERY_KIND} --window 4000 --duration 7s --timeout 50s")).report();
    let calls = report["started"].as_u64().unwrap();
    assert!(calls > 4000);
    assert_completed(&report, calls);
    daemon.await_metric("route_endings_total", calls);
    assert_eq!(daemon.metric("link_messages_total in"), daemon.metric("link_messages_total out"));
    assert_eq!((daemon.metric("link_connections_total"), daemon.metric("link_drops_total")), (4, 0));
    assert!(scfs.into_iter().all(|scf| scf.stop_and_report()["failed"] == 0));
}

#[test]
fn a_backend_that_stops_reading_holds_up_no_other() {
    let _turn = one_at_a_time();
    let daemon = Daemon::start(&config(
        "node.workers = 2\nlink.scf-a.send_queue_bytes = 1048576\npool.all.answer_timeout = '3s'",
    ));
    let mut deaf = TcpStream::connect(daemon.socket(12906)).unwrap();
    deaf.write_all(&hex::decode(m3ua("0301", &[]) + &m3ua("0401", &[])).unwrap()).unwrap();
    daemon.await_metric("backend_up scf-a", 1);
    let _b = daemon.scf('b');

    let switch = daemon.switch("--scenario redirect --window 50000 --duration 1m --timeout 50s");
    eventually("calls to move to scf-b", || {
        (daemon.metric("backend_endings_total scf-b end_by_backend") > 1000).then_some(())
    });
    assert!(daemon.metric("link_send_queue_bytes scf-a") <= 1 << 20);
    drop(deaf);
    eventually("queued Begins to be retried", || {
        (daemon.metric("backend_endings_total scf-a link_down") > 0).then_some(())
    });
    let report = switch.stop_and_report();
    assert_eq!(
        report["failures"]["timeout"],
        Value::Null,
        "every call was answered, if only by the fallback: {report}"
    );
}

#[test]
fn a_million_listed_subscribers_load_and_route() {
    let _turn = one_at_a_time();
    let list = tempfile::NamedTempFile::new().unwrap();
    let rows: String = (0..1_000_000).map(|serial| format!("00101{:010}\n", 2 * serial)).collect();
    std::fs::write(&list, format!("IMSI\n{rows}")).unwrap();
    let listed = format!("{{ name = 'listed', imsi_file = '{}', pool = 'b' }}", list.path().display());
    let daemon = Daemon::start(&config(&format!("route = [{listed}, {{ name = 'all', pool = 'all' }}]")));
    let _scfs = ['a', 'b'].map(|letter| daemon.scf(letter));
    assert_completed(&daemon.switch("--imsi 001010001999900 --calls 200").report(), 200);
    assert_eq!(daemon.metric("route_dialogues_total listed"), 50);
}
