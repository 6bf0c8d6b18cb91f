//! Writes a worker's dialogues as records: each changed one within [`DELAY`], and all of them in a checkpoint.

use std::time::Duration;

use super::correlations::CorrelationWriter;
use super::forwarder::NodeForwarder;
use super::names::NameMap;
use super::record::HaRecord;
use super::shared::HaShared;
use super::stored;
use super::stored::MAX_STORED_LEN;
use crate::backend::correlation::CorrelationTable;
use crate::base::{FrameQueue, Side, Time};
use crate::dialogue::{Dialogues, Slot};
use crate::observe::Env;
use crate::settings::StoredFormat;

/// How long a change waits to be written. It is a fifth of the time that a kill may lose, which leaves the rest to
/// the threads and the kernel.
const DELAY: Duration = Duration::from_millis(20);

const CHECKPOINT_PAUSE: Duration = Duration::from_millis(1);

const QUEUE_LEN: usize = 4 << 20;

/// How many slots are looked at between two batches of input. It takes about 0.1 ms.
const STRIDE: usize = 1024;

/// So many slots are fetched at once, as each has left the cache since its message.
const LOOK_AHEAD: usize = 32;

#[derive(Debug)]
pub(crate) struct Checkpointer {
    /// The records that wait for the disk or the store.
    records: FrameQueue,
    /// How many of the changed dialogues are to be written now.
    due: usize,
    next_due: Time,
    /// The number of the latest checkpoint that was begun.
    checkpoint: u32,
    /// The index of that checkpoint's next slot. `None` if it is complete.
    next_index: Option<usize>,
    /// The worker is leaving, so the dialogues that wait for a first answer are written too.
    is_leaving: bool,
    owes_last_record: bool,
    format: StoredFormat,
    correlations: Option<CorrelationWriter>,
}

impl Checkpointer {
    pub(crate) fn new(env: &Env<'_>, restart_epoch: bool) -> Self {
        let records = FrameQueue::new(QUEUE_LEN);
        Self {
            records,
            due: 0,
            next_due: Time::ZERO,
            checkpoint: 0,
            next_index: None,
            is_leaving: false,
            owes_last_record: false,
            format: StoredFormat::LATEST,
            correlations: CorrelationWriter::new(env, restart_epoch),
        }
    }

    pub(crate) fn records(&mut self) -> &mut FrameQueue {
        &mut self.records
    }

    /// For a worker whose dialogues no longer change. [`HaRecord::Last`] will follow all that it has.
    pub(crate) fn leave(&mut self, dialogues: &mut Dialogues) {
        (self.is_leaving, self.owes_last_record, self.next_due) = (true, true, Time::ZERO);
        let Some((changes, table)) = dialogues.changes() else { return };
        let open = (0..table.sweep_len()).filter_map(|index| table.open_at(index));
        open.filter(|&slot| !table[slot].is_answered()).for_each(|slot| changes.mark_changed(slot));
    }

    /// Undoes [`leave`](Self::leave), for a worker that serves again.
    pub(crate) fn resume(&mut self) {
        (self.is_leaving, self.owes_last_record) = (false, false);
    }

    /// Drops all that is still to be stored of dialogues that have gone to another node.
    pub(crate) fn discard(&mut self, dialogues: &mut Dialogues) {
        dialogues.changes().into_iter().for_each(|(changes, _)| changes.take_ended().for_each(drop));
        self.records.consume(self.records.len());
        self.resume();
    }

    /// Writes some of what is due, and returns when to call again at the latest. A checkpoint goes on only if the
    /// disk or the store `is_keeping_up`, so that it holds up no change.
    pub(crate) fn write(
        &mut self,
        env: &Env<'_>,
        (shared, names): (&HaShared, &NameMap),
        (dialogues, table): (&mut Dialogues, &CorrelationTable),
        forwarder: &mut NodeForwarder,
        is_keeping_up: bool,
    ) -> Option<Time> {
        let (now, (changes, _)) = (env.now, dialogues.changes()?);
        for id in changes.take_ended() {
            if HaRecord::End(id.id_for(Side::Network).value()).push_to(&mut self.records).is_none() {
                shared.note_gap();
            }
        }
        if self.due == 0 && now >= self.next_due {
            (self.due, self.next_due) = (changes.changed().len(), now + DELAY);
            self.correlations.iter_mut().for_each(|writer| writer.begin_changes(table));
        }
        let requested = shared.commands().checkpoint();
        // The format is read second, so that a checkpoint which follows a change of it has only the new one.
        self.format = shared.commands().format();
        if self.checkpoint != requested {
            (self.checkpoint, self.next_index) = (requested, Some(0));
            self.correlations.iter_mut().for_each(CorrelationWriter::begin_checkpoint);
        }
        for _ in 0..STRIDE {
            // Half the queue is kept for ends, which cannot wait. The runtime comes back when it has taken some.
            if self.records.len() >= QUEUE_LEN / 2 {
                return None;
            }
            let correlation = self
                .correlations
                .as_mut()
                .and_then(|it| it.write_change(env, (names, table), &mut self.records));
            let step = correlation.or_else(|| self.write_change(env, names, dialogues));
            if step
                .or_else(|| is_keeping_up.then(|| self.continue_checkpoint(env, names, dialogues, table))?)
                .is_some()
            {
                continue;
            }
            let has_changes = dialogues.changes()?.0.changed().len() > 0
                || self.correlations.as_mut().is_some_and(|writer| writer.has_changes(table));
            if self.owes_last_record
                && !has_changes
                && self.next_index.is_none()
                && forwarder.store_parked(&mut self.records)
            {
                self.owes_last_record = HaRecord::Last.push_to(&mut self.records).is_none();
            }
            return self.next_index.map(|_| now + CHECKPOINT_PAUSE).or(has_changes.then_some(self.next_due));
        }
        Some(now)
    }

    /// Writes the next changed dialogue. `None` if none is due.
    fn write_change(&mut self, env: &Env<'_>, names: &NameMap, dialogues: &mut Dialogues) -> Option<()> {
        let (changes, table) = dialogues.changes().filter(|_| self.due > 0)?;
        let index = changes.take_changed()?;
        if self.due.is_multiple_of(LOOK_AHEAD) {
            changes.changed().take(LOOK_AHEAD).for_each(|index| table.fetch(index));
        }
        self.due -= 1;
        if let Some(slot) = table.open_at(index).filter(|&slot| self.is_leaving || table[slot].is_answered())
        {
            self.write_dialogue(env, names, dialogues, slot);
        }
        Some(())
    }

    /// Takes the checkpoint one slot further. `None` if there is none, or if it has to wait for the queue.
    fn continue_checkpoint(
        &mut self,
        env: &Env<'_>,
        names: &NameMap,
        dialogues: &mut Dialogues,
        correlations: &CorrelationTable,
    ) -> Option<()> {
        let index = self.next_index.filter(|_| self.records.len() <= QUEUE_LEN / 64)?;
        if let Some(writer) = &mut self.correlations
            && writer.continue_checkpoint(env, (names, correlations), &mut self.records).is_some()
        {
            return Some(());
        }
        let (changes, table) = dialogues.changes()?;
        self.next_index = (index < table.sweep_len()).then_some(index + 1);
        if self.next_index.is_none() {
            HaRecord::Checkpoint(self.checkpoint).push_to(&mut self.records);
        } else if let Some(slot) =
            table.open_at(index).filter(|&slot| changes.is_stored(slot) || table[slot].is_answered())
        {
            self.write_dialogue(env, names, dialogues, slot);
        }
        Some(())
    }

    #[inline]
    fn write_dialogue(&mut self, env: &Env<'_>, names: &NameMap, dialogues: &mut Dialogues, slot: Slot) {
        let (id, mut buffer) = (dialogues[slot].own_tid(Side::Network).value(), [0; MAX_STORED_LEN]);
        HaRecord::Dialogue(id, stored::write_dialogue(env, names, dialogues, slot, self.format, &mut buffer))
            .push_to(&mut self.records);
        dialogues.changes().into_iter().for_each(|(changes, _)| changes.mark_stored(slot));
        env.stats.ha.saved.increment();
    }
}
