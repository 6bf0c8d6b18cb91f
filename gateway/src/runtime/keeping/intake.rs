//! Takes the workers' records for a keeper, and follows their rounds.

use std::sync::Arc;
use std::time::Duration;

use crossbeam::sync::Parker;

use super::keeping;
use crate::runtime::handles::RuntimeHandles;
use capgate_engine::ha::{HaShared, Record};

/// What is taken at a time, at most.
const TURN_LEN: usize = 256 << 10;

/// While records keep coming they are fetched this often, so that the workers need not wake the keeper.
const BUSY_PAUSE: Duration = Duration::from_millis(4);

/// A guess, until records have been seen.
const USUAL_RECORD_LEN: u64 = 200;

pub(super) struct Intake<'a> {
    handles: &'a RuntimeHandles,
    parker: &'a Parker,
    custody: Arc<HaShared>,
    /// What the latest `collect` has taken.
    pub records: Vec<u8>,
    /// The number of the round that is under way, and how many workers are still at it.
    round: Option<(u32, usize)>,
    /// The workers that have given their last record.
    pub finished_workers: usize,
    dialogues: u64,
    dialogue_octets: u64,
}

impl<'a> Intake<'a> {
    pub(super) fn new(handles: &'a RuntimeHandles, parker: &'a Parker) -> Self {
        Self {
            handles,
            parker,
            custody: handles.snapshot().custody.clone(),
            records: Vec::new(),
            round: None,
            finished_workers: 0,
            dialogues: 1,
            dialogue_octets: USUAL_RECORD_LEN,
        }
    }

    /// Waits for records, for `patience` at most. Those of the turn before are gone.
    pub(super) fn collect(&mut self, patience: Duration) {
        let mailbox = &keeping(self.handles).records;
        if self.records.is_empty() {
            mailbox.await_batch(self.parker, patience);
        } else if mailbox.is_empty() {
            self.parker.park_timeout(patience.min(BUSY_PAUSE));
        }
        self.records.clear();
        while self.records.len() < TURN_LEN && mailbox.collect(|_, batch| self.records.extend(batch)) {}
        for record in Record::split(&self.records) {
            match (record, &mut self.round) {
                (Record::Dialogue(_, state), _) => {
                    self.dialogues += 1;
                    self.dialogue_octets += (Record::MIN_LEN + size_of::<u32>() + state.len()) as u64;
                }
                (Record::Round(number), Some((awaited, workers))) if number == *awaited => *workers -= 1,
                (Record::Last, _) => self.finished_workers += 1,
                _ => {}
            }
        }
    }

    /// Throws away all that has been posted.
    pub(super) fn discard(&mut self) {
        while keeping(self.handles).records.collect(|_, _| ()) {}
        self.records.clear();
        self.round = None;
    }

    /// It takes the place of any that is under way.
    pub(super) fn begin_round(&mut self) {
        self.round = Some((self.custody.ask_for_round(), self.handles.mailboxes.workers.len()));
        self.handles.mailboxes.workers.iter().for_each(|mailbox| mailbox.wake());
    }

    pub(super) fn is_in_round(&self) -> bool {
        self.round.is_some()
    }

    /// Tells, once, that the records so far complete a round.
    pub(super) fn ends_round(&mut self) -> bool {
        self.round.take_if(|(_, workers)| *workers == 0).is_some()
    }

    pub(super) fn mean_record_len(&self) -> u64 {
        self.dialogue_octets / self.dialogues
    }
}
