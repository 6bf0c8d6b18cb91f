//! The workers' counters, added up as metrics. All series but those of mediation exist from the start.

mod keeping;
mod network;
mod page;
mod service;

use self::page::Page;
use super::QueuedStderr;
use crate::config::{Mirror, TRACE_MIRROR, TRACER};
use capgate_engine::Snapshot;
use capgate_engine::m3ua::LinkId;
use capgate_engine::observe::{
    AssistOutcome, DropReason, Ending, IdOutcome, MirrorDrop, Stats, Traffic, Verdict, WorkerStats,
};

pub fn render(shared: &Snapshot) -> prometheus::Result<String> {
    let Snapshot { config, stats, .. } = shared;
    let mut page = Page::default();
    page.gauge("build_info", "The version, as a label.", &[("version", env!("CARGO_PKG_VERSION"))], 1);
    for (index, link) in config.current_links() {
        page.link(shared, index, &link.name);
    }
    // The messages of open dialogues still wait for a removed link, and are dropped under its name.
    for (index, link) in config.links.iter().enumerate() {
        if config.registry.links.is_retired(index)
            && stats.sum(|worker| &worker.links[index].waited)
                + stats.sum(|worker| worker.links[index].drops(DropReason::Unreachable))
                > 0
        {
            page.link_drops(stats, index, &link.name);
        }
    }
    page.network(shared);
    for (index, name) in shared.routes() {
        page.traffic(stats, ("route", name), |worker| &worker.route(index).traffic);
        let fallbacks = stats.sum(|worker| &worker.route(index).fallbacks);
        page.counter(
            "route_fallbacks_total",
            "Dialogues that got the route's fallback.",
            &[("route", name)],
            fallbacks,
        );
    }
    for (index, backend) in shared.backends() {
        let label = ("backend", backend.name.as_str());
        page.gauge(
            "backend_up",
            "Whether the backend is reachable and not prohibited.",
            &[label],
            shared.is_backend_up(index).into(),
        );
        page.traffic(stats, label, |worker| &worker.backends[index].traffic);
        let parts = stats.workers.iter().map(|worker| &worker.backends[index].answer_time);
        page.histogram(
            "backend_answer_seconds",
            "Time from a Begin to the backend's first answer.",
            &[label],
            parts,
        );
    }
    page.health_and_overload(shared);
    page.assists(shared);
    page.mirrors(shared);
    page.keeping(shared);
    for (index, rule) in config.registry.rules.current(&config.rules) {
        let (applied, failed) = (
            stats.sum(|worker| &worker.rules[index].applied),
            stats.sum(|worker| &worker.rules[index].failed),
        );
        for (outcome, count) in [("applied", applied), ("failed", failed)] {
            let labels = [("rule", &*rule.name), ("field", &rule.field), ("outcome", outcome)];
            page.counter(
                "rewrites_total",
                "Components that a rule changed, and messages that it could not.",
                &labels,
                count,
            );
        }
    }
    for (index, label) in config.plans.labels.iter().enumerate() {
        let labels = [("operation", label.operation), ("field", &label.field)];
        // There are too many fields for a series each. The first label keeps the names on the page.
        let (losses, refusals) = (
            stats.sum(|worker| &worker.labels[index].losses),
            stats.sum(|worker| &worker.labels[index].refusals),
        );
        if losses > 0 || index == 0 {
            page.counter(
                "mediation_losses_total",
                "Members and events that a translation dropped.",
                &labels,
                losses,
            );
        }
        if refusals > 0 || index == 0 {
            page.counter(
                "mediation_refusals_total",
                "Operations that could not be translated.",
                &labels,
                refusals,
            );
        }
    }
    for (index, worker) in stats.workers.iter().enumerate() {
        let labels = [("worker", &*index.to_string())];
        page.counter(
            "worker_handoffs_total",
            "Messages taken from other workers.",
            &labels,
            worker.handoffs.get(),
        );
        page.counter(
            "worker_system_calls_total",
            "Reads, writes and waits on the links' sockets.",
            &labels,
            worker.system_calls.get(),
        );
    }
    for (outcome, count) in [("applied", &stats.reloads.applied), ("refused", &stats.reloads.refused)] {
        page.counter("reloads_total", "Reloads of the configuration.", &[("outcome", outcome)], count.get());
    }
    page.gauge(
        "config_refused",
        "Whether the latest reload was refused.",
        &[],
        stats.reloads.is_refused.get(),
    );
    let lost = QueuedStderr::lost_lines();
    let suppressed = stats.sum(|worker| &worker.suppressed_events) + lost;
    page.counter("log_suppressed_total", "Log lines left out, for any reason.", &[], suppressed);
    page.counter("log_lost_total", "Log lines that standard error did not take.", &[], lost);
    let evicted = stats.evicted_admin_connections.get();
    page.counter("admin_evicted_connections_total", "Connections closed for lack of room.", &[], evicted);
    page.text()
}

impl Page {
    fn link(&mut self, shared: &Snapshot, index: usize, name: &str) {
        let (stats, label) = (&shared.stats, ("link", name));
        let active = u64::from(shared.active_associations(LinkId::new(index)));
        self.gauge("link_up", "Whether the link has an active association.", &[label], active.min(1));
        self.gauge("link_active_associations", "Associations in the state ASP-ACTIVE.", &[label], active);
        let queued = stats.sum(|worker| &worker.links[index].queued_bytes);
        self.gauge(
            "link_send_queue_bytes",
            "Octets that the link's sockets have not taken yet.",
            &[label],
            queued,
        );
        let connections = stats.sum(|worker| &worker.links[index].connections);
        self.counter("link_connections_total", "Connections made or accepted.", &[label], connections);
        let refused = stats.sum(|worker| &worker.links[index].refused_connections);
        self.counter(
            "link_refused_connections_total",
            "Connections that were turned away.",
            &[label],
            refused,
        );
        let (received, sent) = (
            stats.sum(|worker| &worker.links[index].received),
            stats.sum(|worker| &worker.links[index].sent),
        );
        for (direction, count) in [("in", received), ("out", sent)] {
            self.counter(
                "link_messages_total",
                "M3UA DATA messages.",
                &[label, ("direction", direction)],
                count,
            );
        }
        self.link_drops(stats, index, name);
    }

    fn link_drops(&mut self, stats: &Stats, index: usize, name: &str) {
        for &reason in DropReason::ALL {
            let count = stats.sum(|worker| worker.links[index].drops(reason));
            self.counter(
                "link_drops_total",
                "Messages that were not forwarded.",
                &[("link", name), ("reason", reason.label())],
                count,
            );
        }
    }

    fn assists(&mut self, shared @ Snapshot { stats, .. }: &Snapshot) {
        for (index, backend) in shared.backends() {
            for &outcome in IdOutcome::ALL {
                self.counter(
                    "backend_correlation_ids_total",
                    "EstablishTemporaryConnection operations, by what became of their correlation id.",
                    &[("backend", &backend.name), ("outcome", outcome.label())],
                    stats.sum(|worker| worker.backends[index].correlation_ids(outcome)),
                );
            }
        }
        for &outcome in AssistOutcome::ALL {
            self.counter(
                "assists_total",
                "Begins with AssistRequestInstructions, by what their correlation id led to.",
                &[("outcome", outcome.label())],
                stats.sum(|worker| worker.assists(outcome)),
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

    fn mirrors(&mut self, Snapshot { config, stats, traces, .. }: &Snapshot) {
        self.gauge("traces", "Traces that are attached.", &[], traces.attached().count_ones().into());
        for (index, name) in config
            .current_mirrors()
            .map(|(index, mirror)| (index, &*mirror.name))
            .chain([(TRACER, TRACE_MIRROR)])
        {
            let label = ("mirror", name);
            let (dialogues, messages) =
                (stats.sum_mirror(index, |it| &it.dialogues), stats.sum_mirror(index, |it| &it.messages));
            self.counter("mirror_dialogues_total", "Dialogues that the mirror chose.", &[label], dialogues);
            self.counter("mirror_messages_total", "Messages written or sent.", &[label], messages);
            for &reason in MirrorDrop::ALL {
                let (labels, count) =
                    ([label, ("reason", reason.label())], stats.sum_mirror(index, |it| it.drops(reason)));
                self.counter(
                    "mirror_drops_total",
                    "Messages that did not get to the mirror.",
                    &labels,
                    count,
                );
            }
            if config.mirrors.get(index).and_then(Mirror::shadow).is_none() {
                continue;
            }
            for &verdict in Verdict::ALL {
                let (labels, count) = (
                    [label, ("verdict", verdict.label())],
                    stats.sum_mirror(index, |it| it.verdicts(verdict)),
                );
                self.counter(
                    "shadow_dialogues_total",
                    "Dialogues compared with their shadows.",
                    &labels,
                    count,
                );
            }
            for (times, scf) in stats.mirrors[index].answer_times.iter().zip(["live", "shadow"]) {
                let help = "Time from a Begin to the first answer, in dialogues that have a shadow.";
                self.histogram("shadow_answer_seconds", help, &[label, ("scf", scf)], [times].into_iter());
            }
        }
    }
}
