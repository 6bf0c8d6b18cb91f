//! What is left of a dialogue when it is over.

use crate::observe::{Ending, Env};
use crate::tcap::{MirrorHandle, Tap};

/// Every Begin that has a route leads to exactly one record, whether it was served, relayed or rejected.
#[must_use = "the route's counters and the mirrors follow from it"]
pub(crate) struct DialogueRecord {
    pub route: u16,
    pub ending: Ending,
    pub mirror: Option<MirrorHandle>,
    /// Whether the Begin has been sent to any backend on a leg of this dialogue.
    pub had_backend: bool,
}

impl DialogueRecord {
    /// Makes the record of a Begin that has opened no dialogue in the table.
    pub(crate) fn unopened(route: u16, ending: Ending, mirror: Option<MirrorHandle>) -> Self {
        Self { route, ending, mirror, had_backend: false }
    }

    /// Counts the ending under the route, and tells the mirrors.
    #[inline]
    pub(crate) fn report(self, env: &Env<'_>, tap: &mut Tap) {
        env.stats.route(self.route).traffic.endings(self.ending).increment();
        if let Some(handle) = self.mirror {
            tap.close(env, handle, self.had_backend.then_some(self.ending));
        }
    }
}
