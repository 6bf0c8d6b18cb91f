//! The engine as the threads see it that store its dialogues and connect it to other nodes.

use std::time::Duration;

use super::{Engine, Layers};
use crate::base::{FrameQueue, Time};
use crate::ha::{Checkpointer, HaRecord, HaStatus, Restoration, ServiceMode, restore_record};
use crate::observe::{DropReason, Ending};
use crate::service::close_dialogue;
use crate::settings::StoredFormat;

impl Engine {
    /// Must come before any dialogue. No id of this `restart_epoch` can be one that the other gave out.
    pub fn start_saving(&mut self, restart_epoch: bool, start_millis: u64) {
        let env = self.snapshot.env(self.last_tick, self.worker, &self.events);
        self.layers.dialogues.track_changes(&env, restart_epoch, start_millis);
        self.checkpointer = Some(Checkpointer::new(&env, restart_epoch));
    }

    /// The records that wait for the disk or the store.
    pub fn saved_records(&mut self) -> Option<&mut FrameQueue> {
        self.checkpointer.as_mut().map(Checkpointer::records)
    }

    /// Writes some of the records that are due, and returns when to call again at the latest. A checkpoint goes on
    /// only if the disk or the store `is_keeping_up`.
    pub fn save(&mut self, now: Time, is_keeping_up: bool) -> Option<Time> {
        let (env, Layers { dialogues, backends, forwarder, .. }) =
            (self.snapshot.env(now, self.worker, &self.events), &mut self.layers);
        self.checkpointer.as_mut()?.write(
            &env,
            (&self.snapshot.ha, &self.snapshot.names),
            (dialogues, backends.correlations()),
            forwarder,
            is_keeping_up,
        )
    }

    /// For a worker whose dialogues no longer change. [`HaRecord::Last`] follows all that it has.
    pub fn save_last(&mut self) {
        self.checkpointer.iter_mut().for_each(|checkpointer| checkpointer.leave(&mut self.layers.dialogues));
    }

    /// Undoes [`save_last`](Self::save_last), for a worker that serves again.
    pub fn resume_saving(&mut self) {
        self.checkpointer.iter_mut().for_each(Checkpointer::resume);
    }

    /// Every worker has to get the same records, and takes its share. An open dialogue stays as it is.
    pub fn restore(&mut self, now: Time, records: &[u8]) {
        let (snapshot, mut outcomes) = (self.snapshot.clone(), [0; Restoration::ALL.len()]);
        let (env, Layers { tcap, dialogues, backends, forwarder, .. }) = self.enter(now);
        for record in HaRecord::split(records) {
            match record {
                HaRecord::Dialogue(id, octets) => {
                    let outcome = restore_record(&env, &snapshot.names, (dialogues, backends), id, octets);
                    outcome.into_iter().for_each(|outcome| outcomes[outcome as usize] += 1);
                }
                HaRecord::ForwardedMessage(message, sccp) => {
                    forwarder.restore(&env, tcap.route_sets(), message, sccp)
                }
                _ => {}
            }
        }
        for &outcome in Restoration::ALL {
            snapshot.ha.counters().add_restorations(outcome, outcomes[outcome as usize]);
        }
    }

    /// No new dialogue gets one of these ids, which are in use on other nodes.
    pub fn reserve_ids(&mut self, ids: &[u32]) {
        self.layers.dialogues.reserve_ids(ids);
    }

    /// Forgets every dialogue, every message that waits for one and every correlation, and tells no peer.
    pub fn give_up_dialogues(&mut self, now: Time) {
        let (env, layers) = self.enter(now);
        layers.drop_parked(&env, DropReason::Withdrawn, Duration::ZERO);
        for index in 0..layers.dialogues.table().sweep_len() {
            if let Some(slot) = layers.dialogues.table().open_at(index) {
                close_dialogue(&env, &mut layers.tcap, &mut layers.dialogues, slot, Ending::HandedOver);
            }
        }
        layers.backends.give_up_correlations(&env);
        self.checkpointer
            .iter_mut()
            .for_each(|checkpointer| checkpointer.discard(&mut self.layers.dialogues));
    }

    /// The forwarded messages that wait for each node.
    pub fn node_outboxes(&mut self) -> &mut [FrameQueue] {
        self.layers.forwarder.outboxes()
    }

    /// Takes the messages that another node has forwarded, or those that could not be sent to it.
    pub fn handle_forwarded(&mut self, now: Time, records: &[u8]) {
        let (env, layers) = self.enter(now);
        for record in HaRecord::split(records) {
            if let HaRecord::ForwardedMessage(message, sccp) = record {
                env.stats.ha.received.increment();
                layers.receive_forwarded(&env, message, sccp);
            }
        }
    }

    /// Until its links are up, a single node holds all input back, and one of a cluster forwards each Begin.
    pub fn hold_until_links_are_up(&mut self) {
        self.layers.forwarder.start_hold();
    }

    /// Has to come before each batch of input. Returns whether it should be called again at once.
    pub fn handle_status(&mut self, now: Time, status: HaStatus) -> bool {
        let format = self.snapshot.ha.commands().format();
        self.layers.forwarder.set_status(status, format);
        // A node that reads only format 1 could not take over a call whose grant is held back.
        self.layers.tcap.transformer().allow_deferred_grants(format >= StoredFormat::V2);
        // This has to happen while there are links for the returns, and before the dialogues that it ends are saved.
        let is_giving_up = status.mode == ServiceMode::Leave && !self.give_up_outage_queues(now);
        let (env, layers) = self.enter(now);
        layers.release_parked(&env).is_pending() || is_giving_up
    }
}
