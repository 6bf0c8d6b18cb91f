//! Each M3UA role in each direction of dialling, against osmo-stp.
//!
//! One gateway has a link for each case, and one osmo-stp has an SS7 instance for each. osmo-stp 1.6 has no IPSP,
//! so single exchange meets it as an SGP and as an ASP, which are the two halves of that procedure. As an
//! ASP it sends ASP Up only if it has dialled, so a server that dials can only be seen to wait, and to say so.

use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;

use capgate_testkit::load::assert_completed;
use capgate_testkit::process::{Daemon, Process, eventually, simulator};
use capgate_testkit::rig::config;
use capgate_testkit::tshark;
use serde_json::Value;

use super::start_capture;

pub(super) const CAPTURE: &str = "roles.pcap";
const CALLS: u64 = 3;

/// The link's name, its further keys, whether capgate dials, osmo-stp's role, and the routing contexts of the
/// application servers that osmo-stp has for capgate.
type Case = (&'static str, &'static str, bool, &'static str, &'static [u32]);

const CASES: [Case; 7] = [
    ("asp-dials", "role = 'asp', routing_context = [7, 8]", true, "sg", &[7, 8]),
    ("asp-listens", "role = 'asp', routing_context = 7", false, "sg", &[7]),
    ("server-listens", "role = 'server', routing_context = [7, 8]", false, "asp", &[7, 8]),
    ("server-dials", "role = 'server', routing_context = 7", true, "asp", &[7]),
    ("ipsp-dials", "role = 'ipsp', routing_context = 7", true, "sg", &[7]),
    ("ipsp-listens", "role = 'ipsp', routing_context = 7", false, "asp", &[7]),
    ("registers", "register = true, traffic_mode = 'loadshare'", true, "sg", &[]),
];

/// The ports of osmo-stp, capgate and the switch in one case.
fn ports(case: usize) -> [usize; 3] {
    [2910, 3110, 3020].map(|first| first + case)
}

fn link((case, (name, keys, dials, ..)): (usize, &Case)) -> String {
    let [stp, own, _] = ports(case);
    let socket = match dials {
        true => format!("connect = 'sctp://127.0.0.1:{stp}', bind = 'sctp://127.0.0.1:{own}'"),
        false => format!("listen = 'sctp://127.0.0.1:{own}'"),
    };
    format!("link.{name} = {{ {socket}, {keys}, point_codes = [10], announce_destinations = false }}\n")
}

fn instance((case, &(name, _, dials, role, contexts)): (usize, &Case)) -> String {
    let [stp, gateway, switch] = ports(case);
    let (sctp_role, local_port) = if dials { ("server", stp) } else { ("client", 0) };
    let mut text = format!(
        "cs7 instance {case}\n point-code 0.0.1\n xua rkm routing-key-allocation dynamic-permitted\n \
         asp {name} {gateway} {local_port} m3ua\n  remote-ip 127.0.0.1\n  role {role}\n  sctp-role {sctp_role}\n \
         asp msc {switch} {stp} m3ua\n  remote-ip 127.0.0.1\n  role sg\n  sctp-role server\n \
         as msc m3ua\n  asp msc\n  routing-key 100 0.1.2\n"
    );
    for context in contexts {
        text += &format!(" as {name}-{context} m3ua\n  asp {name}\n  routing-key {context} 0.12.4\n");
    }
    text += " route-table system\n  update route 0.1.2 7.255.7 linkset msc\n";
    if let Some(context) = contexts.last() {
        text += &format!("  update route 0.12.4 7.255.7 linkset {name}-{context}\n");
    }
    text + &format!(" listen m3ua {stp}\n  local-ip 127.0.0.1\n")
}

/// Waits until the API's description of a link passes `test`.
fn await_link(daemon: &Daemon, name: &str, test: impl Fn(&Value) -> bool) {
    eventually(name, || test(&daemon.link(name)).then_some(()));
}

/// Waits until the link is active in as many routing contexts as osmo-stp has for it.
fn await_active(daemon: &Daemon, (name, .., contexts): &Case) {
    await_link(daemon, name, |link| {
        let states = link["association_states"].as_array().into_iter().flatten();
        states.filter(|it| it["state"] == "active").count() == contexts.len().max(1)
    });
}

pub(super) fn carry_calls_in_each_role() {
    let mut capture = start_capture(CAPTURE);
    let links = String::from_iter(CASES.iter().enumerate().map(link));
    let mut daemon = Daemon::start_at(Ipv4Addr::LOCALHOST, &config(&links));
    let log = "log stderr\n logging color 0\n logging level set-all info\n";
    fs::write("roles.cfg", log.to_owned() + &String::from_iter(CASES.iter().enumerate().map(instance)))
        .unwrap();
    let (stp, _scf) = (Process::start("osmo-stp", "-c roles.cfg"), daemon.scf('a'));
    let working = || CASES.iter().enumerate().filter(|(_, (name, ..))| *name != "server-dials");
    working().for_each(|(_, case)| await_active(&daemon, case));

    // The calls show that osmo-stp takes the links for active again too.
    for case @ (name, ..) in [&CASES[0], &CASES[2]] {
        assert_eq!(
            daemon.ask(&format!("drain --link {name} --wait 30s")),
            Ok(format!("link {name} is drained\n"))
        );
        daemon.ask(&format!("enable --link {name}")).unwrap();
        await_active(&daemon, case);
    }
    for (case, (name, ..)) in working() {
        let [stp, _, switch] = ports(case);
        let socket = format!("--connect sctp://127.0.0.1:{stp} --bind sctp://127.0.0.1:{switch}");
        let switch = simulator(&format!("ssf {socket} --routing-context 100 --calls {CALLS} --timeout 50s"));
        assert_completed(&switch.report(), CALLS);
        assert!(daemon.metric(&format!("link_messages_total {name} out")) >= CALLS, "{name}");
    }
    await_link(&daemon, "server-dials", |link| link["last_error"]["kind"] == "no_asp_up");
    daemon.end("TERM");
    eventually("the key to be given back", || stp.stderr().contains("RKM: De-Registering").then_some(()));
    capture.signal("INT");
    capture.wait();
}

pub(super) fn assert_capture_is_correct(capture: &Path) {
    let Some(malformed) = tshark::read(capture, "", "m3ua && _ws.malformed", "frame.number") else { return };
    assert_eq!(malformed, [""; 0]);
    let values = |filter: &str, field: &str| {
        let lines = tshark::read(capture, "", &format!("{filter} && {field}"), field).unwrap();
        let mut values = Vec::from_iter(lines.iter().flat_map(|line| line.split(',')).map(str::to_owned));
        values.dedup();
        values
    };
    assert_eq!(
        values("sctp.dstport in {3110..3116}", "m3ua.error_code"),
        [""; 0],
        "osmo-stp has refused a message"
    );

    let [_, registering, _] = ports(CASES.len() - 1);
    let (sent, received) =
        (format!("sctp.srcport == {registering}"), format!("sctp.dstport == {registering}"));
    assert_eq!(values(&sent, "m3ua.dpc_pc"), ["100"]);
    assert_eq!(values(&received, "m3ua.registration_status"), ["0"]);
    let given = values(&format!("{received} && m3ua.registration_status"), "m3ua.routing_context");
    assert_eq!(values(&sent, "m3ua.routing_context"), given);
    assert_eq!(values(&received, "m3ua.deregistration_status"), ["0"]);
}
