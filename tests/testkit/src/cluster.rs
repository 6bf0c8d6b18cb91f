//! Three nodes, a store and simulators, joined by TCP proxies that see every message and that a test can cut.
//!
//! The simulators listen and share their load among the nodes, as STPs do.

use std::collections::HashSet;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fs, thread};

use capgate_parser::{m3ua, sccp, tcap};
use tempfile::TempDir;

use crate::load::{LoadTurn, assert_completed, one_at_a_time};
use crate::process::{Daemon, Process, binary, eventually, own_address, simulator};
use crate::rig::{RealRig, config, read_frame};
use crate::tools::has_tool;

/// The number of calls that are established at the start and last until the end.
pub const HELD: u64 = 3000;

/// The number of calls that a second switch keeps under way. No fault may cost more calls than these.
pub const BUSY: u64 = 100;

const STORE_PORT: u16 = 16379;
const NODE_PORT: u16 = 19147;

pub fn has_store() -> bool {
    has_tool(&["redis-server", "--version"])
}

pub struct Redis {
    pub process: Process,
    pub address: SocketAddr,
    _folder: TempDir,
}

impl Redis {
    /// Starts Redis with `settings` as lines of its configuration. `flag` is `--sentinel` or empty.
    pub fn start(address: SocketAddr, settings: &str, flag: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let (path, ip, port) = (folder.path().join("redis.conf"), address.ip(), address.port());
        let base = format!("bind {ip}\nport {port}\nprotected-mode no\ndir {}\n", folder.path().display());
        fs::write(&path, base + if flag.is_empty() { "save \"\"\n" } else { "" } + settings).unwrap();
        let process = Process::start("redis-server", &format!("{} {flag}", path.display()));
        eventually("the store to start", || TcpStream::connect(address).ok());
        Self { process, address, _folder: folder }
    }

    pub fn ask(&self, arguments: &[&str]) -> String {
        let (ip, port) = (self.address.ip().to_string(), self.address.port().to_string());
        let output =
            Command::new("redis-cli").args(["-h", &ip, "-p", &port]).args(arguments).output().unwrap();
        String::from_utf8_lossy(&output.stdout).trim().to_owned()
    }

    /// The number of dialogues in the store.
    pub fn count(&self) -> u64 {
        let sum = "local n = 0 for _, key in ipairs(redis.call('KEYS', '*:dialogues:*')) do n = n + \
            redis.call('HLEN', key) end return n";
        self.ask(&["EVAL", sum, "0"]).parse().unwrap()
    }
}

/// Starts nodes with these numbers of workers, for a script that plays their peers. It returns when all nodes
/// are connected to each other.
pub fn scripted_cluster<const N: usize>(workers: [usize; N], changes: &str) -> (Redis, [RealRig; N]) {
    let store = Redis::start((own_address(), STORE_PORT).into(), "", "");
    let nodes = workers.map(|_| format!("{}:{NODE_PORT}", own_address()));
    let rigs = std::array::from_fn(|node| {
        let own = format!(
            "node.workers = {}
            cluster = {{ node = {node}, nodes = {nodes:?}, store = 'redis://{}', lease = '3s' }}",
            workers[node], store.address
        );
        RealRig::new(&config(&format!("{own}\n{changes}")))
    });
    for rig in &rigs {
        rig.expect("cluster_peers", N as u64 - 1);
        rig.expect("node_state serving", 1);
    }
    (store, rigs)
}

#[derive(Default)]
struct SeenMessages {
    /// Each message with the port of its simulator. capgate's own id is left out, because the two copies of a
    /// duplicated Begin would differ in it.
    messages: Mutex<HashSet<(u16, Vec<u8>)>>,
    repeats: AtomicU64,
}

impl SeenMessages {
    fn note(&self, port: u16, frame: &[u8]) -> Option<()> {
        let data = m3ua::Data::parse(m3ua::Message::parse(frame).ok()?).ok()?;
        let octets = sccp::Message::parse(data.payload()).ok()?.data();
        let message = tcap::Message::parse(octets).ok().filter(|it| it.kind() != tcap::Kind::Abort)?;
        let after_otid = message
            .otid_element()
            .map_or(0, |it| it.raw().as_ptr_range().end.addr() - octets.as_ptr().addr());
        let is_repeat = !self.messages.lock().unwrap().insert((port, octets[after_otid..].to_vec()));
        self.repeats.fetch_add(is_repeat.into(), SeqCst);
        Some(())
    }
}

/// Starts a TCP proxy, and returns its address. While it is cut, it holds the data back, as TCP's buffers do.
fn tcp_proxy(to: SocketAddr, cuts: Vec<Arc<AtomicBool>>, seen: Option<Arc<SeenMessages>>) -> SocketAddr {
    let listener = TcpListener::bind((to.ip(), 0)).unwrap();
    let address = listener.local_addr().unwrap();
    let carry = move |mut from: TcpStream,
                      mut onward: TcpStream,
                      cuts: Vec<Arc<AtomicBool>>,
                      seen: Option<Arc<SeenMessages>>| {
        let mut buffer = vec![0; 1 << 16];
        let mut next = || match &seen {
            Some(seen) => read_frame(&mut from).inspect(|frame| _ = seen.note(to.port(), frame)),
            None => from.read(&mut buffer).ok().filter(|&len| len > 0).map(|len| buffer[..len].to_vec()),
        };
        let mut is_open = onward.set_nodelay(true).is_ok();
        while is_open {
            let octets = next();
            while cuts.iter().any(|cut| cut.load(SeqCst)) {
                thread::sleep(Duration::from_millis(10));
            }
            is_open = octets.is_some_and(|octets| onward.write_all(&octets).is_ok());
        }
        let _ = onward.shutdown(Shutdown::Write);
    };
    thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let Ok(far) = TcpStream::connect(to) else { continue };
            for (from, onward, seen) in [(&near, &far, seen.clone()), (&far, &near, None)] {
                let (from, onward, cuts) =
                    (from.try_clone().unwrap(), onward.try_clone().unwrap(), cuts.clone());
                thread::spawn(move || carry(from, onward, cuts, seen));
            }
        }
    });
    address
}

pub struct Cluster {
    pub nodes: Vec<Daemon>,
    pub store: Redis,
    /// A switch for each node that cuts it off. The cluster is the other nodes and the store.
    pub cut_from_cluster: [Arc<AtomicBool>; 3],
    pub cut_from_store: [Arc<AtomicBool>; 3],
    pub cut_from_network: [Arc<AtomicBool>; 3],
    network: Ipv4Addr,
    scf: Process,
    held: Option<Process>,
    busy: Option<Process>,
    /// The CAP versions that the switches use in turn.
    versions: &'static str,
    seen: Arc<SeenMessages>,
    _turn: LoadTurn,
}

impl Cluster {
    /// Returns when each node has some of the held calls, and the store has all.
    pub fn start() -> Self {
        Self::start_with(binary(), false)
    }

    /// The same with nodes that run `program`. Every other call is translated between CAP v2 and CAP v4.
    pub fn start_mediating(program: &str) -> Self {
        Self::start_with(program, true)
    }

    fn start_with(program: &str, is_mediating: bool) -> Self {
        let (protocol, versions) = if is_mediating { (", protocol = 'cap-v4'", "v2,v4") } else { ("", "v2") };
        let turn = one_at_a_time();
        let (network, addresses, seen) =
            (own_address(), [(); 3].map(|()| own_address()), Arc::<SeenMessages>::default());
        let store = Redis::start((network, STORE_PORT).into(), "", "");
        let [cut_from_cluster, cut_from_store, cut_from_network]: [[Arc<AtomicBool>; 3]; 3] =
            Default::default();
        let scf = simulator(&format!("scf --listen tcp://{network}:12903 --heartbeat 2s"));
        let node = |own: usize| {
            let cut = &cut_from_cluster[own];
            let nodes = std::array::from_fn::<_, 3, _>(|other| match (addresses[other], NODE_PORT).into() {
                address if other == own => address,
                address => tcp_proxy(address, vec![cut.clone(), cut_from_cluster[other].clone()], None),
            });
            let [first, second, third] = [12901, 12902, 12903].map(|port| {
                let address = tcp_proxy(
                    (network, port).into(),
                    vec![cut_from_network[own].clone()],
                    Some(seen.clone()),
                );
                format!(
                    "connect = 'tcp://{address}', max_reconnect_delay = '100ms', heartbeat = '2s', \
                     outage_wait = '10s'"
                )
            });
            let (nodes, store) = (
                nodes.map(|it| it.to_string()),
                tcp_proxy(store.address, vec![cut.clone(), cut_from_store[own].clone()], None),
            );
            let config = format!(
                "node = {{ point_code = 100, global_title = '447700900100', workers = {}, \
                    pin_workers = false }}
                cluster = {{ node = {own}, nodes = {nodes:?}, store = 'redis://{store}', lease = '3s' }}
                admin.listen = '127.0.0.1:19146'
                health = {{ slow_start = 'off', failure_percent = 'off' }}
                link.held = {{ {first}, point_codes = [10] }}
                link.busy = {{ {second}, point_codes = [11] }}
                link.scf = {{ {third}, point_codes = [201] }}
                backend.scf = {{ point_code = 201, global_title = '447700900201'{protocol} }}
                pool.all = {{ backends = ['scf'], answer_timeout = '1m' }}
                route = [{{ name = 'held', service_key = 100, pool = 'all' }}, \
                    {{ name = 'busy', pool = 'all' }}]",
                1 + own % 2
            );
            Daemon::start_program(program, addresses[own], &config)
        };
        let nodes = (0..3).map(node).collect();
        let mut cluster = Self {
            nodes,
            store,
            cut_from_cluster,
            cut_from_store,
            cut_from_network,
            network,
            scf,
            held: None,
            busy: None,
            versions,
            seen,
            _turn: turn,
        };
        cluster.await_on(&[0, 1, 2], "cluster_peers", 2);
        cluster.await_on(&[0, 1, 2], "link_up", 1);
        cluster.held =
            Some(cluster.switch(12901, &format!("--calls {HELD} --rate 1500 --hold 1h --timeout 50s")));
        eventually("the calls to be established", || {
            (cluster.sum(&[0, 1, 2], "route_messages_total held backend") == 2 * HELD).then_some(())
        });
        eventually("the calls to be stored", || (cluster.store.count() == HELD).then_some(()));
        assert!(cluster.nodes.iter().all(|node| node.metric("route_open_dialogues held") > 0));
        cluster
    }

    fn switch(&self, port: u16, arguments: &str) -> Process {
        simulator(&format!(
            "ssf --listen tcp://{}:{port} --heartbeat 2s --cap {} {arguments}",
            self.network, self.versions
        ))
    }

    /// How many links each serving node has up: those to the SCF, to the held calls' switch and to the busy one.
    pub fn links_in_use(&self) -> u64 {
        2 + u64::from(self.busy.is_some())
    }

    /// Starts the second switch. `timeout` has to outlast the fault, so that no new call replaces a lost one.
    pub fn start_load(&mut self, timeout: &str) {
        let own = "--point-code 11 --global-title 447700900011 --service-key 101 --imsi 001011 \
            --subscribers 100000000";
        self.busy =
            Some(self.switch(
                12902,
                &format!("{own} --window {BUSY} --duration 5m --hold 200ms --timeout {timeout}"),
            ));
        self.await_on(&[0, 1, 2], "link_up", 3);
        self.await_load(&[0, 1, 2]);
    }

    /// Waits until each of these nodes has carried some more calls.
    pub fn await_load(&self, nodes: &[usize]) {
        for &node in nodes {
            let ended = || self.nodes[node].metric("route_endings_total busy end_by_backend");
            let before = ended();
            eventually("calls to pass", || (ended() > before + 50).then_some(()));
        }
    }

    #[track_caller]
    pub fn await_on(&self, nodes: &[usize], query: &str, expected: u64) {
        nodes.iter().for_each(|&node| self.nodes[node].await_metric(query, expected));
    }

    pub fn sum(&self, nodes: &[usize], query: &str) -> u64 {
        nodes.iter().map(|&node| self.nodes[node].metric(query)).sum()
    }

    /// Waits until these nodes have every held call, and no call is on two of them.
    #[track_caller]
    pub fn await_all_held_on(&self, nodes: &[usize]) {
        eventually("the held calls to be adopted", || {
            (self.sum(nodes, "route_open_dialogues held") == HELD).then_some(())
        });
    }

    /// Waits until the switch of the held calls and the SCF have each logged `complaint` about a link.
    pub fn await_complaint(&self, complaint: &str) {
        for simulator in [self.held.as_ref().unwrap(), &self.scf] {
            eventually(complaint, || simulator.stderr().contains(complaint).then_some(()));
        }
    }

    pub fn hang_up(&self) {
        self.held.as_ref().unwrap().signal("TERM");
    }

    /// Stops the second switch, and returns the number of calls that it has lost.
    pub fn stop_load(&mut self) -> u64 {
        let report = self.busy.take().unwrap().stop_and_report();
        println!("{report}");
        report["started"].as_u64().unwrap() - report["completed"].as_u64().unwrap()
    }

    /// Checks, after [`hang_up`](Self::hang_up), that every held call is complete and no operation came
    /// twice.
    pub fn finish(&mut self) {
        assert_completed(&self.held.take().unwrap().report(), HELD);
        assert!(self.seen.messages.lock().unwrap().len() as u64 >= 5 * HELD);
        assert_eq!(self.seen.repeats.load(SeqCst), 0);
    }
}

pub fn await_line(node: &Daemon, words: &str) {
    eventually(words, || node.process.stderr().contains(words).then_some(()));
}

/// One node, with these keys in its `[cluster]` section.
pub fn node(address: Ipv4Addr, cluster: &str, changes: &str) -> Daemon {
    Daemon::start_at(address, &config(&format!("{changes}\n[cluster]\n{cluster}")))
}
