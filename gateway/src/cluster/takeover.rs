//! Loads the dialogue sets of a takeover into the workers, a batch at a time, so that the node's other work goes on.

use std::sync::Arc;

use capgate_engine::ha::HaShared;
use foldhash::HashSet;

use super::{Session, Store, StoreError};
use crate::state::{RestorationCounts, Workers};

pub(super) struct TakeoverLoader {
    /// The oldest first. They are read from the newest, as its records override the others'.
    sets: Vec<String>,
    /// The number of sets that are not read to their end. The newest of them is at `cursor`.
    unread: usize,
    cursor: u64,
    /// The ids that have been loaded. An older record must not bring back a dialogue that has ended since.
    loaded: HashSet<u32>,
    counts_before: RestorationCounts,
}

impl TakeoverLoader {
    pub(super) fn new(ha: &HaShared, sets: Vec<String>) -> Self {
        let counts_before = RestorationCounts::of(ha);
        Self { unread: sets.len(), sets, cursor: 0, loaded: HashSet::default(), counts_before }
    }

    /// Starts again for a new connection, which may lead to another server. No dialogue is loaded twice.
    pub(super) fn rewind(&mut self) {
        (self.unread, self.cursor) = (self.sets.len(), 0);
    }

    /// Loads one batch. Returns true when all sets are loaded.
    pub(super) fn advance(
        &mut self,
        ha: &HaShared,
        workers: &mut impl Workers,
        store: &mut impl Store,
        session: Session,
    ) -> Result<bool, StoreError> {
        let Some(set) = self.sets[..self.unread].last() else {
            store.note_loaded(session, &self.sets)?;
            self.counts_before.log_increase(ha);
            return Ok(true);
        };
        let mut records = Vec::new();
        self.cursor = store.read(set, self.cursor, |id| self.loaded.insert(id), &mut records)?;
        self.unread -= usize::from(self.cursor == 0);
        let records = Arc::new(records);
        workers.run(move |engine, now| engine.restore(now, &records))?;
        Ok(false)
    }
}
