//! Messages that wait: for a restarted gateway's links, or for a dialogue that is between two nodes.
//!
//! When a node fails, the STPs share the load anew, so two messages of one dialogue can be parked on two
//! nodes. The node that takes over therefore holds the messages of those dialogues until the others have sent theirs,
//! and then takes all in the order in which they reached the cluster.

use std::time::Duration;

use super::record::{ForwardedMessage, HaRecord};
use super::shared::{HaStatus, ServiceMode};
use crate::base::{FrameQueue, Time};
use crate::observe::Env;
use crate::settings::Settings;

const QUEUE_LEN: usize = 32 << 20;

/// Switches have given up by then: Tssf is at most 20 s outside user interaction.
pub(crate) const LONGEST_PARKING: Duration = Duration::from_secs(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum QueueKind {
    /// Messages for dialogues that no node has.
    Parked,
    /// Messages for dialogues that this node has.
    Held,
}

#[derive(Debug)]
pub(super) struct Parking {
    /// By [`QueueKind`].
    queues: [FrameQueue; 2],
    /// How long the other nodes get to send what they have parked. `None` outside a cluster.
    grace: Option<Duration>,
    hold_until: Time,
    is_holding: bool,
    /// The node has had no link, so the messages of its own dialogues wait too, for a link or a handover.
    is_holding_all: bool,
    is_sorted: bool,
    /// The queue that the present message comes from. That message is older than all that are still in the queue.
    releasing: Option<QueueKind>,
}

impl Parking {
    pub(crate) fn new(config: &Settings) -> Self {
        let grace = config.cluster.as_ref().map(|cluster| cluster.lease / 8);
        let queues = [config.keeps_dialogues(), grace.is_some()]
            .map(|is_used| FrameQueue::new(if is_used { QUEUE_LEN } else { 0 }));
        Self {
            queues,
            grace,
            hold_until: Time::ZERO,
            is_holding: false,
            is_holding_all: false,
            is_sorted: true,
            releasing: None,
        }
    }

    /// Whether a message could overtake one of its dialogue that is parked.
    pub(crate) fn has_queue(&self) -> bool {
        !self.is_empty(QueueKind::Parked) && self.releasing.is_none()
    }

    /// Keeps the parked messages of a single node for its next process, and returns whether all have gone.
    pub(crate) fn move_to(&mut self, records: &mut FrameQueue) -> bool {
        let parked = &mut self.queues[QueueKind::Parked as usize];
        if self.grace.is_none() {
            parked
                .consume(parked.frames().take_while(|message| records.push(message)).map(<[u8]>::len).sum());
        }
        self.grace.is_some() || parked.is_empty()
    }

    pub(super) fn is_empty(&self, kind: QueueKind) -> bool {
        self.queues[kind as usize].is_empty()
    }

    /// Takes the oldest message if it `is_due`. Copies its SCCP octets to `buffer`, and returns their length too.
    pub(super) fn pop(
        &mut self,
        kind: QueueKind,
        buffer: &mut [u8],
        is_due: impl Fn(&ForwardedMessage) -> bool,
    ) -> Option<(ForwardedMessage, usize)> {
        let queue = &mut self.queues[kind as usize];
        let record = queue.frames().next()?;
        let HaRecord::ForwardedMessage(message, sccp) = HaRecord::parse(record)? else { return None };
        is_due(&message).then_some(())?;
        let len = sccp.len().min(buffer.len());
        buffer[..len].copy_from_slice(&sccp[..len]);
        queue.consume(record.len());
        Some((message, len))
    }

    /// Adds a message to a queue. `None` if that is full.
    pub(super) fn push(
        &mut self,
        env: &Env<'_>,
        kind: QueueKind,
        message: ForwardedMessage,
        sccp: &[u8],
    ) -> Option<()> {
        HaRecord::ForwardedMessage(message, sccp).push_to(&mut self.queues[kind as usize])?;
        env.stats.ha.parked.add(self.releasing.is_none().into());
        Some(())
    }

    /// Adds a message that an earlier process has parked. `None` if there is no room.
    pub(super) fn restore(&mut self, message: ForwardedMessage, sccp: &[u8]) -> Option<()> {
        HaRecord::ForwardedMessage(message, sccp).push_to(&mut self.queues[QueueKind::Parked as usize])
    }

    /// Whether a message of a dialogue on this node has to wait, because earlier ones may still be parked.
    #[inline(always)]
    pub(super) fn must_hold(&self, is_restored: impl FnOnce() -> bool) -> bool {
        self.is_holding && self.releasing != Some(QueueKind::Held) && (self.is_holding_all || is_restored())
    }

    /// Decides which messages have to wait from now on, and returns the queue whose messages may go on.
    pub(super) fn plan_release(
        &mut self,
        now: Time,
        status: HaStatus,
        has_link: bool,
        may_release_parked: bool,
    ) -> Option<QueueKind> {
        self.is_holding_all =
            self.grace.is_some() && (!has_link || (self.is_holding_all && !self.is_empty(QueueKind::Held)));
        let is_emptying = may_release_parked && !self.is_empty(QueueKind::Parked);
        if let Some(grace) = self.grace.filter(|_| status.has_orphans || is_emptying) {
            (self.hold_until, self.is_sorted) = (now + grace, false);
        }
        self.is_holding = self.is_holding_all || now < self.hold_until || !self.is_empty(QueueKind::Held);
        let may_release_held = match status.mode {
            ServiceMode::Serve => has_link && now >= self.hold_until,
            mode => mode == ServiceMode::Leave,
        };
        if is_emptying {
            return Some(QueueKind::Parked);
        }
        if !may_release_held || self.is_empty(QueueKind::Held) {
            return None;
        }
        if !std::mem::replace(&mut self.is_sorted, true) {
            self.sort_held();
        }
        Some(QueueKind::Held)
    }

    /// Says from which queue the messages come that enter the pipeline next, if from any.
    pub(super) fn set_releasing(&mut self, kind: Option<QueueKind>) {
        self.releasing = kind;
    }

    /// Sorts the held messages by their arrival, and keeps the order of equal ones. It allocates, once for a takeover.
    #[cold]
    fn sort_held(&mut self) {
        let held = &mut self.queues[QueueKind::Held as usize];
        let copy = held.unsent().to_vec();
        let mut messages = Vec::from_iter(FrameQueue::split(&copy));
        messages.sort_by_cached_key(|record| match HaRecord::parse(record) {
            Some(HaRecord::ForwardedMessage(message, _)) => message.millis,
            _ => 0,
        });
        held.consume(copy.len());
        messages.into_iter().for_each(|message| _ = held.push(message));
    }
}
