//! A worker's part in persistence and in the cluster. A worker has none if dialogues end with the process.

use std::sync::Arc;
use std::time::Duration;

use capgate_engine::base::Time;
use capgate_engine::ha::ServiceMode;
use capgate_engine::m3ua::LinkHandler;
use capgate_engine::{Engine, MAX_HANDOFF_LEN};

use crate::net::Driver;
use crate::runtime::mailbox::Mailbox;
use crate::runtime::persistence_handles::{BACKLOG_PAUSE, Persistence};

/// Each batch may cost system calls to wake the state writer and to write it, so small ones wait this long.
const POST_INTERVAL: Duration = Duration::from_millis(5);

pub(in crate::runtime) struct WorkerHaState {
    persistence: Arc<Persistence>,
    worker: usize,
    /// The mode that the worker last followed.
    mode: Option<ServiceMode>,
    is_admitting: Option<bool>,
    last_post: Time,
    deadline: Option<Time>,
    has_released_messages: bool,
}

impl WorkerHaState {
    pub(in crate::runtime) fn new(persistence: Arc<Persistence>, worker: usize) -> Self {
        Self {
            persistence,
            worker,
            mode: None,
            is_admitting: None,
            last_post: Time::ZERO,
            deadline: None,
            has_released_messages: false,
        }
    }

    /// The mailbox of the messages that other nodes have forwarded to this worker.
    pub(in crate::runtime) fn mailbox(&self) -> &Mailbox {
        self.persistence.forwarded_to(self.worker)
    }

    /// When the worker has to call [`save`](Self::save) again at the latest.
    pub(in crate::runtime) fn deadline(&self) -> Option<Time> {
        self.deadline
    }

    /// Whether messages that have waited are ready to go on, or to be given up.
    pub(in crate::runtime) fn has_released_messages(&self) -> bool {
        self.has_released_messages
    }

    /// Tells the engine the node's status, and opens or closes the links to suit it.
    pub(in crate::runtime) fn follow_status(&mut self, now: Time, engine: &mut Engine, driver: &mut Driver) {
        let ha = &engine.snapshot().ha;
        let status = ha.status(now);
        let (mode, before) = (status.mode, self.mode.replace(status.mode));
        match (before == Some(ServiceMode::Withdraw), mode == ServiceMode::Withdraw) {
            (false, true) => ha.note_worker_withdrawn(),
            (true, false) => ha.note_worker_returned(),
            _ => {}
        }
        let is_admitting = mode == ServiceMode::Serve && !ha.commands().is_joining();
        self.has_released_messages = engine.handle_status(now, status);
        // Peers that were told of a handover take the node for inactive, until they get a new connection.
        if (mode == ServiceMode::Withdraw || before == Some(ServiceMode::Leave)) && before != Some(mode) {
            driver.close_all(now, engine);
        }
        if self.is_admitting.replace(is_admitting) != Some(is_admitting) {
            driver.set_admitting(is_admitting);
        }
    }

    pub(in crate::runtime) fn receive_forwarded(&self, now: Time, engine: &mut Engine) {
        while engine.wants_input() && self.mailbox().collect(|_, batch| engine.handle_forwarded(now, batch)) {
        }
    }

    pub(in crate::runtime) fn post_forwarded(&self, engine: &mut Engine) {
        for (mailbox, outbox) in self.persistence.to_nodes().iter().zip(engine.node_outboxes()) {
            mailbox.post(self.worker, outbox);
        }
    }

    /// Has the engine write the records that are due, and posts them to the state writer.
    pub(in crate::runtime) fn save(&mut self, now: Time, engine: &mut Engine) {
        let next_records = engine.save(now, self.persistence.records().is_mostly_free());
        let next_forwarding =
            engine.node_outboxes().iter().any(|it| !it.is_empty()).then(|| now + BACKLOG_PAUSE);
        let next_post = self.post_records(now, engine);
        self.deadline = [next_records, next_forwarding, next_post].into_iter().flatten().min();
    }

    /// Returns when to post again, if records are left.
    fn post_records(&mut self, now: Time, engine: &mut Engine) -> Option<Time> {
        let records = engine.saved_records().filter(|records| !records.is_empty())?;
        if records.len() < MAX_HANDOFF_LEN / 2 && now < self.last_post + POST_INTERVAL {
            return Some(self.last_post + POST_INTERVAL);
        }
        self.persistence.records().post(self.worker, records);
        self.last_post = now;
        (!records.is_empty()).then(|| now + BACKLOG_PAUSE)
    }
}
