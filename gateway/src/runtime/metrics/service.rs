//! The metrics of backend health and of overload.

use super::Page;
use capgate_engine::Snapshot;
use capgate_engine::observe::{BackendState, BackendStats, Counter, GapOutcome, Limit, RouteStats, Scope};

impl Page {
    pub(super) fn health_and_overload(&mut self, shared: &Snapshot) {
        let Snapshot { config, stats, .. } = shared;
        for (index, backend) in shared.backends() {
            self.health(shared, index, ("backend", &backend.name));
            self.limited(shared, Scope::Backend, index, &backend.name);
        }
        for (index, pool) in config.current_pools() {
            for backend in pool.members.iter().map(|member| usize::from(member.backend)) {
                let labels = [("pool", &*pool.name), ("backend", &config.backends[backend].name)];
                let weight = shared.weight(index, backend).unwrap_or(0);
                self.gauge("pool_weight", "A member's weight, as it is in force.", &labels, weight.into());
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
            self.limited(shared, Scope::Route, index, &route.name);
        }
        for (index, switch) in config.registry.switches.current(&config.switches) {
            let offered = stats.sum(|worker| &worker.switches[index].dialogues);
            let help = "New dialogues offered to the switch's limits.";
            self.counter("switch_dialogues_total", help, &[("switch", &switch.name)], offered);
            self.limited(shared, Scope::Switch, index, &switch.name);
        }
    }

    fn health(&mut self, shared: &Snapshot, index: usize, label: (&str, &str)) {
        let (stats, status) = (&shared.stats, shared.backend_status(index));
        for &state in BackendState::ALL {
            let labels = [label, ("state", state.label())];
            self.gauge(
                "backend_state",
                "1 for the state that it is in.",
                &labels,
                (state == status.state).into(),
            );
        }
        let help = "How much of its share of new dialogues it gets.";
        self.gauge("backend_share_percent", help, &[label], status.share_percent.into());
        let mut count = |name, help, pick: fn(&BackendStats) -> &Counter| {
            self.counter(name, help, &[label], stats.sum(|worker| pick(&worker.backends[index])))
        };
        count("backend_ejections_total", "Times that failures took it out.", |it| &it.ejections);
        count("backend_trials_total", "Begins that it got as trials while failing.", |it| &it.trials);
        count("backend_gapped_total", "Calls that its call gaps kept from it.", |it| &it.gapped);
        for &outcome in GapOutcome::ALL {
            self.counter(
                "backend_call_gaps_total",
                "Its CallGap operations, by what became of them.",
                &[label, ("outcome", outcome.label())],
                stats.sum(|worker| worker.backends[index].call_gaps(outcome)),
            );
        }
    }

    fn limited(&mut self, shared: &Snapshot, scope: Scope, index: usize, name: &str) {
        for &limit in Limit::ALL {
            self.counter(
                &format!("{}_limited_total", scope.label()),
                "Begins that one of its limits held back.",
                &[(scope.label(), name), ("limit", limit.label())],
                shared.stats.sum(|worker| worker.limited(scope, index, limit)),
            );
        }
    }
}
