//! A worker's part in keeping dialogues. Without a keeper, each step is one test.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use crate::net::Driver;
use crate::runtime::handles::RuntimeHandles;
use capgate_engine::base::Time;
use capgate_engine::ha::Order;
use capgate_engine::m3ua::LinkHandler;
use capgate_engine::{Engine, MAX_HANDOFF_LEN};

/// Each batch may cost system calls to wake the keeper and to write it, so small ones wait this long.
const POST_INTERVAL: Duration = Duration::from_millis(5);

/// How soon a worker looks again when a mailbox has had no room.
const BACKLOG_PAUSE: Duration = Duration::from_millis(1);

#[derive(Debug, Default)]
pub(in crate::runtime) struct Duty {
    worker: usize,
    order: Option<Order>,
    is_admitting: Option<bool>,
    last_post: Time,
    /// When the worker has to come back at the latest.
    pub due: Option<Time>,
    /// Messages that have waited are ready to go on, or to be given up.
    pub has_more: bool,
}

impl Duty {
    pub(in crate::runtime) fn new(worker: usize) -> Self {
        Self { worker, ..Self::default() }
    }

    pub(in crate::runtime) fn follow_standing(
        &mut self,
        now: Time,
        handles: &RuntimeHandles,
        engine: &mut Engine,
        driver: &mut Driver,
    ) {
        if handles.keeping.is_none() {
            return;
        }
        let standing = engine.shared().custody.standing(now);
        let before = self.order.replace(standing.order);
        let withdrawn_workers = &engine.shared().custody.withdrawn_workers;
        match (before == Some(Order::Withdraw), standing.order == Order::Withdraw) {
            (false, true) => _ = withdrawn_workers.fetch_add(1, SeqCst),
            (true, false) => _ = withdrawn_workers.fetch_sub(1, SeqCst),
            _ => {}
        }
        self.has_more = engine.handle_standing(now, standing);
        // Peers that have been told of a leave need a new start.
        let has_to_close = standing.order == Order::Withdraw || before == Some(Order::Leave);
        if has_to_close && before != Some(standing.order) {
            driver.close_all(now, engine);
        }
        let is_admitting = standing.order == Order::Serve && !engine.shared().custody.is_joining.load(SeqCst);
        if self.is_admitting.replace(is_admitting) != Some(is_admitting) {
            driver.set_admitting(is_admitting);
        }
    }

    pub(in crate::runtime) fn take_letters(&self, now: Time, handles: &RuntimeHandles, engine: &mut Engine) {
        let Some(keeping) = &handles.keeping else { return };
        while engine.wants_input()
            && keeping.from_nodes[self.worker].collect(|_, batch| engine.handle_letters(now, batch))
        {}
    }

    pub(in crate::runtime) fn post_letters(&self, handles: &RuntimeHandles, engine: &mut Engine) {
        let Some(keeping) = &handles.keeping else { return };
        for (mailbox, outbox) in keeping.to_nodes.iter().zip(engine.node_outboxes()) {
            mailbox.post(self.worker, outbox);
        }
    }

    pub(in crate::runtime) fn save(&mut self, now: Time, handles: &RuntimeHandles, engine: &mut Engine) {
        let Some(keeping) = &handles.keeping else { return };
        let next_records = engine.save(now, keeping.records.is_mostly_free());
        let next_letters =
            engine.node_outboxes().iter().any(|it| !it.is_empty()).then(|| now + BACKLOG_PAUSE);
        let next_post = engine.saved_records().filter(|records| !records.is_empty()).and_then(|records| {
            if records.len() < MAX_HANDOFF_LEN / 2 && now < self.last_post + POST_INTERVAL {
                return Some(self.last_post + POST_INTERVAL);
            }
            keeping.records.post(self.worker, records);
            self.last_post = now;
            (!records.is_empty()).then(|| now + BACKLOG_PAUSE)
        });
        self.due = [next_records, next_letters, next_post].into_iter().flatten().min();
    }
}
