//! The threads that let dialogues outlast the process. One *state writer* takes the workers' records. On a single
//! node it appends them to files. In a cluster it runs a `ClusterNode`, and further threads link the nodes.

mod control;
mod disk;
mod node_receiver;
mod node_sender;
mod record_receiver;
mod startup;
mod threads;
mod worker_state;

pub(super) use control::{drain, enable, stop};
pub(super) use startup::{PendingWriter, RestoredState};
pub(super) use worker_state::WorkerHaState;
