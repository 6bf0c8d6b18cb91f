//! What the log says about the store: its risky settings, and each cause of a failure once.

use std::mem::{Discriminant, discriminant};

use crate::cluster::{Store, StoreError};

const MAX_LOGGED_CAUSES: usize = 8;

pub(super) fn warn_of_settings(store: &mut Store) {
    if store.setting("save").is_some_and(|times| !times.is_empty()) {
        tracing::warn!(
            "the store takes snapshots, and an old one can bring back dialogues that have ended: set `save \"\"`"
        );
    }
    if store.setting("maxmemory-policy").is_some_and(|policy| policy != "noeviction") {
        tracing::warn!(
            "the store may evict leases and dialogues when it is full: set `maxmemory-policy noeviction`"
        );
    }
}

/// A timeout must not hide the wrong password behind it, nor causes that take turns flood the log.
#[derive(Default)]
pub(super) struct FailureLog {
    kind: Option<Discriminant<StoreError>>,
    /// Those that have been logged since the errors have been of this kind.
    causes: Vec<String>,
}

impl FailureLog {
    pub(super) fn note(&mut self, error: &StoreError) {
        if self.kind.replace(discriminant(error)) != self.kind {
            self.causes.clear();
        }
        let cause = error.to_string();
        if self.causes.len() < MAX_LOGGED_CAUSES && !self.causes.contains(&cause) {
            match error {
                StoreError::Refused(_) => {
                    tracing::error!("this node may not serve, and keeps trying: {cause}")
                }
                StoreError::Full => tracing::error!("the store takes no new dialogues: {cause}"),
                _ => tracing::error!("cannot use the store, and keeps trying: {cause}"),
            }
            self.causes.push(cause);
        }
    }
}
