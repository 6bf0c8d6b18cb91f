//! Stops a message that wrong routing in the network brings back to capgate again and again.
//!
//! An XUDT or LUDT has a hop counter, which every Begin keeps across capgate (Q.714 2.3.1). A UDT has none,
//! so it is known by capgate's address, by capgate's transaction id, or by being seen too often.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use capgate_parser::sccp::{Address, Envelope, Format};
use capgate_parser::tcap::Message;
use foldhash::fast::FixedState;

use crate::base::Time;
use crate::base::{is_same_party, title_of};
use crate::observe::DropReason;
use crate::settings::Target;
use crate::worker::Turn;
use crate::worker::dispatch::Whereabouts;
use crate::worker::id::{DialogueId, ShadowId, Side};
use crate::worker::inbound::{Addresses, Unitdata, portions};
use crate::worker::table::Slot;

const COUNTED_MESSAGES: usize = 4096;

/// A message that takes longer than this to come again is a new one.
const LONGEST_ROUND: Duration = Duration::from_secs(1);

/// The arrival at which a message with the same sender, id and contents has looped. Two gateways then pass
/// it on 14 times between them, as a hop counter would allow.
const LOOPED_AT: u8 = 8;

/// The arrival at which a UDT with the same contents under new ids is given a hop counter, and its value.
const SUSPECT_AT: u8 = 4;
const SUSPECT_HOPS: u8 = 7;

/// The same for a message that is passed on to another node than the one that it came from. Such messages
/// repeat more often without a loop.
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

    /// Counts one arrival of `key`. Tells whether that makes `limit`, and then counts from 0 again.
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

impl Turn<'_> {
    /// Drops a Begin that capgate has sent itself, and tells whether the message has been dealt with. Its
    /// dialogue is left to the answer timeout, because this may be a copy of a Begin that is being served.
    #[inline]
    pub(crate) fn drop_own_begin(
        &mut self,
        inbound: &Unitdata<'_>,
        message: &Message<'_>,
        addresses: &Addresses<'_>,
    ) -> bool {
        let own = self.env.config.node.point_code;
        let mut is_own = self.is_own_title(&addresses.calling)
            || (addresses.calling.route_on_ssn && addresses.calling.point_code == Some(own))
            || inbound.origin.label.opc == own;
        if !is_own && self.env.topology.shows_switches && inbound.origin.passes == 0 {
            match self.locate(message.otid()) {
                Whereabouts::Worker(owner) => {
                    self.hand_over(owner, inbound);
                    return true;
                }
                Whereabouts::Here(slot, Side::Service) => is_own = self.is_echo(slot, inbound),
                _ => {}
            }
        }
        if is_own {
            self.discard(inbound, DropReason::Loop);
        }
        is_own
    }

    /// Whether `begin`, which bears this dialogue's id, is the one that capgate sent in the switch's name.
    /// A switch may choose the same id by chance, but then for another call and to capgate's address.
    #[cold]
    fn is_echo(&self, slot: Slot, begin: &Unitdata<'_>) -> bool {
        let (dialogue, variant) = (&self.table[slot], self.env.config.node.variant);
        let Some(waiting) = dialogue.pending.map(|ticket| self.pending.get(ticket)) else { return false };
        let is_at = |side, address| is_same_party(dialogue.leg(side).address.as_slice(), address, variant);
        let has_same_contents = Unitdata::parse(waiting.origin, &waiting.sccp)
            .is_ok_and(|first| portions(first.data) == portions(begin.data));
        is_at(Side::Network, begin.envelope.calling)
            && (is_at(Side::Service, begin.envelope.called) || has_same_contents)
    }

    /// The envelope with which a Begin goes on. `may_loop` says that its sender could have it from capgate.
    ///
    /// Another proxy gives each round a new address and id, and only the contents repeat. So do those of a
    /// load test, which must not lose calls. Such a UDT therefore goes on as an XUDT, and its hop counter
    /// settles the question.
    #[inline]
    pub(crate) fn pass_hop<'a>(
        &mut self,
        inbound: &Unitdata<'a>,
        may_loop: bool,
    ) -> Result<Envelope<'a>, DropReason> {
        let envelope = count_hop(inbound.envelope)?;
        Ok(match may_loop {
            true => self.add_hop_counter_if_repeated(envelope, portions(inbound.data), SUSPECT_AT),
            false => envelope,
        })
    }

    /// The envelope with which a message is passed on unchanged, to `point_code`.
    ///
    /// A switch that reuses its ids gets the same End again and again, and must not lose one. A UDT or UDTS
    /// that keeps coming is therefore given a hop counter instead of being dropped.
    #[inline]
    pub(crate) fn pass_transit_hop<'a>(
        &mut self,
        inbound: &Unitdata<'a>,
        point_code: u32,
    ) -> Result<Envelope<'a>, DropReason> {
        let envelope = count_hop(inbound.envelope)?;
        let limit = if point_code == inbound.origin.label.opc { SUSPECT_AT } else { SUSPECT_IN_TRANSIT_AT };
        Ok(self.add_hop_counter_if_repeated(envelope, (envelope.calling, inbound.data), limit))
    }

    /// Makes an XUDT of a UDT if this is arrival number `limit` of `key`.
    #[inline]
    fn add_hop_counter_if_repeated<'a>(
        &mut self,
        mut envelope: Envelope<'a>,
        key: impl Hash,
        limit: u8,
    ) -> Envelope<'a> {
        if envelope.format == Format::Unitdata && self.egress.repeat_counts.reaches(self.env.now, key, limit)
        {
            (envelope.format, envelope.hops) = (Format::Extended, SUSPECT_HOPS);
        }
        envelope
    }

    /// Whether a Begin to capgate comes from a backend or, by its id, from another capgate.
    #[inline]
    pub(crate) fn is_from_proxy(
        &self,
        inbound: &Unitdata<'_>,
        message: &Message<'_>,
        addresses: &Addresses<'_>,
    ) -> bool {
        has_gateway_id(message) || self.sending_backend(inbound, addresses).is_some()
    }

    /// Whether a UDT that is to be relayed has been relayed here too often. It keeps its sender's address
    /// and id, so it comes back unchanged.
    #[inline]
    pub(crate) fn has_looped(&mut self, inbound: &Unitdata<'_>) -> bool {
        inbound.envelope.format == Format::Unitdata
            && self.egress.repeat_counts.reaches(
                self.env.now,
                (inbound.envelope.calling, inbound.data),
                LOOPED_AT,
            )
    }

    /// Whether a Begin keeps coming back from a probe or a shadow of its route. Leaving it out of the mirrors
    /// once ends that, and costs no call.
    #[inline(never)]
    pub(crate) fn has_looped_through_mirror(&mut self, inbound: &Unitdata<'_>, route: Option<u16>) -> bool {
        let config = self.env.config;
        let sends = |&index: &u8| !matches!(config.mirrors[usize::from(index)].target, Target::Capture(_));
        let route = route.and_then(|route| config.routes.get(usize::from(route)));
        route.is_some_and(|route| route.mirrors.iter().any(sends))
            && Message::parse(inbound.data).is_ok_and(|message| {
                let is_from_proxy = inbound
                    .addresses(config.node.variant)
                    .is_ok_and(|addresses| self.is_from_proxy(inbound, &message, &addresses));
                let octets = if is_from_proxy { portions(inbound.data) } else { inbound.data };
                self.egress.repeat_counts.reaches(self.env.now, (octets, "mirror"), LOOPED_AT)
            })
    }

    #[inline]
    pub(crate) fn is_own_title(&self, address: &Address<'_>) -> bool {
        title_of(address).is_some_and(|title| self.env.config.node.address.has_title(title))
    }
}

/// Runs the hop counter down by one, if the message has one.
#[inline]
fn count_hop(mut envelope: Envelope<'_>) -> Result<Envelope<'_>, DropReason> {
    if envelope.format != Format::Unitdata {
        let left = envelope.hops.min(Envelope::MAX_HOPS).checked_sub(1);
        envelope.hops = left.filter(|&left| left > 0).ok_or(DropReason::HopLimit)?;
    }
    Ok(envelope)
}

/// Whether the sender's id has the form that a capgate gives to a backend or a shadow.
#[inline]
fn has_gateway_id(message: &Message<'_>) -> bool {
    message.otid().is_some_and(|id| {
        matches!(DialogueId::of(id), Some((_, Side::Service))) || ShadowId::of(id).is_some()
    })
}
