//! Finds the elements around a splice, and corrects their lengths.

use super::{Editor, Level, NO_PATCH, Offset, Splice, Splices};
use crate::ber::{LengthOctets, MAX_DEPTH, Tlv, is_low};
use crate::{ErrorKind, Result};

/// An element whose content changes size.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Resized {
    start: Offset,
    end: Offset,
    length_at: Offset,
    content_at: Offset,
    content_end: Offset,
    growth: i32,
    /// Most lengths change only in their last octet, which is then written over the copy at this position in the
    /// result. For any other length this is [`NO_PATCH`].
    pub result_at: Offset,
    pub last_octet: u32,
}

impl Editor<'_> {
    /// Notes the growth of each element from the root down to the one at `target`, and returns the innermost.
    #[inline(always)]
    pub(super) fn resize_around(&mut self, target: usize, level: Level, growth: i32) -> Result<Offset> {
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
    pub(super) fn lay_out(&mut self) -> Result<usize> {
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
            (replaced, splice.result_at) = (splice.start..splice.end, splice.start.wrapping_add(shift));
            shift = shift.wrapping_add(splice.growth());
        }
        // Most lengths and ids lie before the first change of size, and so stay where they are.
        for splice in list.as_slice().iter().filter(|splice| splice.growth() != 0) {
            for element in
                resized.as_mut_slice().iter_mut().rev().take_while(|it| it.length_at >= splice.start)
            {
                element.result_at = element.result_at.wrapping_add(splice.growth());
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
        *room.get_mut(count).ok_or(None)? = Resized {
            start: own,
            end,
            length_at,
            content_at,
            content_end,
            growth,
            result_at: 0,
            last_octet: 0,
        };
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
        self.result_at = if is_patched { self.content_at - 1 } else { NO_PATCH };
        is_patched || is_indefinite
    }
}
