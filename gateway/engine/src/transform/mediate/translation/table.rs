//! Says by their tags which members of a field have the same octets in the receiver's protocol, as most do.
//!
//! The compiler derives a [`Table`] for each composite field from its plan. A table accepts only what the plan
//! would write back unchanged.

use capgate_parser::ber::{Class, Tag};

use super::capture::Capture;
use super::layout::{Layout, OctetSet};

/// CAP has no tag number above 63.
const HIGH_NUMBERS: usize = 64;

/// The members of one SEQUENCE, CHOICE, list or charging string that may pass unchanged, by their tags.
#[derive(Debug)]
pub(crate) struct Table {
    /// The entry for each tag of one octet.
    by_octet: [&'static Entry; 256],
    /// The entries for each context tag of two octets: the primitive one, and the constructed one.
    by_number: &'static [[&'static Entry; 2]],
    /// The bits that the tally must have after the last member.
    pub(super) mandatory: Tally,
    /// For each length, one way in which all members together are often written.
    pub(super) layouts: [Option<&'static Layout>; Layout::LEN_LIMIT],
}

/// What is known of the members so far. In a SEQUENCE it has a bit for the target's index of each member, and
/// in any other field it is their count.
pub(crate) type Tally = u64;

/// One encoding of a member that needs no change. An untagged CHOICE has an entry for each alternative.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Entry {
    /// The member may come only while the tally is below this. That keeps the order, or the bound of a list.
    pub(super) limit: Tally,
    /// The member adds this to the tally.
    pub(super) step: Tally,
    min_len: u8,
    /// The longest content whose length takes one octet, and the longest of all.
    max_short_len: u8,
    max_len: u8,
    /// Any content passes, and it is not captured.
    pub(super) is_opaque: bool,
    pub(super) is_constructed: bool,
    pub(super) capture: Option<Capture>,
    pub(super) content: Content,
}

/// What the content of an element has to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub(crate) enum Content {
    Any,
    /// One octet, for which this is true.
    Octet(&'static OctetSet),
    Members(&'static Table),
}

/// Equal tables are compiled only once, so a table is known by its address.
impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Table {}

impl std::hash::Hash for Table {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        std::ptr::hash(self, state);
    }
}

impl Entry {
    /// The entry of every tag that a table lacks.
    const NONE: &Self = &Self {
        limit: 0,
        step: 0,
        min_len: 1,
        max_short_len: 0,
        max_len: 0,
        is_opaque: true,
        is_constructed: false,
        capture: None,
        content: Content::Any,
    };

    /// The table that takes the entry sets its limit and its step.
    pub(crate) fn new(
        tag: Tag,
        content: Content,
        lengths: std::ops::RangeInclusive<u8>,
        capture: Option<Capture>,
    ) -> Self {
        let (min_len, max_len) = lengths.into_inner();
        Self {
            min_len,
            max_short_len: max_len.min(0x7f),
            max_len,
            is_constructed: tag.is_constructed(),
            capture,
            ..*Self::NONE
        }
        .with_content(content)
    }

    pub(crate) fn in_order(self, limit: Tally, step: Tally) -> Self {
        Self { limit, step, ..self }
    }

    pub(crate) fn with_content(self, content: Content) -> Self {
        let entry = Self { content, is_opaque: content == Content::Any && self.capture.is_none(), ..self };
        match content {
            Content::Octet(_) => Self { min_len: 1, max_short_len: 1, max_len: 1, ..entry },
            _ => entry,
        }
    }

    pub(crate) fn non_empty(self) -> Self {
        Self { min_len: self.min_len.max(1), ..self }
    }
}

impl Table {
    pub(super) const EMPTY: &Self =
        &Self { by_octet: [Entry::NONE; 256], by_number: &[], mandatory: 0, layouts: [None; _] };

    /// A member with a tag that CAP does not use is left out, so that it always goes to the interpreter.
    pub(crate) fn new(members: &'static [(Tag, Entry)], mandatory: Tally) -> Self {
        let (mut by_octet, mut by_number) = ([Entry::NONE; 256], Vec::new());
        for (tag, entry) in members {
            let (number, is_constructed) = (tag.number() as usize, usize::from(tag.is_constructed()));
            if number < 0x1f {
                by_octet[(tag.class() as usize) << 6 | is_constructed << 5 | number] = entry;
            } else if number < HIGH_NUMBERS && tag.class() == Class::Context {
                by_number.resize(by_number.len().max(number + 1), [Entry::NONE; 2]);
                by_number[number][is_constructed] = entry;
            }
        }
        let mut table = Self { by_octet, by_number: by_number.leak(), mandatory, layouts: [None; _] };
        table.add_layouts(Layout::EMPTY, 0);
        table
    }

    /// Adds the layouts that start with the members in `start`. Of those with one length, the first stays.
    fn add_layouts(&mut self, start: Layout, tally: Tally) {
        if tally != 0 && self.mandatory & !tally == 0 {
            self.layouts[start.len()].get_or_insert_with(|| Box::leak(start.into()));
        }
        for (tag, entry) in (0..=u8::MAX).zip(self.by_octet) {
            // A member that is captured has to be visited, and so has one that may come any number of times.
            if tally >= entry.limit || entry.capture.is_some() || entry.step == 0 {
                continue;
            }
            let contents = match entry.content {
                Content::Any => continue,
                Content::Octet(passes) => vec![Layout::of_value(passes)],
                Content::Members(table) => table.layouts.iter().flatten().map(|&&layout| layout).collect(),
            };
            let fits = |content: &&Layout| (entry.min_len..=entry.max_len).contains(&(content.len() as u8));
            for longer in contents.iter().filter(fits).filter_map(|content| start.then(tag, content)) {
                self.add_layouts(longer, tally + entry.step);
            }
        }
    }

    /// What the member at `at` adds to the tally, and where it ends. The table has accepted the `members` before.
    #[inline(always)]
    pub(super) fn order_at(&self, members: &[u8], at: usize) -> Option<(Tally, usize)> {
        self.member_at(members, at).map(|(entry, start, len)| (entry.step, start + usize::from(len)))
    }

    /// The entry of the member at `at`, where its content starts, and the length of that. It may be too long.
    ///
    /// The length has to be in the shortest form, because that is the form that a hook would write.
    #[inline(always)]
    pub(super) fn member_at(&self, members: &[u8], at: usize) -> Option<(&'static Entry, usize, u8)> {
        let (second, first) = (*members.get(at + 1)?, *members.get(at)?);
        let entry = self.by_octet[usize::from(first)];
        let (entry, header_len, len) = match second <= entry.max_short_len && second >= entry.min_len {
            true => (entry, 2, second),
            false => self.long_header(&members[at..]),
        };
        Some((entry, at + usize::from(header_len), len))
    }

    /// The entry of the first of `members`, the length of its header and that of its content.
    #[inline(always)]
    fn long_header(&self, members: &[u8]) -> (&'static Entry, u8, u8) {
        const HIGH_PRIMITIVE: u8 = 0x9f;
        const HIGH_CONSTRUCTED: u8 = 0xbf;
        let by_number = |first, number: u8| match self.by_number.get(usize::from(number)) {
            Some(forms) => forms[usize::from(first == HIGH_CONSTRUCTED)],
            None => Entry::NONE,
        };
        let (entry, header_len, len) = match *members {
            [first @ (HIGH_PRIMITIVE | HIGH_CONSTRUCTED), number, len @ ..=0x7f, ..] => {
                (by_number(first, number), 3, len)
            }
            [first @ (HIGH_PRIMITIVE | HIGH_CONSTRUCTED), number, 0x81, len @ 0x80..=0xff, ..] => {
                (by_number(first, number), 4, len)
            }
            [first, 0x81, len @ 0x80..=0xff, ..] => (self.by_octet[usize::from(first)], 3, len),
            _ => (Entry::NONE, 0, 0),
        };
        (if (entry.min_len..=entry.max_len).contains(&len) { entry } else { Entry::NONE }, header_len, len)
    }
}
