//! The hop counter, and the recognition of messages that come round again without one.
//!
//! An XUDT or LUDT has a hop counter, which every Begin keeps across capgate (Q.714 2.3.1). A UDT has none,
//! so a loop shows only in the same message arriving again and again.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use capgate_parser::sccp::{Envelope, Format};
use foldhash::fast::FixedState;

use super::Sccp;
use super::payload::portions;
use super::unitdata::Unitdata;
use crate::base::{PointCode, Time};
use crate::observe::{DropReason, Env};

const COUNTED_MESSAGES: usize = 4096;

/// A message that takes longer than this to come again is a new one.
const LONGEST_ROUND: Duration = Duration::from_secs(1);

/// A message has looped when it arrives this often with the same sender, id and contents. Two gateways have
/// then passed it on 14 times between them, which is what a hop counter would allow.
const LOOPED_AT: u8 = 8;

/// A UDT whose contents arrive this often under new ids is given a hop counter of [`SUSPECT_HOPS`].
const SUSPECT_AT: u8 = 4;

const SUSPECT_HOPS: u8 = 7;

/// This replaces [`SUSPECT_AT`] for a message that is relayed to another node than the one that it came from.
/// Such messages repeat more often without a loop.
const SUSPECT_IN_TRANSIT_AT: u8 = 32;

#[derive(Clone, Copy, Debug)]
struct RepeatCount {
    hash: u32,
    count: u8,
    latest: Time,
}

/// How often one worker has seen each of the latest messages that could be in a loop.
#[derive(Debug)]
pub(crate) struct RepeatCounts(Box<[RepeatCount]>);

impl RepeatCounts {
    pub(crate) fn new() -> Self {
        Self(vec![RepeatCount { hash: 0, count: 0, latest: Time::ZERO }; COUNTED_MESSAGES].into())
    }

    /// Counts one arrival of `key`, and returns whether the count has reached `limit`. It then starts from 0
    /// again.
    fn reaches(&mut self, now: Time, key: impl Hash, limit: u8) -> bool {
        let hash = FixedState::default().hash_one(key);
        let (entry, hash) = (&mut self.0[hash as usize % COUNTED_MESSAGES], (hash >> 32) as u32);
        let is_recent = now.since(entry.latest) < LONGEST_ROUND;
        let count = match is_recent && entry.hash == hash {
            true => entry.count + 1,
            // Ordinary traffic must not push out a message that has begun to repeat.
            false if is_recent && entry.count > 1 => return false,
            false => 1,
        };
        *entry = RepeatCount { hash, count: if count < limit { count } else { 0 }, latest: now };
        count >= limit
    }
}

impl Sccp {
    /// Returns the envelope with which a Begin goes on. `may_loop` says that its sender could have got it
    /// from capgate.
    ///
    /// Another proxy gives the Begin a new address and id on each pass, so only its contents repeat. The
    /// contents of a load test repeat too, and that must not lose calls. Such a UDT therefore goes on as an
    /// XUDT, whose hop counter runs out only in a real loop.
    #[inline(always)]
    pub(crate) fn onward_envelope<'a>(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'a>,
        may_loop: bool,
    ) -> Result<Envelope<'a>, DropReason> {
        let mut envelope = unitdata.envelope;
        self.count_hop(env, &mut envelope, unitdata.data, may_loop).map(|()| envelope)
    }

    /// Changes the envelope of a Begin into its [onward one](Self::onward_envelope).
    #[inline(always)]
    pub(crate) fn count_hop(
        &mut self,
        env: &Env<'_>,
        envelope: &mut Envelope<'_>,
        begin: &[u8],
        may_loop: bool,
    ) -> Result<(), DropReason> {
        envelope.hops = hops_left(envelope)?;
        if may_loop {
            self.add_hop_counter_if_repeated(env, envelope, portions(begin), SUSPECT_AT);
        }
        Ok(())
    }

    /// Returns the envelope with which a message is relayed to `point_code`.
    ///
    /// A switch that reuses its ids gets the same End again and again, and must not lose one. A UDT or UDTS
    /// that keeps coming is therefore given a hop counter instead of being dropped.
    #[inline]
    pub(crate) fn transit_envelope<'a>(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'a>,
        point_code: PointCode,
    ) -> Result<Envelope<'a>, DropReason> {
        let mut envelope = unitdata.envelope;
        envelope.hops = hops_left(&envelope)?;
        let limit = if point_code == unitdata.origin.opc() { SUSPECT_AT } else { SUSPECT_IN_TRANSIT_AT };
        self.add_hop_counter_if_repeated(
            env,
            &mut envelope,
            (unitdata.origin.network(), unitdata.envelope.calling, unitdata.data),
            limit,
        );
        Ok(envelope)
    }

    /// Makes an XUDT of a UDT if this is arrival number `limit` of `key`.
    #[inline(always)]
    fn add_hop_counter_if_repeated(
        &mut self,
        env: &Env<'_>,
        envelope: &mut Envelope<'_>,
        key: impl Hash,
        limit: u8,
    ) {
        if envelope.format == Format::Unitdata && self.repeats.reaches(env.now, key, limit) {
            (envelope.format, envelope.hops) = (Format::Extended, SUSPECT_HOPS);
        }
    }

    /// Counts one arrival of a message that is known by `key`, and returns whether it has come too often.
    #[inline]
    pub(crate) fn has_looped(&mut self, env: &Env<'_>, key: impl Hash) -> bool {
        self.repeats.reaches(env.now, key, LOOPED_AT)
    }
}

/// Returns the hop counter for the next hop. It fails if the counter has run out. A UDT has none to decrement.
#[inline(always)]
fn hops_left(envelope: &Envelope<'_>) -> Result<u8, DropReason> {
    if envelope.format == Format::Unitdata {
        return Ok(envelope.hops);
    }
    let left = envelope.hops.min(Envelope::MAX_HOPS).checked_sub(1);
    left.filter(|&left| left > 0).ok_or(DropReason::HopLimit)
}
