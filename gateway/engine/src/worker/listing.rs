//! Finds open dialogues for the operator, a part of the table at a time.

use std::time::Duration;

use capgate_parser::cap::Protocol;
use capgate_parser::tcap::TransactionId;

use crate::base::StoredAddress;
use crate::base::{Moment, Time};
use crate::base::{Number, NumberSet};
use crate::worker::Engine;
use crate::worker::dialogue::Leg;
use crate::worker::id::Side;

/// It takes well under a millisecond.
const STRIDE: usize = 4096;

/// What a dialogue is found by, and nothing on the message path needs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tag {
    pub opened: Moment,
    /// The IMSI, or the calling number if there is none.
    pub subscriber: Option<Number>,
}

/// It finds the dialogues of which all that is given holds.
#[derive(Debug, Default)]
pub struct Search {
    pub subscriber: Option<NumberSet>,
    /// Any of the four of a dialogue.
    pub id: Option<u32>,
    pub route: Option<u16>,
    pub backend: Option<u16>,
    pub limit: usize,
}

#[derive(Debug, Default)]
pub struct QueryResult {
    /// The first ones, up to the limit.
    pub dialogues: Vec<Found>,
    pub count: usize,
    next_place: usize,
}

#[derive(Debug)]
pub struct Found {
    pub subscriber: Option<Number>,
    pub route: u16,
    pub backend: u16,
    pub protocol: Option<Protocol>,
    pub is_mediated: bool,
    pub state: &'static str,
    pub opened: Moment,
    pub idle: Duration,
    /// By [`Side`].
    pub legs: [FoundLeg; 2],
}

#[derive(Debug)]
pub struct FoundLeg {
    pub own_id: TransactionId,
    pub remote_tid: Option<TransactionId>,
    pub point_code: u32,
    pub address: StoredAddress,
}

impl Engine {
    /// Looks at some more places, and tells whether it has seen all.
    pub fn search(&self, now: Time, search: &Search, findings: &mut QueryResult) -> bool {
        let places = findings.next_place..self.table.sweep_len().min(findings.next_place + STRIDE);
        findings.next_place = places.end;
        for slot in places.filter_map(|place| self.table.open_at(place)) {
            let (dialogue, Tag { opened, subscriber }) = (&self.table[slot], self.table.tag(slot));
            let legs = [Side::Network, Side::Service].map(|side| {
                let Leg { remote_tid, point_code, address, .. } = *dialogue.leg(side);
                FoundLeg { own_id: dialogue.serial.id_for(side), remote_tid, point_code, address }
            });
            let mut ids = legs.iter().flat_map(|leg| [Some(leg.own_id), leg.remote_tid]).flatten();
            let is_wanted = search.route.is_none_or(|route| route == dialogue.route)
                && search.backend.is_none_or(|backend| backend == dialogue.backend)
                && search.id.is_none_or(|wanted| ids.any(|id| id.value() == wanted))
                && search.subscriber.as_ref().is_none_or(|set| subscriber.is_some_and(|it| set.contains(it)));
            findings.count += usize::from(is_wanted);
            if is_wanted && findings.dialogues.len() < search.limit {
                let state = match (dialogue.is_answered(), dialogue.call.looks_finished()) {
                    (false, _) => "unanswered",
                    (_, false) => "established",
                    (_, true) => "finished",
                };
                findings.dialogues.push(Found {
                    subscriber,
                    route: dialogue.route,
                    backend: dialogue.backend,
                    protocol: dialogue.protocol,
                    is_mediated: dialogue.is_mediated,
                    state,
                    opened,
                    idle: self.table.quiet_for(now, slot),
                    legs,
                });
            }
        }
        findings.next_place == self.table.sweep_len()
    }
}
