//! The queues between the workers, the state writer and the links to other nodes.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use capgate_engine::base::FrameQueue;

use super::mailbox::Mailbox;
use crate::cluster::SharedMembership;

/// How soon a thread tries again when a mailbox has had no room.
pub(super) const BACKLOG_PAUSE: Duration = Duration::from_millis(1);

pub(super) struct Persistence {
    records: Mailbox,
    to_nodes: Box<[Mailbox]>,
    from_nodes: Box<[Mailbox]>,
    membership: Arc<SharedMembership>,
}

impl Persistence {
    pub(super) fn new(
        records: Mailbox,
        to_nodes: Box<[Mailbox]>,
        from_nodes: Box<[Mailbox]>,
        lease: Duration,
    ) -> Self {
        Self { records, to_nodes, from_nodes, membership: SharedMembership::new(lease).into() }
    }

    /// The workers' records, for the state writer.
    pub(super) fn records(&self) -> &Mailbox {
        &self.records
    }

    /// By node: the messages that are to be forwarded to it. Empty outside a cluster.
    pub(super) fn to_nodes(&self) -> &[Mailbox] {
        &self.to_nodes
    }

    /// The messages that other nodes have forwarded to `worker`.
    pub(super) fn forwarded_to(&self, worker: usize) -> &Mailbox {
        &self.from_nodes[worker]
    }

    pub(super) fn membership(&self) -> &Arc<SharedMembership> {
        &self.membership
    }

    /// Gives all messages of one node to one worker, so that they keep their order. Waits while that is busy.
    pub(super) fn deliver(&self, node: u8, messages: &mut FrameQueue) {
        let mailbox = self.forwarded_to(usize::from(node) % self.from_nodes.len());
        mailbox.post(node.into(), messages);
        while !messages.is_empty() {
            thread::sleep(BACKLOG_PAUSE);
            mailbox.post(node.into(), messages);
        }
    }
}
