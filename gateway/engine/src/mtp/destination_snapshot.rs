//! The state of the destinations behind one link, as its peers have reported it, for every worker to look up.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use capgate_parser::sccp::Management;

use crate::base::seqlock::{SeqLock, Word};
use crate::m3ua::{Affected, MAX_ASSOCIATIONS};

/// The most statuses that are kept for one link.
pub(crate) const MAX_STATUSES: usize = 2048;

/// The levels of [`StatusKind::Route`]. For every kind, level 0 means that all is well.
pub(crate) const RESTRICTED: u8 = 1;
pub(crate) const UNAVAILABLE: u8 = 2;

/// The level of a congestion is a number of steps, each of which sheds one in this many new dialogues.
/// SCCP has as many congestion levels (Q.714 5.2.7).
pub(crate) const CONGESTION_STEPS: u8 = 8;

/// The steps that each level of an SCON stands for.
pub(crate) const STEPS_OF_SCON_LEVEL: [u8; 4] = [0, 2, 5, CONGESTION_STEPS];

/// Returns the lowest SCON level that sheds at least `steps`.
pub(crate) fn scon_level(steps: u8) -> u8 {
    STEPS_OF_SCON_LEVEL.partition_point(|&shed| shed < steps) as u8
}

/// The aspect of a destination that a status describes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StatusKind {
    /// The availability of the signalling route, from DUNA, DRST and DAVA.
    Route,
    /// Congestion that the peer in this slot of the link has reported by SCON.
    Congestion(u8),
    /// Congestion that the ASP in this slot has reported by SSC, where several ASPs share the work of one node.
    AspCongestion(u8),
    /// Congestion from any other SSC. It is about the node itself, so it holds for every link to the node.
    NodeCongestion,
    /// The state of a subsystem, from SSP and SSA. It too holds for every link to the node.
    Subsystem(u8),
}

impl StatusKind {
    /// The state of a node's SCCP, from DUPU. Subsystem 1 stands for the whole of it (Q.714 5.2.2).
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

/// One status of a destination, in a word that sorts by its fields: `| kind | mask: 8 | point code: 24 | level: 8 |`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct DestinationStatus(u64);

impl DestinationStatus {
    pub(crate) fn new(kind: StatusKind, Affected { point_code, mask }: Affected, level: u8) -> Self {
        Self(kind.code() << 40 | u64::from(mask) << 32 | u64::from(point_code) << 8 | u64::from(level))
    }

    fn is_of(self, kind: StatusKind) -> bool {
        self.0 >> 40 == kind.code()
    }

    fn mask(self) -> u8 {
        (self.0 >> 32) as u8
    }

    fn level(self) -> u8 {
        self.0 as u8
    }
}

/// One thread's own copy of a [`SharedDestinations`].
#[derive(Debug, Default)]
pub(crate) struct DestinationSnapshot {
    revision: u64,
    sorted: Vec<DestinationStatus>,
}

impl DestinationSnapshot {
    /// Returns a snapshot whose updates allocate nothing, as a worker needs.
    pub(crate) fn preallocated() -> Self {
        Self { revision: 0, sorted: Vec::with_capacity(MAX_STATUSES) }
    }

    /// Makes the snapshot a copy of a [`SharedDestinations`] that has never been written.
    pub(crate) fn reset(&mut self) {
        self.revision = 0;
        self.sorted.clear();
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.sorted.is_empty()
    }

    /// Returns the level of the narrowest status of this kind that covers the point code, or 0 if none does.
    pub(crate) fn level(&self, kind: StatusKind, point_code: u32) -> u8 {
        let mut mask = 0;
        loop {
            let affected = Affected::new(point_code, mask);
            let wanted = DestinationStatus::new(kind, affected, 0);
            let next = self.sorted.get(self.sorted.partition_point(|&status| status < wanted));
            match next.filter(|next| next.is_of(kind)) {
                Some(next) if next.0 >> 8 == wanted.0 >> 8 => return next.level(),
                Some(next) if affected.mask == mask => mask = next.mask().max(mask + 1),
                _ => return 0,
            }
        }
    }

    pub(crate) fn is_available(&self, point_code: u32) -> bool {
        self.level(StatusKind::Route, point_code) != UNAVAILABLE
    }

    pub(crate) fn is_restricted(&self, point_code: u32) -> bool {
        self.level(StatusKind::Route, point_code) == RESTRICTED
    }

    /// Returns the steps to shed on the path through the peer in `slot`. Of several statuses the highest holds.
    pub(crate) fn congestion(&self, slot: usize, point_code: u32) -> u8 {
        [
            StatusKind::Congestion(slot as u8),
            StatusKind::AspCongestion(slot as u8),
            StatusKind::NodeCongestion,
        ]
        .into_iter()
        .fold(0, |steps, kind| steps.max(self.level(kind, point_code)))
    }

    /// Returns the steps to shed on the link's most congested association.
    pub(crate) fn highest_congestion(&self, point_code: u32) -> u8 {
        (0..MAX_ASSOCIATIONS).fold(0, |steps, slot| steps.max(self.congestion(slot, point_code)))
    }

    /// Returns whether the node's SCCP, or its subsystem `ssn`, is out of service.
    pub(crate) fn prohibits(&self, point_code: u32, ssn: Option<u8>) -> bool {
        [StatusKind::SCCP]
            .into_iter()
            .chain(ssn.map(StatusKind::Subsystem))
            .any(|kind| self.level(kind, point_code) > 0)
    }

    /// Counts the unavailable destinations. A range of point codes counts as one.
    pub(crate) fn count_unavailable(&self) -> usize {
        self.sorted
            .iter()
            .filter(|status| status.is_of(StatusKind::Route) && status.level() == UNAVAILABLE)
            .count()
    }

    /// Copies the latest revision of `shared`. This never waits for the writer: the copy starts again only if
    /// the writer has finished another revision meanwhile.
    pub(crate) fn update(&mut self, shared: &SharedDestinations) {
        let mut copied = Some(self.revision);
        loop {
            let revision = shared.revision.load(Acquire);
            if copied == Some(revision) {
                self.revision = revision;
                return;
            }
            let copy = |page: &Page| {
                let words = page.words.iter().take(page.len.get() as usize);
                self.sorted.clear();
                self.sorted.extend(words.map(|word| DestinationStatus(word.get())));
            };
            copied = shared.page_of(revision).try_read(copy).map(|_| revision);
        }
    }
}

/// The sorted statuses of one link. Only the link's worker writes them.
///
/// Revisions use the two pages in turn, so the latest revision can be read while the next is being written.
#[derive(Debug)]
pub(crate) struct SharedDestinations {
    revision: AtomicU64,
    pages: [SeqLock<Page>; 2],
}

#[derive(Debug)]
struct Page {
    len: Word,
    words: Box<[Word]>,
}

impl SharedDestinations {
    pub(crate) fn new() -> Self {
        let page =
            || Page { len: Word::default(), words: (0..MAX_STATUSES).map(|_| Word::default()).collect() };
        Self { revision: 0.into(), pages: [page(), page()].map(SeqLock::new) }
    }

    /// Publishes a new revision.
    pub(crate) fn write(&self, sorted: impl Iterator<Item = DestinationStatus>) {
        let revision = self.revision.load(Relaxed) + 1;
        let lock = self.page_of(revision);
        let written = lock.try_write(lock.stamp(), 0, |page| {
            let mut len = 0;
            for (word, status) in page.words.iter().zip(sorted) {
                word.set(status.0);
                len += 1;
            }
            page.len.set(len);
        });
        debug_assert!(written.is_some(), "only the link's worker writes");
        self.revision.store(revision, Release);
    }

    /// Returns a new snapshot. This allocates, so it is for threads other than the workers.
    pub(crate) fn read(&self) -> DestinationSnapshot {
        let mut snapshot = DestinationSnapshot::default();
        snapshot.update(self);
        snapshot
    }

    fn page_of(&self, revision: u64) -> &SeqLock<Page> {
        &self.pages[revision as usize % 2]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_never_keeps_a_mix_of_two_revisions() {
        let shared = SharedDestinations::new();
        std::thread::scope(|scope| {
            let writer =
                scope.spawn(|| {
                    for level in (1..=255).cycle().take(5000) {
                        shared.write((0..level.into()).map(|code| {
                            DestinationStatus::new(StatusKind::Route, Affected::one(code), level)
                        }));
                    }
                });
            while !writer.is_finished() {
                let DestinationSnapshot { sorted, .. } = shared.read();
                assert!(sorted.iter().all(|status| usize::from(status.level()) == sorted.len()));
            }
        });
    }
}
