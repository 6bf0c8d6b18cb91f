//! `capgate ctl trace`.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::load::assert_completed;
use crate::support::process::{CAPGATE, Daemon, Process, eventually};
use crate::support::rig::config;
use crate::support::tshark;

const ROUTES: &str = "node.workers = 2
    route = [{ name = 'gold', service_key = 5, pool = 'all' }, \
        { name = 'all', service_key = 100, pool = 'all' }]";

fn json_lines(trace: &Process, count: usize) -> Vec<Value> {
    let text = eventually("the trace's lines", || {
        Some(trace.stdout()).filter(|it| it.matches('\n').count() >= count)
    });
    let lines: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(lines.len(), count, "{text}");
    lines
}

#[test]
fn traces_show_their_own_dialogues_live_as_a_tree_as_json_and_as_pcapng() {
    let daemon = Daemon::start(&config(ROUTES));
    let _scf = daemon.scf('a');
    let tree = daemon.ctl("trace --imsi 001010000000007");
    let by_number = daemon.ctl("trace --number 447700900003 --route all --json");
    let pcapng = daemon.ctl("trace --route gold --pcapng");
    daemon.await_metric("traces", 3);
    assert_completed(&daemon.switch("--calls 20").report(), 20);
    assert_completed(&daemon.switch("--imsi 00102 --service-key 5 --calls 6").report(), 6);
    // A Begin that no route takes is what an operator most wants to see.
    assert_eq!(daemon.switch("--imsi 001010000000007 --service-key 6 --calls 1").report()["failed"], 1);
    daemon.await_metric("mirror_messages_total trace", 12 + 10 + 60);

    let shown =
        eventually("the tree", || Some(tree.stdout()).filter(|it| it.to_lowercase().contains("abort")));
    assert_eq!((shown.matches("iMSI").count(), shown.matches("001010000000007").count()), (3, 3), "{shown}");
    assert_eq!(shown.matches("maxCallPeriodDuration").count(), 2, "{shown}");
    assert!(json_lines(&by_number, 10)[0].to_string().contains("001010000000003"));
    eventually("the capture", || {
        tshark::read(&pcapng.stdout_path(), "", "camel && !_ws.malformed", "frame.number")
            .is_none_or(|it| it.len() == 60)
            .then_some(())
    });
    drop((tree, by_number, pcapng));
    daemon.await_metric("traces", 0);
}

#[test]
fn a_trace_does_not_inherit_the_dialogues_of_an_earlier_one_and_outlasts_the_request_timeout() {
    let daemon = Daemon::start(&config(ROUTES));
    let (_scf, earlier) = (daemon.scf('a'), daemon.ctl("trace --imsi 00101 --json"));
    daemon.await_metric("traces", 1);
    let long_call = daemon.switch("--calls 1 --hold 12s --timeout 30s");
    json_lines(&earlier, 6);
    drop(earlier);
    daemon.await_metric("traces", 0);
    let mut later = daemon.ctl("trace --imsi 00102 --json");
    daemon.await_metric("traces", 1);
    assert_completed(&long_call.report(), 1);
    assert_completed(&daemon.switch("--imsi 00102 --calls 1 --scenario redirect").report(), 1);
    assert!(json_lines(&later, 4)[0].to_string().contains("001020000000000"));
    daemon.process.signal("TERM");
    assert!(!later.wait().success() && later.stderr().contains("the gateway has closed"));
}

#[test]
fn a_trace_needs_the_token_a_known_route_and_a_free_place_and_no_web_page_gets_one() {
    let refusal = |process: Process| process.answer().unwrap_err();
    let guarded = Daemon::start(&config("admin.token = '0123456789abcdef'"));
    let without_token = format!("ctl --admin {} trace --route all", guarded.config.admin.listen);
    assert!(refusal(Process::start(CAPGATE, &without_token)).contains("wants its token"));
    assert!(refusal(guarded.ctl("trace --route nope")).contains("the routes are all, outbound"));
    assert!(refusal(guarded.ctl("trace --imsi 12x")).contains("12x"));
    drop(guarded);
    assert!(refusal(Process::start(CAPGATE, &without_token)).contains("no gateway answers"));

    let daemon = Daemon::start(&config(""));
    let status = |headers: &str| {
        let (mut stream, mut head) = (TcpStream::connect(daemon.config.admin.listen).unwrap(), [0; 12]);
        write!(
            stream,
            "POST /api/trace HTTP/1.1\r\nHost: localhost\r\n{headers}\
             Content-Length: 15\r\n\r\n{{\"route\":\"all\"}}"
        )
        .unwrap();
        stream.read_exact(&mut head).unwrap();
        (String::from_utf8_lossy(&head[9..]).into_owned(), stream)
    };
    let json = "Content-Type: application/json\r\n";
    assert_eq!(
        [status("Content-Type: text/plain\r\n").0, status(&format!("{json}Origin: http://x\r\n")).0],
        ["403"; 2]
    );
    let attached: Vec<_> = (0..8).map(|_| status(json)).collect();
    assert!(attached.iter().all(|(status, _)| status == "200"));
    assert!(refusal(daemon.ctl("trace --route all")).contains("8 traces are attached already"));
}
