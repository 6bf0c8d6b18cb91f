//! The simulated SCF is a prepaid service that checks what the switch reports.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use capgate_parser::ber::Writer;
use capgate_parser::cap::{Context, Service, Trigger};
use capgate_parser::tcap::{AbortCause, Kind, Message, TransactionId, write};
use foldhash::HashMap;

use super::script::{BALANCE_ENQUIRY, ScriptStep, ScriptedCall, VOICEMAIL, Version};
use super::summary::{Counters, Failure};
use super::transport::{Peer, Transport};
use super::{Behaviour, Limit, own_id};
use capgate_engine::base::Time;

/// A call whose switch has gone away is forgotten after one to two times this period.
const FORGET_AFTER: Duration = Duration::from_secs(2 * 3600);

#[derive(Clone, Copy, Debug)]
struct OpenCall {
    call: ScriptedCall,
    /// The messages that the switch may send next.
    awaited: &'static [ScriptStep],
    since: Time,
    peer: Peer,
    remote_tid: TransactionId,
}

pub struct Scf {
    limit: Limit,
    /// Subscribers whose IMSI is a multiple of this number are granted a different time from the one that the
    /// switch expects.
    misgrant_every: Option<u64>,
    counters: Counters,
    open: HashMap<u32, OpenCall>,
    next_id: u32,
    last_sweep: Time,
    is_done: bool,
}

impl Scf {
    pub fn new(limit: Limit, misgrant_every: Option<u64>) -> Self {
        let next_id = RandomState::new().hash_one(()) as u32;
        Self {
            limit,
            misgrant_every,
            counters: Counters::new(),
            open: HashMap::default(),
            next_id,
            last_sweep: Time::ZERO,
            is_done: false,
        }
    }

    fn serve(&mut self, now: Time, transport: &mut Transport, peer: Peer, begin: &Message<'_>) -> Option<()> {
        self.counters.start(now);
        let context = Context::of(begin.dialogue().ok()??.context().ok()??)?;
        let trigger = Trigger::find(begin.components()).ok()??;
        let imsi = trigger.imsi().ok()??.iter().take(15).fold(0, |imsi, digit| imsi * 10 + u64::from(digit));
        let call = ScriptedCall { version: Version::of(context)?, imsi };
        self.counters.count_version(call.version);
        let called = trigger.called_number().ok()?;
        let is_to = |code: &str| {
            called.is_some_and(|called| called.iter().map(|digit| b'0' + digit).eq(code.bytes()))
        };
        let (step, awaited): (_, &[ScriptStep]) = match trigger.service() {
            Service::Call if is_to(VOICEMAIL) => (ScriptStep::Redirect, &[]),
            Service::Call if is_to(BALANCE_ENQUIRY) => (ScriptStep::Announce, &[ScriptStep::Announced]),
            Service::Call => (ScriptStep::Grant, &[ScriptStep::Answered, ScriptStep::FoundBusy]),
            Service::Sms => (ScriptStep::ContinueSms, &[ScriptStep::SmsSubmitted]),
            Service::Gprs => return None,
        };
        let is_misgranted =
            step == ScriptStep::Grant && self.misgrant_every.is_some_and(|every| imsi.is_multiple_of(every));
        // The granted time is derived from the IMSI, so another IMSI gives another time.
        let granted = ScriptedCall { imsi: imsi + 10 * u64::from(is_misgranted), ..call };
        let portions = |w: &mut Writer<'_>| {
            write::dialogue_accept(w, context.oid());
            write::components(w, |w| granted.write(step, w));
        };
        let (id, remote_tid) = (self.next_id, begin.otid()?);
        if awaited.is_empty() {
            transport.send(&peer, |w| write::end(w, remote_tid, portions));
            self.counters.complete(now);
        } else {
            transport.send(&peer, |w| write::continue_(w, id.into(), remote_tid, portions));
            self.open.insert(id, OpenCall { call, awaited, since: now, peer, remote_tid });
            self.next_id = id.wrapping_add(1);
        }
        Some(())
    }

    /// Plays the SCF's part after `message`, and returns whether the call is complete.
    fn continue_call(
        &mut self,
        transport: &mut Transport,
        id: u32,
        message: &Message<'_>,
    ) -> Result<bool, Failure> {
        let open = self.open.get_mut(&id).ok_or(Failure::Stray)?;
        let received = open.awaited.iter().find(|&&step| open.call.matches(step, message.components()));
        let answer = match (message.kind(), received) {
            (Kind::Abort, _) => return Err(Failure::Aborted),
            (Kind::End, Some(ScriptStep::SmsSubmitted)) => return Ok(true),
            _ if message.otid() != Some(open.remote_tid) => return Err(Failure::WrongMessage),
            (_, Some(ScriptStep::Answered)) => {
                open.awaited = &[ScriptStep::HungUp];
                return Ok(false);
            }
            (_, Some(ScriptStep::HungUp)) => ScriptStep::Release,
            (_, Some(ScriptStep::FoundBusy)) => ScriptStep::ReleaseBusy,
            (_, Some(ScriptStep::Announced)) => ScriptStep::ReleaseAnnounced,
            _ => return Err(Failure::WrongMessage),
        };
        transport.send(&open.peer, |w| {
            write::end(w, open.remote_tid, |w| write::components(w, |w| open.call.write(answer, w)))
        });
        Ok(true)
    }
}

impl Behaviour for Scf {
    fn handle_message(&mut self, now: Time, transport: &mut Transport, from: Peer, message: &Message<'_>) {
        let id = own_id(message);
        let outcome = match message.kind() {
            Kind::Begin => {
                self.serve(now, transport, from, message).map(|()| false).ok_or(Failure::WrongMessage)
            }
            _ => id.ok_or(Failure::Stray).and_then(|id| self.continue_call(transport, id, message)),
        };
        match outcome {
            Ok(false) => return,
            Ok(true) => self.counters.complete(now),
            Err(failure) => {
                self.counters.fail(failure);
                let cause = (failure == Failure::Stray).then_some(AbortCause::UNRECOGNIZED_TRANSACTION_ID);
                if let Some(remote_tid) = message.otid() {
                    transport.send(&from, |w| {
                        write::abort(w, remote_tid, |w| {
                            cause.into_iter().for_each(|cause| write::abort_cause(w, cause))
                        })
                    });
                }
            }
        }
        id.and_then(|id| self.open.remove(&id));
    }

    fn handle_return(&mut self, _wire: &mut Transport, otid: Option<TransactionId>) {
        otid.and_then(|id| self.open.remove(&id.value()));
        self.counters.fail(Failure::Returned);
    }

    fn advance(&mut self, now: Time, _wire: &mut Transport, is_stopping: bool) -> Option<Time> {
        if now.since(self.last_sweep) >= FORGET_AFTER {
            self.open
                .extract_if(|_, open| open.since < self.last_sweep)
                .for_each(|_| self.counters.fail(Failure::Timeout));
            self.last_sweep = now;
        }
        self.is_done = is_stopping
            || self.limit.is_reached(self.counters.started() - self.open.len() as u64, now.since(Time::ZERO));
        None
    }

    fn is_done(&self) -> bool {
        self.is_done
    }

    fn needs_link(&self) -> bool {
        false
    }

    fn open_calls(&self) -> usize {
        self.open.len()
    }

    fn counters(&mut self) -> &mut Counters {
        &mut self.counters
    }
}
