//! The routes that show open dialogues and malformed messages. Both hold subscribers' numbers.

use std::sync::Arc;
use std::time::UNIX_EPOCH;

use axum::Extension;
use axum::extract::State;
use axum::response::Response;
use bytes::Bytes;
use capgate_parser::sccp::Address;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Admin, Deadline, Json, Refusal, find, numbers, parse};
use crate::config::NumberKind;
use crate::runtime::worker::Worker;
use crate::runtime::{Common, errands, lock};
use capgate_engine::base::Time;
use capgate_engine::base::title_of;
use capgate_engine::observe::DropReason;
use capgate_engine::{Fault, Found, FoundLeg, MAX_FAULTS, QueryResult, Search, Snapshot};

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
    State(admin): State<Arc<Admin>>,
    Extension(deadline): Extension<Deadline>,
    body: Bytes,
) -> Result<Response, Refusal> {
    let (search, common) = (Arc::new(search(&admin.common.shared(), parse(&body)?)?), admin.common.clone());
    admin
        .dialogue_pages
        .make(deadline, move || list(&common, search).map(Json::text))
        .await
        .map(Json::response)
}

fn list(common: &Common, search: Arc<Search>) -> Result<Json, Refusal> {
    let limit = search.limit;
    let errand = move |_| {
        let (search, mut findings) = (search.clone(), QueryResult::default());
        move |worker: &mut Worker| {
            worker
                .engine
                .search(worker.common.clock.now(), &search, &mut findings)
                .then(|| std::mem::take(&mut findings))
        }
    };
    let findings = errands::run(common, errand).map_err(Refusal::of_gateway)?;
    let mut found: Vec<_> = findings.iter().flat_map(|findings| &findings.dialogues).collect();
    found.sort_by_key(|found| found.opened);
    let (shared, now) = (common.shared(), common.clock.now());
    Ok(Json(json!({
        "count": findings.iter().map(|findings| findings.count).sum::<usize>(),
        "dialogues": Vec::from_iter(found.into_iter().take(limit).map(|found| dialogue(&shared, now, found))),
    })))
}

fn search(shared: &Snapshot, Query { imsi, id, route, backend, limit }: Query) -> Result<Search, Refusal> {
    let id = id.map(|text| {
        let id = u32::from_str_radix(&text.trim_start_matches("0x").replace([':', ' '], ""), 16);
        id.map_err(|_| {
            Refusal::of_request(format_args!("`{text}` is not a transaction id of up to 8 hex digits"))
        })
    });
    let backends = || shared.backends().map(|(index, backend)| (index as u16, &*backend.name));
    Ok(Search {
        subscriber: imsi.map(|list| numbers(NumberKind::Imsi, list)).transpose()?,
        id: id.transpose()?,
        route: route.map(|name| find("route", &name, shared.routes())).transpose()?,
        backend: backend.map(|name| find("backend", &name, backends())).transpose()?,
        limit: limit.unwrap_or(DEFAULT_LIMIT).min(MAX_LIMIT),
    })
}

fn dialogue(Snapshot { config, .. }: &Snapshot, now: Time, found: &Found) -> Value {
    let leg = |leg: &FoundLeg| {
        let title =
            Address::parse(leg.address.as_slice(), config.node.variant).ok().and_then(|it| title_of(&it));
        json!({
            "own_id": hex::encode(leg.own_id.octets()),
            "peer_id": leg.remote_tid.map(|id| hex::encode(id.octets())),
            "point_code": leg.point_code,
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

pub(super) async fn errors(State(admin): State<Arc<Admin>>) -> Json {
    let mut faults = lock(&admin.faults);
    let taken = admin.common.shared().faults.clone();
    faults.extend(std::iter::from_fn(|| taken.take()).take(MAX_FAULTS));
    let surplus = faults.len().saturating_sub(MAX_FAULTS);
    faults.drain(..surplus);
    // Loaded last, so that it knows every link that a fault names.
    let (shared, origin) = (admin.common.shared(), UNIX_EPOCH + admin.common.clock.origin());
    let entry = |fault: &Fault| {
        let is_m3ua = matches!(fault.reason, DropReason::BadM3ua | DropReason::UnexpectedM3ua);
        json!({
            "time": humantime::format_rfc3339_millis(origin + fault.time.since(Time::ZERO)).to_string(),
            "link": shared.config.links[fault.link.index()].name,
            "reason": fault.reason.label(),
            "cause": fault.cause.map(|(kind, _)| kind.to_string()),
            "offset": fault.cause.map(|(_, offset)| offset),
            "layer": if is_m3ua { "m3ua" } else { "sccp" },
            "length": fault.len,
            "hex": hex::encode(fault.octets()),
        })
    };
    Json(json!({ "errors": Vec::from_iter(faults.iter().map(entry)) }))
}
