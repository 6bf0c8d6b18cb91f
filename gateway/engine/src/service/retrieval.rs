//! Retrieves the messages that were queued for an association when it failed, and finds them another path.
//!
//! A message takes another link only if no later message of its dialogue can have gone ahead of it.

use capgate_parser::edit::Edited;
use capgate_parser::tcap::{Kind, Remnant, TransactionId};
use foldhash::HashMap;

use super::undelivered::give_up_frame;
use crate::backend::Backends;
use crate::base::FrameQueue;
use crate::dialogue::{Dialogues, LegRef, Location, PathState};
use crate::m3ua::AssociationId;
use crate::mtp::completion::Completion;
use crate::mtp::{ClosedAssociation, Path, handoff};
use crate::observe::{DropReason, Env};
use crate::sccp::outage_queue::QueueClass;
use crate::sccp::{Sccp, data_in, is_within_dialogue, sccp_in};
use crate::tcap::Tcap;

/// What follows a retrieved message in the failed association's queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FollowedBy {
    /// The queue also held the End or the Abort for this peer's transaction. One worker has to send all these
    /// messages, to keep their order. That is the dialogue's own: after a duplicated Begin the End may belong
    /// to the duplicate, and this dialogue is still open.
    End {
        worker: usize,
    },
    Unknown,
}

/// The frames of one message, and the association that they were for.
#[derive(Clone, Copy)]
pub(crate) struct QueuedMessage<'a> {
    pub via: AssociationId,
    pub frames: &'a [u8],
    pub completion: &'a Completion,
    pub followed_by: FollowedBy,
}

/// Retrieves the messages that a closed association had not sent, and queues each anew or gives it up.
pub(crate) fn retrieve_queue(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    via: AssociationId,
    mut closed: ClosedAssociation,
) {
    let (frames, mut completions) = closed.unsent();
    let frames = Vec::from_iter(frames.filter(|frame| data_in(frame).is_some()));
    // A probe's copies bear the ids and addresses of live dialogues, and must not be taken for their
    // messages.
    if env.config.links[via.link().index()].is_probe {
        return frames.iter().for_each(|_| env.count_unsent(via, DropReason::LinkDown));
    }
    let ends = frames.iter().filter_map(|frame| receiver_of(frame)).filter(|(_, otid)| otid.is_none());
    let mut workers = HashMap::from_iter(ends.map(|(receiver, _)| (receiver, None)));
    let is_later_segment =
        |frame| sccp_in(frame).and_then(|it| it.envelope().segmentation).is_some_and(|it| !it.first);
    for message in frames.chunk_by(|_, next| is_later_segment(next)) {
        let worker = receiver_of(message[0]).and_then(|(receiver, otid)| {
            Some(*workers.get_mut(&receiver)?.get_or_insert_with(|| match dialogues.locate(env, otid) {
                Location::Worker(owner) => owner,
                _ => env.worker,
            }))
        });
        let followed_by = worker.map_or(FollowedBy::Unknown, |worker| FollowedBy::End { worker });
        let via = tcap.mtp().in_context(via, data_in(message[0]).and_then(|it| it.header().routing_context));
        let (frames, completion) = (&message.concat(), &completions.next().unwrap_or_default());
        queue_frames(env, tcap, dialogues, backends, QueuedMessage { via, frames, completion, followed_by });
    }
}

/// Queues a message for its association, or for another of the same link. If the whole link is down, the
/// state of the message's dialogue decides whether it may move to another link.
#[inline(always)]
pub(crate) fn queue_frames(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    queued: QueuedMessage<'_>,
) {
    if let Err(refusal) = tcap.sccp_mut().send_frames(env, queued.via, queued.frames, queued.completion) {
        let queued = QueuedMessage { completion: &{ *queued.completion }, ..queued };
        handle_refused_frames(env, tcap, dialogues, backends, queued, refusal);
    }
}

/// Retrieves or gives up each frame of a message that the association `via` has not taken.
#[cold]
fn handle_refused_frames(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    queued: QueuedMessage<'_>,
    (via, reason): (AssociationId, DropReason),
) {
    for frames in FrameQueue::split(queued.frames) {
        match reason {
            DropReason::LinkDown => {
                retrieve_frame(env, tcap, dialogues, backends, QueuedMessage { frames, ..queued })
            }
            _ => give_up_frame(env, tcap, dialogues, backends, (via, frames), reason),
        }
    }
}

/// Handles one frame whose link has failed: it is sent by another link, waits in an outage queue, or is given
/// up.
#[cold]
pub(crate) fn retrieve_frame(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    queued: QueuedMessage<'_>,
) {
    if reroute(env, tcap.sccp_mut(), dialogues, queued).is_none() {
        give_up_frame(env, tcap, dialogues, backends, (queued.via, queued.frames), DropReason::LinkDown);
    }
}

/// Finds a retrieved frame another path, or hands it to the worker that has to. Returns `None` if the frame
/// has to be given up, as when a later message of its dialogue may have gone ahead.
fn reroute(
    env: &Env<'_>,
    sccp: &mut Sccp,
    dialogues: &mut Dialogues,
    queued: QueuedMessage<'_>,
) -> Option<()> {
    let QueuedMessage { via, frames: frame, completion, followed_by } = queued;
    let (message, mut path) = (sccp_in(frame)?, Path::of_queued(env, via, data_in(frame)?.header().label));
    let (envelope, header) = (message.envelope(), Remnant::of(message.data()));
    if !is_within_dialogue(&envelope, &header) || envelope.segmentation.is_some() {
        return None;
    }
    let location = dialogues.locate(env, header.otid);
    let worker = match (followed_by, location) {
        (FollowedBy::End { worker }, _) | (FollowedBy::Unknown, Location::Worker(worker)) => worker,
        (FollowedBy::Unknown, Location::Unknown) if header.kind == Some(Kind::Continue) => return None,
        (FollowedBy::Unknown, _) => env.worker,
    };
    if worker != env.worker {
        return handoff::write_retrieved(
            sccp.mtp_mut().outbox(worker),
            via,
            frame,
            completion,
            followed_by != FollowedBy::Unknown,
        );
    }
    if let Location::Local(LegRef { slot, side }) = location {
        let (dialogue, leg) = (&dialogues[slot], dialogues[slot].leg(side));
        let is_latest = match leg.path_state() {
            PathState::Confirmed => {
                leg.via().link() == via.link()
                    && [leg.via(), via].iter().all(|&it| !sccp.mtp().route_sets().is_active(it))
            }
            PathState::Retrieved => leg.via().link() != via.link(),
            PathState::Restored | PathState::Diverted => false,
        };
        let is_own = leg.peer().point_code.network() == path.point_code.network()
            && envelope.calling == dialogues.own_address(env, LegRef { slot, side })
            && leg.peer().remote_tid == header.dtid;
        path = (is_own && is_latest).then_some(Path { priority: path.priority, ..dialogue.path(side) })?;
    }
    let data = Edited::unchanged(message.data());
    let Some(path) = sccp.path_for(env, path, envelope.called) else {
        return sccp.queue_for_outage(env, QueueClass::Retrieved, path, &envelope, &data, completion).ok();
    };
    sccp.send_by(env, path, &envelope, &data, completion).ok()?;
    if let Location::Local(LegRef { slot, side }) = location {
        dialogues[slot].leg_mut(side).move_to(path, PathState::Retrieved);
    }
    Some(())
}

/// A transaction by its point code, address and id.
type Receiver<'a> = (u32, &'a [u8], TransactionId);

/// Returns the receiver of an unsegmented Continue, End or Abort, with the sender's id that only a Continue
/// has.
fn receiver_of(frame: &[u8]) -> Option<(Receiver<'_>, Option<TransactionId>)> {
    let message = sccp_in(frame).filter(|it| it.envelope().segmentation.is_none())?;
    let Remnant { otid, dtid, .. } = Remnant::of(message.data());
    Some(((data_in(frame)?.header().label.dpc, message.envelope().called, dtid?), otid))
}
