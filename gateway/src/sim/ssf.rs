//! The simulated switch starts calls at a fixed rate or within a window, and checks every answer.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use capgate_parser::tcap::{AbortCause, Kind, Message, Source, TransactionId, write};
use foldhash::HashMap;

use super::script::{Scenario, ScriptStep, ScriptedCall, Version};
use super::summary::{Counters, Failure};
use super::transport::{Peer, Transport};
use super::{Behaviour, Limit, own_id};
use capgate_engine::base::Time;

/// A stopping switch hangs up this many calls at a time, because hanging up all at once could fill any queue.
const STOPPING_WINDOW: usize = 2000;

#[derive(Clone, Copy, Debug)]
pub enum Pace {
    /// The switch starts this many calls each second, whether or not they are answered.
    Rate(f64),
    /// The same on average, but the calls start independently of each other, as those of subscribers do.
    Poisson(f64),
    /// The switch keeps this many calls in progress.
    Window(usize),
}

/// The calls that a switch makes. Scenarios and versions are taken in turn, so that every combination occurs.
#[derive(Clone, Debug)]
pub struct CallPlan {
    /// The destination of every Begin.
    pub service: Peer,
    pub scenarios: Vec<Scenario>,
    pub versions: Vec<Version>,
    pub service_key: u32,
    pub first_imsi: u64,
    pub subscribers: u64,
    /// The transaction id of the first call, or `None` for a random one.
    pub first_id: Option<u32>,
    /// The SLS of every call, or `None` to use all in turn.
    pub sls: Option<u8>,
    pub pace: Pace,
    pub limit: Limit,
    pub hold: Duration,
    /// Beyond this many answered calls, one is ended at random. If this is set, answered calls do not count
    /// towards the window.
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
    call: ScriptedCall,
    scenario: Scenario,
    stage: Stage,
    since: Time,
    peer: Peer,
    remote_tid: Option<TransactionId>,
}

pub struct Ssf {
    plan: CallPlan,
    counters: Counters,
    open: HashMap<u32, OpenCall>,
    next_id: u32,
    /// The calls that wait for an answer, and the calls in conversation. Each queue starts with the oldest
    /// call.
    waiting: VecDeque<(u32, Stage)>,
    talking: VecDeque<u32>,
    began: Option<Time>,
    next_start: Time,
    has_started_all: bool,
}

impl Ssf {
    pub fn new(plan: CallPlan) -> Self {
        let (open, waiting, talking) = Default::default();
        let next_id = plan.first_id.unwrap_or_else(|| random() as u32);
        Self {
            plan,
            counters: Counters::new(),
            open,
            next_id,
            waiting,
            talking,
            began: None,
            next_start: Time::ZERO,
            has_started_all: false,
        }
    }

    fn start_calls(&mut self, now: Time, transport: &mut Transport) {
        while !self.has_started_all && transport.takes_new_calls() {
            let began = *self.began.get_or_insert_with(|| {
                self.next_start = now;
                now
            });
            self.has_started_all = self.plan.limit.is_reached(self.counters.started(), now.since(began));
            let is_due = match self.plan.pace {
                Pace::Window(window) => {
                    self.open.len() < window + self.plan.established.map_or(0, |_| self.talking.len())
                }
                Pace::Rate(_) | Pace::Poisson(_) => self.next_start <= now,
            };
            if self.has_started_all || !is_due {
                break;
            }
            self.start_call(now, transport);
            self.next_start = match self.plan.pace {
                Pace::Window(_) => now,
                Pace::Rate(rate) => began + Duration::from_secs_f64(self.counters.started() as f64 / rate),
                Pace::Poisson(rate) => self.next_start + exponential_interval(rate),
            };
        }
    }

    fn start_call(&mut self, now: Time, transport: &mut Transport) {
        let CallPlan { scenarios, versions, service_key, first_imsi, subscribers, service, .. } = &self.plan;
        let (serial, id) = (self.counters.started(), self.next_id);
        let scenario = scenarios[serial as usize % scenarios.len()];
        let version = versions[serial as usize / scenarios.len() % versions.len()];
        let call = ScriptedCall { version, imsi: first_imsi + serial % subscribers };
        let peer = Peer { sls: self.plan.sls.unwrap_or(id as u8 % 16), ..*service };
        transport.send(&peer, |w| {
            write::begin(w, id.into(), |w| {
                write::dialogue_request(w, call.context(scenario).oid());
                write::components(w, |w| {
                    call.write(ScriptStep::Trigger { scenario, service_key: *service_key }, w)
                });
            });
        });
        self.open.insert(
            id,
            OpenCall { call, scenario, stage: Stage::Triggered, since: now, peer, remote_tid: None },
        );
        self.waiting.push_back((id, Stage::Triggered));
        self.next_id = id.wrapping_add(1);
        self.counters.start(now);
        Version::of(call.context(scenario)).into_iter().for_each(|it| self.counters.count_version(it));
    }

    /// Plays the switch's part after `message`, and returns whether the call is complete.
    fn continue_call(
        &mut self,
        now: Time,
        transport: &mut Transport,
        id: u32,
        from: Peer,
        message: &Message<'_>,
    ) -> Result<bool, Failure> {
        let open = self.open.get_mut(&id).ok_or(Failure::Stray)?;
        let (kind, step) = match (open.stage, open.scenario) {
            _ if message.kind() == Kind::Abort => return Err(Failure::Aborted),
            (Stage::Triggered, Scenario::Prepaid | Scenario::Busy) => (Kind::Continue, ScriptStep::Grant),
            (Stage::Triggered, Scenario::Redirect) => (Kind::End, ScriptStep::Redirect),
            (Stage::Triggered, Scenario::Sms) => (Kind::Continue, ScriptStep::ContinueSms),
            (Stage::Triggered, Scenario::Announcement) => (Kind::Continue, ScriptStep::Announce),
            (Stage::Reported, Scenario::Announcement) => (Kind::End, ScriptStep::ReleaseAnnounced),
            (Stage::Reported, Scenario::Busy) => (Kind::End, ScriptStep::ReleaseBusy),
            (Stage::Reported, _) => (Kind::End, ScriptStep::Release),
            (Stage::Talking, _) => return Err(Failure::WrongMessage),
        };
        if message.kind() != kind || !open.call.matches(step, message.components()) {
            return Err(Failure::WrongMessage);
        }
        if open.stage == Stage::Triggered {
            let acceptance =
                message.dialogue().ok().flatten().map(|dialogue| (dialogue.accepted(), dialogue.context()));
            if acceptance != Some((Ok(Some(true)), Ok(Some(open.call.context(open.scenario).oid())))) {
                return Err(Failure::WrongMessage);
            }
            self.counters.note_answer_time(now.since(open.since));
            (open.peer, open.remote_tid) = (Peer { sls: open.peer.sls, ..from }, message.otid());
        }
        match (step, open.scenario) {
            (ScriptStep::Grant, Scenario::Busy) => self.report(now, transport, id, ScriptStep::FoundBusy),
            (ScriptStep::Grant, _) => {
                (open.stage, open.since) = (Stage::Talking, now);
                open.send(transport, Some(id), ScriptStep::Answered);
                self.talking.push_back(id);
            }
            (ScriptStep::Announce, _) => self.report(now, transport, id, ScriptStep::Announced),
            (ScriptStep::ContinueSms, _) => open.send(transport, None, ScriptStep::SmsSubmitted),
            _ => {}
        }
        Ok(!matches!(step, ScriptStep::Grant | ScriptStep::Announce))
    }

    fn report(&mut self, now: Time, transport: &mut Transport, id: u32, step: ScriptStep) {
        if let Some(open) = self.open.get_mut(&id) {
            (open.stage, open.since) = (Stage::Reported, now);
            open.send(transport, Some(id), step);
            self.waiting.push_back((id, Stage::Reported));
        }
    }

    /// Hangs up the calls that are due, and returns the time of the next.
    fn hang_up(&mut self, now: Time, transport: &mut Transport, most_waiting: usize) -> Option<Time> {
        if let Some(established) = self.plan.established {
            while self.talking.len() > established {
                let chance = self.open.hasher().hash_one((self.next_id, self.talking.len())) as usize;
                self.talking
                    .swap_remove_back(chance % self.talking.len())
                    .into_iter()
                    .for_each(|id| self.report(now, transport, id, ScriptStep::HungUp));
            }
        }
        while let Some(&id) = self.talking.front().filter(|_| self.waiting.len() < most_waiting) {
            if let Some(due) =
                self.open.get(&id).map(|open| open.since + self.plan.hold).filter(|&due| due > now)
            {
                return Some(due);
            }
            self.talking.pop_front();
            self.report(now, transport, id, ScriptStep::HungUp);
        }
        None
    }

    /// Aborts the dialogue, as a switch does when its timer runs out.
    fn abort_call(&mut self, transport: &mut Transport, id: u32, failure: Failure) {
        let Some(OpenCall { peer, remote_tid, .. }) = self.open.remove(&id) else { return };
        self.counters.fail(failure);
        remote_tid.and_then(|remote_tid| {
            transport.send(&peer, |w| write::abort(w, remote_tid, |w| write::dialogue_abort(w, Source::User)))
        });
    }

    fn expire(&mut self, now: Time, transport: &mut Transport) {
        while let Some(&(id, stage)) = self.waiting.front() {
            if let Some(open) = self.open.get(&id).filter(|open| open.stage == stage) {
                if now.since(open.since) < self.plan.timeout {
                    break;
                }
                self.abort_call(transport, id, Failure::Timeout);
            }
            self.waiting.pop_front();
        }
    }
}

/// Returns a random number. Each `RandomState` has other keys, so it hashes the same input differently.
fn random() -> u64 {
    RandomState::new().hash_one(())
}

/// Returns the time from one event to the next in a Poisson process with `rate` events a second.
fn exponential_interval(rate: f64) -> Duration {
    let uniform = (random() as f64 + 1.0) / 2f64.powi(64);
    Duration::from_secs_f64(uniform.ln().abs() / rate)
}

impl OpenCall {
    /// Sends `step` in a Continue with `otid`, or in an End if `otid` is `None`.
    fn send(&self, transport: &mut Transport, otid: Option<u32>, step: ScriptStep) {
        let Some(remote_tid) = self.remote_tid else { return };
        transport.send(&self.peer, |w| match otid {
            Some(id) => write::continue_(w, id.into(), remote_tid, |w| {
                write::components(w, |w| self.call.write(step, w))
            }),
            None => write::end(w, remote_tid, |w| write::components(w, |w| self.call.write(step, w))),
        });
    }
}

impl Behaviour for Ssf {
    fn handle_message(&mut self, now: Time, transport: &mut Transport, from: Peer, message: &Message<'_>) {
        let id = own_id(message);
        match id.ok_or(Failure::Stray).and_then(|id| self.continue_call(now, transport, id, from, message)) {
            Ok(false) => return,
            Ok(true) => self.counters.complete(now),
            Err(failure) => {
                self.counters.fail(failure);
                if let Some(remote_tid) = message.otid() {
                    transport.send(&from, |w| {
                        write::abort(w, remote_tid, |w| {
                            write::abort_cause(w, AbortCause::UNRECOGNIZED_TRANSACTION_ID)
                        })
                    });
                }
            }
        }
        id.and_then(|id| self.open.remove(&id));
    }

    fn handle_return(&mut self, transport: &mut Transport, otid: Option<TransactionId>) {
        if let Some(id) = otid {
            self.abort_call(transport, id.value(), Failure::Returned);
        }
    }

    fn advance(&mut self, now: Time, transport: &mut Transport, is_stopping: bool) -> Option<Time> {
        if is_stopping {
            (self.has_started_all, self.plan.hold) = (true, Duration::ZERO);
        }
        self.expire(now, transport);
        let next_hang_up =
            self.hang_up(now, transport, if is_stopping { STOPPING_WINDOW } else { usize::MAX });
        self.start_calls(now, transport);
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

    fn counters(&mut self) -> &mut Counters {
        &mut self.counters
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn poisson_intervals_have_the_mean_and_the_spread_of_an_exponential_distribution() {
        let millis = Vec::from_iter((0..100_000).map(|_| exponential_interval(1000.0).as_secs_f64() * 1e3));
        let mean = millis.iter().sum::<f64>() / 1e5;
        let share_above_mean = millis.iter().filter(|&&it| it > 1.0).count() as f64 / 1e5;
        // Both tolerances are about ten standard deviations.
        assert!((mean - 1.0).abs() < 0.03, "{mean}");
        assert!((share_above_mean - (-1f64).exp()).abs() < 0.015, "{share_above_mean}");
    }
}
