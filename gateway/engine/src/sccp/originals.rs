//! The latest forwarded messages that ask to be returned, as their senders sent them.
//!
//! A message that comes back has capgate's addresses and ids, may be rewritten, translated or cut into
//! segments, and may belong to a dialogue that has ended. Its sender is owed its own message (Q.714 4.2).

use std::cmp::Reverse;
use std::time::Duration;

use capgate_parser::sccp::{Delivery, Envelope};
use capgate_parser::tcap::{Message, Remnant, TransactionId};

use super::addressing::address_in;
use super::payload::portions;
use super::unitdata::{Octets, Unitdata};
use crate::base::{GOLDEN_STEP, NetworkId, StoredAddress, Time, is_same_party};
use crate::m3ua::LinkId;
use crate::mtp::Origin;
use crate::observe::Env;
use crate::settings::Transit;

/// The octets and the entries are two rings, each of which overwrites its oldest content.
const MAX_OCTETS: usize = 2 << 20;
const MAX_ENTRIES: usize = 1 << 14;
/// The ring of entries takes its memory in steps of this many entries.
const GROWTH: usize = MAX_ENTRIES / 256;
const OCTETS_LEN: usize = MAX_OCTETS + u16::MAX as usize;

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
    /// The link that the message was sent on. It can come back only from that link's network.
    pub link: LinkId,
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

/// Adds vacant entries, and returns the first of them.
#[cold]
#[inline(never)]
fn grow<'a>(entries: &'a mut Vec<Original>, &origin: &Origin) -> &'a mut Original {
    let sent = SentForm {
        ids: [None; 2],
        data_len: 0,
        called: StoredAddress::EMPTY,
        link: LinkId::new(0),
        is_relayed: false,
    };
    let vacant = Original { sent, origin, since: Time::ZERO, generation: 0, start: 0, len: 0, previous: 0 };
    let first = entries.len();
    entries.resize(first + GROWTH, vacant);
    &mut entries[first]
}

#[derive(Debug)]
pub(crate) struct Originals {
    /// A message that starts near the end of the ring runs on into the octets behind it.
    octets: Box<[u8; OCTETS_LEN]>,
    written: u64,
    /// Entry number `n` lies at `n % MAX_ENTRIES`.
    entries: Vec<Original>,
    /// The number of entries that have ever been kept. The low bits are the number of the next one.
    kept: u64,
    /// How many of those have been put into their buckets. Few messages come back, so that is done only when one does.
    indexed: u64,
    /// Each bucket has the number of the latest entry whose ids hash to it.
    buckets: Box<[u32]>,
}

impl Originals {
    pub(crate) fn new() -> Self {
        Self {
            octets: vec![0; OCTETS_LEN].try_into().expect("the length of the array"),
            written: 0,
            entries: Vec::with_capacity(MAX_ENTRIES),
            kept: 0,
            indexed: 0,
            buckets: vec![u32::MAX; MAX_ENTRIES].into(),
        }
    }

    /// Keeps `unitdata`, which has just been forwarded, if it asks to be returned.
    #[inline(always)]
    pub(crate) fn keep(&mut self, env: &Env<'_>, unitdata: &Unitdata<'_>, sent: SentForm<&StoredAddress>) {
        let Delivery::Forward { return_on_error: true, .. } = unitdata.envelope.delivery else { return };
        let (index, start, len) =
            (self.kept as usize % MAX_ENTRIES, self.written, unitdata.sccp.len() as u16);
        self.kept += 1;
        self.written += u64::from(len);
        let entry = match self.entries.get_mut(index) {
            Some(oldest) => oldest,
            None => grow(&mut self.entries, &unitdata.origin),
        };
        let SentForm { ids, data_len, called, link, is_relayed } = sent;
        (entry.start, entry.len) = (start, len);
        (entry.sent.ids, entry.sent.data_len, entry.sent.is_relayed) = (ids, data_len, is_relayed);
        (entry.sent.called, entry.sent.link) = (*called, link);
        entry.origin = unitdata.origin;
        (entry.since, entry.generation) = (env.now, env.config.registry.generation);
        self.octets[offset(start)..][..len.into()].copy_from_slice(&unitdata.sccp[..len.into()]);
    }

    /// Puts the entries that have been kept since the last return into their buckets.
    fn index_new_entries(&mut self) {
        let first =
            std::mem::replace(&mut self.indexed, self.kept).max(self.kept.saturating_sub(MAX_ENTRIES as u64));
        for number in first..self.kept {
            let entry = &mut self.entries[number as usize % MAX_ENTRIES];
            entry.previous = std::mem::replace(&mut self.buckets[bucket(entry.sent.ids)], number as u32);
        }
    }

    /// Takes the original of a message that has come back by `link`. `sent` has the addresses as that message had
    /// them on its way out, and `data` may be only its start.
    #[cold]
    pub(crate) fn take(
        &mut self,
        env: &Env<'_>,
        link: LinkId,
        sent: &Envelope<'_>,
        data: &[u8],
    ) -> Option<(Origin, Octets)> {
        self.index_new_entries();
        let Remnant { otid, dtid, .. } = Remnant::of(data);
        let (network, senders) = (env.topology.network_of(link), &env.topology.senders);
        // The end nodes on a link without transit can return only what they were sent.
        let can_come_back = |sent_on| {
            env.topology.network_of(sent_on) == network
                && (senders.are_mates(link, sent_on) || senders.transit(link) != Transit::No)
        };
        let (is_whole, variant) = (Message::parse(data).is_ok(), env.network(network).variant);
        let rank = |index: usize| {
            let Original { sent: form, origin, since, generation, start, len, .. } = self.entries[index];
            let is_current = env.now.since(since) < LONGEST_KEPT
                && self.written - start <= MAX_OCTETS as u64
                && env.config.registry.links.has_served_since(origin.via.link().index(), generation);
            let sent_len = usize::from(form.data_len);
            let has_length = sent_len == data.len() || (!is_whole && sent_len > data.len());
            (is_current && has_length && form.ids == [otid, dtid] && can_come_back(form.link))
                .then_some(())?;
            let original = Unitdata::parse(origin, &self.octets[offset(start)..][..len.into()]).ok()?;
            // Only capgate's own ids are unique. A peer's id means something only with that peer's address.
            let has_parties = (otid.is_some() || is_same_party(form.called.as_slice(), sent.called, variant))
                && (!form.is_relayed || has_relayed_sender(env, &original, network, sent.calling));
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
            let age = (self.kept as u32).wrapping_sub(number).into();
            (1..=self.kept.min(MAX_ENTRIES as u64)).contains(&age).then_some(number as usize % MAX_ENTRIES)
        };
        let first = index_of(self.buckets[bucket(ids)]);
        std::iter::successors(first, move |&index| index_of(self.entries[index].previous))
            .take(MAX_CANDIDATES)
    }
}

/// Whether `calling` is the address with which the relayed `original` has left for `network`.
fn has_relayed_sender(env: &Env<'_>, original: &Unitdata<'_>, network: NetworkId, calling: &[u8]) -> bool {
    let to = env.network(network);
    if network == original.origin.network() {
        return is_same_party(original.envelope.calling, calling, to.variant);
    }
    let converted = original.addresses(env).ok().and_then(|addresses| address_in(to, &addresses.calling));
    converted.is_some_and(|it| is_same_party(it.as_slice(), calling, to.variant))
}

fn offset(position: u64) -> usize {
    position as usize % MAX_OCTETS
}

#[inline]
fn bucket([otid, dtid]: SentIds) -> usize {
    let id = otid.or(dtid).map_or(0, TransactionId::value);
    (id.wrapping_mul(GOLDEN_STEP) >> (u32::BITS - MAX_ENTRIES.ilog2())) as usize
}
