//! The routes that change a running gateway. Each change is logged.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use bytes::Bytes;
use capgate_engine::Snapshot;
use capgate_engine::m3ua::LinkId;
use serde::Deserialize;
use serde_json::json;

use super::request::{find, parse};
use super::response::{ApiError, Json};
use super::state::AdminState;
use super::{links, status};
use crate::config::LogLevel;
use crate::runtime::handles::RuntimeHandles;
use crate::runtime::http::Connection;
use crate::runtime::log::level;
use crate::runtime::persistence;

/// A log level that somebody has raised and forgotten goes back after a day at the latest.
const MAX_LOG_SECONDS: u64 = 86_400;

/// The body of `drain` and `enable`, which names a backend, a link or the node.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Target {
    backend: Option<String>,
    #[serde(default)]
    node: bool,
    link: Option<String>,
    /// Whether a link is drained even if open dialogues may have no other.
    #[serde(default)]
    force: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LogRequest {
    level: LogLevel,
    seconds: u64,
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

/// What `drain` or `enable` does to a backend, to a link and to the node.
struct Action {
    name: &'static str,
    on_backend: fn(&Snapshot, usize),
    drains_link: bool,
    on_node: fn(&RuntimeHandles) -> anyhow::Result<()>,
}

async fn apply(
    admin: Arc<AdminState>,
    connection: Connection,
    body: &[u8],
    action: Action,
) -> Result<Json, ApiError> {
    match parse(body)? {
        Target { backend: Some(name), node: false, link: None, force: false } => {
            between_reloads(admin, move |snapshot| {
                let index =
                    find("backend", &name, snapshot.backends().map(|(index, it)| (index, &*it.name)))?;
                (action.on_backend)(snapshot, index);
                tracing::info!(backend = name, "{} by the operator", action.name);
                Ok(Json(status::backend(snapshot, (index, &snapshot.config.backends[index]))))
            })
            .await
        }
        Target { backend: None, node: false, link: Some(name), force } => {
            let origin = admin.handles.clock.origin();
            between_reloads(admin, move |snapshot| {
                let index = find(
                    "link",
                    &name,
                    snapshot.config.current_links().map(|(index, it)| (index, &*it.name)),
                )?;
                let id = LinkId::new(index);
                if action.drains_link
                    && !force
                    && let Some(peers) = snapshot.peers_only_behind(id)
                {
                    let cause = format!(
                        "open dialogues may lose messages, because no other active link leads to {peers}; \
                         bring another link up, wait for those dialogues to end, or force the drain"
                    );
                    return Err(ApiError(StatusCode::CONFLICT, cause));
                }
                snapshot.set_link_draining(id, action.drains_link);
                tracing::info!(link = name, "{} by the operator", action.name);
                Ok(Json(links::link(snapshot, origin, (index, &snapshot.config.links[index]))))
            })
            .await
        }
        Target { backend: None, node: true, link: None, force: false } => {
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
        _ => Err(ApiError::bad_request("give either `backend`, or `link`, or `node` as true")),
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
        Action {
            name: "drained",
            on_backend: Snapshot::drain,
            drains_link: true,
            on_node: persistence::drain,
        },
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
        Action {
            name: "enabled",
            on_backend: Snapshot::enable,
            drains_link: false,
            on_node: persistence::enable,
        },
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

pub(super) async fn log_level(body: Bytes) -> Result<Json, ApiError> {
    let LogRequest { level, seconds } = parse(&body)?;
    if !(1..=MAX_LOG_SECONDS).contains(&seconds) {
        return Err(ApiError::bad_request(
            "the log level can be raised for one second at least, and a day at most",
        ));
    }
    level::raise(level, Duration::from_secs(seconds));
    tracing::info!(to = level::current().0, seconds, "log level set by the operator");
    Ok(Json(status::log()))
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
