//! The operator's commands to the node as a whole. Each returns when the state writer has carried it out.

use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use capgate_engine::ha::{NodeState, RequestedMode};

use crate::runtime::handles::RuntimeHandles;
use crate::runtime::persistence_handles::Persistence;
use crate::runtime::sync::wait_until;

/// A disk or a store that hangs must not keep the process from ending, or `ctl` from answering.
const TIMEOUT: Duration = Duration::from_secs(12);

/// Returns true if all dialogues are on the disk or in the store.
pub(in crate::runtime) fn stop(handles: &RuntimeHandles, writer: JoinHandle<bool>) -> bool {
    request(handles, RequestedMode::Stop);
    wait_until(TIMEOUT, || writer.is_finished()) && writer.join().unwrap_or(false)
}

/// Hands this node's dialogues to the other nodes.
pub(in crate::runtime) fn drain(handles: &RuntimeHandles) -> Result<()> {
    let (persistence, ha) = (of_cluster(handles)?, &handles.snapshot().ha);
    if ha.state() == NodeState::Serving {
        ensure!(!ha.is_behind(), "the store is failing, so no node could adopt this one's dialogues");
        ensure!(persistence.membership().has_successor(ha), "no other node is serving with an active link");
    }
    request(handles, RequestedMode::Drain);
    let is_drained = || ha.state() == NodeState::Drained;
    wait_until(TIMEOUT, || is_drained() || ha.commands().requested_mode() != RequestedMode::Drain);
    ensure!(is_drained(), "the dialogues could not be handed over, and the node keeps them");
    Ok(())
}

/// Has a drained node serve again.
pub(in crate::runtime) fn enable(handles: &RuntimeHandles) -> Result<()> {
    of_cluster(handles)?;
    request(handles, RequestedMode::Serve);
    let is_serving = wait_until(TIMEOUT, || handles.snapshot().ha.state() == NodeState::Serving);
    ensure!(is_serving, "the node does not serve yet, and goes on trying; its log says why");
    Ok(())
}

fn request(handles: &RuntimeHandles, mode: RequestedMode) {
    handles.snapshot().ha.commands().request(mode);
    handles.persistence.iter().for_each(|persistence| persistence.records().wake());
}

fn of_cluster(handles: &RuntimeHandles) -> Result<&Persistence> {
    let persistence = handles.persistence.as_deref().filter(|it| !it.to_nodes().is_empty());
    persistence.context("this gateway is not part of a cluster")
}
