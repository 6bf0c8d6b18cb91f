//! Joins the fragmented user messages of one direction of an association (RFC 9260 6.9).

use super::Skip;
use super::output::{Output, Position};
use super::sctp::{Chunk, LAYER, MessageKey};
use super::sigtran::{self, Adaptation};

const MAX_OPEN: usize = 64;
const MAX_HELD_LEN: usize = 64 << 10;

/// Consecutive fragments of one message, which have already been joined.
struct FragmentRun {
    since: Position,
    message: MessageKey,
    start: u32,
    end: u32,
    has_first: bool,
    has_last: bool,
    expected: Option<Adaptation>,
    data: Vec<u8>,
}

impl FragmentRun {
    fn precedes(&self, next: &Self) -> bool {
        self.message == next.message && self.end == next.start && !self.has_last && !next.has_first
    }

    fn join(mut self, next: Self) -> Self {
        self.data.extend(next.data);
        Self { end: next.end, has_last: next.has_last, expected: self.expected.or(next.expected), ..self }
    }

    fn is_sigtran(&self) -> bool {
        self.expected.is_some() || self.has_first && sigtran::has_header(&self.data)
    }

    fn close(self, output: &mut Output<'_>) {
        if self.is_sigtran() {
            output.fault_at(self.since, LAYER, "a fragment of this message is missing");
        }
    }
}

/// The incomplete messages of one flow, starting with the oldest.
#[derive(Default)]
pub(super) struct Fragments(Vec<FragmentRun>);

impl Fragments {
    /// Adds a fragment. Returns the message if this fragment completes it.
    pub(super) fn add(
        &mut self,
        chunk: Chunk<'_>,
        expected: Option<Adaptation>,
        output: &mut Output<'_>,
    ) -> Option<(Option<Adaptation>, Vec<u8>)> {
        let mut run = FragmentRun {
            since: output.position(chunk.data),
            message: chunk.message,
            start: chunk.fragment_number,
            end: chunk.fragment_number.wrapping_add(1),
            has_first: chunk.is_first,
            has_last: chunk.is_last,
            expected,
            data: chunk.data.to_vec(),
        };
        if let Some(index) = self.0.iter().rposition(|held| held.precedes(&run)) {
            run = self.0.remove(index).join(run);
        }
        if let Some(index) = self.0.iter().rposition(|held| run.precedes(held)) {
            run = run.join(self.0.remove(index));
        }
        if run.has_first && run.has_last {
            return Some((run.expected, run.data));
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
