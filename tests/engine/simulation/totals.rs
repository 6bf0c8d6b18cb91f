//! Counts of what has happened in the runs. They show that the seeds reach the cases that they are meant to test.

use std::collections::BTreeMap;

#[derive(Debug, Default, PartialEq)]
pub(super) struct Totals(BTreeMap<&'static str, u64>);

impl Totals {
    pub(super) fn count(&mut self, kind: &'static str, count: u64) {
        *self.0.entry(kind).or_default() += count;
    }

    pub(super) fn add(&mut self, other: Self) {
        other.0.into_iter().for_each(|(kind, count)| self.count(kind, count));
    }

    pub(super) fn get(&self, kind: &str) -> u64 {
        self.0.get(kind).copied().unwrap_or(0)
    }
}
