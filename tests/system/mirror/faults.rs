//! A mirror in trouble under load: no live call is lost, what is dropped is counted, and it recovers by
//! itself.

use std::io::{Read, Write};
use std::net::TcpStream;

use capgate_testkit::fixtures::mirrors::{PROBE, assert_all_counted, messages, mirrored, under_load};
use capgate_testkit::load::one_at_a_time;
use capgate_testkit::process::{Daemon, Process, binary, eventually};
use capgate_testkit::rig::config;
use capgate_testkit::wire::m3ua;

#[test]
fn a_stalled_probe_costs_no_call_and_recovers() {
    let _turn = one_at_a_time();
    let changes = mirrored("copy = 'probe', leg = 'both'") + PROBE + "\nnode.workers = 2";
    let daemon = Daemon::start(&config(&changes));
    let (_scf, mut probe) = (daemon.scf('a'), TcpStream::connect(daemon.socket(12909)).unwrap());
    probe.write_all(&hex::decode(m3ua("0301", &[]) + &m3ua("0401", &[])).unwrap()).unwrap();
    daemon.await_metric("link_up probe", 1);
    let mend =
        || drop(std::thread::spawn(move || while probe.read(&mut [0; 65536]).is_ok_and(|len| len > 0) {}));
    let report = under_load(&daemon, "mirror_drops_total m congested", mend, "mirror_messages_total m");
    assert_all_counted(&daemon, "m", 2 * messages(&report));
}

#[test]
fn a_killed_or_frozen_shadow_costs_no_call() {
    let _turn = one_at_a_time();
    let changes = mirrored("shadow = 'scf-c', answer_timeout = '2s', percent = 20") + "node.workers = 2";
    let daemon = Daemon::start(&config(&changes));
    let (_live, mut shadow) = (daemon.scf('a'), daemon.scf('c'));
    shadow.signal("KILL");
    daemon.await_metric("backend_up scf-c", 0);
    under_load(
        &daemon,
        "mirror_drops_total m unreachable",
        || shadow = daemon.scf('c'),
        "shadow_dialogues_total agreed",
    );
    shadow.signal("STOP");
    under_load(
        &daemon,
        "shadow_dialogues_total unanswered",
        || shadow.signal("CONT"),
        "shadow_dialogues_total agreed",
    );
    daemon.await_metric("shadow_dialogues_total", daemon.metric("mirror_dialogues_total m"));
}

#[test]
fn a_slow_trace_reader_costs_no_call() {
    let _turn = one_at_a_time();
    let daemon = Daemon::start(&config("node.workers = 2"));
    let (_scf, trace) = (daemon.scf('a'), daemon.ctl("trace --route all --pcapng"));
    daemon.await_metric("traces", 1);
    trace.signal("STOP");
    let report = under_load(
        &daemon,
        "mirror_drops_total trace slow_reader",
        || trace.signal("CONT"),
        "mirror_messages_total trace",
    );
    assert_all_counted(&daemon, "trace", 2 * messages(&report));

    // The stream says where it has gaps.
    let arguments = format!("decode --json --imsi 9 {}", trace.stdout_path().display());
    eventually("the gap to be reported", || {
        let mut decode = Process::start(binary(), &arguments);
        decode.wait();
        let log = decode.stderr();
        (log.contains(" fault") && !log.contains(" 0 faults")).then_some(())
    });
}
