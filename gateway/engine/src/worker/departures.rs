use crate::m3ua::AssociationId;
use crate::mtp::completion::{Completion, CompletionQueue, Entry};
use crate::mtp::handoff;
use crate::settings::MAX_WORKERS;
use crate::worker::Turn;

impl Turn<'_> {
    /// Carries out the completions of all that has left by `via`, whose send queue has given up `left` octets so far.
    pub(crate) fn complete_sent(
        &mut self,
        via: AssociationId,
        completion_queue: &mut CompletionQueue,
        left: u64,
    ) {
        let mut completed = 0;
        for Entry { len, frames, end, completion, copy } in completion_queue.entries() {
            if end > left || !completion.is_countable(&self.env) {
                break;
            }
            completion.count(&self.env, via.link(), frames);
            if completion.tapped.is_some() {
                self.show_departure(via, &completion, copy);
            }
            completed += len;
        }
        completion_queue.consume(completed);
    }

    /// The dialogue's own worker feeds the mirrors, so that they get its messages in order.
    #[inline(never)]
    pub(crate) fn show_departure(&mut self, via: AssociationId, completion: &Completion, frames: &[u8]) {
        let Some(tapped) = &completion.tapped else { return };
        let worker = (tapped.subject.key % MAX_WORKERS as u64) as usize;
        if worker == self.env.worker {
            self.egress.tap.note_departure(&self.env, via.link(), tapped, frames);
        } else if handoff::write_departure(&mut self.egress.outboxes[worker], via, completion, frames)
            .is_none()
        {
            tapped.count_as_dropped(&self.env);
        }
    }
}
