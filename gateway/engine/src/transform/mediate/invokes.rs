//! The latest invokes of one peer, under their own ids and under those that the other peer knows.
//!
//! An id changes only where an invoke was split, or where its sender later uses an id that a split has taken.

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};
use capgate_parser::cap::Operation;

use crate::base::{read_counted, write_counted};

const KEPT: usize = 16;

#[derive(Clone, Copy, Debug, Default, BorshSerialize, BorshDeserialize)]
pub(super) struct Invoke {
    pub original: i8,
    pub sent_as: i8,
    /// As its sender knows it.
    code: u8,
    /// It is one part of several, and another part has failed already.
    pub is_answered: bool,
    /// The number of the message that it went in, or 0 if it was restored.
    #[borsh(skip)]
    pub message: u8,
}

impl Invoke {
    pub(super) fn operation(self) -> Operation {
        Operation(self.code.into())
    }
}

/// The oldest first.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Invokes {
    len: u8,
    entries: [Invoke; KEPT],
    /// The number of the peer's latest message, from 1.
    message: u8,
    /// The peer counts on from 127 to 255, against the ASN.1. Such an id is kept and sent as its low octet.
    has_unsigned_ids: bool,
}

/// The id that the other peer gets for `id`, if no split has taken it.
pub(super) fn short_id(id: i64) -> Option<i8> {
    (-128..=255).contains(&id).then_some(id as i8)
}

impl Invokes {
    pub(super) fn start_message(&mut self) {
        self.message = self.message.checked_add(1).unwrap_or(1);
    }

    pub(super) fn message(&self) -> u8 {
        self.message
    }

    /// Learns from an id how its sender writes those with the top bit set.
    pub(super) fn note_sign(&mut self, id: i32) {
        if !(0..=127).contains(&id) {
            self.has_unsigned_ids = id > 0;
        }
    }

    /// A kept id as its sender wrote it.
    pub(super) fn as_written(&self, id: i8) -> i32 {
        if self.has_unsigned_ids { (id as u8).into() } else { id.into() }
    }

    /// Gives a free id for an invoke that capgate sends in the peer's name.
    pub(super) fn add_own(&mut self, operation: Operation) -> i8 {
        let is_free =
            |id: &i8| self.all().iter().all(|invoke| ![invoke.original, invoke.sent_as].contains(id));
        // Peers count up from 0 or 1, and some take no negative id.
        let id = (0..=i8::MAX).rev().find(is_free).unwrap_or(i8::MAX);
        self.add_part(id, operation)
    }

    /// Notes a new invoke, and gives the id that it goes on with.
    #[inline]
    pub(super) fn begin(&mut self, id: i8, operation: Operation) -> i8 {
        let is_new = |id| self.all().iter().all(|invoke| invoke.original != id && invoke.sent_as != id);
        if usize::from(self.len) < KEPT && is_new(id) {
            return self.push(id, id, operation);
        }
        // Its sender would not use the id again if the earlier operation were still open.
        self.remove(|invoke| invoke.original == id);
        self.add_part(id, operation)
    }

    /// The same for a further part of the invoke `id`.
    pub(super) fn add_part(&mut self, id: i8, operation: Operation) -> i8 {
        // Senders count up, so the ids half way round are the last that they will come to.
        let mut candidates =
            [id].into_iter().chain((0..=i8::MAX).map(|step| (id ^ i8::MIN).wrapping_add(step)));
        let is_free = |id: &i8| self.all().iter().all(|invoke| invoke.sent_as != *id);
        let sent_as = candidates.find(is_free).unwrap_or(id);
        if usize::from(self.len) == KEPT {
            // One that kept its id can be forgotten without harm to its answer.
            let oldest = self
                .all()
                .iter()
                .find(|invoke| invoke.original == invoke.sent_as)
                .unwrap_or(&self.entries[0])
                .sent_as;
            self.remove(|invoke| invoke.sent_as == oldest);
        }
        self.push(id, sent_as, operation)
    }

    fn push(&mut self, original: i8, sent_as: i8, operation: Operation) -> i8 {
        self.entries[usize::from(self.len)] =
            Invoke { original, sent_as, code: operation.0 as u8, is_answered: false, message: self.message };
        self.len += 1;
        sent_as
    }

    /// The invoke that the other peer knows as `id`.
    pub(super) fn known_as(&self, id: i32) -> Option<Invoke> {
        self.all().iter().copied().find(|invoke| i32::from(invoke.sent_as) == id)
    }

    pub(super) fn original_of(&self, id: i32) -> i32 {
        self.known_as(id).map_or(id, |invoke| self.as_written(invoke.original))
    }

    pub(super) fn sent_as(&self, original: i32) -> i32 {
        let Some(id) = short_id(original.into()) else { return original };
        self.parts_of(id).next().unwrap_or(id).into()
    }

    /// The ids that the invoke `original` went on with, in their order.
    pub(super) fn parts_of(&self, original: i8) -> impl DoubleEndedIterator<Item = i8> {
        self.all().iter().filter(move |invoke| invoke.original == original).map(|invoke| invoke.sent_as)
    }

    /// The invokes that stood behind `failed` in its message.
    pub(super) fn behind(&self, failed: Invoke) -> impl Iterator<Item = Invoke> {
        let later = self.all().iter().skip_while(move |invoke| invoke.sent_as != failed.sent_as).skip(1);
        later.copied().take_while(move |invoke| invoke.message == failed.message && failed.message != 0)
    }

    /// The sender is to hear of one failure, however many parts fail.
    pub(super) fn note_failure(&mut self, failed: Invoke) {
        let others = self
            .entries
            .iter_mut()
            .filter(|part| part.original == failed.original && part.sent_as != failed.sent_as);
        others.for_each(|part| part.is_answered = true);
    }

    fn all(&self) -> &[Invoke] {
        &self.entries[..self.len.into()]
    }

    fn remove(&mut self, is_gone: impl Fn(&Invoke) -> bool) {
        let old = *self;
        self.len = 0;
        for &invoke in old.all().iter().filter(|invoke| !is_gone(invoke)) {
            self.entries[usize::from(self.len)] = invoke;
            self.len += 1;
        }
    }
}

impl BorshSerialize for Invokes {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        write_counted(self.all(), writer)
    }
}

impl BorshDeserialize for Invokes {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        read_counted(reader).map(|(len, entries)| Self { len, entries, ..Self::default() })
    }
}
