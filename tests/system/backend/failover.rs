//! Failures under simulated load, through the binary: each call is completed, or counted under a cause.

use capgate_testkit::load::one_at_a_time;
use capgate_testkit::process::{Daemon, Process, metric};
use capgate_testkit::rig::config;
use serde_json::Value;

const CALLS: &str = "--scenario prepaid,redirect,sms --cap v2,v3,v4 --duration 2m --timeout 50s";

const FAILOVER: &str = "
    node.workers = 2
    health = { trial_interval = '300ms', slow_start = '500ms', lost_after = '300ms', \
        lost_dialogues = 'abort' }
    pool.all = { balance = 'imsi-hash', answer_timeout = '1s' }
";

/// Stops the switch, whose failed calls have to be exactly those that capgate has counted under `causes`.
#[track_caller]
fn settle(daemon: &Daemon, switch: Process, causes: &[&str]) -> Value {
    let report = switch.stop_and_report();
    daemon.await_metric("route_open_dialogues", 0);
    let sum = |causes: &[&str]| {
        causes.iter().map(|it| daemon.metric(&format!("route_endings_total {it}"))).sum::<u64>()
    };
    let (ended, failed) = (sum(&["end_by_backend", "end_by_network"]), sum(causes));
    assert_eq!(report["started"], daemon.metric("route_dialogues_total"), "{report}");
    assert_eq!(report["started"], ended + failed, "{report}");
    assert_eq!(report["failures"]["timeout"], Value::Null, "no call was left without an answer: {report}");
    assert_eq!(report["unfinished"], 0);
    report
}

#[test]
fn the_calls_of_a_killed_scf_complete_or_are_counted() {
    let _turn = one_at_a_time();
    let daemon = Daemon::start(&config(&FAILOVER.replace("'1s'", "'4s'")));
    let [a, b] = ['a', 'b'].map(|letter| daemon.scf(letter));
    let switch = daemon.switch(&format!("{CALLS} --rate 400 --hold 30s"));
    daemon.await_more("backend_dialogues_total scf-a", 150);
    a.signal("KILL");
    daemon.await_metric("backend_state scf-a down", 1);
    daemon.await_metric("backend_open_dialogues scf-a", 0);
    let lost = daemon.metric("route_endings_total backend_lost");
    assert!(lost >= 10, "{lost}");

    let _a = daemon.scf('a');
    daemon.await_metric("backend_share_percent scf-a", 100);
    daemon.await_more("backend_dialogues_total scf-a", 30);
    // The switch aborts a call whose report comes back to it.
    let report = settle(&daemon, switch, &["backend_lost", "timeout", "abort_by_network"]);
    let served = daemon.metric("route_endings_total end_by_backend")
        + daemon.metric("route_endings_total end_by_network");
    assert!(report["completed"].as_u64().unwrap() >= served, "{report}");
    assert_eq!(b.stop_and_report()["failed"], 0);
    assert!(daemon.process.stderr().contains("the backend is gone for good"));
}

#[test]
fn the_calls_of_an_scf_that_freezes_and_thaws_complete_or_are_counted() {
    let _turn = one_at_a_time();
    let daemon = Daemon::start(&config(&FAILOVER.replace("'abort'", "'keep'")));
    let [a, _b] = ['a', 'b'].map(|letter| daemon.scf(letter));
    let switch = daemon.switch(&format!("{CALLS} --rate 400 --hold 100ms"));
    daemon.await_more("backend_dialogues_total scf-a", 50);
    a.signal("STOP");
    daemon.await_metric("backend_state scf-a down", 1);
    let regular = || {
        let page = daemon.get("/metrics", "").1;
        let [all, trials] =
            ["dialogues", "trials"].map(|it| metric(&page, &format!("backend_{it}_total scf-a")));
        all - trials
    };
    daemon.await_more("backend_trials_total scf-a", 1);
    let before = regular();
    daemon.await_more("backend_trials_total scf-a", 2);
    assert!(regular().abs_diff(before) <= 1 && daemon.metric("backend_up scf-a") == 1, "it gets only trials");

    a.signal("CONT");
    daemon.await_metric("backend_share_percent scf-a", 100);
    daemon.await_more("backend_endings_total scf-a end_by_backend", 30);
    let report = settle(&daemon, switch, &["timeout"]);
    assert_eq!(report["failures"]["aborted"], daemon.metric("route_fallbacks_total"), "{report}");
    assert_eq!(report["failed"], daemon.metric("route_endings_total timeout"), "{report}");
    assert!(daemon.process.stderr().contains("the backend is down backend=\"scf-a\" cause=\"failures\""));
}

#[test]
fn calls_at_ten_times_the_limit_complete_or_are_counted() {
    let _turn = one_at_a_time();
    let limits = ['a', 'b'].map(|letter| format!("backend.scf-{letter}.limits.max_rate = 250\n")).concat();
    let daemon =
        Daemon::start(&config(&format!("node.workers = 2\npool.all.balance = 'imsi-hash'\n{limits}")));
    let scfs = ['a', 'b'].map(|letter| daemon.scf(letter));
    let switch = daemon.switch(&format!("{CALLS} --rate 5000 --hold 100ms"));
    daemon.await_more("route_endings_total limited", 4000);
    let before = daemon.process.memory_kib("RssAnon");
    daemon.await_more("route_endings_total limited", 14_000);
    let growth = daemon.process.memory_kib("RssAnon").saturating_sub(before);
    assert!(growth < 1500, "{growth} KiB: a table entry kept for each shed call would be more");

    let report = settle(&daemon, switch, &["limited"]);
    let (admitted, shed) =
        (daemon.metric("backend_dialogues_total"), daemon.metric("route_endings_total limited"));
    assert_eq!(
        (&report["completed"], &report["failures"]["aborted"]),
        (&admitted.into(), &shed.into()),
        "{report}"
    );
    assert!(
        admitted >= 100 && admitted as f64 <= 500.0 * (report["seconds"].as_f64().unwrap() + 1.0),
        "{report}"
    );
    assert!(scfs.into_iter().all(|scf| scf.stop_and_report()["failed"] == 0));
}
