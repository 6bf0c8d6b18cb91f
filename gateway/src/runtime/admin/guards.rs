//! Who may use the admin port.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, HOST, ORIGIN, WWW_AUTHENTICATE};
use axum::http::uri::Authority;
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;

use super::Admin;

/// Whoever has the token may do anything.
pub(super) async fn require_token(State(admin): State<Arc<Admin>>, request: Request, next: Next) -> Response {
    let offered = request.headers().get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let is_offered = |token: &String| {
        offered.is_some_and(|(scheme, offered)| {
            scheme.eq_ignore_ascii_case("bearer") && offered.as_bytes().ct_eq(token.as_bytes()).into()
        })
    };
    if !admin.common.shared().config.admin.token.as_ref().is_none_or(is_offered) {
        let hint = "send `Authorization: Bearer TOKEN`\n";
        return (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Bearer")], hint).into_response();
    }
    next.run(request).await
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
