//! Changes a BER message without re-encoding it.
//!
//! Edits are collected as splices and applied in one pass. The lengths around each splice are corrected, and
//! every other octet is copied. An indefinite length stays indefinite, a shortest length stays shortest, and
//! a padded length keeps its width, up to eight octets of value.
//!
//! The result can go straight into a send buffer: [`Envelope::write`](crate::sccp::Envelope::write) and
//! [`DataHeader::write`](crate::m3ua::DataHeader::write) lay out the layers below and give the slot for it.
//!
//! ```
//! use capgate_parser::{edit::Splices, tcap};
//!
//! let begin = [0x62, 0x03, 0x48, 0x01, 0x07];
//! let otid = tcap::Message::parse(&begin)?.otid_element().expect("a Begin has one");
//!
//! let mut splices = Splices::new();
//! let mut editor = splices.edit(&begin);
//! editor.set_content(otid, &[1, 2, 3, 4])?;
//!
//! let mut out = [0; 16];
//! assert_eq!(editor.finish()?.write(&mut out)?, [0x62, 0x06, 0x48, 0x04, 1, 2, 3, 4]);
//! # Ok::<(), capgate_parser::Error>(())
//! ```

use core::ops::Range;

use crate::ber::{LengthOctets, MAX_DEPTH, Reader, Tag, Tlv};
use crate::sink::{Sink, put};
use crate::tcap::{Message, TransactionId};
use crate::{ErrorKind, Result};

/// The most splices in one message. Each corrected length counts as a splice too.
pub const MAX_SPLICES: usize = 256;

/// The most new octets in one message.
pub const MAX_NEW_OCTETS: usize = 4096;

/// A splice replaces `start..end` of the source with the `new_len` octets at `new_at` in the arena.
#[derive(Clone, Copy, Debug, Default)]
struct Splice {
    start: usize,
    end: usize,
    new_at: usize,
    new_len: usize,
    /// The start of the element that holds the splice. Of two insertions at one offset, the one in the inner
    /// element is written first.
    holder: Option<usize>,
}

/// An element whose content changes size.
#[derive(Clone, Copy, Debug, Default)]
struct Resized {
    start: usize,
    end: usize,
    length_at: usize,
    /// The number of length octets. It is zero for the indefinite form, which needs no correction.
    length_width: usize,
    content_len: usize,
    growth: isize,
}

/// The storage of an [`Editor`]. It is large: keep one and use it for every message.
#[derive(Debug)]
pub struct Splices {
    list: Stack<Splice, MAX_SPLICES>,
    resized: Stack<Resized, MAX_SPLICES>,
    arena: [u8; MAX_NEW_OCTETS],
    arena_len: usize,
    /// Whether no splice changes the size. If so, writing takes one copy of the source and one patch for each
    /// splice.
    is_in_place: bool,
}

impl Splices {
    /// Returns empty storage.
    pub fn new() -> Self {
        Self {
            list: Stack::new(),
            resized: Stack::new(),
            arena: [0; MAX_NEW_OCTETS],
            arena_len: 0,
            is_in_place: true,
        }
    }

    /// Starts to edit `source`, which holds one or more elements.
    #[inline]
    pub fn edit<'a>(&'a mut self, source: &'a [u8]) -> Editor<'a> {
        self.list.len = 0;
        self.resized.len = 0;
        self.arena_len = 0;
        Editor { source, splices: self, failure: Ok(()) }
    }

    #[inline(never)]
    fn write<'out>(&self, source: &[u8], out: &'out mut [u8]) -> Option<&'out [u8]> {
        let new = |splice: &Splice| self.arena.get(splice.new_at..)?.get(..splice.new_len);
        if self.is_in_place {
            out.get_mut(..source.len())?.copy_from_slice(source);
            for splice in self.list.as_slice() {
                put(&mut out.get_mut(splice.start..)?, new(splice)?)?;
            }
        } else {
            let (rest, mut done) = (&mut &mut *out, 0);
            for splice in self.list.as_slice() {
                put(rest, source.get(done..splice.start)?)?;
                put(rest, new(splice)?)?;
                done = splice.end;
            }
            put(rest, source.get(done..)?)?;
        }
        Some(out)
    }
}

impl Default for Splices {
    fn default() -> Self {
        Self::new()
    }
}

/// Collects the edits of one message. Elements are named by views of that same buffer.
///
/// Once an edit has failed, [`finish`](Self::finish) fails too: a message is never half edited.
#[derive(Debug)]
pub struct Editor<'a> {
    source: &'a [u8],
    splices: &'a mut Splices,
    failure: Result<()>,
}

/// Whether an edit lies in an element's content, or beside it in its parent's.
#[derive(Clone, Copy, PartialEq)]
enum Level {
    Inside,
    Beside,
}

impl<'a> Editor<'a> {
    /// Gives `element` a new content.
    #[inline]
    pub fn set_content(&mut self, element: Tlv<'_>, content: &[u8]) -> Result<()> {
        self.add(element, Level::Inside, element.content(), content)
    }

    /// Adds encoded elements at the end of `parent`'s content.
    pub fn append(&mut self, parent: Tlv<'_>, encoded: &[u8]) -> Result<()> {
        let content = parent.content();
        self.add(parent, Level::Inside, content.get(content.len()..).unwrap_or_default(), encoded)
    }

    /// Adds encoded elements in front of `sibling`.
    pub fn insert_before(&mut self, sibling: Tlv<'_>, encoded: &[u8]) -> Result<()> {
        self.add(sibling, Level::Beside, sibling.raw().get(..0).unwrap_or_default(), encoded)
    }

    /// Puts encoded elements in place of `element`.
    pub fn replace(&mut self, element: Tlv<'_>, encoded: &[u8]) -> Result<()> {
        self.add(element, Level::Beside, element.raw(), encoded)
    }

    /// Removes `element`.
    pub fn remove(&mut self, element: Tlv<'_>) -> Result<()> {
        self.replace(element, &[])
    }

    /// Gives `element` another tag.
    pub fn retag(&mut self, element: Tlv<'_>, tag: Tag) -> Result<()> {
        let mut identifier = [0; 5];
        let mut sink = Sink::new(&mut identifier);
        tag.write(&mut sink);
        let old = element.raw().get(..element.tag().encoded_len()).unwrap_or_default();
        self.add(element, Level::Beside, old, sink.finish()?)
    }

    /// Corrects the lengths, and checks that no two edits overlap.
    #[inline]
    pub fn finish(mut self) -> Result<Edited<'a>> {
        self.failure?;
        if self.splices.resized.len > 0 {
            self.mend_lengths()?;
        }
        let (mut len, mut done, mut is_in_place) = (self.source.len(), 0, true);
        for splice in self.splices.list.as_slice() {
            if splice.start < done {
                return Err(ErrorKind::BadEdit.at(self.source.get(splice.start..).unwrap_or_default()));
            }
            done = splice.end;
            len = len + splice.new_len - (splice.end - splice.start);
            is_in_place &= len == self.source.len();
        }
        self.splices.is_in_place = is_in_place;
        Ok(Edited { splices: Some(self.splices), len, ..Edited::unchanged(self.source) })
    }

    #[inline(never)]
    fn add(&mut self, element: Tlv<'_>, level: Level, old: &[u8], new: &[u8]) -> Result<()> {
        let result = self.span_of(old).and_then(|span| {
            let holder = match new.len() as isize - old.len() as isize {
                0 => None,
                growth => self.resize_around(element, level, growth)?,
            };
            self.splice(span, new, holder)
        });
        self.note(result)
    }

    #[inline(always)]
    fn note(&mut self, result: Result<()>) -> Result<()> {
        if result.is_err() && self.failure.is_ok() {
            self.failure = result;
        }
        result
    }

    #[inline]
    fn span_of(&self, part: &[u8]) -> Result<Range<usize>> {
        let start = part.as_ptr().addr().wrapping_sub(self.source.as_ptr().addr());
        match start.checked_add(part.len()) {
            Some(end) if end <= self.source.len() => Ok(start..end),
            _ => Err(ErrorKind::BadEdit.at(part)),
        }
    }

    #[inline(always)]
    fn splice(&mut self, span: Range<usize>, new: &[u8], holder: Option<usize>) -> Result<()> {
        let Splices { list, arena, arena_len, .. } = self.splices;
        let full = || ErrorKind::TooLong.at(self.source);
        arena.get_mut(*arena_len..).and_then(|mut free| put(&mut free, new)).ok_or_else(full)?;
        let splice =
            Splice { start: span.start, end: span.end, new_at: *arena_len, new_len: new.len(), holder };
        *arena_len += new.len();
        let order = |splice: &Splice| (splice.start, splice.end, core::cmp::Reverse(splice.holder));
        list.insert_sorted(splice, order).ok_or_else(full)
    }

    /// Walks from the root to `target`, notes the growth on the way, and returns the innermost holder.
    #[inline(never)]
    fn resize_around(&mut self, target: Tlv<'_>, level: Level, growth: isize) -> Result<Option<usize>> {
        let target_start = self.span_of(target.raw())?.start;
        let mut siblings = Reader::new(self.source);
        let mut holder = None;
        for _ in 0..MAX_DEPTH {
            let (element, span) = loop {
                let element = siblings.next().ok_or_else(|| ErrorKind::BadEdit.at(target.raw()))??;
                let span = self.span_of(element.raw())?;
                if span.contains(&target_start) {
                    break (element, span);
                }
            };
            let arrived = span.start == target_start;
            if !arrived || level == Level::Inside {
                holder = Some(span.start);
                self.note_growth(element, span, growth)?;
            }
            if arrived {
                return Ok(holder);
            }
            siblings = element.children();
        }
        Err(ErrorKind::TooDeep.at(target.raw()))
    }

    fn note_growth(&mut self, element: Tlv<'_>, span: Range<usize>, growth: isize) -> Result<()> {
        let resized = &mut self.splices.resized;
        if let Some(known) = resized.as_mut_slice().iter_mut().find(|known| known.start == span.start) {
            known.growth += growth;
            return Ok(());
        }
        let (tag_len, content_len) = (element.tag().encoded_len(), element.content().len());
        let length_width = if element.is_indefinite() { 0 } else { span.len() - content_len - tag_len };
        let Range { start, end } = span;
        let entry = Resized { start, end, length_at: start + tag_len, length_width, content_len, growth };
        resized.insert_sorted(entry, |entry| entry.start).ok_or_else(|| ErrorKind::TooLong.at(element.raw()))
    }

    /// Corrects the lengths of the resized elements. The innermost comes first, because a length that changes
    /// its width changes the lengths around it.
    #[inline(never)]
    fn mend_lengths(&mut self) -> Result<()> {
        while let Some(element) = self.splices.resized.pop() {
            if element.length_width == 0 {
                continue;
            }
            let place = element.length_at..element.length_at + element.length_width;
            let content_len = element.content_len.checked_add_signed(element.growth);
            let content_len = content_len.ok_or_else(|| ErrorKind::BadEdit.at(self.source))?;
            if element.length_width == 1 && content_len < 0x80 {
                self.splice(place, &[content_len as u8], None)?;
                continue;
            }
            let was_shortest =
                LengthOctets::shortest(element.content_len).as_slice().len() == element.length_width;
            let length =
                LengthOctets::at_least(if was_shortest { 1 } else { element.length_width }, content_len);
            self.splice(place, length.as_slice(), None)?;
            for outer in
                self.splices.resized.as_mut_slice().iter_mut().filter(|outer| outer.end > element.start)
            {
                outer.growth += length.as_slice().len() as isize - element.length_width as isize;
            }
        }
        Ok(())
    }
}

/// A message with its edits, measured and ready to be written.
#[derive(Clone, Copy, Debug)]
pub struct Edited<'a> {
    source: &'a [u8],
    len: usize,
    splices: Option<&'a Splices>,
    /// The new transaction ids of a message that has no splices.
    ids: [NewId; 2],
}

/// Four octets that replace those at `start` in the source.
#[derive(Clone, Copy, Debug)]
struct NewId {
    start: u32,
    octets: [u8; 4],
}

impl NewId {
    /// This replaces nothing, because it starts beyond the end of any message.
    const NONE: Self = Self { start: u32::MAX, octets: [0; 4] };

    /// Returns `None` unless both ids have four octets and `old` lies in `source`.
    #[inline(always)]
    fn of(source: &[u8], old: Option<Tlv<'_>>, new: Option<TransactionId>) -> Option<Self> {
        let (Some(old), Some(new)) = (old, new) else { return Some(Self::NONE) };
        let start = old.content().as_ptr().addr().wrapping_sub(source.as_ptr().addr());
        let start = u16::try_from(start).ok().filter(|&start| usize::from(start) + 4 <= source.len())?;
        (old.content().len() == 4 && new == TransactionId::from(new.value()))
            .then(|| Self { start: start.into(), octets: new.value().to_be_bytes() })
    }
}

impl<'a> Edited<'a> {
    /// Wraps octets that are to be written without any edit.
    #[inline]
    pub fn unchanged(source: &'a [u8]) -> Self {
        Self { source, len: source.len(), splices: None, ids: [NewId::NONE; 2] }
    }

    /// Gives `message`, which was read from `source`, new transaction ids. An id that the message lacks is not
    /// added, and `None` keeps an id.
    ///
    /// This is all that a proxy changes in most messages, and it costs far less than an [`Editor`]. It works
    /// only where four octets replace four, and otherwise returns `None`.
    #[inline(always)]
    pub fn with_ids(
        source: &'a [u8],
        message: &Message<'_>,
        otid: Option<TransactionId>,
        dtid: Option<TransactionId>,
    ) -> Option<Self> {
        let otid = NewId::of(source, message.otid_element(), otid)?;
        let dtid = NewId::of(source, message.dtid_element(), dtid)?;
        Some(Self { ids: [otid, dtid], ..Self::unchanged(source) })
    }

    /// Returns the length of the result.
    #[inline]
    pub fn encoded_len(&self) -> usize {
        self.len
    }

    /// Writes the result at the start of `out`, and returns it.
    #[inline(always)]
    pub fn write<'out>(&self, out: &'out mut [u8]) -> Result<&'out [u8]> {
        self.try_write(out).ok_or_else(|| ErrorKind::TooLong.at(self.source))
    }

    #[inline(always)]
    fn try_write<'out>(&self, out: &'out mut [u8]) -> Option<&'out [u8]> {
        let out = out.get_mut(..self.len)?;
        if let Some(splices) = self.splices {
            return splices.write(self.source, out);
        }
        out.get_mut(..self.source.len())?.copy_from_slice(self.source);
        for NewId { start, octets } in self.ids {
            if let Some(slot) = out.get_mut(start as usize..).and_then(<[u8]>::first_chunk_mut) {
                *slot = octets;
            }
        }
        Some(out)
    }
}

#[derive(Debug)]
struct Stack<T, const N: usize> {
    items: [T; N],
    len: usize,
}

impl<T: Copy + Default, const N: usize> Stack<T, N> {
    fn new() -> Self {
        Self { items: [T::default(); N], len: 0 }
    }

    #[inline]
    fn as_slice(&self) -> &[T] {
        self.items.get(..self.len).unwrap_or_default()
    }

    #[inline]
    fn as_mut_slice(&mut self) -> &mut [T] {
        self.items.get_mut(..self.len).unwrap_or_default()
    }

    /// Inserts `item` in sorted order. Equal items keep the order in which they were inserted.
    #[inline(always)]
    fn insert_sorted<K: Ord>(&mut self, item: T, key: impl Fn(&T) -> K) -> Option<()> {
        let mut items = self.items.get_mut(..self.len.checked_add(1)?)?;
        while let [.., previous, hole] = items
            && key(previous) > key(&item)
        {
            *hole = *previous;
            items = items.split_last_mut()?.1;
        }
        *items.last_mut()? = item;
        self.len += 1;
        Some(())
    }

    fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        self.items.get(self.len).copied()
    }
}
