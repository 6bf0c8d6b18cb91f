//! Keeps a flow of messages in order after some of them were queued for another association of their link.
//!
//! M3UA has no changeover procedure. So until the diverted messages have left, later messages of their flow
//! are queued behind them on the same association.

use std::hash::Hash;

use foldhash::HashMap;

use super::links::Links;
use crate::m3ua::{AssociationId, LinkId};

/// A flow is a sequence of messages that has to stay in order. The layer above chooses its `key`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Flow {
    pub link: LinkId,
    pub point_code: u32,
    pub key: u64,
}

#[derive(Clone, Copy, Debug)]
struct Diversion {
    via: AssociationId,
    /// The diversion is over when the association's queue has passed this [mark](crate::base::FrameQueue::mark).
    until: u64,
}

impl Diversion {
    fn is_in_use(self, links: &mut Links) -> bool {
        let association = links.association(self.via);
        association.is_some_and(|it| {
            it.active_slots() >> self.via.slot() & 1 == 1 && !it.queue().has_passed(self.until)
        })
    }
}

/// The diverted flows. Only a failure adds one. Each has a message in a send queue, or had one at the last
/// tick, which bounds their number.
#[derive(Debug, Default)]
pub(super) struct Changeover(HashMap<Flow, Diversion>);

impl Changeover {
    #[inline(always)]
    pub(super) fn is_idle(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns the association whose queue still has earlier messages of `flow`.
    pub(super) fn diversion(&self, links: &mut Links, flow: Flow) -> Option<AssociationId> {
        self.0.get(&flow).filter(|diversion| diversion.is_in_use(links)).map(|diversion| diversion.via)
    }

    /// Notes that a message of `flow`, which was meant for `own`, has just been queued for `via`.
    pub(super) fn note_queued(
        &mut self,
        links: &mut Links,
        flow: Flow,
        own: AssociationId,
        via: AssociationId,
    ) {
        if (via != own || self.diversion(links, flow).is_some())
            && let Some(until) = links.association(via).map(|it| it.queue().mark())
        {
            self.0.insert(flow, Diversion { via, until });
        }
    }

    /// Forgets the diversions to a closed association, because the next one in its slot counts its marks
    /// anew.
    pub(super) fn forget(&mut self, links: &Links, closed: AssociationId) {
        self.0.retain(|_, it| links.profile(it.via.link()).socket_of(it.via) != closed);
    }

    pub(super) fn sweep(&mut self, links: &mut Links) {
        self.0.retain(|_, diversion| diversion.is_in_use(links));
    }
}
