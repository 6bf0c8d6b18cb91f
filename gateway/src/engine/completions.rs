//! Counts and mirrors a message as sent only when a socket has taken it.
//!
//! Until then it may still be dropped: from an outage queue, on its way to another worker, or with the send
//! queue of a failed association. So a [`Completion`] goes with it wherever it waits, and is dropped with it.
//! Beside each send queue lies a queue of them:
//!
//! ```text
//! | frames | 0: 3 | length of the entry: 4 | mark of its end in the send queue: 8 | completion | frames, if tapped |
//! ```

use super::id::Side;
use super::record::{self, Happening, Record, Subject};
use super::{Context, Turn, handoff};
use crate::config::{MAX_WORKERS, OUTBOUND};
use crate::link::{AssociationId, FrameQueue, LinkId};
use crate::time::Time;

const ENTRY_HEADER_LEN: usize = 16;
const COUNTERS_LEN: usize = 8;
const TAPPED_LEN: usize = 12 + record::HEADER_LEN;
pub(super) const MAX_COMPLETION_LEN: usize = COUNTERS_LEN + TAPPED_LEN;

/// Which counters count a message, besides those of its link.
#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Counters {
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
pub(super) struct Tapped {
    pub subject: Subject,
    pub to: Side,
    /// A bit for each mirror of `edition`. The traces are in `subject`.
    pub mirrors: u32,
    pub edition: u64,
}

/// What is to be done when a message has left.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Completion {
    pub counters: Counters,
    pub tapped: Option<Tapped>,
}

impl Completion {
    #[inline(always)]
    pub(super) fn encoded_len(&self) -> usize {
        if self.tapped.is_some() { MAX_COMPLETION_LEN } else { COUNTERS_LEN }
    }

    /// Writes the completion at the start of `out`, and gives the rest.
    #[inline(always)]
    pub(super) fn write<'a>(&self, out: &'a mut [u8]) -> &'a mut [u8] {
        let (kind, first, second) = match self.counters {
            Counters::None => (0, 0, 0),
            Counters::Traffic { route, backend, to: Side::Network } => (1, route, backend),
            Counters::Traffic { route, backend, to: Side::Backend } => (2, route, backend),
            Counters::Mirror(mirror) => (3, mirror, 0),
        };
        let (own, rest) = out.split_at_mut(self.encoded_len());
        let halves = [kind, first, second, self.tapped.is_some().into()];
        own[..COUNTERS_LEN].copy_from_slice(halves.map(u16::to_ne_bytes).as_flattened());
        if let Some(Tapped { subject, to, mirrors, edition }) = self.tapped {
            let own = &mut own[COUNTERS_LEN..];
            own[..4].copy_from_slice(&mirrors.to_ne_bytes());
            own[4..12].copy_from_slice(&edition.to_ne_bytes());
            Record { subject, ..Record::bare(Happening::Sent(to), Time::ZERO, LinkId::new(0)) }
                .write(&mut own[12..]);
        }
        rest
    }

    /// Reads a completion from the start of `octets`, and gives the rest.
    #[inline(always)]
    pub(super) fn split(octets: &[u8]) -> Option<(Self, &[u8])> {
        let (halves, rest) = octets.split_first_chunk::<COUNTERS_LEN>()?;
        let [kind, first, second, is_tapped] =
            [0, 2, 4, 6].map(|at| u16::from_ne_bytes([halves[at], halves[at + 1]]));
        let counters = match kind {
            1 => Counters::Traffic { route: first, backend: second, to: Side::Network },
            2 => Counters::Traffic { route: first, backend: second, to: Side::Backend },
            3 => Counters::Mirror(first),
            _ => Counters::None,
        };
        if is_tapped == 0 {
            return Some((Self { counters, tapped: None }, rest));
        }
        let (&mirrors, rest) = rest.split_first_chunk()?;
        let (&edition, rest) = rest.split_first_chunk()?;
        let (header, rest) = rest.split_at_checked(record::HEADER_LEN)?;
        let Record { happening: Happening::Sent(to), subject, .. } = Record::parse(header)? else {
            return None;
        };
        let (mirrors, edition) = (u32::from_ne_bytes(mirrors), u64::from_ne_bytes(edition));
        Some((Self { counters, tapped: Some(Tapped { subject, to, mirrors, edition }) }, rest))
    }

    /// Whether this worker has the counters yet. The message's own worker may be an edition ahead.
    #[inline(always)]
    fn is_countable(&self, cx: &Context<'_>) -> bool {
        let Counters::Traffic { route, backend, .. } = self.counters else { return true };
        usize::from(backend) < cx.stats.backends.len()
            && (usize::from(route) < cx.stats.routes.len() || route == OUTBOUND)
    }

    #[inline(always)]
    fn count(&self, cx: &Context<'_>, link: LinkId, frames: usize) {
        cx.stats.links[link.index()].sent.add(frames as u64);
        match self.counters {
            Counters::None => {}
            Counters::Traffic { route, backend, to } => {
                for traffic in cx.traffic(route, backend) {
                    if to == Side::Backend { &traffic.to_backend } else { &traffic.to_network }.increment();
                }
            }
            Counters::Mirror(mirror) => cx.stats.mirrors[usize::from(mirror)].messages.increment(),
        }
    }
}

/// The completions of the messages in one association's send queue, in their order.
#[derive(Debug)]
pub(super) struct CompletionQueue(FrameQueue);

struct Entry<'a> {
    len: usize,
    frames: usize,
    end: u64,
    completion: Completion,
    copy: &'a [u8],
}

impl CompletionQueue {
    /// An entry without frames is at most about half as long as its message, and those with frames may fill half of
    /// this queue. So it has room for as long as `send_queue` has.
    pub(super) fn new(send_queue: &FrameQueue) -> Self {
        Self(FrameQueue::new(send_queue.limit()))
    }

    /// Enters the message whose `frames` frames are the last `len` octets of `send_queue`.
    #[inline(always)]
    pub(super) fn enter(
        &mut self,
        cx: &Context<'_>,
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
            tapped.count_as_dropped(cx);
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
    fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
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

    /// The completion of each message that has not wholly left `send_queue`.
    pub(super) fn unsent(&self, send_queue: &FrameQueue) -> impl Iterator<Item = Completion> {
        self.entries().filter(|entry| !send_queue.has_passed(entry.end)).map(|entry| entry.completion)
    }
}

impl Turn<'_> {
    /// Carries out the completions of all that has left by `via`, whose send queue has given up `left` octets so far.
    pub(super) fn complete_sent(
        &mut self,
        via: AssociationId,
        completion_queue: &mut CompletionQueue,
        left: u64,
    ) {
        let mut completed = 0;
        for Entry { len, frames, end, completion, copy } in completion_queue.entries() {
            if end > left || !completion.is_countable(&self.cx) {
                break;
            }
            completion.count(&self.cx, via.link(), frames);
            if completion.tapped.is_some() {
                self.show_departure(via, &completion, copy);
            }
            completed += len;
        }
        completion_queue.0.consume(completed);
    }

    /// The dialogue's own worker feeds the mirrors, so that they get its messages in order.
    #[inline(never)]
    pub(super) fn show_departure(&mut self, via: AssociationId, completion: &Completion, frames: &[u8]) {
        let Some(tapped) = &completion.tapped else { return };
        let worker = (tapped.subject.key % MAX_WORKERS as u64) as usize;
        if worker == self.cx.worker {
            self.egress.tap.note_departure(&self.cx, via.link(), tapped, frames);
        } else if handoff::write_departure(&mut self.egress.outboxes[worker], via, completion, frames)
            .is_none()
        {
            tapped.count_as_dropped(&self.cx);
        }
    }
}
