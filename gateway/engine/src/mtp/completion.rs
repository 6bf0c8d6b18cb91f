//! A message is counted and mirrored as sent only when a socket has taken it.
//!
//! Until then it may still be dropped: from an outage queue, on its way to another worker, or with the send
//! queue of a failed association. So a [`Completion`] goes with it wherever it waits, and is dropped with it.

use bytes::{Buf, BufMut};

use crate::base::FrameQueue;
use crate::base::Side;
use crate::base::record::{self, BadRecord};
use crate::m3ua::LinkId;
use crate::observe::mirror_record::{Subject, side_of};
use crate::observe::{Env, MirrorDrop};
use crate::settings::OUTBOUND;
use crate::settings::TRACER;
use std::num::NonZero;

/// The length of a completion that is not tapped: its counters and a flag.
const PLAIN_LEN: usize = Counters::ENCODED_LEN + 1;
pub(crate) const MAX_COMPLETION_LEN: usize = PLAIN_LEN + Tapped::ENCODED_LEN;

/// The counters that count a message, besides those of its link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Counters {
    /// The message is capgate's own, or is only passing through.
    #[default]
    None,
    Traffic {
        route: u16,
        backend: u16,
        to: Side,
    },
    Mirror(u16),
}

impl Counters {
    const ENCODED_LEN: usize = 1 + 2 + 2;

    const NONE: u8 = 0;
    const TO_NETWORK: u8 = 1;
    const TO_SERVICE: u8 = 2;
    const MIRROR: u8 = 3;

    #[inline(always)]
    fn put(self, out: &mut impl BufMut) {
        let (kind, first, second) = match self {
            Self::None => (Self::NONE, 0, 0),
            Self::Traffic { route, backend, to: Side::Network } => (Self::TO_NETWORK, route, backend),
            Self::Traffic { route, backend, to: Side::Service } => (Self::TO_SERVICE, route, backend),
            Self::Mirror(mirror) => (Self::MIRROR, mirror, 0),
        };
        out.put_u8(kind);
        out.put_u16_ne(first);
        out.put_u16_ne(second);
    }

    #[inline(always)]
    fn get(body: &mut &[u8]) -> Result<Self, BadRecord> {
        Ok(match (body.try_get_u8()?, body.try_get_u16_ne()?, body.try_get_u16_ne()?) {
            (Self::NONE, _, _) => Self::None,
            (Self::TO_NETWORK, route, backend) => Self::Traffic { route, backend, to: Side::Network },
            (Self::TO_SERVICE, route, backend) => Self::Traffic { route, backend, to: Side::Service },
            (Self::MIRROR, mirror, _) => Self::Mirror(mirror),
            _ => return Err(BadRecord),
        })
    }
}

/// The mirrors and traces that are to get a copy of a message once it has been sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tapped {
    pub subject: Subject,
    pub to: Side,
    /// A bit for each mirror, by its index in the configuration `generation`. The dialogue holds the traces.
    pub mirrors: u32,
    pub generation: u64,
}

impl Tapped {
    pub(super) const ENCODED_LEN: usize = Subject::ENCODED_LEN + 1 + 4 + 8;

    pub(super) fn put(&self, out: &mut impl BufMut) {
        self.subject.put(out);
        out.put_u8(self.to as u8);
        out.put_u32_ne(self.mirrors);
        out.put_u64_ne(self.generation);
    }

    pub(super) fn get(body: &mut &[u8]) -> Result<Self, BadRecord> {
        Ok(Self {
            subject: Subject::get(body)?,
            to: side_of(body.try_get_u8()?),
            mirrors: body.try_get_u32_ne()?,
            generation: body.try_get_u64_ne()?,
        })
    }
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
        self.counters.put(out);
        out.put_u8(self.tapped.is_some().into());
        if let Some(tapped) = &self.tapped {
            tapped.put(out);
        }
    }

    #[inline(always)]
    pub(crate) fn get(body: &mut &[u8]) -> Result<Self, BadRecord> {
        let counters = Counters::get(body)?;
        let tapped = if body.try_get_u8()? == 0 { None } else { Some(Tapped::get(body)?) };
        Ok(Self { counters, tapped })
    }

    /// Returns whether this worker has the counters yet. The worker that wrote the message may already have a
    /// newer configuration.
    #[inline(always)]
    pub(crate) fn is_countable(&self, env: &Env<'_>) -> bool {
        let Counters::Traffic { route, backend, .. } = self.counters else { return true };
        usize::from(backend) < env.stats.backends.len()
            && (usize::from(route) < env.stats.routes.len() || route == OUTBOUND)
    }

    #[inline(always)]
    pub(crate) fn count(&self, env: &Env<'_>, link: LinkId, frames: usize) {
        env.stats.links[link.index()].sent.add(frames as u64);
        match self.counters {
            Counters::None => {}
            Counters::Traffic { route, backend, to } => {
                for traffic in env.traffic(route, backend) {
                    if to == Side::Service { &traffic.to_backend } else { &traffic.to_network }.increment();
                }
            }
            Counters::Mirror(mirror) => env.stats.mirrors[usize::from(mirror)].messages.increment(),
        }
    }
}

/// The completions of the messages in one association's send queue, in their order.
#[derive(Debug)]
pub(crate) struct CompletionQueue(FrameQueue);

pub(crate) struct Entry<'a> {
    pub len: usize,
    pub frames: usize,
    pub end: u64,
    pub completion: Completion,
    pub copy: &'a [u8],
}

impl CompletionQueue {
    /// An entry without frames is at most about half as long as its message, and those with frames may fill half of
    /// this queue. So it has room for as long as `send_queue` has.
    pub(crate) fn new(send_queue: &FrameQueue) -> Self {
        Self(FrameQueue::new(send_queue.limit()))
    }

    /// Enters the message whose `frames` frames are the last `len` octets of `send_queue`.
    #[inline(always)]
    pub(crate) fn enter(
        &mut self,
        env: &Env<'_>,
        send_queue: &FrameQueue,
        (len, frames): (usize, usize),
        completion: &Completion,
    ) {
        let Some(tapped) = &completion.tapped else {
            return self.push(send_queue.mark(), frames, completion, &[]);
        };
        if self.0.len() + record::HEADER_LEN + 8 + MAX_COMPLETION_LEN + len <= self.0.limit() / 2 {
            let unsent = send_queue.unsent();
            self.push(send_queue.mark(), frames, completion, &unsent[unsent.len() - len..]);
        } else {
            tapped.count_as_dropped(env);
            self.push(send_queue.mark(), frames, &Completion { tapped: None, ..*completion }, &[]);
        }
    }

    #[inline(always)]
    fn push(&mut self, end: u64, frames: usize, completion: &Completion, copy: &[u8]) {
        let len = 8 + completion.encoded_len() + copy.len();
        if let Some(mut body) = record::reserve(&mut self.0, frames as u8, len) {
            body.put_u64_ne(end);
            completion.put(&mut body);
            body.put_slice(copy);
        }
    }

    #[inline(always)]
    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.0.frames().map_while(|entry| {
            let (frames, mut body) = record::parse(entry).ok()?;
            let (end, completion) = (body.try_get_u64_ne().ok()?, Completion::get(&mut body).ok()?);
            Some(Entry { len: entry.len(), frames: frames.into(), end, completion, copy: body })
        })
    }

    pub(crate) fn consume(&mut self, len: usize) {
        self.0.consume(len);
    }

    /// The completion of each message that has not wholly left `send_queue`.
    pub(crate) fn unsent(&self, send_queue: &FrameQueue) -> impl Iterator<Item = Completion> {
        self.entries().filter(|entry| !send_queue.has_passed(entry.end)).map(|entry| entry.completion)
    }
}

impl Tapped {
    /// The indexes of its mirrors, and that of the traces if one has chosen it.
    pub(crate) fn readers<'a>(&self, env: &Env<'a>) -> impl Iterator<Item = usize> + use<'a> {
        let mirrors = mirrors_of(env, self.mirrors, self.generation).map(|(_, index)| index);
        mirrors.chain((self.subject.traces != 0).then_some(TRACER))
    }

    #[cold]
    pub(crate) fn count_as_dropped(&self, env: &Env<'_>) {
        self.readers(env).for_each(|index| env.stats.mirrors[index].drops(MirrorDrop::Backlog).increment());
    }
}

/// The bit and the index of each mirror that has a bit in `chosen_by`, and has been there since `generation`.
pub(crate) fn mirrors_of<'a>(
    env: &Env<'a>,
    mut chosen_by: u32,
    generation: u64,
) -> impl Iterator<Item = (u32, usize)> + use<'a> {
    let (roll, known) = (&env.config.registry.mirrors, env.config.mirrors.len());
    let chosen = std::iter::from_fn(move || {
        let index = NonZero::new(chosen_by)?.trailing_zeros();
        chosen_by ^= 1 << index;
        Some((1 << index, index as usize))
    });
    chosen.filter(move |&(_, index)| index < known && roll.has_served_since(index, generation))
}
