//! The process among its neighbours: a reader of the log that stalls, and signals at awkward times.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use capgate::config::Config;
use capgate::runtime::{Gateway, QueuedStderr, init_log};
use capgate_engine::ha::NodeState;
use capgate_testkit::process::{Daemon, Process, binary, eventually, own_address};
use capgate_testkit::rig::config;
use tempfile::TempDir;

fn named_pipe(folder: &Path, name: &str) -> PathBuf {
    let path = folder.join(name);
    assert!(Command::new("mkfifo").arg(&path).status().unwrap().success());
    path
}

/// A pipe that is full, and the handle that keeps it open.
fn stalled_pipe(folder: &Path) -> (PathBuf, File) {
    let path = named_pipe(folder, "log");
    let mut pipe = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(&path).unwrap();
    while pipe.write(b"\n").is_ok() {}
    (path, pipe)
}

fn run_with_log(config: &Path, log: &Path) -> Process {
    let script = log.with_extension("sh");
    fs::write(&script, format!("exec {} run {} 2>{}", binary(), config.display(), log.display())).unwrap();
    Process::start("sh", &script.display().to_string())
}

#[test]
fn a_stalled_log_delays_neither_the_start_nor_a_reload_nor_the_stop() {
    let folder = TempDir::new().unwrap();
    let (log, _pipe) = stalled_pipe(folder.path());
    let text = config(&format!("node.state_dir = '{}'", folder.path().join("state").display()));
    let mut daemon = Daemon::start_by(own_address(), &text, |path| run_with_log(path, &log));
    daemon.ask("drain scf-a").unwrap();
    daemon.reload(&text).unwrap();
    assert_eq!((daemon.get("/healthz", "").0, daemon.metric("log_lost_total")), (200, 0));
    daemon.end("TERM");

    let mut refused = run_with_log(&folder.path().join("missing.toml"), &log);
    assert_eq!(refused.wait().code(), Some(1));
}

/// The hook belongs to the whole process, so the test runs its own program again for the panic.
#[test]
fn a_panic_is_logged_on_one_line_and_its_thread_ends_although_the_log_is_stalled() {
    const IS_CHILD: &str = "CAPGATE_TEST_PANIC";
    if std::env::var_os(IS_CHILD).is_some() {
        QueuedStderr::start().unwrap();
        init_log(Config::parse(&config(""), Path::new("")).unwrap().process.log);
        assert!(std::thread::spawn(|| panic!("first\nsecond")).join().is_err());
        return QueuedStderr::drain();
    }
    let (folder, test) = (TempDir::new().unwrap(), std::thread::current().name().unwrap().to_owned());
    let ((stalled, _pipe), file) = (stalled_pipe(folder.path()), folder.path().join("file"));
    for log in [&stalled, &file] {
        let (script, program) = (log.with_extension("sh"), std::env::current_exe().unwrap());
        let (program, log) = (program.display(), log.display());
        fs::write(&script, format!("{IS_CHILD}=1 exec {program} --exact {test} --nocapture 2>{log}"))
            .unwrap();
        let report = Process::start("sh", &script.display().to_string()).answer().unwrap();
        assert!(report.contains("1 passed"), "{report}");
    }
    let log = fs::read_to_string(file).unwrap();
    assert_eq!(log.lines().count(), 1, "{log}");
    assert!(log.contains("a thread has panicked") && log.contains(r"first\nsecond"), "{log}");
}

/// The state writer of a single node never reports a state, like that of a cluster while it is held up.
#[test]
fn a_node_is_withdrawn_while_its_workers_are_although_its_state_writer_says_nothing() {
    let folder = TempDir::new().unwrap();
    let text = config(&format!("node = {{ workers = 2, state_dir = '{}' }}", folder.path().display()));
    let text = text.replace("127.0.0.1:", &format!("{}:", own_address()));
    let gateway = Gateway::start(Config::parse(&text, Path::new("")).unwrap()).unwrap();
    let ha = gateway.snapshot().ha.clone();
    for (is_waived, state) in [(false, NodeState::Withdrawn), (true, NodeState::Serving)] {
        ha.commands().waive_confirmation(is_waived);
        eventually(state.label(), || (ha.state() == state).then_some(()));
    }
    gateway.stop().unwrap();
}

#[test]
fn a_long_page_of_metrics_has_each_family_and_each_series_once() {
    let route = |key| format!("{{ name = 'r{key}', service_key = {key}, pool = 'b' }},");
    let daemon = Daemon::start(&config(&format!("route = [{}]", String::from_iter((0..600).map(route)))));
    let (status, page) = daemon.get("/metrics", "");
    let series = page.lines().filter(|line| line.starts_with("capgate_route_fallbacks_total{route=\"r"));
    assert_eq!((status, series.count()), (200, 600));
    assert_eq!(HashSet::<&str>::from_iter(page.lines()).len(), page.lines().count());
}

#[test]
fn lines_that_a_stalled_log_loses_are_counted_and_reported() {
    let folder = TempDir::new().unwrap();
    let (log, _pipe) = stalled_pipe(folder.path());
    let daemon = Daemon::start_by(own_address(), &config(""), |path| run_with_log(path, &log));
    // Each reload of this file warns of every route behind the first, as none of them is reached.
    let route = |number| format!("{{ name = '{number:064}', pool = 'b' }},");
    let noisy = config(&format!("route = [{}]", String::from_iter((0..500).map(route))));
    let lost = eventually("lines to be lost", || {
        assert_eq!(daemon.reload(&noisy).unwrap().matches("is never reached").count(), 499);
        Some(daemon.metric("log_lost_total")).filter(|&lost| lost > 0)
    });
    assert_eq!(daemon.metric("log_suppressed_total"), lost);
    let mut lines = BufReader::new(File::open(&log).unwrap()).lines().map(Result::unwrap);
    let report = lines.find(|line| line.contains("standard error did not take all lines")).unwrap();
    assert!(report.ends_with(&format!("lines={lost}")), "{report}");
}

/// Starts a gateway whose configuration is a pipe, and gives the pipe once the gateway waits to read it.
fn start_slowly(folder: &Path) -> (Process, PathBuf, File) {
    let path = named_pipe(folder, "gateway.toml");
    let process = Process::start(binary(), &format!("run {}", path.display()));
    let pipe = eventually("the file to be opened", || {
        File::options().write(true).custom_flags(libc::O_NONBLOCK).open(&path).ok()
    });
    (process, path, pipe)
}

#[test]
fn a_sighup_during_the_start_reloads_the_file_that_has_changed_meanwhile() {
    let (folder, address) = (TempDir::new().unwrap(), format!("{}:", own_address()));
    let (process, path, mut pipe) = start_slowly(folder.path());
    fs::remove_file(&path).unwrap();
    let changed = config("link.added = { listen = 'tcp://127.0.0.1:12950', point_codes = [77] }");
    fs::write(&path, changed.replace("127.0.0.1:", &address)).unwrap();
    ["HUP", "USR1", "USR2", "ALRM"].into_iter().for_each(|signal| process.signal(signal));
    pipe.write_all(config("").replace("127.0.0.1:", &address).as_bytes()).unwrap();
    drop(pipe);
    eventually("the reload", || process.stderr().contains("reloaded").then_some(()));
    assert!(process.stderr().contains("link=\"added\""));
}

#[test]
fn a_sigterm_while_the_configuration_is_read_ends_the_process_cleanly() {
    let folder = TempDir::new().unwrap();
    let (mut process, _, _pipe) = start_slowly(folder.path());
    process.signal("TERM");
    assert_eq!(process.wait().code(), Some(0));
}
