//! Buffers a stream of octets, so that a reader can borrow whole records from it.

use std::io::{self, Cursor, ErrorKind, Read};

use flate2::read::MultiGzDecoder;

/// This limit is far above any snap length, so a record that declares more is damaged.
pub(super) const MAX_RECORD_LEN: usize = 16 << 20;

const WINDOW_LEN: usize = 256 << 10;
const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];

pub(super) struct Input {
    source: Box<dyn Read + Send>,
    window: Vec<u8>,
    start: usize,
    end: usize,
    position: u64,
    has_ended: bool,
    failure: Option<io::Error>,
}

impl Input {
    /// Unpacks the source if it is gzipped.
    pub(super) fn new(source: Box<dyn Read + Send>) -> Self {
        let mut plain = Self::plain(source);
        if !plain.peek(GZIP_MAGIC.len()).starts_with(GZIP_MAGIC) {
            return plain;
        }
        let seen = Cursor::new(plain.peek(0).to_vec());
        Self::plain(Box::new(MultiGzDecoder::new(seen.chain(plain.source))))
    }

    fn plain(source: Box<dyn Read + Send>) -> Self {
        let window = vec![0; WINDOW_LEN];
        Self { source, window, start: 0, end: 0, position: 0, has_ended: false, failure: None }
    }

    /// Returns at least `len` octets, unless the stream ends first. It does not wait for more than that, so
    /// that a pipe is read as its data arrives.
    #[inline]
    pub(super) fn peek(&mut self, len: usize) -> &[u8] {
        if self.end - self.start < len {
            self.fill(len);
        }
        &self.window[self.start..self.end]
    }

    pub(super) fn consume(&mut self, len: usize) {
        let len = len.min(self.end - self.start);
        self.start += len;
        self.position += len as u64;
    }

    /// Returns the count of octets consumed.
    pub(super) fn position(&self) -> u64 {
        self.position
    }

    /// Returns the error that ended the stream early, if there was one.
    pub(super) fn take_failure(&mut self) -> Option<io::Error> {
        self.failure.take()
    }

    fn fill(&mut self, len: usize) {
        if self.has_ended {
            return;
        }
        self.window.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        while self.end < len && !self.has_ended {
            if self.end == self.window.len() {
                self.window.resize(2 * self.end, 0);
            }
            match self.source.read(&mut self.window[self.end..]) {
                Ok(0) => self.has_ended = true,
                Ok(count) => self.end += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => (self.has_ended, self.failure) = (true, Some(error)),
            }
        }
    }
}
