//! Simulated traffic through the binary.

use std::io::Write;
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::support::corpus;
use crate::support::process::{Daemon, eventually};
use crate::support::rig::config;
use crate::support::wire::m3ua;

pub(crate) const EVERY_KIND: &str = "--scenario prepaid,redirect,busy,sms --cap v2,v3,v4";

#[track_caller]
pub(crate) fn assert_completed(report: &Value, calls: u64) {
    assert_eq!((&report["completed"], &report["failed"]), (&json!(calls), &json!(0)), "{report}");
}

/// The example lies beside the corpus.
#[test]
fn the_balance_example_works_as_its_comments_say() {
    let Some(corpus) = corpus::folder() else { return };
    let example = std::fs::read_to_string(corpus.join("../examples/balance.toml")).unwrap();
    let mut shares = Vec::new();
    for workers in [1, 2] {
        let daemon = Daemon::start(&example.replace("workers = 1", &format!("workers = {workers}")));
        let counts =
            || ["a", "b", "c"].map(|letter| daemon.metric(&format!("backend_dialogues_total scf-{letter}")));
        let [a, b, c] = ['a', 'b', 'c'].map(|letter| daemon.scf(letter));

        assert_completed(&daemon.switch(&format!("{EVERY_KIND} --calls 1200")).report(), 1200);
        let [to_a, to_b, to_c] = counts();
        assert!(to_a + to_b == 1200 && to_a.abs_diff(to_b) < 150 && to_c == 0, "{:?}", counts());
        assert_completed(&daemon.switch("--imsi 00102 --calls 100").report(), 100);
        assert_eq!(counts(), [to_a, to_b, 100]);
        assert_completed(
            &daemon.switch("--imsi 00102 --service-key 101 --calls 50 --subscribers 1").report(),
            50,
        );
        assert!([[to_a + 50, to_b, 100], [to_a, to_b + 50, 100]].contains(&counts()));
        shares.push(counts());

        assert_completed(&a.stop_and_report(), counts()[0]);
        daemon.await_metric("backend_up scf-a", 0);
        assert_completed(&daemon.switch("--calls 100").report(), 100);
        assert_completed(&b.stop_and_report(), counts()[1]);
        assert_completed(&c.stop_and_report(), 100);
        daemon.await_metric("backend_up", 0);
        assert_eq!(
            daemon.switch("--calls 10").report()["failures"],
            json!({ "wrong_message": 10 }),
            "released"
        );
        assert_eq!(daemon.switch("--imsi 00102 --calls 10").report()["failures"], json!({ "aborted": 10 }));
        assert_eq!(daemon.metric("worker_handoffs_total") > 0, workers == 2);
    }
    assert_eq!(shares[0], shares[1], "another process with other workers hashes alike");
}

#[test]
fn a_wide_window_across_four_workers_loses_nothing_and_heartbeats_drop_no_busy_link() {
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
    let list = tempfile::NamedTempFile::new().unwrap();
    let rows: String = (0..1_000_000).map(|serial| format!("00101{:010}\n", 2 * serial)).collect();
    std::fs::write(&list, format!("IMSI\n{rows}")).unwrap();
    let listed = format!("{{ name = 'listed', imsi_file = '{}', pool = 'b' }}", list.path().display());
    let daemon = Daemon::start(&config(&format!("route = [{listed}, {{ name = 'all', pool = 'all' }}]")));
    let _scfs = ['a', 'b'].map(|letter| daemon.scf(letter));
    assert_completed(&daemon.switch("--imsi 001010001999900 --calls 200").report(), 200);
    assert_eq!(daemon.metric("route_dialogues_total listed"), 50);
}
