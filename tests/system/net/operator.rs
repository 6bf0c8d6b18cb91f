//! What the operator sees of a link, and does to it: its errors, its trace, its drain, and the log.

use std::io::Write;
use std::net::{TcpListener, TcpStream};

use capgate_testkit::load::{EVERY_KIND, assert_completed, one_at_a_time};
use capgate_testkit::process::{Daemon, eventually, own_address, simulator};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use serde_json::{Value, json};

fn send(stream: &mut TcpStream, frame: &str) {
    stream.write_all(&hex::decode(frame).unwrap()).unwrap();
}

#[test]
fn each_link_that_is_down_says_why_and_who_has_to_act() {
    let daemon = Daemon::start(&config(&format!(
        "link.msc.allow = ['{}']
        link.scf-a = {{ listen = 'unset', connect = 'tcp://127.0.0.1:12906' }}
        link.scf-b = {{ role = 'asp', routing_context = [7, 8], ack_timeout = '100ms' }}
        link.web = {{ listen = 'tcp://127.0.0.1:12909', point_codes = [9] }}",
        own_address()
    )));
    let [_stranger, mut stp, mut browser] =
        [12905, 12907, 12909].map(|port| TcpStream::connect(daemon.socket(port)).unwrap());
    send(&mut stp, &(m3ua("0304", &[]) + &m3ua("0403", &[("0006", "00000007")])));
    browser.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    let await_error = |name, kind, side| {
        let error = || Some(daemon.link(name)["last_error"].clone()).filter(|error| error["kind"] == kind);
        assert_eq!(eventually(kind, error)["side"], side);
    };
    await_error("msc", "not_allowed", "capgate");
    await_error("scf-a", "connection_refused", "peer");
    await_error("scf-b", "no_asp_active_ack", "peer");
    await_error("scf-c", "nobody_has_dialled", "peer");
    await_error("web", "not_m3ua", "either");

    let partly_up = daemon.link("scf-b");
    let states = partly_up["association_states"].as_array().unwrap().iter();
    let states = Value::from_iter(states.map(|it| json!([it["routing_context"], it["state"]])));
    assert_eq!((&partly_up["state"], states), (&json!("up"), json!([[7, "active"], [8, "inactive"]])));
    let status = daemon.ask("status").unwrap();
    for words in [
        "link scf-b/0, routing context 8, at 20",
        "the peer does not answer ASP Active\n  the peer has to put capgate's ASP into",
        "no peer has connected\n  the peer has to dial",
    ] {
        assert!(status.contains(words), "{status}");
    }
    let line =
        "not active link=\"scf-b\" slot=0 routing_context=8 cause=\"the peer does not answer ASP Active\"";
    eventually("the log", || daemon.process.stderr().contains(line).then_some(()));

    let listener = TcpListener::bind(daemon.socket(12906)).unwrap();
    drop(listener.accept().unwrap());
    await_error("scf-a", "closed_at_once", "peer");
}

#[test]
fn a_links_trace_shows_its_management_and_its_own_share_of_each_call() {
    let daemon = Daemon::start(&config("node.workers = 2"));
    assert!(daemon.ask("trace --link nope").unwrap_err().contains("the links are msc, scf-a"));
    let traces = ["trace --link scf-a --json", "trace --link msc"].map(|command| daemon.ctl(command));
    daemon.await_metric("traces", 2);
    let _scf = daemon.scf('a');
    assert_completed(&daemon.switch("--calls 1 --scenario redirect").report(), 1);
    let summary = |line: &str| {
        let line: Value = serde_json::from_str(line).unwrap();
        match line["type"].as_str() {
            Some("m3ua") => format!("{} {}", line["direction"], line["message"]["name"]).replace('"', ""),
            _ => "DATA".to_owned(),
        }
    };
    let lines = eventually("the trace", || {
        let text =
            Some(traces[0].stdout()).filter(|text| text.ends_with('\n') && text.lines().count() >= 8)?;
        Some(Vec::from_iter(text.lines().map(summary)).join(", "))
    });
    assert_eq!(
        lines,
        "received ASP Up, sent ASP Up Ack, sent NTFY, received ASP Active, sent ASP Active Ack, sent NTFY, DATA, DATA"
    );
    let notice = "sent  M3UA NTFY\n  Status: AS active\n  Routing Context: 1\n";
    eventually("the tree", || traces[1].stdout().contains(notice).then_some(()));
}

#[test]
fn one_of_two_links_is_drained_and_enabled_under_load_and_no_call_is_lost() {
    let _turn = one_at_a_time();
    // Both links of each pair dial one simulator, which shares its messages between them as an STP pair would.
    let address = own_address();
    let dialling = |name, port, point_code| {
        format!(
            "link.{name} = {{ listen = 'unset', routing_context = 'unset', connect = 'tcp://127.0.0.1:{port}', point_codes = [{point_code}] }}\n"
        )
    };
    let links = [("msc", 12905, 10), ("scf-c", 12905, 10), ("scf-a", 12906, 201), ("scf-b", 12906, 201)];
    let links = String::from_iter(links.map(|(name, port, point_code)| dialling(name, port, point_code)));
    let changes = "node.workers = 2\nbackend = { scf-b = 'unset', scf-c = 'unset' }\npool = { b = 'unset', all.backends = ['scf-a'] }";
    let _scf = simulator(&format!("scf --listen tcp://{address}:12906"));
    let daemon = Daemon::start_at(address, &config(&format!("{links}{changes}")));
    daemon.await_metric("link_up", 2);
    let switch = simulator(&format!(
        "ssf --listen tcp://{address}:12905 {EVERY_KIND} --rate 500 --hold 1s --duration 3m --timeout 50s"
    ));
    daemon.await_metric("link_up", 4);
    for (name, mate) in [("msc", "scf-c"), ("scf-b", "scf-a")] {
        daemon.await_more(&format!("link_messages_total {name} out"), 200);
        assert_eq!(
            daemon.ask(&format!("drain --link {name} --wait 50s")),
            Ok(format!("link {name} is drained\n"))
        );
        assert!(
            daemon
                .ask(&format!("drain --link {mate}"))
                .unwrap_err()
                .contains("no other active link leads to")
        );
        let sent = daemon.metric(&format!("link_messages_total {name} out"));
        daemon.await_more(&format!("link_messages_total {mate} out"), 200);
        assert_eq!(daemon.metric(&format!("link_messages_total {name} out")), sent);
        daemon.ask(&format!("enable --link {name}")).unwrap();
        daemon.await_more(&format!("link_messages_total {name} out"), 200);
    }
    let report = switch.stop_and_report();
    assert_completed(&report, report["started"].as_u64().unwrap());
    assert_eq!(daemon.metric("link_drops_total"), 0);
}

#[test]
fn the_log_level_is_raised_for_a_while() {
    let daemon = Daemon::start(&config("log.level = 'warn'"));
    let has_logged = |words| daemon.process.stderr().contains(words);
    assert_eq!(daemon.ask("log debug").unwrap(), "the log level is debug for 10m\n");
    assert!(daemon.ask("status").unwrap().contains("the log level is debug for"));
    let _scf = daemon.scf('a');
    eventually("a line", || {
        has_logged("M3UA message received link=\"scf-a\" slot=0 kind=\"ASP Up\"").then_some(())
    });
    assert_eq!(daemon.ask("log error").unwrap(), "the log level is warn, as configured\n");
    assert!(daemon.ask("log info --for 2d").unwrap_err().contains("a day at most"));
    daemon.ask("log info --for 1s").unwrap();
    eventually("the end", || has_logged("the log level goes back to=warn").then_some(()));
    assert!(!daemon.ask("status").unwrap().contains("log level"));
}
