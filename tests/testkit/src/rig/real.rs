//! The rig around the binary, whose peers connect over TCP.

use std::cell::RefCell;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::ops::Deref;
use std::rc::Rc;
use std::time::Duration;

use capgate::config::Config;
use capgate::net;

use super::{Harness, Rig, config_for};
use crate::process::{Daemon, PATIENCE, binary, own_address};

pub struct RealRig {
    rig: Rig,
    harness: Rc<RefCell<RealHarness>>,
}

impl RealRig {
    pub fn new(config: &str) -> Self {
        Self::with_program(binary(), config)
    }

    /// Runs another build of capgate than the one under test.
    pub fn with_program(program: &str, config: &str) -> Self {
        let daemon = Daemon::start_program(program, own_address(), config);
        let harness = RealHarness { daemon, connections: Vec::new() };
        let harness = Rc::new(RefCell::new(harness));
        Self { rig: Rig::new(harness.clone()), harness }
    }

    /// Runs `capgate ctl`, and returns its answer or its complaint.
    pub fn ask(&self, arguments: &str) -> Result<String, String> {
        self.harness.borrow().daemon.ask(arguments)
    }

    /// Has the gateway take [`config`](super::config) with these changes, and with the workers that it has.
    pub fn reload(&self, changes: &str) -> Result<String, String> {
        let daemon = &mut self.harness.borrow_mut().daemon;
        let answer = daemon.reload(&config_for(daemon.config.settings.node.workers, changes))?;
        daemon.config = Config::load(&daemon.config.process.path).unwrap();
        Ok(answer)
    }

    pub fn signal(&self, signal: &str) {
        self.harness.borrow().daemon.process.signal(signal);
    }

    /// Waits until the gateway has ended, which it has to do without an error.
    pub fn await_end(&self) {
        assert!(self.harness.borrow_mut().daemon.process.wait().success());
    }

    /// Ends the gateway with a signal, and returns its log.
    pub fn end(&self, signal: &str) -> String {
        self.harness.borrow_mut().daemon.end(signal)
    }
}

impl Deref for RealRig {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        &self.rig
    }
}

struct RealHarness {
    daemon: Daemon,
    connections: Vec<TcpStream>,
}

impl Harness for RealHarness {
    fn connect(&mut self, link: usize) -> usize {
        let net::Settings::Listen { local, .. } = &self.daemon.config.settings.links[link].socket else {
            panic!("link {link} does not listen")
        };
        let stream = TcpStream::connect(local.primary()).unwrap();
        stream.set_nodelay(true).and(stream.set_read_timeout(Some(PATIENCE / 4))).unwrap();
        self.connections.push(stream);
        self.connections.len() - 1
    }

    fn disconnect(&mut self, connection: usize) {
        let _ = self.connections[connection].shutdown(Shutdown::Both);
    }

    fn write(&mut self, connection: usize, octets: &[u8]) {
        self.connections[connection].write_all(octets).unwrap();
    }

    fn read(&mut self, connection: usize) -> Option<Vec<u8>> {
        read_frame(&mut self.connections[connection])
    }

    fn pass(&mut self, time: Duration) {
        std::thread::sleep(time);
    }

    fn metrics(&mut self) -> String {
        self.daemon.get("/metrics", "").1
    }

    fn patience(&self) -> Duration {
        PATIENCE
    }
}

/// The next M3UA message of a stream; `None` if the stream ends or times out first.
pub fn read_frame(stream: &mut impl Read) -> Option<Vec<u8>> {
    let mut frame = vec![0; 8];
    stream.read_exact(&mut frame).ok()?;
    frame.resize(u32::from_be_bytes(frame[4..].try_into().unwrap()) as usize, 0);
    stream.read_exact(&mut frame[8..]).ok().map(|()| frame)
}
