//! Reads a dump, in which each row starts with its offset. A log or a mail may have put other text before the
//! offset.

use super::Scanned;
use super::line::{Line, MAX_ROW_LEN, SyntaxError, is_text_of, split_digits};
use crate::capture::detect;

/// Offsets are mostly hex. `od` counts in octal, and some tracers in decimal.
const RADIXES: [u32; 3] = [16, 10, 8];
const MAX_LEN: usize = 1 << 18;
const ROW_LEN: usize = 16;
/// A text column has a character for each octet, and at most a gap and two bars besides.
const TEXT_COLUMN_EXTRA: usize = 3;
/// An offset is not looked for further into a line than this.
const MAX_PREFIX_LEN: usize = 512;
/// The offsets of `od`, and of `hexdump` without `-C`, have seven digits.
const OD_OFFSET_LEN: usize = 7;

/// A number in a line that may be an offset, with what follows it.
#[derive(Clone, Copy)]
struct Row<'a> {
    at: usize,
    offset: &'a str,
    /// Whether a colon, a bar or the like follows the offset.
    is_marked: bool,
    /// Whether there are words before the offset.
    has_prefix: bool,
    /// Whether the offset is formatted differently from the groups of digits after it.
    stands_out: bool,
    gap_len: usize,
    /// The number of digits in the first group. It is 0 if the offset ends the line.
    group_len: usize,
    has_second_group: bool,
    rest: &'a str,
}

fn is_in_gap(c: char) -> bool {
    c.is_whitespace() || "-,|".contains(c)
}

/// Splits `text` into a group of digits without its `0x`, the gap after it, and the rest. Returns `None` if
/// the text does not start with a word of hex.
fn group(text: &str) -> Option<(&str, &str, &str)> {
    let (digits, after) = split_digits(text.strip_prefix("0x").unwrap_or(text));
    let rest = after.trim_start_matches(is_in_gap);
    let gap = &after[..after.len() - rest.len()];
    (!digits.is_empty() && (after.is_empty() || !gap.is_empty())).then_some((digits, gap, rest))
}

impl<'a> Row<'a> {
    fn all(line: Line<'a>) -> impl Iterator<Item = Self> {
        let text = line.text.as_bytes();
        let may_start = move |&at: &usize| {
            text[at].is_ascii_hexdigit()
                && match text[..at] {
                    [.., before, b':'] => !before.is_ascii_hexdigit(),
                    [.., before] => b" \t[(<>|+\"'`".contains(&before),
                    [] => true,
                }
        };
        (0..text.len().min(MAX_PREFIX_LEN)).filter(may_start).filter_map(move |at| Self::parse(line, at))
    }

    fn parse(line: Line<'a>, at: usize) -> Option<Self> {
        let (prefix, text) = line.text.split_at(at);
        let (offset, after) = split_digits(text.strip_prefix("0x").unwrap_or(text));
        let rest = after.strip_prefix(['h', 'H']).unwrap_or(after);
        let rest = rest.trim_start_matches(|c: char| c.is_whitespace() || ":|])>-".contains(c));
        let gap = &after[..after.len() - rest.len()];
        let (first, next_gap, next) = if rest.is_empty() { ("", "", "") } else { group(rest)? };
        let is_apart = gap.contains(char::is_whitespace) || offset.len() >= 4 && first.len() <= 2;
        let is_octal = offset.len() == OD_OFFSET_LEN && first.len() == 3;
        if !(1..=16).contains(&offset.len()) || !is_apart || first.len() % 2 == 1 && !is_octal {
            return None;
        }
        let second = group(next).filter(|(second, ..)| second.len() <= first.len());
        Some(Self {
            at,
            offset,
            is_marked: !gap.trim().is_empty(),
            has_prefix: prefix.contains(char::is_alphanumeric),
            stands_out: offset.len() != first.len() || gap.len() > second.map_or(1, |_| next_gap.len()),
            gap_len: gap.len(),
            group_len: first.len(),
            has_second_group: second.is_some(),
            rest,
        })
    }

    fn value(&self, radix: u32) -> Option<u64> {
        u64::from_str_radix(self.offset, radix).ok()
    }

    /// Returns whether this row can be the first of a dump. A dump starts at offset 0. A row at the start of
    /// its line may also begin an excerpt, or a dump of memory.
    fn starts_dump(&self) -> bool {
        let is_set_off = self.is_marked || self.gap_len > 1;
        let is_clear = self.stands_out && self.group_len > 0 && (self.has_second_group || is_set_off);
        match self.value(16) {
            _ if !is_clear => false,
            Some(0) => !self.has_prefix || self.is_marked || self.offset.len() >= 4,
            _ if self.has_prefix || self.offset.len() < 4 => false,
            Some(offset) if offset <= MAX_LEN as u64 => offset.is_multiple_of(ROW_LEN as u64) && is_set_off,
            _ => self.is_marked && self.has_second_group,
        }
    }
}

pub(super) struct Dump {
    /// Whether the dump is tshark's second print of octets that it has reassembled.
    pub is_derived: bool,
    /// Whether the dump's first row has no words before it.
    pub is_bare: bool,
    /// The first syntax error. The rows after it are skipped.
    pub syntax_error: Option<SyntaxError>,
    /// The octets so far, with those of each group in the order in which they are written.
    pub octets: Vec<u8>,
    /// The first row's offset, in each radix that all offsets so far agree with.
    bases: Vec<(u32, u64)>,
    offset_len: usize,
    is_marked: bool,
    group_len: usize,
    is_octal: bool,
    first_row_len: usize,
    last_row_len: usize,
    /// Whether the last line was a star, which `hexdump` prints for rows that repeat the previous one.
    is_repeating: bool,
    /// The number of filler octets in the last word, which the final offset of a dump of words reveals.
    filler_len: usize,
}

impl Dump {
    pub(super) fn start(line: Line<'_>) -> Option<Self> {
        let row = Row::all(line).find(Row::starts_dump)?;
        let mut dump = Self {
            is_derived: false,
            is_bare: !row.has_prefix && row.offset.len() >= 4,
            syntax_error: None,
            octets: Vec::new(),
            bases: RADIXES.into_iter().filter_map(|radix| Some((radix, row.value(radix)?))).collect(),
            offset_len: row.offset.len(),
            is_marked: row.is_marked,
            group_len: row.group_len,
            is_octal: row.offset.len() == OD_OFFSET_LEN && row.group_len.is_multiple_of(3),
            first_row_len: 0,
            last_row_len: 0,
            is_repeating: false,
            filler_len: 0,
        };
        dump.read_row(line, &row);
        dump.first_row_len = dump.last_row_len;
        Some(dump)
    }

    /// Adds the line if it belongs to this dump, and returns whether it does.
    pub(super) fn add(&mut self, line: Line<'_>) -> bool {
        if line.text == "*" || line.text.ends_with(" *") && line.text.matches('*').count() == 1 {
            self.is_repeating = true;
        }
        let rows: Vec<_> = Row::all(line).filter(|row| self.has_style_of(row)).collect();
        let next = rows.iter().find(|row| self.bases.iter().any(|&base| self.position(row, base).is_some()));
        if let Some(row) = next.filter(|_| self.syntax_error.is_none()) {
            self.add_row(line, row);
            return true;
        }
        let is_restart = |row: &Row<'_>| row.value(16).is_some_and(|value| value <= self.bases[0].1);
        let is_stray = |row: &&Row<'_>| row.offset.len() >= 4 && row.stands_out && row.group_len > 0;
        match rows.iter().rfind(is_stray) {
            Some(row) if !is_restart(row) && !self.is_whole() && row.has_prefix != self.is_bare => {
                let (radix, base) = self.bases[0];
                let expected = base.saturating_add(self.octets.len() as u64);
                let expected = match radix {
                    16 => format!("{expected:04x}"),
                    10 => format!("{expected:04}"),
                    _ => format!("{expected:04o}"),
                };
                self.syntax_error.get_or_insert(
                    line.syntax_error(row.at, format_args!("the offset should be {expected}")),
                );
                true
            }
            // The final offset of a dump that has a syntax error belongs to the dump, and is not a message of
            // its own.
            _ if self.syntax_error.is_some() => rows.iter().any(|row| row.group_len == 0 && !row.has_prefix),
            _ => self.is_repeating && line.text.ends_with('*'),
        }
    }

    fn has_style_of(&self, row: &Row<'_>) -> bool {
        let is_padded_alike = row.offset.len() == self.offset_len && self.offset_len >= 4;
        (row.is_marked == self.is_marked || row.group_len == 0)
            && (is_padded_alike || self.offset_len < 4 && row.stands_out && row.group_len > 0)
    }

    /// Returns the position of the row in the dump, if the row follows on from the rows so far.
    fn position(&self, row: &Row<'_>, (radix, base): (u32, u64)) -> Option<usize> {
        let (position, len) =
            (usize::try_from(row.value(radix)?.checked_sub(base)?).ok()?, self.octets.len());
        let follows = match position.checked_sub(len) {
            Some(0) => true,
            Some(ahead) if self.is_repeating && self.last_row_len > 0 => {
                ahead.is_multiple_of(self.last_row_len) || row.group_len == 0
            }
            Some(_) => false,
            None => row.group_len == 0 && len - position < self.word_len(),
        };
        (follows && (1..=MAX_LEN).contains(&position)).then_some(position)
    }

    fn add_row(&mut self, line: Line<'_>, row: &Row<'_>) {
        self.bases = self.bases.iter().copied().filter(|&base| self.position(row, base).is_some()).collect();
        let position = self.position(row, self.bases[0]).unwrap_or_default();
        while self.octets.len() < position {
            self.octets.extend_from_within(self.octets.len() - self.last_row_len..);
        }
        (self.filler_len, self.is_repeating) = (self.octets.len() - position, false);
        self.read_row(line, row);
    }

    /// Appends the octets of the row, without its text column, which may look like hex too.
    fn read_row(&mut self, line: Line<'_>, row: &Row<'_>) {
        let (start, mut rest) = (self.octets.len(), row.rest);
        while !rest.is_empty() {
            let Some((digits, gap, next)) = group(rest).filter(|(digits, ..)| self.push(digits).is_some())
            else {
                self.syntax_error = Some(line.bad_digit(line.text.len() - rest.len()));
                break;
            };
            let (octets, behind) = (&self.octets[start..], &rest[rest.len() - next.len() - gap.len()..]);
            let is_group = |word: &str| group(word).is_some_and(|(word, ..)| word.len() <= digits.len());
            let is_set_off = gap.len() > 1 || octets.len().is_multiple_of(ROW_LEN);
            // The text column no longer matches if someone has edited the octets.
            let is_stale_text = || {
                let is_full =
                    |word: &str| is_group(word) && word.trim_start_matches("0x").len() == digits.len();
                let mut words = next.split_whitespace();
                next.chars().nth(octets.len().min(MAX_ROW_LEN) + TEXT_COLUMN_EXTRA).is_none()
                    && !(words.next_back().is_some_and(is_group) && words.all(is_full))
            };
            let has_ended = match is_group(next) {
                true => {
                    (is_set_off || octets.len() > 2) && is_text_of(octets, behind)
                        || is_set_off && is_stale_text()
                }
                false => is_set_off || !next.starts_with(char::is_alphanumeric) || is_text_of(octets, behind),
            };
            rest = if has_ended { "" } else { next };
        }
        self.last_row_len = self.octets.len() - start;
    }

    fn push(&mut self, digits: &str) -> Option<()> {
        match self.is_octal {
            true => {
                let word = u16::from_str_radix(digits, 8).ok()?.to_be_bytes();
                self.octets.extend(&word[usize::from(self.word_len() == 1)..]);
            }
            false => self.octets.extend(hex::decode(digits).ok()?),
        }
        Some(())
    }

    /// Returns the count of octets in a group.
    fn word_len(&self) -> usize {
        self.group_len / if self.is_octal { 3 } else { 2 }
    }

    /// Returns whether the latest row is shorter than the first, which only the last row of a dump is.
    pub(super) fn has_short_row(&self) -> bool {
        self.last_row_len < self.first_row_len
    }

    fn is_whole(&self) -> bool {
        self.syntax_error.is_none() && detect::whole(&self.octets).is_some()
    }

    pub(super) fn is_complete(&self) -> bool {
        self.has_short_row() && self.is_whole()
    }

    /// Returns the octets of the dump, or its syntax error.
    ///
    /// `od -x`, `hexdump` and `xxd -e` print little-endian words. The byte order that yields a message is
    /// used, or else the one that the format of the offsets suggests.
    pub(super) fn finish(self) -> Scanned {
        let swapped = self.octets.chunks(self.word_len().max(1)).flat_map(|word| word.iter().rev());
        let mut orders = [self.octets.clone(), swapped.copied().collect()];
        orders.iter_mut().for_each(|octets| octets.truncate(self.octets.len() - self.filler_len));
        if self.offset_len == OD_OFFSET_LEN && !self.is_marked {
            orders.reverse();
        }
        let best = orders.iter().position(|octets| detect::whole(octets).is_some()).unwrap_or(0);
        self.syntax_error.map_or(Scanned::Octets(std::mem::take(&mut orders[best])), Scanned::SyntaxError)
    }
}
