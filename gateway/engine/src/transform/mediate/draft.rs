//! New BER in the making, which can be taken back and rearranged.

use capgate_parser::ber::{Reader, Tag, Tlv, Writer};
use capgate_parser::cap::Protocol;
use capgate_parser::schema::Type;
use smallvec::SmallVec;

use crate::m3ua::MAX_FRAME_LEN;

/// Translation adds a few octets to an element at most, so no message makes these grow.
const CAPACITY: usize = 4 * MAX_FRAME_LEN;

#[derive(Debug)]
pub(super) struct Draft {
    octets: Vec<u8>,
    spare: Vec<u8>,
}

impl Draft {
    pub(super) fn new() -> Self {
        Self { octets: Vec::with_capacity(CAPACITY), spare: Vec::with_capacity(CAPACITY) }
    }

    pub(super) fn mark(&self) -> usize {
        self.octets.len()
    }

    pub(super) fn since(&self, mark: usize) -> &[u8] {
        &self.octets[mark..]
    }

    pub(super) fn rewind(&mut self, mark: usize) {
        self.octets.truncate(mark);
    }

    #[inline(always)]
    pub(super) fn raw(&mut self, octets: &[u8]) {
        self.octets.extend_from_slice(octets);
    }

    /// Adds what `write` writes: one of capgate's own components, which are all short.
    pub(super) fn write_with(&mut self, write: impl FnOnce(&mut Writer<'_>)) {
        let mut buffer = [0; 48];
        let mut writer = Writer::new(&mut buffer);
        write(&mut writer);
        self.raw(writer.finish().unwrap_or_default());
    }

    /// Changes an octet that was written before its value was known.
    pub(super) fn set(&mut self, at: usize, octet: u8) {
        self.octets[at] = octet;
    }

    pub(super) fn element(&mut self, tag: Tag, content: &[u8]) {
        let start = self.open(tag);
        self.raw(content);
        self.close(start);
    }

    pub(super) fn integer(&mut self, tag: Tag, value: i64) {
        if let Ok(small) = i8::try_from(value) {
            let start = self.open(tag);
            self.octets.push(small as u8);
            return self.close(start);
        }
        let mut buffer = [0; 16];
        let mut writer = Writer::new(&mut buffer);
        writer.integer(tag, value);
        self.raw(writer.finish().unwrap_or_default());
    }

    /// Begins an element, and gives the start of its content for [`close`](Self::close).
    #[inline(always)]
    pub(super) fn open(&mut self, tag: Tag) -> usize {
        match identifier(tag) {
            Some([first, 0]) => self.raw(&[first, 0]),
            Some([first, number]) => self.raw(&[first, number, 0]),
            None => self.open_with_long_tag(tag),
        }
        self.mark()
    }

    #[cold]
    fn open_with_long_tag(&mut self, tag: Tag) {
        let mut buffer = [0; 8];
        let mut writer = Writer::new(&mut buffer);
        writer.octets(tag, &[]);
        self.raw(writer.finish().unwrap_or_default());
    }

    #[inline(always)]
    pub(super) fn close(&mut self, start: usize) {
        match self.mark() - start {
            short @ ..0x80 => self.octets[start - 1] = short as u8,
            long => self.close_long(start, long),
        }
    }

    #[inline(never)]
    fn close_long(&mut self, start: usize, len: usize) {
        let (end, octets) = (self.mark(), (len as u16).to_be_bytes());
        let octets = &octets[usize::from(len < 0x100)..];
        self.octets[start - 1] = 0x80 | octets.len() as u8;
        self.raw(octets);
        self.move_back(start, end);
    }

    /// Makes all that was written since `mark` the content of one element.
    pub(super) fn wrap(&mut self, mark: usize, tag: Tag) {
        let end = self.mark();
        let header_len = self.open(tag) - end;
        self.move_back(mark, end);
        self.close(mark + header_len);
    }

    /// Moves the few octets from `from` on to `to`.
    #[inline(always)]
    fn move_back(&mut self, to: usize, from: usize) {
        let (mut moved, len) = ([0; 32], self.mark() - from);
        moved[..len].copy_from_slice(&self.octets[from..]);
        self.octets.copy_within(to..from, to + len);
        self.octets[to..to + len].copy_from_slice(&moved[..len]);
    }

    /// Moves the content of the element with `tag`, among those since `mark`, to the end, and gives its
    /// start.
    pub(super) fn reopen(&mut self, mark: usize, tag: Tag) -> usize {
        let mut reopened = mark;
        self.rework(mark, |draft, old| {
            let elements = || Reader::new(old).flatten();
            elements().filter(|element| element.tag() != tag).for_each(|element| draft.raw(element.raw()));
            reopened = draft.mark();
            elements()
                .filter(|element| element.tag() == tag)
                .for_each(|element| draft.raw(element.content()));
        });
        reopened
    }

    /// Takes back all that was written since `mark`, and lets `rewrite` make something else of it.
    pub(super) fn rework(&mut self, mark: usize, rewrite: impl FnOnce(&mut Self, &[u8])) {
        let mut old = std::mem::take(&mut self.spare);
        old.clear();
        old.extend(self.octets.drain(mark..));
        rewrite(self, &old);
        self.spare = old;
    }

    /// Gives the member with `tag` a new content, in the SEQUENCE that starts at `mark`.
    pub(super) fn replace_member(&mut self, mark: usize, tag: Tag, content: &[u8]) {
        self.rework(mark, |draft, old| {
            let Ok(sequence) = Reader::new(old).any() else { return draft.raw(old) };
            for member in sequence.children().flatten() {
                if member.tag() == tag { draft.element(tag, content) } else { draft.raw(member.raw()) }
            }
            draft.wrap(mark, sequence.tag());
        });
    }

    /// Puts the members since `mark` in the order of `of`. Of a member that is doubled, the first stays.
    pub(super) fn arrange(&mut self, mark: usize, of: &Type, protocol: Protocol) -> Arranged {
        let mut arranged = Arranged { present: 0, has_conflict: false };
        self.rework(mark, |draft, old| {
            let index = |element: &Tlv<'_>| {
                let sent = of
                    .members()
                    .iter()
                    .position(|member| member.is_in(protocol) && member.matches(element.tag(), protocol));
                sent.unwrap_or(63)
            };
            let mut members: SmallVec<[(usize, Tlv<'_>); 64]> = SmallVec::new();
            for element in Reader::new(old).flatten() {
                let index = index(&element);
                match members.binary_search_by_key(&index, |(index, _)| *index) {
                    Ok(first) => arranged.has_conflict |= members[first].1.content() != element.content(),
                    Err(place) => members.insert(place, (index, element)),
                }
            }
            for (index, element) in members {
                arranged.present |= 1 << index;
                draft.raw(element.raw());
            }
        });
        arranged
    }
}

pub(super) struct Arranged {
    /// A bit for the index of each member.
    pub present: u64,
    /// A member was doubled, with another value.
    pub has_conflict: bool,
}

/// The octets of a tag, if it has no more than two. The second is 0 if it has one.
#[inline(always)]
pub(super) fn identifier(tag: Tag) -> Option<[u8; 2]> {
    let form = (tag.class() as u8) << 6 | u8::from(tag.is_constructed()) << 5;
    match tag.number() {
        low @ ..0x1f => Some([form | low as u8, 0]),
        high @ ..0x80 => Some([form | 0x1f, high as u8]),
        _ => None,
    }
}
