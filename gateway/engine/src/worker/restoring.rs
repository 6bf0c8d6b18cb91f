//! Takes in the dialogues of an earlier process or another node, and gives up those that a node has adopted.

use std::sync::atomic::Ordering::Relaxed;

use borsh::BorshDeserialize;

use crate::base::Number;
use crate::base::{Moment, Time};
use crate::ha::{Record, Restoration};
use crate::observe::{DropReason, Ending};
use crate::settings::OUTBOUND;
use crate::worker::admission::Permit;
use crate::worker::dialogue::Dialogue;
use crate::worker::id::{DialogueId, Side};
use crate::worker::listing::Tag;
use crate::worker::saved::Saved;
use crate::worker::{Engine, Turn};

impl Engine {
    /// Every worker has to get the same records, and takes its share. An open dialogue stays as it is.
    pub fn restore(&mut self, now: Time, records: &[u8]) {
        let (mut turn, mut outcomes) = (self.turn(now), [0; Restoration::ALL.len()]);
        for record in Record::split(records) {
            match record {
                Record::Dialogue(id, state) => match DialogueId::of(id.into()) {
                    Some((serial, Side::Network)) => {
                        if turn.table.owner(serial) == turn.env.worker && turn.table.find(serial).is_none() {
                            outcomes[turn.restore(serial, state) as usize] += 1;
                        }
                    }
                    _ => outcomes[Restoration::Unreadable as usize] += u64::from(turn.env.worker == 0),
                },
                Record::ForwardedMessage(letter, sccp) => turn.restore_letter(letter, sccp),
                _ => {}
            }
        }
        for &outcome in Restoration::ALL {
            turn.env.custody.restorations(outcome).fetch_add(outcomes[outcome as usize], Relaxed);
        }
    }

    /// No new dialogue gets one of these ids, which are in use on other nodes.
    pub fn reserve_ids(&mut self, ids: &[u32]) {
        self.table.reserve(ids.iter().filter_map(|&id| Some(DialogueId::of(id.into())?.0)));
    }

    /// Forgets every dialogue and every message that waits for one, and tells no peer.
    pub fn give_up_dialogues(&mut self, now: Time) {
        let mut turn = self.turn(now);
        turn.drop_parked(DropReason::Withdrawn, |_| true);
        for place in 0..turn.table.sweep_len() {
            turn.table.open_at(place).into_iter().for_each(|slot| turn.end(slot, Ending::HandedOver));
        }
        drop(turn);
        // These ends are not the dialogues' own.
        self.saved_records().into_iter().for_each(|records| records.consume(records.len()));
        self.resume_saving();
    }
}

impl Turn<'_> {
    fn restore(&mut self, serial: DialogueId, state: &[u8]) -> Restoration {
        let Ok(saved) = Saved::try_from_slice(state) else { return Restoration::Unreadable };
        let Some(mut dialogue) = self.dialogue_of(serial, &saved) else { return Restoration::Unreadable };
        let (now, limits) = (self.env.now, &self.env.config.dialogues);
        // The clock of another node may be ahead.
        let moment = |millis| Moment::from_millis(millis, self.env.custody.origin_millis()).min(now.into());
        let (last_seen, is_finished) = (moment(saved.last_seen_millis), dialogue.call.looks_finished());
        if last_seen.age(now) >= if is_finished { limits.finished_timeout } else { limits.idle_timeout } {
            return Restoration::Expired;
        } else if self.table.guests() >= limits.max_open {
            return Restoration::NoRoom;
        } else if !is_finished && dialogue.route != OUTBOUND {
            let switch = saved.switch.and_then(|name| self.env.topology.names.switches.find(name));
            dialogue.places = Permit::take(&self.env, switch, dialogue.route, dialogue.backend);
        }
        let tag =
            Tag { opened: moment(saved.opened_millis), subscriber: saved.subscriber.map(Number::from_word) };
        let slot = self.table.insert_guest(dialogue, tag);
        self.table.touch(last_seen, slot, is_finished);
        if self.env.topology.names.of_dialogue(&dialogue) != [saved.route, saved.backend] {
            self.table.note_former_names(slot, [saved.route, saved.backend]);
        }
        saved.memory.into_iter().for_each(|memory| self.mediation.remember(slot.index(), memory));
        self.env.stats.route(dialogue.route).traffic.dialogues.increment();
        self.count_opening(&dialogue);
        self.note_restored(slot);
        Restoration::Restored
    }

    /// The dialogue goes on under the present rules of its route's name and of the backend at its address.
    fn dialogue_of(&self, serial: DialogueId, saved: &Saved) -> Option<Dialogue> {
        let legs = [saved.legs[0].restore(&self.env)?, saved.legs[1].restore(&self.env)?];
        let route = self.env.topology.names.find_route(saved.route)?;
        let backend = self.env.backend_for(saved, &legs[Side::Service as usize])?;
        let mut dialogue = Dialogue::new(serial, legs, route, backend, saved.sls, saved.call);
        (dialogue.generation, dialogue.protocol) = (self.env.generations.current, saved.protocol.restore()?);
        (dialogue.form, dialogue.is_mediated) = (saved.form, saved.memory.is_some());
        (route != OUTBOUND || !dialogue.is_mediated).then_some(dialogue)
    }
}
