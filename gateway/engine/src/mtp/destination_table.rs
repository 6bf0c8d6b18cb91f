//! The state of destinations as one link's peers have reported it, with its timers. The link's worker owns
//! it.

use std::time::Duration;

use super::destination_snapshot::{
    CONGESTION_STEPS, DestinationStatus, MAX_STATUSES, STEPS_OF_SCON_LEVEL, StatusKind, scon_level,
};
use crate::base::{PointCode, Time};
use crate::m3ua::Affected;
use crate::settings;

/// An STP may report on its whole network, so such reports may fill only half of the table. The other half is
/// for the point codes in the configuration.
const MAX_UNCONFIGURED: usize = MAX_STATUSES / 2;

/// The attack timer Ta of Q.714 5.2.4. An STP repeats its SCON every few messages, and one such burst must
/// count as one step of congestion.
const ATTACK_INTERVAL: Duration = Duration::from_millis(300);

#[derive(Clone, Copy, Debug)]
struct TableEntry {
    kind: StatusKind,
    affected: Affected,
    level: u8,
    reported: Time,
    /// The time at which to audit the destination, to test the subsystem or to lower the congestion level.
    due: Time,
    is_tested: bool,
}

impl TableEntry {
    fn status(&self) -> DestinationStatus {
        DestinationStatus::new(self.kind, self.affected, self.level)
    }
}

/// A query that has to be sent to the network: a DAUD or an SST.
#[derive(Clone, Copy, Debug)]
pub(crate) enum StatusTest {
    Audit(Affected),
    SubsystemTest { point_code: u32, ssn: u8 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Update {
    Changed,
    Known,
    NoRoom,
}

#[derive(Debug, Default)]
pub(crate) struct DestinationTable {
    audit_interval: Option<Duration>,
    test_interval: Duration,
    decay: Duration,
    /// The point codes of the configuration that the link leads to.
    configured: Vec<u32>,
    /// The entries are sorted by their [`DestinationStatus`].
    entries: Vec<TableEntry>,
    is_changed: bool,
}

impl DestinationTable {
    pub(crate) fn preallocated() -> Self {
        Self { entries: Vec::with_capacity(MAX_STATUSES), ..Self::default() }
    }

    /// Takes the link's new settings, and keeps what its peers have reported.
    pub(crate) fn reconfigure(&mut self, link: &settings::Link, configured: &[PointCode]) {
        (self.audit_interval, self.test_interval, self.decay) =
            (link.audit_interval, link.subsystem_test_interval, link.congestion_decay);
        self.configured = configured.iter().map(|it| it.code()).collect();
    }

    /// Returns the steps of congestion after an SCON with this level, or `None` if the SCON changes nothing.
    /// An SCON without a level adds one step (Q.714 5.2.4).
    pub(crate) fn steps_after_scon(
        &self,
        now: Time,
        kind: StatusKind,
        affected: Affected,
        level: Option<u8>,
    ) -> Option<u8> {
        match (level, self.narrowest_around(kind, affected)) {
            (Some(level), _) => {
                STEPS_OF_SCON_LEVEL.get(usize::from(level)).copied().or(Some(CONGESTION_STEPS))
            }
            (None, Some(entry)) if entry.level > 0 => (now.since(entry.reported) >= ATTACK_INTERVAL)
                .then_some(CONGESTION_STEPS.min(entry.level + 1)),
            (None, _) => Some(1),
        }
    }

    /// Returns the steps of congestion after an SSC with this level, or `None` if the SSC changes nothing.
    /// Only the decay timer lowers the steps (Q.714 5.2.7).
    pub(crate) fn steps_after_ssc(&self, kind: StatusKind, affected: Affected, level: u8) -> Option<u8> {
        let steps = level.clamp(1, CONGESTION_STEPS);
        self.narrowest_around(kind, affected).is_none_or(|entry| entry.level <= steps).then_some(steps)
    }

    fn narrowest_around(&self, kind: StatusKind, affected: Affected) -> Option<&TableEntry> {
        self.entries.iter().find(|entry| entry.kind == kind && entry.affected.covers(affected))
    }

    /// Records a report. It replaces the reports within its range of point codes, and is an exception to any
    /// report on a wider range.
    pub(crate) fn update(&mut self, now: Time, kind: StatusKind, affected: Affected, level: u8) -> Update {
        let is_of_kind = |entry: &TableEntry| entry.kind == kind;
        let around = self.entries.iter().filter(|entry| is_of_kind(entry) && entry.affected.covers(affected));
        let mut around = around.peekable();
        let same = around.next_if(|entry| entry.affected == affected).copied();
        let wider_level = around.next().map_or(0, |entry| entry.level);

        let len = self.entries.len();
        self.entries.retain(|entry| !(is_of_kind(entry) && affected.covers(entry.affected)));
        let removed = len - self.entries.len();
        let is_kept = level != 0 || wider_level != 0;
        if is_kept {
            let is_configured = self.configured.iter().any(|&code| affected.covers(Affected::one(code)));
            if removed == 0 && len >= if is_configured { MAX_STATUSES } else { MAX_UNCONFIGURED } {
                return Update::NoRoom;
            }
            let due = match (kind, same) {
                // A repeated report must not postpone the next audit or test.
                (StatusKind::Route | StatusKind::Subsystem(_), Some(same)) => same.due,
                _ => now + self.interval(kind),
            };
            let entry = TableEntry { kind, affected, level, reported: now, due, is_tested: false };
            self.entries.insert(self.entries.partition_point(|other| other.status() < entry.status()), entry);
        }
        let is_known = match same {
            Some(same) => removed == 1 && same.level == level && is_kept,
            None => removed == 0 && !is_kept,
        };
        self.is_changed |= !is_known;
        if is_known { Update::Known } else { Update::Changed }
    }

    /// Forgets the state of the subsystems at these point codes. The tests of a lost node end, and its
    /// subsystems come back with it (Q.714 5.2.2, 5.2.3).
    pub(crate) fn forget_subsystems(&mut self, within: Affected, except: Option<StatusKind>) {
        self.forget(|entry| {
            matches!(entry.kind, StatusKind::Subsystem(_))
                && Some(entry.kind) != except
                && within.covers(entry.affected)
        });
    }

    /// Forgets the congestion of the associations in `slots`, so that the next ASP there does not inherit it.
    pub(crate) fn forget_congestion(&mut self, slots: u16) {
        self.forget(|entry| {
            matches!(entry.kind, StatusKind::Congestion(slot) | StatusKind::AspCongestion(slot) if slots >> slot & 1 == 1)
        });
    }

    pub(crate) fn forget_all(&mut self) {
        self.forget(|_| true);
    }

    fn forget(&mut self, is_obsolete: impl Fn(&TableEntry) -> bool) {
        let len = self.entries.len();
        self.entries.retain(|entry| !is_obsolete(entry));
        self.is_changed |= self.entries.len() != len;
    }

    fn interval(&self, kind: StatusKind) -> Duration {
        match kind {
            StatusKind::Route => self.audit_interval.unwrap_or(Duration::MAX),
            StatusKind::Congestion(_) | StatusKind::AspCongestion(_) | StatusKind::NodeCongestion => {
                self.decay
            }
            StatusKind::Subsystem(_) => self.test_interval,
        }
    }

    /// Runs the timers. `ask` gets each query that is due, and `lapsed` each state that ends without a
    /// message.
    pub(crate) fn tick(
        &mut self,
        now: Time,
        mut ask: impl FnMut(StatusTest),
        mut lapsed: impl FnMut(StatusKind, Affected),
    ) {
        // Ranges are audited first, because the answer for a range replaces what is known of its members.
        for index in (0..self.entries.len()).rev() {
            let TableEntry { kind, affected, level, due, is_tested, .. } = self.entries[index];
            if now < due {
                continue;
            }
            let is_over = match kind {
                StatusKind::Route => {
                    ask(StatusTest::Audit(affected));
                    false
                }
                StatusKind::Congestion(_) | StatusKind::AspCongestion(_) | StatusKind::NodeCongestion => {
                    let lower = match kind {
                        StatusKind::Congestion(_) => {
                            STEPS_OF_SCON_LEVEL[usize::from(scon_level(level).saturating_sub(1))]
                        }
                        _ => level.saturating_sub(1),
                    };
                    (self.entries[index].level, self.is_changed) = (lower, true);
                    lower == 0
                }
                // An SCCP has restarted if a test of it draws no new DUPU (Q.714 5.3.4.2).
                StatusKind::SCCP if is_tested => true,
                StatusKind::Subsystem(ssn) => {
                    ask(StatusTest::SubsystemTest { point_code: affected.point_code, ssn });
                    false
                }
            };
            (self.entries[index].due, self.entries[index].is_tested) = (now + self.interval(kind), true);
            if is_over {
                self.entries.remove(index);
                self.is_changed = true;
                lapsed(kind, affected);
            }
        }
    }

    /// Returns all reports, if any has changed since the last call.
    pub(crate) fn take_changed(&mut self) -> Option<impl Iterator<Item = DestinationStatus>> {
        std::mem::take(&mut self.is_changed).then(|| self.entries.iter().map(TableEntry::status))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::mtp::destination_snapshot::SharedDestinations;

    proptest! {
        #[test]
        fn the_latest_report_that_covers_a_point_code_holds(
            said in prop::collection::vec((any::<bool>(), 0..64u32, prop_oneof![0..7u8, Just(255)], 0..3u8), 1..40),
        ) {
            let (second, shared) = (Duration::from_secs(1), SharedDestinations::new());
            let (configured, entries) = Default::default();
            let mut destinations = DestinationTable {
                audit_interval: None, test_interval: second, decay: second, configured, entries, is_changed: false,
            };
            let (kinds, mut model) = ([StatusKind::Route, StatusKind::Congestion(0)], [[0; 64]; 2]);
            for (which, point_code, mask, level) in said {
                destinations.update(Time::ZERO, kinds[usize::from(which)], Affected::new(point_code, mask), level);
                destinations.take_changed().into_iter().for_each(|reports| shared.write(reports));
                let is_covered = |code: &u32| (code ^ point_code) >> mask.min(8) == 0;
                (0..64).filter(is_covered).for_each(|code| model[usize::from(which)][code as usize] = level);
                let reports = shared.read();
                let found = kinds.map(|kind| std::array::from_fn(|code| reports.level(kind, code as u32)));
                prop_assert_eq!(found, model);
            }
        }
    }
}
