//! Two workers beside one, fed from memory, with two switches and two SCFs.
//!
//! The worker that owns an association also plays the peers behind it, by putting ids into ready frames. That
//! stands in for its sockets. It does not change the ratio, because the workers balance all their work: with one
//! worker or two, each call costs the same to play, and a worker that plays more takes fewer dialogues.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use capgate::clock::Clock;
use capgate::config::Config;
use capgate::runtime::{Handoffs, Mailbox};
use capgate::sim::{Scenario, ScriptStep, ScriptedCall, Version};
use capgate_engine::base::{FrameQueue, Time};
use capgate_engine::m3ua::{AssociationId, LinkHandler, LinkId};
use capgate_engine::observe::{DropReason, Ending, Stats};
use capgate_engine::{Engine, Snapshot};
use capgate_parser::ber::Writer;
use capgate_parser::m3ua::{DataHeader, Label};
use capgate_parser::sccp::Envelope;
use capgate_parser::tcap::write;
use clap::Parser;
use crossbeam::sync::Parker;

#[derive(Parser)]
struct Arguments {
    /// The cases to run. The default is all of them.
    #[arg(value_parser = CASES.map(|case| case.name))]
    cases: Vec<String>,
    /// A shared core changes its speed from one round to the next, so the median needs many.
    #[arg(long, default_value_t = 35, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Runs each case once with this many workers and counts its calls, for a profiler.
    #[arg(long, value_name = "WORKERS")]
    profile: Option<usize>,
    /// Cargo passes this flag.
    #[arg(long, hide = true)]
    bench: bool,
}

/// A run warms up for this long, and is then measured for as long again.
const PERIOD: Duration = Duration::from_millis(250);

/// A run has at least this many messages, however much a profiler slows it down.
const MIN_MESSAGES: u64 = 200_000;

/// For each switch.
const CALLS_IN_FLIGHT: usize = 256;
const SUBSCRIBERS: u64 = 1024;

/// The most frames that a worker takes from an association at a time, as it does over SCTP.
const FRAMES_IN_A_READ: usize = 64;

struct Case {
    name: &'static str,
    /// For each link, the point codes that it leads to. Those below 100 are switches.
    links: &'static [&'static [u8]],
    /// Whether the calls are mediated from CAP v2 to v4, with two rewrites.
    is_mediated: bool,
}

const CASES: [Case; 3] = [
    Case { name: "four-links", links: &[&[10], &[11], &[201], &[202]], is_mediated: false },
    Case { name: "one-link", links: &[&[10, 11, 201, 202]], is_mediated: false },
    Case { name: "one-link-mediated", links: &[&[10, 11, 201, 202]], is_mediated: true },
];

const TWO_REWRITES: &str = "
    { field = 'initialDP.serviceKey', set = 70000 },
    { field = 'initialDP.callingPartyNumber', replace_prefix = { from = '44', to = '0' }, nature = 'national' },
";

impl Case {
    fn config(&self, workers: usize) -> String {
        let (protocol, rewrites) =
            if self.is_mediated { (", protocol = 'cap-v4'", TWO_REWRITES) } else { ("", "") };
        let link = |(port, codes)| {
            format!(
                "link.l{port} = {{ listen = 'tcp://127.0.0.1:{port}', point_codes = {codes:?}, heartbeat = 'off' }}\n"
            )
        };
        let links = String::from_iter((1..).zip(self.links).map(link));
        format!(
            "
            node = {{ point_code = 100, global_title = '447700900100', workers = {workers} }}
            {links}
            backend.scf-0 = {{ point_code = 201, global_title = '447700900201'{protocol} }}
            backend.scf-1 = {{ point_code = 202, global_title = '447700900202'{protocol} }}
            pool.prepaid = {{ backends = ['scf-0', 'scf-1'], balance = 'imsi-hash' }}
            health.slow_start = 'off'
            route = [
                {{ name = 'mvno', service_key = 100, imsi = '00102', pool = 'prepaid' }},
                {{ name = 'all', pool = 'prepaid', rewrite = [{rewrites}] }},
            ]
            "
        )
    }
}

/// The M3UA header, the label, and a UDT up to its data, between two titles of 12 digits.
const TCAP_AT: usize = 8 + 16 + 5 + 12 + 12 + 1;

/// The last octet of the destination point code.
const DPC_AT: usize = 8 + 4 + 7;

/// From the first id of a Continue to the operation code of its first invoke.
const OPERATION_AFTER_ID: usize = 4 + 6 + 2 + 2 + 3 + 2;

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
    point_code: u8,
    begins: Vec<Vec<u8>>,
    /// The grant, the answer report, the final report and the release.
    later: [Vec<u8>; 4],
    calls: usize,
}

impl Peer {
    fn new(point_code: u8, is_mediated: bool) -> Self {
        let (opc, id) = (point_code.into(), 0.into());
        let version = if is_mediated && opc > 100 { Version::V4 } else { Version::V2 };
        let call = |serial| ScriptedCall { version, imsi: 1_010_000_000_000 + serial };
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
        Self { point_code, begins: (0..SUBSCRIBERS).map(begin).collect(), later, calls: 0 }
    }

    fn is_switch(&self) -> bool {
        self.point_code < 100
    }

    fn queue(to_send: &mut FrameQueue, frame: &[u8], ids: &[&[u8]]) {
        let (at, copy) = (first_id_at(frame), to_send.reserve(frame.len()).unwrap());
        copy.copy_from_slice(frame);
        ids.iter().zip([at, at + 6]).for_each(|(id, at)| copy[at..at + 4].copy_from_slice(id));
    }

    fn begin(&mut self, to_send: &mut FrameQueue) {
        self.calls += 1;
        let frame = &self.begins[self.calls % SUBSCRIBERS as usize];
        Self::queue(to_send, frame, &[&(self.calls as u32).to_be_bytes()]);
    }

    fn answer(&mut self, frame: &[u8], to_send: &mut FrameQueue) {
        let [grant, answered, hung_up, release] = &self.later;
        let (first, second) = (&frame[first_id_at(frame)..][..4], &frame[first_id_at(frame) + 6..][..4]);
        let operation = |frame: &[u8]| frame[first_id_at(frame) + OPERATION_AFTER_ID];
        match (self.is_switch(), frame[TCAP_AT]) {
            (true, END) => self.begin(to_send),
            (true, _) => [answered, hung_up].iter().for_each(|it| Self::queue(to_send, it, &[second, first])),
            (false, BEGIN) => Self::queue(to_send, grant, &[first, first]),
            (false, _) if operation(frame) == operation(hung_up) => Self::queue(to_send, release, &[first]),
            (false, _) => {}
        }
    }
}

/// The far end of an association.
struct FarEnd {
    association: AssociationId,
    peers: Vec<Peer>,
    to_send: FrameQueue,
}

impl FarEnd {
    fn connect(engine: &mut Engine, case: &Case, link: usize) -> Self {
        let association = AssociationId::new(LinkId::new(link), 0);
        engine.handle_open(Time::ZERO, association, ([127, 0, 0, 1], 1).into());
        for class in [3, 4] {
            engine.handle_frame(Time::ZERO, association, &[1, 0, class, 1, 0, 0, 0, 8]);
        }
        let mut peers = Vec::from_iter(case.links[link].iter().map(|&it| Peer::new(it, case.is_mediated)));
        let mut to_send = FrameQueue::new(256 << 10);
        for switch in peers.iter_mut().filter(|peer| peer.is_switch()) {
            (0..CALLS_IN_FLIGHT).for_each(|_| switch.begin(&mut to_send));
        }
        Self { association, peers, to_send }
    }

    /// Gives the engine what the peers have sent.
    fn read(&mut self, now: Time, engine: &mut Engine) {
        let (mut handle_frame, mut len) = (engine.frame_handler(now, self.association), 0);
        for frame in FrameQueue::split(self.to_send.unsent()).take(FRAMES_IN_A_READ) {
            handle_frame(frame);
            len += frame.len();
        }
        self.to_send.consume(len);
    }

    /// Has the peers answer what the engine has queued for them.
    #[inline(never)]
    fn write(&mut self, now: Time, engine: &mut Engine) {
        let queue = engine.association(self.association).unwrap().queue();
        // Management messages have another class.
        for frame in queue.frames().filter(|frame| frame[2] == 1) {
            let peer = self.peers.iter_mut().find(|peer| peer.point_code == frame[DPC_AT]);
            peer.unwrap().answer(frame, &mut self.to_send);
        }
        queue.consume(queue.len());
        engine.handle_flushed(now, self.association);
    }
}

/// What the workers of one run share.
struct Run<'a> {
    case: &'a Case,
    snapshot: Arc<Snapshot>,
    mailboxes: Vec<Mailbox>,
    clock: Clock,
    ready: Barrier,
    is_over: AtomicBool,
}

impl Run<'_> {
    /// The loop of a worker, with its steps in the order of the runtime's.
    fn work(&self, worker: usize, parker: &Parker) {
        let Self { case, mailboxes, clock, .. } = self;
        core_affinity::get_core_ids()
            .and_then(|cores| cores.get(worker).copied())
            .map(core_affinity::set_for_current);
        let mut engine = Engine::new(self.snapshot.clone(), worker, 0);
        let handoffs = Handoffs::new(mailboxes, worker);
        let links = (worker..case.links.len()).step_by(mailboxes.len());
        let mut ends = Vec::from_iter(links.map(|link| FarEnd::connect(&mut engine, case, link)));
        self.ready.wait();
        engine.handle_timeout(clock.now());
        self.ready.wait();
        while !self.is_over.load(Relaxed) {
            let now = clock.now();
            handoffs.receive(now, &mut engine);
            ends.iter_mut().for_each(|end| end.read(now, &mut engine));
            if now >= engine.poll_timeout() {
                engine.handle_timeout(now);
            }
            ends.iter_mut().for_each(|end| end.write(now, &mut engine));
            handoffs.flush(&mut engine);
            engine.handle_all_flushed();
            if ends.iter().all(|end| end.to_send.is_empty()) {
                mailboxes[worker].await_batch(parker, Duration::from_millis(1));
            }
        }
    }
}

/// The counters at one moment.
struct Counts {
    at: Instant,
    messages: u64,
    handoffs: u64,
    calls: u64,
    calls_on_last_worker: u64,
}

impl Counts {
    fn of(stats: &Stats) -> Self {
        let calls = Vec::from_iter(
            stats.workers.iter().map(|it| it.routes[1].traffic.endings(Ending::EndByBackend).get()),
        );
        Self {
            at: Instant::now(),
            messages: stats.sum(|it| &it.routes[1].traffic.to_backend)
                + stats.sum(|it| &it.routes[1].traffic.to_network),
            handoffs: stats.sum(|it| &it.handoffs),
            calls: calls.iter().sum(),
            calls_on_last_worker: calls[calls.len() - 1],
        }
    }
}

/// Returns the counters after the warm-up, and at the end.
fn run(case: &Case, workers: usize) -> [Counts; 2] {
    let settings = Config::parse(&case.config(workers), Path::new("workers.toml")).unwrap().settings;
    let (mailboxes, parkers): (_, Vec<_>) = (0..workers).map(|_| Mailbox::with_parker()).unzip();
    let (snapshot, clock, ready) = (Snapshot::new(settings), Clock::start(), Barrier::new(workers));
    let run = &Run { case, snapshot, mailboxes, clock, ready, is_over: false.into() };
    let stats = &run.snapshot.stats;
    let drops = || DropReason::ALL.iter().map(|&it| stats.sum_links(|link| link.drops(it))).sum::<u64>();
    let (start, end) = thread::scope(|scope| {
        for (worker, parker) in parkers.into_iter().enumerate() {
            scope.spawn(move || run.work(worker, &parker));
        }
        thread::sleep(PERIOD);
        let start = Counts::of(stats);
        thread::sleep(PERIOD);
        while Counts::of(stats).messages < MIN_MESSAGES && drops() == 0 {
            thread::sleep(PERIOD);
        }
        let end = Counts::of(stats);
        run.is_over.store(true, Relaxed);
        (start, end)
    });

    let calls = end.calls;
    assert!(drops() == 0 && calls > 0, "{} messages were dropped, and {calls} calls completed", drops());
    if case.is_mediated {
        assert!(
            (0..2).all(|rule| stats.sum(|it| &it.rules[rule].applied) >= calls),
            "a rule has not applied"
        );
    }
    [start, end]
}

/// Returns millions of messages a second, the hand-offs for each message, and the last worker's share of the
/// calls.
fn measure(case: &Case, workers: usize) -> [f64; 3] {
    let [start, end] = run(case, workers);
    let growth = |count: fn(&Counts) -> u64| (count(&end) - count(&start)) as f64;
    [
        growth(|it| it.messages) / (end.at - start.at).as_secs_f64() / 1e6,
        growth(|it| it.handoffs) / growth(|it| it.messages),
        growth(|it| it.calls_on_last_worker) / growth(|it| it.calls),
    ]
}

fn compare(case: &Case, rounds: u16) {
    println!("\n{}\n       one       two     ratio hand-offs    second", case.name);
    let round = |_| {
        let ([one, ..], [two, handoffs, second]) = (measure(case, 1), measure(case, 2));
        [one, two, two / one, handoffs, second]
    };
    let mut rounds = Vec::from_iter((0..rounds).map(round));
    rounds.sort_by(|a, b| a[2].total_cmp(&b[2]));
    for (label, rank) in [("lowest", 0), ("median", rounds.len() / 2), ("highest", rounds.len() - 1)] {
        let row = rounds[rank].map(|value| format!("{value:>10.2}")).concat();
        println!("{row}  {label} of {} rounds", rounds.len());
    }
}

fn main() {
    let Arguments { cases, rounds, profile, .. } = Arguments::parse();
    let chosen = CASES.iter().filter(|case| cases.is_empty() || cases.iter().any(|name| name == case.name));
    if let Some(workers) = profile {
        for case in chosen {
            let [_, Counts { calls, calls_on_last_worker, .. }] = run(case, workers);
            println!("{}: {calls} calls, {calls_on_last_worker} of them on the last worker", case.name);
        }
        return;
    }
    println!("one, two: million messages a second with that many workers");
    println!("hand-offs: for each message; second: the second worker's share of the calls");
    chosen.for_each(|case| compare(case, rounds));
}
