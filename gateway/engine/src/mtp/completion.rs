//! Counts and mirrors a message as sent only when a socket has taken it.
//!
//! Until then it may still be dropped: from an outage queue, on its way to another worker, or with the send
//! queue of a failed association. So a [`Completion`] goes with it wherever it waits, and is dropped with it.
//! Beside each send queue lies a queue of them:
//!
//! ```text
//! | frames | 0: 3 | length of the entry: 4 | mark of its end in the send queue: 8 | completion | frames, if tapped |
//! ```

use crate::base::FrameQueue;
use crate::base::Time;
use crate::m3ua::LinkId;
use crate::observe::mirror_record::{self as record, MirrorEvent, Record, Subject};
use crate::settings::OUTBOUND;
use crate::worker::Env;
use crate::worker::id::Side;

const ENTRY_HEADER_LEN: usize = 16;
const COUNTERS_LEN: usize = 8;
const TAPPED_LEN: usize = 12 + record::HEADER_LEN;
pub(crate) const MAX_COMPLETION_LEN: usize = COUNTERS_LEN + TAPPED_LEN;

/// Which counters count a message, besides those of its link.
#[derive(Clone, Copy, Debug, Default)]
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

/// The mirrors and traces that are to be shown a message of a watched dialogue.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tapped {
    pub subject: Subject,
    pub to: Side,
    /// A bit for each mirror of `generation`. The traces are in `subject`.
    pub mirrors: u32,
    pub generation: u64,
}

/// What is to be done when a message has left.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Completion {
    pub counters: Counters,
    pub tapped: Option<Tapped>,
}

impl Completion {
    #[inline(always)]
    pub(crate) fn encoded_len(&self) -> usize {
        if self.tapped.is_some() { MAX_COMPLETION_LEN } else { COUNTERS_LEN }
    }

    /// Writes the completion at the start of `out`, and gives the rest.
    #[inline(always)]
    pub(crate) fn write<'a>(&self, out: &'a mut [u8]) -> &'a mut [u8] {
        let (kind, first, second) = match self.counters {
            Counters::None => (0, 0, 0),
            Counters::Traffic { route, backend, to: Side::Network } => (1, route, backend),
            Counters::Traffic { route, backend, to: Side::Service } => (2, route, backend),
            Counters::Mirror(mirror) => (3, mirror, 0),
        };
        let (own, rest) = out.split_at_mut(self.encoded_len());
        let halves = [kind, first, second, self.tapped.is_some().into()];
        own[..COUNTERS_LEN].copy_from_slice(halves.map(u16::to_ne_bytes).as_flattened());
        if let Some(Tapped { subject, to, mirrors, generation }) = self.tapped {
            let own = &mut own[COUNTERS_LEN..];
            own[..4].copy_from_slice(&mirrors.to_ne_bytes());
            own[4..12].copy_from_slice(&generation.to_ne_bytes());
            Record { subject, ..Record::bare(MirrorEvent::Sent(to), Time::ZERO, LinkId::new(0)) }
                .write(&mut own[12..]);
        }
        rest
    }

    /// Reads a completion from the start of `octets`, and gives the rest.
    #[inline(always)]
    pub(crate) fn split(octets: &[u8]) -> Option<(Self, &[u8])> {
        let (halves, rest) = octets.split_first_chunk::<COUNTERS_LEN>()?;
        let [kind, first, second, is_tapped] =
            [0, 2, 4, 6].map(|at| u16::from_ne_bytes([halves[at], halves[at + 1]]));
        let counters = match kind {
            1 => Counters::Traffic { route: first, backend: second, to: Side::Network },
            2 => Counters::Traffic { route: first, backend: second, to: Side::Service },
            3 => Counters::Mirror(first),
            _ => Counters::None,
        };
        if is_tapped == 0 {
            return Some((Self { counters, tapped: None }, rest));
        }
        let (&mirrors, rest) = rest.split_first_chunk()?;
        let (&generation, rest) = rest.split_first_chunk()?;
        let (header, rest) = rest.split_at_checked(record::HEADER_LEN)?;
        let Record { happening: MirrorEvent::Sent(to), subject, .. } = Record::parse(header)? else {
            return None;
        };
        let (mirrors, generation) = (u32::from_ne_bytes(mirrors), u64::from_ne_bytes(generation));
        Some((Self { counters, tapped: Some(Tapped { subject, to, mirrors, generation }) }, rest))
    }

    /// Whether this worker has the counters yet. The message's own worker may be an edition ahead.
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
        if self.0.len() + ENTRY_HEADER_LEN + MAX_COMPLETION_LEN + len <= self.0.limit() / 2 {
            let unsent = send_queue.unsent();
            self.push(send_queue.mark(), frames, completion, &unsent[unsent.len() - len..]);
        } else {
            tapped.count_as_dropped(env);
            self.push(send_queue.mark(), frames, &Completion { tapped: None, ..*completion }, &[]);
        }
    }

    #[inline(always)]
    fn push(&mut self, end: u64, frames: usize, completion: &Completion, copy: &[u8]) {
        let len = ENTRY_HEADER_LEN + completion.encoded_len() + copy.len();
        let Some((header, rest)) =
            self.0.reserve(len).and_then(|it| it.split_first_chunk_mut::<ENTRY_HEADER_LEN>())
        else {
            return;
        };
        header[..8].copy_from_slice([[frames as u8, 0, 0, 0], (len as u32).to_be_bytes()].as_flattened());
        header[8..].copy_from_slice(&end.to_ne_bytes());
        completion.write(rest).copy_from_slice(copy);
    }

    #[inline(always)]
    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.0.frames().map_while(|entry| {
            let (&[frames, _, _, _, _, _, _, _, end @ ..], rest) =
                entry.split_first_chunk::<ENTRY_HEADER_LEN>()?;
            let (completion, copy) = Completion::split(rest)?;
            Some(Entry {
                len: entry.len(),
                frames: frames.into(),
                end: u64::from_ne_bytes(end),
                completion,
                copy,
            })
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
