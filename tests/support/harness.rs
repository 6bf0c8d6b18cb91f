//! Two ways to hold a gateway: the binary over TCP, and its engines in virtual time.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use capgate::config::Config;
use capgate::net;
use capgate_engine::base::Time;
use capgate_engine::m3ua::{AssociationId, CloseCause, LinkHandler, LinkId};
use capgate_engine::{Engine, MirrorEvent, Record, Snapshot};

use super::process::{Daemon, PATIENCE};

pub(crate) trait Harness {
    /// Gives the number of the new connection to a link, which is named by its place in the configuration.
    fn connect(&mut self, link: usize) -> usize;
    fn disconnect(&mut self, connection: usize);
    fn write(&mut self, connection: usize, octets: &[u8]);
    /// The next frame; `None` if none comes or the gateway has closed the connection.
    fn read(&mut self, connection: usize) -> Option<Vec<u8>>;
    fn pass(&mut self, time: Duration);
    fn metrics(&mut self) -> String;
    /// From now on the peer takes nothing from its socket, or again everything.
    fn stall(&mut self, _connection: usize, _is_stalled: bool) {
        panic!("a real socket's buffers would hide a stall");
    }
    fn shared(&self) -> Arc<Snapshot> {
        panic!("the binary is another process");
    }
    fn reconfigure(&mut self, _config: &str) {
        panic!("the binary reloads its file");
    }
    /// Takes what the workers have queued for a mirror, each with the place of its link.
    fn tapped(&mut self, _mirror: usize) -> Vec<(MirrorEvent, usize)> {
        panic!("the binary's mirrors take their records themselves");
    }
    fn daemon(&mut self) -> &mut Daemon {
        panic!("the engines have no admin port");
    }
}

pub(crate) struct Real {
    daemon: Daemon,
    connections: Vec<TcpStream>,
}

impl Real {
    pub(crate) fn new(config: &str) -> Self {
        Self { daemon: Daemon::start(config), connections: Vec::new() }
    }
}

impl Harness for Real {
    fn daemon(&mut self) -> &mut Daemon {
        &mut self.daemon
    }

    fn connect(&mut self, link: usize) -> usize {
        let net::Settings::Listen { local, .. } = &self.daemon.config.links[link].socket else {
            panic!("the link dials")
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
}

pub(crate) fn read_frame(stream: &mut impl Read) -> Option<Vec<u8>> {
    let mut frame = vec![0; 8];
    stream.read_exact(&mut frame).ok()?;
    frame.resize(u32::from_be_bytes(frame[4..].try_into().unwrap()) as usize, 0);
    stream.read_exact(&mut frame[8..]).ok().map(|()| frame)
}

struct Connection {
    id: AssociationId,
    is_open: bool,
    is_stalled: bool,
    received: VecDeque<Vec<u8>>,
}

pub(crate) struct Virtual {
    shared: Arc<Snapshot>,
    engines: Vec<Engine>,
    now: Time,
    connections: Vec<Connection>,
}

impl Virtual {
    pub(crate) fn new(config: &str) -> Self {
        let shared = Snapshot::new(
            Config::parse(config, Path::new("gateway.toml"))
                .unwrap_or_else(|error| panic!("{error}"))
                .settings,
        );
        let engines =
            (0..shared.config.node.workers).map(|worker| Engine::new(shared.clone(), worker, 7)).collect();
        Self { shared, engines, now: Time::ZERO, connections: Vec::new() }
    }

    fn engine(&mut self, id: AssociationId) -> &mut Engine {
        &mut self.engines[id.link().worker(self.shared.config.node.workers)]
    }

    fn close(&mut self, connection: usize, cause: CloseCause) {
        let (id, now) = (self.connections[connection].id, self.now);
        if std::mem::take(&mut self.connections[connection].is_open) {
            self.engine(id).handle_close(now, id, cause);
        }
    }

    /// Does what the runtime does, until nothing moves.
    fn settle(&mut self) {
        let (now, workers) = (self.now, self.engines.len());
        // A worker sees what another has put on the board at its next turn.
        self.engines.iter_mut().for_each(|engine| engine.handle_handoffs(now, &[]));
        while let Some(from) = self.engines.iter().position(Engine::has_handoffs) {
            for to in 0..workers {
                let records = self.engines[from].outbox(to).unsent().to_vec();
                self.engines[from].outbox(to).consume(records.len());
                self.engines[to].handle_handoffs(now, &records);
            }
        }
        for index in 0..self.connections.len() {
            let Connection { id, is_open: true, is_stalled, received } = &mut self.connections[index] else {
                continue;
            };
            let engine = &mut self.engines[id.link().worker(workers)];
            let association = engine.association(*id).unwrap();
            if let Some(cause) = association.close_cause() {
                self.close(index, cause);
                return self.settle();
            }
            if !*is_stalled {
                let queue = association.queue();
                received.extend(queue.frames().map(<[u8]>::to_vec));
                queue.consume(queue.len());
            }
            engine.handle_flushed(now, *id);
        }
        self.engines.iter_mut().for_each(Engine::handle_all_flushed);
        if self.engines.iter().any(Engine::has_handoffs) {
            self.settle();
        }
    }
}

impl Harness for Virtual {
    fn connect(&mut self, link: usize) -> usize {
        let now = self.now;
        let mut slots = (0..).map(|slot| AssociationId::new(LinkId::new(link), slot));
        let id = slots.find(|&id| self.engine(id).association(id).is_none()).unwrap();
        self.engine(id).handle_open(now, id, ([127, 0, 0, 1], 1).into());
        self.connections.push(Connection { id, is_open: true, is_stalled: false, received: VecDeque::new() });
        self.settle();
        self.connections.len() - 1
    }

    fn disconnect(&mut self, connection: usize) {
        self.close(connection, CloseCause::ByPeer);
        self.settle();
    }

    fn write(&mut self, connection: usize, frame: &[u8]) {
        let (id, now) = (self.connections[connection].id, self.now);
        self.engine(id).handle_frame(now, id, frame);
        self.settle();
    }

    fn read(&mut self, connection: usize) -> Option<Vec<u8>> {
        self.connections[connection].received.pop_front()
    }

    fn pass(&mut self, time: Duration) {
        for _ in 0..100 {
            self.now = self.now + time / 100;
            self.engines.iter_mut().for_each(|engine| engine.handle_timeout(self.now));
            self.settle();
        }
    }

    fn metrics(&mut self) -> String {
        capgate::runtime::render_metrics(&self.shared).unwrap()
    }

    fn shared(&self) -> Arc<Snapshot> {
        self.shared.clone()
    }

    fn reconfigure(&mut self, config: &str) {
        self.shared =
            self.shared.succeed(Config::parse(config, Path::new("gateway.toml")).unwrap().settings).unwrap();
        self.engines.iter_mut().for_each(|engine| engine.reconfigure(self.now, self.shared.clone()));
        self.settle();
    }

    fn tapped(&mut self, mirror: usize) -> Vec<(MirrorEvent, usize)> {
        let mut all = Vec::new();
        for queue in self.engines.iter_mut().map(|engine| &mut engine.mirror_queues()[mirror]) {
            all.extend(Record::split(queue.unsent()).map(|record| (record.happening, record.link.index())));
            queue.consume(queue.len());
        }
        all
    }

    fn stall(&mut self, connection: usize, is_stalled: bool) {
        self.connections[connection].is_stalled = is_stalled;
        self.settle();
    }
}
