//! The engine as the host of its links: their management messages, and what their state means for traffic.

use std::net::{IpAddr, SocketAddr};

use capgate_parser::m3ua::ErrorCode;

use crate::base::Time;
use crate::m3ua::{
    Association, AssociationId, CloseCause, ConnectError, LinkHandler, LinkId, MAX_ASSOCIATIONS, Received,
    State,
};
use crate::mtp::completion::CompletionQueue;
use crate::observe::DropReason;
use crate::worker::board::LinkState;
use crate::worker::{Engine, Event, Turn};

impl LinkHandler for Engine {
    fn handle_open(&mut self, now: Time, id: AssociationId, peer: SocketAddr) {
        let turn = self.turn(now);
        if let Some(link) = &mut turn.egress.links[id.link().index()] {
            link.open(now, id.slot());
            turn.egress.completion_queues[id.index()] =
                link.association(id.slot()).map(|it| CompletionQueue::new(it.queue()).into());
            turn.env.topology.former_ways.note_connection(id);
            turn.env.stats.links[id.link().index()].connections.increment();
            turn.journal.record(&turn.env, Event::Connected { id, peer });
        }
    }

    fn handle_frame(&mut self, now: Time, id: AssociationId, frame: &[u8]) {
        self.turn(now).receive_frame(id, frame);
    }

    #[inline]
    fn frame_handler(&mut self, now: Time, id: AssociationId) -> impl FnMut(&[u8]) {
        let mut turn = self.borrow_apart(now);
        move |frame| {
            turn.follow_paths();
            turn.receive_frame(id, frame);
            turn.stop_watching();
        }
    }

    fn handle_flushed(&mut self, now: Time, id: AssociationId) {
        let mut turn = self.turn(now);
        if let Some(left) = turn.egress.association(id).map(|association| association.queue().left())
            && let Some(mut completion_queue) = turn.egress.completion_queues[id.index()].take()
        {
            turn.complete_sent(id, &mut completion_queue, left);
            turn.egress.completion_queues[id.index()] = Some(completion_queue);
        }
        turn.publish(id.link());
    }

    fn handle_path(&mut self, now: Time, id: AssociationId, address: IpAddr, is_reachable: bool) {
        let mut turn = self.turn(now);
        if let Some(association) = turn.egress.association(id) {
            association.lost_paths =
                association.lost_paths.saturating_add_signed(if is_reachable { -1 } else { 1 });
            turn.journal.record(&turn.env, Event::Path { id, address, is_reachable });
            turn.publish(id.link());
        }
    }

    fn handle_close(&mut self, now: Time, id: AssociationId, cause: CloseCause) {
        let mut turn = self.turn(now);
        let closed =
            turn.egress.links[id.link().index()].as_mut().and_then(|link| link.close(now, id.slot()));
        let Some((mut closed, mut completion_queue)) =
            closed.zip(turn.egress.completion_queues[id.index()].take())
        else {
            return;
        };
        turn.complete_sent(id, &mut completion_queue, closed.queue().left());
        turn.journal.record(&turn.env, Event::Closed { id, cause });
        turn.publish(id.link());
        turn.follow_close(id);
        turn.requeue(id, closed.queue(), &completion_queue);
    }

    fn handle_connect_error(&mut self, now: Time, link: LinkId, trouble: ConnectError) {
        let turn = self.turn(now);
        if matches!(
            trouble,
            ConnectError::NotAllowed(_) | ConnectError::TooManyPeers(_) | ConnectError::TooFewStreams(_)
        ) {
            turn.env.stats.links[link.index()].refused_connections.increment();
        }
        turn.journal.record(&turn.env, Event::ConnectError { link, trouble });
    }

    fn association(&mut self, id: AssociationId) -> Option<&mut Association> {
        self.egress.association(id)
    }

    /// A backlog between any two workers stops the input of all, because any of them may be its source.
    /// Hand-offs are always taken, so the backlog clears and no two workers wait for each other.
    fn wants_input(&self) -> bool {
        !self.needs_flush() && !self.shared.board.is_any_backlogged()
    }
}

impl Turn<'_> {
    #[inline(never)]
    fn receive_frame(&mut self, id: AssociationId, frame: &[u8]) {
        match self.egress.association(id).and_then(|association| association.accept(self.env.now, frame)) {
            Some(data) => {
                if !self.env.topology.former_ways.is_empty() {
                    self.confirm_former_way(id, data.header().label.opc);
                }
                self.receive(id, data)
            }
            None => self.receive_link_management(id, frame),
        }
    }

    #[cold]
    fn receive_link_management(&mut self, id: AssociationId, frame: &[u8]) {
        let link = id.link();
        let Some(own) = &mut self.egress.links[link.index()] else { return };
        match own.receive(self.env.now, id.slot(), frame) {
            Received::Management => {}
            Received::Ssnm(message) => self.receive_ssnm(id, message),
            Received::PeerError(code) => self.journal.record(&self.env, Event::PeerError { link, code }),
            Received::Refused(code, fault) => {
                let is_malformed = fault.is_some()
                    || matches!(
                        code,
                        ErrorCode::UNSUPPORTED_CLASS
                            | ErrorCode::UNSUPPORTED_TYPE
                            | ErrorCode::MISSING_PARAMETER
                            | ErrorCode::INVALID_PARAMETER_VALUE
                    );
                let reason = if is_malformed { DropReason::BadM3ua } else { DropReason::UnexpectedM3ua };
                self.env.stats.links[link.index()].drops(reason).increment();
                let cause = fault.map(|error| (error.kind(), error.offset_in(frame).unwrap_or(0)));
                self.env.faults.note(self.env.now, link, reason, cause, frame);
                self.journal.record(&self.env, Event::M3uaRefused { link, code });
            }
        }
        self.publish(link);
    }

    /// Tells every worker which of a link's associations are active, and which congested.
    ///
    /// An association is congested from a half-full queue until that is down to a quarter.
    pub(crate) fn publish(&mut self, id: LinkId) {
        let Some(link) = &self.egress.links[id.index()] else { return };
        let (old, limit) = (self.env.board.link(id), link.settings().send_queue_len);
        let (mut new, mut backlog, mut lost_paths) = (LinkState::default(), 0, 0);
        for (slot, association) in link.associations() {
            let threshold = if old.congested >> slot & 1 == 1 { limit / 4 } else { limit / 2 };
            new.active |= u16::from(association.state() == State::Active) << slot;
            new.congested |= u16::from(association.backlog() > threshold) << slot;
            backlog += association.backlog();
            lost_paths += association.lost_paths;
        }
        self.env.stats.links[id.index()].queued_bytes.set(backlog as u64);
        self.env.stats.links[id.index()].lost_paths.set(lost_paths as u64);
        if new == old {
            return;
        }
        self.env.board.set_link(id, new);
        self.egress.paths.refresh(self.env.board, self.env.topology);
        self.follow_activity(id, old.active, new.active);
        self.resend_waiting();
        for slot in 0..MAX_ASSOCIATIONS {
            let id = AssociationId::new(id, slot);
            let change = |old: u16, new: u16| ((old ^ new) >> slot & 1 == 1).then_some(new >> slot & 1 == 1);
            if let Some(is_active) = change(old.active, new.active) {
                self.journal.record(&self.env, Event::Activity { id, is_active });
            }
            if let Some(is_congested) = change(old.congested, new.congested) {
                self.journal.record(&self.env, Event::Congestion { id, is_congested });
            }
        }
    }
}
