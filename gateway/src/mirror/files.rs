//! A folder of rotating pcapng files. Each ends with a whole packet, even when the disk has filled up.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Seek, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

use capgate_engine::MirrorRecord;
use capgate_engine::base::Time;
use capgate_engine::observe::MirrorDrop;
use capgate_engine::settings::Capture;

use super::alarm::Alarm;
use super::pseudonyms::Pseudonyms;
use super::sink::{Sink, SinkContext, direction_of, make_folder, messages};
use crate::capture::{Interface, OWNER_ONLY, Writer, whole_packets};
use crate::state::is_disk_full;

/// An upper bound on what a packet's block and the description of its link add to its frame.
const PACKET_OVERHEAD: usize = 256;

/// Packets are collected up to this size, for a tick at most, because large writes cost the kernel little
/// more than half as much for each octet.
const WRITE_LEN: usize = 256 << 10;

const EXAMPLE_STAMP: &str = "20260102T030405.000000Z";
const MAX_CLEANUP_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct CaptureFiles {
    prefix: String,
    settings: Capture,
    pseudonyms: Option<Pseudonyms>,
    open: Option<OpenFile>,
    alarm: Alarm,
    next_cleanup: Time,
}

struct OpenFile {
    file: File,
    path: PathBuf,
    since: Time,
    /// The size of the file on the disk.
    len: u64,
    unwritten: Writer<Vec<u8>>,
    unwritten_packets: usize,
    /// The pcapng interface of each link. It is valid for one batch of records, because a reload may give a
    /// link's index to another name.
    interfaces: Vec<Option<u32>>,
}

impl OpenFile {
    #[cold]
    fn look_up_interface(&mut self, cx: &SinkContext<'_>, link: usize) -> io::Result<u32> {
        let interface = self.unwritten.interface(Interface::of(&cx.snapshot.config, link))?;
        self.interfaces.resize(self.interfaces.len().max(link + 1), None);
        self.interfaces[link] = Some(interface);
        Ok(interface)
    }
}

impl CaptureFiles {
    pub(super) fn new(name: &str, settings: &Capture) -> io::Result<Self> {
        let files = Self {
            prefix: format!("{name}-"),
            settings: settings.clone(),
            pseudonyms: settings.pseudonym_key.as_deref().map(Pseudonyms::new),
            open: None,
            alarm: Alarm::new(name),
            next_cleanup: Time::ZERO,
        };
        // A full disk may be temporary, and must not keep the gateway from starting. A wrong path is
        // permanent.
        match files.create(Time::ZERO, UNIX_EPOCH.elapsed().unwrap_or_default()) {
            Ok(probe) => fs::remove_file(probe.path).map(|()| files),
            Err(error) if is_disk_full(&error) => Ok(files),
            Err(error) => Err(error),
        }
    }

    fn create(&self, since: Time, date: Duration) -> io::Result<OpenFile> {
        make_folder(&self.settings.folder)?;
        let stamp = humantime::format_rfc3339_micros(UNIX_EPOCH + date).to_string().replace(['-', ':'], "");
        let path = self.settings.folder.join(format!("{}{stamp}.pcapng", self.prefix));
        let file = OpenOptions::new().write(true).create_new(true).mode(OWNER_ONLY).open(&path)?;
        Ok(OpenFile {
            file,
            path,
            since,
            len: 0,
            unwritten: Writer::new(Vec::new())?,
            unwritten_packets: 0,
            interfaces: Vec::new(),
        })
    }

    #[inline(always)]
    fn add_or_count(&mut self, cx: &SinkContext<'_>, record: &MirrorRecord<'_>) {
        let is_added = self.alarm.allows_try(cx.now)
            && self.add(cx, record).map_or_else(|error| self.alarm.note(cx.now, Err(error)), |()| true);
        if !is_added {
            cx.count_drops(MirrorDrop::Disk, 1);
        }
    }

    #[inline(always)]
    fn add(&mut self, cx: &SinkContext<'_>, record: &MirrorRecord<'_>) -> io::Result<()> {
        let room = self.settings.max_file_bytes - (record.frame.len() + PACKET_OVERHEAD) as u64;
        if self.open.as_mut().is_none_or(|open| open.len + open.unwritten.output().len() as u64 > room) {
            self.start_next_file(cx)?;
        }
        let open = self.open.as_mut().ok_or(io::ErrorKind::NotFound)?;
        let interface = match open.interfaces.get(record.link.index()) {
            Some(&Some(known)) => known,
            _ => open.look_up_interface(cx, record.link.index())?,
        };
        let nanos = (cx.origin.as_nanos() as u64).saturating_add(record.time.nanos());
        open.unwritten.write_on(interface, nanos, direction_of(record), record.frame)?;
        open.unwritten_packets += 1;
        Ok(())
    }

    #[cold]
    fn start_next_file(&mut self, cx: &SinkContext<'_>) -> io::Result<()> {
        self.write(cx);
        self.open = None;
        self.remove_old_files(self.settings.max_files - 1);
        self.open = Some(self.create(cx.now, UNIX_EPOCH.elapsed().unwrap_or_default())?);
        Ok(())
    }

    fn write(&mut self, cx: &SinkContext<'_>) {
        let Some(open) = self.open.as_mut().filter(|open| open.unwritten_packets > 0) else { return };
        let (packets, octets) = (std::mem::take(&mut open.unwritten_packets), open.unwritten.output());
        if self.alarm.note(cx.now, open.file.write_all(octets)) {
            open.len += octets.len() as u64;
            octets.clear();
            return cx.stats().messages.add(packets as u64);
        }
        let written = open.file.stream_position().map_or(0, |end| end.saturating_sub(open.len) as usize);
        let (kept, kept_len) = whole_packets(&octets[..written.min(octets.len())]);
        cx.stats().messages.add(kept as u64);
        cx.count_drops(MirrorDrop::Disk, packets - kept);
        // If this fails too, readers still get all but the last packet.
        let _ = match open.len + kept_len as u64 {
            0 => fs::remove_file(&open.path),
            len => open.file.set_len(len),
        };
        self.open = None;
    }

    /// Removes the oldest of this mirror's files, also those of an earlier run, until `keep` are left.
    fn remove_old_files(&self, keep: usize) {
        let is_own = |name: &str| {
            let stamp = name.strip_prefix(&self.prefix).and_then(|rest| rest.strip_suffix(".pcapng"));
            let shape = |text: &str| text.replace(|letter: char| letter.is_ascii_digit(), "0");
            stamp.is_some_and(|stamp| shape(stamp) == shape(EXAMPLE_STAMP))
        };
        let entries = fs::read_dir(&self.settings.folder).into_iter().flatten().flatten();
        let mut files: Vec<_> =
            entries.filter(|entry| entry.file_name().to_str().is_some_and(is_own)).collect();
        files.sort_by_key(fs::DirEntry::file_name);
        let surplus = files.len().saturating_sub(keep);
        for (index, file) in files.iter().enumerate() {
            let age = file
                .metadata()
                .and_then(|metadata| metadata.modified())
                .ok()
                .and_then(|time| time.elapsed().ok());
            let is_open = self.open.as_ref().is_some_and(|open| open.path == file.path());
            if !is_open
                && (index < surplus || age.is_some_and(|age| age > self.settings.max_age))
                && let Err(error) = fs::remove_file(file.path())
            {
                tracing::warn!(path = %file.path().display(), %error, "cannot remove an old capture");
            }
        }
    }
}

impl Sink for CaptureFiles {
    fn handle_records(&mut self, cx: &mut SinkContext<'_>, records: &[u8]) {
        self.open.iter_mut().for_each(|open| open.interfaces.clear());
        for record in messages(records) {
            match self.pseudonyms.as_ref().map(|pseudonyms| pseudonyms.mask(&record)) {
                None => self.add_or_count(cx, &record),
                Some(Some(masked)) => self.add_or_count(cx, &MirrorRecord { frame: &masked, ..record }),
                Some(None) => cx.count_drops(MirrorDrop::Unreadable, 1),
            }
        }
        if self.open.as_mut().is_some_and(|open| open.unwritten.output().len() >= WRITE_LEN) {
            self.write(cx);
        }
    }

    fn close(&mut self, cx: &mut SinkContext<'_>) {
        self.write(cx);
    }

    fn tick(&mut self, cx: &mut SinkContext<'_>) {
        self.write(cx);
        let Capture { max_file_time, max_files, max_age, .. } = self.settings;
        self.open.take_if(|open| cx.now.since(open.since) >= max_file_time.min(max_age));
        if cx.now >= self.next_cleanup {
            self.next_cleanup = cx.now + MAX_CLEANUP_INTERVAL.min(max_age / 4);
            // If somebody has deleted the open file, further packets would be lost without notice.
            self.open.take_if(|open| !open.path.exists());
            self.remove_old_files(max_files);
        }
    }
}
