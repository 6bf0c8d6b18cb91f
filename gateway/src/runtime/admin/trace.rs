//! `POST /api/trace`: attaches a trace for as long as its client reads.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::Extension;
use axum::body::{Body, HttpBody};
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use capgate_engine::settings::variant_name;
use capgate_engine::{MAX_TRACES, Snapshot, Trace};
use hyper::body::Frame;
use serde::Deserialize;
use tokio::sync::mpsc;

use super::request::{find, numbers, parse};
use super::response::ApiError;
use super::state::AdminState;
use crate::config::NumberKind;
use crate::runtime::http::Connection;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TraceRequest {
    imsi: Option<Vec<String>>,
    number: Option<Vec<String>>,
    route: Option<String>,
    link: Option<String>,
}

struct TraceStream {
    admin: Arc<AdminState>,
    slot: usize,
    chunks: mpsc::Receiver<Bytes>,
}

pub(super) async fn attach(
    State(admin): State<Arc<AdminState>>,
    Extension(connection): Extension<Connection>,
    body: Bytes,
) -> Result<Response, ApiError> {
    let snapshot = admin.handles.snapshot();
    let attached =
        admin.trace_readers.attach(&snapshot, admin.handles.clock.now(), parse_trace(&snapshot, &body)?);
    let (slot, chunks) = attached.map_err(ApiError::internal)?.ok_or_else(|| {
        ApiError(StatusCode::TOO_MANY_REQUESTS, format!("{MAX_TRACES} traces are attached already"))
    })?;
    connection.allow_long_request();
    tracing::info!(place = slot, "trace attached");
    let variant = variant_name(snapshot.config.node_network().variant);
    let contexts =
        Vec::from_iter(snapshot.config.contexts.declared().iter().map(ToString::to_string)).join(" ");
    let headers = [
        (CONTENT_TYPE.as_str(), "application/x-pcapng"),
        ("capgate-variant", variant),
        ("capgate-contexts", &contexts),
    ];
    Ok((headers, Body::new(TraceStream { admin, slot, chunks })).into_response())
}

fn parse_trace(snapshot: &Snapshot, body: &[u8]) -> Result<Trace, ApiError> {
    let TraceRequest { imsi, number, route, link } = parse(body)?;
    if imsi.is_none() && number.is_none() && route.is_none() && link.is_none() {
        return Err(ApiError::bad_request("give `imsi`, `number`, `route` or `link`"));
    }
    route.as_ref().map(|name| find("route", name, snapshot.routes())).transpose()?;
    let links = snapshot.config.current_links().map(|(index, it)| (index, &*it.name));
    link.as_ref().map(|name| find("link", name, links)).transpose()?;
    Ok(Trace {
        imsi: imsi.map(|list| numbers(NumberKind::Imsi, list)).transpose()?,
        number: number.map(|list| numbers(NumberKind::Number, list)).transpose()?,
        route,
        link,
    })
}

impl HttpBody for TraceStream {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        self.chunks.poll_recv(cx).map(|chunk| chunk.map(|chunk| Ok(Frame::data(chunk))))
    }
}

impl Drop for TraceStream {
    fn drop(&mut self) {
        self.admin.trace_readers.detach(&self.admin.handles.snapshot(), self.slot);
        tracing::info!(place = self.slot, "trace detached");
    }
}
