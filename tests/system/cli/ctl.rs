//! `capgate ctl`, the guards of its API, and what a service manager is told.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;

use capgate_testkit::load::{EVERY_KIND, assert_completed, one_at_a_time};
use capgate_testkit::process::{Daemon, PATIENCE, Process, binary, eventually, own_address};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use serde_json::{Value, json};

fn parsed(answer: Result<String, String>) -> Value {
    serde_json::from_str(&answer.unwrap()).unwrap()
}

#[test]
fn an_scf_is_drained_under_load_stopped_and_brought_back_and_no_call_is_lost() {
    let _turn = one_at_a_time();
    let daemon = Daemon::start(&config("node.workers = 2\npool.all.balance = 'imsi-hash'"));
    let [a, _b] = ['a', 'b'].map(|letter| daemon.scf(letter));
    let switch = daemon.switch(&format!("{EVERY_KIND} --rate 500 --hold 2s --duration 3m --timeout 50s"));
    let await_open =
        || eventually("calls", || (daemon.metric("backend_open_dialogues scf-a") > 20).then_some(()));
    await_open();
    assert!(daemon.ask("drain scf-a --wait 100ms").unwrap_err().contains("goes on draining"));
    assert_eq!(
        daemon.ask("drain scf-a --wait 50s").unwrap(),
        "scf-a is draining (operator), with 0 open dialogues\n"
    );
    assert_completed(&a.stop_and_report(), daemon.metric("backend_dialogues_total scf-a"));

    let _a = daemon.scf('a');
    assert!(daemon.ask("enable scf-a").unwrap().starts_with("scf-a is up"));
    await_open();
    let report = switch.stop_and_report();
    assert_completed(&report, report["started"].as_u64().unwrap());
    assert!(daemon.process.stderr().contains("drained by the operator backend=\"scf-a\""));
}

#[test]
fn a_weight_is_set_and_reset_and_mistakes_are_named() {
    let daemon = Daemon::start(&config("pool.all.balance = 'round-robin'"));
    let _scfs = ['a', 'b'].map(|letter| daemon.scf(letter));
    assert_eq!(daemon.ask("weight all scf-a 3").unwrap(), "all: scf-a 3, scf-b 1, scf-c 1\n");
    assert_completed(&daemon.switch("--calls 40").report(), 40);
    assert_eq!(daemon.metric("backend_dialogues_total scf-a"), 30);
    assert_eq!(parsed(daemon.ask("weight all scf-a reset --json"))["weights"]["scf-a"], 1);
    for (command, cause) in [
        ("drain scf-x", "there is no backend `scf-x`; the backends are scf-a, scf-b, scf-c"),
        ("weight none scf-a 1", "there is no pool `none`"),
        ("weight b scf-a 1", "not in that pool"),
        ("weight all scf-a 1000001", "at most 1000000"),
        ("weight all scf-a many", "write a number"),
        ("dialogues --id xyz", "not a transaction id"),
    ] {
        assert!(daemon.ask(command).unwrap_err().contains(cause), "{command}");
    }
    let status = daemon.ask("status").unwrap();
    let row = |start: &str| {
        status
            .lines()
            .filter(|line| line.starts_with(start))
            .map(|line| Vec::from_iter(line.split_whitespace()).join(" "))
            .collect::<Vec<_>>()
    };
    assert_eq!(row("scf-a")[1], "scf-a up - 100 0 30 0 -", "{status}");
    assert_eq!(row("scf-c")[1], "scf-c down unreachable 0 0 0 0 -", "{status}");
}

#[test]
fn dialogues_are_listed_and_found_on_every_worker() {
    real_scenario(
        "route = [{ name = 'gold', imsi = '00102', pool = 'b' }, { name = 'all', pool = 'all' }]",
        |rig| {
            let [switch, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
            let (to_switch, to_scf) = switch.establish("01", &a);
            switch.send(&begin("02", &call("64", "001020000000007")));
            b.expect(&begin(ANY_ID, &call("64", "001020000000007")));
            let query = request(MAP_ANY_TIME_INFO)
                + &components(&[&invoke(1, 71, "3016a00a800800010100000000f1a10083069144770009f1")]);
            a.send_sccp(&udt(RETURN_ON_ERROR, &switch.address, &a.address, &begin("03", &query)));
            switch.read().unwrap();

            let found = |flags: &str| parsed(rig.ask(&format!("dialogues --json {flags}")));
            let routes = |flags: &str| {
                Value::from_iter(
                    found(flags)["dialogues"].as_array().unwrap().iter().map(|it| it["route"].clone()),
                )
            };
            assert_eq!(routes(""), json!(["all", "gold", "outbound"]));
            for (flags, route) in [
                ("--imsi 00102", "gold"),
                ("--backend scf-b", "gold"),
                ("--route outbound", "outbound"),
                ("--id 5c", "all"),
                (&format!("--id {to_scf}"), "all"),
            ] {
                assert_eq!(routes(flags), json!([route]), "{flags}");
            }
            let first = &found("--limit 1");
            assert_eq!(
                (&first["count"], &first["dialogues"][0]["state"]),
                (&json!(3), &json!("established"))
            );
            let leg = json!({ "own_id": to_switch, "peer_id": "01", "network": "node", "point_code": 10, "global_title": MSC.3 });
            assert_eq!(first["dialogues"][0]["network_leg"], leg);
            let table = rig.ask("dialogues --imsi 00102").unwrap();
            assert!(
                table.contains("001020000000007  gold   scf-b    cap-v2    unanswered")
                    && table.ends_with("1 of 1 listed\n"),
                "{table}"
            );
        },
    );
}

#[test]
fn the_latest_bad_messages_are_shown_with_their_offset_and_hex() {
    real_scenario("", |rig| {
        let [switch] = rig.peers([MSC]);
        assert_eq!(rig.ask("errors").unwrap(), "no malformed message so far\n");
        let sccp =
            |id: u8| udt(NO_RETURN, &switch.gateway, &switch.address, &format!("64054907{id:02x}0203"));
        (0..70).for_each(|id| switch.send_sccp(&sccp(id)));
        rig.expect("link_drops_total bad_tcap", 70);
        for _ in 0..2 {
            let errors = parsed(rig.ask("errors --json"))["errors"].take();
            assert_eq!((errors.as_array().unwrap().len(), &errors[0]["hex"]), (64, &json!(sccp(6))));
        }
        let shown = rig.ask("errors").unwrap();
        let last: Vec<_> = shown.rsplit("\n\n").next().unwrap().lines().collect();
        assert!(
            last[0].contains("link msc, bad_tcap: ")
                && last[0].contains("at offset 32, in 37 octets of SCCP"),
            "{last:?}"
        );
        assert_eq!(last[3..], ["0020  49 07 45 02 03", "      ^^"]);
    });
}

#[test]
fn no_web_page_can_change_the_gateway_or_read_it_under_a_name_of_its_own() {
    let status = |daemon: &Daemon, request: &str, headers: &str| {
        let (mut stream, mut answer) =
            (TcpStream::connect(daemon.config.admin.listen).unwrap(), String::new());
        let body = r#"{"backend":"scf-a"}"#;
        write!(stream, "{request} HTTP/1.1\r\n{headers}\r\nContent-Length: {}\r\n\r\n{body}", body.len())
            .unwrap();
        stream.read_to_string(&mut answer).unwrap();
        assert!(!answer.to_lowercase().contains("access-control"));
        answer[9..12].parse::<u16>().unwrap()
    };
    let (daemon, json) = (Daemon::start(&config("")), "Host: localhost:1\r\nContent-Type: application/json");
    for route in ["drain", "enable", "weight", "reload", "dialogues", "trace"] {
        let post = format!("POST /api/{route}");
        assert_eq!(status(&daemon, &post, "Host: localhost\r\nContent-Type: text/plain"), 403);
        assert_eq!(status(&daemon, &post, &format!("{json}\r\nOrigin: http://localhost:1")), 403);
        assert_eq!(status(&daemon, &format!("GET /api/{route}"), json), 405);
    }
    for route in ["GET /api/status", "GET /api/errors"] {
        assert_eq!(
            ["Host: example.org", "Host: [::1]:1"].map(|host| status(&daemon, route, host)),
            [403, 200]
        );
    }
    assert_eq!(parsed(daemon.ask("status --json"))["backends"][0]["draining"], false);
    assert_eq!(status(&daemon, "POST /api/drain", json), 200);

    let guarded = Daemon::start(&config("admin.token = '0123456789abcdef'"));
    assert_eq!(
        ["POST /api/drain", "GET /api/status", "GET /"].map(|it| status(&guarded, it, json)),
        [401, 401, 200]
    );
    assert_eq!(
        status(&guarded, "GET /api/status", "Host: example.org\r\nAuthorization: Bearer 0123456789abcdef"),
        200
    );
    assert!(guarded.ask("reload").is_ok());
}

#[test]
fn a_service_manager_hears_of_readiness_life_and_the_stop() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("notify");
    let manager = UnixDatagram::bind(&socket).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let daemon = Daemon::start_by(own_address(), &config(""), |path| {
        let settings = format!("NOTIFY_SOCKET={} WATCHDOG_USEC=400000 WATCHDOG_PID=$$", socket.display());
        std::fs::write(
            path.with_extension("sh"),
            format!("{settings} exec {} run {}", binary(), path.display()),
        )
        .unwrap();
        Process::start("sh", &path.with_extension("sh").display().to_string())
    });
    let mut messages = std::iter::repeat_with(|| {
        let mut buffer = [0; 64];
        let len = manager.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..len]).trim().to_owned()
    });
    assert_eq!(Vec::from_iter(messages.by_ref().take(3)), ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]);
    daemon.process.signal("TERM");
    assert_eq!(messages.find(|message| message != "WATCHDOG=1").unwrap(), "STOPPING=1");
}
