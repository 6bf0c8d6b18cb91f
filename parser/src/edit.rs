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

use crate::ber::{LengthOctets, MAX_DEPTH, Tag, Tlv, is_low};
use crate::sink::{Sink, put};
use crate::tcap::{Message, TransactionId};
use crate::{Error, ErrorKind, Result};

/// The most splices in one message. A corrected length may count as a splice too.
pub const MAX_SPLICES: usize = 256;

/// The most new octets in one message.
pub const MAX_NEW_OCTETS: usize = 4096;

/// A position in the source or in the result. A source of more than [`MAX_SOURCE_LEN`] cannot be edited.
type Offset = u32;

const MAX_SOURCE_LEN: usize = 1 << 30;

/// A splice replaces `start..end` of the source with the `new_len` octets at `new_at` in the arena.
#[derive(Clone, Copy, Debug, Default)]
struct Splice {
    start: Offset,
    end: Offset,
    /// Where the length of the element is that holds the splice, or 0 if that does not matter. Of two insertions
    /// at one offset, the one in the inner element is written first.
    holder: Offset,
    /// Where the new octets are in the result.
    target: Offset,
    new_at: u32,
    new_len: u32,
}

/// An element whose content changes size.
#[derive(Clone, Copy, Debug, Default)]
struct Resized {
    start: Offset,
    end: Offset,
    length_at: Offset,
    content_at: Offset,
    content_end: Offset,
    growth: i32,
    /// Most lengths change only in their last octet, which is then written over the copy at this position in the
    /// result. For any other length this is [`Resized::NO_PATCH`].
    target: Offset,
    last_octet: u32,
}

/// The storage of an [`Editor`]. It is large: keep one and use it for every message.
#[derive(Debug)]
pub struct Splices {
    /// Both lists are in the order of the source.
    list: Stack<Splice, MAX_SPLICES>,
    resized: Stack<Resized, MAX_SPLICES>,
    arena: [u8; MAX_NEW_OCTETS],
    arena_len: usize,
}

impl Splices {
    /// Returns empty storage.
    pub fn new() -> Self {
        Self { list: Stack::new(), resized: Stack::new(), arena: [0; MAX_NEW_OCTETS], arena_len: 0 }
    }

    /// Starts to edit `source`, which holds one or more elements.
    #[inline]
    pub fn edit<'a>(&'a mut self, source: &'a [u8]) -> Editor<'a> {
        self.list.len = 0;
        self.resized.len = 0;
        self.arena_len = 0;
        Editor { source, splices: self, failure: Ok(()) }
    }

    /// The source is copied in as few runs as the changes of size allow, and all new octets go over that copy.
    #[inline(never)]
    fn write<'out>(&self, source: &[u8], out: &'out mut [u8]) -> Option<&'out [u8]> {
        let (mut done, mut at) = (0, 0);
        for splice in self.list.as_slice().iter().filter(|it| it.end - it.start != it.new_len) {
            put(&mut out.get_mut(at..)?, source.get(done..splice.start as usize)?)?;
            (done, at) = (splice.end as usize, (splice.target + splice.new_len) as usize);
        }
        put(&mut out.get_mut(at..)?, source.get(done..)?)?;
        for splice in self.list.as_slice() {
            let new_at = splice.new_at as usize;
            put(
                &mut out.get_mut(splice.target as usize..)?,
                self.arena.get(new_at..new_at + splice.new_len as usize)?,
            )?;
        }
        for element in self.resized.as_slice() {
            if let Some(octet) = out.get_mut(element.target as usize) {
                *octet = element.last_octet as u8;
            }
        }
        Some(out)
    }

    /// Returns `None` if there is no room.
    #[inline(always)]
    fn push(&mut self, (start, end): (Offset, Offset), new: &[u8], holder: Offset) -> Option<()> {
        put(&mut self.arena.get_mut(self.arena_len..)?, new)?;
        let (new_at, new_len) = (self.arena_len as u32, new.len() as u32);
        self.arena_len += new.len();
        let is_after = |other: &Splice| {
            other.start >= start && (other.start, other.end, holder) > (start, end, other.holder)
        };
        self.list.insert_before(Splice { start, end, holder, target: 0, new_at, new_len }, is_after)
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
        self.add(element.raw(), Level::Inside, element.content(), content)
    }

    /// Adds encoded elements at the end of `parent`'s content.
    pub fn append(&mut self, parent: Tlv<'_>, encoded: &[u8]) -> Result<()> {
        let content = parent.content();
        self.add(parent.raw(), Level::Inside, content.get(content.len()..).unwrap_or_default(), encoded)
    }

    /// Puts encoded elements in place of `old`, which is a run of none or more children of `parent`.
    #[inline]
    pub fn replace_within(&mut self, parent: Tlv<'_>, old: &[u8], encoded: &[u8]) -> Result<()> {
        let (content, run) = (parent.content().as_ptr_range(), old.as_ptr_range());
        if run.start < content.start || run.end > content.end {
            self.fail(ErrorKind::BadEdit.at(old));
            return self.failure;
        }
        self.add(parent.raw(), Level::Inside, old, encoded)
    }

    /// Adds encoded elements in front of `sibling`.
    pub fn insert_before(&mut self, sibling: Tlv<'_>, encoded: &[u8]) -> Result<()> {
        self.add(sibling.raw(), Level::Beside, sibling.raw().get(..0).unwrap_or_default(), encoded)
    }

    /// Puts encoded elements in place of `element`.
    #[inline]
    pub fn replace(&mut self, element: Tlv<'_>, encoded: &[u8]) -> Result<()> {
        self.add(element.raw(), Level::Beside, element.raw(), encoded)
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
        self.add(element.raw(), Level::Beside, old, sink.finish()?)
    }

    /// Corrects the lengths, and checks that no two edits overlap.
    #[inline]
    pub fn finish(mut self) -> Result<Edited<'a>> {
        self.failure?;
        let len = self.lay_out()?;
        Ok(Edited { splices: Some(self.splices), len, ..Edited::unchanged(self.source) })
    }

    /// Replaces `old`, which lies in or beside `element`.
    #[inline(always)]
    fn add(&mut self, element: &[u8], level: Level, old: &[u8], new: &[u8]) -> Result<()> {
        let start = old.as_ptr().addr().wrapping_sub(self.source.as_ptr().addr());
        let is_added = match start.checked_add(old.len()).filter(|&end| end <= self.source.len()) {
            None => self.fail(ErrorKind::BadEdit.at(old)),
            Some(_) if self.source.len() > MAX_SOURCE_LEN => self.fail(ErrorKind::TooLong.at(self.source)),
            Some(end) if old.len() == new.len() => self.push((start as Offset, end as Offset), new, 0),
            Some(end) => self.resize(element.as_ptr().addr(), level, (start as Offset, end as Offset), new),
        };
        if is_added { Ok(()) } else { self.failure }
    }

    /// Keeps the first failure, and returns false.
    #[cold]
    fn fail(&mut self, error: Error) -> bool {
        self.failure = self.failure.and(Err(error));
        false
    }

    /// Adds a splice. Returns false if that has failed.
    #[inline(never)]
    fn push(&mut self, span: (Offset, Offset), new: &[u8], holder: Offset) -> bool {
        self.splices.push(span, new, holder).is_some() || self.fail(ErrorKind::TooLong.at(self.source))
    }

    /// Adds a splice that changes the size, in or beside the element at `address`. Returns false if that has failed.
    #[inline(never)]
    fn resize(&mut self, address: usize, level: Level, span: (Offset, Offset), new: &[u8]) -> bool {
        let growth = new.len().min(MAX_NEW_OCTETS) as i32 - (span.1 - span.0) as i32;
        match self.resize_around(address.wrapping_sub(self.source.as_ptr().addr()), level, growth) {
            Ok(holder) => self.push(span, new, holder),
            Err(error) => self.fail(error),
        }
    }

    /// Notes the growth of each element from the root down to the one at `target`, and returns the innermost.
    #[inline(always)]
    fn resize_around(&mut self, target: usize, level: Level, growth: i32) -> Result<Offset> {
        let (source, resized) = (self.source, &mut self.splices.resized);
        let lost = |kind: ErrorKind| kind.at(source.get(target..).unwrap_or_default());
        let target = Offset::try_from(target).map_err(|_| lost(ErrorKind::BadEdit))?;
        // Edits tend to be neighbours, so the outer elements are often known from an earlier one.
        let (mut content, mut holder, mut depth) = ((0, source.len() as Offset), 0, 0);
        for known in resized.as_mut_slice().iter_mut().filter(|it| it.start <= target && target < it.end) {
            if known.start == target && level == Level::Beside {
                return Ok(holder);
            }
            known.growth += growth;
            (content, holder, depth) = ((known.content_at, known.content_end), known.length_at, depth + 1);
            if known.start == target {
                return Ok(holder);
            }
        }
        let (mut at, mut end_of_siblings) = (content.0 as usize, content.1 as usize);
        while let Some(siblings) = source.get(at..end_of_siblings).filter(|_| at <= target as usize) {
            let start = at as Offset;
            if start == target && level == Level::Beside {
                return Ok(holder);
            }
            let (tag_len, header_len, content_len, len) = match *siblings {
                [first, len @ ..=0x7f, ..] if is_low(first) => (1, 2, len.into(), 2 + usize::from(len)),
                [first, 0x81, len, ..] if is_low(first) => (1, 3, len.into(), 3 + usize::from(len)),
                _ => measure(siblings)?,
            };
            if len > siblings.len() {
                return Err(ErrorKind::Truncated.at(siblings));
            } else if target as usize >= at + len {
                at += len;
                continue;
            } else if depth >= MAX_DEPTH {
                return Err(lost(ErrorKind::TooDeep));
            }
            let (end, length_at) = ((at + len) as Offset, start + tag_len);
            (at, end_of_siblings, depth) = (at + header_len, at + header_len + content_len, depth + 1);
            let (content_at, content_end) = (at as Offset, end_of_siblings as Offset);
            let entry =
                Resized { start, end, length_at, content_at, content_end, growth, target: 0, last_octet: 0 };
            resized
                .insert_before(entry, |other| other.start > start)
                .ok_or_else(|| lost(ErrorKind::TooLong))?;
            holder = length_at;
            if start == target {
                return Ok(holder);
            }
        }
        Err(lost(ErrorKind::BadEdit))
    }

    /// Corrects the lengths, finds the place of each change in the result, and returns the length of that.
    #[inline(never)]
    fn lay_out(&mut self) -> Result<usize> {
        // The innermost comes first, because a length that changes its width changes the lengths around it.
        let mut outer = self.splices.resized.len;
        while let Some(elements) = self.splices.resized.items.get_mut(..outer)
            && let Some(index) = elements.iter_mut().rposition(|element| !element.patch_length())
        {
            self.replace_length(index)?;
            outer = index;
        }

        let Splices { list, resized, .. } = &mut *self.splices;
        let (mut lengths, mut replaced, mut shift) = (resized.as_mut_slice(), 0..0, 0 as Offset);
        for splice in list.as_mut_slice() {
            while let Some(element) = lengths.first_mut().filter(|it| it.length_at < splice.start) {
                element.target = element.target.wrapping_add(shift);
                lengths.split_off_first_mut();
            }
            if splice.start < replaced.end || (replaced.start < splice.holder && splice.holder < replaced.end)
            {
                return Err(
                    ErrorKind::BadEdit.at(self.source.get(splice.start as usize..).unwrap_or_default())
                );
            }
            (replaced, splice.target) = (splice.start..splice.end, splice.start.wrapping_add(shift));
            shift = shift.wrapping_add(splice.new_len).wrapping_sub(splice.end - splice.start);
        }
        Ok((self.source.len() as Offset).wrapping_add(shift) as usize)
    }

    /// Gives the resized element at `index` a whole new length.
    #[inline(never)]
    fn replace_length(&mut self, index: usize) -> Result<()> {
        let (source, splices) = (self.source, &mut *self.splices);
        let Some((element, outer)) = splices.resized.items.get_mut(..=index).and_then(<[_]>::split_last_mut)
        else {
            return Ok(());
        };
        let (width, old_len) =
            ((element.content_at - element.length_at) as usize, element.content_len() as usize);
        let new_len = old_len
            .checked_add_signed(element.growth as isize)
            .ok_or_else(|| ErrorKind::BadEdit.at(source))?;
        let was_shortest = LengthOctets::shortest(old_len).as_slice().len() == width;
        let length = LengthOctets::at_least(if was_shortest { 1 } else { width }, new_len);
        for outer in outer.iter_mut().filter(|outer| outer.end > element.start) {
            outer.growth += length.as_slice().len() as i32 - width as i32;
        }
        let span = (element.length_at, element.content_at);
        splices.push(span, length.as_slice(), 0).ok_or_else(|| ErrorKind::TooLong.at(source))
    }
}

/// The lengths of the tag, the header, the content and the whole of the first of `elements`.
#[inline(never)]
fn measure(elements: &[u8]) -> Result<(Offset, usize, usize, usize)> {
    if elements.is_empty() {
        return Err(ErrorKind::BadEdit.at(elements));
    }
    let (element, _) = Tlv::parse(elements)?;
    let header_len = element.content().as_ptr().addr() - elements.as_ptr().addr();
    Ok((element.tag().encoded_len() as Offset, header_len, element.content().len(), element.raw().len()))
}

impl Resized {
    /// This stays beyond the end of any result, however far the splices shift it.
    const NO_PATCH: Offset = 3 << 30;

    #[inline(always)]
    fn content_len(&self) -> u32 {
        self.content_end - self.content_at
    }

    /// Notes the new last octet of the length. Returns false if the length has to be replaced instead.
    #[inline(always)]
    fn patch_length(&mut self) -> bool {
        let (old, is_indefinite) = (self.content_len(), self.content_end != self.end);
        self.last_octet = old.wrapping_add_signed(self.growth);
        let is_patched = match self.content_at - self.length_at {
            1 => self.last_octet < 0x80 && !is_indefinite,
            2 => self.last_octet <= 0xff && (self.last_octet >= 0x80 || old < 0x80),
            _ => false,
        };
        self.target = if is_patched { self.content_at - 1 } else { Self::NO_PATCH };
        is_patched || is_indefinite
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

    /// Inserts `item` in front of those at the end that come after it. Returns `None` if there is no room.
    #[inline(always)]
    fn insert_before(&mut self, item: T, is_after: impl Fn(&T) -> bool) -> Option<()> {
        let mut items = self.items.get_mut(..self.len.checked_add(1)?)?;
        while let [.., previous, hole] = items
            && is_after(previous)
        {
            *hole = *previous;
            items = items.split_last_mut()?.1;
        }
        *items.last_mut()? = item;
        self.len += 1;
        Some(())
    }
}
