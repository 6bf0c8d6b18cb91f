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

/// A position that stays beyond the end of any result, however far the splices shift it.
const NO_PATCH: Offset = 3 << 30;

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

impl Splice {
    /// The octets that the splice adds, as a number that wraps.
    #[inline(always)]
    fn growth(&self) -> Offset {
        self.new_len.wrapping_sub(self.end - self.start)
    }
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
    /// result. For any other length this is [`NO_PATCH`].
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
        Editor { source, splices: self, ids: [NewId::NONE; 2], failure: Ok(()) }
    }

    /// The source is copied in as few runs as the changes of size allow, and all new octets go over that copy.
    #[inline(never)]
    fn write(&self, source: &[u8], out: &mut [u8]) -> Option<()> {
        let (mut done, mut at) = (0, 0);
        for splice in self.list.as_slice().iter().filter(|it| it.growth() != 0) {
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
        Some(())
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
    ids: [NewId; 2],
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

    /// Gives `message`, which was read from the source, new transaction ids. An id that the message lacks is not
    /// added, and `None` keeps an id.
    #[inline(always)]
    pub fn set_ids(
        &mut self,
        message: &Message<'_>,
        otid: Option<TransactionId>,
        dtid: Option<TransactionId>,
    ) -> Result<()> {
        match NewId::of_message(self.source, message, [otid, dtid]) {
            Some(ids) => self.ids = ids,
            None => return self.splice_ids(message, [otid, dtid]),
        }
        Ok(())
    }

    #[inline(never)]
    fn splice_ids(&mut self, message: &Message<'_>, ids: [Option<TransactionId>; 2]) -> Result<()> {
        let mut pairs = [message.otid_element(), message.dtid_element()]
            .into_iter()
            .zip(ids)
            .filter_map(|(old, new)| old.zip(new));
        pairs.try_for_each(|(element, id)| self.set_content(element, id.octets()))
    }

    /// Corrects the lengths, and checks that no two edits overlap.
    #[inline]
    pub fn finish(mut self) -> Result<Edited<'a>> {
        self.failure?;
        let len = self.lay_out()?;
        Ok(Edited { source: self.source, len, splices: Some(self.splices), ids: self.ids })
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
        let (known, is_beside) = (resized.len, level == Level::Beside);
        let room = resized.items.get_mut(known..).unwrap_or_default();
        let (room_len, most) = (room.len(), MAX_DEPTH.saturating_sub(depth));
        let room = room.get_mut(..room_len.min(most)).unwrap_or_default();
        let limit = if room_len < most { ErrorKind::TooLong } else { ErrorKind::TooDeep };
        let added = descend(source, content, (target, is_beside), growth, room)
            .map_err(|kind| lost(kind.unwrap_or(limit)))?;
        let holder = room.get(added.wrapping_sub(1)).map_or(holder, |innermost| innermost.length_at);
        resized.len += added;
        // Unless the edits come in the order of the source, the new elements go before some that are known.
        let elements = resized.as_mut_slice();
        if elements
            .get(known.wrapping_sub(1))
            .zip(elements.get(known))
            .is_some_and(|(last, new)| last.start > new.start)
        {
            elements.sort_unstable_by_key(|element| element.start);
        }
        Ok(holder)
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

        let (Splices { list, resized, .. }, source) = (&mut *self.splices, self.source);
        let overlap =
            |splice: &Splice| ErrorKind::BadEdit.at(source.get(splice.start as usize..).unwrap_or_default());
        let (mut replaced, mut shift) = (0..0, 0 as Offset);
        for splice in list.as_mut_slice() {
            if splice.start < replaced.end || (splice.holder < replaced.end && replaced.start < splice.holder)
            {
                return Err(overlap(splice));
            }
            (replaced, splice.target) = (splice.start..splice.end, splice.start.wrapping_add(shift));
            shift = shift.wrapping_add(splice.growth());
        }
        // Most lengths and ids lie before the first change of size, and so stay where they are.
        for splice in list.as_slice().iter().filter(|splice| splice.growth() != 0) {
            for element in
                resized.as_mut_slice().iter_mut().rev().take_while(|it| it.length_at >= splice.start)
            {
                element.target = element.target.wrapping_add(splice.growth());
            }
        }
        for id in self.ids.iter_mut().filter(|id| id.start != NO_PATCH) {
            let start = id.start;
            for splice in list.as_slice().iter().take_while(|splice| splice.start < start + 4) {
                if splice.end > start {
                    return Err(overlap(splice));
                }
                id.start = id.start.wrapping_add(splice.growth());
            }
        }
        Ok((source.len() as Offset).wrapping_add(shift) as usize)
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

/// Puts into `room` each element on the way from the `siblings` of `source` down to the one at `target`, and that
/// one too unless the edit is beside it. Returns their number. The error is `None` if there is too little room.
#[inline(never)]
fn descend(
    source: &[u8],
    siblings: (Offset, Offset),
    (target, is_beside): (Offset, bool),
    growth: i32,
    room: &mut [Resized],
) -> core::result::Result<usize, Option<ErrorKind>> {
    let (mut start, mut limit, mut count) = (siblings.0 as usize, siblings.1 as usize, 0);
    while start + usize::from(is_beside) <= target as usize {
        let (tag_len, content_at, content_end, end) = match source.get(start..) {
            Some(&[first, len @ ..=0x7f, ..]) if is_low(first) => {
                let end = start + 2 + usize::from(len);
                (1, start + 2, end, end)
            }
            Some(&[first, 0x81, len, ..]) if is_low(first) => {
                let end = start + 3 + usize::from(len);
                (1, start + 3, end, end)
            }
            _ => measure(source, start).ok_or(ErrorKind::BadEdit)?,
        };
        if end > limit {
            return Err(Some(ErrorKind::BadEdit));
        } else if end <= target as usize {
            start = end;
            continue;
        }
        let [own, length_at, content_at, content_end, end] =
            [start, start + tag_len, content_at, content_end, end].map(|offset| offset as Offset);
        *room.get_mut(count).ok_or(None)? =
            Resized { start: own, end, length_at, content_at, content_end, growth, target: 0, last_octet: 0 };
        (start, limit, count) = (content_at as usize, content_end as usize, count + 1);
        if own == target {
            return Ok(count);
        }
    }
    if is_beside && start == target as usize && start < limit {
        Ok(count)
    } else {
        Err(Some(ErrorKind::BadEdit))
    }
}

/// For the element at `start`: the length of its tag, the start and the end of its content, and its own end.
#[cold]
fn measure(source: &[u8], start: usize) -> Option<(usize, usize, usize, usize)> {
    let (element, _) = Tlv::parse(source.get(start..)?).ok()?;
    let content_at = element.content().as_ptr().addr() - source.as_ptr().addr();
    Some((
        element.tag().encoded_len(),
        content_at,
        content_at + element.content().len(),
        start + element.raw().len(),
    ))
}

impl Resized {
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
        self.target = if is_patched { self.content_at - 1 } else { NO_PATCH };
        is_patched || is_indefinite
    }
}

/// A message with its edits, measured and ready to be written.
#[derive(Clone, Copy, Debug)]
pub struct Edited<'a> {
    source: &'a [u8],
    len: usize,
    splices: Option<&'a Splices>,
    /// The new transaction ids, with their places in the result.
    ids: [NewId; 2],
}

/// Four octets that are written over those at `start`. That is cheaper than a splice.
#[derive(Clone, Copy, Debug)]
struct NewId {
    start: u32,
    octets: [u8; 4],
}

impl NewId {
    /// This replaces nothing, because it starts beyond the end of any message.
    const NONE: Self = Self { start: NO_PATCH, octets: [0; 4] };

    /// Returns `None` unless both ids have four octets and `old` lies in `source`. An empty `old` is not replaced.
    #[inline(always)]
    fn of(source: &[u8], old: &[u8], new: Option<TransactionId>) -> Option<Self> {
        let Some(new) = new.filter(|_| !old.is_empty()) else { return Some(Self::NONE) };
        let start = old.as_ptr().addr().wrapping_sub(source.as_ptr().addr());
        (old.len() == 4 && new.octets().len() == 4 && start < MAX_SOURCE_LEN && start + 4 <= source.len())
            .then(|| Self { start: start as Offset, octets: new.value().to_be_bytes() })
    }

    #[inline(always)]
    fn of_message(
        source: &[u8],
        message: &Message<'_>,
        [otid, dtid]: [Option<TransactionId>; 2],
    ) -> Option<[Self; 2]> {
        let [old_otid, old_dtid] = message.id_octets();
        Some([Self::of(source, old_otid, otid)?, Self::of(source, old_dtid, dtid)?])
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
        Some(Self { ids: NewId::of_message(source, message, [otid, dtid])?, ..Self::unchanged(source) })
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
        match self.splices {
            Some(splices) => splices.write(self.source, out)?,
            None => out.get_mut(..self.source.len())?.copy_from_slice(self.source),
        }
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
