//! How the code that stores dialogues reaches the workers, so that it needs neither threads nor a clock of its own.

use std::sync::Arc;

use anyhow::Result;
use capgate_engine::base::Time;
use capgate_engine::{Engine, Snapshot};

/// The workers of one process. The runtime implements this with threads, and a simulation in virtual time.
pub trait Workers {
    fn now(&self) -> Time;

    /// The latest configuration generation.
    fn snapshot(&self) -> Arc<Snapshot>;

    /// Has every worker do `work`, and returns their results. Fails if a worker does not answer.
    fn run<T: Send + 'static>(
        &mut self,
        work: impl Fn(&mut Engine, Time) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>>;

    /// Whether no worker has anything left to send, and no message is between two workers.
    fn are_idle(&mut self) -> Result<bool>;

    /// Has the workers and the links to other nodes notice a changed command before their next tick.
    fn wake(&mut self);

    /// Throws away the records that the workers have posted and that have not been collected.
    fn discard_records(&mut self);
}
