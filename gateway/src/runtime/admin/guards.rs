//! Decides who may use the admin port.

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

use super::state::AdminState;
use crate::config::Config;
use crate::runtime::http::{AcceptedAt, FILE_PROOF_HEADER, file_proof};

/// Lets a request pass if it has the token. A client that can read the configuration file may also ask for a
/// reload.
pub(super) async fn require_token(
    State(admin): State<Arc<AdminState>>,
    Extension(AcceptedAt(listen)): Extension<AcceptedAt>,
    request: Request,
    next: Next,
) -> Response {
    let [token, proof] = credentials(request.headers());
    let settings = admin.reloader.admin_settings();
    // A connection from before a reload may have come in on an address at which a token was needed.
    let needs_no_token = settings.token.is_none() && listen == settings.listen;
    let is_allowed = needs_no_token || matches_secret(&token, &settings.token);
    let is_reload = request.method() == Method::POST && request.uri().path() == "/api/reload";
    if is_allowed || (is_reload && has_read_file(admin.handles.process.path.clone(), token, proof).await) {
        return next.run(request).await;
    }
    let hint = "send `Authorization: Bearer TOKEN`\n";
    (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Bearer")], hint).into_response()
}

/// Returns the token and the file proof that a request offers.
fn credentials(headers: &HeaderMap) -> [Option<String>; 2] {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    let bearer = text(AUTHORIZATION.as_str()).and_then(|value| value.split_once(' '));
    let token = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token);
    [token, text(FILE_PROOF_HEADER)].map(|offered| offered.map(str::to_owned))
}

/// Returns whether a client has offered the token that the file holds now, or the proof that it has read the
/// file.
async fn has_read_file(path: PathBuf, token: Option<String>, proof: Option<String>) -> bool {
    /// Unauthenticated clients can cause only one read of the file at a time.
    static READER: Semaphore = Semaphore::const_new(1);
    if token.is_none() && proof.is_none() {
        return false;
    }
    let permit = READER.acquire().await;
    let check = move || {
        let _permit = permit;
        (proof.is_some() && matches_secret(&proof, &file_proof(&path).ok()))
            || (token.is_some()
                && Config::load_admin(&path).is_ok_and(|file| matches_secret(&token, &file.token)))
    };
    tokio::task::spawn_blocking(check).await.unwrap_or(false)
}

/// Returns whether both are given and equal. The comparison takes constant time.
fn matches_secret(offered: &Option<String>, secret: &Option<String>) -> bool {
    let both = offered.as_ref().zip(secret.as_ref());
    both.is_some_and(|(offered, secret)| offered.as_bytes().ct_eq(secret.as_bytes()).into())
}

/// Refuses requests that a web page could have made. A browser sends `Origin` with every POST. A page could
/// still read by DNS rebinding, so without a token the `Host` has to be one that no page can own.
pub(super) async fn refuse_web_pages(
    State(admin): State<Arc<AdminState>>,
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
    } else if admin.reloader.admin_settings().token.is_none()
        && !authority.is_some_and(|it| is_local(it.host()))
    {
        "use an IP address or `localhost`, or set `admin.token`\n"
    } else {
        return next.run(request).await;
    };
    (StatusCode::FORBIDDEN, hint).into_response()
}
