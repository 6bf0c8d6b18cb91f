//! The routes that change a running gateway. Each change is logged.

use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use bytes::Bytes;
use serde::Deserialize;
use serde_json::json;

use super::{Admin, Deadline, Json, Refusal, find, parse, status};
use crate::runtime::{Common, keeping, lock, reload};
use capgate_engine::Snapshot;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Subject {
    backend: Option<String>,
    #[serde(default)]
    node: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Weight {
    pool: String,
    backend: String,
    /// Without it, the configured one.
    weight: Option<u32>,
}

/// Waits for a reload that is under way, which would otherwise lose the change.
async fn in_turn(
    admin: Arc<Admin>,
    change: impl FnOnce(&Snapshot) -> Result<Json, Refusal> + Send + 'static,
) -> Result<Json, Refusal> {
    tokio::task::spawn_blocking(move || {
        let _turn = lock(&admin.common.sockets);
        change(&admin.common.shared())
    })
    .await?
}

/// What a request does to a backend, and what to the node.
struct Deed {
    name: &'static str,
    to_backend: fn(&Snapshot, usize),
    to_node: fn(&Common) -> anyhow::Result<()>,
}

async fn carry_out(admin: Arc<Admin>, deadline: Deadline, body: &[u8], deed: Deed) -> Result<Json, Refusal> {
    match parse(body)? {
        Subject { backend: Some(name), node: false } => {
            in_turn(admin, move |shared| {
                let index = find("backend", &name, shared.backends().map(|(index, it)| (index, &*it.name)))?;
                (deed.to_backend)(shared, index);
                tracing::info!(backend = name, "{} by the operator", deed.name);
                Ok(Json(status::backend(shared, (index, &shared.config.backends[index]))))
            })
            .await
        }
        Subject { backend: None, node: true } => {
            deadline.lift();
            let common = admin.common.clone();
            in_turn(admin, move |shared| {
                (deed.to_node)(&common).map_err(|error| Refusal(StatusCode::CONFLICT, error.to_string()))?;
                tracing::info!("node {} by the operator", deed.name);
                Ok(Json(status::node(shared)))
            })
            .await
        }
        _ => Err(Refusal::of_request("give either `backend`, or `node` as true")),
    }
}

pub(super) async fn drain(
    State(admin): State<Arc<Admin>>,
    Extension(deadline): Extension<Deadline>,
    body: Bytes,
) -> Result<Json, Refusal> {
    carry_out(
        admin,
        deadline,
        &body,
        Deed { name: "drained", to_backend: Snapshot::drain, to_node: keeping::drain },
    )
    .await
}

pub(super) async fn enable(
    State(admin): State<Arc<Admin>>,
    Extension(deadline): Extension<Deadline>,
    body: Bytes,
) -> Result<Json, Refusal> {
    carry_out(
        admin,
        deadline,
        &body,
        Deed { name: "enabled", to_backend: Snapshot::enable, to_node: keeping::enable },
    )
    .await
}

pub(super) async fn weight(State(admin): State<Arc<Admin>>, body: Bytes) -> Result<Json, Refusal> {
    let Weight { pool, backend, weight } = parse(&body)?;
    in_turn(admin, move |shared| {
        let index = find("pool", &pool, shared.config.current_pools().map(|(index, it)| (index, &*it.name)))?;
        let member = find("backend", &backend, shared.backends().map(|(index, it)| (index, &*it.name)))?;
        shared.set_weight(index, member, weight).map_err(Refusal::of_request)?;
        tracing::info!(pool, backend, weight = shared.weight(index, member), "weight set by the operator");
        Ok(Json(status::pool(shared, (index, &shared.config.pools[index]))))
    })
    .await
}

pub(super) async fn reload(
    State(admin): State<Arc<Admin>>,
    Extension(deadline): Extension<Deadline>,
    // A connection that closes with unread input is reset, which would cut a long list of warnings short.
    _body: Bytes,
) -> Result<Json, Refusal> {
    deadline.lift();
    let outcome = tokio::task::spawn_blocking(move || reload::reload(&admin.common)).await?;
    let warnings = outcome
        .map_err(|error| Refusal::of_request(format_args!("the configuration stays as it was\n{error:#}")))?;
    Ok(Json(json!({ "warnings": warnings })))
}
