//! The metrics of rewriting and mediation.

use capgate_engine::Snapshot;

use super::page::Page;

impl Page {
    pub(super) fn rewrites(&mut self, Snapshot { config, stats, .. }: &Snapshot) {
        for (index, rule) in config.registry.rules.current(&config.rules) {
            let (applied, failed) = (
                stats.sum(|worker| &worker.rules[index].applied),
                stats.sum(|worker| &worker.rules[index].failed),
            );
            for (outcome, count) in [("applied", applied), ("failed", failed)] {
                let labels = [("rule", &*rule.name), ("field", &rule.field), ("outcome", outcome)];
                self.counter(
                    "rewrites_total",
                    "Components that a rule changed, and messages on which it failed.",
                    &labels,
                    count,
                );
            }
        }
    }

    pub(super) fn mediation(&mut self, Snapshot { config, stats, .. }: &Snapshot) {
        for (index, label) in config.plans.labels.iter().enumerate() {
            let labels = [("operation", label.operation), ("field", &label.field)];
            // There are too many fields to give each a series from the start. The first field always has one, so
            // that the names of the metrics are on the page.
            let (losses, refusals) = (
                stats.sum(|worker| &worker.labels[index].losses),
                stats.sum(|worker| &worker.labels[index].refusals),
            );
            if losses > 0 || index == 0 {
                self.counter(
                    "mediation_losses_total",
                    "Members and events that a translation dropped.",
                    &labels,
                    losses,
                );
            }
            if refusals > 0 || index == 0 {
                self.counter(
                    "mediation_refusals_total",
                    "Operations that could not be translated.",
                    &labels,
                    refusals,
                );
            }
        }
    }
}
