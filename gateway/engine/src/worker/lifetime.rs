//! When a dialogue enters the table and when it leaves, and the counts that go with that.

use std::time::Duration;

use crate::base::Number;
use crate::observe::Ending;
use crate::worker::Turn;
use crate::worker::dialogue::Dialogue;
use crate::worker::inbound::Unitdata;
use crate::worker::listing::Tag;
use crate::worker::opening::Retry;
use crate::worker::table::Slot;

/// A dialogue that looks finished stays this long even in a full table: its last reports may follow.
const RECLAIM_AFTER: Duration = Duration::from_secs(5);

/// The longest that one round of the search for idle dialogues takes.
const LONGEST_SWEEP: Duration = Duration::from_secs(60);

impl Turn<'_> {
    /// Whether the table has room for `begin`. A dialogue that looks finished makes way only when every
    /// worker's table has been found full.
    #[inline]
    pub(crate) fn make_room(&mut self, begin: &Unitdata<'_>) -> bool {
        if self.table.next_serial().is_some() {
            return true;
        }
        if usize::from(begin.origin.passes) + 1 < self.env.config.node.workers {
            return false;
        }
        self.table
            .finished_for(self.env.now, RECLAIM_AFTER)
            .map(|slot| self.end(slot, Ending::Reclaimed))
            .inspect(|()| self.stop_watching())
            .is_some()
    }

    #[inline]
    pub(crate) fn count_opening(&mut self, dialogue: &Dialogue) {
        let [route, backend] = self.env.traffic(dialogue.route, dialogue.backend);
        route.open.increment();
        backend.open.increment();
        backend.dialogues.increment();
        self.env.generations.get(dialogue.generation).open[self.env.worker].increment();
        self.load[usize::from(dialogue.backend)] += 1;
    }

    #[inline]
    pub(crate) fn begin(&mut self, mut dialogue: Dialogue, subscriber: Option<Number>) -> Slot {
        self.count_opening(&dialogue);
        self.journal.note_routing(&self.env, dialogue.route, dialogue.backend);
        dialogue.is_watched = self.egress.tap.is_watching();
        let slot = self.table.insert(dialogue, Tag { opened: self.env.now.into(), subscriber });
        self.egress.tap.place(Ok(slot));
        slot
    }

    /// Ends the backend's part. The route's dialogue goes on if the Begin goes to another backend.
    #[inline]
    pub(crate) fn release(&mut self, slot: Slot, ending: Ending) {
        self.watch(slot);
        self.egress.tap.place(Err(ending));
        let dialogue = &mut self.table[slot];
        dialogue.places.leave_backend(&self.env, dialogue.backend);
        let [route, backend] = self.env.traffic(dialogue.route, dialogue.backend);
        route.open.decrement();
        backend.open.decrement();
        self.env.generations.get(dialogue.generation).open[self.env.worker].decrement();
        backend.endings(ending).increment();
        self.load[usize::from(dialogue.backend)] -= 1;
        if let Some(index) = dialogue.pending {
            self.pending.remove(index);
        }
        self.note_end(slot);
        self.table.remove(slot);
    }

    #[inline]
    pub(crate) fn end(&mut self, slot: Slot, ending: Ending) {
        self.env.stats.route(self.table[slot].route).traffic.endings(ending).increment();
        self.leave_places(slot);
        self.release(slot, ending);
    }

    /// From now on no limit counts the dialogue as open.
    #[inline]
    pub(crate) fn leave_places(&mut self, slot: Slot) {
        let dialogue = &mut self.table[slot];
        if dialogue.places.is_any() {
            dialogue.places.leave_all(&self.env, dialogue.route, dialogue.backend);
        }
    }

    /// Stops early when the queues need a flush, and tells whether it got through.
    pub(crate) fn expire_unanswered(&mut self) -> bool {
        for (index, pool) in self.env.config.pools.iter().enumerate() {
            while let Some((slot, since)) = self.pending.oldest(index)
                && self.env.now.since(since) >= pool.answer_timeout
            {
                if self.egress.needs_flush() {
                    return false;
                }
                // The backend may have reserved credit, so another try is the operator's choice.
                let retry = if pool.retry_on_timeout { Retry::Elsewhere } else { Retry::Never };
                self.retry_or_fall_back(slot, Ending::Timeout, retry);
            }
        }
        true
    }

    /// Says nothing to the peers: they may have given the ids to other dialogues long ago.
    pub(crate) fn expire_quiet(&mut self, elapsed: Duration) {
        let (now, limits) = (self.env.now, &self.env.config.dialogues);
        while let Some(slot) = self.table.finished_for(now, limits.finished_timeout) {
            self.end(slot, Ending::Prearranged);
        }
        let shortest = limits.idle_timeout.min(limits.finished_timeout);
        let share = elapsed.div_duration_f64(LONGEST_SWEEP.min(shortest / 4)).min(1.0);
        for _ in 0..(self.table.sweep_len() as f64 * share).ceil() as usize {
            match self.table.sweep(now) {
                Some((slot, _)) if self.table[slot].pending.is_some() => {}
                // A backend has its own timer for its Begin, and tells nobody when that runs out.
                Some((slot, quiet)) if quiet >= shortest && !self.table[slot].is_answered() => {
                    self.end(slot, Ending::Timeout)
                }
                Some((slot, quiet)) if quiet >= limits.idle_timeout => self.end(slot, Ending::Idle),
                _ => {}
            }
        }
    }
}
