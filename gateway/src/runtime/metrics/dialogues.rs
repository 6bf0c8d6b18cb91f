//! The metrics of dialogues, by route and by backend.

use capgate_engine::Snapshot;
use capgate_engine::observe::{
    AssistOutcome, Ending, IdOutcome, SessionEvent, SessionLookup, Stats, Traffic, WorkerStats,
};

use super::page::Page;

impl Page {
    pub(super) fn dialogues(&mut self, snapshot @ Snapshot { stats, .. }: &Snapshot) {
        for (index, name) in snapshot.routes() {
            self.traffic(stats, ("route", name), |worker| &worker.route(index).traffic);
            let fallbacks = stats.sum(|worker| &worker.route(index).fallbacks);
            self.counter(
                "route_fallbacks_total",
                "Dialogues that got the route's fallback.",
                &[("route", name)],
                fallbacks,
            );
        }
        for (index, backend) in snapshot.backends() {
            let label = ("backend", backend.name.as_str());
            self.gauge(
                "backend_up",
                "Whether the backend is reachable and not prohibited.",
                &[label],
                snapshot.is_backend_up(index).into(),
            );
            self.traffic(stats, label, |worker| &worker.backends[index].traffic);
            let parts = stats.workers.iter().map(|worker| &worker.backends[index].answer_time);
            self.histogram(
                "backend_answer_seconds",
                "Time from a Begin to the backend's first answer.",
                &[label],
                parts,
            );
        }
    }

    pub(super) fn assists(&mut self, snapshot @ Snapshot { stats, .. }: &Snapshot) {
        for (index, backend) in snapshot.backends() {
            for &outcome in IdOutcome::ALL {
                self.counter(
                    "backend_correlation_ids_total",
                    "EstablishTemporaryConnection operations, by the outcome of recording their correlation id.",
                    &[("backend", &backend.name), ("outcome", outcome.label())],
                    stats.sum(|worker| worker.backends[index].correlation_ids(outcome)),
                );
            }
        }
        for &outcome in AssistOutcome::ALL {
            self.counter(
                "assists_total",
                "Begins with AssistRequestInstructions, by the outcome of looking up their correlation id.",
                &[("outcome", outcome.label())],
                stats.sum(|worker| worker.assists(outcome)),
            );
        }
    }

    pub(super) fn gprs_sessions(&mut self, snapshot @ Snapshot { stats, .. }: &Snapshot) {
        for (index, backend) in snapshot.backends() {
            let label = ("backend", backend.name.as_str());
            let help = "GPRS sessions whose later dialogues go to the backend.";
            self.gauge("backend_gprs_sessions", help, &[label], snapshot.gprs_sessions_of(index));
            for &event in SessionEvent::ALL {
                self.counter(
                    "backend_gprs_session_events_total",
                    "GPRS sessions that were opened, forgotten or refused.",
                    &[label, ("event", event.label())],
                    stats.sum(|worker| worker.backends[index].gprs_session_events(event)),
                );
            }
        }
        for &outcome in SessionLookup::ALL {
            self.counter(
                "gprs_dialogues_total",
                "Later dialogues of GPRS sessions, by the outcome of looking up their reference numbers.",
                &[("outcome", outcome.label())],
                stats.sum(|worker| worker.gprs_dialogues(outcome)),
            );
        }
    }

    fn traffic(&mut self, stats: &Stats, label: (&str, &str), pick: impl Fn(&WorkerStats) -> &Traffic) {
        let name = |tail| format!("{}_{tail}", label.0);
        self.counter(
            &name("dialogues_total"),
            "Dialogues begun.",
            &[label],
            stats.sum(|worker| &pick(worker).dialogues),
        );
        self.gauge(
            &name("open_dialogues"),
            "Dialogues in the table.",
            &[label],
            stats.sum(|worker| &pick(worker).open),
        );
        let (to_backend, to_network) =
            (stats.sum(|worker| &pick(worker).to_backend), stats.sum(|worker| &pick(worker).to_network));
        for (to, count) in [("backend", to_backend), ("network", to_network)] {
            self.counter(&name("messages_total"), "TCAP messages forwarded.", &[label, ("to", to)], count);
        }
        for &ending in Ending::ALL {
            let count = stats.sum(|worker| pick(worker).endings(ending));
            self.counter(
                &name("endings_total"),
                "Dialogues ended.",
                &[label, ("cause", ending.label())],
                count,
            );
        }
    }
}
