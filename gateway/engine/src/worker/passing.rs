//! Messages whose dialogue is not here go to another node, or are [parked](crate::worker::parking) until one has it.
//!
//! An id names the node that gave it out, which is asked first. If that lacks the dialogue, another has
//! adopted it, so the others are asked in turn. The last one answers that the id is unknown.

use std::num::NonZero;
use std::time::Duration;

use capgate_parser::m3ua::Label;
use capgate_parser::tcap::{Kind, Message, TransactionId};

use crate::base::FrameQueue;
use crate::base::{Moment, Time};
use crate::ha::{ForwardedMessage, HaStatus, Order, Record};
use crate::m3ua::{AssociationId, LinkId, MAX_FRAME_LEN};
use crate::observe::DropReason;
use crate::settings::{MAX_NODES, Settings};
use crate::worker::id::{DialogueId, ShadowId, home_of};
use crate::worker::inbound::{Origin, Unitdata};
use crate::worker::parking::{LONGEST_PARKING, Parking};
use crate::worker::{Engine, Turn};

const OUTBOX_LEN: usize = 4 << 20;

/// How long a restarted gateway waits for its other links, once it has one.
const LONGEST_SETTLING: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(crate) struct Passing {
    /// `None` outside a cluster.
    node: Option<u8>,
    standing: HaStatus,
    /// By node.
    outboxes: [FrameQueue; MAX_NODES],
    pub parking: Parking,
    /// `Some` until all links are up, or until the deadline that the first of them sets.
    settling: Option<Option<Time>>,
    /// Every message has to go through `divert` first.
    is_diverting: bool,
}

impl Passing {
    pub(crate) fn new(config: &Settings) -> Self {
        let nodes = config.cluster.as_ref().map_or(0, |cluster| cluster.nodes.len());
        Self {
            node: config.cluster.as_ref().map(|_| config.node_number()),
            standing: HaStatus { order: Order::Serve, peers: 0, has_orphans: false },
            outboxes: std::array::from_fn(|node| FrameQueue::new(if node < nodes { OUTBOX_LEN } else { 0 })),
            parking: Parking::new(config),
            settling: None,
            is_diverting: false,
        }
    }

    #[inline(always)]
    pub(crate) fn is_diverting(&self) -> bool {
        self.is_diverting
    }

    pub(crate) fn is_serving(&self) -> bool {
        self.standing.order == Order::Serve && (self.settling.is_none() || self.node.is_some())
    }

    #[inline(always)]
    pub(crate) fn may_know(&self, serial: DialogueId) -> bool {
        self.node.is_some() || serial.node() == 0
    }

    fn unvisited(&self, inbound: &Unitdata<'_>) -> u8 {
        self.standing.peers & !inbound.origin.visited
    }
}

impl Engine {
    /// The letters that wait for each node.
    pub fn node_outboxes(&mut self) -> &mut [FrameQueue] {
        &mut self.egress.passing.outboxes
    }

    /// Takes the letters of another node, or those that could not be sent to it.
    pub fn handle_letters(&mut self, now: Time, records: &[u8]) {
        let mut turn = self.turn(now);
        for record in Record::split(records) {
            if let Record::ForwardedMessage(letter, sccp) = record {
                turn.env.stats.custody.taken.increment();
                turn.receive_letter(letter, sccp);
            }
        }
    }

    /// Until its links are up, a single node holds all input back, and one of a cluster passes Begins on.
    pub fn settle(&mut self) {
        self.egress.passing.settling = Some(None);
    }

    /// Has to come before each round of input. Tells whether it should be called again at once.
    pub fn handle_standing(&mut self, now: Time, standing: HaStatus) -> bool {
        let before = std::mem::replace(&mut self.egress.passing.standing, standing);
        if before.order != Order::Serve && standing.order == Order::Serve {
            self.settle();
        }
        // Now, while there are links for the returns, and before the dialogues that it ends are saved.
        let is_giving_up = standing.order == Order::Leave && !self.give_up_waiting(now);
        let mut turn = self.turn(now);
        turn.follow_settling();
        let passing = &mut turn.egress.passing;
        let may_release = match standing.order {
            Order::Serve => passing.is_serving() && !standing.has_orphans,
            Order::Leave => passing.node.is_some(),
            Order::Withdraw => false,
        };
        passing.is_diverting = standing.order != Order::Serve || passing.settling.is_some();
        let has_more = turn.release_parked(standing, may_release);
        // A single node has parked all its input, so all that is new has to queue behind that.
        turn.egress.passing.is_diverting |= has_more && turn.egress.passing.node.is_none();
        has_more || is_giving_up
    }
}

impl Turn<'_> {
    /// Any message, while this node does not serve or is settling. Tells whether it has been dealt with.
    #[cold]
    pub(crate) fn divert(&mut self, inbound: &Unitdata<'_>) -> bool {
        let Passing { node, standing: HaStatus { order, peers, .. }, .. } = self.egress.passing;
        if node.is_none() {
            self.park(inbound);
        } else if order == Order::Serve {
            return Message::parse(inbound.data).is_ok_and(|it| it.kind() == Kind::Begin)
                && self.pass_to_next(inbound);
        } else if peers == 0 {
            self.turn_back(inbound, DropReason::Withdrawn);
        } else {
            // It has visited none: any may yet adopt its dialogue, and one that takes this node for serving
            // must not think that all have been asked. One SLS takes one way, to keep its order.
            let nodes = (0..MAX_NODES as u8).filter(|node| peers >> node & 1 == 1);
            nodes
                .cycle()
                .nth(inbound.origin.label.sls.into())
                .into_iter()
                .for_each(|node| self.send_letter(node, inbound, 0));
        }
        true
    }

    /// For an id that is unknown here. Tells whether the message has been dealt with.
    #[inline(never)]
    pub(crate) fn seek_elsewhere(&mut self, inbound: &Unitdata<'_>, id: Option<TransactionId>) -> bool {
        let passing = &self.egress.passing;
        let Some(home) = passing.node.and(id).and_then(home_of) else { return false };
        let is_home_next = passing.unvisited(inbound) >> home & 1 == 1;
        let has_orphans = passing.standing.has_orphans;
        if id.and_then(ShadowId::of).is_some() {
            return is_home_next.then(|| self.pass_to(home, inbound)).is_some();
        } else if passing.parking.has_queue() && !has_orphans {
            self.park(inbound);
        } else if is_home_next {
            self.pass_to(home, inbound);
        } else if has_orphans {
            // A node that lacks the dialogue now may have adopted it by the time that the last is asked.
            self.park(inbound);
        } else {
            return self.pass_to_next(inbound);
        }
        true
    }

    /// Tells whether any node was left.
    pub(crate) fn pass_to_next(&mut self, inbound: &Unitdata<'_>) -> bool {
        let unvisited = self.egress.passing.unvisited(inbound);
        (unvisited != 0).then(|| self.pass_to(unvisited.trailing_zeros() as u8, inbound)).is_some()
    }

    fn pass_to(&mut self, node: u8, inbound: &Unitdata<'_>) {
        self.send_letter(node, inbound, inbound.origin.visited | 1 << self.env.config.node_number());
    }

    fn send_letter(&mut self, node: u8, inbound: &Unitdata<'_>, visited: u8) {
        let letter = self.letter(inbound, visited);
        self.egress.unflushed += inbound.sccp.len();
        match Record::ForwardedMessage(letter, inbound.sccp)
            .push_to(&mut self.egress.passing.outboxes[usize::from(node)])
        {
            Some(()) => self.env.stats.custody.passed.increment(),
            None => _ = self.turn_back(inbound, DropReason::Overload),
        }
    }

    pub(crate) fn letter(&self, Unitdata { origin, .. }: &Unitdata<'_>, visited: u8) -> ForwardedMessage {
        let Label { opc, dpc, network_indicator, priority, sls, .. } = origin.label;
        let millis = origin.first_millis.map_or_else(|| self.millis(), NonZero::get);
        let (link, is_reassembled) =
            (self.env.topology.names.links.of(origin.via.link().index()), origin.is_reassembled);
        ForwardedMessage { millis, link, opc, dpc, network_indicator, priority, sls, is_reassembled, visited }
    }

    /// As if it had come by this node's own link of that name.
    pub(crate) fn arrival_of(&self, letter: ForwardedMessage) -> Origin {
        let ForwardedMessage { opc, dpc, network_indicator, priority, sls, is_reassembled, visited, .. } =
            letter;
        let first = AssociationId::new(self.env.link_for(letter.link, opc), 0);
        let via = self.egress.paths.active_on(first.link(), sls).unwrap_or(first);
        let label = Label { opc, dpc, service_indicator: Label::SCCP, network_indicator, priority, sls };
        // A clock that is far off must not make a message expire, or keep it from that.
        let first_millis = NonZero::new(letter.millis)
            .filter(|it| u128::from(it.get().abs_diff(self.millis())) < LONGEST_PARKING.as_millis());
        Origin { via, label, is_reassembled, passes: 0, visited, first_millis }
    }

    /// From the Unix epoch.
    fn millis(&self) -> u64 {
        Moment::from(self.env.now).millis(self.env.custody.origin_millis())
    }

    pub(crate) fn receive_letter(&mut self, letter: ForwardedMessage, sccp: &[u8]) {
        let origin = self.arrival_of(letter);
        self.stop_watching();
        match Unitdata::parse(origin, sccp) {
            Ok(inbound) if sccp.len() <= MAX_FRAME_LEN => self.receive_whole(&inbound),
            _ => self.count_drop(origin, DropReason::BadSccp, None),
        }
    }

    /// By this worker's paths, which its messages will take. The board may be ahead of those.
    pub(crate) fn active_links(&self) -> impl Iterator<Item = &LinkId> {
        self.env.topology.carrying.iter().filter(|&&link| self.egress.paths.first_active(link).is_some())
    }

    fn follow_settling(&mut self) {
        let Some(mut deadline) = self.egress.passing.settling else { return };
        let (now, active) = (self.env.now, self.active_links().count());
        let is_over = active == self.env.topology.carrying.len()
            || (active > 0 && *deadline.get_or_insert(now + LONGEST_SETTLING) <= now);
        self.egress.passing.settling = (!is_over).then_some(deadline);
    }
}
