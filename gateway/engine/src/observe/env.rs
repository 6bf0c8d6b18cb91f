//! What every layer may read while it handles one input.

use super::events::{Event, EventLog};
use super::recent_errors::RecentErrors;
use super::stats::{BackendStats, Stats, WorkerStats};
use crate::base::{Moment, NetworkId, Time};
use crate::settings::{Backend, Generations, Network, Route, Settings, Topology};

/// The time, the configuration, and where this worker counts and logs. It holds no state of any layer.
#[derive(Clone, Copy)]
pub(crate) struct Env<'a> {
    pub now: Time,
    /// When [`Time::ZERO`] was, in milliseconds from the Unix epoch.
    pub origin_millis: u64,
    pub worker: usize,
    pub config: &'a Settings,
    pub topology: &'a Topology,
    pub generations: &'a Generations,
    pub stats: &'a WorkerStats,
    pub all_stats: &'a Stats,
    pub events: &'a EventLog,
    pub errors: &'a RecentErrors,
}

impl<'a> Env<'a> {
    #[inline]
    pub(crate) fn log(&self, event: Event) {
        self.events.record(self.now, event, &self.stats.suppressed_events);
    }

    /// Records an event that is too ordinary for the log, but that a replay reports.
    #[inline]
    pub(crate) fn log_detail(&self, event: Event) {
        if self.events.is_complete() {
            self.log(event);
        }
    }

    pub(crate) fn unix_millis(&self) -> u64 {
        Moment::from(self.now).millis(self.origin_millis)
    }

    #[inline(always)]
    pub(crate) fn network(&self, id: NetworkId) -> &'a Network {
        self.config.network(id)
    }

    #[inline]
    pub(crate) fn route(&self, route: u16) -> &'a Route {
        &self.config.routes[usize::from(route)]
    }

    #[inline]
    pub(crate) fn backend(&self, backend: u16) -> &'a Backend {
        &self.config.backends[usize::from(backend)]
    }

    #[inline]
    pub(crate) fn backend_stats(&self, backend: u16) -> &'a BackendStats {
        &self.stats.backends[usize::from(backend)]
    }

    /// Returns the worker after this one. The first follows the last.
    pub(crate) fn next_worker(&self) -> usize {
        (self.worker + 1) % self.config.node.workers
    }
}
