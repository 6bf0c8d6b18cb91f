//! Ends the dialogues of a backend that is gone for good, towards the switch and a few at a time.

use capgate_parser::cap::Service;
use capgate_parser::tcap::write;

use super::Turn;
use super::fallback::{AbortReason, write_abort, write_release};
use super::id::Side;
use super::table::Slot;
use crate::config::{LostDialogues, Rate};
use crate::stats::Ending;

/// How many slots one tick looks at.
const STRIDE: usize = 16_384;

/// SCFs count their ids up from 0 or 1, so this is the least likely to be in use at the switch.
const INVOKE_ID: i8 = i8::MAX;

impl Turn<'_> {
    #[cold]
    pub(super) fn end_lost_dialogues(&mut self, backend: u16) {
        let index = usize::from(backend);
        let (health, control) = (&self.cx.config.backends[index].health, &self.cx.controls.backends[index]);
        let rate = Rate { per_second: health.lost_rate, burst: health.lost_rate.div_ceil(10) };
        for _ in 0..STRIDE.min(self.table.sweep_len()) {
            if self.load[index] == 0 || self.egress.needs_flush() {
                return;
            }
            let place = self.watches[index].next_lost % self.table.sweep_len();
            // An unanswered Begin has its own timer, and may yet go to another backend.
            let is_lost =
                |&slot: &Slot| self.table[slot].backend == backend && self.table[slot].pending.is_none();
            if let Some(slot) = self.table.open_at(place).filter(is_lost) {
                let dialogue = &self.table[slot];
                if dialogue.progress.looks_finished() {
                    // The switch may have given its id to another dialogue.
                    self.end(slot, Ending::Prearranged);
                } else if !self.egress.paths.is_congested(dialogue.leg(Side::Network).via) {
                    if !control.farewells.take(self.cx.now, rate) {
                        return;
                    }
                    self.end_lost_dialogue(slot, health.lost_dialogues);
                }
            }
            self.watches[index].next_lost = place + 1;
        }
    }

    fn end_lost_dialogue(&mut self, slot: Slot, policy: LostDialogues) {
        let dialogue = self.table[slot];
        // A short message can be released only while it waits (TS 29.078 12.6.2.1).
        let can_release =
            |service: &Service| *service != Service::Sms || dialogue.progress.awaits_instruction();
        let service =
            dialogue.form.service().filter(|_| policy == LostDialogues::Release).filter(can_release);
        let release = service.zip(self.cx.config.routes.get(usize::from(dialogue.route)));
        self.say_to(slot, Side::Network, |writer, id| match release {
            Some((service, route)) => write::end(writer, id, |portions| {
                write::components(portions, |w| write_release(w, INVOKE_ID, service, route.release_causes))
            }),
            None => write_abort(writer, id, dialogue.form, dialogue.protocol, AbortReason::NoneGiven),
        });
        self.end(slot, Ending::BackendLost);
    }
}
