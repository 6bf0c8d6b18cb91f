//! What a node has heard from the others, and what it has promised them.
//!
//! To echo a beat is to promise not to adopt its session for a lease. The sender may then serve for most of
//! that lease, counted on its own clock from when it sent the beat. No clock is compared with another.

use std::time::Duration;

use borsh::{BorshDeserialize, BorshSerialize};

use super::Session;
use crate::config::MAX_NODES;
use capgate_engine::base::Time;

/// Sessions that are remembered as condemned.
const MAX_CONDEMNED: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Beat {
    pub session: Option<Session>,
    pub is_serving: bool,
    pub has_links: bool,
    lease_millis: u32,
    /// By the sender's clock.
    nanos: u64,
    /// The receiver's session, and the time in its latest beat.
    echo: Option<(Session, u64)>,
    /// The receiver's session, if that has been adopted.
    lost: Option<Session>,
}

#[derive(Debug)]
pub struct RollCall {
    lease: Duration,
    /// This node's own.
    pub session: Option<Session>,
    /// Another node has said that it is adopted.
    pub is_lost: bool,
    /// By node: the latest beat, and when it came.
    latest: [Option<(Beat, Time)>; MAX_NODES],
    /// Those that get no echo, each with whether it is known to be adopted.
    condemned: Vec<(Session, bool)>,
}

impl RollCall {
    pub fn new(lease: Duration) -> Self {
        Self { lease, session: None, is_lost: false, latest: [None; MAX_NODES], condemned: Vec::new() }
    }

    /// How long a node may serve on a confirmation that it `asked` for. The rest of the lease is a margin.
    pub fn confirmed_until(lease: Duration, asked: Time) -> Time {
        asked + lease * 3 / 4
    }

    /// `None` ends the session.
    pub fn begin(&mut self, session: Option<Session>) {
        (self.session, self.is_lost) = (session, false);
    }

    pub fn beat_for(&self, node: u8, now: Time, is_serving: bool, has_links: bool) -> Beat {
        let theirs = self.latest[usize::from(node)].and_then(|(beat, _)| Some((beat.session?, beat.nanos)));
        let verdict = theirs.and_then(|(session, _)| self.condemned.iter().find(|(it, _)| *it == session));
        Beat {
            session: self.session,
            is_serving,
            has_links,
            lease_millis: self.lease.as_millis() as u32,
            nanos: now.nanos(),
            echo: theirs.filter(|_| verdict.is_none() && self.session.is_some()),
            lost: verdict.and_then(|&(session, is_adopted)| is_adopted.then_some(session)),
        }
    }

    /// Gives the time until which the beat lets this node serve.
    pub fn hear(&mut self, node: u8, now: Time, beat: Beat) -> Option<Time> {
        self.latest[usize::from(node)] = Some((beat, now));
        self.is_lost |= beat.lost.is_some() && beat.lost == self.session;
        let (_, nanos) = beat.echo.filter(|&(session, _)| Some(session) == self.session)?;
        Some(Self::confirmed_until(self.lease, Time::from_nanos(nanos).min(now)))
    }

    /// The sessions that have a promise, each with what is left of it.
    pub fn promises(&self, now: Time) -> impl Iterator<Item = (Session, Duration)> {
        self.latest.iter().flatten().filter_map(move |(beat, heard)| {
            let left = (*heard + Duration::from_millis(beat.lease_millis.into())).since(now);
            Some((beat.session?, left)).filter(|_| !left.is_zero())
        })
    }

    /// Whether one of `nodes` has said that it has an active link.
    pub fn has_any_links(&self, nodes: u8) -> bool {
        (0..MAX_NODES)
            .any(|node| nodes >> node & 1 == 1 && self.latest[node].is_some_and(|(beat, _)| beat.has_links))
    }

    /// Whether each of `nodes` has echoed a beat that this session sent at `since` or later.
    pub fn is_echoed_by(&self, nodes: u8, since: Time) -> bool {
        (0..MAX_NODES).filter(|node| nodes >> node & 1 == 1).all(|node| {
            let echo = self.latest[node].and_then(|(beat, _)| beat.echo);
            echo.is_some_and(|(session, nanos)| Some(session) == self.session && nanos >= since.nanos())
        })
    }

    /// Tells whether the session may be adopted. If so, it gets no more echoes.
    pub fn condemn(&mut self, session: Session, now: Time) -> bool {
        let is_free = self.promises(now).all(|(promised, _)| promised != session);
        if is_free && !self.condemned.iter().any(|(it, _)| *it == session) {
            self.remember(session, false);
        }
        is_free
    }

    pub fn note_adopted(&mut self, session: Session) {
        self.condemned.retain(|(it, _)| *it != session);
        self.remember(session, true);
    }

    /// The store has a lease for it, so an adoption has come to nothing.
    pub fn pardon(&mut self, session: Session) {
        self.condemned.retain(|&it| it != (session, false));
    }

    fn remember(&mut self, session: Session, is_adopted: bool) {
        self.condemned.insert(0, (session, is_adopted));
        self.condemned.truncate(MAX_CONDEMNED);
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
    fn pair() -> [RollCall; 2] {
        let [first, mut second] =
            [0, 1].map(|node| RollCall { session: Some(Session { node, id: 1 }), ..RollCall::new(LEASE) });
        second.hear(0, at(1000), first.beat_for(1, at(50_000), true, true));
        [first, second]
    }

    #[test]
    fn an_echo_runs_out_before_its_promise_however_late_it_comes() {
        let [mut first, mut second] = pair();
        assert_eq!(first.hear(1, at(51_400), second.beat_for(0, at(1100), true, true)), Some(at(51_500)));
        assert!(!second.condemn(FIRST, at(2999)));
        assert!(second.condemn(FIRST, at(3000)));
    }

    #[test]
    fn an_echo_shows_who_has_heard_which_beat() {
        let [mut first, second] = pair();
        assert!(first.is_echoed_by(0, at(50_000)) && !first.is_echoed_by(0b10, at(50_000)));
        first.hear(1, at(50_100), second.beat_for(0, at(1100), true, true));
        assert!(first.is_echoed_by(0b10, at(50_000)));
        assert!(!first.is_echoed_by(0b10, at(50_001)) && !first.is_echoed_by(0b110, at(50_000)));
        first.begin(Some(Session { node: 0, id: 2 }));
        assert!(!first.is_echoed_by(0b10, at(50_000)));
    }

    #[test]
    fn a_condemned_session_gets_no_echo_and_learns_of_its_adoption() {
        let [mut first, mut second] = pair();
        assert!(second.condemn(FIRST, at(3000)));
        second.hear(0, at(3001), first.beat_for(1, at(52_000), true, true));
        assert_eq!(
            (first.hear(1, at(52_001), second.beat_for(0, at(3002), true, true)), first.is_lost),
            (None, false)
        );
        second.note_adopted(FIRST);
        second.pardon(FIRST);
        assert_eq!(
            (first.hear(1, at(52_002), second.beat_for(0, at(3003), true, true)), first.is_lost),
            (None, true)
        );
    }

    #[test]
    fn what_is_said_of_one_session_does_not_touch_the_next() {
        let [mut first, mut second] = pair();
        first.session = Some(Session { node: 0, id: 2 });
        assert_eq!(first.hear(1, at(50_001), second.beat_for(0, at(1001), true, true)), None);
        second.note_adopted(FIRST);
        first.hear(1, at(50_002), second.beat_for(0, at(1002), true, true));
        assert!(!first.is_lost);
    }
}
