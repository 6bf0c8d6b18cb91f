//! A mirror's trouble with its disk: one log line when it starts, one when it ends, and a pause between
//! tries.

use std::io;
use std::time::Duration;

use capgate_engine::base::Time;

const PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Alarm {
    mirror: String,
    /// Set while writing fails.
    next_try: Option<Time>,
}

impl Alarm {
    pub(super) fn new(mirror: &str) -> Self {
        Self { mirror: mirror.to_owned(), next_try: None }
    }

    pub(super) fn allows_try(&self, now: Time) -> bool {
        self.next_try.is_none_or(|next| now >= next)
    }

    /// Tells whether the try has succeeded.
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
