//! The latest forwarded messages that ask to be returned, as their senders sent them.
//!
//! A message that comes back has capgate's addresses and ids, may be rewritten, translated or cut into
//! segments, and may belong to a dialogue that has ended. Its sender is owed its own message (Q.714 4.2).

use std::cmp::Reverse;
use std::time::Duration;

use capgate_parser::sccp::{Delivery, Envelope};
use capgate_parser::tcap::{Message, Remnant, TransactionId};

use super::payload::portions;
use super::unitdata::{Octets, Unitdata};
use crate::base::{GOLDEN_STEP, StoredAddress, Time, is_same_party};
use crate::mtp::Origin;
use crate::observe::Env;

/// The octets and the entries are two rings, each of which overwrites its oldest content.
const MAX_OCTETS: usize = 2 << 20;
const MAX_ENTRIES: usize = 1 << 14;

/// An original is not returned after this time, because its ids may by then stand for another message.
const LONGEST_KEPT: Duration = Duration::from_secs(60);

/// The search for the original of one return looks at no more than this many entries.
const MAX_CANDIDATES: usize = 32;

/// The originating and the destination id of a message as it left.
pub(crate) type SentIds = [Option<TransactionId>; 2];

/// What a message looked like when it left.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SentForm<Address> {
    pub ids: SentIds,
    pub data_len: u16,
    pub called: Address,
    /// Whether the message kept its sender's address and ids.
    pub is_relayed: bool,
}

#[derive(Clone, Copy, Debug)]
struct Original {
    sent: SentForm<StoredAddress>,
    origin: Origin,
    since: Time,
    /// The configuration generation in which the message arrived. A reload may give its link's index to
    /// another link.
    generation: u64,
    /// The start of the SCCP message, counted over all octets that were ever kept.
    start: u64,
    /// The length of the SCCP message. It is 0 once the message has been returned.
    len: u16,
    /// The number of the previous entry in the same bucket.
    previous: u32,
}

impl Original {
    fn vacant(origin: Origin) -> Self {
        let sent =
            SentForm { ids: [None; 2], data_len: 0, called: StoredAddress::default(), is_relayed: false };
        Self { sent, origin, since: Time::ZERO, generation: 0, start: 0, len: 0, previous: 0 }
    }
}

#[derive(Debug)]
pub(crate) struct Originals {
    octets: Box<[u8; MAX_OCTETS]>,
    written: u64,
    /// Entry number `n` lies at `n % MAX_ENTRIES`.
    entries: Vec<Original>,
    next_number: u32,
    /// Each bucket has the number of the latest entry whose ids hash to it.
    buckets: Box<[u32; MAX_ENTRIES]>,
}

impl Originals {
    pub(crate) fn new() -> Self {
        Self {
            octets: boxed_array(0),
            written: 0,
            entries: Vec::with_capacity(MAX_ENTRIES),
            next_number: 0,
            buckets: boxed_array(u32::MAX),
        }
    }

    /// Keeps `unitdata`, which has just been forwarded, if it asks to be returned.
    #[inline(always)]
    pub(crate) fn keep(&mut self, env: &Env<'_>, unitdata: &Unitdata<'_>, sent: SentForm<&StoredAddress>) {
        let Delivery::Forward { return_on_error: true, .. } = unitdata.envelope.delivery else { return };
        let (len, number) = (unitdata.sccp.len(), self.next_number);
        let mut start = self.written;
        if offset(start) + len > MAX_OCTETS {
            start += (MAX_OCTETS - offset(start)) as u64;
        }
        (self.written, self.next_number) = (start + len as u64, number.wrapping_add(1));
        let SentForm { ids, data_len, called, is_relayed } = sent;
        let previous = std::mem::replace(&mut self.buckets[bucket(ids)], number);
        let index = number as usize % MAX_ENTRIES;
        if index >= self.entries.len() {
            self.entries.push(Original::vacant(unitdata.origin));
        }
        let entry = &mut self.entries[index];
        (entry.start, entry.len, entry.previous) = (start, len as u16, previous);
        (entry.sent.ids, entry.sent.data_len, entry.sent.is_relayed) = (ids, data_len, is_relayed);
        entry.sent.called = *called;
        entry.origin = unitdata.origin;
        (entry.since, entry.generation) = (env.now, env.config.registry.generation);
        self.octets[offset(start)..][..len].copy_from_slice(unitdata.sccp);
    }

    /// Takes the original of a message that has come back. `sent` has the addresses as that message had them
    /// on its way out, and `data` may be only its start.
    #[cold]
    pub(crate) fn take(
        &mut self,
        env: &Env<'_>,
        sent: &Envelope<'_>,
        data: &[u8],
    ) -> Option<(Origin, Octets)> {
        let Remnant { otid, dtid, .. } = Remnant::of(data);
        let (is_whole, variant) = (Message::parse(data).is_ok(), env.config.node.variant);
        let rank = |index: usize| {
            let Original { sent: form, origin, since, generation, start, len, .. } = self.entries[index];
            let is_current = env.now.since(since) < LONGEST_KEPT
                && self.written - start <= MAX_OCTETS as u64
                && env.config.registry.links.has_served_since(origin.via.link().index(), generation);
            let sent_len = usize::from(form.data_len);
            let has_length = sent_len == data.len() || (!is_whole && sent_len > data.len());
            (is_current && has_length && form.ids == [otid, dtid]).then_some(())?;
            let original = Unitdata::parse(origin, &self.octets[offset(start)..][..len.into()]).ok()?;
            // Only capgate's own ids are unique. A peer's id means something only with that peer's address.
            let has_parties = (otid.is_some() || is_same_party(form.called.as_slice(), sent.called, variant))
                && (!form.is_relayed || is_same_party(original.envelope.calling, sent.calling, variant));
            // Several messages of one dialogue may be under way. The likeliest has most octets in common.
            let pairs = portions(original.data).iter().zip(portions(data));
            has_parties.then(|| pairs.filter(|(kept, returned)| kept == returned).count())
        };
        let candidates = self.candidates_for([otid, dtid]).filter_map(|index| Some((index, rank(index)?)));
        let (index, _) = candidates.min_by_key(|&(_, likeness)| Reverse(likeness))?;
        let entry = &mut self.entries[index];
        let len = std::mem::take(&mut entry.len).into();
        Some((entry.origin, Octets::from_slice(&self.octets[offset(entry.start)..][..len])))
    }

    /// Returns the indexes of the entries in the bucket of `ids`, the latest first.
    fn candidates_for(&self, ids: SentIds) -> impl Iterator<Item = usize> {
        let index_of = |number: u32| {
            let age = self.next_number.wrapping_sub(number) as usize;
            (1..=self.entries.len()).contains(&age).then_some(number as usize % MAX_ENTRIES)
        };
        let first = index_of(self.buckets[bucket(ids)]);
        std::iter::successors(first, move |&index| index_of(self.entries[index].previous))
            .take(MAX_CANDIDATES)
    }
}

/// Makes a large array without passing it through the stack.
fn boxed_array<T: Clone, const N: usize>(item: T) -> Box<[T; N]> {
    vec![item; N].try_into().unwrap_or_else(|_| unreachable!("the vector has the length of the array"))
}

fn offset(position: u64) -> usize {
    position as usize % MAX_OCTETS
}

#[inline]
fn bucket([otid, dtid]: SentIds) -> usize {
    let id = otid.or(dtid).map_or(0, TransactionId::value);
    (id.wrapping_mul(GOLDEN_STEP) >> (u32::BITS - MAX_ENTRIES.ilog2())) as usize
}
