//! The metrics of saved dialogues and of the cluster.

use std::sync::atomic::Ordering::Relaxed;

use capgate_engine::Snapshot;
use capgate_engine::ha::{Restoration, Role};

use super::page::Page;

impl Page {
    pub(super) fn persistence(&mut self, Snapshot { stats, custody, .. }: &Snapshot) {
        for &role in Role::ALL {
            let value = (custody.role() == role).into();
            self.gauge("node_state", "Whether the node is in this state.", &[("state", role.label())], value);
        }
        let unreachable = custody.unreachable.load(Relaxed);
        for (name, help, value) in [
            (
                "state_failing",
                "Whether some open dialogues are not saved on the disk or in the store.",
                custody.is_behind().into(),
            ),
            ("state_disk_bytes", "The size of the state files.", custody.disk_bytes.load(Relaxed)),
            (
                "cluster_peers",
                "Other nodes that serve and can be reached.",
                custody.peers().count_ones().into(),
            ),
            (
                "cluster_unreachable_peers",
                "Other nodes that have a lease and cannot be reached.",
                unreachable.count_ones().into(),
            ),
        ] {
            self.gauge(name, help, &[], value);
        }
        for (name, help, value) in [
            ("state_records_total", "Times that a dialogue was saved.", stats.sum(|it| &it.custody.saved)),
            (
                "state_failures_total",
                "Times that the disk or the store began to fail.",
                custody.failures.load(Relaxed),
            ),
            (
                "state_damaged_bytes_total",
                "Octets of state files dropped at the start.",
                custody.damaged_bytes.load(Relaxed),
            ),
            (
                "parked_messages_total",
                "Messages that were held until their dialogue was restored or taken over.",
                stats.sum(|it| &it.custody.parked),
            ),
            (
                "cluster_adoptions_total",
                "Times that this node took over another node's dialogues.",
                custody.adoptions.load(Relaxed),
            ),
            (
                "cluster_refused_connections_total",
                "Connections refused at the cluster port.",
                custody.refused_peers.load(Relaxed),
            ),
        ] {
            self.counter(name, help, &[], value);
        }
        for &outcome in Restoration::ALL {
            let (help, count) =
                ("Dialogues read from the disk or the store.", custody.restorations(outcome).load(Relaxed));
            self.counter("state_restorations_total", help, &[("outcome", outcome.label())], count);
        }
        for (event, count) in [
            ("passed", stats.sum(|it| &it.custody.passed)),
            ("taken", stats.sum(|it| &it.custody.taken)),
            ("lost", custody.lost_letters.load(Relaxed)),
        ] {
            self.counter("cluster_messages_total", "Messages between nodes.", &[("event", event)], count);
        }
    }
}
