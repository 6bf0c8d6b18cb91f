//! The metrics that say which networks there are, and which links and backends are in each.
//!
//! They are joined with other series by the link or the backend, so those need no label for the network.

use capgate_engine::Snapshot;
use capgate_engine::m3ua::LinkId;
use capgate_engine::settings::variant_name;

use super::page::Page;

impl Page {
    pub(super) fn networks(&mut self, snapshot: &Snapshot) {
        let config = &snapshot.config;
        for (_, network) in config.current_networks() {
            let point_code = network.point_code.code().to_string();
            let labels = [
                ("network", &*network.name),
                ("point_code", &point_code),
                ("variant", variant_name(network.variant)),
            ];
            self.gauge(
                "network_info",
                "Always 1, with capgate's point code and the variant of a network.",
                &labels,
                1,
            );
        }
        for (index, link) in config.current_links() {
            let labels = [("link", &*link.name), ("network", &config.network_of(LinkId::new(index)).name)];
            self.gauge("link_info", "Always 1, with the network of a link.", &labels, 1);
        }
        for (_, backend) in snapshot.backends() {
            let labels = [
                ("backend", &*backend.name),
                ("network", &config.network(backend.point_code.network()).name),
            ];
            self.gauge("backend_info", "Always 1, with the network of a backend.", &labels, 1);
        }
    }
}
