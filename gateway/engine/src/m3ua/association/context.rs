//! The state of one routing context on one association.

use std::time::Duration;

use capgate_parser::m3ua::{Kind, Status, TrafficMode};

use super::transitions::PeerExchange;
use crate::base::Time;
use crate::m3ua::fault::LinkFault;
use crate::m3ua::report::{State, TimedFault};
use crate::m3ua::settings::Settings;

/// A fault that lasts is logged again after this time.
const REMINDER_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct Context {
    /// The value in received DATA and in capgate's requests. `None` accepts any.
    pub own: Option<u32>,
    /// The value in sent DATA and in the peer's requests. It differs from `own` only in double exchange.
    pub peer: Option<u32>,
    pub state: State,
    pub peer_exchange: PeerExchange,
    /// capgate makes no request, because another ASP has the traffic or the peer has taken itself out.
    pub is_standing_by: bool,
    /// The request that capgate has sent, and that has had no answer.
    pub awaited: Option<Kind>,
    /// The state of the application server that was last notified to the peer.
    pub notified: Option<Status>,
    /// The mode in which the peer last became active, if the peer or the configuration named one.
    pub traffic_mode: Option<TrafficMode>,
    /// The latest value of [`usable_state`](Self::usable_state), and since when it has held.
    shown: (State, Time),
    fault: Option<TimedFault>,
    /// When `fault` was last logged.
    logged: Option<Time>,
}

impl Context {
    pub(super) fn new(now: Time, settings: &Settings, position: usize) -> Self {
        Self {
            own: settings.own_context(position),
            peer: settings.peer_context(position),
            state: State::Down,
            peer_exchange: PeerExchange::initial(settings.role),
            is_standing_by: false,
            awaited: None,
            notified: None,
            traffic_mode: None,
            shown: (State::Down, now),
            fault: None,
            logged: None,
        }
    }

    /// Returns the ASP state, which is active only while capgate may send DATA.
    pub(super) fn usable_state(&self) -> State {
        match (self.state, self.peer_exchange) {
            (State::Active, PeerExchange::Inactive) => State::Inactive,
            (state, _) => state,
        }
    }

    /// Whether the peer is an active member of this context's application server.
    pub(super) fn is_peer_active(&self) -> bool {
        match self.peer_exchange {
            PeerExchange::Unused => self.state == State::Active,
            exchange => exchange == PeerExchange::Active,
        }
    }

    /// Notes the time if the usable state has changed, and returns whether it has.
    pub(super) fn follow_state(&mut self, now: Time) -> bool {
        let is_changed = self.shown.0 != self.usable_state();
        if is_changed {
            self.shown = (self.usable_state(), now);
        }
        is_changed
    }

    pub(super) fn since(&self) -> Time {
        self.shown.1
    }

    pub(super) fn fault(&self) -> Option<TimedFault> {
        self.fault
    }

    /// Returns the fault that has occurred in the present state, or has led to it.
    pub(super) fn present_fault(&self) -> Option<LinkFault> {
        self.fault.filter(|it| it.time >= self.since()).map(|it| it.fault)
    }

    pub(super) fn note_fault(&mut self, time: Time, fault: LinkFault) {
        let is_repeated = self.present_fault() == Some(fault);
        self.logged = self.logged.filter(|&logged| is_repeated && time.since(logged) < REMINDER_INTERVAL);
        self.fault = Some(TimedFault { time, fault });
    }

    /// Returns the fault, unless it has been logged.
    pub(super) fn take_unlogged_fault(&mut self) -> Option<LinkFault> {
        let TimedFault { time, fault } = self.fault.filter(|_| self.logged.is_none())?;
        self.logged = Some(time);
        Some(fault)
    }
}
