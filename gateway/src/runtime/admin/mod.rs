//! The HTTP port: the status page, metrics, health checks, and the API that `ctl` uses.

mod changes;
mod config_file;
mod guards;
mod history;
mod inspection;
mod pages;
mod port;
mod server;
mod status;
mod trace;

use std::collections::VecDeque;
use std::fmt::Display;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use axum::{Extension, Router};
use bytes::Bytes;
use serde::de::DeserializeOwned;

pub use self::config_file::{FILE_PROOF_HEADER, file_proof, running_admin_address};
use self::history::History;
use self::pages::Pages;
pub(super) use self::port::Port;
use self::server::Deadline;
use super::{Common, metrics};
use crate::config::{NumberKind, parse_pattern};
use capgate_engine::Fault;
use capgate_engine::base::NumberSet;
use capgate_engine::ha::Role;
use capgate_engine::observe::BackendState;

/// The page may load nothing but its own files, and no other page may frame it.
const POLICY: &str =
    "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

struct Admin {
    common: Arc<Common>,
    history: Mutex<History>,
    /// Those that have been taken from the workers, the oldest first.
    faults: Mutex<VecDeque<Fault>>,
    metrics_pages: Pages,
    status_pages: Pages,
    dialogue_pages: Pages,
}

/// The thread ends with the process.
pub(super) fn spawn(listener: std::net::TcpListener, common: Arc<Common>) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let evictions = common.shared().stats.evicted_admin_connections.clone();
    let admin = Arc::new(Admin {
        common: common.clone(),
        history: Mutex::default(),
        faults: Mutex::default(),
        metrics_pages: Pages::new(evictions.clone()),
        status_pages: Pages::new(evictions.clone()),
        dialogue_pages: Pages::new(evictions.clone()),
    });
    let router = Router::new()
        .route("/api/status", get(status::get))
        .route("/api/errors", get(inspection::errors))
        .route("/api/dialogues", post(inspection::dialogues))
        .route("/api/trace", post(trace::attach))
        .route("/api/drain", post(changes::drain))
        .route("/api/enable", post(changes::enable))
        .route("/api/weight", post(changes::weight))
        .route("/api/reload", post(changes::reload))
        .route_layer(from_fn_with_state(admin.clone(), guards::refuse_web_pages))
        .route("/metrics", get(metrics))
        .route_layer(from_fn_with_state(admin.clone(), guards::require_token))
        .route("/", asset("text/html; charset=utf-8", include_str!("page/index.html")))
        .route("/status.css", asset("text/css; charset=utf-8", include_str!("page/status.css")))
        .route("/status.js", asset("text/javascript; charset=utf-8", include_str!("page/status.js")))
        .route("/healthz", get(health))
        .route("/readyz", get(readiness));
    runtime.spawn(history::record(admin.clone()));
    let (port, config) =
        (Port::new(runtime.handle().clone(), router.with_state(admin), evictions), &common.shared().config);
    let port = common.admin_port.get_or_init(|| port);
    port.serve(listener, config.admin.listen)?;
    // Several nodes of a cluster may share a host and a file.
    if let Err(error) = port.announce(&config.path) {
        tracing::debug!(%error, "`ctl` will not find this gateway by its file after `admin.listen` has changed");
    }
    let run = move || runtime.block_on(std::future::pending::<()>());
    std::thread::Builder::new().name("admin".to_owned()).spawn(run).map(drop)
}

fn asset(kind: &'static str, content: &'static str) -> MethodRouter<Arc<Admin>> {
    get(move || async move {
        ([(CONTENT_TYPE, kind), (CONTENT_SECURITY_POLICY, POLICY), (CACHE_CONTROL, "no-cache")], content)
    })
}

async fn metrics(
    State(admin): State<Arc<Admin>>,
    Extension(deadline): Extension<Deadline>,
) -> Result<Response, Refusal> {
    let common = admin.common.clone();
    let render = move || metrics::render(&common.shared()).map_err(Refusal::of_gateway);
    let text = admin.metrics_pages.share(deadline, render).await?;
    Ok(([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response())
}

async fn health(State(admin): State<Arc<Admin>>) -> (StatusCode, &'static str) {
    verdict(stall(&admin.common))
}

async fn readiness(State(admin): State<Arc<Admin>>) -> (StatusCode, &'static str) {
    let (common, shared) = (&admin.common, admin.common.shared());
    let absence = match shared.custody.role() {
        _ if common.is_stopping.load(Relaxed) => Some("stopping\n"),
        Role::Serving => None,
        Role::Leaving => Some("leaving\n"),
        Role::Drained => Some("drained\n"),
        Role::Withdrawn => Some("withdrawn from the cluster\n"),
    };
    let mut live =
        shared.config.registry.backends.current(&shared.config.backends).filter(|(_, it)| !it.is_only_shadow);
    let is_any_up = live.any(|(index, _)| shared.backend_status(index).state == BackendState::Up);
    verdict(stall(common).or(absence).or((!is_any_up).then_some("no backend is up\n")))
}

fn stall(common: &Common) -> Option<&'static str> {
    common.has_stalled().then_some("a worker has stalled\n")
}

fn verdict(complaint: Option<&'static str>) -> (StatusCode, &'static str) {
    complaint.map_or((StatusCode::OK, "ok\n"), |complaint| (StatusCode::SERVICE_UNAVAILABLE, complaint))
}

struct Json(serde_json::Value);

impl Json {
    fn text(self) -> String {
        format!("{}\n", self.0)
    }

    fn response(text: Bytes) -> Response {
        let headers = [
            (CONTENT_TYPE, "application/json"),
            (CACHE_CONTROL, "no-store"),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ];
        (headers, text).into_response()
    }
}

impl IntoResponse for Json {
    fn into_response(self) -> Response {
        Self::response(self.text().into())
    }
}

/// A status, and its cause in plain text.
struct Refusal(StatusCode, String);

impl Refusal {
    fn of_request(cause: impl Display) -> Self {
        Self(StatusCode::BAD_REQUEST, cause.to_string())
    }

    fn of_gateway(cause: impl Display) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, cause.to_string())
    }
}

impl From<tokio::task::JoinError> for Refusal {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::of_gateway(error)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, [(X_CONTENT_TYPE_OPTIONS, "nosniff")], self.1 + "\n").into_response()
    }
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Refusal> {
    serde_json::from_slice(if body.is_empty() { b"{}" } else { body }).map_err(Refusal::of_request)
}

/// The index of the `what` that has this name.
fn find<'a, I>(
    what: &str,
    name: &str,
    known: impl Iterator<Item = (I, &'a str)> + Clone,
) -> Result<I, Refusal> {
    known.clone().find(|(_, known)| *known == name).map(|(index, _)| index).ok_or_else(|| {
        let names = Vec::from_iter(known.map(|(_, name)| name)).join(", ");
        Refusal::of_request(format_args!("there is no {what} `{name}`; the {what}s are {names}"))
    })
}

fn numbers(kind: NumberKind, patterns: Vec<String>) -> Result<NumberSet, Refusal> {
    patterns.iter().map(|text| parse_pattern(kind, text).map_err(Refusal::of_request)).collect()
}
