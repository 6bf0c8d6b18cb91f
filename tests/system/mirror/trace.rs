//! `capgate ctl trace`.

use std::io::{Read, Write};
use std::net::TcpStream;

use capgate_testkit::fixtures::mirrors::{TRACED_ROUTES, traced_lines};
use capgate_testkit::load::assert_completed;
use capgate_testkit::process::{Daemon, Process, binary};
use capgate_testkit::rig::config;

#[test]
fn a_trace_does_not_inherit_the_dialogues_of_an_earlier_one_and_outlasts_the_request_timeout() {
    let daemon = Daemon::start(&config(TRACED_ROUTES));
    let (_scf, earlier) = (daemon.scf('a'), daemon.ctl("trace --imsi 00101 --json"));
    daemon.await_metric("traces", 1);
    let long_call = daemon.switch("--calls 1 --hold 12s --timeout 30s");
    traced_lines(&earlier, 6);
    drop(earlier);
    daemon.await_metric("traces", 0);
    let mut later = daemon.ctl("trace --imsi 00102 --json");
    daemon.await_metric("traces", 1);
    assert_completed(&long_call.report(), 1);
    assert_completed(&daemon.switch("--imsi 00102 --calls 1 --scenario redirect").report(), 1);
    assert!(traced_lines(&later, 4)[0].to_string().contains("001020000000000"));
    daemon.process.signal("TERM");
    assert!(!later.wait().success() && later.stderr().contains("the gateway has closed"));
}

#[test]
fn a_trace_needs_the_token_a_known_route_and_a_free_place_and_no_web_page_gets_one() {
    let refusal = |process: Process| process.answer().unwrap_err();
    let guarded = Daemon::start(&config("admin.token = '0123456789abcdef'"));
    let without_token = format!("ctl --admin {} trace --route all", guarded.config.admin.listen);
    assert!(refusal(Process::start(binary(), &without_token)).contains("wants its token"));
    assert!(refusal(guarded.ctl("trace --route nope")).contains("the routes are all, outbound"));
    assert!(refusal(guarded.ctl("trace --imsi 12x")).contains("12x"));
    drop(guarded);
    assert!(refusal(Process::start(binary(), &without_token)).contains("no gateway answers"));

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
