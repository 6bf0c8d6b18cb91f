//! Messages of live dialogues that have no way to go: they wait on their dialogue's worker, which sends them
//! before anything later as soon as it learns of a way.

use capgate_parser::edit::Edited;
use capgate_parser::m3ua::{Data, Label};
use capgate_parser::sccp::{self, Delivery, Envelope, MAX_DATA_LEN};
use capgate_parser::tcap::{Kind, Remnant, TransactionId};

use crate::base::Time;
use crate::m3ua::{AssociationId, LinkId, MAX_FRAME_LEN};
use crate::mtp::completion::Completion;
use crate::mtp::handoff;
use crate::observe::DropReason;
use crate::sccp::outage_queue::{Fate, QueueClass, Record};
use crate::worker::course::PathState;
use crate::worker::dispatch::Whereabouts;
use crate::worker::egress::{Egress, Path};
use crate::worker::{Engine, Env, Turn};

impl Engine {
    /// For a stop: all that waits has waited in vain. Tells whether it got through before a flush was needed.
    #[cold]
    pub fn give_up_waiting(&mut self, now: Time) -> bool {
        let mut turn = self.turn(now);
        turn.egress.waiting.iter_mut().for_each(|waiting| waiting.review(|_| Fate::GivenUp));
        turn.expire_waiting();
        turn.egress.waiting.iter().all(|waiting| waiting.is_empty())
    }
}

/// What follows a stranded message in its dialogue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Behind {
    /// The rest, up to an End or Abort for its receiver, was stranded with it. One worker saves them all, in
    /// order: the dialogue's, since that lives on if the End is from the twin that a doubled Begin gave it.
    End {
        keeper: usize,
    },
    Unknown,
}

impl Egress {
    /// Keeps a message that has no way, if it is one of a live dialogue. A Begin is better off at another
    /// backend.
    #[cold]
    pub(crate) fn keep(
        &mut self,
        env: &Env<'_>,
        lane: QueueClass,
        path: Path,
        envelope: &Envelope<'_>,
        data: &Edited<'_>,
        completion: &Completion,
    ) -> Result<(), DropReason> {
        let (mut buffer, link) = ([0; MAX_DATA_LEN], path.via.link().index());
        let data = data.write(&mut buffer).map_err(|_| DropReason::TooLong)?;
        let remnant = Remnant::of(data);
        if !is_of_live_dialogue(envelope, &remnant) {
            return Err(DropReason::Unreachable);
        }
        self.waiting[link]
            .push(env.now, lane, path, *envelope, (remnant.otid, data), completion)
            .ok_or(DropReason::Unreachable)?;
        env.stats.links[link].waited.increment();
        env.stats.links[link].waiting_bytes.set(self.waiting[link].len() as u64);
        Ok(())
    }
}

impl Turn<'_> {
    /// Takes note of what any worker has published about its links.
    #[inline(always)]
    pub(crate) fn follow_paths(&mut self) {
        if self.egress.paths.refresh(self.env.board, self.env.topology) {
            self.resend_waiting();
        }
    }

    /// Has to follow every change of the paths at once, or a later message could overtake.
    #[cold]
    pub(crate) fn resend_waiting(&mut self) {
        for link in (0..self.egress.waiting.len()).map(LinkId::new) {
            self.review_waiting(link, |turn, record| turn.resend(record, None).unwrap_or(Fate::Waits));
        }
    }

    /// The peer that capgate knows as `id` has been heard from by another way, which its next message will
    /// take. Those that wait on `link` go there first, or never.
    #[cold]
    pub(crate) fn redirect_waiting(&mut self, link: LinkId, id: TransactionId, way: Path) {
        self.review_waiting(link, |turn, record| match record.otid == id.value() {
            true => turn.resend(record, Some(way)).unwrap_or(Fate::GivenUp),
            false => Fate::Waits,
        });
    }

    fn review_waiting(&mut self, link: LinkId, mut decide: impl FnMut(&mut Self, &Record<'_>) -> Fate) {
        if !self.egress.waiting[link.index()].is_empty() {
            let mut waiting = self.egress.waiting[link.index()].take();
            waiting.review(|record| decide(self, record));
            self.egress.waiting[link.index()] = waiting;
        }
    }

    /// `None` if there is still no way.
    fn resend(&mut self, record: &Record<'_>, way: Option<Path>) -> Option<Fate> {
        let data = record.data()?;
        let own_way = hop_of(record.via, data);
        let path = way.map_or(own_way, |way| Path { priority: own_way.priority, ..way });
        let message = sccp::Message::parse(data.payload()).ok()?;
        let (envelope, data) = (message.envelope(), Edited::unchanged(message.data()));
        let way = self.egress.paths.way_for(&self.env, path, envelope.called)?;
        if self.egress.send_by(&self.env, way, &envelope, &data, &record.completion).is_err() {
            return Some(Fate::GivenUp);
        }
        if let Whereabouts::Here(slot, side) = self.locate(Remnant::of(message.data()).otid)
            && way.via != path.via
        {
            self.table[slot].leg_mut(side).move_to(way, PathState::Diverted);
        }
        Some(Fate::Sent)
    }

    /// Counts what has waited in vain, and returns it if it asks for that.
    pub(crate) fn expire_waiting(&mut self) {
        for link in 0..self.egress.waiting.len() {
            if self.egress.waiting[link].is_empty() {
                continue;
            }
            let mut buffer = [0; MAX_FRAME_LEN];
            while !self.egress.needs_flush()
                && let Some((via, frame)) = self.egress.waiting[link].pop_lost(self.env.now, &mut buffer)
            {
                self.give_up_frame(via, frame, DropReason::Outage);
            }
            self.env.stats.links[link].waiting_bytes.set(self.egress.waiting[link].len() as u64);
        }
    }

    /// Deals with a frame that was queued for `via` when that failed. It takes another way, or waits for one,
    /// only if no later message of its dialogue can have gone ahead.
    #[cold]
    pub(crate) fn salvage(
        &mut self,
        via: AssociationId,
        frame: &[u8],
        completion: &Completion,
        behind: Behind,
    ) {
        let is_saved = crate::worker::returns::data_in(frame)
            .is_some_and(|data| self.try_salvage(via, frame, data, completion, behind).is_some());
        if !is_saved {
            self.give_up_frame(via, frame, DropReason::LinkDown);
        }
    }

    fn try_salvage(
        &mut self,
        via: AssociationId,
        frame: &[u8],
        data: Data<'_>,
        completion: &Completion,
        behind: Behind,
    ) -> Option<()> {
        let (message, mut path) = (sccp::Message::parse(data.payload()).ok()?, hop_of(via, data));
        let (envelope, remnant) = (message.envelope(), Remnant::of(message.data()));
        if !is_of_live_dialogue(&envelope, &remnant) || envelope.segmentation.is_some() {
            return None;
        }
        let whereabouts = self.locate(remnant.otid);
        let keeper = match (behind, &whereabouts) {
            (Behind::End { keeper }, _) | (Behind::Unknown, &Whereabouts::Worker(keeper)) => keeper,
            (Behind::Unknown, Whereabouts::Unknown) if remnant.kind == Some(Kind::Continue) => return None,
            (Behind::Unknown, _) => self.env.worker,
        };
        if keeper != self.env.worker {
            let is_ended = behind != Behind::Unknown;
            return handoff::write_stranded(
                &mut self.egress.outboxes[keeper],
                via,
                frame,
                completion,
                is_ended,
            );
        }
        let mut leg = None;
        if let Whereabouts::Here(slot, side) = whereabouts {
            let dialogue = &mut self.table[slot];
            let (own, is_own) =
                (dialogue.leg(side), envelope.calling == dialogue.own_address(side, &self.env));
            let is_latest = match own.course {
                PathState::Confirmed => {
                    own.via.link() == via.link()
                        && [own.via, via].iter().all(|&it| !self.egress.paths.is_active(it))
                }
                PathState::Retrieved => own.via.link() != via.link(),
                PathState::Restored | PathState::Diverted => false,
            };
            (is_own && own.remote_tid == remnant.dtid && is_latest).then_some(())?;
            path = Path { priority: path.priority, ..dialogue.path(side) };
            leg = Some(dialogue.leg_mut(side));
        }
        let data = Edited::unchanged(message.data());
        let Some(way) = self.egress.paths.way_for(&self.env, path, envelope.called) else {
            return self
                .egress
                .keep(&self.env, QueueClass::Stranded, path, &envelope, &data, completion)
                .ok();
        };
        self.egress.send_by(&self.env, way, &envelope, &data, completion).ok()?;
        leg.into_iter().for_each(|leg| leg.move_to(way, PathState::Retrieved));
        Some(())
    }
}

fn is_of_live_dialogue(envelope: &Envelope<'_>, remnant: &Remnant) -> bool {
    matches!(envelope.delivery, Delivery::Forward { .. })
        && matches!(remnant.kind, Some(Kind::Continue | Kind::End | Kind::Abort))
}

fn hop_of(via: AssociationId, data: Data<'_>) -> Path {
    let Label { dpc, network_indicator, priority, sls, .. } = data.header().label;
    Path { point_code: dpc, via, network_indicator, priority, sls }
}
