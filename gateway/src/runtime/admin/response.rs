//! The two kinds of answer that the API gives: JSON, and an error in plain text.

use std::fmt::Display;

use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;

pub(super) struct Json(pub serde_json::Value);

impl Json {
    pub(super) fn text(self) -> String {
        format!("{}\n", self.0)
    }

    pub(super) fn response(text: Bytes) -> Response {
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

/// An HTTP status, and the text that explains it.
pub(super) struct ApiError(pub StatusCode, pub String);

impl ApiError {
    pub(super) fn bad_request(cause: impl Display) -> Self {
        Self(StatusCode::BAD_REQUEST, cause.to_string())
    }

    pub(super) fn internal(cause: impl Display) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, cause.to_string())
    }
}

impl From<tokio::task::JoinError> for ApiError {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::internal(error)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.0, [(X_CONTENT_TYPE_OPTIONS, "nosniff")], self.1 + "\n").into_response()
    }
}
