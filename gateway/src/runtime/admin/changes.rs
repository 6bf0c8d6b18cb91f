//! The routes that change a running gateway. Each change is logged.

use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use bytes::Bytes;
use capgate_engine::Snapshot;
use serde::Deserialize;
use serde_json::json;

use super::request::{find, parse};
use super::response::{ApiError, Json};
use super::state::AdminState;
use super::status;
use crate::runtime::handles::RuntimeHandles;
use crate::runtime::http::Connection;
use crate::runtime::persistence;

/// The body of `drain` and `enable`, which names either a backend or the node.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Target {
    backend: Option<String>,
    #[serde(default)]
    node: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WeightRequest {
    pool: String,
    backend: String,
    /// The new weight. Without one, the weight in the configuration applies again.
    weight: Option<u32>,
}

/// Runs `change` off the admin thread, because it may have to wait for a reload.
async fn between_reloads(
    admin: Arc<AdminState>,
    change: impl FnOnce(&Snapshot) -> Result<Json, ApiError> + Send + 'static,
) -> Result<Json, ApiError> {
    tokio::task::spawn_blocking(move || admin.reloader.between_reloads(change)).await?
}

/// What `drain` or `enable` does to a backend, and what it does to the node.
struct Action {
    name: &'static str,
    on_backend: fn(&Snapshot, usize),
    on_node: fn(&RuntimeHandles) -> anyhow::Result<()>,
}

async fn apply(
    admin: Arc<AdminState>,
    connection: Connection,
    body: &[u8],
    action: Action,
) -> Result<Json, ApiError> {
    match parse(body)? {
        Target { backend: Some(name), node: false } => {
            between_reloads(admin, move |snapshot| {
                let index =
                    find("backend", &name, snapshot.backends().map(|(index, it)| (index, &*it.name)))?;
                (action.on_backend)(snapshot, index);
                tracing::info!(backend = name, "{} by the operator", action.name);
                Ok(Json(status::backend(snapshot, (index, &snapshot.config.backends[index]))))
            })
            .await
        }
        Target { backend: None, node: true } => {
            connection.allow_long_request();
            let handles = admin.handles.clone();
            between_reloads(admin, move |snapshot| {
                (action.on_node)(&handles)
                    .map_err(|error| ApiError(StatusCode::CONFLICT, error.to_string()))?;
                tracing::info!("node {} by the operator", action.name);
                Ok(Json(status::node(&handles.process, snapshot)))
            })
            .await
        }
        _ => Err(ApiError::bad_request("give either `backend`, or `node` as true")),
    }
}

pub(super) async fn drain(
    State(admin): State<Arc<AdminState>>,
    Extension(connection): Extension<Connection>,
    body: Bytes,
) -> Result<Json, ApiError> {
    apply(
        admin,
        connection,
        &body,
        Action { name: "drained", on_backend: Snapshot::drain, on_node: persistence::drain },
    )
    .await
}

pub(super) async fn enable(
    State(admin): State<Arc<AdminState>>,
    Extension(connection): Extension<Connection>,
    body: Bytes,
) -> Result<Json, ApiError> {
    apply(
        admin,
        connection,
        &body,
        Action { name: "enabled", on_backend: Snapshot::enable, on_node: persistence::enable },
    )
    .await
}

pub(super) async fn weight(State(admin): State<Arc<AdminState>>, body: Bytes) -> Result<Json, ApiError> {
    let WeightRequest { pool, backend, weight } = parse(&body)?;
    between_reloads(admin, move |snapshot| {
        let index =
            find("pool", &pool, snapshot.config.current_pools().map(|(index, it)| (index, &*it.name)))?;
        let member = find("backend", &backend, snapshot.backends().map(|(index, it)| (index, &*it.name)))?;
        snapshot.set_weight(index, member, weight).map_err(ApiError::bad_request)?;
        tracing::info!(pool, backend, weight = snapshot.weight(index, member), "weight set by the operator");
        Ok(Json(status::pool(snapshot, (index, &snapshot.config.pools[index]))))
    })
    .await
}

pub(super) async fn reload(
    State(admin): State<Arc<AdminState>>,
    Extension(connection): Extension<Connection>,
    // A connection that closes with unread input is reset, which would cut a long list of warnings short.
    _body: Bytes,
) -> Result<Json, ApiError> {
    connection.allow_long_request();
    let outcome = tokio::task::spawn_blocking(move || admin.reloader.reload()).await?;
    let warnings = outcome.map_err(|error| {
        ApiError::bad_request(format_args!("the configuration stays as it was\n{error:#}"))
    })?;
    Ok(Json(json!({ "warnings": warnings })))
}
