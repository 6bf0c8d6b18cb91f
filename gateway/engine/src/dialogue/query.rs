//! Finds open dialogues for the operator, a part of the table at a time.

use std::time::Duration;

use capgate_parser::cap::Protocol;
use capgate_parser::tcap::TransactionId;

use super::Dialogues;
use super::leg::Peer;
use super::table::SearchKey;
use crate::base::{Moment, Number, NumberSet, PointCode, Side, StoredAddress, Time};

/// How many slots one step looks at. That takes well under a millisecond.
const STRIDE: usize = 4096;

/// A search for the dialogues that meet all the criteria which are given.
#[derive(Debug, Default)]
pub struct DialogueQuery {
    pub subscriber: Option<NumberSet>,
    /// Any of the four transaction ids of a dialogue.
    pub id: Option<u32>,
    pub route: Option<u16>,
    pub backend: Option<u16>,
    pub limit: usize,
}

#[derive(Debug, Default)]
pub struct QueryResult {
    /// The first dialogues that were found, up to the limit.
    pub dialogues: Vec<DialogueSummary>,
    pub count: usize,
    next_index: usize,
}

#[derive(Debug)]
pub struct DialogueSummary {
    pub subscriber: Option<Number>,
    pub route: u16,
    pub backend: u16,
    pub protocol: Option<Protocol>,
    pub is_mediated: bool,
    pub state: &'static str,
    pub opened: Moment,
    pub idle: Duration,
    /// The two legs, indexed by [`Side`].
    pub legs: [LegSummary; 2],
}

#[derive(Debug)]
pub struct LegSummary {
    pub own_id: TransactionId,
    pub remote_tid: Option<TransactionId>,
    pub point_code: PointCode,
    pub address: StoredAddress,
}

impl Dialogues {
    /// Looks at some more slots, and returns whether it has seen all.
    pub(crate) fn search(&self, now: Time, search: &DialogueQuery, result: &mut QueryResult) -> bool {
        let indexes = result.next_index..self.table.sweep_len().min(result.next_index + STRIDE);
        result.next_index = indexes.end;
        for slot in indexes.filter_map(|index| self.table.open_at(index)) {
            let (dialogue, SearchKey { opened, subscriber }) = (&self.table[slot], self.table.key(slot));
            let legs = Side::BOTH.map(|side| {
                let Peer { remote_tid, point_code, address, .. } = *dialogue.leg(side).peer();
                LegSummary { own_id: dialogue.own_tid(side), remote_tid, point_code, address }
            });
            let mut ids = legs.iter().flat_map(|leg| [Some(leg.own_id), leg.remote_tid]).flatten();
            let is_wanted = search.route.is_none_or(|route| route == dialogue.attributes().route)
                && search.backend.is_none_or(|backend| backend == dialogue.backend())
                && search.id.is_none_or(|wanted| ids.any(|id| id.value() == wanted))
                && search.subscriber.as_ref().is_none_or(|set| subscriber.is_some_and(|it| set.contains(it)));
            result.count += usize::from(is_wanted);
            if is_wanted && result.dialogues.len() < search.limit {
                let state = match (dialogue.is_answered(), dialogue.call().looks_finished()) {
                    (false, _) => "unanswered",
                    (_, false) => "established",
                    (_, true) => "finished",
                };
                result.dialogues.push(DialogueSummary {
                    subscriber,
                    route: dialogue.attributes().route,
                    backend: dialogue.backend(),
                    protocol: dialogue.protocol,
                    is_mediated: dialogue.is_mediated(),
                    state,
                    opened,
                    idle: self.table.quiet_for(now, slot),
                    legs,
                });
            }
        }
        result.next_index == self.table.sweep_len()
    }
}
