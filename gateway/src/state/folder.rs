//! The files in `node.state_dir`. Records are appended to the newest, and override earlier ones.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use foldhash::HashMap;

use super::format::{self, Damage, Owner};
use super::salvage;
use capgate_engine::base::FrameQueue;
use capgate_engine::ha::Record;

/// Added to the name of a damaged file, which is renamed when a sound one would be removed.
const DAMAGED_SUFFIX: &str = ".damaged";
const MAX_DAMAGED_FILES: usize = 3;

/// Locked for as long as this lives.
pub struct Folder {
    path: PathBuf,
    lock: Arc<File>,
    header: Vec<u8>,
    /// The number and the length of each file, the oldest first.
    files: Vec<(u64, u64)>,
    /// Those that were found damaged at the start.
    damaged: Vec<PathBuf>,
    /// The newest, unless a write has failed.
    current: Option<Arc<File>>,
    block: Vec<u8>,
}

/// What the process before has left.
#[derive(Debug, Default)]
pub struct Recovered {
    /// The bit that sets this process's ids apart from the last one's.
    pub life: bool,
    /// The latest record of each open dialogue, and then the letters.
    pub records: Vec<u8>,
    /// The files that were not whole.
    pub damage: Vec<(PathBuf, Damage)>,
}

impl Recovered {
    /// For a process that cannot note that it has had them, so that the next would deliver them again.
    pub fn drop_letters(&mut self) {
        let is_dialogue = |record: &&[u8]| matches!(Record::parse(record), Some(Record::Dialogue(..)));
        self.records
            .truncate(FrameQueue::split(&self.records).take_while(is_dialogue).map(<[u8]>::len).sum());
    }
}

impl Folder {
    /// Changes no file.
    pub fn open(path: &Path, owner: Owner) -> Result<(Self, Recovered)> {
        let (shown, lock) = (path.display(), lock(path)?);
        let mut files = Vec::new();
        for entry in fs::read_dir(path).with_context(|| format!("cannot read {shown}"))? {
            files.extend(entry?.file_name().to_str().and_then(number_in).map(|number| (number, 0)));
        }
        files.sort_unstable();
        let (header, damaged, block) = Default::default();
        let mut folder =
            Self { path: path.to_owned(), lock: lock.into(), header, files, damaged, current: None, block };
        let recovered = folder.recover(owner)?;
        folder.header = format::header(owner, recovered.life);
        folder.damaged.extend(recovered.damage.iter().map(|(path, _)| path.clone()));
        Ok((folder, recovered))
    }

    fn recover(&mut self, owner: Owner) -> Result<Recovered> {
        let paths: Vec<_> = self.files.iter().map(|&(number, _)| self.path_of(number)).collect();
        let read =
            |path: &PathBuf| salvage::read(path).with_context(|| format!("cannot read {}", path.display()));
        let mut contents = paths.iter().map(read).collect::<Result<Vec<_>>>()?;
        let (mut recovered, mut dialogues, mut letters) =
            (Recovered::default(), HashMap::default(), Vec::new());
        for ((path, octets), (_, len)) in paths.into_iter().zip(&mut contents).zip(&mut self.files) {
            let content = format::read(octets, owner).with_context(|| {
                format!("{} is refused; move it away to start without it", path.display())
            })?;
            *len = octets.len() as u64;
            recovered.life = content.life.map_or(recovered.life, |life| !life);
            recovered.damage.extend((content.damage != Damage::default()).then_some((path, content.damage)));
            // Whoever has begun a later file has dealt with these, and none may be delivered twice.
            letters.clear();
            let octets = &*octets;
            for whole in content.records.into_iter().flat_map(|records| FrameQueue::split(&octets[records])) {
                match Record::parse(whole) {
                    Some(Record::Dialogue(id, _)) => drop(dialogues.insert(id, whole)),
                    Some(Record::End(id)) => drop(dialogues.remove(&id)),
                    Some(Record::ForwardedMessage(..)) => letters.push(whole),
                    Some(_) => {}
                    None => bail!("a file in {} has a record that cannot be read", self.path.display()),
                }
            }
        }
        recovered.records = Vec::from_iter(dialogues.into_values().chain(letters)).concat();
        Ok(recovered)
    }

    /// Later records go to a new file.
    pub fn begin_file(&mut self) -> io::Result<()> {
        self.current = None;
        if self.lock.metadata()?.nlink() == 0 {
            (self.lock, self.files) = (lock(&self.path).map_err(io::Error::other)?.into(), Vec::new());
        }
        let number = self.files.last().map_or(1, |(number, _)| number.saturating_add(1));
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(self.path_of(number))?;
        self.files.push((number, self.header.len() as u64));
        file.write_all(&self.header)?;
        self.current = Some(file.into());
        Ok(())
    }

    /// After a failure the file may end in a part of a block, so it takes no more.
    pub fn append(&mut self, records: &[u8]) -> io::Result<()> {
        let file = self.current.take().ok_or(io::ErrorKind::NotFound)?;
        self.block.clear();
        format::write_blocks(records, &mut self.block);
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
            // One that stays keeps the next from being created, and that is reported.
            let _ = fs::remove_file(self.path_of(number));
        }
    }

    /// Work for another thread, as a disk can take seconds. If the newest file `is_whole`, the others go.
    pub fn sync(&mut self, is_whole: bool) -> impl FnOnce() -> io::Result<()> + Send + use<> {
        let outdated = if is_whole { self.files.len().saturating_sub(1) } else { 0 };
        let paths: Vec<_> = self.files[..outdated].iter().map(|&(number, _)| self.path_of(number)).collect();
        self.files.drain(..outdated);
        let (file, folder) = (self.current.clone(), self.lock.clone());
        let damaged = self.damaged.clone();
        move || {
            file.map_or(Ok(()), |file| file.sync_data())?;
            folder.sync_all()?;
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
    // One that cannot be removed must not keep this file among those that are read at a start.
    kept.iter().rev().skip(MAX_DAMAGED_FILES - 1).for_each(|(_, path)| _ = fs::remove_file(path));
    let mut name = path.as_os_str().to_owned();
    name.push(DAMAGED_SUFFIX);
    fs::rename(path, name)
}

/// Unlike a wrong path, this may pass.
pub fn is_disk_full(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
}

fn lock(path: &Path) -> Result<File> {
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
    Ok(lock)
}

fn name_of(number: u64) -> String {
    format!("dialogues-{number:08}.state")
}

fn number_in(name: &str) -> Option<u64> {
    let number = name.strip_prefix("dialogues-")?.strip_suffix(".state")?.parse().ok()?;
    (name_of(number) == name).then_some(number)
}
