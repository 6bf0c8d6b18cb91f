//! Reassembles IP fragments, which may come in any order and any number of times.

use std::ops::Range;
use std::time::Duration;

use etherparse::IpNumber;

use super::Skip;
use super::ip::{Addresses, Packet};
use super::lru_table::LruTable;
use super::output::{Output, Position};

const LAYER: &str = "IP";
const MAX_DATAGRAMS: usize = 256;
const MAX_LEN: usize = 65535;
const MAX_FRAGMENTS: usize = 128;
const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Copy)]
pub(super) struct Fragment {
    pub id: u32,
    pub offset: usize,
    pub is_last: bool,
}

/// A datagram that is being reassembled. It is kept once it is whole, so that a repeated fragment does not
/// look like a new datagram.
struct Datagram {
    since: Position,
    data: Vec<u8>,
    /// The ranges that have been received, in the order of their starts.
    filled: Vec<Range<usize>>,
    len: Option<usize>,
    /// Whether a fragment has shown that the datagram may hold SIGTRAN. The loss of any other datagram is not
    /// a fault.
    may_be_sigtran: bool,
}

impl Datagram {
    fn new(since: Position) -> Self {
        Self { since, data: Vec::new(), filled: Vec::new(), len: None, may_be_sigtran: false }
    }

    fn is_whole(&self) -> bool {
        let end = self.filled.iter().try_fold(0, |end, part| (part.start <= end).then(|| part.end.max(end)));
        end.is_some() && end == self.len
    }

    /// Returns whether the fragment can belong to this datagram, rather than to a later one with the same id.
    fn agrees(&self, span: &Range<usize>, part: &[u8], is_last: bool) -> bool {
        let fits = match self.len {
            Some(len) => span.end <= len && (!is_last || span.end == len),
            None => !is_last || self.data.len() <= span.end,
        };
        fits && self.filled.iter().all(|filled| {
            let (start, end) = (filled.start.max(span.start), filled.end.min(span.end));
            start >= end || self.data[start..end] == part[start - span.start..end - span.start]
        })
    }

    fn close(self, output: &mut Output<'_>) {
        if self.may_be_sigtran && !self.is_whole() {
            output.fault_at(self.since, LAYER, "a fragment of this packet is missing");
        }
    }
}

pub(super) struct Datagrams(LruTable<(Addresses, IpNumber, u32), Datagram>);

impl Datagrams {
    pub(super) fn new() -> Self {
        Self(LruTable::new(MAX_DATAGRAMS))
    }

    /// Adds a fragment. Returns the payload if this fragment completes it.
    pub(super) fn add(
        &mut self,
        packet: &Packet<'_>,
        fragment: Fragment,
        may_be_sigtran: bool,
        output: &mut Output<'_>,
    ) -> Option<Vec<u8>> {
        let (part, here) = (packet.payload, output.position(packet.payload));
        let span = fragment.offset..fragment.offset + part.len();
        if packet.missing > 0 || span.end > MAX_LEN {
            if may_be_sigtran {
                output.fault(LAYER, part, "the fragment is truncated or too long");
            }
            return None;
        }
        let key = (packet.addresses, packet.protocol, fragment.id);
        let datagram = self.0.get_or_insert(key, || Datagram::new(here), |oldest| oldest.close(output));
        if here.stamp.is_further_than(TIMEOUT, datagram.since.stamp)
            || datagram.filled.len() == MAX_FRAGMENTS
            || !datagram.agrees(&span, part, fragment.is_last)
        {
            std::mem::replace(datagram, Datagram::new(here)).close(output);
        }
        datagram.may_be_sigtran |= may_be_sigtran;
        let may_be_sigtran = datagram.may_be_sigtran;
        let mut skip = |reason| {
            if may_be_sigtran {
                output.skip(reason);
            }
            None
        };
        if datagram.is_whole() || datagram.filled.contains(&span) {
            return skip(Skip::Retransmission);
        }
        datagram.data.resize(datagram.data.len().max(span.end), 0);
        datagram.data[span.clone()].copy_from_slice(part);
        datagram.len = datagram.len.or(fragment.is_last.then_some(span.end));
        datagram.filled.insert(datagram.filled.partition_point(|filled| filled.start < span.start), span);
        if datagram.is_whole() { Some(datagram.data.clone()) } else { skip(Skip::Fragment) }
    }

    pub(super) fn finish(self, output: &mut Output<'_>) {
        self.0.into_values().for_each(|datagram| datagram.close(output));
    }
}
