//! The state writer of a single node: it appends to the state files, and replaces them when they grow too large.

use std::io;
use std::sync::Arc;
use std::task::Poll;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use capgate_engine::base::Time;
use capgate_engine::ha::{HaCounter, HaShared, RequestedMode};
use crossbeam::sync::Parker;

use super::record_receiver::RecordReceiver;
use super::threads::WorkerThreads;
use crate::runtime::handles::RuntimeHandles;
use crate::runtime::persistence_handles::Persistence;
use crate::state::{Folder, Handover, SavingProgress, Workers};

const TICK: Duration = Duration::from_millis(100);
const SYNC_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// A checkpoint begins when the files are this much larger than two and a half times the open dialogues.
const SLACK: u64 = 1 << 20;

struct DiskWriter<'a> {
    workers: WorkerThreads<'a>,
    ha: Arc<HaShared>,
    progress: SavingProgress,
    folder: Folder,
    /// After a failure: when to try again.
    retry: Option<Time>,
    /// The number of files from before the failure. Those of later attempts only take room.
    sound_files: usize,
    is_unsynced: bool,
    /// The newest file has a whole checkpoint, and the others have yet to be removed.
    has_checkpoint: bool,
    sync_thread: Option<JoinHandle<io::Result<()>>>,
    next_sync: Time,
}

/// Unless the disk `is_full`, the folder has a new file. Returns at a stop, with true if all dialogues are on disk.
pub(super) fn run(
    handles: &RuntimeHandles,
    persistence: &Persistence,
    parker: Parker,
    folder: Folder,
    is_full: bool,
) -> bool {
    let mut receiver = RecordReceiver::new(persistence.records(), parker);
    let mut writer = DiskWriter::new(WorkerThreads::new(handles, persistence), folder);
    if is_full {
        writer.note_failure(&io::ErrorKind::StorageFull.into());
    }
    while writer.ha.commands().requested_mode() != RequestedMode::Stop {
        writer.step(receiver.receive(TICK));
    }
    let is_written = writer.hand_over(&mut receiver);
    writer.sync_at_stop().inspect_err(|error| writer.note_failure(error)).is_ok() && is_written
}

impl<'a> DiskWriter<'a> {
    fn new(mut workers: WorkerThreads<'a>, folder: Folder) -> Self {
        let snapshot = workers.snapshot();
        let mut progress = SavingProgress::new(snapshot.config.node.workers);
        progress.begin_checkpoint(&snapshot.ha, &mut workers);
        Self {
            workers,
            ha: snapshot.ha.clone(),
            progress,
            folder,
            retry: None,
            sound_files: 0,
            is_unsynced: false,
            has_checkpoint: false,
            sync_thread: None,
            next_sync: Time::ZERO,
        }
    }

    fn step(&mut self, records: &[u8]) {
        self.progress.observe(records);
        let now = self.workers.now();
        let outcome = match self.retry {
            None => self.write(now, records),
            Some(retry) if now >= retry => self.try_again(),
            Some(_) => Ok(()),
        };
        outcome.unwrap_or_else(|error| self.note_failure(&error));
        self.ha.counters().set(HaCounter::DiskBytes, self.folder.size());
    }

    /// Returns true if the workers' last records have been written.
    fn hand_over(&mut self, receiver: &mut RecordReceiver<'_>) -> bool {
        let mut handover = Handover::begin(&self.ha, &mut self.workers);
        loop {
            // A checkpoint that is under way does not matter here, as it only replaces what the older files have.
            match handover.poll(&mut self.workers, &mut self.progress, !self.ha.is_failing()) {
                Poll::Ready(is_written) => return is_written,
                Poll::Pending => self.step(receiver.receive(Handover::POLL_INTERVAL)),
            }
        }
    }

    fn write(&mut self, now: Time, records: &[u8]) -> io::Result<()> {
        self.folder.check()?;
        if !records.is_empty() {
            self.folder.append(records)?;
            self.is_unsynced = true;
        }
        if self.progress.take_completed_checkpoint() {
            self.has_checkpoint = true;
            if self.ha.note_recovery() {
                tracing::info!("dialogues are saved again");
            }
        }
        if self.sync_thread.as_ref().is_none_or(JoinHandle::is_finished) {
            self.finish_sync()?;
            if self.has_checkpoint || (self.is_unsynced && now >= self.next_sync) {
                let sync = self.folder.sync(std::mem::take(&mut self.has_checkpoint));
                self.sync_thread = Some(thread::Builder::new().name("sync".to_owned()).spawn(sync)?);
                (self.is_unsynced, self.next_sync) = (false, now + SYNC_INTERVAL);
            } else if self.needs_checkpoint(now) {
                self.begin_checkpoint()?;
            }
        }
        Ok(())
    }

    /// No checkpoint begins during a handover: a new file would hide the messages that are kept for the next process.
    fn needs_checkpoint(&self, now: Time) -> bool {
        let live = self.workers.snapshot().stored_count() * self.progress.mean_record_len();
        let is_due = self.ha.has_gap() || self.folder.size() > SLACK + live * 5 / 2;
        is_due && !self.progress.is_in_checkpoint() && self.ha.is_serving(now)
    }

    fn begin_checkpoint(&mut self) -> io::Result<()> {
        self.folder.begin_file(self.ha.commands().format())?;
        self.progress.begin_checkpoint(&self.ha, &mut self.workers);
        Ok(())
    }

    fn finish_sync(&mut self) -> io::Result<()> {
        let Some(thread) = self.sync_thread.take() else { return Ok(()) };
        thread.join().unwrap_or(Err(io::ErrorKind::Other.into()))
    }

    fn sync_at_stop(&mut self) -> io::Result<()> {
        self.finish_sync()?;
        self.folder.sync(self.has_checkpoint)()
    }

    fn try_again(&mut self) -> io::Result<()> {
        self.retry = None;
        self.folder.keep_oldest(self.sound_files);
        self.begin_checkpoint()
    }

    fn note_failure(&mut self, error: &io::Error) {
        if self.ha.note_failure() {
            tracing::error!(%error, "cannot save dialogues; calls go on, but a restart would lose them");
            self.sound_files = self.folder.file_count();
        }
        (self.retry, self.has_checkpoint) = (Some(self.workers.now() + RETRY_INTERVAL), false);
    }
}
