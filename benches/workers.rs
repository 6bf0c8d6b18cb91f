//! Two workers beside one, fed from memory. With two, half of all messages cross from one to the other.
//!
//! Each worker has a link to a switch and one to an SCF, and also plays those peers, by putting ids into
//! ready frames. One worker alone has all four links. `cargo bench --bench workers -- N` has one worker carry
//! N messages, for a profiler.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use capgate::clock::Clock;
use capgate::config::Config;
use capgate::runtime::Mailbox;
use capgate::sim::{Scenario, ScriptStep, ScriptedCall, Version};
use capgate_engine::base::FrameQueue;
use capgate_engine::base::Time;
use capgate_engine::m3ua::{AssociationId, LinkHandler, LinkId};
use capgate_engine::{Engine, Snapshot};
use capgate_parser::ber::Writer;
use capgate_parser::m3ua::{DataHeader, Label};
use capgate_parser::sccp::Envelope;
use capgate_parser::tcap::write;

/// A shared core changes its speed from one turn to the next, so the median needs many.
const ROUNDS: usize = 101;
const TURN: Duration = Duration::from_millis(500);

/// For each switch.
const CALLS_IN_FLIGHT: usize = 256;
const SUBSCRIBERS: u64 = 1024;

/// By link.
const POINT_CODES: [u32; 4] = [10, 11, 201, 202];

const CONFIG: &str = r#"
    link.msc-0 = { listen = "tcp://127.0.0.1:1", point_codes = [10], heartbeat = "off" }
    link.msc-1 = { listen = "tcp://127.0.0.1:2", point_codes = [11], heartbeat = "off" }
    link.scf-0 = { listen = "tcp://127.0.0.1:3", point_codes = [201], heartbeat = "off" }
    link.scf-1 = { listen = "tcp://127.0.0.1:4", point_codes = [202], heartbeat = "off" }
    backend.scf-0 = { point_code = 201, global_title = "447700900201" }
    backend.scf-1 = { point_code = 202, global_title = "447700900202" }
    pool.prepaid = { backends = ["scf-0", "scf-1"], balance = "imsi-hash" }
    health.slow_start = "off"
    route = [{ name = "mvno", service_key = 100, imsi = "00102", pool = "prepaid" }, { name = "all", pool = "prepaid" }]
"#;

/// The M3UA header, the label, and a UDT up to its data, between two titles of 12 digits.
const TCAP_AT: usize = 8 + 16 + 5 + 12 + 12 + 1;

const BEGIN: u8 = 0x62;
const END: u8 = 0x64;

/// Where the first transaction id of a frame lies. A second one is 6 octets on.
fn first_id_at(frame: &[u8]) -> usize {
    TCAP_AT + if frame[TCAP_AT + 1] < 0x80 { 4 } else { 5 }
}

fn frame(opc: u32, message: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
    let mut buffer = [0; 255];
    let mut writer = Writer::new(&mut buffer);
    message(&mut writer);
    let data = writer.finish().unwrap();
    let title = |code: u32| {
        let [hundreds, tens, ones] = [code / 100, code / 10 % 10, code % 10].map(|digit| digit as u8);
        [0x12, 146, 0, 0x12, 4, 0x44, 0x77, 0x00, 0x09, hundreds << 4, ones << 4 | tens]
    };
    let (called, calling) = (title(100), title(opc));
    let envelope = Envelope::new(&called, &calling);
    let label =
        Label { opc, dpc: 100, service_indicator: Label::SCCP, network_indicator: 2, priority: 0, sls: 0 };
    let (header, len) = (DataHeader::new(None, label), envelope.encoded_len(data.len()).unwrap());
    let mut frame = vec![0; header.encoded_len(len)];
    envelope.write(header.write(&mut frame, len).unwrap(), data.len()).unwrap().copy_from_slice(data);
    frame
}

/// A switch or an SCF.
struct Peer {
    association: AssociationId,
    is_switch: bool,
    begins: Vec<Vec<u8>>,
    /// The grant, the answer report, the final report and the release.
    later: [Vec<u8>; 4],
    calls: usize,
    to_send: Vec<u8>,
}

impl Peer {
    fn new(link: usize) -> Self {
        let (opc, id) = (POINT_CODES[link], 0.into());
        let call = |serial| ScriptedCall { version: Version::V2, imsi: 1_010_000_000_000 + serial };
        let context = call(0).context(Scenario::Prepaid).oid();
        let begin = |serial| {
            frame(opc, |w| {
                write::begin(w, id, |w| {
                    write::dialogue_request(w, context);
                    let trigger = ScriptStep::Trigger { scenario: Scenario::Prepaid, service_key: 100 };
                    write::components(w, |w| call(serial).write(trigger, w));
                })
            })
        };
        let later =
            [ScriptStep::Grant, ScriptStep::Answered, ScriptStep::HungUp, ScriptStep::Release].map(|line| {
                let portions = |w: &mut Writer<'_>| {
                    (line == ScriptStep::Grant).then(|| write::dialogue_accept(w, context));
                    write::components(w, |w| call(0).write(line, w));
                };
                frame(opc, |w| {
                    if line == ScriptStep::Release {
                        write::end(w, id, portions)
                    } else {
                        write::continue_(w, id, id, portions)
                    }
                })
            });
        let (association, begins) =
            (AssociationId::new(LinkId::new(link), 0), (0..SUBSCRIBERS).map(begin).collect());
        Self { association, is_switch: opc < 100, begins, later, calls: 0, to_send: Vec::new() }
    }

    fn queue(to_send: &mut Vec<u8>, frame: &[u8], ids: &[&[u8]]) {
        let at = to_send.len() + first_id_at(frame);
        to_send.extend_from_slice(frame);
        ids.iter().zip([at, at + 6]).for_each(|(id, at)| to_send[at..at + 4].copy_from_slice(id));
    }

    fn begin(&mut self) {
        self.calls += 1;
        let frame = &self.begins[self.calls % self.begins.len()];
        Self::queue(&mut self.to_send, frame, &[&(self.calls as u32).to_be_bytes()]);
    }

    fn answer(&mut self, frame: &[u8]) {
        let [grant, answered, hung_up, release] = &self.later;
        let (first, second) = (&frame[first_id_at(frame)..][..4], &frame[first_id_at(frame) + 6..][..4]);
        match (self.is_switch, frame[TCAP_AT]) {
            (true, END) => self.begin(),
            (true, _) => {
                [answered, hung_up].iter().for_each(|it| Self::queue(&mut self.to_send, it, &[second, first]))
            }
            (false, BEGIN) => Self::queue(&mut self.to_send, grant, &[first, first]),
            (false, _) if frame.len() == hung_up.len() => Self::queue(&mut self.to_send, release, &[first]),
            (false, _) => {}
        }
    }
}

struct Turn {
    shared: Arc<Snapshot>,
    mailboxes: Vec<Mailbox>,
    ready: Barrier,
    is_over: AtomicBool,
}

impl Turn {
    fn work(&self, worker: usize) {
        let workers = self.mailboxes.len();
        core_affinity::get_core_ids()
            .and_then(|cores| cores.get(worker).copied())
            .map(core_affinity::set_for_current);
        let (mut engine, clock) = (Engine::new(self.shared.clone(), worker, 0), Clock::start());
        let mut peers = Vec::from_iter((worker..POINT_CODES.len()).step_by(workers).map(Peer::new));
        for peer in &peers {
            engine.handle_open(Time::ZERO, peer.association, ([127, 0, 0, 1], 1).into());
            for class in [3, 4] {
                engine.handle_frame(Time::ZERO, peer.association, &[1, 0, class, 1, 0, 0, 0, 8]);
            }
        }
        self.ready.wait();
        engine.handle_timeout(clock.now());
        self.ready.wait();
        peers
            .iter_mut()
            .filter(|it| it.is_switch)
            .for_each(|it| (0..CALLS_IN_FLIGHT).for_each(|_| it.begin()));
        while !self.is_over.load(Relaxed) {
            let now = clock.now();
            for peer in &mut peers {
                while self.mailboxes[worker].collect(|_, batch| engine.handle_handoffs(now, batch)) {}
                let queue = engine.association(peer.association).unwrap().queue();
                // Management messages have another class.
                queue.frames().filter(|frame| frame[2] == 1).for_each(|frame| peer.answer(frame));
                queue.consume(queue.len());
                engine.handle_flushed(now, peer.association);
                FrameQueue::split(&peer.to_send)
                    .for_each(|frame| engine.handle_frame(now, peer.association, frame));
                peer.to_send.clear();
                self.mailboxes
                    .iter()
                    .enumerate()
                    .for_each(|(to, mailbox)| mailbox.post(worker, engine.outbox(to)));
                engine.handle_all_flushed();
            }
            if now >= engine.poll_timeout() {
                engine.handle_timeout(now);
            }
        }
    }
}

/// Millions of messages a second, and the share of them that crossed. It runs until `is_done` with those so
/// far.
fn run(workers: usize, is_done: impl Fn(Duration, u64) -> bool) -> [f64; 2] {
    let node = format!("node = {{ point_code = 100, global_title = '447700900100', workers = {workers} }}");
    let turn = Turn {
        shared: Snapshot::new(Config::parse(&(node + CONFIG), Path::new("workers.toml")).unwrap().settings),
        mailboxes: (0..workers).map(|_| Mailbox::new(|| ())).collect(),
        ready: Barrier::new(workers),
        is_over: false.into(),
    };
    let stats = &turn.shared.stats;
    let counts = || {
        let messages = stats.sum(|it| &it.routes[1].traffic.to_backend)
            + stats.sum(|it| &it.routes[1].traffic.to_network);
        (Instant::now(), messages, stats.sum(|it| &it.handoffs))
    };
    thread::scope(|scope| {
        (0..workers).for_each(|worker| {
            _ = scope.spawn({
                let turn = &turn;
                move || turn.work(worker)
            })
        });
        thread::sleep(TURN / 2);
        let (start, messages, handoffs) = counts();
        while !is_done(start.elapsed(), counts().1) {
            thread::sleep(TURN / 10);
        }
        let end = counts();
        turn.is_over.store(true, Relaxed);
        assert_eq!(stats.sum(|it| &it.routes[1].fallbacks), 0);
        let messages = (end.1 - messages) as f64;
        [messages / (end.0 - start).as_secs_f64() / 1e6, (end.2 - handoffs) as f64 / messages]
    })
}

fn main() {
    if let Some(count) = std::env::args().find_map(|argument| argument.parse::<u64>().ok()) {
        return println!("{:.2} million messages a second", run(1, |_, messages| messages >= count)[0]);
    }
    println!("million messages a second\n    one    two  ratio  crossing");
    let round = |_| {
        let ([one, _], [two, crossing]) = (run(1, |time, _| time >= TURN), run(2, |time, _| time >= TURN));
        [one, two, two / one, crossing]
    };
    let mut rounds = Vec::from_iter((0..ROUNDS).map(round));
    rounds.sort_by(|a, b| a[2].total_cmp(&b[2]));
    for (label, rank) in [("lowest", 0), ("median", ROUNDS / 2), ("highest", ROUNDS - 1)] {
        println!(
            "{}  {label} of {ROUNDS} rounds",
            rounds[rank].map(|value| format!("{value:>7.2}")).concat()
        );
    }
}
