//! One node with `state_dir`: its dialogues outlast a stop and a kill.

use std::collections::HashSet;
use std::fs;

use capgate_testkit::fixtures::state::{await_saved, config_with_state_in, start, switch_and_scf};
use capgate_testkit::load::{assert_completed, one_at_a_time};
use capgate_testkit::process::{Daemon, eventually, simulator};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use tempfile::TempDir;

#[test]
fn a_call_goes_on_after_a_stop_and_after_a_kill_with_any_workers() {
    for (signal, before, after) in [("TERM", 1, 3), ("KILL", 4, 1), ("KILL", 2, 3)] {
        let folder = TempDir::new().unwrap();
        let rig = start(folder.path(), &format!("node.workers = {before}"));
        let [switch, scf] = switch_and_scf(&rig);
        let calls = ["01", "0203", "040506", "0708090a"].map(|id| (id, switch.establish(id, &scf)));
        await_saved(folder.path(), |count| count == 4);
        switch.hang_up(calls[0].0, &scf, &calls[0].1);
        await_saved(folder.path(), |count| count == 3);
        assert_eq!(rig.end(signal).contains("lost_dialogues=0"), signal == "TERM");

        let rig = start(folder.path(), &format!("node.workers = {after}\ndialogues.max_open = 1000"));
        let [switch, scf] = switch_and_scf(&rig);
        assert_eq!(
            (rig.metric("state_restorations_total restored"), rig.metric("route_open_dialogues all")),
            (3, 3)
        );
        calls[1..].iter().for_each(|(id, ids)| switch.hang_up(id, &scf, ids));
        switch.send(&continue_("01", &calls[0].1.0, &final_report()));
        switch.expect_answer(&provider_abort("01", 1));
        rig.expect("route_open_dialogues", 0);
        rig.finish();
    }
}

#[test]
fn a_call_keeps_its_routing_context_through_a_restart_that_reorders_the_list() {
    let folder = TempDir::new().unwrap();
    let rig = start(folder.path(), "link.msc.routing_context = [7, 8]");
    let [mut switch, scf] = switch_and_scf(&rig);
    switch.routing_context = 8;
    let ids = switch.establish("01", &scf);
    rig.end("TERM");

    let rig = start(folder.path(), "link.msc.routing_context = [9, 7, 8]");
    let [mut switch, scf] = switch_and_scf(&rig);
    switch.routing_context = 8;
    scf.send(&end(&ids.1, &release()));
    switch.expect(&end("01", &release()));
}

#[test]
fn a_call_outlasts_several_restarts_and_the_removal_of_its_route_and_backend() {
    let folder = TempDir::new().unwrap();
    let rig = start(folder.path(), "");
    let [switch, scf] = switch_and_scf(&rig);
    let ids = switch.establish("01", &scf);
    rig.end("TERM");

    let changes = "backend.scf-a = 'unset'\npool.all = 'unset'\nroute = [{ name = 'new', pool = 'b' }]";
    start(folder.path(), changes).end("KILL");
    start(folder.path(), changes).end("TERM");
    let rig = start(folder.path(), "");
    assert_eq!((rig.metric("route_open_dialogues all"), rig.metric("backend_open_dialogues scf-a")), (1, 1));
    rig.end("TERM");
    let rig = start(folder.path(), changes);
    let [switch, scf] = switch_and_scf(&rig);
    assert_eq!(
        (rig.metric("route_open_dialogues (removed)"), rig.metric("backend_open_dialogues (removed)")),
        (1, 1)
    );
    rig.reload(&format!("node.state_dir = '{}'\n{changes}", folder.path().display())).unwrap();
    switch.hang_up("01", &scf, &ids);
}

#[test]
fn a_stop_keeps_unanswered_begins_and_the_messages_that_come_while_it_leaves() {
    let folder = TempDir::new().unwrap();

    let rig = start(folder.path(), "");
    let [switch, scf] = switch_and_scf(&rig);
    let (unanswered, (towards_switch, towards_scf)) = (switch.call("01", &scf), switch.establish("02", &scf));
    rig.signal("TERM");
    // ASP Inactive Ack, and a BEAT whose answer shows that all DATA has come.
    switch.expect_frame(&m3ua("0404", &[("0006", "00000001")]));
    switch.expect_frame(&m3ua("0303", &[("0009", "ffffffff")]));
    switch.send(&continue_("02", &towards_switch, &final_report()));
    switch.send_frame(&m3ua("0401", &[]));
    switch.expect_frame(&m3ua("0000", &[("000c", "0000000d")]));
    switch.send_frame(&m3ua("0306", &[("0009", "ffffffff")]));
    rig.await_end();

    let rig = start(folder.path(), "");
    let [switch, scf] = rig.peers([MSC, SCF_A]);
    scf.expect(&continue_(&towards_scf, "5c", &final_report()));
    scf.send(&continue_("5d", &unanswered, &grant()));
    switch.expect(&continue_(ANY_ID, "01", &grant()));
    rig.end("KILL");

    let rig = start(folder.path(), "");
    let [switch, scf] = switch_and_scf(&rig);
    scf.send(&end(&towards_scf, &release()));
    switch.expect(&end("02", &release()));
    assert_eq!(scf.drain(), [""; 0], "the report is not delivered again");
}

#[test]
fn no_id_from_before_a_kill_is_given_out_again() {
    let (folder, small) =
        (TempDir::new().unwrap(), "dialogues.max_open = 400\ndialogues.max_unanswered = 400");
    let mut lives: Vec<HashSet<u32>> = Vec::new();
    for _ in 0..3 {
        let rig = start(folder.path(), small);
        let [switch, scf] = switch_and_scf(&rig);
        // These calls are not answered, so none is saved.
        let ids =
            (0..300).map(|call| u32::from_str_radix(&switch.call(&format!("{call:04x}"), &scf), 16).unwrap());
        lives.push(ids.collect());
        rig.end("KILL");
    }
    // The two ranges of ids lie apart, so the result is no matter of luck.
    let range = |ids: &HashSet<u32>| (*ids.iter().min().unwrap(), *ids.iter().max().unwrap());
    for [(low, high), (next_low, next_high)] in
        lives.windows(2).map(|pair| [range(&pair[0]), range(&pair[1])])
    {
        assert!(high < next_low || next_high < low);
    }
}

#[test]
fn no_id_of_a_process_that_keeps_nothing_is_given_out_by_the_next() {
    let mut given = HashSet::new();
    for (signal, workers, max_open) in
        [("KILL", 1, 1 << 24), ("TERM", 1, 1 << 24), ("KILL", 3, 400), ("KILL", 2, 400)]
    {
        let changes = format!(
            "node.workers = {workers}\ndialogues = {{ max_open = {max_open}, max_unanswered = 400 }}"
        );
        let rig = RealRig::new(&config(&changes));
        let [switch, scf] = switch_and_scf(&rig);
        assert!((0..100).all(|call| given.insert(switch.call(&format!("{call:04x}"), &scf))));
        rig.end(signal);
    }
}

#[test]
fn a_dialogue_that_has_been_quiet_too_long_is_not_restored() {
    let folder = TempDir::new().unwrap();
    let rig = start(folder.path(), "");
    let [switch, scf] = switch_and_scf(&rig);
    switch.establish("01", &scf);
    rig.end("TERM");
    rig.pass("200ms");
    let rig = start(folder.path(), "dialogues = { idle_timeout = '100ms', finished_timeout = '100ms' }");
    assert_eq!((rig.metric("state_restorations_total expired"), rig.metric("route_open_dialogues")), (1, 0));
}

/// A second switch keeps 64 calls changing. Only those can be within the window that a kill may lose.
#[test]
fn a_hundred_thousand_calls_under_load_outlast_a_stop_and_then_a_kill() {
    let _turn = one_at_a_time();
    const CALLS: u64 = 100_000;
    let folder = TempDir::new().unwrap();
    let changes = "node.workers = 2
        dialogues.max_unanswered = 200000
        health.failure_percent = 'off'
        link.msc.send_queue_bytes = 67108864
        link.scf-a.send_queue_bytes = 67108864
        link.scf-b.point_codes = [11]
        link.scf-c = 'unset'
        backend = { scf-b = 'unset', scf-c = 'unset' }
        pool = { b = 'unset', all.backends = ['scf-a'] }";
    let mut daemon = Daemon::start(&config_with_state_in(folder.path(), changes));
    let scf = daemon.scf('a');
    let held = daemon.switch(&format!("--calls {CALLS} --window {CALLS} --hold 1h --timeout 2m"));
    daemon.await_metric("route_messages_total all backend", 2 * CALLS);
    let socket = daemon.socket(12907);
    let load = |timeout: &str, daemon: &Daemon| {
        let own = "--routing-context 3 --point-code 11 --global-title 447700900011";
        let switch = simulator(&format!(
            "ssf --connect tcp://{socket} {own} --duration 5m --hold 10ms --timeout {timeout}"
        ));
        await_calls(daemon);
        switch
    };

    let busy = load("1m", &daemon);
    assert!(daemon.end("TERM").contains("lost_dialogues=0"));
    daemon.edit(&config_with_state_in(folder.path(), &changes.replace("workers = 2", "workers = 3")));
    daemon.start_again();
    await_calls(&daemon);
    let report = busy.stop_and_report();
    assert_completed(&report, report["started"].as_u64().unwrap());

    let busy = load("15s", &daemon);
    daemon.end("KILL");
    daemon.start_again();
    assert!(daemon.metric("state_restorations_total restored") >= CALLS);
    daemon.await_metric("link_up", 3);
    assert_completed(&held.stop_and_report(), CALLS);
    let report = busy.stop_and_report();
    assert!(report["started"].as_u64().unwrap() - report["completed"].as_u64().unwrap() <= 64, "{report}");
    assert!(scf.stop_and_report()["completed"].as_u64().unwrap() > CALLS);
    eventually("the files to shrink with the dialogues", || {
        let sizes = fs::read_dir(folder.path()).unwrap().map(|file| Some(file.ok()?.metadata().ok()?.len()));
        sizes.sum::<Option<u64>>().filter(|&size| size < 2 << 20)
    });
}

fn await_calls(daemon: &Daemon) {
    let ended = || daemon.metric("route_endings_total all end_by_backend");
    let before = ended();
    eventually("calls to pass", || (ended() > before + 500).then_some(()));
}
