//! `GET /api/status`: everything that the status page and `ctl status` show. The names of its members are a
//! stable interface.

use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use axum::response::Response;
use capgate_engine::Snapshot;
use capgate_engine::base::Time;
use capgate_engine::m3ua::LinkId;
use capgate_engine::observe::{BackendStats, Counter, DropReason, Ending, MirrorDrop, Verdict};
use capgate_engine::settings::{Backend, MAX_NODES, Mirror, Network, Pool, Target, variant_name};
use serde_json::{Map, Value, json};

use super::links::link;
use super::response::{ApiError, Json};
use super::state::AdminState;
use crate::config::ProcessSettings;
use crate::runtime::http::Connection;
use crate::runtime::log::level;

pub(super) async fn get(
    State(admin): State<Arc<AdminState>>,
    Extension(connection): Extension<Connection>,
) -> Result<Response, ApiError> {
    let source = admin.clone();
    admin.status_pages.render_shared(connection, move || Ok(status(&source).text())).await.map(Json::response)
}

fn status(admin: &AdminState) -> Json {
    let snapshot = &*admin.handles.snapshot();
    let (config, stats, origin) = (&snapshot.config, &snapshot.stats, admin.handles.clock.origin());
    Json(json!({
        "version": env!("CARGO_PKG_VERSION"),
        "uptime_seconds": admin.handles.clock.now().since(Time::ZERO).as_secs_f64(),
        "point_code": config.node_network().point_code.code(),
        "global_title": config.node_network().address.title().map(|title| format!("{title:?}")),
        "open_dialogues": stats.open_dialogues(),
        "max_open_dialogues": config.dialogues.max_open,
        "reloads": config.registry.generation,
        "reload_error": admin.reloader.last_error(),
        "node": node(&admin.handles.process, snapshot),
        "log": log(),
        "networks": Vec::from_iter(config.current_networks().map(|(_, it)| network(snapshot, it))),
        "links": Vec::from_iter(config.current_links().map(|it| link(snapshot, origin, it))),
        "backends": Vec::from_iter(snapshot.backends().map(|it| backend(snapshot, it))),
        "pools": Vec::from_iter(config.current_pools().map(|it| pool(snapshot, it))),
        "routes": Vec::from_iter(snapshot.routes().map(|it| route(snapshot, it))),
        "mirrors": Vec::from_iter(config.current_mirrors().map(|it| mirror(snapshot, it))),
        "drops": drops(snapshot),
        "losses": losses(snapshot),
        "history": admin.history.samples(),
    }))
}

pub(super) fn node(process: &ProcessSettings, Snapshot { config, ha, .. }: &Snapshot) -> Value {
    let nodes = |bits: u8| Vec::from_iter((0..MAX_NODES).filter(|node| bits >> node & 1 == 1));
    let storage = process.cluster.as_ref().map(|_| "store").or(process.state_dir.as_ref().map(|_| "disk"));
    json!({
        "state": ha.state().label(),
        "keeps_dialogues": storage,
        "stored_format": storage.map(|_| ha.commands().format().number()),
        "failing": ha.is_behind(),
        "cluster": process.cluster.as_ref().map(|cluster| &cluster.name),
        "number": process.cluster.as_ref().map(|_| config.node_number()),
        "peers": nodes(ha.peers().reachable()),
        "unreachable": nodes(ha.peers().unreachable()),
    })
}

fn network(snapshot: &Snapshot, network: &Network) -> Value {
    let links =
        snapshot.config.current_links().filter(|(_, link)| link.network == network.id() && !link.is_probe);
    let up = links.clone().filter(|&(index, _)| snapshot.active_associations(LinkId::new(index)) > 0);
    json!({
        "name": network.name,
        "variant": variant_name(network.variant),
        "point_code": network.point_code.code(),
        "global_title": network.address.title().map(|title| format!("{title:?}")),
        "network_indicator": network.network_indicator,
        "links": links.count(),
        "links_up": up.count(),
    })
}

pub(super) fn log() -> Value {
    let (level, raised_for) = level::current();
    json!({ "level": level, "raised_for_seconds": raised_for.map(|time| time.as_secs_f64().ceil() as u64) })
}

pub(super) fn backend(snapshot: &Snapshot, (index, backend): (usize, &Backend)) -> Value {
    const NOT_SERVED: [Ending; 4] = [Ending::Timeout, Ending::Refused, Ending::Returned, Ending::LinkDown];
    let sum =
        |pick: &dyn Fn(&BackendStats) -> &Counter| snapshot.stats.sum(|worker| pick(&worker.backends[index]));
    let status = snapshot.backend_status(index);
    json!({
        "name": backend.name,
        "network": snapshot.config.network(backend.point_code.network()).name,
        "removed": snapshot.config.registry.backends.is_retired(index),
        "state": status.state.label(),
        "cause": status.cause.map(|cause| cause.label()),
        "draining": status.is_draining,
        "share_percent": status.share_percent,
        "protocol": backend.protocol.map(|protocol| protocol.name()),
        "open": snapshot.open_on_backend(index),
        "gprs_sessions": snapshot.gprs_sessions_of(index),
        "dialogues": sum(&|it| &it.traffic.dialogues),
        "not_served": NOT_SERVED.iter().map(|&ending| sum(&|it| it.traffic.endings(ending))).sum::<u64>(),
    })
}

pub(super) fn pool(snapshot: &Snapshot, (index, pool): (usize, &Pool)) -> Value {
    let weight = |backend: usize| {
        (snapshot.config.backends[backend].name.clone(), json!(snapshot.weight(index, backend)))
    };
    let weights = Map::from_iter(pool.members.iter().map(|it| weight(it.backend.into())));
    json!({ "name": pool.name, "weights": weights })
}

fn route(Snapshot { config, stats, .. }: &Snapshot, (index, name): (u16, &str)) -> Value {
    let settings = config.routes.get(usize::from(index));
    json!({
        "name": name,
        "removed": settings.is_some() && config.registry.routes.is_retired(index.into()),
        "pool": settings.and_then(|route| route.pools().next()).map(|pool| &config.pools[pool].name),
        "open": stats.sum(|worker| &worker.route(index).traffic.open),
        "dialogues": stats.sum(|worker| &worker.route(index).traffic.dialogues),
        "fallbacks": stats.sum(|worker| &worker.route(index).fallbacks),
    })
}

fn mirror(Snapshot { stats, .. }: &Snapshot, (index, mirror): (usize, &Mirror)) -> Value {
    let drops = |&reason: &MirrorDrop| stats.sum_mirror(index, |it| it.drops(reason));
    let verdict = |&verdict: &Verdict| {
        (verdict.label().to_owned(), json!(stats.sum_mirror(index, |it| it.verdicts(verdict))))
    };
    json!({
        "name": mirror.name,
        "kind": match mirror.target {
            Target::Capture(_) => "capture",
            Target::Copy { .. } => "copy",
            Target::Shadow(_) => "shadow",
        },
        "dialogues": stats.sum_mirror(index, |it| &it.dialogues),
        "messages": stats.sum_mirror(index, |it| &it.messages),
        "dropped": MirrorDrop::ALL.iter().map(drops).sum::<u64>(),
        "verdicts": mirror.shadow().map(|_| Map::from_iter(Verdict::ALL.iter().map(verdict))),
    })
}

fn drops(Snapshot { stats, .. }: &Snapshot) -> Vec<Value> {
    let counts = DropReason::ALL
        .iter()
        .filter(|reason| reason.is_fault())
        .map(|&reason| (reason.label(), stats.sum_links(|link| link.drops(reason))));
    counts
        .filter(|&(_, count)| count > 0)
        .map(|(name, count)| json!({ "name": name, "count": count }))
        .collect()
}

fn losses(Snapshot { config, stats, .. }: &Snapshot) -> Vec<Value> {
    let entry = |(index, label): (usize, &capgate_engine::transform::mediate::LossLabel)| {
        let (lost, refused) =
            (stats.sum(|it| &it.labels[index].losses), stats.sum(|it| &it.labels[index].refusals));
        (lost + refused > 0).then(|| json!({ "name": label.to_string(), "lost": lost, "refused": refused }))
    };
    config.plans.labels.iter().enumerate().filter_map(entry).collect()
}
