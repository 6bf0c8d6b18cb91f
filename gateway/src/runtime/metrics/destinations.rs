//! The metrics of destinations, subsystems and outages.

use capgate_engine::Snapshot;
use capgate_engine::m3ua::LinkId;
use capgate_engine::observe::{Counter, LinkStats, Notice};

use super::page::Page;

impl Page {
    pub(super) fn destinations(&mut self, snapshot: &Snapshot) {
        for (index, link) in snapshot.config.current_links() {
            self.link_destinations(snapshot, index, ("link", &link.name));
        }
        for (index, backend) in snapshot.backends() {
            let help = "Whether an SSP or a DUPU has marked the backend prohibited.";
            let is_prohibited = snapshot.is_backend_prohibited(index);
            self.gauge("backend_prohibited", help, &[("backend", &backend.name)], is_prohibited.into());
        }
    }

    fn link_destinations(&mut self, snapshot: &Snapshot, index: usize, label: (&str, &str)) {
        let sum =
            |pick: &dyn Fn(&LinkStats) -> &Counter| snapshot.stats.sum(|worker| pick(&worker.links[index]));
        let reach = snapshot.destination_states(LinkId::new(index));
        for (name, help, value) in [
            (
                "link_unavailable_destinations",
                "Point codes and ranges that a DUNA has marked unavailable.",
                reach.unavailable as u64,
            ),
            ("link_lost_paths", "Addresses of SCTP peers that do not answer.", sum(&|link| &link.lost_paths)),
            (
                "link_outage_queue_bytes",
                "Octets in the outage queue, waiting for an available route.",
                sum(&|link| &link.waiting_bytes),
            ),
        ] {
            self.gauge(name, help, &[label], value);
        }
        for (name, help, value) in [
            (
                "link_outage_messages_total",
                "Messages that have been put into the outage queue.",
                sum(&|link| &link.waited),
            ),
            (
                "link_notices_ignored_total",
                "Destination states that were not recorded because the table was full.",
                sum(&|link| &link.ignored_notices),
            ),
        ] {
            self.counter(name, help, &[label], value);
        }
        for &notice in Notice::ALL {
            let help = "Network and subsystem management messages received.";
            self.counter(
                "link_notices_total",
                help,
                &[label, ("type", notice.label())],
                sum(&|link| link.notices(notice)),
            );
        }
        for state in reach.destinations {
            let labels = [label, ("point_code", &state.point_code.to_string())];
            for (name, help, value) in [
                (
                    "destination_available",
                    "Whether the link is active and no DUNA has marked the destination unavailable.",
                    state.is_available.into(),
                ),
                (
                    "destination_restricted",
                    "Whether a DRST has marked the destination restricted.",
                    state.is_restricted.into(),
                ),
                (
                    "destination_congestion_level",
                    "The congestion level from the latest SCON or SSC, which decays over time.",
                    state.congestion_level.into(),
                ),
            ] {
                self.gauge(name, help, &labels, value);
            }
        }
    }
}
