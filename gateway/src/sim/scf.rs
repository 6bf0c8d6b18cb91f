//! The simulated SCF: a prepaid service that checks what the switch reports.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use capgate_parser::ber::Writer;
use capgate_parser::cap::{Context, Service, Trigger};
use capgate_parser::tcap::{AbortCause, Kind, Message, TransactionId, write};
use foldhash::HashMap;

use super::report::{Failure, Tally};
use super::script::{Call, Line, VOICEMAIL, Version};
use super::wire::{Peer, Wire};
use super::{Behaviour, Limit, own_id};
use capgate_engine::base::Time;

/// Calls whose switch has gone are forgotten after one to two of these.
const FORGET_AFTER: Duration = Duration::from_secs(2 * 3600);

#[derive(Clone, Copy, Debug)]
struct OpenCall {
    call: Call,
    /// What the switch may say next.
    awaited: &'static [Line],
    since: Time,
    peer: Peer,
    peer_id: TransactionId,
}

pub struct Scf {
    limit: Limit,
    /// Subscribers whose IMSI is a multiple of this are granted another time than the switch expects.
    pub misgrant_every: Option<u64>,
    tally: Tally,
    open: HashMap<u32, OpenCall>,
    next_id: u32,
    last_sweep: Time,
    is_done: bool,
}

impl Scf {
    pub fn new(limit: Limit) -> Self {
        let next_id = RandomState::new().hash_one(()) as u32;
        Self {
            limit,
            misgrant_every: None,
            tally: Tally::new(),
            open: HashMap::default(),
            next_id,
            last_sweep: Time::ZERO,
            is_done: false,
        }
    }

    fn serve(&mut self, now: Time, wire: &mut Wire, peer: Peer, begin: &Message<'_>) -> Option<()> {
        self.tally.start(now);
        let context = Context::of(begin.dialogue().ok()??.context().ok()??)?;
        let trigger = Trigger::find(begin.components()).ok()??;
        let imsi = trigger.imsi().ok()??.iter().take(15).fold(0, |imsi, digit| imsi * 10 + u64::from(digit));
        let call = Call { version: Version::of(context)?, imsi };
        let is_voicemail = trigger
            .called_number()
            .ok()?
            .is_some_and(|called| called.iter().map(|digit| b'0' + digit).eq(VOICEMAIL.bytes()));
        let (line, awaited): (_, &[Line]) = match trigger.service() {
            Service::Call if is_voicemail => (Line::Redirect, &[]),
            Service::Call => (Line::Grant, &[Line::Answered, Line::FoundBusy]),
            Service::Sms => (Line::ContinueSms, &[Line::SmsSubmitted]),
            Service::Gprs => return None,
        };
        let is_misgranted =
            line == Line::Grant && self.misgrant_every.is_some_and(|every| imsi.is_multiple_of(every));
        // The time follows from the IMSI, so this grants another.
        let told = Call { imsi: imsi + 10 * u64::from(is_misgranted), ..call };
        let portions = |w: &mut Writer<'_>| {
            write::dialogue_accept(w, context.oid());
            write::components(w, |w| told.write(line, w));
        };
        let (id, peer_id) = (self.next_id, begin.otid()?);
        if awaited.is_empty() {
            wire.send(&peer, |w| write::end(w, peer_id, portions));
            self.tally.complete(now);
        } else {
            wire.send(&peer, |w| write::continue_(w, id.into(), peer_id, portions));
            self.open.insert(id, OpenCall { call, awaited, since: now, peer, peer_id });
            self.next_id = id.wrapping_add(1);
        }
        Some(())
    }

    /// Plays the SCF's part after `message`, and tells whether the call is complete.
    fn follow(&mut self, wire: &mut Wire, id: u32, message: &Message<'_>) -> Result<bool, Failure> {
        let open = self.open.get_mut(&id).ok_or(Failure::Stray)?;
        let said = open.awaited.iter().find(|&&line| open.call.is_said(line, message.components()));
        let answer = match (message.kind(), said) {
            (Kind::Abort, _) => return Err(Failure::Aborted),
            (Kind::End, Some(Line::SmsSubmitted)) => return Ok(true),
            _ if message.otid() != Some(open.peer_id) => return Err(Failure::WrongMessage),
            (_, Some(Line::Answered)) => {
                open.awaited = &[Line::HungUp];
                return Ok(false);
            }
            (_, Some(Line::HungUp)) => Line::Release,
            (_, Some(Line::FoundBusy)) => Line::ReleaseBusy,
            _ => return Err(Failure::WrongMessage),
        };
        wire.send(&open.peer, |w| {
            write::end(w, open.peer_id, |w| write::components(w, |w| open.call.write(answer, w)))
        });
        Ok(true)
    }
}

impl Behaviour for Scf {
    fn handle_message(&mut self, now: Time, wire: &mut Wire, from: Peer, message: &Message<'_>) {
        let id = own_id(message);
        let outcome = match message.kind() {
            Kind::Begin => self.serve(now, wire, from, message).map(|()| false).ok_or(Failure::WrongMessage),
            _ => id.ok_or(Failure::Stray).and_then(|id| self.follow(wire, id, message)),
        };
        match outcome {
            Ok(false) => return,
            Ok(true) => self.tally.complete(now),
            Err(failure) => {
                self.tally.fail(failure);
                let cause = (failure == Failure::Stray).then_some(AbortCause::UNRECOGNIZED_TRANSACTION_ID);
                if let Some(peer_id) = message.otid() {
                    wire.send(&from, |w| {
                        write::abort(w, peer_id, |w| {
                            cause.into_iter().for_each(|cause| write::abort_cause(w, cause))
                        })
                    });
                }
            }
        }
        id.and_then(|id| self.open.remove(&id));
    }

    fn handle_return(&mut self, _wire: &mut Wire, otid: Option<TransactionId>) {
        otid.and_then(|id| self.open.remove(&id.value()));
        self.tally.fail(Failure::Returned);
    }

    fn advance(&mut self, now: Time, _wire: &mut Wire, is_stopping: bool) -> Option<Time> {
        if now.since(self.last_sweep) >= FORGET_AFTER {
            self.open
                .extract_if(|_, open| open.since < self.last_sweep)
                .for_each(|_| self.tally.fail(Failure::Timeout));
            self.last_sweep = now;
        }
        self.is_done = is_stopping
            || self.limit.is_reached(self.tally.started - self.open.len() as u64, now.since(Time::ZERO));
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

    fn tally(&mut self) -> &mut Tally {
        &mut self.tally
    }
}
