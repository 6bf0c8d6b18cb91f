//! The routes for monitoring systems: `/metrics`, `/healthz` and `/readyz`.

use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use capgate_engine::ha::NodeState;
use capgate_engine::observe::BackendState;

use super::response::ApiError;
use super::state::AdminState;
use crate::runtime::handles::RuntimeHandles;
use crate::runtime::http::Connection;
use crate::runtime::metrics::render as render_metrics;

pub(super) async fn metrics(
    State(admin): State<Arc<AdminState>>,
    Extension(connection): Extension<Connection>,
) -> Result<Response, ApiError> {
    let handles = admin.handles.clone();
    let render = move || render_metrics(&handles.snapshot()).map_err(ApiError::internal);
    let text = admin.metrics_pages.render_shared(connection, render).await?;
    Ok(([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response())
}

pub(super) async fn health(State(admin): State<Arc<AdminState>>) -> (StatusCode, &'static str) {
    probe_response(stall(&admin.handles))
}

pub(super) async fn readiness(State(admin): State<Arc<AdminState>>) -> (StatusCode, &'static str) {
    let (handles, snapshot) = (&admin.handles, admin.handles.snapshot());
    let not_serving = match snapshot.ha.state() {
        _ if handles.is_stopping() => Some("stopping\n"),
        NodeState::Serving => None,
        NodeState::Leaving => Some("leaving\n"),
        NodeState::Drained => Some("drained\n"),
        NodeState::Withdrawn => Some("withdrawn from the cluster\n"),
    };
    let mut live = snapshot
        .config
        .registry
        .backends
        .current(&snapshot.config.backends)
        .filter(|(_, it)| !it.is_only_shadow);
    let is_any_up = live.any(|(index, _)| snapshot.backend_status(index).state == BackendState::Up);
    probe_response(stall(handles).or(not_serving).or((!is_any_up).then_some("no backend is up\n")))
}

fn stall(handles: &RuntimeHandles) -> Option<&'static str> {
    handles.has_stalled().then_some("a worker has stalled\n")
}

fn probe_response(failure: Option<&'static str>) -> (StatusCode, &'static str) {
    failure.map_or((StatusCode::OK, "ok\n"), |failure| (StatusCode::SERVICE_UNAVAILABLE, failure))
}
