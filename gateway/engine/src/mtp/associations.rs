//! This worker's associations: the frames that they receive and send, and their state as all workers see it.

use std::net::{IpAddr, SocketAddr};

use capgate_parser::m3ua::{Data, Kind, Message};

use super::completion::{Completion, Tapped};
use super::completion_queue::CompletionQueue;
use super::link_status::LinkState;
use super::{Mtp, Origin, handoff};
use crate::base::Outbox;
use crate::m3ua::{
    Association, AssociationId, CloseCause, Link, LinkFault, LinkId, MAX_ASSOCIATIONS, Received,
};
use crate::observe::{Env, Event};
use crate::settings::MAX_WORKERS;

/// An association that has closed, with the frames that it had not sent.
pub(crate) struct ClosedAssociation {
    association: Association,
    completions: Box<CompletionQueue>,
}

impl ClosedAssociation {
    /// Returns the unsent frames, and the completion of each message among them.
    pub(crate) fn unsent(&mut self) -> (impl Iterator<Item = &[u8]>, impl Iterator<Item = Completion>) {
        let queue = &*self.association.queue();
        (queue.frames(), self.completions.unsent(queue))
    }
}

impl Mtp {
    pub(crate) fn open(&mut self, env: &Env<'_>, id: AssociationId, peer: SocketAddr) {
        let Some(link) = self.links.get_mut(id.link()) else { return };
        link.set_draining(env.now, self.status.is_draining(id.link()));
        link.open(env.now, id.slot(), peer);
        self.completions[id.index()] =
            link.association(id.slot()).map(|it| CompletionQueue::new(it.queue()).into());
        env.topology.former_routes.note_connection(id);
        env.stats.links[id.link().index()].connections.increment();
        env.log(Event::Connected { id, peer });
        self.publish_report(id.link());
    }

    /// Does the work of [`receive`](Self::receive) and [`check_label`](Self::check_label) for DATA that has its usual
    /// form and no fault, and returns its origin and payload. Any other frame has to go through those two.
    #[inline(always)]
    pub(crate) fn accept<'f>(
        &mut self,
        env: &Env<'_>,
        id: AssociationId,
        frame: &'f [u8],
    ) -> Option<(Origin, &'f [u8])> {
        let (own, profile) = self.links.with_profile(id.link());
        let former_routes = &env.topology.former_routes;
        let has_no_former_route = || former_routes.is_empty() || !former_routes.has_link(id.link());
        let association = own?.on_socket(id).filter(|_| has_no_former_route())?;
        let data = Data::parse_usual(frame)?;
        let via = AssociationId(id.0 | association.accept_header(env.now, &data.header())?);
        profile.check_label(&data.header().label).ok()?;
        profile.count_received();
        Some((Origin::new(via, data.header().label, profile.own_point_code()), data.payload()))
    }

    /// Returns the DATA message in `frame`, with its id in its routing context. Any other frame is for M3UA
    /// itself, and is handled here.
    pub(crate) fn receive<'f>(
        &mut self,
        env: &Env<'_>,
        id: AssociationId,
        frame: &'f [u8],
    ) -> Option<(AssociationId, Data<'f>)> {
        let data = self.links.association(id).and_then(|association| association.accept(env.now, frame));
        match &data {
            Some((_, data)) if !env.topology.former_routes.is_empty() => {
                self.confirm_former_route(env, id, data.header().label.opc)
            }
            Some(_) => {}
            None => self.receive_management(env, id, frame),
        }
        data.map(|(slot, data)| (AssociationId::new(id.link(), slot), data))
    }

    #[cold]
    fn confirm_former_route(&mut self, env: &Env<'_>, id: AssociationId, point_code: u32) {
        let sender = env.config.network_of(id.link()).checked_point_code(point_code);
        if sender.is_some_and(|sender| env.topology.confirm_former_route(id, sender)) {
            // Publishing the link's state again makes every worker send what waits for this route.
            self.status.set_link(id.link(), self.status.link(id.link()));
        }
    }

    #[cold]
    fn receive_management(&mut self, env: &Env<'_>, id: AssociationId, frame: &[u8]) {
        let link = id.link();
        let Some(own) = self.links.get_mut(link) else { return };
        match own.receive(env.now, id.slot(), frame) {
            Received::Management => match Message::parse(frame).map(Message::kind) {
                Ok(Kind::BEAT | Kind::BEAT_ACK) | Err(_) => {}
                Ok(kind) => env.log(Event::M3uaReceived { id, kind }),
            },
            Received::Ssnm(message) => self.receive_ssnm(env, id, message),
            Received::PeerError(code) => env.log(Event::PeerError { link, code }),
            Received::Refused(code, fault) => env.count_refused(link, frame, code, fault),
        }
        self.publish(env, link);
    }

    /// Completes the messages that the association's socket has taken. `show` gets each of them that a mirror
    /// or a trace has chosen.
    pub(crate) fn handle_flushed(
        &mut self,
        env: &Env<'_>,
        id: AssociationId,
        show: impl FnMut(&Tapped, &[u8]),
    ) {
        if let Some((association, completions)) =
            self.links.association(id).zip(self.completions[id.index()].as_mut())
        {
            complete_sent(env, id, (association, completions), &mut self.outboxes, show);
        }
        self.publish(env, id.link());
    }

    /// Notes that one address of a multi-homed SCTP peer has stopped answering, or answers again.
    pub(crate) fn handle_path(
        &mut self,
        env: &Env<'_>,
        id: AssociationId,
        address: IpAddr,
        is_reachable: bool,
    ) {
        let Some(association) = self.links.association(id) else { return };
        association.handle_path(is_reachable);
        env.log(Event::SctpPath { id, address, is_reachable });
        self.publish(env, id.link());
    }

    /// Closes the association, and returns what it had not sent. `show` gets each mirrored message that has
    /// left.
    pub(crate) fn close(
        &mut self,
        env: &Env<'_>,
        id: AssociationId,
        cause: CloseCause,
        show: impl FnMut(&Tapped, &[u8]),
    ) -> Option<ClosedAssociation> {
        let association =
            self.links.get_mut(id.link()).and_then(|link| link.close(env.now, id.slot(), cause));
        let (mut association, mut completions) = association.zip(self.completions[id.index()].take())?;
        complete_sent(env, id, (&mut association, &mut completions), &mut self.outboxes, show);
        env.log(Event::Closed { id, cause });
        self.publish_report(id.link());
        self.publish(env, id.link());
        // A peer may have sent a report or an audit without ever becoming active.
        self.forget_peers(env, id.link(), 1 << id.slot());
        self.changeover.forget(&self.links, id);
        Some(ClosedAssociation { association, completions })
    }

    /// Runs the timers of a link, follows the operator's drain, and logs the faults that nothing else logs.
    pub(super) fn tick_link(&mut self, env: &Env<'_>, id: LinkId) {
        let Some(link) = self.links.get_mut(id) else { return };
        link.set_draining(env.now, self.status.is_draining(id));
        link.tick(env.now);
        for slot in 0..link.layout().associations() {
            let faults = link.association(slot).into_iter().flat_map(Association::take_unlogged_faults);
            for (context, fault) in faults {
                if !matches!(fault, LinkFault::PeerError(_) | LinkFault::Refused(..)) {
                    env.log(Event::LinkFault { id: AssociationId::new(id, slot), context, fault });
                }
            }
        }
        self.publish_report(id);
        self.publish(env, id);
    }

    /// Shows other threads the state of a link's associations. A new fault waits for the next tick, so that a peer
    /// cannot cause a report for each frame.
    fn publish_report(&mut self, id: LinkId) {
        if let Some(report) = self.links.get_mut(id).and_then(Link::take_report) {
            self.status.set_report(id, report);
        }
    }

    /// Tells every worker which of a link's slots are active, and which congested.
    ///
    /// An association is congested from when its send queue is half full until that is down to a quarter.
    fn publish(&mut self, env: &Env<'_>, id: LinkId) {
        let Some(link) = self.links.get(id) else { return };
        let (old, limit, layout) = (self.status.link(id), link.settings().send_queue_len, link.layout());
        let mut new = LinkState {
            layout,
            binds_to_context: link.settings().binds_to_context(),
            ..LinkState::default()
        };
        let (mut backlog, mut lost_paths) = (0, 0);
        for (slot, association) in link.associations() {
            let threshold = if old.congested >> slot & 1 == 1 { limit / 4 } else { limit / 2 };
            if association.backlog() > threshold {
                new.congested |= layout.in_all_contexts(1 << slot);
            }
            new.active |= association.active_slots();
            backlog += association.backlog();
            lost_paths += association.lost_paths();
        }
        if !link.is_in_service() {
            new.active = 0;
        }
        env.stats.links[id.index()].queued_bytes.set(backlog as u64);
        env.stats.links[id.index()].lost_paths.set(lost_paths as u64);
        if new != old {
            self.publish_change(env, id, old, new);
        }
    }

    #[cold]
    fn publish_change(&mut self, env: &Env<'_>, link: LinkId, old: LinkState, new: LinkState) {
        self.publish_report(link);
        self.status.set_link(link, new);
        self.follow_own_change(env);
        self.follow_activity(env, link, old.active_associations(), new.active_associations());
        for slot in 0..MAX_ASSOCIATIONS {
            let id = AssociationId::new(link, slot);
            let change = |old: u16, new: u16| ((old ^ new) >> slot & 1 == 1).then_some(new >> slot & 1 == 1);
            if let Some(is_active) = change(old.active, new.active) {
                env.log(Event::Activity { id, is_active });
            }
            if let Some(is_congested) = change(old.congested, new.congested)
                && slot < new.layout.associations()
            {
                env.log(Event::Congestion { id, is_congested });
            }
        }
    }
}

/// Counts each message that has left by `via`, and shows it to its mirrors.
fn complete_sent(
    env: &Env<'_>,
    via: AssociationId,
    (association, completions): (&mut Association, &mut CompletionQueue),
    outboxes: &mut [Outbox],
    mut show: impl FnMut(&Tapped, &[u8]),
) {
    completions.count_sent(association.queue(), |sent| sent.try_count(env, via.link()));
    completions.take_sent_copies(|tapped, frames| {
        // The dialogue's own worker feeds the mirrors, so that they get its messages in order.
        let worker = (tapped.dialogue.key % MAX_WORKERS as u64) as usize;
        if worker == env.worker {
            show(tapped, frames);
        } else if handoff::write_sent_copy(&mut outboxes[worker], via, tapped, frames).is_none() {
            tapped.count_as_dropped(env);
        }
    });
}
