//! The routes that show open dialogues and malformed messages. Both hold subscribers' numbers.

use std::sync::Arc;
use std::time::UNIX_EPOCH;

use axum::Extension;
use axum::extract::State;
use axum::response::Response;
use bytes::Bytes;
use capgate_engine::base::Time;
use capgate_engine::base::title_of;
use capgate_engine::observe::DropReason;
use capgate_engine::{
    DialogueQuery, DialogueSummary, LegSummary, MAX_RECENT_ERRORS, QueryResult, RecentError, Snapshot,
};
use capgate_parser::sccp::Address;
use serde::Deserialize;
use serde_json::{Value, json};

use super::request::{find, numbers, parse};
use super::response::{ApiError, Json};
use super::state::AdminState;
use crate::config::NumberKind;
use crate::runtime::commands;
use crate::runtime::handles::CommandContext;
use crate::runtime::handles::RuntimeHandles;
use crate::runtime::http::Connection;
use crate::runtime::sync::lock;

const DEFAULT_LIMIT: usize = 50;
const MAX_LIMIT: usize = 10_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Query {
    imsi: Option<Vec<String>>,
    id: Option<String>,
    route: Option<String>,
    backend: Option<String>,
    limit: Option<usize>,
}

pub(super) async fn dialogues(
    State(admin): State<Arc<AdminState>>,
    Extension(connection): Extension<Connection>,
    body: Bytes,
) -> Result<Response, ApiError> {
    let (search, handles) =
        (Arc::new(search(&admin.handles.snapshot(), parse(&body)?)?), admin.handles.clone());
    admin
        .dialogue_pages
        .render(connection, move || list(&handles, search).map(Json::text))
        .await
        .map(Json::response)
}

fn list(handles: &RuntimeHandles, search: Arc<DialogueQuery>) -> Result<Json, ApiError> {
    let limit = search.limit;
    let command = move |_| {
        let (search, mut results) = (search.clone(), QueryResult::default());
        move |worker: &mut CommandContext<'_>| {
            worker
                .engine
                .search(worker.handles.clock.now(), &search, &mut results)
                .then(|| std::mem::take(&mut results))
        }
    };
    let results = commands::run(handles, command).map_err(ApiError::internal)?;
    let mut found: Vec<_> = results.iter().flat_map(|results| &results.dialogues).collect();
    found.sort_by_key(|found| found.opened);
    let (snapshot, now) = (handles.snapshot(), handles.clock.now());
    Ok(Json(json!({
        "count": results.iter().map(|results| results.count).sum::<usize>(),
        "dialogues": Vec::from_iter(found.into_iter().take(limit).map(|found| dialogue(&snapshot, now, found))),
    })))
}

fn search(
    snapshot: &Snapshot,
    Query { imsi, id, route, backend, limit }: Query,
) -> Result<DialogueQuery, ApiError> {
    let id = id.map(|text| {
        let id = u32::from_str_radix(&text.trim_start_matches("0x").replace([':', ' '], ""), 16);
        id.map_err(|_| {
            ApiError::bad_request(format_args!("`{text}` is not a transaction id of up to 8 hex digits"))
        })
    });
    let backends = || snapshot.backends().map(|(index, backend)| (index as u16, &*backend.name));
    Ok(DialogueQuery {
        subscriber: imsi.map(|list| numbers(NumberKind::Imsi, list)).transpose()?,
        id: id.transpose()?,
        route: route.map(|name| find("route", &name, snapshot.routes())).transpose()?,
        backend: backend.map(|name| find("backend", &name, backends())).transpose()?,
        limit: limit.unwrap_or(DEFAULT_LIMIT).min(MAX_LIMIT),
    })
}

fn dialogue(Snapshot { config, .. }: &Snapshot, now: Time, found: &DialogueSummary) -> Value {
    let leg = |leg: &LegSummary| {
        let network = config.network(leg.point_code.network());
        let title = Address::parse(leg.address.as_slice(), network.variant).ok().and_then(|it| title_of(&it));
        json!({
            "own_id": hex::encode(leg.own_id.octets()),
            "peer_id": leg.remote_tid.map(|id| hex::encode(id.octets())),
            "network": network.name,
            "point_code": leg.point_code.code(),
            "global_title": title.map(|title| format!("{title:?}")),
        })
    };
    json!({
        "subscriber": found.subscriber.map(|number| format!("{number:?}")),
        "route": config.route_name(found.route),
        "backend": config.backends[usize::from(found.backend)].name,
        "protocol": found.protocol.map(|protocol| protocol.name()),
        "mediated": found.is_mediated,
        "state": found.state,
        "age_seconds": found.opened.age(now).as_secs(),
        "idle_seconds": found.idle.as_secs(),
        "network_leg": leg(&found.legs[0]),
        "backend_leg": leg(&found.legs[1]),
    })
}

pub(super) async fn errors(State(admin): State<Arc<AdminState>>) -> Json {
    let mut errors = lock(&admin.recent_errors);
    let queue = admin.handles.snapshot().recent_errors.clone();
    errors.extend(std::iter::from_fn(|| queue.take()).take(MAX_RECENT_ERRORS));
    let surplus = errors.len().saturating_sub(MAX_RECENT_ERRORS);
    errors.drain(..surplus);
    // The snapshot is loaded last, so that it has every link that an error names.
    let (snapshot, origin) = (admin.handles.snapshot(), UNIX_EPOCH + admin.handles.clock.origin());
    let entry = |error: &RecentError| {
        let is_m3ua = matches!(error.reason, DropReason::BadM3ua | DropReason::UnexpectedM3ua);
        json!({
            "time": humantime::format_rfc3339_millis(origin + error.time.since(Time::ZERO)).to_string(),
            "link": snapshot.config.links[error.link.index()].name,
            "reason": error.reason.label(),
            "cause": error.cause.map(|(kind, _)| kind.to_string()),
            "offset": error.cause.map(|(_, offset)| offset),
            "layer": if is_m3ua { "m3ua" } else { "sccp" },
            "length": error.len,
            "hex": hex::encode(error.octets()),
        })
    };
    Json(json!({ "errors": Vec::from_iter(errors.iter().map(entry)) }))
}
