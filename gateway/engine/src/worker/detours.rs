//! Keeps a dialogue in order when messages of it were queued for another association of their link than their
//! own.
//!
//! M3UA has no changeover. So until those have left, its later messages join them there.

use capgate_parser::edit::Edited;
use capgate_parser::sccp::{Envelope, MAX_DATA_LEN};
use capgate_parser::tcap::{Remnant, TransactionId};
use foldhash::HashMap;

use crate::base::FrameQueue;
use crate::m3ua::{AssociationId, LinkId, State};
use crate::mtp::completion::Completion;
use crate::observe::DropReason;
use crate::worker::Env;
use crate::worker::egress::{Egress, Path};
use crate::worker::returns::{data_in, sccp_in};

/// A dialogue as its receiver knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Receiver {
    link: LinkId,
    point_code: u32,
    id: TransactionId,
}

#[derive(Clone, Copy, Debug)]
struct Detour {
    via: AssociationId,
    /// It is over when the association's queue has passed this [mark](FrameQueue::mark).
    until: u64,
}

/// Each has a message in a send queue or had one at the last tick, which bounds them. Only a failure adds
/// any.
#[derive(Debug, Default)]
pub(crate) struct Detours(HashMap<Receiver, Detour>);

impl Detours {
    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Its queue is gone, and the next in its slot counts anew.
    pub(crate) fn forget(&mut self, closed: AssociationId) {
        self.0.retain(|_, detour| detour.via != closed);
    }
}

impl Egress {
    /// Sends a message behind the earlier ones of its dialogue.
    #[cold]
    pub(crate) fn send_in_order(
        &mut self,
        env: &Env<'_>,
        path: Path,
        envelope: &Envelope<'_>,
        data: &Edited<'_>,
        completion: &Completion,
    ) -> Result<(), DropReason> {
        let id = data.write(&mut [0; MAX_DATA_LEN]).ok().and_then(|data| Remnant::of(data).dtid);
        let receiver = id.map(|id| Receiver { link: path.via.link(), point_code: path.point_code, id });
        let via = self.detour_to(receiver).unwrap_or(path.via);
        self.send_labelled(env, via, path.label(env), envelope, data, completion)?;
        self.note_way(receiver, path.via, via);
        Ok(())
    }

    /// The same for ready frames that are for `own`, which may no longer be active. Gives where they found no
    /// room.
    pub(crate) fn queue_in_order(
        &mut self,
        env: &Env<'_>,
        own: AssociationId,
        frames: &[u8],
        completion: &Completion,
    ) -> Result<(), (AssociationId, DropReason)> {
        let (mut via, mut receiver) = (own, None);
        if !(self.paths.is_active(own) && self.detours.is_empty())
            && let Some(first) = FrameQueue::split(frames).next()
            && let Some(data) = data_in(first)
        {
            let label = data.header().label;
            let id = sccp_in(first).and_then(|it| Remnant::of(it.data()).dtid);
            receiver = id.map(|id| Receiver { link: own.link(), point_code: label.dpc, id });
            via = self.detour_to(receiver).or_else(|| self.paths.on_link_of(own, label.sls)).unwrap_or(own);
        }
        let size = (frames.len(), FrameQueue::split(frames).count());
        self.enqueue(env, via, size, completion, |room| room.copy_from_slice(frames))
            .map_err(|reason| (via, reason))?;
        self.note_way(receiver, own, via);
        Ok(())
    }

    pub(crate) fn sweep_detours(&mut self) {
        let mut detours = std::mem::take(&mut self.detours);
        detours.0.retain(|_, &mut detour| self.is_in_use(detour));
        self.detours = detours;
    }

    fn detour_to(&mut self, receiver: Option<Receiver>) -> Option<AssociationId> {
        let detour = *self.detours.0.get(&receiver?)?;
        self.is_in_use(detour).then_some(detour.via)
    }

    fn is_in_use(&mut self, Detour { via, until }: Detour) -> bool {
        self.association(via).is_some_and(|it| it.state() == State::Active && !it.queue().has_passed(until))
    }

    /// A message for `own` has just been queued for `via`.
    fn note_way(&mut self, receiver: Option<Receiver>, own: AssociationId, via: AssociationId) {
        if let Some(receiver) = receiver
            && (via != own || self.detour_to(Some(receiver)).is_some())
            && let Some(until) = self.association(via).map(|it| it.queue().mark())
        {
            self.detours.0.insert(receiver, Detour { via, until });
        }
    }
}
