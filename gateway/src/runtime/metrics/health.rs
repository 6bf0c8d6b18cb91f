//! The metrics of backend health and of overload.

use capgate_engine::Snapshot;
use capgate_engine::observe::{BackendState, BackendStats, Counter, GapOutcome, Limit, RouteStats, Scope};

use super::page::Page;

impl Page {
    pub(super) fn health_and_overload(&mut self, snapshot: &Snapshot) {
        let Snapshot { config, stats, .. } = snapshot;
        for (index, backend) in snapshot.backends() {
            self.health(snapshot, index, ("backend", &backend.name));
            self.limited(snapshot, Scope::Backend, index, &backend.name);
        }
        for (index, pool) in config.current_pools() {
            for backend in pool.members.iter().map(|member| usize::from(member.backend)) {
                let labels = [("pool", &*pool.name), ("backend", &config.backends[backend].name)];
                let weight = snapshot.weight(index, backend).unwrap_or(0);
                self.gauge(
                    "pool_weight",
                    "The weight that is in force for a backend in a pool.",
                    &labels,
                    weight.into(),
                );
            }
        }
        for (index, route) in config.current_routes() {
            let mut count = |name, help, pick: fn(&RouteStats) -> &Counter| {
                self.counter(
                    name,
                    help,
                    &[("route", &route.name)],
                    stats.sum(|worker| pick(&worker.routes[index])),
                )
            };
            count("route_standby_dialogues_total", "Begins sent to the standby pool.", |it| {
                &it.standby_dialogues
            });
            count("route_call_gaps_total", "CallGap operations sent to switches.", |it| &it.call_gaps);
        }
        for (index, route) in config.registry.routes.current(&config.routes) {
            self.limited(snapshot, Scope::Route, index, &route.name);
        }
        for (index, switch) in config.registry.switches.current(&config.switches) {
            let offered = stats.sum(|worker| &worker.switches[index].dialogues);
            let help = "New dialogues that were checked against the switch's limits.";
            self.counter("switch_dialogues_total", help, &[("switch", &switch.name)], offered);
            self.limited(snapshot, Scope::Switch, index, &switch.name);
        }
    }

    fn health(&mut self, snapshot: &Snapshot, index: usize, label: (&str, &str)) {
        let (stats, status) = (&snapshot.stats, snapshot.backend_status(index));
        for &state in BackendState::ALL {
            let labels = [label, ("state", state.label())];
            self.gauge(
                "backend_state",
                "Whether the backend is in this state.",
                &labels,
                (state == status.state).into(),
            );
        }
        let help = "The percentage of its normal share of new dialogues that the backend gets.";
        self.gauge("backend_share_percent", help, &[label], status.share_percent.into());
        let mut count = |name, help, pick: fn(&BackendStats) -> &Counter| {
            self.counter(name, help, &[label], stats.sum(|worker| pick(&worker.backends[index])))
        };
        count("backend_ejections_total", "Times that failures took the backend out of service.", |it| {
            &it.ejections
        });
        count("backend_trials_total", "Begins sent to the failed backend as test calls.", |it| &it.trials);
        count("backend_gapped_total", "Calls kept from the backend because of its CallGap.", |it| &it.gapped);
        for &outcome in GapOutcome::ALL {
            self.counter(
                "backend_call_gaps_total",
                "CallGap operations received from the backend, by outcome.",
                &[label, ("outcome", outcome.label())],
                stats.sum(|worker| worker.backends[index].call_gaps(outcome)),
            );
        }
    }

    fn limited(&mut self, snapshot: &Snapshot, scope: Scope, index: usize, name: &str) {
        for &limit in Limit::ALL {
            self.counter(
                &format!("{}_limited_total", scope.label()),
                "Begins that were not admitted because a limit was reached.",
                &[(scope.label(), name), ("limit", limit.label())],
                snapshot.stats.sum(|worker| worker.limited(scope, index, limit)),
            );
        }
    }
}
