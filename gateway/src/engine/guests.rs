//! Dialogues that were restored or adopted. Their ids are another table's, and do not say where they lie.

use foldhash::{HashMap, HashSet};

use super::id::{Layout, Serial};
use crate::state::Name;

#[derive(Clone, Copy, Debug)]
pub(super) struct Guest {
    pub index: u32,
    /// The serial that its place gets next. `None` for a place beyond the table's capacity.
    pub displaced: Option<Serial>,
}

#[derive(Debug, Default)]
pub(super) struct Guests {
    pub by_serial: HashMap<Serial, Guest>,
    /// The serials of this node that are guests of others.
    pub reserved: HashSet<Serial>,
    /// The route and the backend of those for which the file lacks either. A later file may have them again.
    pub former_names: HashMap<Serial, [Name; 2]>,
    /// The free places beyond the capacity.
    pub spare: Vec<u32>,
}

impl Guests {
    pub(super) fn remove(&mut self, serial: Serial) -> Option<Guest> {
        self.by_serial.remove(&serial).inspect(|_| _ = self.former_names.remove(&serial))
    }

    /// `serial`, or else a later one of its slot that is in use nowhere.
    #[inline(always)]
    pub(super) fn avoid(&self, serial: Serial, layout: Layout) -> Option<Serial> {
        if self.by_serial.is_empty() && self.reserved.is_empty() {
            Some(serial)
        } else {
            self.seek(serial, layout)
        }
    }

    #[inline(never)]
    fn seek(&self, serial: Serial, layout: Layout) -> Option<Serial> {
        let later = std::iter::successors(Some(serial), |&serial| Some(layout.next_generation(serial)));
        later
            .take(layout.generations())
            .find(|it| !self.by_serial.contains_key(it) && !self.reserved.contains(it))
    }
}
