//! The metrics of saved dialogues and of the cluster.

use capgate_engine::Snapshot;
use capgate_engine::ha::{HaCounter, NodeState, Restoration};

use super::page::Page;

impl Page {
    pub(super) fn persistence(&mut self, Snapshot { stats, ha, .. }: &Snapshot) {
        for &state in NodeState::ALL {
            let value = (ha.state() == state).into();
            self.gauge(
                "node_state",
                "Whether the node is in this state.",
                &[("state", state.label())],
                value,
            );
        }
        let (counters, unreachable) = (ha.counters(), ha.peers().unreachable());
        for (name, help, value) in [
            (
                "state_failing",
                "Whether some open dialogues are not saved on the disk or in the store.",
                ha.is_behind().into(),
            ),
            (
                "state_format",
                "The format in which dialogues are saved.",
                ha.commands().format().number().into(),
            ),
            ("state_disk_bytes", "The size of the state files.", counters.get(HaCounter::DiskBytes)),
            (
                "cluster_peers",
                "Other nodes that serve and can be reached.",
                ha.peers().reachable().count_ones().into(),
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
            ("state_records_total", "Times that a dialogue was saved.", stats.sum(|it| &it.ha.saved)),
            (
                "state_failures_total",
                "Times that the disk or the store began to fail.",
                counters.get(HaCounter::Failures),
            ),
            (
                "state_damaged_bytes_total",
                "Octets of state files dropped at the start.",
                counters.get(HaCounter::DamagedBytes),
            ),
            (
                "parked_messages_total",
                "Messages that were held until their dialogue was restored or taken over.",
                stats.sum(|it| &it.ha.parked),
            ),
            (
                "cluster_adoptions_total",
                "Times that this node took over another node's dialogues.",
                counters.get(HaCounter::Takeovers),
            ),
            (
                "cluster_refused_connections_total",
                "Connections refused at the cluster port.",
                counters.get(HaCounter::RefusedConnections),
            ),
        ] {
            self.counter(name, help, &[], value);
        }
        for &outcome in Restoration::ALL {
            let (help, count) =
                ("Dialogues read from the disk or the store.", counters.restorations(outcome));
            self.counter("state_restorations_total", help, &[("outcome", outcome.label())], count);
        }
        for (event, count) in [
            ("passed", stats.sum(|it| &it.ha.forwarded)),
            ("taken", stats.sum(|it| &it.ha.received)),
            ("lost", counters.get(HaCounter::LostMessages)),
        ] {
            self.counter("cluster_messages_total", "Messages between nodes.", &[("event", event)], count);
        }
    }
}
