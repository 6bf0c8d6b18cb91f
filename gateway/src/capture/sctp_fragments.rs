//! Joins the fragmented user messages of one direction of an association (RFC 9260 6.9).

use super::Skip;
use super::output::{Output, Place};
use super::sctp::{Chunk, LAYER, MessageKey};
use super::sigtran::{self, Adaptation};

const MAX_OPEN: usize = 64;
const MAX_HELD_LEN: usize = 64 << 10;

/// Fragments that follow each other, already joined.
struct Run {
    since: Place,
    message: MessageKey,
    start: u32,
    end: u32,
    has_first: bool,
    has_last: bool,
    claim: Option<Adaptation>,
    data: Vec<u8>,
}

impl Run {
    fn precedes(&self, next: &Self) -> bool {
        self.message == next.message && self.end == next.start && !self.has_last && !next.has_first
    }

    fn join(mut self, next: Self) -> Self {
        self.data.extend(next.data);
        Self { end: next.end, has_last: next.has_last, claim: self.claim.or(next.claim), ..self }
    }

    fn is_sigtran(&self) -> bool {
        self.claim.is_some() || self.has_first && sigtran::has_header(&self.data)
    }

    fn close(self, output: &mut Output<'_>) {
        if self.is_sigtran() {
            output.fault_at(self.since, LAYER, "a fragment of this message is missing");
        }
    }
}

/// The oldest first.
#[derive(Default)]
pub(super) struct Fragments(Vec<Run>);

impl Fragments {
    /// Gives the message with the fragment that completes it.
    pub(super) fn add(
        &mut self,
        chunk: Chunk<'_>,
        claim: Option<Adaptation>,
        output: &mut Output<'_>,
    ) -> Option<(Option<Adaptation>, Vec<u8>)> {
        let mut run = Run {
            since: output.place(chunk.data),
            message: chunk.message,
            start: chunk.position,
            end: chunk.position.wrapping_add(1),
            has_first: chunk.is_first,
            has_last: chunk.is_last,
            claim,
            data: chunk.data.to_vec(),
        };
        if let Some(index) = self.0.iter().rposition(|held| held.precedes(&run)) {
            run = self.0.remove(index).join(run);
        }
        if let Some(index) = self.0.iter().rposition(|held| run.precedes(held)) {
            run = run.join(self.0.remove(index));
        }
        if run.has_first && run.has_last {
            return Some((run.claim, run.data));
        }
        // Only the first fragment of I-DATA has a payload protocol id.
        if run.is_sigtran() || chunk.protocol_id == 0 && !run.has_first {
            output.skip(Skip::Fragment);
        }
        self.0.push(run);
        while self.0.len() > MAX_OPEN || self.0.iter().map(|run| run.data.len()).sum::<usize>() > MAX_HELD_LEN
        {
            self.0.remove(0).close(output);
        }
        None
    }

    pub(super) fn close(self, output: &mut Output<'_>) {
        self.0.into_iter().for_each(|run| run.close(output));
    }
}
