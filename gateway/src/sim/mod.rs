//! A simulated switch and a simulated SCF, for acceptance and load tests.

mod report;
mod scf;
mod script;
mod ssf;
mod wire;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result};
use capgate_parser::tcap::{Message, TransactionId};
pub use report::Report;
pub use scf::Scf;
pub use script::{Call, Line, Scenario, Version};
pub use ssf::{Pace, Plan, Ssf};
pub use wire::Peer;

use self::report::Tally;
use self::wire::{Node, Wire};
use crate::clock::Clock;
use crate::net::{self, Driver};
use capgate_engine::base::NodeAddress;
use capgate_engine::base::Time;
use capgate_engine::m3ua::{self, LinkId, Role};

const TICK: Duration = Duration::from_millis(50);

/// How long a switch with calls to start waits for its link.
const LINK_PATIENCE: Duration = Duration::from_secs(10);

/// How long the last messages may take to leave.
const DRAIN_PATIENCE: Duration = Duration::from_secs(1);

/// Who a simulator is, and how it is linked.
#[derive(Clone, Debug)]
pub struct Identity {
    pub socket: net::Settings,
    pub routing_context: Option<u32>,
    /// `None` for a link's default.
    pub heartbeat: Option<Duration>,
    pub point_code: u32,
    pub address: NodeAddress,
}

/// When to end: at whichever comes first.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limit {
    pub calls: Option<u64>,
    pub duration: Option<Duration>,
}

impl Limit {
    fn is_reached(self, calls: u64, elapsed: Duration) -> bool {
        self.calls.is_some_and(|most| calls >= most)
            || self.duration.is_some_and(|longest| elapsed >= longest)
    }
}

/// The part that a simulator plays above TCAP.
pub trait Behaviour {
    fn handle_message(&mut self, now: Time, wire: &mut Wire, from: Peer, message: &Message<'_>);
    fn handle_return(&mut self, wire: &mut Wire, otid: Option<TransactionId>);
    /// Does what is due, and gives the time of the next thing that cannot wait for a tick.
    fn advance(&mut self, now: Time, wire: &mut Wire, is_stopping: bool) -> Option<Time>;
    fn is_done(&self) -> bool;
    /// Whether it is an error if the link stays down.
    fn needs_link(&self) -> bool;
    fn open_calls(&self) -> usize;
    fn tally(&mut self) -> &mut Tally;
}

/// The id that a message is for, if it can be one of a simulator's, which all have four octets.
fn own_id(message: &Message<'_>) -> Option<u32> {
    message.dtid().filter(|id| id.octets().len() == 4).map(TransactionId::value)
}

/// Runs a simulator until it is done or `stop` is set. A switch then finishes its open calls.
pub fn run(identity: &Identity, behaviour: impl Behaviour, stop: &AtomicBool) -> Result<Report> {
    let role = if matches!(identity.socket, net::Settings::Listen { .. }) { Role::Server } else { Role::Asp };
    let mut settings =
        m3ua::Settings { routing_context: identity.routing_context, ..m3ua::Settings::new(role) };
    settings.heartbeat = identity.heartbeat.or(settings.heartbeat);
    let wire = Wire::new(settings, identity.point_code, identity.address.stored());
    let mut node = Node { wire, behaviour, reassembly: Box::default(), complaint: None };
    let mut driver = Driver::new()?;
    net::Prepared::new(&identity.socket, std::iter::empty())
        .and_then(|prepared| driver.add(LinkId::new(0), prepared))
        .with_context(|| format!("cannot {}", identity.socket))?;

    let clock = Clock::start();
    let (mut last_active, mut last_busy, mut next_tick) = (None, Time::ZERO, Time::ZERO);
    loop {
        let now = clock.now();
        driver.receive(now, &mut node);
        if now >= next_tick {
            node.wire.tick(now);
            next_tick = now + TICK;
        }
        node.wire.release_held();
        let due = node.behaviour.advance(now, &mut node.wire, stop.load(Relaxed));
        driver.flush(now, &mut node);

        if !node.behaviour.is_done() {
            last_busy = now;
        } else if node.wire.is_drained() || now.since(last_busy) >= DRAIN_PATIENCE {
            break;
        }
        if node.wire.is_active() {
            last_active = Some(now);
        } else if node.behaviour.needs_link() && now.since(last_active.unwrap_or_default()) >= LINK_PATIENCE {
            last_active = None;
            break;
        }
        let wake = if driver.has_input() { now } else { due.map_or(next_tick, |due| due.min(next_tick)) };
        driver.wait(wake.since(now))?;
    }
    let unfinished = node.behaviour.open_calls();
    Ok(node.behaviour.tally().report(node.wire.sent, unfinished, last_active.is_none()))
}
