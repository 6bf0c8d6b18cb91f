//! Messages that enter the [pipeline](super::pipeline) late: segments, hand-offs, and forwarded or parked
//! messages.

use std::task::Poll;
use std::time::Duration;

use super::Layers;
use super::pipeline::count_bad_sccp;
use crate::ha::{ForwardedMessage, LONGEST_PARKING, QueueKind};
use crate::m3ua::MAX_FRAME_LEN;
use crate::mtp::Origin;
use crate::mtp::handoff::Handoff;
use crate::observe::{Disposition, DropReason, Env};
use crate::sccp::{FirstSegment, Reassembled, Unitdata};
use crate::service::{FollowedBy, QueuedMessage, queue_frames, retrieve_frame, return_unsent};

impl Layers {
    /// Adds a segment to its message. Segments are joined on the worker of their link, so that no later
    /// message overtakes them.
    #[cold]
    pub(super) fn reassemble(&mut self, env: &Env<'_>, segment: &Unitdata<'_>) {
        let (Some(segmentation), mut buffer) = (segment.envelope.segmentation, [0; MAX_FRAME_LEN]) else {
            return;
        };
        if let Some(displaced) = self.tcap.sccp_mut().reassembler().make_room(segment, segmentation) {
            self.give_up_reassembly(env, &displaced);
        }
        match self.tcap.sccp_mut().reassembler().push(env.now, segment, segmentation, &mut buffer) {
            Reassembled::Incomplete => self.tcap.conclude(env, segment, Disposition::Deferred),
            Reassembled::Whole(whole) => self.receive(env, &whole),
            Reassembled::Refused(reason) => {
                self.tcap.conclude(env, segment, Disposition::Undeliverable(reason))
            }
            Reassembled::Failed(first) => self.give_up_reassembly(env, &first),
        }
    }

    pub(super) fn expire_reassemblies(&mut self, env: &Env<'_>) {
        while let Some(first) = self.tcap.sccp_mut().reassembler().poll_expired(env.now) {
            self.give_up_reassembly(env, &first);
        }
    }

    fn give_up_reassembly(&mut self, env: &Env<'_>, (origin, sccp): &FirstSegment) {
        if let Ok(first) = Unitdata::parse(*origin, sccp) {
            self.tcap.conclude(env, &first, Disposition::Undeliverable(DropReason::Reassembly));
        }
    }

    #[inline(never)]
    pub(super) fn receive_handoff(&mut self, env: &Env<'_>, record: &[u8]) {
        env.stats.handoffs.increment();
        let read = Handoff::read(
            record,
            #[inline(always)]
            |handoff| self.handle_handoff(env, handoff),
        );
        debug_assert!(read.is_ok(), "another worker has written the record");
    }

    #[inline(always)]
    fn handle_handoff(&mut self, env: &Env<'_>, handoff: Handoff<'_>) {
        let Self { tcap, dialogues, backends, .. } = self;
        match handoff {
            Handoff::Message(ref origin, sccp) => match &Unitdata::parse_udt(origin, sccp) {
                Some(udt) => self.deliver(env, udt, true),
                None => self.deliver_other_than_udt(env, origin, sccp),
            },
            Handoff::Frames(via, ref completion, frames) => queue_frames(
                env,
                tcap,
                dialogues,
                backends,
                QueuedMessage { via, frames, completion, followed_by: FollowedBy::Unknown },
            ),
            Handoff::SentCopy(via, tapped, frames) => tcap.tap().show_sent(env, via.link(), &tapped, frames),
            Handoff::Retrieved { via, frame: frames, ref completion, is_ended } => {
                let followed_by =
                    if is_ended { FollowedBy::End { worker: env.worker } } else { FollowedBy::Unknown };
                retrieve_frame(
                    env,
                    tcap,
                    dialogues,
                    backends,
                    QueuedMessage { via, frames, completion, followed_by },
                )
            }
            Handoff::Unsent(unsent) => return_unsent(env, tcap, dialogues, backends, unsent),
        }
    }

    #[inline(never)]
    fn deliver_other_than_udt(&mut self, env: &Env<'_>, origin: &Origin, sccp: &[u8]) {
        match &Unitdata::parse(*origin, sccp) {
            Ok(unitdata) => self.deliver(env, unitdata, true),
            Err(error) => count_bad_sccp(env, origin, sccp, *error),
        }
    }

    /// Takes a message that another node has forwarded, or that has been parked.
    pub(super) fn receive_forwarded(&mut self, env: &Env<'_>, message: ForwardedMessage, sccp: &[u8]) {
        let Some(origin) = self.forwarder.origin_of(env, self.tcap.route_sets(), message) else {
            return self.forwarder.count_without_network(env);
        };
        match Unitdata::parse(origin, sccp) {
            Ok(unitdata) if sccp.len() <= MAX_FRAME_LEN => self.receive(env, &unitdata),
            _ => env.count(origin.via.link(), origin.label, sccp, Disposition::Dropped(DropReason::BadSccp)),
        }
    }

    /// Lets parked messages go on, if they may. `Pending` if more of them can go as soon as the queues are
    /// flushed.
    pub(super) fn release_parked(&mut self, env: &Env<'_>) -> Poll<()> {
        let Some(queue) = self.forwarder.begin_release(env, self.tcap.mtp()) else { return Poll::Ready(()) };
        self.drop_parked(env, DropReason::Orphaned, LONGEST_PARKING);
        let mut buffer = [0; MAX_FRAME_LEN];
        while self.tcap.mtp().wants_input()
            && let Some((message, sccp)) = self.forwarder.pop_parked(env, queue, Duration::ZERO, &mut buffer)
        {
            self.receive_forwarded(env, message, sccp);
        }
        if self.forwarder.end_release(queue) { Poll::Pending } else { Poll::Ready(()) }
    }

    /// Drops the parked messages that have waited for `at_least`.
    pub(super) fn drop_parked(&mut self, env: &Env<'_>, reason: DropReason, at_least: Duration) {
        if !self.forwarder.has_parked() {
            return;
        }
        let mut buffer = [0; MAX_FRAME_LEN];
        for queue in [QueueKind::Parked, QueueKind::Held] {
            while let Some((message, sccp)) = self.forwarder.pop_parked(env, queue, at_least, &mut buffer) {
                let Some(origin) = self.forwarder.origin_of(env, self.tcap.route_sets(), message) else {
                    self.forwarder.count_without_network(env);
                    continue;
                };
                // A message is often parked for want of a link, and then has no path back either.
                match Unitdata::parse(origin, sccp)
                    .ok()
                    .filter(|_| self.tcap.route_sets().is_active(origin.via))
                {
                    Some(unitdata) => self.tcap.conclude(env, &unitdata, Disposition::Undeliverable(reason)),
                    None => env.count(origin.via.link(), origin.label, sccp, Disposition::Dropped(reason)),
                }
            }
        }
    }
}
