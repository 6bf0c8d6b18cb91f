//! One line of pasted hex: plain digits with any separators, or the row of a dump.

use std::fmt;

/// The most that a text column takes: a character for each octet, a gap and two bars.
const MAX_TEXT_LEN: usize = ROW_LEN + 3;
const ROW_LEN: usize = 16;
const MAX_OFFSET: usize = 1 << 18;

#[derive(Debug)]
pub(super) struct Mistake {
    pub line: u64,
    pub column: usize,
    pub cause: String,
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}: {}", self.line, self.column, self.cause)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    pub number: u64,
    pub text: &'a str,
}

/// The row of a dump, behind its offset.
pub(super) struct Row<'a> {
    pub offset: usize,
    /// `hexdump` without options prints little-endian words, and is known by its seven-digit offsets.
    is_swapped: bool,
    rest: &'a str,
}

impl<'a> Line<'a> {
    /// A mistake at the start of `rest`, which is a tail of the line.
    pub(super) fn mistake(self, rest: &str, cause: impl fmt::Display) -> Mistake {
        let before = self.text.get(..self.text.len().saturating_sub(rest.len())).unwrap_or_default();
        Mistake { line: self.number, column: before.chars().count() + 1, cause: cause.to_string() }
    }

    fn bad_character(self, rest: &str) -> Mistake {
        self.mistake(rest, format_args!("{:?} is not a hex digit", rest.chars().next().unwrap_or(' ')))
    }

    /// Appends the value of each digit.
    /// Only a line of one unbroken run may have an odd count, as it may be wrapped.
    pub(super) fn digits(self, digits: &mut Vec<u8>) -> Result<(), Mistake> {
        let (mut rest, mut runs, mut odd_run) = (self.text, 0, None);
        loop {
            rest = rest.trim_start_matches(|c: char| c.is_whitespace() || ":,;-\"'{}[]".contains(c));
            if rest.is_empty() || rest == "\\" || rest.starts_with('#') || rest.starts_with("//") {
                break;
            }
            let unprefixed = ["0x", "0X", "\\x"].into_iter().find_map(|prefix| rest.strip_prefix(prefix));
            let (mut run, mut after) = split_digits(unprefixed.unwrap_or(rest));
            if run.len() > 1 && run.ends_with('0') && after.starts_with(['x', 'X']) && run.len() % 2 == 1 {
                (run, after) = unprefixed.unwrap_or(rest).split_at(run.len() - 1);
            }
            match run.len() {
                0 if after.is_empty() => return Err(self.mistake(rest, "no digits follow")),
                0 => return Err(self.bad_character(after)),
                1 if unprefixed.is_some() => digits.push(0),
                len if len % 2 == 1 => odd_run = odd_run.or(Some(rest)),
                _ => {}
            }
            digits.extend(run.bytes().map(value));
            (rest, runs) = (after, runs + 1);
        }
        odd_run.filter(|_| runs > 1).map_or(Ok(()), |run| Err(self.odd(run)))
    }

    pub(super) fn odd(self, run: &str) -> Mistake {
        self.mistake(run, "an odd number of hex digits starts here")
    }

    /// `None` unless the line starts with an offset. Inside a dump, less is needed to take it for one.
    pub(super) fn row(self, is_in_dump: bool) -> Option<Row<'a>> {
        let text = self.text.trim_start();
        let (digits, after) = split_digits(text.strip_prefix("0x").unwrap_or(text));
        let offset = usize::from_str_radix(digits, 16).ok().filter(|&offset| offset <= MAX_OFFSET)?;
        let (has_colon, gap) = after.strip_prefix(':').map_or((false, after), |gap| (true, gap));
        let rest = gap.trim_start();
        let (gap_len, group_len) = (gap.len() - rest.len(), split_digits(rest).0.len());
        let is_row = match group_len {
            0 => is_in_dump && rest.is_empty(),
            _ if gap_len == 0 => false,
            _ if is_in_dump => true,
            _ if offset == 0 => has_colon || group_len != digits.len(),
            _ => offset % ROW_LEN == 0 && (has_colon || gap_len > 1 && group_len == 2),
        };
        let is_swapped = digits.len() == 7 && group_len == 4 && !has_colon;
        (is_row && (4..=8).contains(&digits.len())).then_some(Row { offset, is_swapped, rest })
    }

    /// Appends the octets of the row, without its text column, which may look like hex too.
    pub(super) fn octets(self, row: &Row<'a>, octets: &mut Vec<u8>) -> Result<(), Mistake> {
        let (start, mut rest) = (octets.len(), row.rest);
        while !rest.is_empty() {
            let (group, gap) = split_digits(rest);
            if !gap.is_empty() && !gap.starts_with([' ', '\t', '\u{a0}', '-']) || group.is_empty() {
                return Err(self.bad_character(gap));
            }
            if group.len() % 2 == 1 {
                return Err(self.odd(rest));
            }
            let pairs = group.as_bytes().chunks_exact(2).map(|pair| value(pair[0]) << 4 | value(pair[1]));
            if row.is_swapped {
                octets.extend(pairs.rev())
            } else {
                octets.extend(pairs)
            }

            rest = gap.strip_prefix('-').unwrap_or(gap).trim_start();
            let gap_len = gap[..gap.len() - rest.len()].chars().count();
            let may_end = gap_len > 1 || octets.len() - start == ROW_LEN;
            let is_hex = || {
                rest.split_whitespace()
                    .all(|word| word.len() == group.len() && split_digits(word).1.is_empty())
            };
            // The text is out of date where someone has changed the octets.
            let is_stale_text = || rest.chars().count() <= MAX_TEXT_LEN && (gap_len > 2 || !is_hex());
            if may_end && (is_text_of(&octets[start..], rest) || is_stale_text()) {
                break;
            }
        }
        Ok(())
    }
}

fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().position(|octet| !octet.is_ascii_hexdigit()).unwrap_or(text.len()))
}

fn value(digit: u8) -> u8 {
    char::from(digit).to_digit(16).unwrap_or(0) as u8
}

fn is_text_of(octets: &[u8], text: &str) -> bool {
    let shows = |text: &str| {
        let shown = text.chars().filter(|c| !c.is_whitespace()).map(|c| if c == '·' { '.' } else { c });
        let octets = octets.iter().filter(|&&octet| octet != b' ');
        shown.eq(octets.map(|&octet| if octet.is_ascii_graphic() { char::from(octet) } else { '.' }))
    };
    shows(text) || text.strip_prefix('|').and_then(|text| text.strip_suffix('|')).is_some_and(shows)
}
