//! The corpus's example configurations do what their comments say.

use std::fs;

use capgate_testkit::corpus;
use capgate_testkit::fixtures::mirrors::captured;
use capgate_testkit::fixtures::rewriting::{CALLING, IMSI, assert_triggers};
use capgate_testkit::load::{EVERY_KIND, assert_completed};
use capgate_testkit::process::{Daemon, simulator};
use serde_json::json;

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

/// The example lies beside the corpus.
#[test]
fn the_mirrors_of_the_migration_example_work() {
    let Some(corpus) = corpus::folder() else { return };
    let example = fs::read_to_string(corpus.join("../examples/migrate.toml")).unwrap();
    let daemon = Daemon::start(&example);
    let scf =
        |port: u16, arguments| simulator(&format!("scf --connect tcp://{} {arguments}", daemon.socket(port)));
    let (_old, new) = (scf(12906, ""), scf(12907, "--point-code 202 --global-title 447700900202"));
    daemon.await_metric("backend_up", 2);
    for key in [1, 2, 4] {
        assert_completed(&daemon.switch(&format!("--service-key {key} --cap v2,v4 --calls 40")).report(), 40);
    }
    daemon.await_metric("shadow_dialogues_total trial agreed", 40);
    daemon.await_metric("mirror_messages_total audit", 400);
    assert_completed(&new.stop_and_report(), 80);
    assert!(captured(&daemon.folder.path().join("captures"), "").is_none_or(|lines| lines.len() == 400));
}

/// The example lies beside the corpus. Only its sections on mirrors are used.
#[test]
fn the_rewrites_of_the_migration_example_work() {
    let Some(corpus) = corpus::folder() else { return };
    let example: toml::Table =
        std::fs::read_to_string(corpus.join("../examples/migrate.toml")).unwrap().parse().unwrap();
    let rules = example["route"].as_array().unwrap().iter().find_map(|route| route.get("rewrite")).unwrap();
    let location = "bf340c020100810791447700090001";
    let foreign = "8306041333211111";
    assert_triggers(
        rules.to_string().trim_matches(['[', ']']),
        &[
            (
                format!("800103{CALLING}{IMSI}{location}9f3a00"),
                format!("800301117083088313700790000001{IMSI}9f3a00"),
            ),
            (format!("800103{foreign}"), format!("8003011170{foreign}")),
        ],
    );
}
