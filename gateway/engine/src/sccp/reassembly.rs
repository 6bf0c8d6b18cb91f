//! Joins XUDT segments (Q.714 4.1.1.2), on the worker of their link, so that no later message overtakes them.

use std::collections::VecDeque;
use std::time::Duration;

use capgate_parser::sccp::{Delivery, Format, Reassembly, Segmentation};

use super::unitdata::{Octets, Unitdata};
use crate::base::{PointCode, StoredAddress, Time};
use crate::m3ua::{LinkId, MAX_LINKS};
use crate::mtp::Origin;
use crate::observe::DropReason;

const MAX_OPEN: usize = 1024;

/// The timer T(reassembly) of Q.714.
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct SegmentKey {
    reference: u32,
    opc: PointCode,
    calling: StoredAddress,
}

#[derive(Debug)]
struct PartialMessage {
    since: Time,
    origin: Origin,
    first_segment: Octets,
    data: Reassembly,
}

#[derive(Debug)]
pub(crate) struct Reassembler {
    /// The incomplete messages, the oldest first, each with its index in `partials`.
    open: VecDeque<(SegmentKey, usize)>,
    /// The number of incomplete messages of each link.
    open_by_link: Box<[u16]>,
    partials: Vec<PartialMessage>,
    free: Vec<usize>,
}

impl Reassembler {
    pub(crate) fn new() -> Self {
        Self {
            open: VecDeque::with_capacity(MAX_OPEN),
            open_by_link: vec![0; MAX_LINKS].into(),
            partials: Vec::with_capacity(MAX_OPEN),
            free: Vec::with_capacity(MAX_OPEN),
        }
    }

    fn position(&self, key: SegmentKey) -> Option<usize> {
        self.open.iter().rposition(|(open, _)| *open == key)
    }

    fn link_of(&self, index: usize) -> LinkId {
        self.partials[index].origin.via.link()
    }

    /// Returns the message to give up if the table is full. That is the oldest of the link that has the most,
    /// so that a flood on one link displaces only that link's messages.
    fn position_to_displace(&self) -> Option<usize> {
        if self.open.len() < MAX_OPEN {
            return None;
        }
        let most = self.open_by_link.iter().max()?;
        self.open.iter().position(|&(_, index)| self.open_by_link[self.link_of(index).index()] == *most)
    }

    fn start(&mut self, now: Time, key: SegmentKey, first: &Unitdata<'_>) {
        let (since, origin) = (now, first.origin);
        let index = self.free.pop().unwrap_or_else(|| {
            self.partials.push(PartialMessage {
                since,
                origin,
                first_segment: Octets::new(),
                data: Reassembly::new(),
            });
            self.partials.len() - 1
        });
        let partial = &mut self.partials[index];
        (partial.since, partial.origin) = (since, origin);
        partial.first_segment.clear();
        partial.first_segment.extend_from_slice(first.sccp);
        self.open.push_back((key, index));
        self.open_by_link[origin.via.link().index()] += 1;
    }

    fn close(&mut self, position: usize) {
        if let Some((_, index)) = self.open.remove(position) {
            self.open_by_link[self.link_of(index).index()] -= 1;
            self.free.push(index);
        }
    }
}

/// What a segment has led to.
#[must_use]
pub(crate) enum Reassembled<'a> {
    /// More segments have to come.
    Incomplete,
    Whole(Unitdata<'a>),
    /// The segment belongs to no message.
    Refused(DropReason),
    /// The segment is out of order, and its message has been given up.
    Failed(FirstSegment),
}

/// The start of a message that has been given up, which its sender may get back.
pub(crate) type FirstSegment = (Origin, Octets);

impl Reassembler {
    /// Gives up the message that a first segment displaces: an earlier message with the same reference, or
    /// another if the table is full.
    pub(crate) fn make_room(
        &mut self,
        segment: &Unitdata<'_>,
        segmentation: Segmentation,
    ) -> Option<FirstSegment> {
        let key = SegmentKey::of(segment, segmentation).filter(|_| segmentation.first)?;
        self.position(key).or_else(|| self.position_to_displace()).map(|position| self.give_up(position))
    }

    /// Adds a segment, after [`make_room`](Self::make_room). A whole message is written to `buffer`.
    pub(crate) fn push<'a>(
        &mut self,
        now: Time,
        segment: &Unitdata<'_>,
        segmentation: Segmentation,
        buffer: &'a mut [u8],
    ) -> Reassembled<'a> {
        let Some(key) = SegmentKey::of(segment, segmentation) else {
            return Reassembled::Refused(DropReason::BadSccp);
        };
        if segmentation.first {
            self.start(now, key, segment);
        }
        let Some(position) = self.position(key) else { return Reassembled::Refused(DropReason::Reassembly) };
        let PartialMessage { origin, first_segment, data, .. } = &mut self.partials[self.open[position].1];
        let whole = match data.push(segmentation, segment.data) {
            Ok(None) => return Reassembled::Incomplete,
            Ok(Some(data)) => {
                Unitdata::parse(*origin, first_segment).ok().and_then(|first| join(&first, data, buffer))
            }
            Err(_) => None,
        };
        let Some(whole) = whole else { return Reassembled::Failed(self.give_up(position)) };
        self.close(position);
        Reassembled::Whole(whole)
    }

    /// Gives up one message whose time has run out.
    pub(crate) fn poll_expired(&mut self, now: Time) -> Option<FirstSegment> {
        let &(_, index) = self.open.front()?;
        (now.since(self.partials[index].since) >= TIMEOUT).then(|| self.give_up(0))
    }

    fn give_up(&mut self, position: usize) -> FirstSegment {
        let partial = &self.partials[self.open[position].1];
        let first = (partial.origin, partial.first_segment.clone());
        self.close(position);
        first
    }
}

impl SegmentKey {
    /// `None` if the calling address is too long to keep.
    fn of(segment: &Unitdata<'_>, Segmentation { reference, .. }: Segmentation) -> Option<Self> {
        Some(Self {
            reference,
            opc: segment.origin.opc(),
            calling: StoredAddress::new(segment.envelope.calling)?,
        })
    }
}

/// Writes the whole message as one LUDT, so that it can be kept and handed on like any other.
fn join<'a>(first: &Unitdata<'_>, data: &[u8], buffer: &'a mut [u8]) -> Option<Unitdata<'a>> {
    let mut envelope = first.envelope;
    let segmentation = envelope.segmentation.take()?;
    if let Delivery::Forward { in_sequence, .. } = &mut envelope.delivery {
        *in_sequence = segmentation.in_sequence;
    }
    envelope.format = Format::Long;
    let sccp = buffer.get_mut(..envelope.encoded_len(data.len())?)?;
    envelope.write(sccp, data.len()).ok()?.copy_from_slice(data);
    Unitdata::parse(Origin { is_reassembled: true, ..first.origin }, sccp).ok()
}
