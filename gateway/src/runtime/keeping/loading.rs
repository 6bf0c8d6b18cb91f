//! Reads adopted estates into the workers, a batch at a time, so that the keeper's other work goes on.

use std::sync::Arc;

use foldhash::HashSet;

use super::{Restorations, report_restorations, restorations};
use crate::cluster::{Session, Store, StoreError};
use crate::runtime::commands;
use crate::runtime::handles::RuntimeHandles;

pub(super) struct Loading {
    /// The oldest first. The first `unread` of them are left, and the last of those is at `cursor`.
    estates: Vec<String>,
    unread: usize,
    cursor: u64,
    /// An older record must not bring back a dialogue that has ended meanwhile.
    seen: HashSet<u32>,
    before: Restorations,
}

impl Loading {
    pub(super) fn new(handles: &RuntimeHandles, estates: Vec<String>) -> Self {
        let before = restorations(&handles.snapshot().custody);
        Self { unread: estates.len(), estates, cursor: 0, seen: HashSet::default(), before }
    }

    /// For a new connection, which may lead to another server. What has been loaded is not loaded again.
    pub(super) fn rewind(&mut self) {
        (self.unread, self.cursor) = (self.estates.len(), 0);
    }

    /// Tells whether all are loaded.
    pub(super) fn advance(
        &mut self,
        handles: &RuntimeHandles,
        store: &mut Store,
        session: Session,
    ) -> Result<bool, StoreError> {
        let Some(estate) = self.estates[..self.unread].last() else {
            store.note_loaded(session, &self.estates)?;
            report_restorations(&handles.snapshot().custody, self.before);
            return Ok(true);
        };
        let mut records = Vec::new();
        self.cursor = store.read(estate, self.cursor, |id| self.seen.insert(id), &mut records)?;
        self.unread -= usize::from(self.cursor == 0);
        let records = Arc::new(records);
        commands::on_each(handles, move |worker| {
            worker.engine.restore(worker.handles.clock.now(), &records)
        })?;
        Ok(false)
    }
}
