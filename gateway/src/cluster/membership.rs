//! The heartbeats that a node has had from the others, and what it has promised them in return.
//!
//! To echo a heartbeat is to promise not to take over its session for a lease. The sender may then serve for most
//! of that lease, counted on its own clock from when it sent the heartbeat. No clock is compared with another.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use borsh::{BorshDeserialize, BorshSerialize};
use capgate_engine::base::Time;
use capgate_engine::ha::HaShared;
use capgate_engine::settings::MAX_NODES;

use super::Session;
use super::history::MAX_FINISHED;

const HEARTBEATS_IN_A_LEASE: u32 = 16;

/// There is room for all the sessions that a joining node finds to have been taken over.
const MAX_FENCED_SESSIONS: usize = MAX_FINISHED;

/// A heartbeat as it goes between nodes, in both formats. A reader ignores any octets behind it, so a later release
/// can append fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Heartbeat {
    session: Option<WireSession>,
    is_serving: bool,
    has_active_link: bool,
    lease_millis: u32,
    /// When it was sent, by the sender's clock.
    nanos: u64,
    /// The receiver's session, and the time in that session's latest heartbeat.
    echo: Option<(WireSession, u64)>,
    /// The receiver's session, if that has been taken over.
    lost: Option<WireSession>,
}

/// The node and the id of a [`Session`].
type WireSession = (u8, u64);

impl Heartbeat {
    pub fn interval(lease: Duration) -> Duration {
        lease / HEARTBEATS_IN_A_LEASE
    }

    fn session(&self) -> Option<Session> {
        self.session.map(|(node, id)| Session { node, id })
    }
}

fn on_wire(session: Session) -> WireSession {
    (session.node, session.id)
}

/// How long a node may serve on a confirmation that it `asked` for. The rest of the lease is a margin.
pub(super) fn confirmed_until(lease: Duration, asked: Time) -> Time {
    asked + lease * 3 / 4
}

/// The membership as the node's own thread and the links to the other nodes share it. No worker takes its lock.
#[derive(Debug)]
pub struct SharedMembership(Mutex<Membership>);

impl SharedMembership {
    pub fn new(lease: Duration) -> Self {
        Self(Mutex::new(Membership::new(lease)))
    }

    /// Whether this node has a session.
    pub fn has_session(&self) -> bool {
        self.lock().session.is_some()
    }

    pub fn heartbeat_for(&self, node: u8, now: Time, is_serving: bool, has_active_link: bool) -> Heartbeat {
        self.lock().heartbeat_for(node, now, is_serving, has_active_link)
    }

    pub fn receive_heartbeat(&self, ha: &HaShared, node: u8, now: Time, heartbeat: Heartbeat) {
        let confirmed = self.lock().receive(node, now, heartbeat);
        confirmed.into_iter().for_each(|until| ha.commands().confirm_until(until));
        ha.peers().set_serving(node, heartbeat.is_serving);
    }

    /// Whether a node that can be reached has an active link, and so could serve this node's dialogues.
    pub fn has_successor(&self, ha: &HaShared) -> bool {
        self.lock().latest_of(ha.peers().reachable()).flatten().any(|heartbeat| heartbeat.has_active_link)
    }

    /// The membership is consistent after every statement, so a panic leaves it usable.
    pub(super) fn lock(&self) -> MutexGuard<'_, Membership> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Debug)]
pub(super) struct Membership {
    lease: Duration,
    /// This node's own session.
    session: Option<Session>,
    is_lost: bool,
    /// By node: its latest heartbeat, and when that came.
    latest: [Option<(Heartbeat, Time)>; MAX_NODES],
    /// The sessions whose heartbeats get no echo, the latest first.
    fenced: Vec<FencedSession>,
}

#[derive(Clone, Copy, Debug)]
struct FencedSession {
    session: Session,
    is_taken_over: bool,
}

impl Membership {
    fn new(lease: Duration) -> Self {
        Self { lease, session: None, is_lost: false, latest: [None; MAX_NODES], fenced: Vec::new() }
    }

    pub(super) fn set_session(&mut self, session: Option<Session>) {
        (self.session, self.is_lost) = (session, false);
    }

    /// Whether another node has said that this node's session has been taken over.
    pub(super) fn is_lost(&self) -> bool {
        self.is_lost
    }

    fn heartbeat_for(&self, node: u8, now: Time, is_serving: bool, has_active_link: bool) -> Heartbeat {
        let theirs = self.latest[usize::from(node)].map(|(heartbeat, _)| heartbeat);
        let fenced = theirs.and_then(|heartbeat| self.find_fenced(heartbeat.session()?));
        let echo = theirs.and_then(|heartbeat| Some((heartbeat.session?, heartbeat.nanos)));
        Heartbeat {
            session: self.session.map(on_wire),
            is_serving,
            has_active_link,
            lease_millis: self.lease.as_millis() as u32,
            nanos: now.nanos(),
            echo: echo.filter(|_| fenced.is_none() && self.session.is_some()),
            lost: fenced.filter(|fenced| fenced.is_taken_over).map(|fenced| on_wire(fenced.session)),
        }
    }

    /// Returns the time until which the heartbeat lets this node serve.
    fn receive(&mut self, node: u8, now: Time, heartbeat: Heartbeat) -> Option<Time> {
        self.latest[usize::from(node)] = Some((heartbeat, now));
        self.is_lost |= heartbeat.lost.is_some() && heartbeat.lost == self.session.map(on_wire);
        Some(confirmed_until(self.lease, self.echoed_time(&heartbeat)?.min(now)))
    }

    /// The sessions that this node has promised not to take over, each with what is left of the promise.
    pub(super) fn promises(&self, now: Time) -> impl Iterator<Item = (Session, Duration)> {
        self.latest.iter().flatten().filter_map(move |(heartbeat, received)| {
            let left = (*received + Duration::from_millis(heartbeat.lease_millis.into())).since(now);
            Some((heartbeat.session()?, left)).filter(|_| !left.is_zero())
        })
    }

    /// Whether each of `nodes` has echoed a heartbeat that this session sent at `since` or later.
    pub(super) fn is_echoed_by(&self, nodes: u8, since: Time) -> bool {
        self.latest_of(nodes).all(|heartbeat| heartbeat.and_then(|it| self.echoed_time(it)) >= Some(since))
    }

    /// Stops echoing the session's heartbeats, and returns true, unless a promise to it still holds.
    pub(super) fn fence(&mut self, session: Session, now: Time) -> bool {
        let is_free = self.promises(now).all(|(promised, _)| promised != session);
        if is_free && self.find_fenced(session).is_none() {
            self.add_fenced(FencedSession { session, is_taken_over: false });
        }
        is_free
    }

    /// For a session that has a lease in the store again, so that its takeover has come to nothing.
    pub(super) fn unfence(&mut self, session: Session) {
        self.fenced.retain(|fenced| fenced.session != session || fenced.is_taken_over);
    }

    pub(super) fn note_taken_over(&mut self, session: Session) {
        self.fenced.retain(|fenced| fenced.session != session);
        self.add_fenced(FencedSession { session, is_taken_over: true });
    }

    fn find_fenced(&self, session: Session) -> Option<&FencedSession> {
        self.fenced.iter().find(|fenced| fenced.session == session)
    }

    fn add_fenced(&mut self, fenced: FencedSession) {
        self.fenced.insert(0, fenced);
        self.fenced.truncate(MAX_FENCED_SESSIONS);
    }

    fn latest_of(&self, nodes: u8) -> impl Iterator<Item = Option<&Heartbeat>> {
        let numbers = (0..MAX_NODES).filter(move |node| nodes >> node & 1 == 1);
        numbers.map(|node| self.latest[node].as_ref().map(|(heartbeat, _)| heartbeat))
    }

    /// When this node's present session sent the heartbeat that `heartbeat` echoes.
    fn echoed_time(&self, heartbeat: &Heartbeat) -> Option<Time> {
        let (session, nanos) = heartbeat.echo?;
        (Some(session) == self.session.map(on_wire)).then(|| Time::from_nanos(nanos))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LEASE: Duration = Duration::from_secs(2);
    const FIRST: Session = Session { node: 0, id: 1 };

    fn at(millis: u64) -> Time {
        Time::from_micros(millis * 1000)
    }

    /// The second has heard the first at 1 s, which by the first's own clock was 50 s.
    fn pair() -> [Membership; 2] {
        let [first, mut second] = [0, 1]
            .map(|node| Membership { session: Some(Session { node, id: 1 }), ..Membership::new(LEASE) });
        second.receive(0, at(1000), first.heartbeat_for(1, at(50_000), true, true));
        [first, second]
    }

    #[test]
    fn an_echo_runs_out_before_its_promise_however_late_it_comes() {
        let [mut first, mut second] = pair();
        assert_eq!(
            first.receive(1, at(51_400), second.heartbeat_for(0, at(1100), true, true)),
            Some(at(51_500))
        );
        assert!(!second.fence(FIRST, at(2999)));
        assert!(second.fence(FIRST, at(3000)));
    }

    #[test]
    fn an_echo_shows_who_has_heard_which_heartbeat() {
        let [mut first, second] = pair();
        assert!(first.is_echoed_by(0, at(50_000)) && !first.is_echoed_by(0b10, at(50_000)));
        first.receive(1, at(50_100), second.heartbeat_for(0, at(1100), true, true));
        assert!(first.is_echoed_by(0b10, at(50_000)));
        assert!(!first.is_echoed_by(0b10, at(50_001)) && !first.is_echoed_by(0b110, at(50_000)));
        first.set_session(Some(Session { node: 0, id: 2 }));
        assert!(!first.is_echoed_by(0b10, at(50_000)));
    }

    #[test]
    fn a_fenced_session_gets_no_echo_and_learns_of_its_takeover() {
        let [mut first, mut second] = pair();
        assert!(second.fence(FIRST, at(3000)));
        second.receive(0, at(3001), first.heartbeat_for(1, at(52_000), true, true));
        assert_eq!(
            (first.receive(1, at(52_001), second.heartbeat_for(0, at(3002), true, true)), first.is_lost),
            (None, false)
        );
        second.note_taken_over(FIRST);
        second.unfence(FIRST);
        assert_eq!(
            (first.receive(1, at(52_002), second.heartbeat_for(0, at(3003), true, true)), first.is_lost),
            (None, true)
        );
    }

    #[test]
    fn what_is_said_of_one_session_does_not_touch_the_next() {
        let [mut first, mut second] = pair();
        first.session = Some(Session { node: 0, id: 2 });
        assert_eq!(first.receive(1, at(50_001), second.heartbeat_for(0, at(1001), true, true)), None);
        second.note_taken_over(FIRST);
        first.receive(1, at(50_002), second.heartbeat_for(0, at(1002), true, true));
        assert!(!first.is_lost);
    }
}
