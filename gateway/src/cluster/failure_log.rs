//! Logs each cause of the store's failures once.

use std::mem::{Discriminant, discriminant};

use super::StoreError;

const MAX_LOGGED_CAUSES: usize = 8;

/// A timeout must not hide the wrong password that follows it, and causes that alternate must not flood the log.
#[derive(Default)]
pub(super) struct FailureLog {
    kind: Option<Discriminant<StoreError>>,
    /// The causes that have been logged since the errors have been of this kind.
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
