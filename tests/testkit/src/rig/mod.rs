//! Scenarios as scripts: peers send messages to a gateway, and expect whole frames.
//!
//! [`scenario`] runs a script in virtual time, and [`real_scenario`] runs it against the binary. Each runs it
//! with one worker and with two. At its end no peer may have anything left to read, and the counts of
//! dialogues have to add up. With `CAPGATE_CROSS_CHECK`, tshark also has to accept all that capgate sent.

mod peer;
mod real;
mod virtual_time;

use std::cell::{Cell, RefCell};
use std::ops::Deref;
use std::rc::Rc;
use std::time::Duration;

pub use peer::Peer;
pub use real::{RealRig, read_frame};
pub use virtual_time::VirtualRig;

use crate::process::{eventually_within, metric};
use crate::tshark;
use crate::wire::*;

pub const GATEWAY: &str = "447700900100";

/// A peer of [`config`]: its link, routing context and point code, and its global title.
pub type Identity = (usize, u32, u32, &'static str);
pub const MSC: Identity = (0, 1, 10, "447700900010");
pub const SCF_A: Identity = (1, 2, 201, "447700900201");
pub const SCF_B: Identity = (2, 3, 202, "447700900202");
pub const SCF_C: Identity = (3, 4, 203, "447700900203");

/// A switch, and three SCFs in a priority pool, with `changes` merged in. The value `'unset'` removes a key.
pub fn config(changes: &str) -> String {
    fn merge(base: &mut toml::Table, changes: toml::Table) {
        for (key, value) in changes {
            match (base.get_mut(&key), value) {
                (Some(toml::Value::Table(base)), toml::Value::Table(changes)) => merge(base, changes),
                (_, toml::Value::String(text)) if text == "unset" => drop(base.remove(&key)),
                (_, value) => drop(base.insert(key, value)),
            }
        }
    }
    let mut base = include_str!("base.toml").parse().unwrap();
    merge(&mut base, changes.parse().unwrap());
    base.to_string()
}

/// [`config`] with this many workers, unless `changes` ask for more than one.
fn config_for(workers: usize, changes: &str) -> String {
    config(changes).replace("workers = 1", &format!("workers = {workers}"))
}

/// Runs `script` against the engines, where time passes at once.
pub fn scenario(changes: &str, script: impl Fn(&VirtualRig)) {
    run(changes, VirtualRig::new, script);
}

/// Runs `script` against the binary, over TCP.
pub fn real_scenario(changes: &str, script: impl Fn(&RealRig)) {
    run(changes, RealRig::new, script);
}

fn run<R: Deref<Target = Rig>>(changes: &str, start: fn(&str) -> R, script: impl Fn(&R)) {
    let (mut frames, mut options) = (Vec::new(), None);
    for workers in [1, 2] {
        println!("with {workers} worker(s)");
        let rig = start(&config_for(workers, changes));
        script(&rig);
        rig.finish();
        frames.extend(rig.from_gateway.take());
        options = rig.tshark_options.get();
    }
    options.inspect(|options| tshark::cross_check(&frames, options));
}

/// What the engines in virtual time and the binary can both do. Connections are numbered from 0.
trait Harness {
    /// Opens a connection to the link with this index in the configuration, and returns its number.
    fn connect(&mut self, link: usize) -> usize;
    fn disconnect(&mut self, connection: usize);
    fn write(&mut self, connection: usize, octets: &[u8]);
    /// The next frame; `None` if none comes or the gateway has closed the connection.
    fn read(&mut self, connection: usize) -> Option<Vec<u8>>;
    fn pass(&mut self, time: Duration);
    /// The page of metrics.
    fn metrics(&mut self) -> String;
    /// How long it is worth waiting for the gateway to act on its input.
    fn patience(&self) -> Duration;
}

/// A gateway of either kind, with the connections of its peers. [`VirtualRig`] and [`RealRig`] dereference to
/// it, and add what only their kind can do.
pub struct Rig {
    harness: Rc<RefCell<dyn Harness>>,
    /// The connections that must have nothing left to read at the end.
    open: RefCell<Vec<usize>>,
    /// Every frame that a peer has read.
    from_gateway: RefCell<Vec<Vec<u8>>>,
    /// The options of the cross-check, or `None` for a script that has capgate pass on something malformed.
    pub tshark_options: Cell<Option<&'static str>>,
}

impl Rig {
    fn new(harness: Rc<RefCell<dyn Harness>>) -> Self {
        Self {
            harness,
            open: RefCell::default(),
            from_gateway: RefCell::default(),
            tshark_options: Some("").into(),
        }
    }

    /// A peer that has connected and has sent nothing yet.
    pub fn connect(&self, identity @ (link, ..): Identity) -> Peer<'_> {
        let connection = self.harness.borrow_mut().connect(link);
        self.open.borrow_mut().push(connection);
        Peer::new(self, connection, identity)
    }

    /// Peers in the state ASP-ACTIVE.
    pub fn peers<const N: usize>(&self, identities: [Identity; N]) -> [Peer<'_>; N] {
        identities.map(|identity| {
            let peer = self.connect(identity);
            peer.send_frame(&m3ua("0301", &[]));
            peer.send_frame(&m3ua("0401", &[]));
            let kinds: Vec<_> = peer
                .drain()
                .into_iter()
                .map(|frame| frame[4..8].to_owned())
                .filter(|kind| kind != "0001")
                .collect();
            assert_eq!(kinds, ["0304", "0403"]);
            peer
        })
    }

    /// Lets time pass, as in `rig.pass("5s")`.
    pub fn pass(&self, time: &str) {
        self.harness.borrow_mut().pass(humantime::parse_duration(time).unwrap());
    }

    pub fn metric(&self, query: &str) -> u64 {
        metric(&self.harness.borrow_mut().metrics(), query)
    }

    /// Waits until the metric has reached `expected`, and fails if it has gone further.
    #[track_caller]
    pub fn expect(&self, query: &str, expected: u64) {
        let (first, patience) = (self.metric(query), self.harness.borrow().patience());
        let has_got_there = |value: &u64| {
            if first < expected { *value >= expected } else { *value <= expected || query.contains("_total") }
        };
        let what = format!("{query} to go from {first} to {expected}");
        let reached = eventually_within(patience, &what, || Some(self.metric(query)).filter(has_got_there));
        assert_eq!(reached, expected, "{query}");
    }

    /// Checks that no peer has anything left to read, and that each dialogue is open or has ended.
    pub fn finish(&self) {
        self.harness.borrow_mut().pass(Duration::from_millis(20));
        for &connection in self.open.borrow().iter() {
            let left_over = Peer::new(self, connection, MSC).drain();
            assert_eq!(left_over, [""; 0], "left over on connection {connection}");
        }
        let page = self.harness.borrow_mut().metrics();
        for kind in ["route", "backend"] {
            let [begun, ended, open] = ["dialogues_total", "endings_total", "open_dialogues"]
                .map(|name| metric(&page, &format!("{kind}_{name}")));
            assert_eq!(begun, ended + open, "dialogues by {kind}");
        }
    }
}
