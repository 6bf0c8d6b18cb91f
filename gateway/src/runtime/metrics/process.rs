//! The metrics of the process: its workers, reloads, log and admin port.

use capgate_engine::observe::Stats;

use super::page::Page;
use crate::runtime::stderr::QueuedStderr;

impl Page {
    pub(super) fn process(&mut self, stats: &Stats) {
        for (index, worker) in stats.workers.iter().enumerate() {
            let labels = [("worker", &*index.to_string())];
            self.counter(
                "worker_handoffs_total",
                "Messages received from other workers.",
                &labels,
                worker.handoffs.get(),
            );
            self.gauge(
                "worker_open_dialogues",
                "Open dialogues in the worker's table.",
                &labels,
                worker.open_dialogues.get(),
            );
            self.counter(
                "worker_system_calls_total",
                "Reads, writes and waits on the links' sockets.",
                &labels,
                worker.system_calls.get(),
            );
        }
        for (outcome, count) in [("applied", &stats.reloads.applied), ("refused", &stats.reloads.refused)] {
            self.counter(
                "reloads_total",
                "Reloads of the configuration.",
                &[("outcome", outcome)],
                count.get(),
            );
        }
        self.gauge(
            "config_refused",
            "Whether the latest reload was refused.",
            &[],
            stats.reloads.is_refused.get(),
        );
        let lost = QueuedStderr::lost_lines();
        let suppressed = stats.sum(|worker| &worker.suppressed_events) + lost;
        self.counter("log_suppressed_total", "Log lines left out, for any reason.", &[], suppressed);
        self.counter("log_lost_total", "Log lines that standard error did not take.", &[], lost);
        let evicted = stats.evicted_admin_connections.get();
        self.counter(
            "admin_evicted_connections_total",
            "Admin connections closed to stay within the limits on connections and memory.",
            &[],
            evicted,
        );
    }
}
