//! Real SCTP, with osmo-stp as the independent peer.
//!
//! The test starts itself again under `with-sctp`, carries calls there, and judges the capture outside. It is
//! one test, because each would have to boot a kernel.

mod paths;
mod roles;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::net::Ipv4Addr;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use capgate_testkit::load::{EVERY_KIND, assert_completed, one_at_a_time};
use capgate_testkit::process::{Daemon, Process, binary, eventually, own_address, simulator};
use capgate_testkit::rig::config;
use capgate_testkit::tools::{has_tool, script, skip};
use capgate_testkit::tshark;
use socket2::{Domain, Protocol, Socket, Type};

const NAME: &str =
    "net::sctp::calls_complete_over_sctp_through_osmo_stp_in_each_role_and_with_one_path_of_two_lost";
const IS_INSIDE: &str = "CAPGATE_TEST_INSIDE";
const CALLS: u64 = 120;

/// Each ASP's name, which is also that of its application server, with its port,
/// routing context and point code.
const ASPS: [(&str, u16, u32, &str); 3] =
    [("msc", 3010, 1, "0.1.2"), ("gateway", 3100, 2, "0.12.4"), ("scf", 3201, 3, "0.25.1")];

fn kernel_has_sctp() -> bool {
    Socket::new(Domain::IPV4, Type::STREAM, Some(Protocol::SCTP)).is_ok()
}

#[test]
fn calls_complete_over_sctp_through_osmo_stp_in_each_role_and_with_one_path_of_two_lost() {
    let _turn = one_at_a_time();
    if std::env::var_os(IS_INSIDE).is_some() {
        assert!(Command::new("ip").args(["link", "set", "lo", "up"]).status().unwrap().success());
        roles::carry_calls_in_each_role();
        carry_calls();
        paths::lose_one_path_of_two();
        paths::start_without_one_local_address();
        paths::restart_a_peer();
        return paths::refuse_a_peer_with_one_stream();
    }
    let tools: [&[&str]; 3] = [&["osmo-stp", "--version"], &["tcpdump", "--version"], &["strace", "-V"]];
    if !tools.into_iter().all(has_tool) {
        return;
    }
    if !Command::new(script("with-sctp")).arg("--is-ready").output().unwrap().status.success() {
        return skip("a kernel with SCTP, or QEMU and `tests/tools/with-sctp --prepare`");
    }
    let folder = tempfile::tempdir().unwrap();
    let mut inside = Command::new(script("with-sctp"));
    let is_root = !kernel_has_sctp() || fs::metadata(&folder).unwrap().uid() == 0;
    inside.args(["unshare", "--net"]).args((!is_root).then_some("--map-root-user"));
    inside.args(["env", &format!("{IS_INSIDE}=1")]).arg(std::env::current_exe().unwrap());
    let output = inside.args(["--exact", NAME]).current_dir(&folder).output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && text.contains("1 passed"), "{text}");

    assert_batched(&fs::read_to_string(folder.path().join("calls")).unwrap());
    assert_sctp_is_correct(&folder.path().join("sctp.pcap"));
    assert_decoded(&folder.path().join("sctp.pcap"));
    roles::assert_capture_is_correct(&folder.path().join(roles::CAPTURE));
}

fn start_capture(file: &str) -> Process {
    let capture = Process::start(
        "tcpdump",
        &format!("-i lo -U --immediate-mode -s 4096 -B 32768 -Z root -w {file} sctp"),
    );
    eventually("tcpdump", || capture.stderr().contains("listening").then_some(()));
    capture
}

/// In a network namespace of its own. The switch and scf-a are behind the STP; scf-b dials the gateway.
fn carry_calls() {
    let mut capture = start_capture("sctp.pcap");
    fs::write("stp.cfg", stp_config()).unwrap();
    let stp = Process::start("osmo-stp", "-c stp.cfg");

    let links = "link.msc = { listen = 'unset', connect = 'sctp://127.0.0.1:2905', \
        bind = 'sctp://127.0.0.1:3100', routing_context = 2, point_codes = [1, 10, 201], audit_interval = '1h' }
        link.scf-a.point_codes = [3]
        link.scf-b.listen = 'sctp://127.0.0.2,127.0.0.3:2906'";
    let daemon = Daemon::start_at(
        Ipv4Addr::LOCALHOST,
        &config(&format!("node.workers = 2\npool.all.balance = 'round-robin'\n{links}")),
    );
    let scfs = [
        "--connect sctp://127.0.0.1:2905 --bind sctp://127.0.0.1:3201 --routing-context 3",
        "--connect sctp://127.0.0.2,127.0.0.3:2906 --bind sctp://127.0.0.4,127.0.0.5:3202 --point-code 202 \
         --global-title 447700900202",
    ];
    let scfs = scfs.map(|arguments| simulator(&format!("scf {arguments} --calls {}", CALLS / 2)));
    daemon.await_metric("backend_up", 2);
    eventually("the SCF to be active at the STP", || {
        stp.stderr().contains("XUA_AS(scf){AS_INACTIVE}: state_chg to AS_ACTIVE").then_some(())
    });

    let mut trace = Process::start(
        "strace",
        &format!("-f -e trace=sendmmsg,recvmmsg -e verbose=none -o calls -p {}", daemon.process.id()),
    );
    eventually("strace", || trace.stderr().contains("attached").then_some(()));
    let switch =
        "ssf --connect sctp://127.0.0.1:2905 --bind sctp://127.0.0.1:3010 --routing-context 1 --timeout 50s";
    assert_completed(
        &simulator(&format!("{switch} {EVERY_KIND} --calls {CALLS} --window 32")).report(),
        CALLS,
    );
    scfs.into_iter().for_each(|scf| assert_completed(&scf.report(), CALLS / 2));
    assert_eq!(daemon.metric("link_drops_total"), 0);
    // The SCF has left the STP, which says so.
    // A later audit would undo that: osmo-stp answers DAVA for any route.
    daemon.await_metric("destination_available msc 201", 0);
    assert_eq!((daemon.metric("backend_up scf-a"), daemon.metric("link_up msc")), (0, 1));
    assert_eq!(daemon.metric("destination_available msc 1"), 1, "the STP's own point code");
    for tool in [&mut trace, &mut capture] {
        tool.signal("INT");
        tool.wait();
    }
}

fn stp_config() -> String {
    let mut text = "log stderr\n logging color 0\n logging level set-all debug\n \
        logging level lsccp notice\ncs7 instance 0\n point-code 0.0.1\n"
        .to_owned();
    for (name, port, context, point_code) in ASPS {
        text +=
            &format!(" asp {name} {port} 2905 m3ua\n  remote-ip 127.0.0.1\n  role sg\n  sctp-role server\n");
        text += &format!(" as {name} m3ua\n  asp {name}\n  routing-key {context} {point_code}\n");
    }
    text += " route-table system\n";
    text.extend(
        ASPS.map(|(name, _, _, point_code)| format!("  update route {point_code} 7.255.7 linkset {name}\n")),
    );
    text + " listen m3ua 2905\n  local-ip 127.0.0.1\n"
}

fn assert_batched(trace: &str) {
    for call in ["sendmmsg", "recvmmsg"] {
        let counts = trace
            .lines()
            .filter(|line| line.contains(call))
            .filter_map(|line| line.rsplit("= ").next()?.parse::<u32>().ok());
        assert!(counts.max() > Some(1), "no {call} carried more than one message");
    }
}

/// This is the one capture of a kernel's SCTP, with its bundling and its several addresses,
/// that `decode` meets.
fn assert_decoded(capture: &Path) {
    let Some(frames) = tshark::read(capture, "", "sccp", "sccp.message_type") else { return };
    let output = Command::new(binary()).args(["decode", "--json"]).arg(capture).output().unwrap();
    let lines = String::from_utf8(output.stdout).unwrap();
    assert_eq!(lines.lines().count(), frames.iter().map(|types| types.split(',').count()).sum::<usize>());
    assert!(output.status.success() && !lines.contains("fault"));
}

fn assert_sctp_is_correct(capture: &Path) {
    let Some(faults) =
        tshark::read(capture, "", "m3ua && (_ws.malformed || m3ua.error_code)", "frame.number")
    else {
        return;
    };
    assert_eq!(faults, [""; 0]);
    let addresses = tshark::read(
        capture,
        "",
        "sctp.port == 2906 && sctp.chunk_type in {1, 2}",
        "sctp.parameter_ipv4_address",
    )
    .unwrap();
    assert_eq!(
        addresses[addresses.len() - 2..],
        ["127.0.0.4,127.0.0.5", "127.0.0.2,127.0.0.3"],
        "multihoming, in INIT and INIT ACK"
    );

    let fields = "sctp.data_payload_proto_id sctp.data_sid m3ua.message_class m3ua.protocol_data_sls";
    let mut streams: BTreeMap<(String, Option<String>), BTreeSet<u16>> = BTreeMap::new();
    for line in tshark::read(capture, "", "m3ua && sctp.srcport == 3100", fields).unwrap() {
        let [protocols, ids, classes, mut selections] =
            <[_; 4]>::try_from(line.split('\t').map(|list| list.split(',')).collect::<Vec<_>>()).unwrap();
        assert!(protocols.into_iter().all(|protocol| protocol == "3"), "{line}");
        for (id, class) in ids.zip(classes) {
            let sls = if class == "1" { selections.next().map(str::to_owned) } else { None };
            streams
                .entry((class.to_owned(), sls))
                .or_default()
                .insert(u16::from_str_radix(&id[2..], 16).unwrap());
        }
    }
    assert!(
        streams.iter().all(|((_, sls), ids)| ids.len() == 1 && ids.contains(&0) == sls.is_none()),
        "{streams:?}"
    );
    assert!(
        streams.values().collect::<BTreeSet<_>>().len() > 2,
        "management and several data streams: {streams:?}"
    );
}

#[test]
fn a_kernel_without_sctp_is_named_with_the_remedy() {
    let mut scf =
        Process::start(binary(), &format!("sim scf --listen sctp://{}:2905 --duration 100ms", own_address()));
    assert_eq!(scf.wait().success(), kernel_has_sctp());
    assert_eq!(
        scf.stderr().contains("this kernel has no SCTP. Load it with `modprobe sctp`"),
        !kernel_has_sctp()
    );
}
