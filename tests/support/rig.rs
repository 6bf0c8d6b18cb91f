//! Scenarios as scripts: peers send messages, and expect whole frames.
//!
//! Each script runs with one worker and with two. At its end no peer may have anything left to read, the
//! counts of dialogues have to add up, and tshark has to find all that capgate sent well formed.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::Duration;

use capgate_engine::{MirrorEvent, Snapshot};

use super::harness::{Harness, Real, Virtual};
use super::process::{eventually, metric};
use super::tshark;
use super::wire::*;

pub(crate) const GATEWAY: &str = "447700900100";

/// A peer of [`config`]: its link, routing context and point code, and its global title.
pub(crate) type Identity = (usize, u32, u32, &'static str);
pub(crate) const MSC: Identity = (0, 1, 10, "447700900010");
pub(crate) const SCF_A: Identity = (1, 2, 201, "447700900201");
pub(crate) const SCF_B: Identity = (2, 3, 202, "447700900202");
pub(crate) const SCF_C: Identity = (3, 4, 203, "447700900203");

/// A switch, and three SCFs in a priority pool, with `changes` merged in.
pub(crate) fn config(changes: &str) -> String {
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

/// Runs `script` against the binary.
pub(crate) fn scenario(changes: &str, script: impl Fn(&Rig)) {
    run(changes, |config| Box::new(Real::new(config)), script);
}

/// Runs `script` against the engines, where time passes at once.
pub(crate) fn virtual_scenario(changes: &str, script: impl Fn(&Rig)) {
    run(changes, |config| Box::new(Virtual::new(config)), script);
}

fn run(changes: &str, start: fn(&str) -> Box<dyn Harness>, script: impl Fn(&Rig)) {
    let (mut frames, mut options) = (Vec::new(), None);
    for workers in [1, 2] {
        println!("with {workers} worker(s)");
        let rig = Rig::new(start(&config(changes).replace("workers = 1", &format!("workers = {workers}"))));
        script(&rig);
        rig.finish();
        frames.extend(rig.from_gateway.take());
        options = rig.tshark_options.get();
    }
    options.inspect(|options| tshark::assert_sound(&frames, options));
}

pub(crate) struct Rig {
    harness: RefCell<Box<dyn Harness>>,
    open: RefCell<Vec<usize>>,
    from_gateway: RefCell<Vec<Vec<u8>>>,
    /// `None` for a script that has capgate pass on something malformed.
    pub tshark_options: Cell<Option<&'static str>>,
}

impl Rig {
    pub(crate) fn new(harness: Box<dyn Harness>) -> Self {
        Self {
            harness: harness.into(),
            open: RefCell::default(),
            from_gateway: RefCell::default(),
            tshark_options: Some("").into(),
        }
    }

    /// A connection on which nothing has been said.
    pub(crate) fn connect(&self, (link, routing_context, point_code, digits): Identity) -> Peer<'_> {
        let connection = self.harness.borrow_mut().connect(link);
        self.open.borrow_mut().push(connection);
        Peer {
            rig: self,
            connection,
            routing_context,
            point_code,
            address: title(digits, 146),
            gateway: title(GATEWAY, 146),
        }
    }

    /// Peers in the state ASP-ACTIVE.
    pub(crate) fn peers<const N: usize>(&self, identities: [Identity; N]) -> [Peer<'_>; N] {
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

    pub(crate) fn ask(&self, arguments: &str) -> Result<String, String> {
        self.harness.borrow_mut().daemon().ask(arguments)
    }

    /// Has the gateway take [`config`] with these changes, and with the workers that it has.
    pub(crate) fn reload(&self, changes: &str) -> Result<String, String> {
        let mut harness = self.harness.borrow_mut();
        let daemon = harness.daemon();
        let workers = format!("workers = {}", daemon.config.node.workers);
        let answer = daemon.reload(&config(changes).replace("workers = 1", &workers))?;
        daemon.config = capgate::config::Config::load(&daemon.config.path).unwrap();
        Ok(answer)
    }

    pub(crate) fn signal(&self, signal: &str) {
        self.harness.borrow_mut().daemon().process.signal(signal);
    }

    pub(crate) fn await_end(&self) {
        assert!(self.harness.borrow_mut().daemon().process.wait().success());
    }

    /// Ends the gateway with a signal, and gives its log.
    pub(crate) fn end(&self, signal: &str) -> String {
        self.harness.borrow_mut().daemon().end(signal)
    }

    /// The same for the engines, whose links have to stay as they are.
    pub(crate) fn reconfigure(&self, changes: &str) {
        let workers = format!("workers = {}", self.shared().config.node.workers);
        self.harness.borrow_mut().reconfigure(&config(changes).replace("workers = 1", &workers));
    }

    pub(crate) fn pass(&self, time: &str) {
        self.harness.borrow_mut().pass(humantime::parse_duration(time).unwrap());
    }

    pub(crate) fn shared(&self) -> Arc<Snapshot> {
        self.harness.borrow().shared()
    }

    pub(crate) fn tapped(&self, mirror: usize) -> Vec<(MirrorEvent, usize)> {
        self.harness.borrow_mut().tapped(mirror)
    }

    pub(crate) fn metric(&self, query: &str) -> u64 {
        metric(&self.harness.borrow_mut().metrics(), query)
    }

    /// Waits until the metric has got to `expected`, and no further.
    #[track_caller]
    pub(crate) fn expect(&self, query: &str, expected: u64) {
        let first = self.metric(query);
        let has_got_there = |value: &u64| {
            if first < expected { *value >= expected } else { *value <= expected || query.contains("_total") }
        };
        assert_eq!(
            eventually(&format!("{query} to be {expected}"), || Some(self.metric(query))
                .filter(has_got_there)),
            expected,
            "{query}"
        );
    }

    pub(crate) fn finish(&self) {
        self.harness.borrow_mut().pass(Duration::from_millis(20));
        for &connection in self.open.borrow().iter() {
            let peer = Peer {
                rig: self,
                connection,
                routing_context: 0,
                point_code: 0,
                address: String::new(),
                gateway: String::new(),
            };
            assert_eq!(peer.drain(), [""; 0], "left over on connection {connection}");
        }
        let page = self.harness.borrow_mut().metrics();
        for kind in ["route", "backend"] {
            let [begun, ended, open] = ["dialogues_total", "endings_total", "open_dialogues"]
                .map(|name| metric(&page, &format!("{kind}_{name}")));
            assert_eq!(begun, ended + open, "dialogues by {kind}");
        }
    }
}

/// The fields may be changed, for a peer that shows another face on the same connection.
#[derive(Clone)]
pub(crate) struct Peer<'a> {
    rig: &'a Rig,
    connection: usize,
    pub routing_context: u32,
    pub point_code: u32,
    pub address: String,
    /// capgate's address, as this peer knows it.
    pub gateway: String,
}

impl Peer<'_> {
    pub(crate) fn send_frame(&self, frame: &str) {
        self.rig.harness.borrow_mut().write(self.connection, &hex::decode(frame).unwrap());
    }

    pub(crate) fn send_sccp(&self, sccp: &str) {
        self.send_frame(&data(self.routing_context, self.point_code, 100, sccp));
    }

    pub(crate) fn frame(&self, tcap: &str) -> String {
        data(
            self.routing_context,
            self.point_code,
            100,
            &udt(RETURN_ON_ERROR, &self.gateway, &self.address, tcap),
        )
    }

    pub(crate) fn send(&self, tcap: &str) {
        self.send_frame(&self.frame(tcap));
    }

    pub(crate) fn read(&self) -> Option<String> {
        let frame = self.rig.harness.borrow_mut().read(self.connection)?;
        self.rig.from_gateway.borrow_mut().push(frame.clone());
        Some(hex::encode(frame))
    }

    /// Every frame that comes before the answer to a heartbeat.
    pub(crate) fn drain(&self) -> Vec<String> {
        self.send_frame(&m3ua("0303", &[("0009", "fe")]));
        let ack = m3ua("0306", &[("0009", "fe")]);
        std::iter::repeat_with(|| self.read().expect("the connection is open"))
            .take_while(|frame| *frame != ack)
            .collect()
    }

    /// Gives what stood in the places of the pattern's `?`.
    #[track_caller]
    pub(crate) fn expect_frame(&self, pattern: &str) -> String {
        let frame = self.read().unwrap_or_else(|| panic!("nothing came in place of {pattern}"));
        let is_open = |index: usize| pattern.as_bytes().get(index) == Some(&b'?');
        assert_eq!(
            frame
                .char_indices()
                .map(|(index, digit)| if is_open(index) { '?' } else { digit })
                .collect::<String>(),
            pattern
        );
        frame.char_indices().filter(|(index, _)| is_open(*index)).map(|(_, digit)| digit).collect()
    }

    #[track_caller]
    pub(crate) fn expect_sccp(&self, pattern: &str) -> String {
        self.expect_frame(&data(self.routing_context, 100, self.point_code, pattern))
    }

    /// A message of the other peer's.
    #[track_caller]
    pub(crate) fn expect(&self, tcap: &str) -> String {
        self.expect_sccp(&udt(RETURN_ON_ERROR, &self.address, &self.gateway, tcap))
    }

    /// A message of capgate's own.
    #[track_caller]
    pub(crate) fn expect_answer(&self, tcap: &str) {
        self.expect_sccp(&udt(NO_RETURN, &self.address, &self.gateway, tcap));
    }

    /// Opens a call that `scf` gets, and gives capgate's id towards that.
    #[track_caller]
    pub(crate) fn call(&self, id: &str, scf: &Peer<'_>) -> String {
        self.send(&begin(id, &any_call()));
        scf.expect(&begin(ANY_ID, &any_call()))
    }

    /// Opens a call that `scf` supervises under the id 5c, and gives capgate's ids towards the switch and the
    /// SCF.
    #[track_caller]
    pub(crate) fn establish(&self, id: &str, scf: &Peer<'_>) -> (String, String) {
        let towards_scf = self.call(id, scf);
        scf.send(&continue_("5c", &towards_scf, &grant()));
        (self.expect(&continue_(ANY_ID, id, &grant())), towards_scf)
    }

    /// Plays an established call to its end.
    #[track_caller]
    pub(crate) fn hang_up(&self, id: &str, scf: &Peer<'_>, (towards_switch, towards_scf): &(String, String)) {
        self.send(&continue_(id, towards_switch, &final_report()));
        scf.expect(&continue_(towards_scf, "5c", &final_report()));
        scf.send(&end(towards_scf, &release()));
        self.expect(&end(id, &release()));
    }

    pub(crate) fn stall(&self, is_stalled: bool) {
        self.rig.harness.borrow_mut().stall(self.connection, is_stalled);
    }

    /// Returns when capgate has seen it.
    pub(crate) fn disconnect(self) {
        let before = self.rig.metric("link_active_associations");
        self.forget();
        self.rig.expect("link_active_associations", before - 1);
    }

    pub(crate) fn forget(&self) {
        self.rig.open.borrow_mut().retain(|&open| open != self.connection);
        self.rig.harness.borrow_mut().disconnect(self.connection);
    }
}
