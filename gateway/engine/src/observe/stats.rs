//! Counters. Each worker writes its own, and readers add them up, so counting costs no atomic operation.

use std::sync::Arc;

use crossbeam::utils::CachePadded;

use super::{
    AssistOutcome, DropReason, Ending, GapOutcome, IdOutcome, Limit, MirrorDrop, Notice, Scope, SessionEvent,
    SessionLookup, Verdict,
};
use crate::base::Counter;
use crate::settings::{IdMap, Settings, TRACER};

/// This wrapper exists because an array implements `Default` only up to 32 elements.
#[derive(Debug)]
struct Counters<const N: usize>([Counter; N]);

impl<const N: usize> Default for Counters<N> {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Counter::default()))
    }
}

// The alignments keep two workers' counters off one cache line.
#[derive(Debug, Default)]
#[repr(align(64))]
pub struct LinkStats {
    pub received: Counter,
    pub sent: Counter,
    pub connections: Counter,
    pub refused_connections: Counter,
    pub queued_bytes: Counter,
    pub lost_paths: Counter,
    pub waited: Counter,
    pub waiting_bytes: Counter,
    pub ignored_notices: Counter,
    notices: [Counter; Notice::ALL.len()],
    drops: Counters<{ DropReason::ALL.len() }>,
}

impl LinkStats {
    pub fn notices(&self, notice: Notice) -> &Counter {
        &self.notices[notice as usize]
    }

    pub fn drops(&self, reason: DropReason) -> &Counter {
        &self.drops.0[reason as usize]
    }
}

/// What routes and backends count alike.
#[derive(Debug, Default)]
pub struct Traffic {
    pub dialogues: Counter,
    pub open: Counter,
    pub to_network: Counter,
    pub to_backend: Counter,
    endings: [Counter; Ending::ALL.len()],
}

impl Traffic {
    pub fn endings(&self, ending: Ending) -> &Counter {
        &self.endings[ending as usize]
    }
}

#[derive(Debug, Default)]
#[repr(align(64))]
pub struct RouteStats {
    pub traffic: Traffic,
    pub fallbacks: Counter,
    pub standby_dialogues: Counter,
    pub call_gaps: Counter,
    limited: [Counter; Limit::ALL.len()],
    /// The GPRS sessions that this worker has added, less those that it has removed. See [`Stats::balance`].
    pub gprs_sessions: Counter,
}

#[derive(Debug, Default)]
#[repr(align(64))]
pub struct SwitchStats {
    pub dialogues: Counter,
    limited: [Counter; Limit::ALL.len()],
}

#[derive(Debug, Default)]
#[repr(align(64))]
pub struct BackendStats {
    pub traffic: Traffic,
    pub answer_time: Histogram,
    correlation_ids: [Counter; IdOutcome::ALL.len()],
    pub ejections: Counter,
    pub trials: Counter,
    pub gapped: Counter,
    call_gaps: [Counter; GapOutcome::ALL.len()],
    limited: [Counter; Limit::ALL.len()],
    /// The GPRS sessions that this worker has added, less those that it has removed. See [`Stats::balance`].
    pub gprs_sessions: Counter,
    gprs_session_events: [Counter; SessionEvent::ALL.len()],
}

impl BackendStats {
    pub fn gprs_session_events(&self, event: SessionEvent) -> &Counter {
        &self.gprs_session_events[event as usize]
    }

    pub fn call_gaps(&self, outcome: GapOutcome) -> &Counter {
        &self.call_gaps[outcome as usize]
    }

    pub fn correlation_ids(&self, outcome: IdOutcome) -> &Counter {
        &self.correlation_ids[outcome as usize]
    }
}

#[derive(Debug, Default)]
#[repr(align(64))]
pub struct RuleStats {
    pub applied: Counter,
    pub failed: Counter,
}

#[derive(Debug, Default)]
#[repr(align(64))]
pub struct MirrorStats {
    pub dialogues: Counter,
    pub messages: Counter,
    /// The answer times of the live SCF and of the shadow.
    pub answer_times: [Histogram; 2],
    drops: [Counter; MirrorDrop::ALL.len()],
    verdicts: [Counter; Verdict::ALL.len()],
}

impl MirrorStats {
    pub fn drops(&self, reason: MirrorDrop) -> &Counter {
        &self.drops[reason as usize]
    }

    pub fn verdicts(&self, verdict: Verdict) -> &Counter {
        &self.verdicts[verdict as usize]
    }
}

#[derive(Debug, Default)]
#[repr(align(64))]
pub struct HaStats {
    /// Records of dialogues that were written.
    pub saved: Counter,
    /// Messages that had to wait for a link or a takeover.
    pub parked: Counter,
    /// Messages that were forwarded to other nodes.
    pub forwarded: Counter,
    /// Messages that other nodes have forwarded.
    pub received: Counter,
}

#[derive(Debug, Default)]
pub struct LabelStats {
    pub losses: Counter,
    pub refusals: Counter,
}

#[derive(Debug, Default)]
pub struct Histogram {
    /// The buckets are not cumulative. The last one counts what exceeds every bound.
    pub buckets: [Counter; Self::BOUNDS_MICROS.len() + 1],
    pub sum_micros: Counter,
}

impl Histogram {
    pub const BOUNDS_MICROS: [u64; 14] = [
        500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000, 2_500_000,
        5_000_000, 10_000_000,
    ];

    #[inline(always)]
    pub fn observe(&self, micros: u64) {
        self.buckets[Self::BOUNDS_MICROS.iter().take_while(|&&bound| bound < micros).count()].increment();
        self.sum_micros.add(micros);
    }
}

/// One worker's counters. A reload shares each part with the next configuration generation.
#[derive(Clone, Debug, Default)]
pub struct WorkerStats {
    pub links: Box<[Arc<LinkStats>]>,
    pub routes: Box<[Arc<RouteStats>]>,
    pub outbound: Arc<RouteStats>,
    pub backends: Box<[Arc<BackendStats>]>,
    pub switches: Box<[Arc<SwitchStats>]>,
    pub rules: Box<[Arc<RuleStats>]>,
    /// The counters of each field or operation that mediation can drop or refuse.
    pub labels: Arc<[LabelStats]>,
    /// The counters of each mirror, with those of the traces at [`TRACER`].
    pub mirrors: Box<[Arc<MirrorStats>]>,
    pub handoffs: Arc<CachePadded<Counter>>,
    pub system_calls: Arc<CachePadded<Counter>>,
    pub ha: Arc<HaStats>,
    pub suppressed_events: Arc<Counter>,
    /// When the worker last ran its timers.
    pub last_tick_micros: Arc<Counter>,
    /// The dialogues that the worker had then.
    pub open_dialogues: Arc<Counter>,
    assists: Arc<[Counter; AssistOutcome::ALL.len()]>,
    gprs_dialogues: Arc<[Counter; SessionLookup::ALL.len()]>,
}

impl WorkerStats {
    /// The counters of a route, or those of the dialogues that backends open.
    #[inline]
    pub fn route(&self, route: u16) -> &RouteStats {
        self.routes.get(usize::from(route)).unwrap_or(&self.outbound)
    }

    pub fn limited(&self, scope: Scope, index: usize, limit: Limit) -> &Counter {
        match scope {
            Scope::Switch => &self.switches[index].limited[limit as usize],
            Scope::Route => &self.routes[index].limited[limit as usize],
            Scope::Backend => &self.backends[index].limited[limit as usize],
        }
    }

    pub fn assists(&self, outcome: AssistOutcome) -> &Counter {
        &self.assists[outcome as usize]
    }

    pub fn gprs_dialogues(&self, outcome: SessionLookup) -> &Counter {
        &self.gprs_dialogues[outcome as usize]
    }
}

#[derive(Debug)]
pub struct Stats {
    pub workers: Box<[WorkerStats]>,
    /// What each mirror's own thread counts.
    pub mirrors: Box<[Arc<MirrorStats>]>,
    pub reloads: Arc<ReloadStats>,
    pub evicted_admin_connections: Arc<Counter>,
}

#[derive(Debug, Default)]
pub struct ReloadStats {
    pub applied: Counter,
    pub refused: Counter,
    /// This is 1 if the latest reload was refused.
    pub is_refused: Counter,
}

impl Stats {
    /// Makes the counters for a configuration. Whatever keeps its name from the `old` one keeps its counts.
    pub fn new(config: &Settings, old: Option<&Self>) -> Self {
        fn carry_over<T: Default>(ids: &IdMap, old: Box<[Arc<T>]>) -> Box<[Arc<T>]> {
            ids.carry_over(old, |_| Arc::default())
        }
        let (registry, labels) = (&config.registry, config.plans.labels.len());
        let of_mirrors = |old: Box<[Arc<MirrorStats>]>| {
            let (tracer, mut all) = (old.get(TRACER).cloned(), carry_over(&registry.mirrors, old).into_vec());
            all.resize_with(TRACER, Arc::default);
            all.into_iter().chain([tracer.unwrap_or_default()]).collect()
        };
        let worker = |index: usize| {
            let old = old.map(|old| old.workers[index].clone()).unwrap_or_default();
            WorkerStats {
                links: carry_over(&registry.links, old.links),
                routes: carry_over(&registry.routes, old.routes),
                backends: carry_over(&registry.backends, old.backends),
                switches: carry_over(&registry.switches, old.switches),
                rules: carry_over(&registry.rules, old.rules),
                labels: Some(old.labels)
                    .filter(|old| old.len() == labels)
                    .unwrap_or_else(|| (0..labels).map(|_| LabelStats::default()).collect()),
                mirrors: of_mirrors(old.mirrors),
                ..old
            }
        };
        let mirrors = of_mirrors(old.map(|old| old.mirrors.clone()).unwrap_or_default());
        Self {
            workers: (0..config.node.workers).map(worker).collect(),
            mirrors,
            reloads: old.map(|old| old.reloads.clone()).unwrap_or_default(),
            evicted_admin_connections: old
                .map(|old| old.evicted_admin_connections.clone())
                .unwrap_or_default(),
        }
    }

    /// Sums one counter over all routes, including the outbound one, and over all workers.
    pub fn sum_routes(&self, pick: impl Fn(&RouteStats) -> &Counter) -> u64 {
        let routes = self.workers.iter().flat_map(|worker| worker.routes.iter().chain([&worker.outbound]));
        routes.map(|route| pick(route).get()).sum()
    }

    /// Sums one counter over all links and all workers.
    pub fn sum_links(&self, pick: impl Fn(&LinkStats) -> &Counter) -> u64 {
        self.workers.iter().flat_map(|worker| &worker.links).map(|link| pick(link).get()).sum()
    }

    pub fn open_dialogues(&self) -> u64 {
        self.sum_routes(|route| &route.traffic.open)
    }

    /// Sums one counter of a mirror over the mirror's thread and all workers.
    pub fn sum_mirror(&self, mirror: usize, pick: impl Fn(&MirrorStats) -> &Counter) -> u64 {
        pick(&self.mirrors[mirror]).get() + self.sum(|worker| pick(&worker.mirrors[mirror]))
    }

    /// Sums a counter that one worker may count up and another down, so that the part of each may have wrapped.
    pub fn balance(&self, pick: impl Fn(&WorkerStats) -> &Counter) -> u64 {
        let parts = self.workers.iter().map(|worker| pick(worker).get());
        parts.fold(0, u64::wrapping_add).cast_signed().max(0).cast_unsigned()
    }

    /// Sums one counter over all workers.
    pub fn sum(&self, pick: impl Fn(&WorkerStats) -> &Counter) -> u64 {
        self.workers.iter().map(|worker| pick(worker).get()).sum()
    }
}
