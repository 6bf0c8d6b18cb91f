//! What the table does so that its dialogues outlast the process: it tracks their changes, and takes in stored ones.

use super::changes::Changes;
use super::restored::FormerNames;
use super::table::{DialogueTable, SearchKey};
use super::{Attributes, Dialogue, Dialogues, Leg, LegRef, NewDialogue, count_open};
use crate::backend::Permit;
use crate::base::{Counter, Moment, StoredAddress};
use crate::observe::Env;
use crate::tcap::{DialogueId, SessionReferences, TidLayout};
use crate::transform::mediate::MediationState;

/// A dialogue that an earlier process or another node has stored.
pub(crate) struct RestoredDialogue {
    pub id: DialogueId,
    pub opened: NewDialogue,
    /// The leg opposite the opener's.
    pub responder: Leg,
    pub backend: u16,
    /// The `[switch]` whose limit has counted it.
    pub switch: Option<u16>,
    pub mediation: Option<MediationState>,
    pub own_title: Option<StoredAddress>,
    pub session: Option<SessionReferences>,
    pub key: SearchKey,
    pub last_seen: Moment,
    pub former_names: Option<FormerNames>,
}

impl Dialogues {
    /// Starts to track changes, and makes new ids belong to `restart_epoch`. It must be called before any
    /// dialogue is opened.
    pub(crate) fn track_changes(&mut self, env: &Env<'_>, restart_epoch: bool, start_millis: u64) {
        let layout = TidLayout::of(env.config).started_at(start_millis).in_restart_epoch(restart_epoch);
        self.table = DialogueTable::new(layout, env.worker);
        self.changes = Some(Changes::new(layout.capacity(env.worker)).into());
    }

    /// Takes in a stored dialogue under its own id. No limit can reject it.
    pub(crate) fn restore(&mut self, env: &Env<'_>, restored: &RestoredDialogue) {
        let RestoredDialogue {
            id, ref opened, responder, backend, switch, key, last_seen, former_names, ..
        } = *restored;
        let (dialogue, Attributes { opener, route, .. }) =
            (Dialogue::new(id, env.generations.current(), opened), opened.attributes);
        let (slot, is_finished) =
            (self.table.insert_restored(dialogue, key, former_names), opened.call.looks_finished());
        self.table.touch(last_seen, slot, is_finished);
        count_open(env, &dialogue, Counter::increment);
        env.stats.route(route).traffic.dialogues.increment();
        self.set_responder(LegRef { slot, side: opener.other() }, responder, backend);
        self.own_titles.set(slot, restored.own_title);
        self.set_session(slot, restored.session);
        self.set_mediation(slot, opened.protocol, restored.mediation.as_ref());
        let permit =
            if is_finished { Permit::default() } else { self.limiters.force(env, switch, route, backend) };
        self.attach_service_leg(env, slot, permit);
        if self.mediations.has_room_reserved() {
            self.mediations.reserve(self.table.sweep_len());
        }
        self.changes.iter_mut().for_each(|changes| changes.mark_stored(slot));
    }

    /// Keeps new dialogues from getting these ids, which are in use on other nodes.
    pub(crate) fn reserve_ids(&mut self, ids: &[u32]) {
        self.table.reserve(ids.iter().filter_map(|&id| Some(DialogueId::of(id.into())?.0)));
    }

    /// Returns the marks of what has to be stored, with the table that they refer to.
    pub(crate) fn changes(&mut self) -> Option<(&mut Changes, &DialogueTable)> {
        self.changes.as_deref_mut().map(|changes| (changes, &self.table))
    }
}
