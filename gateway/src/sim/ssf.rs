//! The simulated switch: starts calls at a rate or within a window, and checks every answer.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use capgate_parser::tcap::{AbortCause, Kind, Message, Source, TransactionId, write};
use foldhash::HashMap;

use super::report::{Failure, Tally};
use super::script::{Call, Line, Scenario, Version};
use super::wire::{Peer, Wire};
use super::{Behaviour, Limit, own_id};
use capgate_engine::base::Time;

/// A stopping switch hangs up this many calls at a time, as all at once could fill any queue.
const STOPPING_WINDOW: usize = 2000;

#[derive(Clone, Copy, Debug)]
pub enum Pace {
    /// Calls per second, whatever the answers do.
    Rate(f64),
    /// Calls in flight.
    Window(usize),
}

/// Scenarios and versions are taken in turn, so that every pairing occurs.
#[derive(Clone, Debug)]
pub struct Plan {
    /// Where Begins go.
    pub service: Peer,
    pub scenarios: Vec<Scenario>,
    pub versions: Vec<Version>,
    pub service_key: u32,
    pub first_imsi: u64,
    pub subscribers: u64,
    pub pace: Pace,
    pub limit: Limit,
    pub hold: Duration,
    /// Beyond this many answered calls, one is ended at random. They then do not count in the window.
    pub established: Option<usize>,
    pub timeout: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Triggered,
    Talking,
    Reported,
}

#[derive(Clone, Copy, Debug)]
struct OpenCall {
    call: Call,
    scenario: Scenario,
    stage: Stage,
    since: Time,
    peer: Peer,
    peer_id: Option<TransactionId>,
}

pub struct Ssf {
    plan: Plan,
    tally: Tally,
    open: HashMap<u32, OpenCall>,
    next_id: u32,
    /// The calls that wait for an answer, and those that are talking, each the oldest first.
    waiting: VecDeque<(u32, Stage)>,
    talking: VecDeque<u32>,
    began: Option<Time>,
    next_start: Time,
    has_started_all: bool,
}

impl Ssf {
    pub fn new(plan: Plan) -> Self {
        let (open, waiting, talking) = Default::default();
        let next_id = RandomState::new().hash_one(()) as u32;
        Self {
            plan,
            tally: Tally::new(),
            open,
            next_id,
            waiting,
            talking,
            began: None,
            next_start: Time::ZERO,
            has_started_all: false,
        }
    }

    fn start_calls(&mut self, now: Time, wire: &mut Wire) {
        while !self.has_started_all && wire.takes_new_calls() {
            let began = *self.began.get_or_insert(now);
            self.has_started_all = self.plan.limit.is_reached(self.tally.started, now.since(began));
            let is_due = match self.plan.pace {
                Pace::Window(window) => {
                    self.open.len() < window + self.plan.established.map_or(0, |_| self.talking.len())
                }
                Pace::Rate(rate) => {
                    self.next_start = began + Duration::from_secs_f64(self.tally.started as f64 / rate);
                    self.next_start <= now
                }
            };
            if self.has_started_all || !is_due {
                break;
            }
            self.start_call(now, wire);
        }
    }

    fn start_call(&mut self, now: Time, wire: &mut Wire) {
        let Plan { scenarios, versions, service_key, first_imsi, subscribers, service, .. } = &self.plan;
        let (serial, id) = (self.tally.started, self.next_id);
        let scenario = scenarios[serial as usize % scenarios.len()];
        let version = versions[serial as usize / scenarios.len() % versions.len()];
        let call = Call { version, imsi: first_imsi + serial % subscribers };
        let peer = Peer { sls: id as u8 % 16, ..*service };
        wire.send(&peer, |w| {
            write::begin(w, id.into(), |w| {
                write::dialogue_request(w, call.context(scenario).oid());
                write::components(w, |w| {
                    call.write(Line::Trigger { scenario, service_key: *service_key }, w)
                });
            });
        });
        self.open.insert(
            id,
            OpenCall { call, scenario, stage: Stage::Triggered, since: now, peer, peer_id: None },
        );
        self.waiting.push_back((id, Stage::Triggered));
        self.next_id = id.wrapping_add(1);
        self.tally.start(now);
    }

    /// Plays the switch's part after `message`, and tells whether the call is complete.
    fn follow(
        &mut self,
        now: Time,
        wire: &mut Wire,
        id: u32,
        from: Peer,
        message: &Message<'_>,
    ) -> Result<bool, Failure> {
        let open = self.open.get_mut(&id).ok_or(Failure::Stray)?;
        let (kind, line) = match (open.stage, open.scenario) {
            _ if message.kind() == Kind::Abort => return Err(Failure::Aborted),
            (Stage::Triggered, Scenario::Prepaid | Scenario::Busy) => (Kind::Continue, Line::Grant),
            (Stage::Triggered, Scenario::Redirect) => (Kind::End, Line::Redirect),
            (Stage::Triggered, Scenario::Sms) => (Kind::Continue, Line::ContinueSms),
            (Stage::Reported, Scenario::Busy) => (Kind::End, Line::ReleaseBusy),
            (Stage::Reported, _) => (Kind::End, Line::Release),
            (Stage::Talking, _) => return Err(Failure::WrongMessage),
        };
        if message.kind() != kind || !open.call.is_said(line, message.components()) {
            return Err(Failure::WrongMessage);
        }
        if open.stage == Stage::Triggered {
            let acceptance =
                message.dialogue().ok().flatten().map(|dialogue| (dialogue.accepted(), dialogue.context()));
            if acceptance != Some((Ok(Some(true)), Ok(Some(open.call.context(open.scenario).oid())))) {
                return Err(Failure::WrongMessage);
            }
            self.tally.note_answer_time(now.since(open.since));
            (open.peer, open.peer_id) = (Peer { sls: open.peer.sls, ..from }, message.otid());
        }
        match (line, open.scenario) {
            (Line::Grant, Scenario::Busy) => self.report(now, wire, id, Line::FoundBusy),
            (Line::Grant, _) => {
                (open.stage, open.since) = (Stage::Talking, now);
                open.say(wire, Some(id), Line::Answered);
                self.talking.push_back(id);
            }
            (Line::ContinueSms, _) => open.say(wire, None, Line::SmsSubmitted),
            _ => {}
        }
        Ok(line != Line::Grant)
    }

    fn report(&mut self, now: Time, wire: &mut Wire, id: u32, line: Line) {
        if let Some(open) = self.open.get_mut(&id) {
            (open.stage, open.since) = (Stage::Reported, now);
            open.say(wire, Some(id), line);
            self.waiting.push_back((id, Stage::Reported));
        }
    }

    /// Hangs up the calls that are due, and gives the time of the next.
    fn hang_up(&mut self, now: Time, wire: &mut Wire, most_waiting: usize) -> Option<Time> {
        if let Some(established) = self.plan.established {
            while self.talking.len() > established {
                let chance = self.open.hasher().hash_one((self.next_id, self.talking.len())) as usize;
                self.talking
                    .swap_remove_back(chance % self.talking.len())
                    .into_iter()
                    .for_each(|id| self.report(now, wire, id, Line::HungUp));
            }
        }
        while let Some(&id) = self.talking.front().filter(|_| self.waiting.len() < most_waiting) {
            if let Some(due) =
                self.open.get(&id).map(|open| open.since + self.plan.hold).filter(|&due| due > now)
            {
                return Some(due);
            }
            self.talking.pop_front();
            self.report(now, wire, id, Line::HungUp);
        }
        None
    }

    /// Aborts the dialogue, as a switch does when its timer runs out.
    fn give_up(&mut self, wire: &mut Wire, id: u32, failure: Failure) {
        let Some(OpenCall { peer, peer_id, .. }) = self.open.remove(&id) else { return };
        self.tally.fail(failure);
        peer_id.and_then(|peer_id| {
            wire.send(&peer, |w| write::abort(w, peer_id, |w| write::dialogue_abort(w, Source::User)))
        });
    }

    fn expire(&mut self, now: Time, wire: &mut Wire) {
        while let Some(&(id, stage)) = self.waiting.front() {
            if let Some(open) = self.open.get(&id).filter(|open| open.stage == stage) {
                if now.since(open.since) < self.plan.timeout {
                    break;
                }
                self.give_up(wire, id, Failure::Timeout);
            }
            self.waiting.pop_front();
        }
    }
}

impl OpenCall {
    /// In a Continue if the dialogue goes on under `otid`, else in an End.
    fn say(&self, wire: &mut Wire, otid: Option<u32>, line: Line) {
        let Some(peer_id) = self.peer_id else { return };
        wire.send(&self.peer, |w| match otid {
            Some(id) => write::continue_(w, id.into(), peer_id, |w| {
                write::components(w, |w| self.call.write(line, w))
            }),
            None => write::end(w, peer_id, |w| write::components(w, |w| self.call.write(line, w))),
        });
    }
}

impl Behaviour for Ssf {
    fn handle_message(&mut self, now: Time, wire: &mut Wire, from: Peer, message: &Message<'_>) {
        let id = own_id(message);
        match id.ok_or(Failure::Stray).and_then(|id| self.follow(now, wire, id, from, message)) {
            Ok(false) => return,
            Ok(true) => self.tally.complete(now),
            Err(failure) => {
                self.tally.fail(failure);
                if let Some(peer_id) = message.otid() {
                    wire.send(&from, |w| {
                        write::abort(w, peer_id, |w| {
                            write::abort_cause(w, AbortCause::UNRECOGNIZED_TRANSACTION_ID)
                        })
                    });
                }
            }
        }
        id.and_then(|id| self.open.remove(&id));
    }

    fn handle_return(&mut self, wire: &mut Wire, otid: Option<TransactionId>) {
        if let Some(id) = otid {
            self.give_up(wire, id.value(), Failure::Returned);
        }
    }

    fn advance(&mut self, now: Time, wire: &mut Wire, is_stopping: bool) -> Option<Time> {
        if is_stopping {
            (self.has_started_all, self.plan.hold) = (true, Duration::ZERO);
        }
        self.expire(now, wire);
        let next_hang_up = self.hang_up(now, wire, if is_stopping { STOPPING_WINDOW } else { usize::MAX });
        self.start_calls(now, wire);
        let next_start = (!self.has_started_all && self.next_start > now).then_some(self.next_start);
        next_hang_up.into_iter().chain(next_start).min()
    }

    fn is_done(&self) -> bool {
        self.has_started_all && self.open.is_empty()
    }

    fn needs_link(&self) -> bool {
        !self.has_started_all
    }

    fn open_calls(&self) -> usize {
        self.open.len()
    }

    fn tally(&mut self) -> &mut Tally {
        &mut self.tally
    }
}
