//! Watches the peer: heartbeats, the time that it may take to come up, and the faults that the operator is shown.

use std::io::ErrorKind;
use std::time::Duration;

use capgate_parser::m3ua::{Kind, Tag};

use super::Association;
use super::transitions::{Intent, PeerExchange};
use crate::base::Time;
use crate::m3ua::fault::{CloseCause, LinkFault};
use crate::m3ua::report::{ContextReport, State};
use crate::m3ua::settings::Role;

/// The time for which a peer may hold a slot without ASP Up.
const UP_TIMEOUT: Duration = Duration::from_secs(30);

/// After this many heartbeat intervals of silence the peer is taken for dead.
const SILENT_INTERVALS: u32 = 3;

/// A request of the peer counts as missing after this many times T(ack).
const PATIENCE: u32 = 2;

impl Association {
    /// Runs the timers. `served` has the routing contexts in which any peer of the link is active.
    pub(crate) fn tick(&mut self, now: Time, served: u16) {
        self.send_due_requests(now);
        self.follow_contexts(now);
        self.note_missing_requests(now, served);
        // An ASP should ask again after it was made inactive (4.3.4.4). osmo-stp does so only on a new association.
        if (self.settings.role, self.intent) == (Role::Sgp, Intent::Serve)
            && self
                .peer_blocked_at
                .is_some_and(|time| now.since(time) >= self.settings.ack_timeout * PATIENCE)
        {
            self.give_up(CloseCause::NotBack);
        }
        if self.state() != State::Down {
            self.check_heartbeat(now);
        } else if now.since(self.contexts[0].since()) >= UP_TIMEOUT {
            self.give_up(CloseCause::NoAspUp);
        }
    }

    /// Any message counts as a sign of life, so a busy link needs no heartbeats and cannot fail by one.
    fn check_heartbeat(&mut self, now: Time) {
        let Some(interval) = self.settings.heartbeat else { return };
        if now.since(self.last_received) >= interval * SILENT_INTERVALS && self.last_beat > self.last_received
        {
            self.give_up(CloseCause::HeartbeatTimeout);
        } else if now.since(self.last_received.max(self.last_beat)) >= interval {
            self.last_beat = now;
            self.send(Kind::BEAT, |writer| {
                writer.parameter(Tag::HEARTBEAT_DATA, &now.micros().to_be_bytes())
            });
        }
    }

    /// Notes a fault where capgate waits for the peer to ask, and nothing else explains why it does not. An ASP
    /// that stays inactive beside an active one is a standby.
    fn note_missing_requests(&mut self, now: Time, served: u16) {
        let (role, patience) = (self.settings.role, self.settings.ack_timeout * PATIENCE);
        let overdue = self.select(|context| {
            let is_peers_turn = match role {
                Role::Sgp => context.state != State::Active,
                Role::Ipsp => context.is_standing_by,
                Role::Asp | Role::IpspDouble => {
                    (context.state, context.peer_exchange) == (State::Active, PeerExchange::Inactive)
                }
            };
            is_peers_turn && now.since(context.since()) >= patience && context.present_fault().is_none()
        });
        if self.state() == State::Down {
            self.note_fault(now, overdue, LinkFault::NoRequest(Kind::ASP_UP));
        } else if self.intent == Intent::Serve {
            let fault = match role {
                Role::IpspDouble if !self.is_peer_asking => LinkFault::NoSecondExchange,
                _ => LinkFault::NoRequest(Kind::ASP_ACTIVE),
            };
            self.note_fault(now, overdue & !served, fault);
        }
    }

    /// Has the connection closed.
    pub(crate) fn give_up(&mut self, cause: CloseCause) {
        self.close_cause = Some(cause);
    }

    /// Returns why the connection should be closed, if it should.
    pub fn close_cause(&self) -> Option<CloseCause> {
        self.close_cause
    }

    /// Returns the number of an SCTP peer's addresses that do not answer.
    pub fn lost_paths(&self) -> usize {
        self.lost_paths
    }

    /// Takes note that one address of an SCTP peer has stopped answering, or answers again.
    pub fn handle_path(&mut self, is_reachable: bool) {
        self.lost_paths = self.lost_paths.saturating_add_signed(if is_reachable { -1 } else { 1 });
    }

    pub(super) fn note_fault(&mut self, now: Time, contexts: u16, fault: LinkFault) {
        self.contexts_mut(contexts).for_each(|context| context.note_fault(now, fault));
        self.is_changed |= contexts != 0;
    }

    /// Returns the fault that the link keeps when the association has ended. If the association never got as far
    /// as traffic, what stood in its way says more than how it ended.
    pub(crate) fn fault_of_closing(&self, cause: CloseCause) -> LinkFault {
        let obstacle = self.contexts.iter().filter_map(|it| it.fault()).max_by_key(|it| it.time);
        match (cause, obstacle) {
            (CloseCause::Reconfigured | CloseCause::Withdrawn, _) => LinkFault::Closed(cause),
            _ if self.has_been_active => LinkFault::Closed(cause),
            (_, Some(obstacle)) => obstacle.fault,
            (
                CloseCause::ByPeer | CloseCause::Io(ErrorKind::ConnectionReset | ErrorKind::BrokenPipe),
                None,
            ) if self.state() == State::Down => LinkFault::ClosedAtOnce,
            _ => LinkFault::Closed(cause),
        }
    }

    /// Returns each fault that has not been logged yet, with its routing context.
    pub(crate) fn take_unlogged_faults(&mut self) -> impl Iterator<Item = (Option<u32>, LinkFault)> {
        self.contexts.iter_mut().filter_map(|context| Some((context.own, context.take_unlogged_fault()?)))
    }

    /// Returns whether the [reports](Self::reports) have changed since the last call.
    pub(crate) fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.is_changed)
    }

    pub(crate) fn reports(&self) -> impl Iterator<Item = ContextReport> {
        self.contexts.iter().enumerate().map(|(position, context)| ContextReport {
            slot: self.settings.layout().slot(self.slot, position),
            peer: self.peer,
            own_context: context.own,
            peer_context: context.peer,
            state: context.usable_state(),
            since: context.since(),
            fault: context.fault(),
        })
    }
}
