//! Walks a field with its [`Table`], down to the last leaf, and captures fields on the way.

use super::capture::Captures;
use super::layout::Layout;
use super::table::{Content, Table, Tally};

/// No field of CAP is nested deeper than this.
const MAX_DEPTH: usize = 16;

/// A scan works on a copy with room behind it, so that no position of one octet needs a check of its bounds.
type Window = [u8; 256 + 2 * Layout::LEN_LIMIT];

/// The room that scans work in, and the fields that they have captured.
#[derive(Debug)]
pub(crate) struct Scanner {
    pub captures: Captures,
    /// The fields that enclose the one that is being scanned.
    outer: [Outer; MAX_DEPTH],
    copy: Window,
}

/// The scan of one field's members.
#[derive(Clone, Copy, Debug)]
struct Level {
    table: &'static Table,
    tally: Tally,
    end: u8,
}

/// A [`Level`] whose member at `start` is being scanned, and will add `step` to the tally.
#[derive(Clone, Copy, Debug)]
struct Outer {
    table: &'static Table,
    tally: Tally,
    step: Tally,
    start: u8,
    end: u8,
}

impl Scanner {
    pub(super) fn new() -> Self {
        Self {
            captures: Captures::NONE,
            outer: [Outer { table: Table::EMPTY, tally: 0, step: 0, start: 0, end: 0 }; _],
            copy: [0; _],
        }
    }

    /// True if `argument` is one unchanged element, whose entry is in `table`.
    #[inline(always)]
    pub(super) fn accepts(&mut self, mut table: &'static Table, mut argument: &[u8]) -> bool {
        // Most arguments have members. To start at those saves a descent.
        if let Some((entry, start, len)) = table.member_at(argument, 0)
            && let (Content::Members(inner), None) = (entry.content, entry.capture)
            && let Some(members) = argument.get(start..).filter(|members| members.len() == usize::from(len))
        {
            (table, argument) = (inner, members);
        }
        let (len, tally) = self.skip(table, argument, 0);
        len == argument.len() && table.mandatory & !tally == 0
    }

    /// Passes over the unchanged members in the first 255 octets. Returns their length, and the new tally.
    #[inline(never)]
    pub(super) fn skip(&mut self, table: &'static Table, members: &[u8], tally: Tally) -> (usize, Tally) {
        let end = u8::try_from(members.len()).unwrap_or(u8::MAX);
        self.copy[..end.into()].copy_from_slice(&members[..end.into()]);
        // With an explicit stack, a nested field costs half of what recursion would.
        let (mut level, mut at, mut depth) = (Level { table, tally, end }, 0, 0usize);
        'scan: loop {
            while at < usize::from(level.end) {
                let Some((entry, start, len)) = level.table.member_at(&self.copy, at) else { break 'scan };
                let end = start + usize::from(len);
                if end > level.end.into() || level.tally >= entry.limit {
                    break 'scan;
                }
                if !entry.is_opaque {
                    if let Some(capture) = entry.capture {
                        self.captures.note(
                            capture,
                            members.as_ptr().addr() + start,
                            len.into(),
                            entry.is_constructed,
                        );
                    }
                    let content = self.copy[start..].first_chunk().expect("there is room behind the copy");
                    match entry.content {
                        Content::Members(table) => {
                            let layout = table.layouts.get(usize::from(len)).copied().flatten();
                            if !layout.is_some_and(|layout| layout.matches(content)) {
                                let Some(outer) = self.outer.get_mut(depth) else { break 'scan };
                                *outer = Outer {
                                    table: level.table,
                                    tally: level.tally,
                                    step: entry.step,
                                    start: at as u8,
                                    end: level.end,
                                };
                                (level, at, depth) =
                                    (Level { table, tally: 0, end: end as u8 }, start, depth + 1);
                                continue;
                            }
                        }
                        // The entry's bounds allow only one octet.
                        Content::Octet(passes) if !passes[usize::from(content[0])] => break 'scan,
                        Content::Octet(_) | Content::Any => {}
                    }
                }
                (at, level.tally) = (end, level.tally + entry.step);
            }
            let Some(outer) = self.outer.get(depth.wrapping_sub(1)) else { break };
            if level.table.mandatory & !level.tally != 0 {
                break;
            }
            (level, depth) =
                (Level { table: outer.table, tally: outer.tally + outer.step, end: outer.end }, depth - 1);
        }
        if depth == 0 { (at, level.tally) } else { (self.outer[0].start.into(), self.outer[0].tally) }
    }
}
