//! The metrics of links.

use capgate_engine::Snapshot;
use capgate_engine::m3ua::LinkId;
use capgate_engine::observe::{DropReason, Stats};

use super::page::Page;

impl Page {
    pub(super) fn links(&mut self, snapshot: &Snapshot) {
        let Snapshot { config, stats, .. } = snapshot;
        for (index, link) in config.current_links() {
            self.link(snapshot, index, &link.name);
        }
        // The messages of open dialogues still wait for a removed link, and are dropped under its name.
        for (index, link) in config.links.iter().enumerate() {
            if config.registry.links.is_retired(index)
                && stats.sum(|worker| &worker.links[index].waited)
                    + stats.sum(|worker| worker.links[index].drops(DropReason::Unreachable))
                    > 0
            {
                self.link_drops(stats, index, &link.name);
            }
        }
    }

    fn link(&mut self, snapshot: &Snapshot, index: usize, name: &str) {
        let (stats, label) = (&snapshot.stats, ("link", name));
        let active = u64::from(snapshot.active_associations(LinkId::new(index)));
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
            "Incoming connections that were refused.",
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
}
