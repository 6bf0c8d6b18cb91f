//! Simulates a switch and an SCF, for acceptance and load tests.

mod scf;
mod script;
mod ssf;
mod summary;
mod transport;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result};
use capgate_parser::tcap::{Message, TransactionId};
pub use scf::Scf;
pub use script::{Scenario, ScriptStep, ScriptedCall, Version};
pub use ssf::{CallPlan, Pace, Ssf};
pub use summary::RunSummary;
pub use transport::Peer;

use self::summary::Counters;
use self::transport::{Simulator, Transport};
use crate::clock::Clock;
use crate::net::{self, Driver};
use capgate_engine::base::NodeAddress;
use capgate_engine::base::Time;
use capgate_engine::m3ua::{self, LinkId, Role};

const TICK: Duration = Duration::from_millis(50);

/// A switch that has calls to start waits this long for its link.
const LINK_TIMEOUT: Duration = Duration::from_secs(10);

/// The last messages may take this long to leave.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(1);

/// The addresses of a simulator, and the settings of its link.
#[derive(Clone, Debug)]
pub struct NodeSettings {
    pub socket: net::Settings,
    pub routing_context: Option<u32>,
    /// The heartbeat interval, or `None` for the default of a link.
    pub heartbeat: Option<Duration>,
    pub point_code: u32,
    pub address: NodeAddress,
}

/// A simulator ends when it reaches either of these limits.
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

/// The role that a simulator plays above TCAP.
pub trait Behaviour {
    fn handle_message(&mut self, now: Time, transport: &mut Transport, from: Peer, message: &Message<'_>);
    fn handle_return(&mut self, transport: &mut Transport, otid: Option<TransactionId>);
    /// Does what is due, and returns the time of the next action that cannot wait for a tick.
    fn advance(&mut self, now: Time, transport: &mut Transport, is_stopping: bool) -> Option<Time>;
    /// Returns whether the simulator has nothing left to do.
    fn is_done(&self) -> bool;
    /// Returns whether the limit is an error if the link stays down.
    fn needs_link(&self) -> bool;
    fn open_calls(&self) -> usize;
    fn counters(&mut self) -> &mut Counters;
}

/// Returns the message's destination id, if it has four octets as all ids of a simulator do.
fn own_id(message: &Message<'_>) -> Option<u32> {
    message.dtid().filter(|id| id.octets().len() == 4).map(TransactionId::value)
}

/// Runs a simulator until it is done or `stop` is set. A switch then finishes its open calls.
pub fn run(node_settings: &NodeSettings, behaviour: impl Behaviour, stop: &AtomicBool) -> Result<RunSummary> {
    let role =
        if matches!(node_settings.socket, net::Settings::Listen { .. }) { Role::Sgp } else { Role::Asp };
    let mut settings = m3ua::Settings {
        routing_contexts: node_settings.routing_context.into_iter().collect(),
        ..m3ua::Settings::new(role)
    };
    settings.heartbeat = node_settings.heartbeat.or(settings.heartbeat);
    let transport = Transport::new(settings, node_settings.point_code, node_settings.address.stored());
    let mut simulator = Simulator { transport, behaviour, reassembly: Box::default(), link_error: None };
    let mut driver = Driver::new()?;
    net::Prepared::new(&node_settings.socket, std::iter::empty())
        .and_then(|prepared| driver.add(LinkId::new(0), prepared))
        .with_context(|| format!("cannot {}", node_settings.socket))?;

    // Without this timer, all the calls that are due in one millisecond would start together.
    let (timer, mut timer_due) = (driver.wake_timer()?, None);
    let clock = Clock::start();
    let (mut last_active, mut last_busy, mut next_tick) = (None, Time::ZERO, Time::ZERO);
    loop {
        let now = clock.now();
        driver.receive(now, &mut simulator);
        if now >= next_tick {
            simulator.transport.tick(now);
            next_tick = now + TICK;
        }
        simulator.transport.release_held();
        let due = simulator.behaviour.advance(now, &mut simulator.transport, stop.load(Relaxed));
        driver.flush(now, &mut simulator);

        if !simulator.behaviour.is_done() {
            last_busy = now;
        } else if simulator.transport.is_drained() || now.since(last_busy) >= DRAIN_TIMEOUT {
            break;
        }
        if simulator.transport.is_active() {
            last_active = Some(now);
        } else if simulator.behaviour.needs_link()
            && now.since(last_active.unwrap_or_default()) >= LINK_TIMEOUT
        {
            last_active = None;
            break;
        }
        if let Some(due) = due.filter(|&due| timer_due.replace(due) != Some(due)) {
            timer.set(due.since(clock.now()))?;
        }
        driver.wait(if driver.has_input() { Duration::ZERO } else { next_tick.since(now) })?;
    }
    let unfinished = simulator.behaviour.open_calls();
    Ok(simulator.behaviour.counters().summary(simulator.transport.sent(), unfinished, last_active.is_none()))
}
