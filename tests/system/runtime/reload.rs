//! A changed configuration, while calls go on.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use capgate::config::Config;
use capgate::runtime::{FILE_PROOF_HEADER, file_proof};
use capgate_testkit::load::{EVERY_KIND, assert_completed, one_at_a_time};
use capgate_testkit::mediation::{APPLY_CHARGING, ber, op};
use capgate_testkit::process::Daemon;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

/// The link `new` at port 12910, as the fifth of the file, and its backend.
const NEW: &str = "link.new = { listen = 'tcp://127.0.0.1:12910', routing_context = 5, point_codes = 205, \
    heartbeat = 'off' }
    backend.new = { point_code = 205, global_title = '447700900205' }\n";
const SCF_NEW: Identity = (4, 5, 205, "447700900205");

#[test]
fn a_hundred_reloads_under_load_lose_no_call() {
    let _turn = one_at_a_time();
    let edition = |number: usize| {
        let (first, second) = [("a", "b"), ("b", "c"), ("c", "a")][number % 3];
        let mirror =
            ["capture = 'captures'".to_owned(), format!("shadow = 'scf-{}'", ["c", "a", "b"][number % 3])];
        config(&format!(
            "node.workers = 2
            link.extra-{number} = {{ listen = 'tcp://127.0.0.1:12920', point_codes = 300 }}
            backend.extra-{number}.point_code = 300
            backend.scf-{first}.protocol = 'cap-v{version}'
            pool.p{number} = {{ backends = ['extra-{number}', 'scf-{first}', 'scf-{second}'], \
                answer_timeout = '1m' }}
            mirror.m = {{ {}, percent = 20 }}
            switch.s{number} = {{ point_codes = 10, limits.max_open = 100000 }}
            route = [
                {{ name = 'sms', operation = 'initialDPSMS', pool = 'b' }},
                {{ name = 'r{}', pool = 'p{number}', mirror = 'm', limits.max_open = 100000, rewrite = [
                    {{ field = 'initialDP.serviceKey', set = {number} }},
                ] }},
            ]",
            mirror[number / 7 % 2],
            number / 2,
            version = if first == "b" { 4 } else { 3 + number % 2 },
        ))
    };
    let daemon = Daemon::start(&edition(0));
    let _scfs = ['a', 'b', 'c'].map(|letter| daemon.scf(letter));
    let calls = EVERY_KIND.replace("v2,v3,v4", "v2,v3");
    let switch = daemon.switch(&format!("{calls} --rate 1000 --hold 300ms --duration 3m --timeout 50s"));
    for number in 1..=100 {
        daemon.await_more("link_messages_total msc in", 21);
        if number % 2 == 0 {
            daemon.reload(&edition(number)).unwrap();
        } else {
            daemon.edit(&edition(number));
            daemon.process.signal("HUP");
        }
        daemon.await_metric("reloads_total applied", number as u64);
    }
    let report = switch.stop_and_report();
    assert_completed(&report, report["started"].as_u64().unwrap());
    assert!(report["started"].as_u64().unwrap() > 500, "{report}");
    daemon.await_metric("route_open_dialogues", 0);
    assert_eq!(["link_connections_total", "link_drops_total msc"].map(|it| daemon.metric(it)), [4, 0]);
    let page = daemon.get("/metrics", "").1;
    assert!(page.contains("route=\"r50\"") && !page.contains("route=\"r49\"") && !page.contains("extra-99"));
}

#[test]
fn an_open_dialogue_keeps_its_rewrites_its_translation_and_its_backend() {
    let route = |name: &str, pool: &str, seconds: u8| {
        format!(
            "route = [{{ name = '{name}', pool = '{pool}', \
             rewrite = [{{ field = 'applyCharging.maxCallPeriodDuration', set = '{seconds}s' }}] }}]\n"
        )
    };
    let granted = |tenths: u8, release: &str| {
        tlv("6c", &ber(&op(5, APPLY_CHARGING, &format!("30(80(a0(8001{tenths:02x} {release})))"))))
    };
    real_scenario(&(route("first", "all", 1) + "backend.scf-a.protocol = 'cap-v4'"), |rig| {
        // Without the peers' own messages, tshark reads v2 as v4.
        rig.tshark_options.set(None);
        let [switch, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        switch.send(&begin("01", &any_call()));
        let to_a = a.expect(&begin(ANY_ID, &any_call().replace(CAP_V2, CAP_V4)));
        a.send(&continue_("5a", &to_a, &accept(CAP_V4)));
        let to_switch = switch.expect(&continue_(ANY_ID, "01", &accept(CAP_V2)));

        for name in ["first", "second", "third"] {
            rig.reload(&(route(name, "b", 2) + "backend.scf-a = 'unset'\npool.all = 'unset'")).unwrap();
            a.send(&continue_("5a", &to_a, &granted(99, "8101ff")));
            switch.expect(&continue_(&to_switch, "01", &granted(10, "a1()")));
            b.send(&end(&switch.call("02", &b), &(accept(CAP_V2) + &granted(99, ""))));
            switch.expect(&end("02", &(accept(CAP_V2) + &granted(20, ""))));
        }
        assert_eq!(
            ["route_open_dialogues first", "backend_open_dialogues scf-a"].map(|it| rig.metric(it)),
            [1, 1]
        );
        assert!(rig.ask("dialogues").unwrap().contains("first  scf-a"));
        switch.send(&end(&to_switch, &final_report()));
        a.expect(&end("5a", &final_report()));
        assert!(!rig.ask("status").unwrap().contains("first"));
    });
}

#[test]
fn routes_are_tried_in_the_order_of_the_new_file_and_keep_their_counts() {
    let (gold, rest) =
        ("{ name = 'gold', link = 'msc', pool = 'b' }", "{ name = 'all', service_key = 100, pool = 'all' }");
    real_scenario(&format!("route = [{rest}]"), |rig| {
        let [switch, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        switch.call("01", &a);
        rig.reload(&format!("route = [{gold}, {rest}]")).unwrap();
        switch.call("02", &b);
        rig.reload(&format!("route = [{rest}, {gold}]")).unwrap();
        switch.call("03", &a);
        assert_eq!(["all", "gold"].map(|it| rig.metric(&format!("route_dialogues_total {it}"))), [2, 1]);
    });
}

#[test]
fn a_begin_that_waits_through_a_reload_goes_to_no_backend_twice() {
    real_scenario("", |rig| {
        let [switch, a, b, c] = rig.peers([MSC, SCF_A, SCF_B, SCF_C]);
        a.send(&provider_abort(&switch.call("01", &a), 4));
        let at_b = b.expect(&begin(ANY_ID, &any_call()));
        rig.reload("pool.all.backends = ['scf-c', 'scf-b', 'scf-a']\npool.all.weights.scf-c = 1").unwrap();
        b.send(&provider_abort(&at_b, 4));
        c.expect(&begin(ANY_ID, &any_call()));
    });
}

#[test]
fn a_begin_does_not_go_again_to_a_backend_that_has_left_the_pool_and_come_back() {
    real_scenario("", |rig| {
        let [switch, a, b, c] = rig.peers([MSC, SCF_A, SCF_B, SCF_C]);
        a.send(&provider_abort(&switch.call("01", &a), 4));
        let at_b = b.expect(&begin(ANY_ID, &any_call()));
        rig.reload("pool.all.backends = ['scf-b', 'scf-c']").unwrap();
        rig.reload("").unwrap();
        b.send(&provider_abort(&at_b, 4));
        c.expect(&begin(ANY_ID, &any_call()));
    });
}

#[test]
fn links_are_added_changed_and_removed_and_the_others_keep_their_connections() {
    real_scenario("", |rig| {
        let [switch, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let ids = switch.establish("01", &a);
        rig.reload(&format!("{NEW}pool.all.backends = ['new']\nlink.scf-b.routing_context = 33")).unwrap();
        assert_eq!(b.read(), None, "a link whose M3UA settings have changed is closed");
        b.forget();
        let [new, b] = rig.peers([SCF_NEW, (2, 33, 202, SCF_B.3)]);
        let other_ids = switch.establish("02", &new);
        switch.hang_up("02", &new, &other_ids);

        rig.reload("link.scf-b = { routing_context = 33, allow = '192.0.2.1' }").unwrap();
        for peer in [new, b] {
            assert_eq!(peer.read(), None);
            peer.forget();
        }
        switch.hang_up("01", &a, &ids);
        assert_eq!(["msc", "scf-a"].map(|it| rig.metric(&format!("link_connections_total {it}"))), [1, 1]);
    });
}

#[test]
fn a_dialogue_whose_link_is_removed_goes_on_by_one_that_is_added() {
    real_scenario("", |rig| {
        let [switch, a] = rig.peers([MSC, SCF_A]);
        let ids = switch.establish("01", &a);
        let moved = "link.moved = { listen = 'tcp://127.0.0.1:12906', routing_context = 2, \
            point_codes = 201, heartbeat = 'off' }";
        rig.reload(&format!("link.scf-a = 'unset'\n{moved}")).unwrap();
        a.forget();
        let [a] = rig.peers([(3, 2, 201, SCF_A.3)]);
        switch.hang_up("01", &a, &ids);
    });
}

#[test]
fn a_bad_file_changes_nothing_and_says_why() {
    let daemon = Daemon::start(&config(""));
    let (_scf, _taken) = (daemon.scf('a'), TcpListener::bind(daemon.socket(12911)).unwrap());
    let clash = "link.clash = { listen = 'tcp://127.0.0.1:12911', point_codes = 206 }";
    for (change, cause) in [
        ("pool.all.balance = 'imsi_hash'", "did you mean `imsi-hash`?"),
        (clash, "link `clash` cannot listen on"),
        ("mirror.m.capture = 'gateway.toml/below'", "mirror `m` cannot write"),
        ("node.point_code = 101", "[node] needs a restart"),
        ("dialogues.max_open = 10", "[dialogues] needs a restart"),
    ] {
        let error =
            daemon.reload(&config(&format!("{NEW}pool.all.backends = ['new']\n{change}"))).unwrap_err();
        assert!(error.contains(cause) && daemon.ask("status").unwrap().contains(cause), "{error}");
        assert!(TcpStream::connect(daemon.socket(12910)).is_err(), "no port of the refused file stays open");
        assert_completed(&daemon.switch("--calls 3").report(), 3);
    }
    daemon.edit("[[");
    daemon.process.signal("HUP");
    daemon.await_metric("reloads_total refused", 6);
    assert_eq!(daemon.metric("config_refused"), 1);
    assert!(daemon.process.stderr().contains("the configuration stays as it was"));
    assert!(
        daemon
            .reload(&config("pool.unused.backends = 'scf-a'"))
            .unwrap()
            .contains("no route leads to this pool")
    );
    assert_eq!(daemon.metric("config_refused"), 0);
}

#[test]
fn a_drain_outlasts_a_reload_and_a_weight_does_until_the_file_has_another() {
    let daemon = Daemon::start(&config(""));
    let _scf = daemon.scf('a');
    daemon
        .ask("drain scf-a")
        .and(daemon.ask("weight all scf-b 7"))
        .and(daemon.ask("weight all scf-c 8"))
        .unwrap();
    daemon
        .reload(&config("pool.all = { backends = ['scf-c', 'scf-b', 'scf-a'], weights.scf-c = 0 }"))
        .unwrap();
    let weights = ["a", "b", "c"].map(|letter| daemon.metric(&format!("pool_weight all scf-{letter}")));
    assert_eq!((weights, daemon.metric("backend_state scf-a draining")), ([1, 7, 0], 1));
}

#[test]
fn ctl_reloads_a_file_that_adds_changes_or_removes_the_token_or_moves_the_admin_port() {
    let (first, second) = ("admin.token = 'first-0123456789'\n", "admin.token = 'second-0123456789'\n");
    let moved = "admin.listen = '127.0.0.1:19150'\n";
    let mut daemon = Daemon::start(&config(""));
    for (changes, status) in
        [(first, 401), (second, 401), ("", 200), (&format!("{moved}{first}"), 401), ("", 200)]
    {
        let before = daemon.config.admin.listen;
        daemon.edit(&config(changes));
        daemon.ask("reload").and(daemon.ask("status")).unwrap();
        daemon.config = Config::load(&daemon.config.process.path).unwrap();
        assert_eq!(daemon.get("/metrics", "").0, status, "{changes}");
        assert_eq!(TcpStream::connect(before).is_ok(), before == daemon.config.admin.listen);
    }

    let _taken = TcpListener::bind(daemon.socket(19150)).unwrap();
    assert!(daemon.reload(&config(moved)).unwrap_err().contains("[admin] cannot listen on"));
    assert_eq!(daemon.metric("reloads_total applied"), 5);
}

#[test]
fn a_file_that_is_not_yet_in_force_opens_only_the_reload_and_only_to_those_who_have_read_it() {
    let daemon = Daemon::start(&config("admin.token = 'first-0123456789'"));
    let post = |route: &str, header: &str| {
        let (mut stream, mut answer) =
            (TcpStream::connect(daemon.config.admin.listen).unwrap(), String::new());
        let headers = format!("Host: localhost\r\nContent-Type: application/json\r\n{header}");
        write!(stream, "POST /api/{route} HTTP/1.1\r\n{headers}\r\n").unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer[9..12].parse::<u16>().unwrap()
    };
    let proof = || format!("{FILE_PROOF_HEADER}: {}\r\n", file_proof(&daemon.config.process.path).unwrap());
    let bearer = |token: &str| format!("Authorization: Bearer {token}\r\n");
    let stale = proof();
    for changes in ["", "admin.token = 'second-0123456789'"] {
        daemon.edit(&config(changes));
        for header in [String::new(), bearer("wrong-0123456789"), bearer(""), stale.clone()] {
            assert_eq!(post("reload", &header), 401, "{header}");
        }
        assert_eq!([proof(), bearer("second-0123456789")].map(|header| post("dialogues", &header)), [401; 2]);
    }
    assert_eq!(post("reload", &bearer("second-0123456789")), 200);
    assert_eq!(post("reload", &bearer("first-0123456789")), 401);
}
