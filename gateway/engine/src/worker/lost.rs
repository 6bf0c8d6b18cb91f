//! Ends the dialogues of a backend that is gone for good, towards the switch and a few at a time.

use crate::observe::Ending;
use crate::settings::{Fallback, LostDialogues, Rate};
use crate::worker::Turn;
use crate::worker::id::Side;
use crate::worker::saved::is_peer_of;
use crate::worker::table::Slot;
use crate::worker::termination::FinalInstruction;

/// How many slots one tick looks at.
const STRIDE: usize = 16_384;

impl Turn<'_> {
    #[cold]
    pub(crate) fn end_lost_dialogues(&mut self, backend: u16) {
        let index = usize::from(backend);
        let (health, control) = (&self.env.config.backends[index].health, &self.env.controls.backends[index]);
        let rate = Rate { per_second: health.lost_rate, burst: health.lost_rate.div_ceil(10) };
        for _ in 0..STRIDE.min(self.table.sweep_len()) {
            if self.load[index] == 0 || self.egress.needs_flush() {
                return;
            }
            let place = self.watches[index].next_lost % self.table.sweep_len();
            if let Some(slot) = self.table.open_at(place).filter(|&slot| self.is_lost_with(backend, slot)) {
                let dialogue = &self.table[slot];
                if dialogue.call.looks_finished() {
                    // The switch may have given its id to another dialogue.
                    self.end(slot, Ending::Prearranged);
                } else if !self.egress.paths.is_congested(dialogue.leg(Side::Network).via) {
                    if !control.farewells.take(self.env.now, rate) {
                        return;
                    }
                    self.end_lost_dialogue(slot, health.lost_dialogues);
                }
            }
            self.watches[index].next_lost = place + 1;
        }
    }

    fn is_lost_with(&self, backend: u16, slot: Slot) -> bool {
        let (config, dialogue) = (self.env.config, &self.table[slot]);
        // A restored dialogue may have found its backend by a name that has passed to another SCF since.
        let is_surely_its_own = || {
            !self.table.is_guest(slot)
                || is_peer_of(dialogue.leg(Side::Service), &config.backends[usize::from(backend)], config)
        };
        // An unanswered Begin has its own timer, and may yet go to another backend.
        dialogue.backend == backend && dialogue.pending.is_none() && is_surely_its_own()
    }

    fn end_lost_dialogue(&mut self, slot: Slot, policy: LostDialogues) {
        let fallback = if policy == LostDialogues::Release { Fallback::Release } else { Fallback::Abort };
        self.end_towards_switch(slot, FinalInstruction::new(&self.env, &self.table[slot], fallback), None);
        self.end(slot, Ending::BackendLost);
    }
}
