//! Messages within a dialogue that have no signalling route. They wait in an outage queue of the worker that
//! sent them. As soon as that worker learns of a route, it sends them ahead of any later message.

use capgate_parser::edit::Edited;
use capgate_parser::sccp;
use capgate_parser::sccp::{Envelope, MAX_DATA_LEN};
use capgate_parser::tcap::{Remnant, TransactionId};

use super::Sccp;
use super::outage_queue::{HeldMessage, HoldState, QueueClass};
use super::payload::is_within_dialogue;
use crate::m3ua::{AssociationId, LinkId};
use crate::mtp::Path;
use crate::mtp::completion::Completion;
use crate::observe::{DropReason, Env};

impl Sccp {
    /// Puts a message into the outage queue of its link.
    #[cold]
    pub(crate) fn queue_for_outage(
        &mut self,
        env: &Env<'_>,
        class: QueueClass,
        path: Path,
        envelope: &Envelope<'_>,
        data: &Edited<'_>,
        completion: &Completion,
    ) -> Result<(), DropReason> {
        let (mut buffer, link) = ([0; MAX_DATA_LEN], path.via.link().index());
        let data = data.write(&mut buffer).or(Err(DropReason::TooLong))?;
        let (header, queue) = (Remnant::of(data), &mut self.outage_queues[link]);
        if !is_within_dialogue(envelope, &header) {
            return Err(DropReason::Unreachable);
        }
        queue
            .push(env.now, class, path, *envelope, (header.otid, data), completion)
            .ok_or(DropReason::Unreachable)?;
        env.stats.links[link].waited.increment();
        env.stats.links[link].waiting_bytes.set(queue.len() as u64);
        Ok(())
    }

    /// Sends every waiting message that has a route again. `diverted` is called for each that has taken
    /// another association than its own, with the message's originating id.
    #[cold]
    pub(crate) fn resend_outage_queues(
        &mut self,
        env: &Env<'_>,
        mut diverted: impl FnMut(Option<TransactionId>, Path),
    ) {
        for link in (0..self.outage_queues.len()).map(LinkId::new) {
            self.review(link, |sccp, held| {
                sccp.resend(env, held, None, &mut diverted).unwrap_or(HoldState::Waiting)
            });
        }
    }

    /// Sends the messages that wait on `link` for one peer by `path`, or gives them up. That peer knows
    /// capgate by `id` and has just been heard from on `path`, so the next message to it would overtake them.
    #[cold]
    pub(crate) fn redirect_outage_queue(
        &mut self,
        env: &Env<'_>,
        link: LinkId,
        (id, path): (TransactionId, Path),
        mut diverted: impl FnMut(Option<TransactionId>, Path),
    ) {
        self.review(link, |sccp, held| match held.otid == id.value() {
            true => sccp.resend(env, held, Some(path), &mut diverted).unwrap_or(HoldState::GivenUp),
            false => HoldState::Waiting,
        });
    }

    /// Lets every waiting message expire at once.
    pub(crate) fn expire_outage_queues_now(&mut self) {
        self.outage_queues.iter_mut().for_each(|queue| queue.review(|_| HoldState::GivenUp));
    }

    pub(crate) fn has_outage_queue(&self, link: LinkId) -> bool {
        !self.outage_queues[link.index()].is_empty()
    }

    /// Takes a message that has waited in vain for `link`, as a frame in `buffer`.
    pub(crate) fn poll_expired<'a>(
        &mut self,
        env: &Env<'_>,
        link: LinkId,
        buffer: &'a mut [u8],
    ) -> Option<(AssociationId, &'a [u8])> {
        let queue = &mut self.outage_queues[link.index()];
        let expired = queue.pop_undelivered(env.now, buffer);
        env.stats.links[link.index()].waiting_bytes.set(queue.len() as u64);
        expired
    }

    fn review(&mut self, link: LinkId, mut decide: impl FnMut(&mut Self, &HeldMessage<'_>) -> HoldState) {
        if self.has_outage_queue(link) {
            let mut queue = self.outage_queues[link.index()].take();
            queue.review(|held| decide(self, held));
            self.outage_queues[link.index()] = queue;
        }
    }

    /// Sends a waiting message by `new_path`, or else by its own path. Returns `None` if there is still no
    /// route.
    fn resend(
        &mut self,
        env: &Env<'_>,
        held: &HeldMessage<'_>,
        new_path: Option<Path>,
        diverted: &mut impl FnMut(Option<TransactionId>, Path),
    ) -> Option<HoldState> {
        let data = held.data()?;
        let own = Path::of_queued(env, held.via, data.header().label);
        let wanted = new_path.map_or(own, |path| Path { priority: own.priority, ..path });
        let message = sccp::Message::parse(data.payload()).ok()?;
        let path = self.path_for(env, wanted, message.envelope().called)?;
        if self
            .send_by(env, path, &message.envelope(), &Edited::unchanged(message.data()), &held.completion)
            .is_err()
        {
            return Some(HoldState::GivenUp);
        }
        if path.via != wanted.via {
            diverted(Remnant::of(message.data()).otid, path);
        }
        Some(HoldState::Sent)
    }
}
