//! The numbers by which links, and the associations within them, are known.

use bytes::{Buf, BufMut, TryGetError};

pub const MAX_LINKS: usize = 1024;

/// The number of slots of a link. With one routing context, a listening link takes this many peers at once.
pub const MAX_ASSOCIATIONS: usize = 16;

/// A link, by its index in the configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LinkId(u16);

impl LinkId {
    pub fn new(index: usize) -> Self {
        Self(index as u16)
    }

    pub fn index(self) -> usize {
        self.0.into()
    }

    /// Returns the worker that owns the link's sockets.
    pub fn worker(self, workers: usize) -> usize {
        if workers == 1 { 0 } else { (u32::from(self.0) % workers as u32) as usize }
    }
}

/// A link and one of its slots. A slot stands for one association in one routing context, so whatever keeps the
/// id of a received message can answer it under the same context. A socket has the id of its first context.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AssociationId(pub u16);

impl AssociationId {
    pub(crate) const ENCODED_LEN: usize = 2;

    pub fn new(link: LinkId, slot: usize) -> Self {
        Self((link.index() * MAX_ASSOCIATIONS + slot) as u16)
    }

    pub fn link(self) -> LinkId {
        LinkId::new(self.index() / MAX_ASSOCIATIONS)
    }

    pub fn slot(self) -> usize {
        self.index() % MAX_ASSOCIATIONS
    }

    pub fn index(self) -> usize {
        self.0.into()
    }

    /// Writes the id to the body of a record.
    #[inline(always)]
    pub(crate) fn put(self, out: &mut impl BufMut) {
        out.put_u16_ne(self.0);
    }

    #[inline(always)]
    pub(crate) fn get(body: &mut &[u8]) -> Result<Self, TryGetError> {
        body.try_get_u16_ne().map(Self)
    }
}

/// How a link divides its slots. The low bits of a slot are the number of the association, and the high bits
/// are the position of the routing context in the link's list. The value is the mask of those high bits.
///
/// A set of slots is a `u16` with a bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SlotLayout(u8);

impl SlotLayout {
    pub(super) fn for_contexts(count: usize) -> Self {
        Self((MAX_ASSOCIATIONS - MAX_ASSOCIATIONS / count.next_power_of_two()) as u8)
    }

    pub(crate) fn from_octet(octet: u8) -> Self {
        Self(octet)
    }

    pub(crate) fn octet(self) -> u8 {
        self.0
    }

    /// Returns the most associations that the link can have.
    pub fn associations(self) -> usize {
        MAX_ASSOCIATIONS - usize::from(self.0)
    }

    pub(crate) fn slot(self, association: usize, context: usize) -> usize {
        context * self.associations() + association
    }

    /// Returns the slot that the same association has in its first context.
    #[inline(always)]
    pub fn association_of(self, slot: usize) -> usize {
        slot & !usize::from(self.0)
    }

    /// Returns the id of the association's socket.
    #[inline(always)]
    pub(crate) fn socket_of(self, id: AssociationId) -> AssociationId {
        AssociationId(id.0 & !u16::from(self.0))
    }

    pub(crate) fn context_of(self, slot: usize) -> usize {
        slot >> self.associations().ilog2()
    }

    /// Returns the slots of all associations in the context of `slot`.
    pub(crate) fn in_context_of(self, slot: usize) -> u16 {
        u16::MAX >> self.0 << (slot & usize::from(self.0))
    }

    /// Returns the first slot of each association that has any of `slots`.
    pub(crate) fn associations_in(self, slots: u16) -> u16 {
        self.starts().fold(0, |found, start| found | slots >> start) & self.in_context_of(0)
    }

    /// Returns all slots of the associations whose first slot is among `associations`.
    pub(crate) fn in_all_contexts(self, associations: u16) -> u16 {
        self.starts().fold(0, |slots, start| slots | (associations & self.in_context_of(0)) << start)
    }

    /// Returns only the lowest of each association's `slots`.
    pub(crate) fn first_of_each(self, slots: u16) -> u16 {
        self.starts().fold(0, |kept, start| {
            kept | slots & self.in_context_of(start) & !self.in_all_contexts(self.associations_in(kept))
        })
    }

    /// Returns the lowest slot of each context.
    fn starts(self) -> impl Iterator<Item = usize> {
        (0..MAX_ASSOCIATIONS).step_by(self.associations())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slots_are_shared_among_the_contexts() {
        let associations = [1, 2, 3, 4, 5, 9, 16].map(|count| SlotLayout::for_contexts(count).associations());
        assert_eq!(associations, [16, 8, 4, 4, 2, 1, 1]);

        let layout = SlotLayout::for_contexts(3);
        assert_eq!((layout.slot(1, 2), layout.association_of(9), layout.context_of(9)), (9, 1, 2));
        assert_eq!((layout.in_context_of(9), layout.in_all_contexts(0xff02)), (0x0f00, 0x2222));
        assert_eq!((layout.associations_in(0x0631), layout.first_of_each(0x0631)), (0x0007, 0x0421));
    }
}
