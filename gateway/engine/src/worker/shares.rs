//! Chooses the worker for each new dialogue that this worker's links bring.
//!
//! A hand-off costs more than it saves unless many messages share one wake-up. So a worker keeps its new
//! dialogues until it is busy, or its table is filling up.

use std::time::Duration;

use crate::base::{GOLDEN_STEP, Time};
use crate::observe::{Env, WorkerStats};
use crate::settings::MAX_WORKERS;

const _: () = assert!(MAX_WORKERS <= u64::BITS as usize, "each worker needs a bit in a mask");

/// The share that stands for all new dialogues.
const WHOLE: u32 = 1024;

/// What a share gains in one iteration of a busy worker's loop if its worker is idle, and loses if that is not. So
/// a share grows until its worker is idle only a sixteenth of the time.
const GAIN: u32 = 30;
const LOSS: u32 = 2;

/// What each share loses in an iteration that is not busy. Occasional bursts therefore move little.
const LOSS_AT_LOW_LOAD: u32 = 16;

/// A worker whose timers are this late gets no new dialogues.
const STALLED_AFTER: Duration = Duration::from_millis(250);

/// How another worker is keeping up with its work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WorkerLoad {
    /// The worker has run out of work.
    Idle,
    Working,
    /// The worker does not take its hand-offs as fast as they come.
    Behind,
}

/// The share of this worker's new dialogues that each other worker gets.
#[derive(Debug)]
pub(super) struct Shares {
    worker: usize,
    /// What the load calls for, by worker. This worker keeps what the others leave of [`WHOLE`].
    by_load: Box<[u32]>,
    /// This mask has a bit for each worker that runs, and whose table is not among the fullest.
    eligible: u64,
    /// This mask has a bit for each worker that is [`Behind`](WorkerLoad::Behind).
    behind: u64,
    /// The running sums of the shares in force, by worker. It is empty while all new dialogues stay here.
    sums: Vec<u32>,
    /// The position in the sequence from which the workers are drawn.
    draw: u32,
}

impl Shares {
    pub(super) fn new(worker: usize, workers: usize) -> Self {
        let (by_load, sums) = (vec![0; workers].into(), Vec::with_capacity(workers));
        Self { worker, by_load, eligible: u64::MAX, behind: 0, sums, draw: 0 }
    }

    /// Returns the worker for a new dialogue, or `None` if that is this one.
    #[inline(always)]
    pub(super) fn choose(&mut self) -> Option<usize> {
        let total = *self.sums.last()?;
        self.draw = self.draw.wrapping_add(GOLDEN_STEP);
        let point = ((u64::from(self.draw) * u64::from(total)) >> u32::BITS) as u32;
        Some(self.sums.partition_point(|&sum| sum <= point)).filter(|&chosen| chosen != self.worker)
    }

    /// Moves work to the idle workers if this one `is_busy`, and takes it back from the others.
    #[inline]
    pub(super) fn follow_load(&mut self, is_busy: bool, load_of: impl Fn(usize) -> WorkerLoad) {
        if !is_busy && self.sums.is_empty() && self.behind == 0 {
            return;
        }
        self.behind = 0;
        for (worker, share) in self.by_load.iter_mut().enumerate().filter(|(it, _)| *it != self.worker) {
            let load = load_of(worker);
            self.behind |= u64::from(load == WorkerLoad::Behind) << worker;
            *share = match load {
                WorkerLoad::Behind => *share / 2,
                _ if !is_busy => share.saturating_sub(LOSS_AT_LOW_LOAD),
                WorkerLoad::Working => share.saturating_sub(LOSS),
                WorkerLoad::Idle => WHOLE.min(*share + GAIN),
            };
        }
        self.add_up();
    }

    /// Leaves out the workers that have stalled, and those whose tables are over three quarters full and
    /// fuller than the average. A table with few free slots gives the same ids out again too soon.
    pub(super) fn follow_tables(&mut self, env: &Env<'_>, previous_tick: Time) {
        let workers = &env.all_stats.workers;
        let open = env.all_stats.sum(|worker| &worker.open_dialogues);
        let most = open.max(env.config.dialogues.max_open as u64 * 3 / 4).div_ceil(workers.len() as u64);
        let is_eligible = |stats: &WorkerStats| {
            stats.open_dialogues.get() <= most
                && previous_tick.since(Time::from_micros(stats.last_tick_micros.get())) < STALLED_AFTER
        };
        self.eligible = workers.iter().rev().fold(0, |mask, it| mask << 1 | u64::from(is_eligible(it)));
        self.add_up();
    }

    fn add_up(&mut self) {
        let is_eligible = |worker: usize| self.eligible >> worker & 1 == 1;
        let is_filling_up = !is_eligible(self.worker);
        // A worker that is behind may have stalled, and a full outbox would stop this worker too.
        let share_of = |worker: usize| match is_eligible(worker) && self.behind >> worker & 1 == 0 {
            true => self.by_load[worker].max(is_filling_up.into()),
            false => 0,
        };
        let workers = 0..self.by_load.len();
        let given: u32 = workers.clone().map(share_of).sum();
        let kept = if is_filling_up { 0 } else { WHOLE.saturating_sub(given) };
        self.sums.clear();
        if given > 0 {
            self.sums.extend(workers.scan(0, |sum, worker| {
                *sum += if worker == self.worker { kept } else { share_of(worker) };
                Some(*sum)
            }));
        }
    }
}
