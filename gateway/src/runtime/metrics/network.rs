//! The metrics of destinations, subsystems and outages.

use super::Page;
use capgate_engine::Snapshot;
use capgate_engine::m3ua::LinkId;
use capgate_engine::observe::{Counter, LinkStats, Notice};

impl Page {
    pub(super) fn network(&mut self, shared: &Snapshot) {
        for (index, link) in shared.config.current_links() {
            self.network_behind(shared, index, ("link", &link.name));
        }
        for (index, backend) in shared.backends() {
            let help = "Whether an SSP or a DUPU holds for the backend.";
            let is_prohibited = shared.is_backend_prohibited(index);
            self.gauge("backend_prohibited", help, &[("backend", &backend.name)], is_prohibited.into());
        }
    }

    fn network_behind(&mut self, shared: &Snapshot, index: usize, label: (&str, &str)) {
        let sum =
            |pick: &dyn Fn(&LinkStats) -> &Counter| shared.stats.sum(|worker| pick(&worker.links[index]));
        let reach = shared.reach(LinkId::new(index));
        for (name, help, value) in [
            (
                "link_unavailable_destinations",
                "Point codes and ranges under a DUNA.",
                reach.unavailable as u64,
            ),
            ("link_lost_paths", "Addresses of SCTP peers that do not answer.", sum(&|link| &link.lost_paths)),
            ("link_outage_queue_bytes", "Octets that wait for a way.", sum(&|link| &link.waiting_bytes)),
        ] {
            self.gauge(name, help, &[label], value);
        }
        for (name, help, value) in [
            (
                "link_outage_messages_total",
                "Messages that have had to wait for a way.",
                sum(&|link| &link.waited),
            ),
            (
                "link_notices_ignored_total",
                "Destinations whose state found no room.",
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
                    "Whether the link is active, and no DUNA holds.",
                    state.is_available.into(),
                ),
                ("destination_restricted", "Whether a DRST holds.", state.is_restricted.into()),
                (
                    "destination_congestion_level",
                    "From SCON or SSC, as it decays.",
                    state.congestion_level.into(),
                ),
            ] {
                self.gauge(name, help, &labels, value);
            }
        }
    }
}
