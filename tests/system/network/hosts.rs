//! Hosts of several variants through the binary, with the simulators as their switches.

use std::fs;
use std::path::PathBuf;

use capgate_testkit::decode::{assert_has, json_lines};
use capgate_testkit::fixtures::networks::two_hosts;
use capgate_testkit::load::assert_completed;
use capgate_testkit::process::{Daemon, Process, binary, simulator};
use capgate_testkit::rig::config;

const NORTH: &str = "--routing-context 5 --peer-point-code 3000 --peer-global-title 447700900300";
const SOUTH: &str = "--routing-context 6 --peer-point-code 4000 --peer-global-title 447700900400";

fn switch(daemon: &Daemon, port: u16, flags: &str) -> Process {
    simulator(&format!("ssf --connect tcp://{} --first-id 1 --calls 5 {flags}", daemon.socket(port)))
}

#[test]
fn the_calls_of_two_hosts_outlast_a_restart() {
    let changes = two_hosts("variant = 'china'", "node.state_dir = 'state'");
    let mut daemon = Daemon::start(&config(&changes));
    let _scf = daemon.scf('a');
    let switches = [(12913, NORTH.to_owned()), (12914, format!("{SOUTH} --variant china"))]
        .map(|(port, flags)| switch(&daemon, port, &format!("{flags} --hold 4s")));
    daemon.await_metric("backend_messages_total", 30);
    let listed = daemon.ask("dialogues").unwrap();
    assert_eq!([" north ", " south "].map(|name| listed.matches(name).count()), [5, 5], "{listed}");
    assert_has(
        &daemon.ask("status").unwrap().split_whitespace().collect::<Vec<_>>().join(" "),
        &["south china 4000 447700900400 1 1", "to-north north", "scf-a node"],
    );

    daemon.end("TERM");
    daemon.edit(&config(&format!("network.east.point_code = 1\n{changes}")));
    daemon.start_again();
    for switch in switches {
        assert_eq!(switch.report()["completed"], 5);
    }
}

#[test]
fn a_capture_of_several_variants_is_decoded_and_replayed_without_flags() {
    let rest = "mirror.all.capture = 'captures'\nroute = [{ name = 'south', network = 'south', pool = 'all', mirror = 'all' }, \
                { name = 'rest', pool = 'all', mirror = 'all' }]";
    let mut daemon = Daemon::start(&config(&two_hosts("variant = 'ansi'", rest)));
    let _scf = daemon.scf('a');
    assert_completed(&switch(&daemon, 12913, NORTH).report(), 5);
    assert_completed(&switch(&daemon, 12914, &format!("{SOUTH} --variant ansi")).report(), 5);
    daemon.await_metric("mirror_messages_total", 100);
    daemon.end("TERM");

    let folder = daemon.config.process.path.with_file_name("captures");
    let capture: PathBuf = fs::read_dir(folder).unwrap().next().unwrap().unwrap().path();
    let lines = json_lines(&capture, "");
    for (network, own_title, count) in
        [("north", "447700900300", 25), ("south", "447700900400", 25), ("node", "447700900100", 50)]
    {
        let of_network = lines.iter().filter(|line| line["network"] == network);
        assert_eq!(
            of_network.filter(|line| line["sccp"].to_string().contains(own_title)).count(),
            count,
            "{network}"
        );
    }
    let arguments = format!("replay {} {}", daemon.config.process.path.display(), capture.display());
    let report = Process::start(binary(), &arguments).answer().unwrap();
    assert_eq!(["route south", "route rest"].map(|route| report.matches(route).count()), [5, 5], "{report}");
}
