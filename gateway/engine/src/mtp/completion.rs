//! A message is counted and mirrored as sent only when a socket has taken it.
//!
//! Until then it may still be dropped: from an outage queue, on its way to another worker, or with the send
//! queue of a failed association. So a [`Completion`] goes with it wherever it waits, and is dropped with it.

use std::num::NonZero;

use bytes::{Buf, BufMut};

use crate::base::Side;
use crate::base::record::BadRecord;
use crate::m3ua::LinkId;
use crate::observe::mirror_record::{MirroredDialogue, side_of};
use crate::observe::{Env, MirrorDrop};
use crate::settings::{OUTBOUND, TRACER};

/// The length of a completion that is not tapped: its counters and a flag.
const PLAIN_LEN: usize = Counters::ENCODED_LEN + 1;
pub(crate) const MAX_COMPLETION_LEN: usize = PLAIN_LEN + Tapped::ENCODED_LEN;

/// The counters that count a message, besides those of its link.
///
/// They are one word, `| kind: 8 | route or mirror: 16 | backend: 16 |`, because those of every sent message are
/// compared with those of the one before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counters(pub(super) u64);

impl Counters {
    /// The message is capgate's own, or is only passing through.
    pub(crate) const NONE: Self = Self(0);
    const ENCODED_LEN: usize = 1 + 2 + 2;
    const TO_NETWORK: u8 = 1;
    const TO_SERVICE: u8 = Self::TO_NETWORK + Side::Service as u8;
    const MIRROR: u8 = 3;

    #[inline(always)]
    pub(crate) fn traffic(route: u16, backend: u16, to: Side) -> Self {
        Self::of(Self::TO_NETWORK + to as u8, route, backend)
    }

    pub(crate) fn mirror(mirror: u16) -> Self {
        Self::of(Self::MIRROR, mirror, 0)
    }

    #[inline(always)]
    fn of(kind: u8, first: u16, second: u16) -> Self {
        Self(u64::from(kind) << 32 | u64::from(first) << 16 | u64::from(second))
    }

    #[inline(always)]
    fn parts(self) -> (u8, u16, u16) {
        ((self.0 >> 32) as u8, (self.0 >> 16) as u16, self.0 as u16)
    }
}

/// The mirrors and traces that are to get a copy of a message once it has been sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tapped {
    pub dialogue: MirroredDialogue,
    pub to: Side,
    /// A bit for each mirror, by its index in the configuration `generation`. The dialogue holds the traces.
    pub mirrors: u32,
    pub generation: u64,
}

impl Tapped {
    pub(super) const ENCODED_LEN: usize = MirroredDialogue::ENCODED_LEN + 1 + 4 + 8;

    /// Returns the indexes of the message's mirrors, and that of the traces if one has chosen its dialogue.
    pub(crate) fn readers<'a>(&self, env: &Env<'a>) -> impl Iterator<Item = usize> + use<'a> {
        let mirrors = mirrors_of(env, self.mirrors, self.generation).map(|(_, index)| index);
        mirrors.chain((self.dialogue.traces != 0).then_some(TRACER))
    }

    #[cold]
    pub(crate) fn count_as_dropped(&self, env: &Env<'_>) {
        self.readers(env).for_each(|index| env.stats.mirrors[index].drops(MirrorDrop::Backlog).increment());
    }

    pub(super) fn put(&self, out: &mut impl BufMut) {
        self.dialogue.put(out);
        out.put_u8(self.to as u8);
        out.put_u32_ne(self.mirrors);
        out.put_u64_ne(self.generation);
    }

    pub(super) fn get(body: &mut &[u8]) -> Result<Self, BadRecord> {
        Ok(Self {
            dialogue: MirroredDialogue::get(body)?,
            to: side_of(body.try_get_u8()?),
            mirrors: body.try_get_u32_ne()?,
            generation: body.try_get_u64_ne()?,
        })
    }
}

/// Returns the bit and the index of each mirror that has a bit in `chosen_by`, and has existed since
/// `generation`.
pub(crate) fn mirrors_of<'a>(
    env: &Env<'a>,
    mut chosen_by: u32,
    generation: u64,
) -> impl Iterator<Item = (u32, usize)> + use<'a> {
    let (registry, known) = (&env.config.registry.mirrors, env.config.mirrors.len());
    let chosen = std::iter::from_fn(move || {
        let index = NonZero::new(chosen_by)?.trailing_zeros();
        chosen_by ^= 1 << index;
        Some((1 << index, index as usize))
    });
    chosen.filter(move |&(_, index)| index < known && registry.has_served_since(index, generation))
}

/// What is to be done when a socket has taken a message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Completion {
    pub counters: Counters,
    pub tapped: Option<Tapped>,
}

impl Completion {
    #[inline(always)]
    pub(crate) fn encoded_len(&self) -> usize {
        if self.tapped.is_some() { MAX_COMPLETION_LEN } else { PLAIN_LEN }
    }

    /// Writes the [`encoded_len`](Self::encoded_len) octets of the completion to the body of a record.
    #[inline(always)]
    pub(crate) fn put(&self, out: &mut impl BufMut) {
        out.put_uint_ne(self.counters.0, Counters::ENCODED_LEN);
        out.put_u8(self.tapped.is_some().into());
        if let Some(tapped) = &self.tapped {
            tapped.put(out);
        }
    }

    #[inline(always)]
    pub(crate) fn get(body: &mut &[u8]) -> Result<Self, BadRecord> {
        let counters = Counters(body.try_get_uint_ne(Counters::ENCODED_LEN)?);
        let tapped = if body.try_get_u8()? == 0 { None } else { Some(Tapped::get(body)?) };
        Ok(Self { counters, tapped })
    }
}

/// Messages that a socket has taken, and that the same counters count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SentMessages {
    pub counters: Counters,
    pub messages: u64,
    pub frames: u64,
}

impl SentMessages {
    /// Counts the messages as sent on `link`. Returns false, and counts nothing, if this worker does not have
    /// their counters yet: the worker that wrote them may already have a newer configuration.
    #[inline(always)]
    pub(crate) fn try_count(self, env: &Env<'_>, link: LinkId) -> bool {
        let stats = env.stats;
        match self.counters.parts() {
            (kind @ (Counters::TO_NETWORK | Counters::TO_SERVICE), route, backend) => {
                let outbound = (route == OUTBOUND).then_some(&stats.outbound);
                let route = stats.routes.get(usize::from(route)).or(outbound);
                let Some((route, backend)) = route.zip(stats.backends.get(usize::from(backend))) else {
                    return false;
                };
                for traffic in [&route.traffic, &backend.traffic] {
                    if kind == Counters::TO_SERVICE { &traffic.to_backend } else { &traffic.to_network }
                        .add(self.messages);
                }
            }
            (Counters::MIRROR, mirror, _) => stats.mirrors[usize::from(mirror)].messages.add(self.messages),
            _ => {}
        }
        stats.links[link.index()].sent.add(self.frames);
        true
    }
}
