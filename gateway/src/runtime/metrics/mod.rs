//! Adds up the workers' counters, and renders them as the page at `/metrics`. Every series exists from the
//! start, except those of mediation.

mod destinations;
mod dialogues;
mod health;
mod links;
mod mirrors;
mod networks;
mod page;
mod persistence;
mod process;
mod transform;

use capgate_engine::Snapshot;

use self::page::Page;

/// Returns all metrics in the Prometheus text format.
pub fn render(snapshot: &Snapshot) -> prometheus::Result<String> {
    let mut page = Page::default();
    page.gauge("build_info", "The version, as a label.", &[("version", env!("CARGO_PKG_VERSION"))], 1);
    page.links(snapshot);
    page.networks(snapshot);
    page.destinations(snapshot);
    page.dialogues(snapshot);
    page.health_and_overload(snapshot);
    page.assists(snapshot);
    page.gprs_sessions(snapshot);
    page.mirrors(snapshot);
    page.persistence(snapshot);
    page.rewrites(snapshot);
    page.mediation(snapshot);
    page.process(&snapshot.stats);
    page.text()
}
