//! Joins XUDT segments (Q.714 4.1.1.2), on the worker of their link, so that no later message overtakes them.

use std::collections::VecDeque;
use std::time::Duration;

use capgate_parser::sccp::{Delivery, Format, Reassembly, Segmentation};

use crate::base::StoredAddress;
use crate::base::Time;
use crate::m3ua::{LinkId, MAX_FRAME_LEN, MAX_LINKS};
use crate::observe::DropReason;
use crate::worker::Turn;
use crate::worker::inbound::{Origin, Unitdata};
use crate::worker::pending::Octets;

const MAX_OPEN: usize = 1024;

/// T(reassembly).
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Key {
    reference: u32,
    opc: u32,
    calling: StoredAddress,
}

#[derive(Debug)]
struct Partial {
    since: Time,
    origin: Origin,
    first_segment: Octets,
    data: Reassembly,
}

#[derive(Debug)]
pub(crate) struct Reassembler {
    /// The oldest first, each with its index in `partials`.
    open: VecDeque<(Key, usize)>,
    /// How many of those each link has.
    open_by_link: Box<[u16]>,
    partials: Vec<Partial>,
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

    fn position(&self, key: Key) -> Option<usize> {
        self.open.iter().rposition(|(open, _)| *open == key)
    }

    fn link_of(&self, index: usize) -> LinkId {
        self.partials[index].origin.via.link()
    }

    /// In a full table, the oldest of the link that has most: a flood on one link displaces only its own.
    fn position_to_displace(&self) -> Option<usize> {
        if self.open.len() < MAX_OPEN {
            return None;
        }
        let most = self.open_by_link.iter().max()?;
        self.open.iter().position(|&(_, index)| self.open_by_link[self.link_of(index).index()] == *most)
    }

    fn start(&mut self, now: Time, key: Key, first: &Unitdata<'_>) {
        let (since, origin) = (now, first.origin);
        let index = self.free.pop().unwrap_or_else(|| {
            self.partials.push(Partial {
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

impl Turn<'_> {
    #[cold]
    pub(crate) fn receive_segment(&mut self, segment: &Unitdata<'_>, segmentation: Segmentation) {
        let Some(calling) = StoredAddress::new(segment.envelope.calling) else {
            self.turn_back(segment, DropReason::BadSccp);
            return;
        };
        let key = Key { reference: segmentation.reference, opc: segment.origin.label.opc, calling };
        if segmentation.first {
            if let Some(displaced) =
                self.reassembler.position(key).or_else(|| self.reassembler.position_to_displace())
            {
                self.give_up_reassembly(displaced);
            }
            self.reassembler.start(self.env.now, key, segment);
        }
        let Some(position) = self.reassembler.position(key) else {
            self.turn_back(segment, DropReason::Reassembly);
            return;
        };

        let Partial { origin, first_segment, data, .. } =
            &mut self.reassembler.partials[self.reassembler.open[position].1];
        let mut buffer = [0; MAX_FRAME_LEN];
        let whole = match data.push(segmentation, segment.data) {
            Ok(None) => return,
            Ok(Some(data)) => {
                Unitdata::parse(*origin, first_segment).ok().and_then(|first| join(&first, data, &mut buffer))
            }
            Err(_) => None,
        };
        match whole {
            Some(whole) => {
                self.reassembler.close(position);
                self.receive_whole(&whole);
            }
            None => self.give_up_reassembly(position),
        }
    }

    pub(crate) fn expire_reassemblies(&mut self) {
        while let Some(&(_, index)) = self.reassembler.open.front()
            && self.env.now.since(self.reassembler.partials[index].since) >= TIMEOUT
        {
            self.give_up_reassembly(0);
        }
    }

    fn give_up_reassembly(&mut self, position: usize) {
        let partial = &self.reassembler.partials[self.reassembler.open[position].1];
        let (origin, first_segment) = (partial.origin, partial.first_segment.clone());
        self.reassembler.close(position);
        if let Ok(first) = Unitdata::parse(origin, &first_segment) {
            self.turn_back(&first, DropReason::Reassembly);
        }
    }
}

/// The whole message as one LUDT, so that it can be kept and handed on like any other.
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
