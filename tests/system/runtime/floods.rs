//! Floods at the real binary. Each is refused and counted within a cap on memory, while calls on
//! other links go on.

use std::io::{self, Write};
use std::net::TcpStream;
use std::thread;

use capgate_testkit::load::{EVERY_KIND, LoadTurn, assert_completed, one_at_a_time};
use capgate_testkit::process::{Daemon, PATIENCE, Process, eventually};
use capgate_testkit::rig::{config, read_frame};
use capgate_testkit::wire::*;

/// How much a flood may add to the gateway's resident memory at its peak.
const MEMORY_CAP: usize = 48 << 20;

const ADMIN_PORT: u16 = 19146;
const CLUSTER_PORT: u16 = 19147;

/// The one worker has all links, so a flood shares its tables and its time with the calls.
/// Service key 1 leads to scf-b, which no simulator plays.
const FLOODED: &str = "
    link.flooder = { listen = 'tcp://127.0.0.1:12911', point_codes = [11], heartbeat = 'off', \
        send_queue_bytes = 1048576, tcp.user_timeout = 'off' }
    link.bystander = { listen = 'tcp://127.0.0.1:12912', point_codes = [12], heartbeat = 'off' }
    route = [{ name = 'b', service_key = 1, pool = 'b' }, { name = 'all', pool = 'all' }]
";

/// A switch that the test plays, by its point code.
#[derive(Clone, Copy)]
struct Switch(u16);

const FLOODER: Switch = Switch(11);
const BYSTANDER: Switch = Switch(12);

impl Switch {
    fn port(self) -> u16 {
        12900 + self.0
    }

    fn addresses(self) -> [String; 2] {
        [100, self.0.into()].map(address_of)
    }

    fn frame(self, sccp: &str) -> Vec<u8> {
        hex::decode(m3ua("0101", &[("0210", &format!("{:08x}0000006403020005{sccp}", self.0))])).unwrap()
    }

    fn whole(self, tcap: &str) -> Vec<u8> {
        let [called, calling] = self.addresses();
        self.frame(&ludt(&called, &calling, tcap))
    }

    fn segments(self, count: usize, reference: u32, tcap: &str) -> Vec<Vec<u8>> {
        let [called, calling] = self.addresses();
        let all = segments(count, &format!("{reference:06x}"), &called, &calling, tcap);
        all.iter().map(|segment| self.frame(segment)).collect()
    }
}

/// A gateway that carries simulated calls from `msc` to `scf-a`.
struct LoadedGateway {
    daemon: Daemon,
    switch: Process,
    scf: Process,
    memory_before: usize,
    _turn: LoadTurn,
}

impl LoadedGateway {
    fn start(changes: &str) -> Self {
        let turn = one_at_a_time();
        let daemon = Daemon::start(&config(&format!("{FLOODED}{changes}")));
        let scf = daemon.scf('a');
        let switch = daemon.switch(&format!("{EVERY_KIND} --rate 200 --duration 10m --timeout 50s"));
        let mut gateway = Self { daemon, switch, scf, memory_before: 0, _turn: turn };
        gateway.await_more_calls();
        gateway.memory_before = gateway.peak_memory();
        gateway
    }

    fn await_more_calls(&self) {
        self.daemon.await_more("backend_endings_total scf-a end_by_backend", 20);
    }

    fn connect(&self, port: u16) -> TcpStream {
        let stream = TcpStream::connect(self.daemon.socket(port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).and(stream.set_write_timeout(Some(PATIENCE))).unwrap();
        stream
    }

    /// Connects an active ASP, which reads nothing after the acknowledgement.
    fn activate(&self, port: u16) -> TcpStream {
        let mut stream = self.connect(port);
        stream.write_all(&hex::decode(m3ua("0301", &[]) + &m3ua("0401", &[])).unwrap()).unwrap();
        await_frame(&mut stream, "01000403");
        stream
    }

    /// Connects an active ASP that reads everything and answers nothing.
    fn activate_reader(&self, port: u16) -> TcpStream {
        let stream = self.activate(port);
        let mut reader = stream.try_clone().unwrap();
        thread::spawn(move || io::copy(&mut reader, &mut io::sink()));
        stream
    }

    /// Checks the calls and the memory. Call it while the flood's connections are still open.
    #[track_caller]
    fn assert_unharmed(self) {
        self.await_more_calls();
        self.assert_within_cap();
        let report = self.switch.stop_and_report();
        assert_completed(&report, report["started"].as_u64().unwrap());
        assert_eq!(self.scf.stop_and_report()["failed"], 0);
    }

    #[track_caller]
    fn assert_within_cap(&self) {
        let [before, peak] = [self.memory_before, self.peak_memory()];
        println!("peak memory: {} KiB before the flood, and {} KiB with it", before / 1024, peak / 1024);
        assert!(peak <= before + MEMORY_CAP);
    }

    fn peak_memory(&self) -> usize {
        1024 * self.daemon.process.memory_kib("VmHWM")
    }
}

#[track_caller]
fn await_frame(stream: &mut TcpStream, part: &str) {
    while !hex::encode(read_frame(stream).expect("a frame")).contains(part) {}
}

/// Sends more than the gateway may keep. Returns the number of frames that this took.
fn exceed_cap(mut stream: &TcpStream, frame: &[u8]) -> u64 {
    let count = MEMORY_CAP * 5 / 4 / frame.len();
    (0..count).for_each(|_| stream.write_all(frame).unwrap());
    count as u64
}

/// Reads to the end of the stream. Returns `true` if it was closed or reset, and `false` after a timeout.
fn is_closed(mut stream: &TcpStream) -> bool {
    io::copy(&mut stream, &mut io::sink()).err().is_none_or(|it| it.kind() == io::ErrorKind::ConnectionReset)
}

#[test]
fn unfinished_segments_displace_only_those_of_their_own_link() {
    const MESSAGES: u32 = 20_000;
    const PLACES: u32 = 1024;
    let gateway = LoadedGateway::start("");
    let (mut flooder, mut bystander) =
        (gateway.activate_reader(FLOODER.port()), gateway.activate(BYSTANDER.port()));
    let _scf = gateway.activate_reader(12907);
    let mut flood = |references: std::ops::Range<u32>| {
        for reference in references.clone() {
            flooder.write_all(&FLOODER.segments(2, reference, &any_call())[0]).unwrap();
        }
        gateway.daemon.await_metric("link_messages_total flooder in", references.end.into());
    };
    flood(0..MESSAGES - 2 * PLACES);

    let halves = BYSTANDER.segments(2, 0, &begin("01", &call("01", "001010000000001")));
    bystander.write_all(&halves[0]).unwrap();
    gateway.daemon.await_metric("link_messages_total bystander in", 1);
    flood(MESSAGES - 2 * PLACES..MESSAGES);
    assert_eq!(gateway.daemon.metric("link_drops_total bystander"), 0);
    bystander.write_all(&halves[1]).unwrap();
    gateway.daemon.await_metric("backend_dialogues_total scf-b", 1);

    assert!(gateway.daemon.metric("link_drops_total flooder reassembly") >= (MESSAGES - PLACES).into());
    gateway.assert_unharmed();
}

/// Sends long Begins to an SCF that answers none, and tells how many got there. The rest have to be refused.
fn flood_with_begins(gateway: &LoadedGateway) -> (u64, [TcpStream; 2]) {
    let (flooder, scf) = (gateway.activate_reader(FLOODER.port()), gateway.activate_reader(12907));
    let portions = request(CAP_V2) + &components(&[&initial_dp("01", "001010000000001"), &bulk(60)]);
    let begins = exceed_cap(&flooder, &FLOODER.whole(&begin("01", &portions)));
    let forwarded = eventually("each Begin to be forwarded or refused", || {
        let [forwarded, limited, overload] = [
            "backend_dialogues_total scf-b",
            "link_drops_total flooder limited",
            "link_drops_total flooder overload",
        ]
        .map(|query| gateway.daemon.metric(query));
        (forwarded + limited + overload == begins).then_some(forwarded)
    });
    (forwarded, [flooder, scf])
}

#[test]
fn unanswered_begins_stop_when_they_have_taken_all_permits() {
    let gateway = LoadedGateway::start("dialogues.max_unanswered = 2000");
    let (forwarded, _peers) = flood_with_begins(&gateway);
    assert!((1..=2000).contains(&forwarded), "{forwarded}");
    gateway.assert_within_cap();
}

#[test]
fn a_limit_on_the_switch_keeps_its_unanswered_begins_from_taking_the_permits_of_others() {
    let gateway = LoadedGateway::start(
        "dialogues.max_unanswered = 4000
        switch.flooder = { point_codes = [11], limits = { max_rate = 10, burst = 500 } }",
    );
    let (forwarded, _peers) = flood_with_begins(&gateway);
    assert!(forwarded > 0 && gateway.daemon.metric("switch_limited_total flooder") > 0);
    gateway.assert_unharmed();
}

#[test]
fn deep_nesting_is_malformed_wherever_it_is() {
    let gateway = LoadedGateway::start("");
    let flooder = gateway.activate_reader(FLOODER.port());
    let nested = |tag: &str| (0..900).fold(String::new(), |inner, _| indefinite(tag, &inner));
    let in_argument = request(CAP_V2) + &components(&[&invoke(1, 0, &nested("30"))]);
    for (tcap, reason) in [
        (indefinite("62", &format!("480101{}", nested("6c"))), "bad_tcap"),
        (begin("01", &in_argument), "bad_component"),
    ] {
        let sent = exceed_cap(&flooder, &FLOODER.whole(&tcap));
        gateway.daemon.await_metric(&format!("link_drops_total flooder {reason}"), sent);
    }
    gateway.assert_unharmed();
}

#[test]
fn huge_lengths_are_refused_in_every_layer_without_waiting_for_their_octets() {
    const EACH: u64 = 5000;
    const CONNECTIONS: u64 = 200;
    let gateway = LoadedGateway::start("");
    let mut flooder = gateway.activate_reader(FLOODER.port());
    let [called, calling] = FLOODER.addresses();
    let without_data = ludt(&called, &calling, "");
    let in_component = request(CAP_V2) + &components(&["a1847fffffff020101"]);
    for (frame, reason) in [
        (hex::decode("010001010000000c0210ffff").unwrap(), "bad_m3ua"),
        (FLOODER.frame(&format!("{}ffff00", without_data.strip_suffix("0000").unwrap())), "bad_sccp"),
        (FLOODER.whole("6288ffffffffffffffff480101"), "bad_tcap"),
        (FLOODER.whole(&begin("01", &in_component)), "bad_component"),
    ] {
        flooder.write_all(&frame.repeat(EACH as usize)).unwrap();
        gateway.daemon.await_metric(&format!("link_drops_total flooder {reason}"), EACH);
    }
    for _ in 0..CONNECTIONS {
        let mut stream = gateway.connect(FLOODER.port());
        stream.write_all(&hex::decode("010001017fffffff").unwrap()).unwrap();
        assert!(is_closed(&stream));
    }
    gateway.daemon.await_metric("link_drops_total flooder bad_m3ua", EACH + CONNECTIONS);
    gateway.assert_unharmed();
}

#[test]
fn peers_that_never_read_fill_only_their_own_queues_and_slots() {
    const SLOTS: usize = 16;
    const BEYOND: u64 = 100;
    let gateway = LoadedGateway::start("");
    let deaf = Vec::from_iter((0..SLOTS).map(|_| gateway.activate(FLOODER.port())));
    // Each heartbeat is echoed. Each peer's echoes are more than its queue and the kernel's buffers hold.
    let beat = hex::decode(m3ua("0303", &[("0009", &"5a".repeat(8000))])).unwrap();
    for mut stream in &deaf {
        stream.write_all(&beat.repeat((12 << 20) / beat.len())).unwrap();
        stream.write_all(&FLOODER.whole(&begin("01", &any_call()))).unwrap();
    }
    gateway.daemon.await_metric("link_drops_total flooder overload", SLOTS as u64);
    assert!(gateway.daemon.metric("link_send_queue_bytes flooder") <= (SLOTS as u64) << 20);

    assert!((0..BEYOND).all(|_| is_closed(&gateway.connect(FLOODER.port()))));
    gateway.daemon.await_metric("link_refused_connections_total flooder", BEYOND);
    gateway.assert_unharmed();
}

#[test]
fn stalled_admin_clients_make_way_for_a_health_check() {
    const SLOTS: u64 = 128;
    const CLIENTS: u64 = 300;
    let gateway = LoadedGateway::start("");
    let filler = "a".repeat(1_900_000);
    let body = format!("Content-Type: application/json\r\nContent-Length: 2000000\r\n\r\n{filler}");
    let unfinished = [
        "GET /metrics HTTP/1.1\r\n".to_owned(),
        format!("GET /metrics HTTP/1.1\r\nCookie: {}", &filler[..400_000]),
        format!("POST /api/dialogues HTTP/1.1\r\nHost: localhost\r\n{body}"),
    ];
    let stall = |request: &String| {
        let mut stream = gateway.connect(ADMIN_PORT);
        // The gateway may close the connection before all is written.
        let _ = stream.write_all(request.as_bytes());
        stream
    };
    let _large = Vec::from_iter(unfinished[1..].iter().cycle().take(SLOTS as usize).map(stall));
    let stalled = Vec::from_iter((0..CLIENTS).map(|_| stall(&unfinished[0])));

    assert_eq!(gateway.daemon.get("/healthz", "").0, 200);
    assert!(gateway.daemon.metric("admin_evicted_connections_total") > 0);
    assert!(stalled[..(CLIENTS - SLOTS) as usize].iter().all(is_closed));
    gateway.assert_unharmed();
}

#[test]
fn strangers_at_the_cluster_port_are_refused() {
    const STRANGERS: u64 = 300;
    // Nothing listens at the store's port.
    let gateway =
        LoadedGateway::start("cluster = { nodes = ['127.0.0.1:19147'], store = 'redis://127.0.0.1:16379' }");
    let greetings: [&[u8]; 3] = [b"", b"capgate\0", &[0xff; 4096]];
    let greet = |greeting: &&[u8]| {
        let mut stream = gateway.connect(CLUSTER_PORT);
        // The gateway may have closed the connection already.
        let _ = stream.write_all(greeting);
        stream
    };
    let strangers = Vec::from_iter(greetings.iter().cycle().take(STRANGERS as usize).map(greet));
    assert!(strangers.iter().all(is_closed));
    gateway.daemon.await_metric("cluster_refused_connections_total", STRANGERS);
    gateway.assert_unharmed();
}
