//! Has every worker run a command between two iterations of its loop, and waits for the results.

use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result};

use super::handles::{CommandContext, RuntimeHandles};

const ANSWER_TIMEOUT: Duration = Duration::from_secs(60);

/// `make` builds the command for the worker with the given index. A worker calls its command once in each
/// iteration of its loop, until the command returns a result. The results come in the order of completion.
pub(super) fn run<T: Send + 'static, C>(
    handles: &RuntimeHandles,
    mut make: impl FnMut(usize) -> C,
) -> Result<Vec<T>>
where
    C: FnMut(&mut CommandContext<'_>) -> Option<T> + Send + 'static,
{
    let (sender, results) = mpsc::channel();
    for (index, queue) in handles.commands.iter().enumerate() {
        let (mut command, sender) = (make(index), sender.clone());
        queue.push(Box::new(move |worker| command(worker).map(|result| sender.send(result)).is_some()));
        handles.mailboxes.workers[index].wake();
    }
    let receive = |_| results.recv_timeout(ANSWER_TIMEOUT).context("a worker does not answer");
    handles.commands.iter().map(receive).collect()
}

/// Runs `work` once on each worker.
pub(super) fn on_each<T: Send + 'static>(
    handles: &RuntimeHandles,
    work: impl Fn(&mut CommandContext<'_>) -> T + Clone + Send + 'static,
) -> Result<Vec<T>> {
    run(handles, |_| {
        let work = work.clone();
        move |worker: &mut CommandContext<'_>| Some(work(worker))
    })
}

/// Returns whether `test` is true on every worker.
pub(super) fn holds(handles: &RuntimeHandles, test: fn(&mut CommandContext<'_>) -> bool) -> Result<bool> {
    Ok(on_each(handles, test)?.into_iter().all(|is_true| is_true))
}

/// Returns whether `test` is true on every worker twice in a row. A single check can miss a message that is
/// on its way from one worker to another.
pub(super) fn holds_twice(
    handles: &RuntimeHandles,
    test: fn(&mut CommandContext<'_>) -> bool,
) -> Result<bool> {
    Ok(holds(handles, test)? && holds(handles, test)?)
}
