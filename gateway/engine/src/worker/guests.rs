//! Dialogues that were restored or adopted. Their ids are another table's, and do not say where they lie.

use foldhash::{HashMap, HashSet};

use crate::ha::Name;
use crate::worker::id::{DialogueId, TidLayout};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Guest {
    pub index: u32,
    /// The serial that its place gets next. `None` for a place beyond the table's capacity.
    pub displaced: Option<DialogueId>,
}

#[derive(Debug, Default)]
pub(crate) struct RestoredIndex {
    pub by_serial: HashMap<DialogueId, Guest>,
    /// The serials of this node that are guests of others.
    pub reserved: HashSet<DialogueId>,
    /// The route and the backend of those for which the file lacks either. A later file may have them again.
    pub former_names: HashMap<DialogueId, [Name; 2]>,
    /// The free places beyond the capacity.
    pub spare: Vec<u32>,
}

impl RestoredIndex {
    pub(crate) fn remove(&mut self, serial: DialogueId) -> Option<Guest> {
        self.by_serial.remove(&serial).inspect(|_| _ = self.former_names.remove(&serial))
    }

    /// `serial`, or else a later one of its slot that is in use nowhere.
    #[inline(always)]
    pub(crate) fn avoid(&self, serial: DialogueId, layout: TidLayout) -> Option<DialogueId> {
        if self.by_serial.is_empty() && self.reserved.is_empty() {
            Some(serial)
        } else {
            self.seek(serial, layout)
        }
    }

    #[inline(never)]
    fn seek(&self, serial: DialogueId, layout: TidLayout) -> Option<DialogueId> {
        let later = std::iter::successors(Some(serial), |&serial| Some(layout.next_generation(serial)));
        later
            .take(layout.generations())
            .find(|it| !self.by_serial.contains_key(it) && !self.reserved.contains(it))
    }
}
