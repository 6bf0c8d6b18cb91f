//! What the handlers of the admin port share.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use capgate_engine::RecentError;

use super::history::History;
use super::pages::Pages;
use crate::mirror::TraceReaders;
use crate::runtime::handles::RuntimeHandles;
use crate::runtime::reload::Reloader;

pub(super) struct AdminState {
    pub handles: Arc<RuntimeHandles>,
    pub reloader: Arc<Reloader>,
    pub trace_readers: Arc<TraceReaders>,
    pub history: Arc<History>,
    /// The malformed messages that have been collected from the workers, the oldest first.
    pub recent_errors: Mutex<VecDeque<RecentError>>,
    pub metrics_pages: Pages,
    pub status_pages: Pages,
    pub dialogue_pages: Pages,
}
