//! What a node remembers of other sessions. A store that is emptied, or restored from a snapshot, forgets which
//! sessions exist and which have been taken over, so the nodes have to tell it again.

use std::collections::VecDeque;
use std::time::Duration;

use super::{Session, SessionState, View};
use capgate_engine::base::Time;

pub(super) const MAX_FINISHED: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct SessionHistory {
    /// The sessions that the store has lately reported, each with its last state and the time of that.
    watched: Vec<(Session, SessionState, Time)>,
    /// The sessions whose dialogues another node has loaded, the oldest first. Any stored copy of them is stale.
    finished: VecDeque<Session>,
}

impl SessionHistory {
    /// The sessions that the store has to be asked about, because it does not list one that has been taken over.
    pub(super) fn watched(&self) -> impl Iterator<Item = Session> {
        self.watched.iter().map(|&(session, ..)| session)
    }

    pub(super) fn finished(&self) -> Vec<Session> {
        self.finished.iter().copied().collect()
    }

    pub(super) fn is_finished(&self, session: Session) -> bool {
        self.finished.contains(&session)
    }

    pub(super) fn finish(&mut self, session: Session) {
        self.watched.retain(|&(watched, ..)| watched != session);
        if !self.is_finished(session) {
            self.finished.push_back(session);
            self.finished.drain(..self.finished.len().saturating_sub(MAX_FINISHED));
        }
    }

    /// Returns a bit for each node whose session the store has forgotten without a takeover, for `timeout` at
    /// most. Such a node may only be frozen or cut off, and come back with its dialogues.
    pub(super) fn observe(&mut self, now: Time, view: &View, timeout: Duration) -> u8 {
        let is_reported = |node| view.others.iter().any(|(other, _)| other.node == node);
        self.watched.retain(|&(session, _, since)| !is_reported(session.node) && now < since + timeout);
        let forgotten = self.watched.iter().filter(|(_, state, _)| *state == SessionState::Live);
        let nodes = forgotten.fold(0, |nodes, (session, ..)| nodes | 1 << session.node);
        for &(session, state) in &view.others {
            // Until the successor has loaded them, the store's copy of the dialogues is the only one.
            if state == SessionState::Lost && !view.has_unloaded {
                self.finish(session);
            } else if self.watched().all(|watched| watched != session) {
                self.watched.push((session, state, now));
            }
        }
        nodes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OTHER: Session = Session { node: 2, id: 1 };

    fn observe(
        history: &mut SessionHistory,
        second: u64,
        state: Option<SessionState>,
        has_unloaded: bool,
    ) -> u8 {
        let others = Vec::from_iter(state.map(|state| (OTHER, state)));
        let view =
            View { others, has_unloaded, to_load: Vec::new(), is_full: false, format: Default::default() };
        history.observe(Time::ZERO + Duration::from_secs(second), &view, Duration::from_secs(10))
    }

    #[test]
    fn a_session_is_finished_only_when_its_successor_has_loaded_it() {
        let mut history = SessionHistory::default();
        observe(&mut history, 0, Some(SessionState::Lapsed), false);
        observe(&mut history, 1, Some(SessionState::Lost), true);
        assert_eq!((Vec::from_iter(history.watched()), history.finished()), (vec![OTHER], vec![]));
        observe(&mut history, 2, Some(SessionState::Lost), false);
        assert_eq!((Vec::from_iter(history.watched()), history.finished()), (vec![], vec![OTHER]));
        assert_eq!(observe(&mut history, 3, None, false), 0);
    }

    #[test]
    fn a_node_that_the_store_has_forgotten_is_awaited_for_a_while() {
        let mut history = SessionHistory::default();
        assert_eq!(observe(&mut history, 0, Some(SessionState::Live), false), 0);
        assert_eq!([1, 9, 10].map(|second| observe(&mut history, second, None, false)), [0b100, 0b100, 0]);
        assert_eq!(history.finished(), []);
    }
}
