//! The keeper of a single node: it appends to the state files, and replaces them when they grow too large.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam::sync::Parker;

use super::intake::Intake;
use super::leave::{Keeper, leave};
use super::{Wish, keeping};
use crate::runtime::handles::RuntimeHandles;
use crate::state::Folder;
use capgate_engine::base::Time;
use capgate_engine::ha::{HaShared, Order};

const TICK: Duration = Duration::from_millis(100);
const SYNC_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// The files may be this much larger than two and a half times the open dialogues before a round begins.
const SLACK: u64 = 1 << 20;

struct Disk<'a> {
    handles: &'a RuntimeHandles,
    custody: Arc<HaShared>,
    intake: Intake<'a>,
    folder: Folder,
    /// After a failure, when to try again.
    retry: Option<Time>,
    /// The files from before the failure. Those of later attempts only take room.
    sound_files: usize,
    is_unsynced: bool,
    /// The newest file has all, and the others have yet to go.
    is_whole: bool,
    syncing: Option<JoinHandle<io::Result<()>>>,
    next_sync: Time,
}

/// Unless the disk `is_full`, the folder has a new file.
pub(super) fn run(handles: &RuntimeHandles, parker: &Parker, folder: Folder, is_full: bool) -> bool {
    let mut disk = Disk {
        handles,
        custody: handles.snapshot().custody.clone(),
        intake: Intake::new(handles, parker),
        folder,
        retry: None,
        sound_files: 0,
        is_unsynced: false,
        is_whole: false,
        syncing: None,
        next_sync: Time::ZERO,
    };
    disk.intake.begin_round();
    if is_full {
        disk.fail(&io::ErrorKind::StorageFull.into());
    }
    while keeping(handles).wish.load() != Wish::Stop {
        disk.tend(TICK);
    }
    let is_written = leave(handles, &mut disk).unwrap_or(false);
    disk.finish_sync()
        .and_then(|()| disk.folder.sync(disk.is_whole)())
        .inspect_err(|error| disk.fail(error))
        .is_ok()
        && is_written
}

impl<'a> Keeper<'a> for Disk<'a> {
    fn tend(&mut self, patience: Duration) {
        self.intake.collect(patience);
        if let Err(error) = self.work(self.handles.clock.now()) {
            self.fail(&error);
        }
        self.custody.disk_bytes.store(self.folder.size(), Relaxed);
    }

    /// A round only replaces what the older files have.
    fn is_level(&self) -> bool {
        !self.custody.is_failing.load(Relaxed)
    }

    fn intake(&mut self) -> &mut Intake<'a> {
        &mut self.intake
    }
}

impl Disk<'_> {
    fn work(&mut self, now: Time) -> io::Result<()> {
        if let Some(retry) = self.retry {
            return if now < retry { Ok(()) } else { self.try_again() };
        }
        self.folder.check()?;
        if !self.intake.records.is_empty() {
            self.folder.append(&self.intake.records)?;
            self.is_unsynced = true;
        }
        if self.intake.ends_round() {
            self.is_whole = true;
            if self.custody.is_failing.swap(false, Relaxed) {
                tracing::info!("dialogues are saved again");
            }
        }
        if self.syncing.as_ref().is_none_or(JoinHandle::is_finished) {
            self.finish_sync()?;
            if self.is_whole || (self.is_unsynced && now >= self.next_sync) {
                let sync = self.folder.sync(std::mem::take(&mut self.is_whole));
                self.syncing = Some(thread::Builder::new().name("sync".to_owned()).spawn(sync)?);
                (self.is_unsynced, self.next_sync) = (false, now + SYNC_INTERVAL);
            } else if self.needs_round() {
                self.folder.begin_file()?;
                self.intake.begin_round();
            }
        }
        Ok(())
    }

    /// Not while leaving: a new file would hide the letters that are kept for the next process.
    fn needs_round(&self) -> bool {
        let live = self.handles.snapshot().stats.open_dialogues() * self.intake.mean_record_len();
        let is_due = self.custody.has_gap.load(SeqCst) || self.folder.size() > SLACK + live * 5 / 2;
        is_due && !self.intake.is_in_round() && self.custody.order.load() == Order::Serve
    }

    fn finish_sync(&mut self) -> io::Result<()> {
        self.syncing.take().map_or(Ok(()), |thread| thread.join().unwrap_or(Err(io::ErrorKind::Other.into())))
    }

    fn try_again(&mut self) -> io::Result<()> {
        self.retry = None;
        self.folder.keep_oldest(self.sound_files);
        self.folder.begin_file()?;
        self.intake.begin_round();
        Ok(())
    }

    fn fail(&mut self, error: &io::Error) {
        if self.custody.note_failure() {
            tracing::error!(%error, "cannot save dialogues; calls go on, but a restart would lose them");
            self.sound_files = self.folder.file_count();
        }
        (self.retry, self.is_whole) = (Some(self.handles.clock.now() + RETRY_INTERVAL), false);
    }
}
