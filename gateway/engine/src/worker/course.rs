//! When a leg may change its association without putting a message ahead of an earlier one.

use std::time::Duration;

use crate::m3ua::LinkId;
use crate::worker::Turn;
use crate::worker::egress::Path;
use crate::worker::id::Side;
use crate::worker::inbound::Unitdata;
use crate::worker::table::Slot;

/// How long a dialogue has to be quiet before its messages count as delivered. MTP's time-controlled
/// diversion waits as long.
const DIVERSION_DELAY: Duration = Duration::from_secs(1);

/// How a leg came by its association.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PathState {
    /// The peer has spoken by it.
    Confirmed,
    /// The dialogue was restored, and has sent nothing since.
    Restored,
    /// It stands in for a lost one, and has had only the messages that were stranded there.
    Retrieved,
    /// It is a guess or a stand-in, and has had a new message.
    Diverted,
}

impl Turn<'_> {
    /// Whether a leg stays as it is, rather than take the way that its peer's message has come by.
    #[cold]
    pub(crate) fn keeps_way(&mut self, slot: Slot, side: Side, inbound: &Unitdata<'_>) -> bool {
        let (own, leg) = (self.table[slot].path(side), *self.table[slot].leg(side));
        let heard = Path { via: inbound.origin.via, point_code: inbound.origin.label.opc, ..own };
        let way =
            |path| self.egress.paths.way_for(&self.env, path, leg.address.as_slice()).map(|way| way.via);
        match (leg.course, way(own)) {
            (PathState::Restored, _) => false,
            (_, None) => way(heard).is_none(),
            (PathState::Confirmed, Some(via)) if via == own.via => true,
            (PathState::Diverted, Some(via)) if via == own.via && via == heard.via => false,
            (_, Some(via)) if via.link() != own.via.link() => false,
            // What the lost one had queued is on this link, where `detours` keeps the order.
            (_, Some(via)) if via != own.via && heard.via.link() == own.via.link() => false,
            _ => self.table.quiet_for(self.env.now, slot) < DIVERSION_DELAY || self.may_hold(own.via.link()),
        }
    }

    /// Whether a message may be queued for the link, or on its way to the link's worker.
    fn may_hold(&self, link: LinkId) -> bool {
        if let Some(own) = &self.egress.links[link.index()] {
            return own.associations().any(|(_, association)| association.backlog() > 0);
        }
        let worker = link.worker(self.env.config.node.workers);
        !self.egress.outboxes[worker].is_empty()
            || self.env.all_stats.workers[worker].links[link.index()].queued_bytes.get() > 0
    }
}
