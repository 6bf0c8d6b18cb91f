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

mod lengths;
mod stack;

use self::lengths::Resized;
use self::stack::Stack;
use crate::ber::{Tag, Tlv};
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
    result_at: Offset,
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
            (done, at) = (splice.end as usize, (splice.result_at + splice.new_len) as usize);
        }
        put(&mut out.get_mut(at..)?, source.get(done..)?)?;
        for splice in self.list.as_slice() {
            let new_at = splice.new_at as usize;
            put(
                &mut out.get_mut(splice.result_at as usize..)?,
                self.arena.get(new_at..new_at + splice.new_len as usize)?,
            )?;
        }
        for element in self.resized.as_slice() {
            if let Some(octet) = out.get_mut(element.result_at as usize) {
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
        self.list.insert_before(Splice { start, end, holder, result_at: 0, new_at, new_len }, is_after)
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
    ///
    /// The caller has to see that `old` starts and ends between children. Only that it lies in `parent` is checked.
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
