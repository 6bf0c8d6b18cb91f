//! The routes of the admin port: the status page, metrics, health checks, and the API that `ctl` uses.

mod changes;
mod guards;
mod history;
mod inspection;
mod links;
mod pages;
mod probes;
mod request;
mod response;
mod state;
mod status;
mod trace;

use std::io;
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::middleware::from_fn_with_state;
use axum::routing::{MethodRouter, get, post};

use self::history::History;
use self::pages::Pages;
use self::state::AdminState;
use super::handles::RuntimeHandles;
use super::http::Port;
use super::reload::Reloader;
use crate::mirror::TraceReaders;

/// The status page may load nothing but its own files, and no other page may frame it.
const POLICY: &str =
    "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/// Starts the admin thread, which ends with the process.
pub(super) fn spawn(
    listener: TcpListener,
    handles: Arc<RuntimeHandles>,
    reloader: Arc<Reloader>,
    trace_readers: Arc<TraceReaders>,
) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let evictions = handles.snapshot().stats.evicted_admin_connections.clone();
    let history = Arc::<History>::default();
    runtime.spawn(history.clone().record(handles.clone()));
    let router = router(Arc::new(AdminState {
        handles: handles.clone(),
        reloader: reloader.clone(),
        trace_readers,
        history,
        recent_errors: Mutex::default(),
        metrics_pages: Pages::new(evictions.clone()),
        status_pages: Pages::new(evictions.clone()),
        dialogue_pages: Pages::new(evictions.clone()),
    }));
    let port = reloader.set_admin_port(Port::new(runtime.handle().clone(), router, evictions));
    port.serve(listener, reloader.admin_settings().listen)?;
    // This fails for the second of two nodes that share a host and a file, which is no reason to stop.
    if let Err(error) = port.announce(&handles.process.path) {
        tracing::debug!(%error, "`ctl` will not find this gateway by its file after `admin.listen` has changed");
    }
    let run = move || runtime.block_on(std::future::pending::<()>());
    std::thread::Builder::new().name("admin".to_owned()).spawn(run).map(drop)
}

/// Each guard applies to the routes above it.
fn router(admin: Arc<AdminState>) -> Router {
    Router::new()
        .route("/api/status", get(status::get))
        .route("/api/errors", get(inspection::errors))
        .route("/api/dialogues", post(inspection::dialogues))
        .route("/api/trace", post(trace::attach))
        .route("/api/drain", post(changes::drain))
        .route("/api/enable", post(changes::enable))
        .route("/api/weight", post(changes::weight))
        .route("/api/log", post(changes::log_level))
        .route("/api/reload", post(changes::reload))
        .route_layer(from_fn_with_state(admin.clone(), guards::refuse_web_pages))
        .route("/metrics", get(probes::metrics))
        .route_layer(from_fn_with_state(admin.clone(), guards::require_token))
        .route("/", asset("text/html; charset=utf-8", include_str!("page/index.html")))
        .route("/status.css", asset("text/css; charset=utf-8", include_str!("page/status.css")))
        .route("/status.js", asset("text/javascript; charset=utf-8", include_str!("page/status.js")))
        .route("/healthz", get(probes::health))
        .route("/readyz", get(probes::readiness))
        .with_state(admin)
}

fn asset(kind: &'static str, content: &'static str) -> MethodRouter<Arc<AdminState>> {
    get(move || async move {
        ([(CONTENT_TYPE, kind), (CONTENT_SECURITY_POLICY, POLICY), (CACHE_CONTROL, "no-cache")], content)
    })
}
