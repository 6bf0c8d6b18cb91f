//! Which GPRS session each dialogue belongs to. Only its Begin and its first answer have the reference numbers.

use super::table::Slot;
use crate::base::Side;
use crate::tcap::{DialogueId, SessionReferences};

/// An entry has the id of its dialogue, so none has to be cleared, and the memory of an unused one is not resident.
#[derive(Debug)]
pub(super) struct DialogueSessions(Box<[[u32; 3]]>);

impl DialogueSessions {
    pub(super) fn new(slots: usize) -> Self {
        Self(bytemuck::zeroed_slice_box(slots))
    }

    pub(super) fn get(&self, slot: Slot, id: DialogueId) -> Option<SessionReferences> {
        let &[owner, sgsn, scf] = self.0.get(slot.index())?;
        (owner == mark_of(id)).then_some(SessionReferences { sgsn, scf })
    }

    /// Does nothing for a restored dialogue that lies beyond the table's capacity.
    pub(super) fn set(
        &mut self,
        slot: Slot,
        id: DialogueId,
        SessionReferences { sgsn, scf }: SessionReferences,
    ) {
        if let Some(entry) = self.0.get_mut(slot.index()) {
            *entry = [mark_of(id), sgsn, scf];
        }
    }
}

/// The id towards the backend is never 0.
fn mark_of(id: DialogueId) -> u32 {
    id.id_for(Side::Service).value()
}
