//! A buffer for new BER, in which what has been written can be read, taken back and rearranged.
//!
//! The parser's [`Writer`] encodes the tags, lengths and integers. A *mark* is a position in the buffer.

use capgate_parser::ber::{Reader, Tag, Tlv, Writer};
use capgate_parser::cap::Protocol;
use capgate_parser::edit::Edited;
use capgate_parser::schema::{Path, Type};
use smallvec::SmallVec;

use crate::m3ua::MAX_FRAME_LEN;

/// The buffer grows beyond this only for a translation that is far too long to be sent.
const CAPACITY: usize = 4 * MAX_FRAME_LEN;

/// The most that one use of a [`Writer`] adds: a header, an integer or one of capgate's own components.
const MAX_WRITE_LEN: usize = 48;

#[derive(Debug)]
pub(crate) struct BerBuffer {
    /// Only the first `len` octets are in use.
    octets: Vec<u8>,
    len: usize,
    /// Holds the old octets during a [`rebuild`](Self::rebuild).
    spare: Vec<u8>,
}

/// The result of [`BerBuffer::sort_members`].
pub(super) struct SortedMembers {
    /// A bit for the index of each member that is present.
    pub present: u64,
    /// A member was there twice, with different values.
    pub has_conflict: bool,
}

impl BerBuffer {
    pub(crate) fn new() -> Self {
        Self { octets: vec![0; CAPACITY], len: 0, spare: Vec::with_capacity(CAPACITY) }
    }

    /// The position of the next octet.
    pub(crate) fn mark(&self) -> usize {
        self.len
    }

    /// All that has been written since `mark`.
    #[inline(always)]
    pub(crate) fn since(&self, mark: usize) -> &[u8] {
        &self.octets[mark..self.len]
    }

    /// Takes back all that has been written since `mark`.
    pub(crate) fn rewind(&mut self, mark: usize) {
        self.len = self.len.min(mark);
    }

    /// Adds octets that are already encoded.
    #[inline(always)]
    pub(crate) fn raw(&mut self, octets: &[u8]) {
        let end = self.len + octets.len();
        self.reserve(end);
        self.octets[self.len..end].copy_from_slice(octets);
        self.len = end;
    }

    /// Adds what `write` writes, which is at most [`MAX_WRITE_LEN`] octets.
    #[inline(always)]
    pub(crate) fn write_with<T>(&mut self, write: impl FnOnce(&mut Writer<'_>) -> T) -> T {
        self.reserve(self.len + MAX_WRITE_LEN);
        let mut writer = Writer::resume(&mut self.octets, self.len);
        let result = write(&mut writer);
        debug_assert!(writer.position() <= self.len + MAX_WRITE_LEN);
        self.len = writer.position();
        result
    }

    /// Adds elements with their edits.
    pub(super) fn edited(&mut self, elements: &Edited<'_>) {
        self.reserve(self.len + elements.encoded_len());
        self.len += elements.write(&mut self.octets[self.len..]).map_or(0, <[u8]>::len);
    }

    /// Changes one octet that has been written.
    pub(crate) fn set(&mut self, at: usize, octet: u8) {
        self.octets[at] = octet;
    }

    pub(crate) fn element(&mut self, tag: Tag, content: &[u8]) {
        let start = self.open(tag);
        self.raw(content);
        self.close(start);
    }

    pub(crate) fn integer(&mut self, tag: Tag, value: i64) {
        self.write_with(|writer| writer.integer(tag, value));
    }

    /// Begins an element, and returns the start of its content for [`close`](Self::close).
    #[inline(always)]
    pub(crate) fn open(&mut self, tag: Tag) -> usize {
        self.write_with(
            #[inline(always)]
            |writer| writer.open(tag),
        )
    }

    #[inline(always)]
    pub(crate) fn close(&mut self, start: usize) {
        match self.len - start {
            short @ ..0x80 => self.octets[start - 1] = short as u8,
            _ => self.write_with(|writer| writer.close(start)),
        }
    }

    /// Makes all that has been written since `mark` the content of one element.
    pub(crate) fn wrap(&mut self, mark: usize, tag: Tag) {
        let end = self.len;
        let (header_len, mut header) = (self.open(tag) - end, [0; 8]);
        header[..header_len].copy_from_slice(self.since(end));
        self.octets.copy_within(mark..end, mark + header_len);
        self.octets[mark..mark + header_len].copy_from_slice(&header[..header_len]);
        self.close(mark + header_len);
    }

    /// Takes back all that has been written since `mark`, and gives it to `write`, which writes it anew.
    pub(crate) fn rebuild(&mut self, mark: usize, write: impl FnOnce(&mut Self, &[u8])) {
        let mut old = std::mem::take(&mut self.spare);
        old.clear();
        old.extend_from_slice(self.since(mark));
        self.rewind(mark);
        write(self, &old);
        self.spare = old;
    }

    /// Gives the member with `tag` a new content, in the SEQUENCE that starts at `mark`.
    pub(crate) fn replace_member(&mut self, mark: usize, tag: Tag, content: &[u8]) {
        self.rebuild(mark, |out, old| {
            let Ok(sequence) = Reader::new(old).any() else { return out.raw(old) };
            for member in sequence.children().flatten() {
                if member.tag() == tag { out.element(tag, content) } else { out.raw(member.raw()) }
            }
            out.wrap(mark, sequence.tag());
        });
    }

    /// Writes the elements since `mark` again, with the shortest lengths.
    pub(crate) fn shorten_lengths(&mut self, mark: usize) {
        self.rebuild(mark, |out, elements| out.write_shortest(elements, Path::MAX_STEPS));
    }

    /// Removes the element with `tag` from those since `mark`, and adds its content at the end.
    ///
    /// Returns the start of that content, so that the caller can add to it and [`wrap`](Self::wrap) it.
    pub(super) fn reopen(&mut self, mark: usize, tag: Tag) -> usize {
        let mut reopened = mark;
        self.rebuild(mark, |out, old| {
            let elements = || Reader::new(old).flatten();
            elements().filter(|element| element.tag() != tag).for_each(|element| out.raw(element.raw()));
            reopened = out.mark();
            elements().filter(|element| element.tag() == tag).for_each(|element| out.raw(element.content()));
        });
        reopened
    }

    /// Puts the members since `mark` in the order of `sequence`. Of two like members, the first stays.
    pub(super) fn sort_members(&mut self, mark: usize, sequence: &Type, protocol: Protocol) -> SortedMembers {
        const UNKNOWN_MEMBER: usize = 63;
        let index_of = |element: &Tlv<'_>| {
            let mut members = sequence.members().iter();
            members.position(|member| member.is_in(protocol) && member.matches(element.tag(), protocol))
        };
        let mut sorted = SortedMembers { present: 0, has_conflict: false };
        self.rebuild(mark, |out, old| {
            let mut members: SmallVec<[(usize, Tlv<'_>); 64]> = SmallVec::new();
            for element in Reader::new(old).flatten() {
                let index = index_of(&element).unwrap_or(UNKNOWN_MEMBER);
                match members.binary_search_by_key(&index, |(index, _)| *index) {
                    Ok(first) => sorted.has_conflict |= members[first].1.content() != element.content(),
                    Err(position) => members.insert(position, (index, element)),
                }
            }
            for (index, element) in members {
                sorted.present |= 1 << index;
                out.raw(element.raw());
            }
        });
        sorted
    }

    fn write_shortest(&mut self, elements: &[u8], depth: usize) {
        for element in Reader::new(elements).flatten() {
            let start = self.open(element.tag());
            match element.tag().is_constructed() && depth > 0 && element.children().all(|child| child.is_ok())
            {
                true => self.write_shortest(element.content(), depth - 1),
                false => self.raw(element.content()),
            }
            self.close(start);
        }
    }

    #[inline(always)]
    fn reserve(&mut self, len: usize) {
        if len > self.octets.len() {
            self.grow(len);
        }
    }

    #[cold]
    fn grow(&mut self, len: usize) {
        self.octets.resize(2 * len, 0);
    }
}
