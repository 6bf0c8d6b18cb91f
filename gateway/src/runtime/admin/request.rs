//! Reads the body of a request, and resolves the names and numbers in it.

use capgate_engine::base::NumberSet;
use serde::de::DeserializeOwned;

use super::response::ApiError;
use crate::config::{NumberKind, parse_pattern};

/// An empty body counts as an empty object.
pub(super) fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, ApiError> {
    serde_json::from_slice(if body.is_empty() { b"{}" } else { body }).map_err(ApiError::bad_request)
}

/// Returns the index of the item called `name`. `what` is the kind of item, for the error.
pub(super) fn find<'a, I>(
    what: &str,
    name: &str,
    known: impl Iterator<Item = (I, &'a str)> + Clone,
) -> Result<I, ApiError> {
    known.clone().find(|(_, known)| *known == name).map(|(index, _)| index).ok_or_else(|| {
        let names = Vec::from_iter(known.map(|(_, name)| name)).join(", ");
        ApiError::bad_request(format_args!("there is no {what} `{name}`; the {what}s are {names}"))
    })
}

pub(super) fn numbers(kind: NumberKind, patterns: Vec<String>) -> Result<NumberSet, ApiError> {
    patterns.iter().map(|text| parse_pattern(kind, text).map_err(ApiError::bad_request)).collect()
}
