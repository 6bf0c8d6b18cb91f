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
use capgate_parser::sccp::Variant;
use hyper::body::Frame;
use serde::Deserialize;
use tokio::sync::mpsc;

use super::{Admin, Deadline, Refusal, find, numbers, parse};
use crate::config::NumberKind;
use crate::runtime::Common;
use capgate_engine::{MAX_TRACES, Snapshot, Trace};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Choice {
    imsi: Option<Vec<String>>,
    number: Option<Vec<String>>,
    route: Option<String>,
}

struct Stream {
    common: Arc<Common>,
    place: usize,
    chunks: mpsc::Receiver<Bytes>,
}

pub(super) async fn attach(
    State(admin): State<Arc<Admin>>,
    Extension(deadline): Extension<Deadline>,
    body: Bytes,
) -> Result<Response, Refusal> {
    let (common, shared) = (admin.common.clone(), admin.common.shared());
    let attached = common.readers.attach(&shared, common.clock.now(), read(&shared, &body)?);
    let (place, chunks) = attached.map_err(Refusal::of_gateway)?.ok_or_else(|| {
        Refusal(StatusCode::TOO_MANY_REQUESTS, format!("{MAX_TRACES} traces are attached already"))
    })?;
    deadline.lift();
    tracing::info!(place, "trace attached");
    let variant = if shared.config.node.variant == Variant::Ansi { "ansi" } else { "itu" };
    let contexts =
        Vec::from_iter(shared.config.contexts.declared().iter().map(ToString::to_string)).join(" ");
    let headers = [
        (CONTENT_TYPE.as_str(), "application/x-pcapng"),
        ("capgate-variant", variant),
        ("capgate-contexts", &contexts),
    ];
    Ok((headers, Body::new(Stream { common, place, chunks })).into_response())
}

fn read(shared: &Snapshot, body: &[u8]) -> Result<Trace, Refusal> {
    let Choice { imsi, number, route } = parse(body)?;
    if imsi.is_none() && number.is_none() && route.is_none() {
        return Err(Refusal::of_request("give `imsi`, `number` or `route`"));
    }
    route.as_ref().map(|name| find("route", name, shared.routes())).transpose()?;
    Ok(Trace {
        imsi: imsi.map(|list| numbers(NumberKind::Imsi, list)).transpose()?,
        number: number.map(|list| numbers(NumberKind::Number, list)).transpose()?,
        route,
    })
}

impl HttpBody for Stream {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        self.chunks.poll_recv(cx).map(|chunk| chunk.map(|chunk| Ok(Frame::data(chunk))))
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.common.readers.detach(&self.common.shared(), self.place);
        tracing::info!(place = self.place, "trace detached");
    }
}
