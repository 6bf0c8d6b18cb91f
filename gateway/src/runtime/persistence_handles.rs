//! What the threads that persist dialogues share with the workers and the admin port.

use std::sync::Mutex;

use crossbeam::atomic::AtomicCell;

use super::exchange::Mailbox;
use crate::cluster::RollCall;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wish {
    Serve,
    Drain,
    Stop,
}

pub(super) struct Keeping {
    /// From the workers to the keeper.
    pub records: Mailbox,
    /// By node.
    pub to_nodes: Box<[Mailbox]>,
    /// By worker.
    pub from_nodes: Box<[Mailbox]>,
    pub wish: AtomicCell<Wish>,
    pub roll: Mutex<RollCall>,
}

impl Keeping {
    pub(super) fn change_wish(&self, from: Wish, to: Wish) {
        if self.wish.compare_exchange(from, to).is_ok() {
            self.records.wake();
        }
    }
}
