//! A model of the TCP connection from one node to another, and of the threads at its ends. It follows
//! `node_sender` and `node_receiver` of the runtime, and leaves out their handshake.

use std::collections::VecDeque;
use std::time::Duration;

use capgate::cluster::Heartbeat;
use capgate_engine::base::FrameQueue;

use super::faults::Defect;
use super::node::Node;
use crate::simulation::random::Random;

const REDIAL_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LinkCondition {
    Good,
    /// Each segment takes up to half a lease.
    Slow,
    /// Nothing gets through. TCP delivers it afterwards, unless either end has given up by then.
    Cut,
}

enum Segment {
    Heartbeat(Heartbeat),
    Messages(Vec<u8>),
}

struct Sender {
    next_heartbeat: Duration,
    /// What the last heartbeat said.
    was_serving: Option<bool>,
}

pub(super) struct NodeLink {
    /// The sending and the receiving node.
    ends: [u8; 2],
    lease: Duration,
    random: Random,
    defect: Option<Defect>,
    /// `None` while the sending node has no connection.
    sender: Option<Sender>,
    next_dial: Duration,
    /// When the receiving node last read anything. `None` while it has no connection.
    last_read: Option<Duration>,
    /// Each segment with the earliest time of its arrival.
    in_flight: VecDeque<(Duration, Segment)>,
    lost_messages: u64,
}

impl NodeLink {
    pub(super) fn new(ends: [u8; 2], lease: Duration, random: Random, defect: Option<Defect>) -> Self {
        let (next_dial, in_flight) = (Duration::ZERO, VecDeque::new());
        Self {
            ends,
            lease,
            random,
            defect,
            sender: None,
            next_dial,
            last_read: None,
            in_flight,
            lost_messages: 0,
        }
    }

    pub(super) fn ends(&self) -> [u8; 2] {
        self.ends
    }

    pub(super) fn has_messages_in_flight(&self) -> bool {
        self.in_flight.iter().any(|(_, segment)| matches!(segment, Segment::Messages(_)))
    }

    /// The number of messages that have been lost with a connection since the last call.
    pub(super) fn take_lost_messages(&mut self) -> u64 {
        std::mem::take(&mut self.lost_messages)
    }

    pub(super) fn note_process_end(&mut self, node: u8) {
        if node == self.ends[0] {
            self.sender = None;
        } else if node == self.ends[1] {
            self.last_read = None;
            self.discard_in_flight();
        }
    }

    /// A step of the sending thread. A handshake succeeds only if the other node's process `is_answering`.
    pub(super) fn send(
        &mut self,
        now: Duration,
        condition: LinkCondition,
        node: &mut Node,
        is_answering: bool,
    ) {
        let to = self.ends[1];
        if self.sender.is_some() && self.has_failed(now, condition) {
            (self.sender, self.next_dial) = (None, now + REDIAL_INTERVAL);
            self.discard_in_flight();
        } else if self.sender.is_none() && now >= self.next_dial && node.has_had_a_session() {
            self.next_dial = now + REDIAL_INTERVAL;
            if is_answering && condition != LinkCondition::Cut {
                self.discard_in_flight();
                (self.sender, self.last_read) =
                    (Some(Sender { next_heartbeat: now, was_serving: None }), Some(now));
            }
        }
        let process = node.process_mut();
        process.ha().peers().set_connected(to, self.sender.is_some());
        let mut messages = process.take_forwarded(to);
        if process.ha().peers().reachable() >> to & 1 == 0 {
            process.deliver_forwarded(to, &std::mem::take(&mut messages));
        }
        let (Some(sender), is_serving) = (&mut self.sender, node.is_serving()) else { return };
        if sender.was_serving.replace(is_serving) != Some(is_serving) || now >= sender.next_heartbeat {
            sender.next_heartbeat = now + Heartbeat::interval(self.lease);
            self.transmit(now, condition, Segment::Heartbeat(node.heartbeat_for(to)));
        }
        if !messages.is_empty() {
            self.transmit_messages(now, condition, messages);
        }
    }

    /// A step of the receiving thread.
    pub(super) fn receive(&mut self, now: Duration, condition: LinkCondition, node: &mut Node) {
        let (Some(last_read), from) = (&mut self.last_read, self.ends[0]) else { return };
        let is_cut = condition == LinkCondition::Cut;
        let has_ended = !is_cut && self.sender.is_none() && self.in_flight.is_empty();
        if has_ended || now > *last_read + self.lease {
            self.last_read = None;
            self.discard_in_flight();
            return node.process().ha().peers().set_serving(from, false);
        }
        while !is_cut && self.in_flight.front().is_some_and(|&(arrival, _)| arrival <= now) {
            *last_read = now;
            match self.in_flight.pop_front().unwrap().1 {
                Segment::Heartbeat(heartbeat) => node.receive_heartbeat(from, heartbeat),
                Segment::Messages(messages) => node.process_mut().deliver_forwarded(from, &messages),
            }
        }
        if now >= *last_read + self.lease / 4 {
            node.process().ha().peers().set_serving(from, false);
        }
    }

    /// Whether the sender finds that the receiver has closed the connection, or has acknowledged nothing for a lease.
    fn has_failed(&self, now: Duration, condition: LinkCondition) -> bool {
        match condition {
            LinkCondition::Cut => {
                self.in_flight.front().is_some_and(|&(arrival, _)| now >= arrival + self.lease)
            }
            _ => self.last_read.is_none(),
        }
    }

    fn transmit_messages(&mut self, now: Duration, condition: LinkCondition, messages: Vec<u8>) {
        match self.defect {
            Some(Defect::LinkLosesMessages) if self.random.one_in(4) => {}
            Some(Defect::LinkDoublesMessages) => {
                self.transmit(now, condition, Segment::Messages(messages.repeat(2)))
            }
            Some(Defect::LinkReordersMessages) => {
                self.in_flight.push_front((now, Segment::Messages(messages)))
            }
            _ => self.transmit(now, condition, Segment::Messages(messages)),
        }
    }

    fn transmit(&mut self, now: Duration, condition: LinkCondition, segment: Segment) {
        let longest =
            if condition == LinkCondition::Slow { self.lease / 2 } else { Duration::from_millis(4) };
        self.in_flight.push_back((now + self.random.time_below(longest), segment));
    }

    fn discard_in_flight(&mut self) {
        for (_, segment) in self.in_flight.drain(..) {
            if let Segment::Messages(messages) = segment {
                self.lost_messages += FrameQueue::split(&messages).count() as u64;
            }
        }
    }
}
