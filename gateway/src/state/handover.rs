//! How a node stops serving without losing a message: it freezes its dialogues, lets its peers fall silent, and
//! only then writes its last records.

use std::task::Poll;
use std::time::Duration;

use anyhow::Result;
use capgate_engine::base::Time;
use capgate_engine::ha::{HaShared, NodeState, ServiceMode};

use super::{SavingProgress, Workers};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// The workers send what they have queued.
    Flushing,
    /// The peers have been told that the node is inactive, and have yet to acknowledge it.
    Deactivating,
    /// On SCTP, DATA can still follow the acknowledgement, on another stream.
    AwaitingLateData,
    /// The workers write their last records.
    Saving,
}

impl Stage {
    fn timeout(self) -> Duration {
        match self {
            Self::Flushing | Self::Deactivating => Duration::from_secs(1),
            Self::AwaitingLateData => Duration::from_millis(50),
            Self::Saving => Duration::from_secs(6),
        }
    }
}

/// A handover that is under way. When it is over, the workers are still in [`ServiceMode::Leave`].
#[derive(Debug)]
pub struct Handover {
    stage: Stage,
    since: Time,
}

impl Handover {
    /// How often the handover should be polled.
    pub const POLL_INTERVAL: Duration = Duration::from_millis(2);

    pub fn begin(ha: &HaShared, workers: &mut impl Workers) -> Self {
        ha.set_state(NodeState::Leaving);
        ha.commands().set_mode(ServiceMode::Leave);
        workers.wake();
        Self { stage: Stage::Flushing, since: workers.now() }
    }

    /// Whether the workers have been asked for their last records.
    pub fn is_saving(&self) -> bool {
        self.stage == Stage::Saving
    }

    /// `is_stored` says whether every record that `progress` has seen is on the disk or in the store. The result
    /// is true if the last records are stored too.
    pub fn poll(
        &mut self,
        workers: &mut impl Workers,
        progress: &mut SavingProgress,
        is_stored: bool,
    ) -> Poll<bool> {
        self.advance(workers, progress, is_stored).unwrap_or(Poll::Ready(false))
    }

    fn advance(
        &mut self,
        workers: &mut impl Workers,
        progress: &mut SavingProgress,
        is_stored: bool,
    ) -> Result<Poll<bool>> {
        let is_overdue = workers.now().since(self.since) >= self.stage.timeout();
        self.stage = match self.stage {
            Stage::Flushing if is_overdue || workers.are_idle()? => {
                workers.run(|engine, _| engine.deactivate_links())?;
                Stage::Deactivating
            }
            Stage::Deactivating
                if is_overdue || !workers.run(|engine, _| engine.is_inactive())?.contains(&false) =>
            {
                Stage::AwaitingLateData
            }
            Stage::AwaitingLateData if is_overdue => {
                progress.expect_last_records();
                workers.run(|engine, _| engine.save_last())?;
                Stage::Saving
            }
            Stage::Saving if progress.has_last_records() && is_stored => return Ok(Poll::Ready(true)),
            Stage::Saving if is_overdue => return Ok(Poll::Ready(false)),
            _ => return Ok(Poll::Pending),
        };
        self.since = workers.now();
        Ok(Poll::Pending)
    }
}
