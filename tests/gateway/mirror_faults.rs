//! A mirror in trouble under load: no live call is lost, what is dropped is counted, and it recovers by
//! itself.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;

use crate::load::assert_completed;
use crate::mirrors::{PROBE, captured, messages, mirrored};
use crate::support::process::{CAPGATE, Daemon, Process, eventually, has_tool, own_address};
use crate::support::rig::config;
use crate::support::wire::m3ua;

const LOAD: &str = "--window 256 --duration 2m --timeout 50s";

/// Keeps calls going until `fault` has shown, and then until `recovery` has. Gives the switch's report.
fn under_load(daemon: &Daemon, fault: &str, mend: impl FnOnce(), recovery: &str) -> serde_json::Value {
    let switch = daemon.switch(LOAD);
    let rises = |query: &str| {
        let before = daemon.metric(query);
        eventually(&format!("{query} to rise"), || (daemon.metric(query) > before + 500).then_some(()));
    };
    rises(fault);
    rises("route_endings_total end_by_backend");
    mend();
    rises(recovery);
    let report = switch.stop_and_report();
    assert_completed(&report, report["started"].as_u64().unwrap());
    assert_eq!(daemon.metric("link_drops_total msc") + daemon.metric("link_drops_total scf-a"), 0);
    report
}

fn assert_all_counted(daemon: &Daemon, mirror: &str, expected: u64) {
    let count = |name| daemon.metric(&format!("mirror_{name}_total {mirror}"));
    eventually("every message to be counted", || {
        (count("messages") + count("drops") == expected).then_some(())
    });
}

#[test]
fn a_full_disk() {
    if !has_tool(&["unshare", "-rm", "mount", "-t", "tmpfs", "none", "/mnt"]) {
        return;
    }
    let changes =
        mirrored("capture = '/mnt/captures', max_files = 2, max_file_bytes = 400000") + "node.workers = 2";
    let daemon = Daemon::start_by(own_address(), &config(&changes), |path| {
        let script = format!(
            "mount -t tmpfs -o size=1m none /mnt && head -c 900000 /dev/zero > /mnt/filler && exec \
             {CAPGATE} run {}",
            path.display()
        );
        fs::write(path.with_extension("sh"), script).unwrap();
        Process::start("unshare", &format!("-rm sh {}", path.with_extension("sh").display()))
    });
    let (disk, _scf) = (PathBuf::from(format!("/proc/{}/root/mnt", daemon.process.id())), daemon.scf('a'));
    let mend = || {
        assert!(captured(&disk.join("captures"), "").is_none_or(|lines| !lines.is_empty()));
        fs::remove_file(disk.join("filler")).unwrap();
    };
    let report = under_load(&daemon, "mirror_drops_total m disk", mend, "mirror_messages_total m");
    assert_all_counted(&daemon, "m", 2 * messages(&report));
    assert!(captured(&disk.join("captures"), "").is_none_or(|lines| lines.len() > 400));
    let log = daemon.process.stderr();
    assert!(log.contains("No space left") && log.contains("writing again"), "{log}");
}

#[test]
fn a_stalled_probe() {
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
fn a_shadow_that_is_killed_and_one_that_is_frozen() {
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
fn a_slow_trace_reader() {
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
        let mut decode = Process::start(CAPGATE, &arguments);
        decode.wait();
        let log = decode.stderr();
        (log.contains(" fault") && !log.contains(" 0 faults")).then_some(())
    });
}
