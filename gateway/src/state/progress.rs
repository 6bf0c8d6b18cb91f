//! Tells from the workers' records how far a checkpoint or a handover has come.

use capgate_engine::ha::{HaRecord, HaShared};

use super::Workers;

/// The length that a record is assumed to have until some have been seen.
const USUAL_RECORD_LEN: u64 = 200;

#[derive(Debug)]
pub struct SavingProgress {
    workers: usize,
    checkpoint: Option<Checkpoint>,
    /// The number of workers that have written their last record in the present handover.
    finished_workers: usize,
    dialogues: u64,
    dialogue_octets: u64,
}

#[derive(Debug)]
struct Checkpoint {
    number: u32,
    unfinished_workers: usize,
}

impl SavingProgress {
    pub fn new(workers: usize) -> Self {
        Self {
            workers,
            checkpoint: None,
            finished_workers: 0,
            dialogues: 1,
            dialogue_octets: USUAL_RECORD_LEN,
        }
    }

    /// Has to see every record that the workers write, in their order.
    pub fn observe(&mut self, records: &[u8]) {
        for record in HaRecord::split(records) {
            match (record, &mut self.checkpoint) {
                (HaRecord::Dialogue(_, state), _) => {
                    self.dialogues += 1;
                    self.dialogue_octets += (HaRecord::MIN_LEN + size_of::<u32>() + state.len()) as u64;
                }
                (HaRecord::Checkpoint(number), Some(checkpoint)) if number == checkpoint.number => {
                    checkpoint.unfinished_workers -= 1;
                }
                (HaRecord::Last, _) => self.finished_workers += 1,
                _ => {}
            }
        }
    }

    /// The new checkpoint replaces any that is under way.
    pub fn begin_checkpoint(&mut self, ha: &HaShared, workers: &mut impl Workers) {
        self.checkpoint =
            Some(Checkpoint { number: ha.request_checkpoint(), unfinished_workers: self.workers });
        workers.wake();
    }

    pub fn cancel_checkpoint(&mut self) {
        self.checkpoint = None;
    }

    pub fn is_in_checkpoint(&self) -> bool {
        self.checkpoint.is_some()
    }

    /// Returns true once for each checkpoint, when the records so far have completed it.
    pub fn take_completed_checkpoint(&mut self) -> bool {
        self.checkpoint.take_if(|checkpoint| checkpoint.unfinished_workers == 0).is_some()
    }

    pub fn mean_record_len(&self) -> u64 {
        self.dialogue_octets / self.dialogues
    }

    pub(super) fn expect_last_records(&mut self) {
        self.finished_workers = 0;
    }

    pub(super) fn has_last_records(&self) -> bool {
        self.finished_workers >= self.workers
    }
}
