//! The worker threads, the system's clock and Redis, behind the traits that `state` and `cluster` use.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use crate::config::Cluster;
use anyhow::Result;
use capgate_engine::base::Time;
use capgate_engine::{Engine, Snapshot};

use crate::cluster::{Host, RedisStore, StoreError};
use crate::runtime::commands;
use crate::runtime::handles::RuntimeHandles;
use crate::runtime::mailbox::Mailbox;
use crate::runtime::persistence_handles::Persistence;
use crate::state::Workers;

pub(super) struct WorkerThreads<'a> {
    handles: &'a RuntimeHandles,
    persistence: &'a Persistence,
}

impl<'a> WorkerThreads<'a> {
    pub(super) fn new(handles: &'a RuntimeHandles, persistence: &'a Persistence) -> Self {
        Self { handles, persistence }
    }
}

impl Workers for WorkerThreads<'_> {
    fn now(&self) -> Time {
        self.handles.clock.now()
    }

    fn snapshot(&self) -> Arc<Snapshot> {
        self.handles.snapshot()
    }

    fn run<T: Send + 'static>(
        &mut self,
        work: impl Fn(&mut Engine, Time) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>> {
        commands::on_each(self.handles, move |worker| work(worker.engine, worker.handles.clock.now()))
    }

    fn are_idle(&mut self) -> Result<bool> {
        commands::holds_twice(self.handles, |worker| {
            !worker.engine.has_output() && worker.handles.mailboxes.workers[worker.index].is_empty()
        })
    }

    fn wake(&mut self) {
        self.handles.mailboxes.workers.iter().chain(self.persistence.to_nodes()).for_each(Mailbox::wake);
    }

    fn discard_records(&mut self) {
        while self.persistence.records().collect(|_, _| ()) {}
    }
}

impl Host for WorkerThreads<'_> {
    type Store = RedisStore;

    fn connect(&mut self, cluster: &Cluster) -> Result<RedisStore, StoreError> {
        RedisStore::connect(cluster)
    }

    fn random(&mut self) -> u64 {
        RandomState::new().hash_one(())
    }

    fn start_millis(&self) -> u64 {
        self.handles.start_millis
    }
}
