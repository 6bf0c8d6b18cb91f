//! The engine as the sockets of its links see it.

use std::net::{IpAddr, SocketAddr};

use super::{Engine, Layers};
use crate::base::Time;
use crate::m3ua::{Association, AssociationId, CloseCause, ConnectError, LinkHandler, LinkId};
use crate::observe::Event;
use crate::service::{expire_outage_queues, resend_after_route_change, retrieve_queue};

impl LinkHandler for Engine {
    fn handle_open(&mut self, now: Time, id: AssociationId, peer: SocketAddr) {
        let (env, layers) = self.enter(now);
        layers.tcap.mtp_mut().open(&env, id, peer);
        layers.tcap.trace_management(&env, id.link(), None);
    }

    fn handle_frame(&mut self, now: Time, id: AssociationId, frame: &[u8]) {
        self.frame_handler(now, id)(frame);
    }

    #[inline]
    fn frame_handler(&mut self, now: Time, id: AssociationId) -> impl FnMut(&[u8]) {
        let (env, layers) = self.enter(now);
        move |frame| layers.receive_frame(&env, id, frame)
    }

    fn handle_flushed(&mut self, now: Time, id: AssociationId) {
        let (env, Layers { tcap, dialogues, .. }) = self.enter(now);
        tcap.handle_flushed(&env, id);
        resend_after_route_change(&env, tcap.sccp_mut(), dialogues);
    }

    fn handle_path(&mut self, now: Time, id: AssociationId, address: IpAddr, is_reachable: bool) {
        let (env, Layers { tcap, dialogues, .. }) = self.enter(now);
        tcap.mtp_mut().handle_path(&env, id, address, is_reachable);
        resend_after_route_change(&env, tcap.sccp_mut(), dialogues);
    }

    fn handle_close(&mut self, now: Time, id: AssociationId, cause: CloseCause) {
        let (env, Layers { tcap, dialogues, backends, .. }) = self.enter(now);
        let Some(closed) = tcap.close_association(&env, id, cause) else { return };
        resend_after_route_change(&env, tcap.sccp_mut(), dialogues);
        retrieve_queue(&env, tcap, dialogues, backends, id, closed);
    }

    fn handle_connect_error(&mut self, now: Time, link: LinkId, error: ConnectError) {
        let (env, layers) = self.enter(now);
        layers
            .tcap
            .mtp_mut()
            .links_mut()
            .get_mut(link)
            .into_iter()
            .for_each(|it| it.note_connect_error(now, error));
        if matches!(
            error,
            ConnectError::NotAllowed(_) | ConnectError::TooManyPeers(_) | ConnectError::TooFewStreams(_)
        ) {
            env.stats.links[link.index()].refused_connections.increment();
        }
        env.log(Event::ConnectError { link, error });
    }

    fn association(&mut self, id: AssociationId) -> Option<&mut Association> {
        self.layers.tcap.mtp_mut().links_mut().association(id)
    }

    fn wants_input(&self) -> bool {
        self.layers.tcap.mtp().wants_input()
    }
}

impl Engine {
    /// Tells the peers of a link that it is about to be closed.
    pub fn shut_down_link(&mut self, link: LinkId) {
        self.layers.tcap.mtp_mut().links_mut().get_mut(link).into_iter().for_each(|link| link.shut_down());
        self.trace_management(self.last_tick);
    }

    /// Tells the peers of every link that the process ends. What is queued still has to be flushed.
    pub fn shut_down(&mut self) {
        self.layers.tcap.mtp_mut().links_mut().iter_mut().for_each(|link| link.shut_down());
        self.trace_management(self.last_tick);
    }

    /// Asks the peers to send no more, in a way that shows when the last of their messages has come.
    pub fn deactivate_links(&mut self) {
        let now = self.last_tick;
        self.layers.tcap.mtp_mut().links_mut().iter_mut().for_each(|link| link.deactivate(now));
        self.trace_management(now);
    }

    /// Shows the traces the management messages that have been queued on any link.
    pub(super) fn trace_management(&mut self, now: Time) {
        if self.snapshot.traces.attached() != 0 {
            let (env, Layers { tcap, .. }) = self.enter(now);
            (0..env.config.links.len()).for_each(|link| tcap.trace_management(&env, LinkId::new(link), None));
        }
    }

    /// Whether no association of this worker is active any more.
    pub fn is_inactive(&self) -> bool {
        self.layers.tcap.mtp().links().iter().all(|link| link.active().next().is_none())
    }

    /// Whether anything waits for a socket or for another worker.
    pub fn has_output(&self) -> bool {
        let mut associations = self.layers.tcap.mtp().links().iter().flat_map(|link| link.associations());
        associations.any(|(_, association)| association.backlog() > 0) || self.has_handoffs()
    }

    /// Gives up every message in the outage queues, because the node is stopping. Returns `false` if the
    /// queues need a flush before the rest.
    #[cold]
    pub fn give_up_outage_queues(&mut self, now: Time) -> bool {
        let (env, Layers { tcap, dialogues, backends, .. }) = self.enter(now);
        tcap.sccp_mut().expire_outage_queues_now();
        expire_outage_queues(&env, tcap, dialogues, backends);
        (0..env.config.links.len()).all(|link| !tcap.sccp().has_outage_queue(LinkId::new(link)))
    }
}
