//! The demo, the admin port, the log and signals.

use std::net::TcpListener;

use capgate_testkit::load::one_at_a_time;
use capgate_testkit::process::{Daemon, Process, binary, eventually, own_address, simulator};
use capgate_testkit::rig::config;
use serde_json::{Value, json};

#[test]
fn the_demo_carries_calls() {
    let _turn = one_at_a_time();
    let mut demo = Process::start(binary(), "demo --calls 1500");
    assert!(demo.wait().success());
    assert!(demo.stdout().contains("1500 started, 1500 completed, 0 failed"));
    assert!(demo.stdout().contains("as the live SCFs on 99.83% of 1200 calls"));
    assert!(demo.stdout().contains(r#"{"field":"applyCharging.maxCallPeriodDuration","live":"#));
}

#[test]
fn readiness_follows_the_backends_and_metrics_need_the_token() {
    let daemon = Daemon::start(&config("admin.token = '0123456789abcdef'"));
    assert_eq!(
        (daemon.get("/healthz", "").0, daemon.get("/readyz", "")),
        (200, (503, "no backend is up\n".into()))
    );
    let _scf = simulator(&format!("scf --connect tcp://{}", daemon.socket(12906)));
    eventually("readiness", || (daemon.get("/readyz", "").0 == 200).then_some(()));

    let status = |header| daemon.get("/metrics", header).0;
    assert_eq!(
        ["", "Authorization: Bearer 0123456789abcde\r\n", "Authorization: Bearer 0123456789abcdef\r\n"]
            .map(status),
        [401, 401, 200]
    );
    assert_eq!(daemon.get("/nothing", "").0, 404);
}

#[test]
fn the_manual_lists_every_metric_and_label_value() {
    let (manual, page) = (
        include_str!("../../../docs/reference/metrics.md"),
        Daemon::start(&config(
            "backend.scf-a.rewrite = [{ field = 'initialDP.iMSI', remove = true }]
            switch.any = {}
            mirror.m.shadow = 'scf-c'",
        ))
        .get("/metrics", "")
        .1,
    );
    let names: Vec<_> =
        page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()).collect();
    let values = ["reason=\"", "cause=\""]
        .into_iter()
        .flat_map(|label| page.split(label).skip(1).filter_map(|rest| rest.split('"').next()));
    for word in names.iter().copied().chain(values) {
        assert!(manual.contains(&format!("`{word}`")), "{word}");
    }
    assert_eq!(manual.matches("| `capgate_").count(), names.len());
}

#[test]
fn the_log_is_structured_limited_and_free_of_subscribers() {
    let mut daemon = Daemon::start(&config("log.format = 'json'"));
    let report = daemon.switch("--calls 500 --imsi 001017654321").report();
    assert_eq!(report["failures"], json!({ "aborted": 500 }));
    let suppressed = daemon.metric("log_suppressed_total");
    daemon.process.signal("HUP");
    eventually("SIGHUP to be noted", || daemon.process.stderr().contains("reloaded").then_some(()));
    daemon.process.signal("INT");
    assert!(daemon.process.wait().success());

    let log = daemon.process.stderr();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let logged =
        lines.iter().filter(|line| line["reason"] == "no_backend" || line["cause"] == "no_backend").count()
            as u64;
    assert!(logged <= 40 && logged + suppressed == 1000 && !log.contains("7654321"), "{log}");
}

#[test]
fn workers_are_pinned_each_to_one_core() {
    let daemon = Daemon::start(&config("node = { workers = 2, pin_workers = true }"));
    let cores = eventually("the workers to start", || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", daemon.process.id())).unwrap();
        let statuses =
            threads.map(|thread| std::fs::read_to_string(thread.unwrap().path().join("status")).unwrap());
        let core = |status: String| {
            status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:\t")?.parse::<usize>().ok())
        };
        let cores: Vec<_> =
            statuses.filter(|status| status.starts_with("Name:\tworker-")).filter_map(core).collect();
        (cores.len() == 2).then_some(cores)
    });
    assert_eq!(cores[0] != cores[1], core_affinity::get_core_ids().unwrap().len() > 1);
}

#[test]
fn a_port_in_use_is_named() {
    let (address, file) = (own_address(), tempfile::NamedTempFile::new().unwrap());
    let _squatter = TcpListener::bind((address, 12907)).unwrap();
    std::fs::write(&file, config("").replace("127.0.0.1", &address.to_string())).unwrap();
    let mut gateway = Process::start(binary(), &format!("run {}", file.path().display()));
    assert_eq!(gateway.wait().code(), Some(1));
    assert!(
        gateway.stderr().contains(&format!(
            "link `scf-b` cannot listen on tcp://{address}:12907: Address already in use"
        ))
    );
}

#[test]
fn a_switch_holds_its_calls_and_keeps_to_its_rate() {
    let daemon = Daemon::start(&config(""));
    let _scf = daemon.scf('a');
    let switch = daemon.switch("--rate 100 --calls 50 --hold 1h");
    daemon.await_metric("backend_answer_seconds_count", 50);
    assert_eq!(daemon.metric("route_open_dialogues"), 50);
    let report = switch.stop_and_report();
    assert!(report["completed"] == 50 && report["seconds"].as_f64() >= Some(0.49), "{report}");
    assert!(
        report["answer_ms"]["p50"].as_f64() <= report["answer_ms"]["max"].as_f64()
            && report["answer_ms"]["max"].as_f64() > Some(0.0)
    );
}

#[test]
fn a_simulator_without_a_link_says_why_and_fails() {
    let mut scf = simulator(&format!("scf --connect tcp://{}:2905 --duration 500ms", own_address()));
    assert!(!scf.wait().success() && scf.stderr() == "link: dialling failed: connection refused\n");
    assert_eq!(scf.report()["link_failed"], true);
}
