//! Who may use the admin port.

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, HOST, ORIGIN, WWW_AUTHENTICATE};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;
use tokio::sync::Semaphore;

use super::Admin;
use super::config_file::{FILE_PROOF_HEADER, file_proof};
use super::port::AcceptedAt;
use crate::config;

/// Whoever has the token may do anything. A reload is also open to whoever can read the file that it loads.
pub(super) async fn require_token(
    State(admin): State<Arc<Admin>>,
    Extension(AcceptedAt(listen)): Extension<AcceptedAt>,
    request: Request,
    next: Next,
) -> Response {
    let [token, proof] = credentials(request.headers());
    let (is_allowed, path) = {
        let config = &admin.common.shared().config;
        // A connection from before a reload may have come by an address at which a token was needed.
        let is_open = config.admin.token.is_none() && listen == config.admin.listen;
        (is_open || is_same(&token, &config.admin.token), config.path.clone())
    };
    let is_reload = request.method() == Method::POST && request.uri().path() == "/api/reload";
    if is_allowed || (is_reload && knows_file(path, token, proof).await) {
        return next.run(request).await;
    }
    let hint = "send `Authorization: Bearer TOKEN`\n";
    (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Bearer")], hint).into_response()
}

/// The token and the proof of the file that a request offers.
fn credentials(headers: &HeaderMap) -> [Option<String>; 2] {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    let bearer = text(AUTHORIZATION.as_str()).and_then(|value| value.split_once(' '));
    let token = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token);
    [token, text(FILE_PROOF_HEADER)].map(|offered| offered.map(str::to_owned))
}

/// Whether a client has offered the token that the file holds now, or the proof that it has read the file.
async fn knows_file(path: PathBuf, token: Option<String>, proof: Option<String>) -> bool {
    /// Strangers can have the file read only once at a time.
    static READER: Semaphore = Semaphore::const_new(1);
    if token.is_none() && proof.is_none() {
        return false;
    }
    let turn = READER.acquire().await;
    let check = move || {
        let _turn = turn;
        (proof.is_some() && is_same(&proof, &file_proof(&path).ok()))
            || (token.is_some()
                && config::Config::load_admin(&path).is_ok_and(|file| is_same(&token, &file.token)))
    };
    tokio::task::spawn_blocking(check).await.unwrap_or(false)
}

fn is_same(offered: &Option<String>, secret: &Option<String>) -> bool {
    let both = offered.as_ref().zip(secret.as_ref());
    both.is_some_and(|(offered, secret)| offered.as_bytes().ct_eq(secret.as_bytes()).into())
}

/// A browser names the page behind every POST. A page that has had its own name resolved to this address
/// could still read, so without a token the host has to be one that no page can own.
pub(super) async fn refuse_web_pages(
    State(admin): State<Arc<Admin>>,
    request: Request,
    next: Next,
) -> Response {
    let headers = request.headers();
    let is_json =
        headers.get(CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"application/json"));
    let authority = headers.get(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let is_local = |host: &str| {
        host.eq_ignore_ascii_case("localhost") || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
    };
    let hint = if request.method() == Method::POST && (headers.contains_key(ORIGIN) || !is_json) {
        "send `Content-Type: application/json`, and not from a web page\n"
    } else if admin.common.shared().config.admin.token.is_none()
        && !authority.is_some_and(|it| is_local(it.host()))
    {
        "use an IP address or `localhost`, or set `admin.token`\n"
    } else {
        return next.run(request).await;
    };
    (StatusCode::FORBIDDEN, hint).into_response()
}
