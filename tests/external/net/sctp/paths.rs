//! Faults of SCTP associations and of their paths, through the binary. Each needs a network namespace.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::process::Command;
use std::time::Duration;

use capgate_testkit::load::{EVERY_KIND, assert_completed};
use capgate_testkit::process::{Daemon, PATIENCE, eventually, simulator};
use capgate_testkit::rig::config;
use capgate_testkit::wire::m3ua;
use socket2::{Domain, Protocol, Socket, Type};

const QUICK_TIMERS: &str = "{ heartbeat_interval = '300ms', rto_min = '200ms', rto_max = '400ms', \
    association_max_retransmits = 20 }";

fn ip(arguments: &str) {
    assert!(Command::new("ip").args(arguments.split(' ')).status().unwrap().success(), "ip {arguments}");
}

/// The first path is 127.0.1.0/24, and the second 127.0.2.0/24.
pub(super) fn lose_one_path_of_two() {
    let links = format!(
        "link.msc = {{ listen = 'sctp://127.0.1.1,127.0.2.1:2905', sctp = {QUICK_TIMERS} }}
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
    assert_eq!(association_column("MAXRT", 2905), ["20"]);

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

/// The network 192.0.2.0/24 is gone when the gateway starts. It returns, and then has to carry the calls alone.
pub(super) fn start_without_one_local_address() {
    ip("route add local 198.51.100.0/24 dev lo");
    let links = format!(
        "link.msc = {{ listen = 'sctp://192.0.2.1,198.51.100.1:2905', allow = '0.0.0.0/0', sctp = {QUICK_TIMERS} }}
        link.scf-a = {{ listen = 'unset', connect = 'sctp://192.0.2.3,198.51.100.3:2906', \
            bind = 'sctp://192.0.2.1,198.51.100.1:0', sctp = {QUICK_TIMERS} }}"
    );
    let scf = simulator("scf --listen sctp://192.0.2.3,198.51.100.3:2906 --allow 0.0.0.0/0");
    let daemon = Daemon::start_at(Ipv4Addr::LOCALHOST, &config(&links));
    daemon.await_metric("backend_up scf-a", 1);
    let switch = simulator(
        "ssf --connect sctp://192.0.2.1,198.51.100.1:2905 --bind sctp://192.0.2.2,198.51.100.2:0 \
         --rate 20 --duration 1m --timeout 50s",
    );
    daemon.await_more("route_endings_total", 10);
    let log = daemon.process.stderr();
    assert!(
        log.lines().any(|line| line.contains("local address is missing") && line.contains("192.0.2.1")),
        "{log}"
    );

    ip("route add local 192.0.2.0/24 dev lo");
    eventually("the paths to be confirmed", || (confirmed_paths_to("192.0.2.") == 4).then_some(()));
    ip("route del local 198.51.100.0/24 dev lo");
    daemon.await_more("route_endings_total", 20);

    let report = switch.stop_and_report();
    assert_completed(&report, report["started"].as_u64().unwrap());
    assert_eq!(daemon.metric("link_connections_total"), 2);
    drop(scf);
}

/// Counts the remote addresses with this prefix that are in the state SCTP_ACTIVE.
fn confirmed_paths_to(prefix: &str) -> usize {
    let table = std::fs::read_to_string("/proc/net/sctp/remaddr").unwrap();
    table.lines().filter(|row| row.starts_with(prefix) && row.trim_end().ends_with(" 2")).count()
}

/// A gateway whose switch link sends nothing unasked, and so does not notice that its peer has gone.
fn quiet_listener() -> Daemon {
    let link = "link.msc = { listen = 'sctp://127.0.3.1:2905', sctp = { heartbeat_interval = '60s' } }";
    Daemon::start_at(Ipv4Addr::LOCALHOST, &config(link))
}

/// Connects to the [`quiet_listener`], always from the same address and port.
#[allow(unsafe_code)]
fn dial_with_inbound_streams(streams: u16) -> Socket {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, Some(Protocol::SCTP)).unwrap();
    let init = [0, streams, 0, 0];
    // SAFETY: the kernel reads the 8 octets of `init`, which stands for a struct sctp_initmsg.
    let result = unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::IPPROTO_SCTP, libc::SCTP_INITMSG, init.as_ptr().cast(), 8)
    };
    assert_eq!(result, 0);
    socket.set_read_timeout(Some(PATIENCE)).and(socket.set_reuse_address(true)).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 3, 2], 2905)).into()).unwrap();
    socket.connect(&SocketAddr::from(([127, 0, 3, 1], 2905)).into()).unwrap();
    socket
}

/// RFC 4666 4.3.3. The peer's ABORT is lost, so its next INIT restarts the association.
pub(super) fn restart_a_peer() {
    let daemon = quiet_listener();
    let activate = || {
        let (mut socket, mut buffer) = (dial_with_inbound_streams(2), [0; 256]);
        for (request, answers) in [("0301", ["0304", "0001"]), ("0401", ["0403", "0001"])] {
            socket.write_all(&hex::decode(m3ua(request, &[])).unwrap()).unwrap();
            let kinds =
                answers.map(|_| socket.read(&mut buffer).map(|_| hex::encode(&buffer[2..4])).unwrap());
            assert_eq!(kinds, answers);
        }
        socket
    };
    let first = activate();
    // A retransmission would draw an ABORT from the peer's kernel.
    eventually("all to be acknowledged", || {
        association_column("TX_QUEUE", 2905).iter().all(|it| it == "0").then_some(())
    });
    ip("route add blackhole 127.0.3.0/24 table local");
    first.set_linger(Some(Duration::ZERO)).unwrap();
    drop(first);
    ip("route del blackhole 127.0.3.0/24 table local");
    let second = activate();
    eventually("the log", || daemon.process.stderr().contains("the peer restarted").then_some(()));
    assert_eq!(daemon.metric("link_active_associations msc"), 1);
    second.set_linger(Some(Duration::ZERO)).unwrap();
}

/// RFC 4666 1.4.7: DATA must not go on stream 0.
pub(super) fn refuse_a_peer_with_one_stream() {
    let daemon = quiet_listener();
    assert_eq!(dial_with_inbound_streams(1).read(&mut [0; 8]).unwrap(), 0);
    daemon.await_metric("link_refused_connections_total msc", 1);
    eventually("the log", || daemon.process.stderr().contains("takes only one SCTP stream").then_some(()));
}

/// One column of the kernel's table, for each association with this local port.
fn association_column(name: &str, port: u16) -> Vec<String> {
    let table = std::fs::read_to_string("/proc/net/sctp/assocs").unwrap();
    let mut rows = table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    let names = rows.next().unwrap();
    let column = |name| names.iter().position(|other| *other == name).unwrap();
    // The columns after the lists of addresses are found from the end.
    let place = |len: usize| match column(name) < column("LADDRS") {
        true => column(name),
        false => len - (names.len() - column(name)),
    };
    rows.filter(|row| row[column("LPORT")] == port.to_string())
        .map(|row| row[place(row.len())].to_owned())
        .collect()
}
