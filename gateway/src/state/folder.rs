//! The files in `node.state_dir`. Records are appended to the newest, and override earlier ones.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use foldhash::HashMap;

use super::file::{self, Damage, Owner};
use super::tolerant_read;
use capgate_engine::base::FrameQueue;
use capgate_engine::ha::HaRecord;
use capgate_engine::settings::StoredFormat;

/// Added to the name of a damaged file, which is renamed when a sound one would be removed.
const DAMAGED_SUFFIX: &str = ".damaged";
const MAX_DAMAGED_FILES: usize = 3;

/// The folder is locked for as long as this value lives.
pub struct Folder {
    path: PathBuf,
    lock: Arc<Lock>,
    owner: Owner,
    restart_epoch: bool,
    /// The number and the length of each file, the oldest first.
    files: Vec<(u64, u64)>,
    /// The files that were found damaged at the start.
    damaged: Vec<PathBuf>,
    /// The newest file, unless a write to it has failed.
    current: Option<Arc<File>>,
    block: Vec<u8>,
}

/// What the process before has left.
#[derive(Debug, Default)]
pub struct Recovered {
    /// The bit that sets this process's ids apart from the last one's.
    pub restart_epoch: bool,
    /// The latest record of each open dialogue, and then the messages that arrived during its stop.
    pub records: Vec<u8>,
    /// The files that were not whole.
    pub damage: Vec<(PathBuf, Damage)>,
}

impl Recovered {
    /// For a process that cannot begin a file. The next process would deliver the messages a second time.
    pub fn drop_messages(&mut self) {
        let is_dialogue = |record: &&[u8]| matches!(HaRecord::parse(record), Some(HaRecord::Dialogue(..)));
        self.records
            .truncate(FrameQueue::split(&self.records).take_while(is_dialogue).map(<[u8]>::len).sum());
    }
}

impl Folder {
    /// Locks the folder and reads its files, of any known format. Changes no file.
    pub fn open(path: &Path, owner: Owner) -> Result<(Self, Recovered)> {
        let (shown, lock) = (path.display(), lock(path)?);
        let mut files = Vec::new();
        for entry in fs::read_dir(path).with_context(|| format!("cannot read {shown}"))? {
            files.extend(entry?.file_name().to_str().and_then(number_in).map(|number| (number, 0)));
        }
        files.sort_unstable();
        let mut folder = Self {
            path: path.to_owned(),
            lock: lock.into(),
            owner,
            restart_epoch: false,
            files,
            damaged: Vec::new(),
            current: None,
            block: Vec::new(),
        };
        let recovered = folder.recover()?;
        folder.restart_epoch = recovered.restart_epoch;
        folder.damaged.extend(recovered.damage.iter().map(|(path, _)| path.clone()));
        Ok((folder, recovered))
    }

    fn recover(&mut self) -> Result<Recovered> {
        let paths: Vec<_> = self.files.iter().map(|&(number, _)| self.path_of(number)).collect();
        let read = |path: &PathBuf| {
            tolerant_read::read(path).with_context(|| format!("cannot read {}", path.display()))
        };
        let mut contents = paths.iter().map(read).collect::<Result<Vec<_>>>()?;
        let (mut recovered, mut dialogues, mut messages) =
            (Recovered::default(), HashMap::default(), Vec::new());
        for ((path, octets), (_, len)) in paths.into_iter().zip(&mut contents).zip(&mut self.files) {
            let content = file::read(octets, self.owner).with_context(|| {
                format!("{} is refused; move it away to start without it", path.display())
            })?;
            *len = octets.len() as u64;
            recovered.restart_epoch =
                content.restart_epoch.map_or(recovered.restart_epoch, |restart_epoch| !restart_epoch);
            recovered.damage.extend((content.damage != Damage::default()).then_some((path, content.damage)));
            // The process that began this file has delivered the messages of the earlier ones, and none may
            // be delivered twice.
            messages.clear();
            let octets = &*octets;
            for whole in content.records.into_iter().flat_map(|records| FrameQueue::split(&octets[records])) {
                match HaRecord::parse(whole) {
                    Some(HaRecord::Dialogue(id, _)) => drop(dialogues.insert(id, whole)),
                    Some(HaRecord::End(id)) => drop(dialogues.remove(&id)),
                    Some(HaRecord::ForwardedMessage(..)) => messages.push(whole),
                    Some(_) => {}
                    None => bail!("a file in {} has a record that cannot be read", self.path.display()),
                }
            }
        }
        recovered.records = Vec::from_iter(dialogues.into_values().chain(messages)).concat();
        Ok(recovered)
    }

    /// Later records go to a new file, and must be of no later format than `format`.
    pub fn begin_file(&mut self, format: StoredFormat) -> io::Result<()> {
        self.current = None;
        if self.lock.0.metadata()?.nlink() == 0 {
            (self.lock, self.files) = (lock(&self.path).map_err(io::Error::other)?.into(), Vec::new());
        }
        let number = self.files.last().map_or(1, |(number, _)| number.saturating_add(1));
        let header = file::header(format, self.owner, self.restart_epoch);
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(self.path_of(number))?;
        self.files.push((number, header.len() as u64));
        file.write_all(&header)?;
        self.current = Some(file.into());
        Ok(())
    }

    /// After a failure the file may end in a part of a block, so it takes no more.
    pub fn append(&mut self, records: &[u8]) -> io::Result<()> {
        let file = self.current.take().ok_or(io::ErrorKind::NotFound)?;
        self.block.clear();
        file::write_blocks(records, &mut self.block);
        self.files.last_mut().into_iter().for_each(|(_, len)| *len += self.block.len() as u64);
        (&*file).write_all(&self.block)?;
        self.current = Some(file);
        Ok(())
    }

    /// Fails if somebody has removed the file that is written to.
    pub fn check(&self) -> io::Result<()> {
        match &self.current {
            Some(file) if file.metadata()?.nlink() == 0 => {
                Err(io::Error::other("the state file has been removed"))
            }
            _ => Ok(()),
        }
    }

    pub fn file_count(&self) -> usize {
        self.files.len()
    }

    pub fn size(&self) -> u64 {
        self.files.iter().map(|(_, len)| len).sum()
    }

    /// Removes all but the oldest `count` files.
    pub fn keep_oldest(&mut self, count: usize) {
        while self.files.len() > count
            && let Some((number, _)) = self.files.pop()
        {
            // A file that stays keeps the next from being created, and that is reported.
            let _ = fs::remove_file(self.path_of(number));
        }
    }

    /// Returns work for another thread, as a disk can take seconds to sync. If the newest file
    /// `has_checkpoint`, that work also removes the others.
    pub fn sync(&mut self, has_checkpoint: bool) -> impl FnOnce() -> io::Result<()> + Send + use<> {
        let outdated = if has_checkpoint { self.files.len().saturating_sub(1) } else { 0 };
        let paths: Vec<_> = self.files[..outdated].iter().map(|&(number, _)| self.path_of(number)).collect();
        self.files.drain(..outdated);
        let (file, folder) = (self.current.clone(), self.lock.clone());
        let damaged = self.damaged.clone();
        move || {
            file.map_or(Ok(()), |file| file.sync_data())?;
            folder.0.sync_all()?;
            let is_fault = |error: &io::Error| error.kind() != io::ErrorKind::NotFound;
            let retire = |path| if damaged.contains(path) { set_aside(path) } else { fs::remove_file(path) };
            paths.iter().find_map(|path| retire(path).err().filter(is_fault)).map_or(Ok(()), Err)
        }
    }

    fn path_of(&self, number: u64) -> PathBuf {
        self.path.join(name_of(number))
    }
}

/// Keeps a damaged file for the operator, in the place of the oldest that was kept.
fn set_aside(path: &Path) -> io::Result<()> {
    let mut kept = Vec::new();
    for entry in fs::read_dir(path.with_file_name("."))? {
        let entry = entry?;
        if entry.file_name().to_str().and_then(|name| number_in(name.strip_suffix(DAMAGED_SUFFIX)?)).is_some()
        {
            kept.push((entry.metadata()?.modified()?, entry.path()));
        }
    }
    kept.sort_unstable();
    // A kept file that cannot be removed must not keep this file among those that are read at a start.
    kept.iter().rev().skip(MAX_DAMAGED_FILES - 1).for_each(|(_, path)| _ = fs::remove_file(path));
    let mut name = path.as_os_str().to_owned();
    name.push(DAMAGED_SUFFIX);
    fs::rename(path, name)
}

/// Whether the error is a full disk. Unlike a wrong path, that may pass.
pub fn is_disk_full(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
}

/// The open folder, which this process has locked.
struct Lock(File);

impl Drop for Lock {
    /// Closing is not enough, because a child process has a copy of the descriptor between its fork and its exec.
    fn drop(&mut self) {
        _ = self.0.unlock();
    }
}

fn lock(path: &Path) -> Result<Lock> {
    let shown = path.display();
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(path)
        .with_context(|| format!("cannot create {shown}"))?;
    let lock = File::open(path).with_context(|| format!("cannot open {shown}"))?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => bail!("another capgate is using {shown}"),
        outcome => outcome.with_context(|| format!("cannot lock {shown}"))?,
    }
    Ok(Lock(lock))
}

fn name_of(number: u64) -> String {
    format!("dialogues-{number:08}.state")
}

fn number_in(name: &str) -> Option<u64> {
    let number = name.strip_prefix("dialogues-")?.strip_suffix(".state")?.parse().ok()?;
    (name_of(number) == name).then_some(number)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_of_the_descriptor_does_not_keep_the_folder_locked() {
        let folder = tempfile::TempDir::new().unwrap();
        let first = lock(folder.path()).unwrap();
        let _of_child = first.0.try_clone().unwrap();
        assert!(lock(folder.path()).is_err());
        drop(first);
        assert!(lock(folder.path()).is_ok());
    }
}
