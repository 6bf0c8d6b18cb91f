//! The rig around the engines in virtual time. After each input the workers run until nothing moves.
//! Timers fire only while a script lets time pass.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::ops::Deref;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use capgate_engine::m3ua::{AssociationId, LinkId};
use capgate_engine::{MirrorEvent, Snapshot, WorkerLoad};

use super::{Harness, Peer, Rig, config_for};
use crate::wire;
use crate::workers::Workers;

/// Time passes in this many steps, so that timers fire in their order.
const STEPS: u32 = 100;

pub struct VirtualRig {
    rig: Rig,
    harness: Rc<RefCell<VirtualHarness>>,
}

impl VirtualRig {
    pub fn new(config: &str) -> Self {
        let harness = VirtualHarness { workers: Workers::new(config, 7), connections: Vec::new() };
        let harness = Rc::new(RefCell::new(harness));
        Self { rig: Rig::new(harness.clone()), harness }
    }

    /// The configuration in force, and the state that the workers share.
    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.harness.borrow().workers.shared.clone()
    }

    /// Has the workers take [`config`](super::config) with these changes. The links have to stay as they are.
    pub fn reconfigure(&self, changes: &str) {
        let mut harness = self.harness.borrow_mut();
        let config = config_for(harness.workers.engines.len(), changes);
        harness.workers.reload(&config);
        harness.settle();
    }

    /// Takes the events that the workers have queued for a mirror, each with the index of its link.
    pub fn tapped(&self, mirror: usize) -> Vec<(MirrorEvent, usize)> {
        self.harness.borrow_mut().workers.take_mirrored(mirror)
    }

    /// Has `worker` give its new dialogues to the other workers, as if it were busy and they were idle.
    pub fn keep_busy(&self, worker: usize) {
        self.harness.borrow_mut().workers.keep_busy(worker, |_| WorkerLoad::Idle);
    }

    /// Has the worker of the peer's link read all these SCCP messages before any other worker runs.
    pub fn send_at_once(&self, peer: &Peer<'_>, messages: &[String]) {
        let mut harness = self.harness.borrow_mut();
        let id = harness.connections[peer.connection()].id;
        for sccp in messages {
            let frame = wire::data(peer.routing_context, peer.point_code, peer.gateway_point_code, sccp);
            harness.workers.receive(id, &hex::decode(frame).unwrap());
        }
        harness.settle();
    }

    /// Has the peer stop reading from its socket.
    pub fn stall(&self, peer: &Peer<'_>) {
        self.harness.borrow_mut().set_stalled(peer.connection(), true);
    }

    /// Has a stalled peer read again.
    pub fn resume(&self, peer: &Peer<'_>) {
        self.harness.borrow_mut().set_stalled(peer.connection(), false);
    }
}

impl Deref for VirtualRig {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        &self.rig
    }
}

struct Connection {
    id: AssociationId,
    is_open: bool,
    is_stalled: bool,
    /// The frames that the gateway has sent and the script has yet to read.
    received: VecDeque<Vec<u8>>,
}

struct VirtualHarness {
    workers: Workers,
    connections: Vec<Connection>,
}

impl VirtualHarness {
    fn set_stalled(&mut self, connection: usize, is_stalled: bool) {
        self.connections[connection].is_stalled = is_stalled;
        self.settle();
    }

    /// Gives the workers turns until a whole round has moved nothing.
    fn settle(&mut self) {
        loop {
            self.workers.deliver_handoffs();
            let mut has_moved = false;
            for connection in self.connections.iter_mut().filter(|connection| connection.is_open) {
                if connection.is_stalled {
                    self.workers.flush_nothing(connection.id);
                } else {
                    let frames = self.workers.flush(connection.id);
                    has_moved |= !frames.is_empty();
                    connection.received.extend(frames);
                }
                connection.is_open = self.workers.is_open(connection.id);
                has_moved |= !connection.is_open;
            }
            if !has_moved && !self.workers.has_handoffs() {
                return;
            }
        }
    }
}

impl Harness for VirtualHarness {
    fn connect(&mut self, link: usize) -> usize {
        let mut slots = (0..).map(|slot| AssociationId::new(LinkId::new(link), slot));
        let id = slots.find(|&id| !self.workers.is_open(id)).unwrap();
        self.workers.open(id);
        self.connections.push(Connection { id, is_open: true, is_stalled: false, received: VecDeque::new() });
        self.settle();
        self.connections.len() - 1
    }

    fn disconnect(&mut self, connection: usize) {
        let connection = &mut self.connections[connection];
        if std::mem::take(&mut connection.is_open) {
            self.workers.disconnect(connection.id);
        }
        self.settle();
    }

    fn write(&mut self, connection: usize, frame: &[u8]) {
        self.workers.receive(self.connections[connection].id, frame);
        self.settle();
    }

    fn read(&mut self, connection: usize) -> Option<Vec<u8>> {
        self.connections[connection].received.pop_front()
    }

    fn pass(&mut self, time: Duration) {
        for _ in 0..STEPS {
            self.workers.pass(time / STEPS);
            self.workers.tick();
            self.settle();
        }
    }

    fn metrics(&mut self) -> String {
        capgate::runtime::render_metrics(&self.workers.shared).unwrap()
    }

    fn patience(&self) -> Duration {
        Duration::ZERO
    }
}
