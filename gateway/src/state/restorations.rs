//! Logs what became of the dialogues of one restart or one takeover.

use capgate_engine::ha::{HaShared, Restoration};

/// The counters of restorations at one time, by [`Restoration`].
#[derive(Clone, Copy, Debug, Default)]
pub struct RestorationCounts([u64; Restoration::ALL.len()]);

impl RestorationCounts {
    pub fn of(ha: &HaShared) -> Self {
        Self(std::array::from_fn(|index| ha.counters().restorations(Restoration::ALL[index])))
    }

    /// Logs by how much each counter has grown since these counts were taken.
    pub fn log_increase(self, ha: &HaShared) {
        let Self(now) = Self::of(ha);
        let [restored, expired, no_room, unreadable] =
            std::array::from_fn(|index| now[index] - self.0[index]);
        if no_room + unreadable > 0 {
            tracing::warn!(restored, expired, no_room, unreadable, "not all dialogues could be restored");
        } else {
            tracing::info!(restored, expired, "dialogues restored");
        }
    }
}
