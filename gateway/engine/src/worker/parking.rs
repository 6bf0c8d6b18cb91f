//! Messages that wait: for a restarted gateway's links, or for a dialogue that is between two nodes.
//!
//! When a node goes, the STPs share the load anew, so two messages of one dialogue can be parked on two
//! nodes. The adopter therefore holds the messages of adopted dialogues until the others have sent theirs,
//! and then takes all in the order in which they reached the cluster.

use std::time::Duration;

use capgate_parser::sccp::ReturnCause;

use crate::base::FrameQueue;
use crate::base::{Moment, Time};
use crate::ha::{ForwardedMessage, HaStatus, Order, Record};
use crate::m3ua::MAX_FRAME_LEN;
use crate::observe::DropReason;
use crate::settings::Settings;
use crate::worker::Turn;
use crate::worker::inbound::Unitdata;
use crate::worker::table::Slot;

const QUEUE_LEN: usize = 32 << 20;

/// Switches have given up by then: Tssf is at most 20 s outside user interaction.
pub(crate) const LONGEST_PARKING: Duration = Duration::from_secs(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Bay {
    /// For dialogues that no node has.
    Parked,
    /// For those that this node has.
    Held,
}

#[derive(Debug)]
pub(crate) struct Parking {
    /// By [`Bay`].
    queues: [FrameQueue; 2],
    /// How long the other nodes get to send what they have parked. `None` outside a cluster.
    grace: Option<Duration>,
    hold_until: Time,
    is_holding: bool,
    /// The node has had no link, so its own dialogues wait too: for one, or to be handed over.
    is_holding_all: bool,
    is_sorted: bool,
    /// The message at hand comes from there, so it is older than all that still are.
    releasing: Option<Bay>,
}

impl Parking {
    pub(crate) fn new(config: &Settings) -> Self {
        let grace = config.cluster.as_ref().map(|cluster| cluster.lease / 8);
        let queues = [config.keeps_dialogues(), grace.is_some()]
            .map(|is_used| FrameQueue::new(if is_used { QUEUE_LEN } else { 0 }));
        Self {
            queues,
            grace,
            hold_until: Time::ZERO,
            is_holding: false,
            is_holding_all: false,
            is_sorted: true,
            releasing: None,
        }
    }

    /// Whether a message could overtake one of its dialogue that is parked.
    pub(crate) fn has_queue(&self) -> bool {
        !self.is_empty(Bay::Parked) && self.releasing.is_none()
    }

    /// Keeps the letters of a single node for its next process, and tells whether all have gone.
    pub(crate) fn move_to(&mut self, records: &mut FrameQueue) -> bool {
        let parked = &mut self.queues[Bay::Parked as usize];
        if self.grace.is_none() {
            parked.consume(parked.frames().take_while(|letter| records.push(letter)).map(<[u8]>::len).sum());
        }
        self.grace.is_some() || parked.is_empty()
    }

    fn is_empty(&self, bay: Bay) -> bool {
        self.queues[bay as usize].is_empty()
    }

    /// The oldest, with as much of its message as `buffer` holds.
    fn pop(
        &mut self,
        bay: Bay,
        buffer: &mut [u8],
        is_due: impl Fn(&ForwardedMessage) -> bool,
    ) -> Option<(ForwardedMessage, usize)> {
        let queue = &mut self.queues[bay as usize];
        let record = queue.frames().next()?;
        let Record::ForwardedMessage(letter, sccp) = Record::parse(record)? else { return None };
        is_due(&letter).then_some(())?;
        let len = sccp.len().min(buffer.len());
        buffer[..len].copy_from_slice(&sccp[..len]);
        queue.consume(record.len());
        Some((letter, len))
    }

    /// It allocates, once for an adoption. Letters of one time keep their order.
    #[cold]
    fn sort_held(&mut self) {
        let held = &mut self.queues[Bay::Held as usize];
        let copy = held.unsent().to_vec();
        let mut letters = Vec::from_iter(FrameQueue::split(&copy));
        letters.sort_by_cached_key(|record| match Record::parse(record) {
            Some(Record::ForwardedMessage(letter, _)) => letter.millis,
            _ => 0,
        });
        held.consume(copy.len());
        letters.into_iter().for_each(|letter| _ = held.push(letter));
    }
}

impl Turn<'_> {
    #[cold]
    pub(crate) fn park(&mut self, inbound: &Unitdata<'_>) {
        self.put(Bay::Parked, inbound);
    }

    /// Holds the message of an adopted dialogue, if earlier ones may still be parked on any node.
    #[inline(always)]
    pub(crate) fn holds_back(&mut self, slot: Slot, inbound: &Unitdata<'_>) -> bool {
        let parking = &self.egress.passing.parking;
        let has_to_wait = parking.is_holding
            && parking.releasing != Some(Bay::Held)
            && (parking.is_holding_all || self.table.is_guest(slot));
        if has_to_wait {
            self.put(Bay::Held, inbound);
        }
        has_to_wait
    }

    #[cold]
    fn put(&mut self, bay: Bay, inbound: &Unitdata<'_>) {
        // By the time of its release any node may have the dialogue.
        let letter = Record::ForwardedMessage(self.letter(inbound, 0), inbound.sccp);
        let parking = &mut self.egress.passing.parking;
        let is_new = parking.releasing.is_none();
        match letter.push_to(&mut parking.queues[bay as usize]) {
            Some(()) if is_new => self.env.stats.custody.parked.increment(),
            Some(()) => {}
            None => _ = self.turn_back(inbound, DropReason::Orphaned),
        }
    }

    pub(crate) fn restore_letter(&mut self, letter: ForwardedMessage, sccp: &[u8]) {
        let origin = self.arrival_of(letter);
        let parked = &mut self.egress.passing.parking.queues[Bay::Parked as usize];
        if origin.via.link().worker(self.env.config.node.workers) == self.env.worker
            && Record::ForwardedMessage(letter, sccp).push_to(parked).is_none()
        {
            self.count_drop(origin, DropReason::Orphaned, None);
        }
    }

    /// Stops when the queues need a flush, and tells whether more could go at once.
    pub(crate) fn release_parked(&mut self, standing: HaStatus, may_release_parked: bool) -> bool {
        let has_link = self.active_links().next().is_some();
        let (now, parking) = (self.env.now, &mut self.egress.passing.parking);
        parking.is_holding_all = parking.grace.is_some()
            && (!has_link || (parking.is_holding_all && !parking.is_empty(Bay::Held)));
        let is_emptying = may_release_parked && !parking.is_empty(Bay::Parked);
        if let Some(grace) = parking.grace.filter(|_| standing.has_orphans || is_emptying) {
            (parking.hold_until, parking.is_sorted) = (now + grace, false);
        }
        parking.is_holding =
            parking.is_holding_all || now < parking.hold_until || !parking.is_empty(Bay::Held);
        let may_release_held = match standing.order {
            Order::Serve => has_link && now >= parking.hold_until,
            order => order == Order::Leave,
        };
        if is_emptying {
            self.empty_bay(Bay::Parked)
        } else if may_release_held && !parking.is_empty(Bay::Held) {
            if !std::mem::replace(&mut parking.is_sorted, true) {
                parking.sort_held();
            }
            self.empty_bay(Bay::Held)
        } else {
            false
        }
    }

    fn empty_bay(&mut self, bay: Bay) -> bool {
        self.expire_parked();
        let mut buffer = [0; MAX_FRAME_LEN];
        self.egress.passing.parking.releasing = Some(bay);
        while !self.egress.needs_flush()
            && !self.env.board.is_any_backlogged()
            && let Some((letter, len)) = self.egress.passing.parking.pop(bay, &mut buffer, |_| true)
        {
            self.receive_letter(letter, &buffer[..len]);
        }
        self.egress.passing.parking.releasing = None;
        !self.egress.passing.parking.is_empty(bay)
    }

    pub(crate) fn expire_parked(&mut self) {
        let (now, origin) = (self.env.now, self.env.custody.origin_millis());
        self.drop_parked(DropReason::Orphaned, |it| {
            Moment::from_millis(it.millis, origin).age(now) >= LONGEST_PARKING
        });
    }

    pub(crate) fn drop_parked(&mut self, reason: DropReason, is_due: impl Fn(&ForwardedMessage) -> bool) {
        if [Bay::Parked, Bay::Held].iter().all(|&bay| self.egress.passing.parking.is_empty(bay)) {
            return;
        }
        let mut buffer = [0; MAX_FRAME_LEN];
        for bay in [Bay::Parked, Bay::Held] {
            while let Some((letter, len)) = self.egress.passing.parking.pop(bay, &mut buffer, &is_due) {
                let origin = self.arrival_of(letter);
                self.count_drop(origin, reason, None);
                // A message is often parked for want of a link, and then has no way back either.
                if self.egress.paths.is_active(origin.via)
                    && let Ok(inbound) = Unitdata::parse(origin, &buffer[..len])
                {
                    self.return_if_asked(&inbound, ReturnCause::SUBSYSTEM_FAILURE);
                }
            }
        }
    }
}
