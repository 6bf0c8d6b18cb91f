//! The seeded generator from which every choice of a run is drawn.

use std::time::Duration;

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

pub(super) struct Random(TestRng);

impl Random {
    pub(super) fn new(seed: u64) -> Self {
        Self(TestRng::from_seed(RngAlgorithm::ChaCha, &seed.to_le_bytes().repeat(4)))
    }

    /// A generator of its own for one part of the simulation.
    pub(super) fn fork(&mut self) -> Self {
        Self::new(self.any())
    }

    pub(super) fn any(&mut self) -> u64 {
        self.0.next_u64()
    }

    pub(super) fn below(&mut self, bound: usize) -> usize {
        self.0.next_u32() as usize % bound
    }

    /// Returns true once in `count` calls on average, and never if `count` is 0.
    pub(super) fn one_in(&mut self, count: usize) -> bool {
        count > 0 && self.below(count) == 0
    }

    /// A count for [`one_in`](Self::one_in). Each run lacks some kinds of failure, so that the others go deeper.
    pub(super) fn odds(&mut self, most_often: usize) -> usize {
        self.pick(&[0, most_often, most_often * 3])
    }

    pub(super) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    pub(super) fn millis_below(&mut self, bound: usize) -> Duration {
        Duration::from_millis(self.below(bound) as u64)
    }

    /// A whole number of milliseconds.
    pub(super) fn time_below(&mut self, bound: Duration) -> Duration {
        self.millis_below(bound.as_millis() as usize)
    }

    /// The numbers below `count` in their cyclic order, from a random one.
    pub(super) fn rotation(&mut self, count: usize) -> impl Iterator<Item = usize> + use<> {
        let first = self.below(count);
        (first..count).chain(0..first)
    }
}
