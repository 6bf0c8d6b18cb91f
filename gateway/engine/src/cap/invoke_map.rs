//! Maps the invoke ids of one peer to the ids under which another peer knows the same invokes.
//!
//! The two differ when capgate splits an invoke or adds one, and when the other peer has its ids from a
//! third party. Several maps can serve one dialogue: one for each sender.

use capgate_parser::cap::Operation;
use capgate_parser::tcap::{Component, Problem};

/// One invoke, or one part of an invoke that was split.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MappedInvoke {
    /// The id that the sender gave it.
    pub original: i8,
    /// The id under which the receiver knows it.
    pub sent_as: i8,
    /// The operation code that the sender gave it, up to [`MAX_CODE`](Self::MAX_CODE).
    pub code: u8,
    /// Another part of the same invoke has failed, and the sender has been told.
    pub is_answered: bool,
    /// The number of the message that it came in, or 0 if that is not known.
    pub message: u8,
}

impl MappedInvoke {
    pub const MAX_CODE: u8 = 0x7f;

    pub(crate) fn operation(self) -> Operation {
        Operation(self.code.into())
    }

    #[inline(always)]
    fn pack(self) -> PackedInvoke {
        let code = self.code & Self::MAX_CODE | u8::from(self.is_answered) << 7;
        [self.original as u8, self.sent_as as u8, code, self.message]
    }

    #[inline(always)]
    fn unpack([original, sent_as, code, message]: PackedInvoke) -> Self {
        let (code, is_answered) = (code & Self::MAX_CODE, code > Self::MAX_CODE);
        Self { original: original as i8, sent_as: sent_as as i8, code, is_answered, message }
    }
}

/// A map holds its invokes as octets, so that a dialogue can keep just those that are in use.
type PackedInvoke = [u8; 4];

/// The latest `N` invokes of one sender.
#[derive(Clone, Copy, Eq)]
pub struct InvokeMap<const N: usize = 16> {
    header: InvokeMapHeader,
    /// The oldest invoke is first.
    entries: [PackedInvoke; N],
}

/// All of an [`InvokeMap`] but its invokes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct InvokeMapHeader {
    len: u8,
    /// The number of the sender's latest message, counted from 1.
    message: u8,
    /// The sender counts on from 127 to 255, against the ASN.1. Such an id is kept and sent as its low octet.
    has_unsigned_ids: bool,
}

impl<const N: usize> Default for InvokeMap<N> {
    fn default() -> Self {
        const { assert!(N > 0 && N < 128, "an id has to stay free") };
        Self { header: InvokeMapHeader::default(), entries: [[0; 4]; N] }
    }
}

impl<const N: usize> std::fmt::Debug for InvokeMap<N> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entry(&self.header).entries(self.entries()).finish()
    }
}

impl<const N: usize> PartialEq for InvokeMap<N> {
    fn eq(&self, other: &Self) -> bool {
        self.header == other.header && self.entries().eq(other.entries())
    }
}

impl<const N: usize> InvokeMap<N> {
    /// The size of all entries together.
    pub(crate) const OCTETS: usize = N * size_of::<PackedInvoke>();

    /// The invokes, from the oldest to the latest.
    #[inline(always)]
    pub(crate) fn entries(&self) -> impl DoubleEndedIterator<Item = MappedInvoke> {
        self.entries[..self.header.len.into()].iter().copied().map(MappedInvoke::unpack)
    }

    #[inline(always)]
    pub(crate) fn header(&self) -> InvokeMapHeader {
        self.header
    }

    /// The octets of all entries, and the number of them that are in use.
    #[inline(always)]
    pub(crate) fn octets(&self) -> (&[u8], usize) {
        (self.entries.as_flattened(), usize::from(self.header.len) * size_of::<PackedInvoke>())
    }

    /// Takes the `header` of another map, and returns the room for that map's [`octets`](Self::octets).
    #[inline(always)]
    pub(crate) fn refill(&mut self, header: InvokeMapHeader) -> (&mut [u8], usize) {
        self.header = header;
        (self.entries.as_flattened_mut(), usize::from(header.len) * size_of::<PackedInvoke>())
    }

    /// Adds an invoke whose two ids are known. If the map is full, it forgets an old invoke.
    #[inline(always)]
    pub fn insert(&mut self, invoke: MappedInvoke) {
        if usize::from(self.header.len) == N {
            self.make_room();
        }
        self.entries[usize::from(self.header.len)] = invoke.pack();
        self.header.len += 1;
    }

    #[inline(never)]
    fn make_room(&mut self) {
        // An invoke that has kept its id can be forgotten without harm to its answer.
        let index = self.entries().position(|invoke| invoke.original == invoke.sent_as).unwrap_or(0);
        self.entries.copy_within(index + 1.., index);
        self.header.len -= 1;
    }

    /// Forgets the invoke that the receiver knows as `sent_as`.
    pub fn forget(&mut self, sent_as: i8) {
        self.remove(|invoke| invoke.sent_as == sent_as);
    }

    /// The invoke that the receiver knows as `id`.
    pub fn known_as(&self, id: i32) -> Option<MappedInvoke> {
        self.entries().find(|invoke| i32::from(invoke.sent_as) == id)
    }

    /// Gives the invokes that are added from here on a new message number.
    pub(crate) fn start_message(&mut self) {
        self.header.message = self.header.message.checked_add(1).unwrap_or(1);
    }

    pub(crate) fn message(&self) -> u8 {
        self.header.message
    }

    /// Learns from `id` how the sender writes ids that have the top bit set.
    pub(crate) fn note_sign(&mut self, id: i32) {
        if !(0..=127).contains(&id) {
            self.header.has_unsigned_ids = id > 0;
        }
    }

    /// An original id in the way that the sender wrote it.
    pub(crate) fn as_written(&self, id: i8) -> i32 {
        if self.header.has_unsigned_ids { (id as u8).into() } else { id.into() }
    }

    /// Adds a new invoke of the sender, and returns the id for the receiver: the same id, if that is free.
    #[inline]
    pub(crate) fn add(&mut self, id: i8, operation: Operation) -> i8 {
        if self.add_under_own_id(id, operation) {
            return id;
        }
        self.remove(|invoke| invoke.original == id);
        self.add_part(id, operation)
    }

    /// Adds a new invoke of the sender. Returns false, and adds nothing, if the receiver knows another by its id.
    #[inline(always)]
    pub(crate) fn add_under_own_id(&mut self, id: i8, operation: Operation) -> bool {
        let is_free = self.is_unused(id) || self.reclaim(id);
        if is_free {
            self.insert(self.entry(id, id, operation));
        }
        is_free
    }

    /// Forgets the sender's earlier invoke `id`. Returns false, and forgets nothing, if another was sent as `id`.
    #[inline(never)]
    fn reclaim(&mut self, id: i8) -> bool {
        let is_free = !self.entries().any(|invoke| invoke.sent_as == id && invoke.original != id);
        // The sender would not use the id again if the earlier operation were still open.
        self.remove(|invoke| is_free && invoke.original == id);
        is_free
    }

    /// Adds a further part of the sender's invoke `id`, and returns a free id for the receiver.
    pub(crate) fn add_part(&mut self, id: i8, operation: Operation) -> i8 {
        // Senders count up, so the ids half way round are the last that they will come to.
        let far_ids = (0..=i8::MAX).map(|step| (id ^ i8::MIN).wrapping_add(step));
        let is_free = |id: &i8| self.entries().all(|invoke| invoke.sent_as != *id);
        let sent_as = [id].into_iter().chain(far_ids).find(is_free).unwrap_or(id);
        self.insert(self.entry(id, sent_as, operation));
        sent_as
    }

    /// Adds an invoke that capgate sends in the sender's name, and returns a free id for it.
    pub(crate) fn add_own(&mut self, operation: Operation) -> i8 {
        // Peers count up from 0 or 1, and some take no negative id.
        let id = (0..=i8::MAX).rev().find(|&id| self.is_unused(id)).unwrap_or(i8::MAX);
        self.add_part(id, operation)
    }

    /// The sender's id for the invoke that the receiver knows as `id`. An unknown id stays as it is.
    pub(crate) fn original_of(&self, id: i32) -> i32 {
        self.known_as(id).map_or(id, |invoke| self.as_written(invoke.original))
    }

    /// The receiver's id for the first part of the sender's invoke `original`.
    pub(crate) fn sent_as(&self, original: i32) -> i32 {
        let Some(id) = short_id(original.into()) else { return original };
        self.parts_of(id).next().unwrap_or(id).into()
    }

    /// The receiver's ids for all parts of the sender's invoke `original`, in their order.
    pub(crate) fn parts_of(&self, original: i8) -> impl DoubleEndedIterator<Item = i8> {
        self.entries().filter(move |invoke| invoke.original == original).map(|invoke| invoke.sent_as)
    }

    /// The invokes that came after `invoke` in the same message.
    pub(crate) fn after(&self, invoke: MappedInvoke) -> impl Iterator<Item = MappedInvoke> {
        let later = self.entries().skip_while(move |other| other.sent_as != invoke.sent_as).skip(1);
        later.take_while(move |other| other.message == invoke.message && invoke.message != 0)
    }

    /// Marks the other parts of `failed` as answered, because the sender is to hear of one failure only.
    pub(crate) fn note_failure(&mut self, failed: MappedInvoke) {
        for entry in &mut self.entries {
            let mut part = MappedInvoke::unpack(*entry);
            part.is_answered |= part.original == failed.original && part.sent_as != failed.sent_as;
            *entry = part.pack();
        }
    }

    /// True if neither peer knows an invoke by this id.
    #[inline(always)]
    fn is_unused(&self, id: i8) -> bool {
        self.entries().all(|invoke| invoke.original != id && invoke.sent_as != id)
    }

    fn entry(&self, original: i8, sent_as: i8, operation: Operation) -> MappedInvoke {
        MappedInvoke {
            original,
            sent_as,
            code: operation.0 as u8,
            is_answered: false,
            message: self.header.message,
        }
    }

    fn remove(&mut self, is_removed: impl Fn(&MappedInvoke) -> bool) {
        for index in 0..usize::from(std::mem::take(&mut self.header.len)) {
            if !is_removed(&MappedInvoke::unpack(self.entries[index])) {
                self.entries[usize::from(self.header.len)] = self.entries[index];
                self.header.len += 1;
            }
        }
    }
}

/// The one octet in which a map keeps `id`, or `None` if the id is too large for that.
pub(crate) fn short_id(id: i64) -> Option<i8> {
    (-128..=255).contains(&id).then_some(id as i8)
}

/// The id of the receiver's invoke that `component` answers or is linked to.
pub fn answered_invoke(component: &Component<'_>) -> Option<i32> {
    match component {
        Component::Invoke(invoke) => invoke.linked_id,
        Component::ReturnResult(result) => Some(result.id),
        Component::ReturnError(error) => Some(error.id),
        // The other problems are with a result or an error, whose id is that of the sender's own invoke.
        Component::Reject(reject) => {
            reject.id.filter(|_| matches!(reject.problem, Problem::General(_) | Problem::Invoke(_)))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OPERATION: Operation = Operation::PLAY_ANNOUNCEMENT;

    #[test]
    fn an_id_that_a_part_has_taken_is_not_sent_twice() {
        let mut map = InvokeMap::<4>::default();
        assert_eq!((map.add(1, OPERATION), map.add_part(1, OPERATION)), (1, -127));
        let moved = map.add(-127, OPERATION);
        assert_eq!(moved, 2);
        assert_eq!([1, -127, 2, 9].map(|id| map.original_of(id)), [1, 1, -127, 9]);
    }

    #[test]
    fn a_full_map_first_forgets_an_invoke_that_has_kept_its_id() {
        let mut map = InvokeMap::<2>::default();
        map.insert(MappedInvoke { original: 1, sent_as: 7, ..MappedInvoke::default() });
        map.add(2, OPERATION);
        map.add(3, OPERATION);
        assert_eq!([7, 2, 3].map(|id| map.known_as(id).map(|it| it.original)), [Some(1), None, Some(3)]);
    }
}
