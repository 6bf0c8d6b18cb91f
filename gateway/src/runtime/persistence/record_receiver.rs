//! Fetches the workers' records for the state writer.

use std::time::Duration;

use crossbeam::sync::Parker;

use crate::runtime::mailbox::Mailbox;

/// Once this many octets have been fetched, the rest waits for the next call.
const MAX_FETCH_LEN: usize = 256 << 10;

/// While records keep coming they are fetched this often, so that the workers need not wake the writer.
const BUSY_PAUSE: Duration = Duration::from_millis(4);

pub(super) struct RecordReceiver<'a> {
    mailbox: &'a Mailbox,
    parker: Parker,
    records: Vec<u8>,
}

impl<'a> RecordReceiver<'a> {
    pub(super) fn new(mailbox: &'a Mailbox, parker: Parker) -> Self {
        Self { mailbox, parker, records: Vec::new() }
    }

    /// Returns the next records, or none if none have come within `timeout`.
    pub(super) fn receive(&mut self, timeout: Duration) -> &[u8] {
        if self.records.is_empty() {
            self.mailbox.await_batch(&self.parker, timeout);
        } else if self.mailbox.is_empty() {
            self.parker.park_timeout(timeout.min(BUSY_PAUSE));
        }
        self.records.clear();
        while self.records.len() < MAX_FETCH_LEN
            && self.mailbox.collect(|_, batch| self.records.extend(batch))
        {}
        &self.records
    }
}
