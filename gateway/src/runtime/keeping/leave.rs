//! How a node stops serving without losing a message: it brings its dialogues to rest, lets its peers fall
//! silent, and only then writes its last records.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::intake::Intake;
use super::keeping;
use crate::runtime::commands;
use crate::runtime::handles::CommandContext;
use crate::runtime::handles::RuntimeHandles;
use crate::runtime::sync::POLL_INTERVAL;
use capgate_engine::ha::{Order, Role};

/// For a peer that does not read, or does not answer.
const PEER_PATIENCE: Duration = Duration::from_secs(1);

/// On SCTP, DATA can follow the acknowledgement on another stream.
const STRAGGLING: Duration = Duration::from_millis(50);

const SAVING_PATIENCE: Duration = Duration::from_secs(6);

pub(super) trait Keeper<'a> {
    /// Stores the next records and does what is due. It waits for them for `patience` at most.
    fn tend(&mut self, patience: Duration);
    /// Whether all records so far are stored.
    fn is_level(&self) -> bool;
    /// Has the next [`tend`](Self::tend) check that the earlier records are still there, if not every one does.
    fn verify_soon(&mut self) {}
    fn intake(&mut self) -> &mut Intake<'a>;
}

/// Tells whether all has been stored. The workers stay under [`Order::Leave`].
pub(super) fn leave<'a>(handles: &RuntimeHandles, keeper: &mut impl Keeper<'a>) -> Result<bool> {
    let custody = &handles.snapshot().custody;
    custody.role.store(Some(Role::Leaving));
    custody.order.store(Order::Leave);
    keeping(handles).to_nodes.iter().for_each(|sender| sender.wake());

    let is_quiet = |it: &mut CommandContext<'_>| {
        !it.engine.has_output() && it.handles.mailboxes.workers[it.index].is_empty()
    };
    tend_until(keeper, PEER_PATIENCE, |_| commands::holds_twice(handles, is_quiet))?;
    commands::on_each(handles, |worker| worker.engine.take_leave())?;
    tend_until(keeper, PEER_PATIENCE, |_| commands::holds(handles, |worker| worker.engine.has_left()))?;
    tend_until(keeper, STRAGGLING, |_| Ok(false))?;

    keeper.intake().finished_workers = 0;
    commands::on_each(handles, |worker| worker.engine.save_last())?;
    keeper.verify_soon();
    tend_until(keeper, SAVING_PATIENCE, |keeper| {
        Ok(keeper.intake().finished_workers >= handles.mailboxes.workers.len() && keeper.is_level())
    })
}

fn tend_until<'a, K: Keeper<'a>>(
    keeper: &mut K,
    patience: Duration,
    is_done: impl Fn(&mut K) -> Result<bool>,
) -> Result<bool> {
    let since = Instant::now();
    while since.elapsed() < patience {
        if is_done(keeper)? {
            return Ok(true);
        }
        keeper.tend(POLL_INTERVAL);
    }
    Ok(false)
}
