//! Tracks whether a mirror can write to its disk. It logs one line when writing starts to fail and one when
//! it recovers, and pauses between attempts.

use std::io;
use std::time::Duration;

use capgate_engine::base::Time;

const PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Alarm {
    mirror: String,
    /// When the next attempt is allowed. This is `None` unless writing is failing.
    next_try: Option<Time>,
}

impl Alarm {
    pub(super) fn new(mirror: &str) -> Self {
        Self { mirror: mirror.to_owned(), next_try: None }
    }

    /// Returns whether the pause after a failure is over.
    pub(super) fn allows_try(&self, now: Time) -> bool {
        self.next_try.is_none_or(|next| now >= next)
    }

    /// Records the outcome of an attempt, and returns whether it succeeded.
    pub(super) fn note(&mut self, now: Time, outcome: io::Result<()>) -> bool {
        match (&outcome, self.next_try) {
            (Err(error), None) => tracing::warn!(mirror = self.mirror, %error, "cannot write"),
            (Ok(()), Some(_)) => tracing::info!(mirror = self.mirror, "writing again"),
            _ => {}
        }
        self.next_try = outcome.is_err().then(|| now + PAUSE);
        outcome.is_ok()
    }
}
