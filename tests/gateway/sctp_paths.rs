//! One path of a multihomed SCTP association is lost under simulated load, through the binary.

use std::net::Ipv4Addr;
use std::process::Command;

use crate::load::{EVERY_KIND, assert_completed};
use crate::support::process::{Daemon, simulator};
use crate::support::rig::config;

fn ip(arguments: &str) {
    assert!(Command::new("ip").args(arguments.split(' ')).status().unwrap().success(), "ip {arguments}");
}

/// Needs a network namespace of its own. The first path is 127.0.1.0/24, and the second 127.0.2.0/24.
pub(crate) fn lose_one_path_of_two() {
    let timers = "{ heartbeat_interval = '300ms', rto_min = '200ms', rto_max = '400ms', \
        association_max_retransmits = 20 }";
    let links = format!(
        "link.msc = {{ listen = 'sctp://127.0.1.1,127.0.2.1:2905', sctp = {timers} }}
        link.scf-a = {{ listen = 'unset', connect = 'sctp://127.0.1.3,127.0.2.3:2906', \
            bind = 'sctp://127.0.1.1,127.0.2.1:0' }}"
    );
    let scf = simulator("scf --listen sctp://127.0.1.3,127.0.2.3:2906");
    let daemon = Daemon::start_at(Ipv4Addr::LOCALHOST, &config(&format!("node.workers = 2\n{links}")));
    daemon.await_metric("backend_up scf-a", 1);
    let switch = simulator(&format!(
        "ssf --connect sctp://127.0.1.1,127.0.2.1:2905 --bind sctp://127.0.1.2,127.0.2.2:0 {EVERY_KIND} \
         --rate 40 --hold 500ms --duration 1m --timeout 50s"
    ));
    daemon.await_more("route_endings_total", 40);
    assert_eq!(association_retransmits_on(2905), ["20"]);

    ip("route add blackhole 127.0.1.0/24 table local");
    daemon.await_metric("link_lost_paths", 2);
    daemon.await_more("route_endings_total", 20);
    ip("route del blackhole 127.0.1.0/24 table local");
    daemon.await_metric("link_lost_paths", 0);

    let report = switch.stop_and_report();
    let calls = report["started"].as_u64().unwrap();
    assert_completed(&report, calls);
    daemon.await_metric("route_endings_total", calls);
    assert_completed(&scf.stop_and_report(), calls);
    assert_eq!((daemon.metric("link_connections_total"), daemon.metric("link_drops_total")), (2, 0));
    let log = daemon.process.stderr();
    assert!(log.lines().any(|line| line.contains("SCTP path lost") && line.contains("127.0.1.2")), "{log}");
}

/// The column MAXRT, of each association with this local port.
fn association_retransmits_on(port: u16) -> Vec<String> {
    let table = std::fs::read_to_string("/proc/net/sctp/assocs").unwrap();
    let mut rows = table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    let names = rows.next().unwrap();
    let column = |name| names.iter().position(|other| *other == name).unwrap();
    // The lists of addresses lie between the two.
    let from_end = names.len() - column("MAXRT");
    rows.filter(|row| row[column("LPORT")] == port.to_string())
        .map(|row| row[row.len() - from_end].to_owned())
        .collect()
}
