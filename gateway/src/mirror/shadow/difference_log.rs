//! The file of differences: a line of JSON for each dialogue in which the shadow did not agree.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use capgate_engine::base::Time;
use capgate_engine::settings::Shadow;
use serde::Serialize;

use super::comparison::Difference;
use crate::capture::OWNER_ONLY;
use crate::mirror::alarm::Alarm;
use crate::mirror::make_folder;
use crate::state::is_disk_full;

/// The fields by which an operator finds the call again.
#[derive(Debug, Default, Serialize)]
pub(super) struct CallIdentity {
    pub service_key: Option<u32>,
    pub imsi: Option<String>,
    pub calling_number: Option<String>,
    pub called_number: Option<String>,
}

/// One line of the file. The names of its members are public, and must not change.
#[derive(Serialize)]
pub(super) struct DifferenceLine<'a> {
    pub time: String,
    pub route: &'a str,
    #[serde(flatten)]
    pub call: &'a CallIdentity,
    pub verdict: &'a str,
    pub differences: &'a [Difference],
}

pub(super) struct DifferenceLog {
    path: PathBuf,
    max_bytes: u64,
    alarm: Alarm,
}

impl DifferenceLog {
    pub(super) fn new(mirror: &str, settings: &Shadow) -> io::Result<Self> {
        let log = Self {
            path: settings.differences.clone(),
            max_bytes: settings.max_file_bytes,
            alarm: Alarm::new(mirror),
        };
        match log.open() {
            Err(error) if !is_disk_full(&error) => Err(error),
            _ => Ok(log),
        }
    }

    /// Returns true if the line has been written.
    pub(super) fn add(&mut self, now: Time, line: &DifferenceLine<'_>) -> bool {
        self.alarm.allows_try(now) && self.alarm.note(now, self.append(line))
    }

    /// The file is opened for each line, so that it can be moved or removed at any time.
    fn open(&self) -> io::Result<File> {
        let open = || OpenOptions::new().append(true).create(true).mode(OWNER_ONLY).open(&self.path);
        open().or_else(|_| self.path.parent().map_or(Ok(()), make_folder).and_then(|()| open()))
    }

    fn append(&self, line: &DifferenceLine<'_>) -> io::Result<()> {
        let (mut text, mut file) = (serde_json::to_vec(line)?, self.open()?);
        text.push(b'\n');
        let mut len = file.metadata()?.len();
        if len > 0 && len + text.len() as u64 > self.max_bytes {
            let mut previous = self.path.clone().into_os_string();
            previous.push(".1");
            fs::rename(&self.path, previous)?;
            (file, len) = (self.open()?, 0);
        }
        // Half a line would make the next one unreadable too.
        file.write_all(&text).inspect_err(|_| _ = file.set_len(len))
    }
}
