//! Which GPRS session each dialogue belongs to. Only one message of a dialogue has to have the reference numbers: the
//! first answer in a session's first dialogue, and the Begin in a later one (TS 29.078 14.1.4.1.2).

use super::table::Slot;
use super::{Dialogues, ServiceKind};
use crate::tcap::SessionReferences;

/// For each slot, 1 if its numbers are known, and the numbers. Only GPRS dialogues use their entries, so the memory
/// of the others is not resident.
#[derive(Debug)]
pub(super) struct DialogueSessions(Vec<[u32; 3]>);

impl DialogueSessions {
    pub(super) fn new(slots: usize) -> Self {
        Self(bytemuck::zeroed_vec(slots))
    }
}

impl Dialogues {
    /// Returns the reference numbers of the GPRS session that the dialogue belongs to, once they have been seen.
    #[inline]
    pub(crate) fn session(&self, slot: Slot) -> Option<SessionReferences> {
        let &[is_known, sgsn, scf] = self.is_gprs(slot).then(|| self.sessions.0.get(slot.index()))??;
        (is_known == 1).then_some(SessionReferences { sgsn, scf })
    }

    /// Sets the numbers of a GPRS dialogue. This has to follow whenever one takes a slot, to replace those of the last.
    pub(crate) fn set_session(&mut self, slot: Slot, references: Option<SessionReferences>) {
        if self.is_gprs(slot) {
            let entries = &mut self.sessions.0;
            // A restored dialogue can lie beyond the table's capacity.
            entries.resize(entries.len().max(slot.index() + 1), [0; 3]);
            entries[slot.index()] = references.map_or([0; 3], |it| [1, it.sgsn, it.scf]);
        }
    }

    #[inline]
    fn is_gprs(&self, slot: Slot) -> bool {
        self.table[slot].attributes().kind == ServiceKind::Gprs
    }
}
