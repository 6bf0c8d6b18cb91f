//! Stores and restores the keys that lead to a backend: awaited assists and GPRS sessions.
//!
//! Each is stored like a dialogue, under an id that no dialogue is stored under. So the files, the store and a takeover
//! carry them without knowing of them. The id names the entry's place in the table, which any worker may change. The
//! first worker alone writes the records, so that the last record of a place always has its latest state.

use super::Restoration;
use super::names::NameMap;
use super::record::HaRecord;
use super::stored::{MAX_STORED_LEN, read_correlation, write_correlation};
use crate::backend::Backends;
use crate::backend::correlation::CorrelationTable;
use crate::base::{FrameQueue, Side};
use crate::observe::Env;
use crate::settings::StoredFormat;
use crate::tcap::{DialogueId, ids_of};

/// One step of a checkpoint passes over up to this many empty places.
const STRIDE: usize = 64;

#[derive(Debug)]
pub(super) struct CorrelationWriter {
    /// The id of the first place. It has the node's number and the restart epoch, so that no record replaces one
    /// that is yet to be stored again after a restart or a takeover.
    first_id: u32,
    /// The places at which the search for changes and the checkpoint go on. `None` if that is not under way.
    next_change: Option<usize>,
    next_of_checkpoint: Option<usize>,
    has_changes: bool,
}

impl CorrelationWriter {
    /// Returns `None` unless this worker stores them. A node that is held to format 1 does not, because release
    /// 0.1.0 would count each as a lost dialogue.
    pub(super) fn new(env: &Env<'_>, restart_epoch: bool) -> Option<Self> {
        let (first, _) = DialogueId::of((*ids_of(env.config.node_number(), restart_epoch).start()).into())?;
        (env.worker == 0 && env.config.node.stored_format >= StoredFormat::V2).then_some(Self {
            first_id: first.id_for(Side::Service).value(),
            next_change: None,
            next_of_checkpoint: None,
            has_changes: false,
        })
    }

    /// Returns whether any change is yet to be written.
    pub(super) fn has_changes(&mut self, table: &CorrelationTable) -> bool {
        self.has_changes |= table.take_has_changes();
        self.has_changes || self.next_change.is_some()
    }

    /// Makes the changes so far due.
    pub(super) fn begin_changes(&mut self, table: &CorrelationTable) {
        if self.next_change.is_none() && self.has_changes(table) {
            (self.next_change, self.has_changes) = (Some(0), false);
        }
    }

    pub(super) fn begin_checkpoint(&mut self) {
        self.next_of_checkpoint = Some(0);
    }

    /// Writes the next changed place. `None` if none is due.
    pub(super) fn write_change(
        &mut self,
        env: &Env<'_>,
        (names, table): (&NameMap, &CorrelationTable),
        records: &mut FrameQueue,
    ) -> Option<()> {
        let place = table.take_changed(self.next_change.take()?)?;
        self.next_change = Some(place + 1);
        if self.write(env, (names, table), place, records).is_none() {
            HaRecord::End(self.first_id + place as u32).push_to(records);
        }
        Some(())
    }

    /// Takes the checkpoint one step further. `None` if it has all entries.
    pub(super) fn continue_checkpoint(
        &mut self,
        env: &Env<'_>,
        (names, table): (&NameMap, &CorrelationTable),
        records: &mut FrameQueue,
    ) -> Option<()> {
        for _ in 0..STRIDE {
            let place = table.next_place(self.next_of_checkpoint.take()?)?;
            self.next_of_checkpoint = Some(place + 1);
            if self.write(env, (names, table), place, records).is_some() {
                break;
            }
        }
        Some(())
    }

    /// Writes the entry at `place`. `None` if there is none.
    fn write(
        &self,
        env: &Env<'_>,
        (names, table): (&NameMap, &CorrelationTable),
        place: usize,
        records: &mut FrameQueue,
    ) -> Option<()> {
        let (entry, mut buffer) = (table.entry_at(place)?, [0; MAX_STORED_LEN]);
        match write_correlation(env, names, &entry.value, &mut buffer) {
            Some(octets) => _ = HaRecord::Dialogue(self.first_id + place as u32, octets).push_to(records),
            // The entry is from a worker that already has a later configuration generation.
            None => table.note_change(place),
        }
        Some(())
    }
}

/// Restores the record of an id that [`CorrelationWriter`] has given out. Returns what has gone wrong, if anything.
pub(super) fn restore_correlation(
    env: &Env<'_>,
    names: &NameMap,
    backends: &Backends,
    octets: &[u8],
) -> Option<Restoration> {
    match read_correlation(env, names, octets) {
        None => Some(Restoration::Unreadable),
        Some(value) if !value.is_live(env.now) => None,
        Some(value) => backends.restore_correlation(env, &value).err().map(|_| Restoration::NoRoom),
    }
}
