//! Work that another thread has every worker do, between two rounds of its loop.

use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result};

use super::Common;
use super::worker::Worker;

const PATIENCE: Duration = Duration::from_secs(60);

/// It is called in each round until it says that it is done.
pub(super) type Errand = Box<dyn FnMut(&mut Worker) -> bool + Send>;

/// `make` gives each worker's errand, which is done when it has an outcome. Waits for all of them.
pub(super) fn run<T: Send + 'static, E>(common: &Common, mut make: impl FnMut(usize) -> E) -> Result<Vec<T>>
where
    E: FnMut(&mut Worker) -> Option<T> + Send + 'static,
{
    let (done, outcomes) = mpsc::channel();
    for (index, errands) in common.errands.iter().enumerate() {
        let (mut errand, done) = (make(index), done.clone());
        errands.push(Box::new(move |worker| errand(worker).map(|outcome| done.send(outcome)).is_some()));
        common.mailboxes[index].wake();
    }
    common
        .errands
        .iter()
        .map(|_| outcomes.recv_timeout(PATIENCE).context("a worker does not answer"))
        .collect()
}

/// Whether `test` holds for every worker twice over: one look can miss what is on its way between two.
pub(super) fn holds_twice(common: &Common, test: fn(&mut Worker) -> bool) -> Result<bool> {
    Ok(holds(common, test)? && holds(common, test)?)
}

pub(super) fn holds(common: &Common, test: fn(&mut Worker) -> bool) -> Result<bool> {
    Ok(on_each(common, test)?.into_iter().all(|it| it))
}

/// For work that takes one round.
pub(super) fn on_each<T: Send + 'static>(
    common: &Common,
    work: impl Fn(&mut Worker) -> T + Clone + Send + 'static,
) -> Result<Vec<T>> {
    run(common, |_| {
        let work = work.clone();
        move |worker: &mut Worker| Some(work(worker))
    })
}
