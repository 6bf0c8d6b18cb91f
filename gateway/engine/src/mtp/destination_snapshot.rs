//! What the peer of one link has said about destinations, in a form that every worker can look up.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize, fence};

use capgate_parser::sccp::Management;

use crate::m3ua::{Affected, MAX_ASSOCIATIONS};

/// For each link.
pub(crate) const MAX_REPORTS: usize = 2048;

/// The levels of [`Topic::Route`]. In every topic, 0 means that all is well.
pub(crate) const RESTRICTED: u8 = 1;
pub(crate) const UNAVAILABLE: u8 = 2;

/// The level of a congestion topic is a number of steps, each of which sheds one in this many new dialogues.
/// SCCP has as many congestion levels (Q.714 5.2.7).
pub(crate) const CONGESTION_STEPS: u8 = 8;

/// The steps that each level of an SCON stands for.
pub(crate) const STEPS_OF_SCON_LEVEL: [u8; 4] = [0, 2, 5, CONGESTION_STEPS];

/// The lowest SCON level that sheds at least `steps`.
pub(crate) fn scon_level(steps: u8) -> u8 {
    STEPS_OF_SCON_LEVEL.partition_point(|&shed| shed < steps) as u8
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Topic {
    /// DUNA, DRST and DAVA.
    Route,
    /// SCON, from the peer in this slot of the link.
    Congestion(u8),
    /// SSC from the ASP in this slot, where several ASPs share the work of one node.
    AspCongestion(u8),
    /// Any other SSC. This and the next are about the node itself, so they hold for every link to it.
    NodeCongestion,
    /// SSP and SSA.
    Subsystem(u8),
}

impl Topic {
    /// DUPU. Subsystem 1 stands for the whole of a node's SCCP (Q.714 5.2.2).
    pub(crate) const SCCP: Self = Self::Subsystem(Management::SSN);

    fn code(self) -> u64 {
        match self {
            Self::Subsystem(ssn) => ssn.into(),
            Self::Route => 256,
            Self::NodeCongestion => 257,
            Self::Congestion(slot) => 512 + u64::from(slot),
            Self::AspCongestion(slot) => 768 + u64::from(slot),
        }
    }
}

/// One word, which sorts by its fields: `| topic | mask: 8 | point code: 24 | level: 8 |`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Report(u64);

impl Report {
    pub(crate) fn new(topic: Topic, Affected { point_code, mask }: Affected, level: u8) -> Self {
        Self(topic.code() << 40 | u64::from(mask) << 32 | u64::from(point_code) << 8 | u64::from(level))
    }

    fn is_on(self, topic: Topic) -> bool {
        self.0 >> 40 == topic.code()
    }

    fn mask(self) -> u8 {
        (self.0 >> 32) as u8
    }

    fn level(self) -> u8 {
        self.0 as u8
    }
}

/// A sorted copy of a [`SharedDestinations`].
#[derive(Debug, Default)]
pub(crate) struct DestinationSnapshot {
    revision: u64,
    sorted: Vec<Report>,
}

impl DestinationSnapshot {
    /// For a worker, which must not allocate later.
    pub(crate) fn with_room() -> Self {
        Self { revision: 0, sorted: Vec::with_capacity(MAX_REPORTS) }
    }

    /// Makes it a copy of a bulletin that has never been written.
    pub(crate) fn forget(&mut self) {
        self.revision = 0;
        self.sorted.clear();
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.sorted.is_empty()
    }

    /// By the narrowest report that covers the point code.
    pub(crate) fn level(&self, topic: Topic, point_code: u32) -> u8 {
        let mut mask = 0;
        loop {
            let affected = Affected::new(point_code, mask);
            let wanted = Report::new(topic, affected, 0);
            let next = self.sorted.get(self.sorted.partition_point(|&report| report < wanted));
            match next.filter(|next| next.is_on(topic)) {
                Some(next) if next.0 >> 8 == wanted.0 >> 8 => return next.level(),
                Some(next) if affected.mask == mask => mask = next.mask().max(mask + 1),
                _ => return 0,
            }
        }
    }

    pub(crate) fn is_available(&self, point_code: u32) -> bool {
        self.level(Topic::Route, point_code) != UNAVAILABLE
    }

    pub(crate) fn is_restricted(&self, point_code: u32) -> bool {
        self.level(Topic::Route, point_code) == RESTRICTED
    }

    /// The steps to shed on the way through the peer in `slot`. Of several reports the highest holds.
    pub(crate) fn congestion(&self, slot: usize, point_code: u32) -> u8 {
        [Topic::Congestion(slot as u8), Topic::AspCongestion(slot as u8), Topic::NodeCongestion]
            .into_iter()
            .fold(0, |steps, topic| steps.max(self.level(topic, point_code)))
    }

    /// The steps to shed on the link's most congested association.
    pub(crate) fn highest_congestion(&self, point_code: u32) -> u8 {
        (0..MAX_ASSOCIATIONS).fold(0, |steps, slot| steps.max(self.congestion(slot, point_code)))
    }

    /// Whether the node's SCCP, or its subsystem `ssn`, is out of service.
    pub(crate) fn prohibits(&self, point_code: u32, ssn: Option<u8>) -> bool {
        [Topic::SCCP]
            .into_iter()
            .chain(ssn.map(Topic::Subsystem))
            .any(|topic| self.level(topic, point_code) > 0)
    }

    /// A range counts as one.
    pub(crate) fn count_unavailable(&self) -> usize {
        self.sorted
            .iter()
            .filter(|report| report.is_on(Topic::Route) && report.level() == UNAVAILABLE)
            .count()
    }

    /// Never waits for the writer: it starts again only if that has finished another revision meanwhile.
    pub(crate) fn update(&mut self, bulletin: &SharedDestinations) {
        loop {
            let revision = bulletin.revision.load(Acquire);
            if revision == self.revision {
                return;
            }
            let page = &bulletin.pages[revision as usize % 2];
            self.revision = revision;
            self.sorted.clear();
            self.sorted
                .extend(page.words[..page.len.load(Relaxed)].iter().map(|word| Report(word.load(Relaxed))));
            fence(Acquire);
        }
    }
}

/// The reports of a link, written by its worker. Each revision goes on the page that the last one is not on.
#[derive(Debug)]
pub(crate) struct SharedDestinations {
    revision: AtomicU64,
    pages: [Page; 2],
}

#[derive(Debug)]
struct Page {
    len: AtomicUsize,
    words: Box<[AtomicU64]>,
}

impl SharedDestinations {
    pub(crate) fn new() -> Self {
        let page = |_| Page { len: 0.into(), words: (0..MAX_REPORTS).map(|_| AtomicU64::new(0)).collect() };
        Self { revision: 0.into(), pages: std::array::from_fn(page) }
    }

    pub(crate) fn write(&self, sorted: impl Iterator<Item = Report>) {
        let revision = self.revision.load(Relaxed) + 1;
        let page = &self.pages[revision as usize % 2];
        // A reader that sees any of these words also sees that the revision it was copying has gone.
        fence(Release);
        let mut len = 0;
        for (word, report) in page.words.iter().zip(sorted) {
            word.store(report.0, Relaxed);
            len += 1;
        }
        page.len.store(len, Relaxed);
        self.revision.store(revision, Release);
    }

    /// For those who watch the workers.
    pub(crate) fn read(&self) -> DestinationSnapshot {
        let mut reports = DestinationSnapshot::default();
        reports.update(self);
        reports
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_never_keeps_a_mix_of_two_revisions() {
        let bulletin = SharedDestinations::new();
        std::thread::scope(|scope| {
            let writer = scope.spawn(|| {
                for level in (1..=255).cycle().take(5000) {
                    bulletin.write(
                        (0..level.into()).map(|code| Report::new(Topic::Route, Affected::one(code), level)),
                    );
                }
            });
            while !writer.is_finished() {
                let DestinationSnapshot { sorted, .. } = bulletin.read();
                assert!(sorted.iter().all(|report| usize::from(report.level()) == sorted.len()));
            }
        });
    }
}
