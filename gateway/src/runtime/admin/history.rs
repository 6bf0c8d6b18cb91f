//! The last minutes of traffic, second by second, so that the status page has its graphs when it is opened.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use capgate_engine::Snapshot;
use capgate_engine::base::Time;
use capgate_engine::observe::{DropReason, Histogram};
use serde::Serialize;
use tokio::time::MissedTickBehavior;

use crate::runtime::handles::RuntimeHandles;
use crate::runtime::sync::lock;

const SAMPLES: usize = 300;
const BUCKETS: usize = Histogram::BOUNDS_MICROS.len() + 1;

/// The latest samples, the oldest first.
#[derive(Default)]
pub(super) struct History(Mutex<VecDeque<Sample>>);

/// The traffic of one second. The answer times are `None` if no backend answered.
#[derive(Clone, Copy, Serialize)]
pub(super) struct Sample {
    messages: u64,
    dialogues: u64,
    fallbacks: u64,
    drops: u64,
    answer_p50_ms: Option<f64>,
    answer_p99_ms: Option<f64>,
}

#[derive(Default)]
struct Totals {
    time: Time,
    counts: [u64; 4],
    answers: [u64; BUCKETS],
}

impl History {
    pub(super) fn samples(&self) -> Vec<Sample> {
        lock(&self.0).iter().copied().collect()
    }

    /// Adds a sample every second, for as long as the process runs.
    pub(super) async fn record(self: Arc<Self>, handles: Arc<RuntimeHandles>) {
        let (mut ticks, mut before) = (tokio::time::interval(Duration::from_secs(1)), Totals::default());
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        ticks.tick().await;
        loop {
            ticks.tick().await;
            let now = Totals::of(&handles.snapshot(), handles.clock.now());
            let mut history = lock(&self.0);
            if history.len() == SAMPLES {
                history.pop_front();
            }
            history.push_back(now.since(&before));
            before = now;
        }
    }
}

impl Totals {
    fn of(Snapshot { stats, .. }: &Snapshot, time: Time) -> Self {
        let failures = DropReason::ALL.iter().filter(|reason| reason.is_fault());
        let backends = || stats.workers.iter().flat_map(|worker| &worker.backends);
        Self {
            time,
            counts: [
                stats.sum_links(|link| &link.received),
                stats.sum_routes(|route| &route.traffic.dialogues),
                stats.sum_routes(|route| &route.fallbacks),
                failures.map(|&reason| stats.sum_links(|link| link.drops(reason))).sum(),
            ],
            answers: std::array::from_fn(|bucket| {
                backends().map(|it| it.answer_time.buckets[bucket].get()).sum()
            }),
        }
    }

    /// Returns the rates since `before`. The differences saturate, because a total falls when a reload reuses
    /// the index of a removed link, route or backend.
    fn since(&self, before: &Self) -> Sample {
        let seconds = self.time.since(before.time).as_secs_f64();
        let rate = |index: usize| {
            (self.counts[index].saturating_sub(before.counts[index]) as f64 / seconds).round() as u64
        };
        let answers =
            std::array::from_fn(|bucket| self.answers[bucket].saturating_sub(before.answers[bucket]));
        let [messages, dialogues, fallbacks, drops] = std::array::from_fn(rate);
        let [answer_p50_ms, answer_p99_ms] = [0.5, 0.99].map(|share| quantile_ms(&answers, share));
        Sample { messages, dialogues, fallbacks, drops, answer_p50_ms, answer_p99_ms }
    }
}

/// Estimates a quantile as Prometheus does: it interpolates within a bucket, and stops at the last bound.
fn quantile_ms(buckets: &[u64; BUCKETS], share: f64) -> Option<f64> {
    let (mut rank, mut lower) = (share * buckets.iter().sum::<u64>() as f64, 0.0);
    for (&count, upper) in buckets.iter().zip(Histogram::BOUNDS_MICROS.map(|micros| micros as f64 / 1000.0)) {
        if count > 0 && rank <= count as f64 {
            return Some(lower + (upper - lower) * rank / count as f64);
        }
        (rank, lower) = (rank - count as f64, upper);
    }
    (rank > 0.0).then_some(lower)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quantile_lies_within_its_bucket() {
        let mut buckets = [0; BUCKETS];
        assert_eq!(quantile_ms(&buckets, 0.5), None);
        (buckets[1], buckets[BUCKETS - 1]) = (80, 20);
        assert_eq!([0.4, 0.99].map(|share| quantile_ms(&buckets, share)), [Some(0.75), Some(10_000.0)]);
    }
}
