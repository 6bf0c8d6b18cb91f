//! Splits one line of a text into words, and masks the parts of it that are not octets.

use std::fmt;

pub(super) const ESCAPE: char = '\u{1b}';
/// A row with a text column has at most this many octets.
pub(super) const MAX_ROW_LEN: usize = 64;

/// In a shape, `9` stands for any decimal digit.
const DATE_SHAPES: [&str; 6] =
    ["9999-99-99", "9999/99/99", "9999.99.99", "99-99-9999", "99/99/9999", "99.99.9999"];
const TIME_SHAPES: [&str; 2] = ["99:99:99", "9:99:99"];

/// The prefixes that programming languages put before an octet. Each has a replacement of the same length
/// that the word parser understands.
const PREFIXES: [(&str, &str); 9] = [
    ("\\x", "0x"),
    ("16#", " 0x"),
    ("&h", "0x"),
    (" h'", " 0x"),
    (",h'", ",0x"),
    ("(byte)", "      "),
    ("(char)", "      "),
    ("(uint8_t)", "         "),
    ("(unsigned char)", "               "),
];

#[derive(Clone, Debug)]
pub(super) struct SyntaxError {
    pub line: u64,
    pub column: usize,
    pub cause: String,
}

impl fmt::Display for SyntaxError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}: {}", self.line, self.column, self.cause)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    pub number: u64,
    pub text: &'a str,
}

/// A run of letters and digits.
#[derive(Clone, Copy)]
pub(super) struct Word<'a> {
    /// The offset of the word in its line.
    pub at: usize,
    /// The characters between this word and the previous one.
    pub gap: &'a str,
    pub text: &'a str,
}

impl Line<'_> {
    pub(super) fn syntax_error(self, at: usize, cause: impl fmt::Display) -> SyntaxError {
        let before = self.text.get(..at).unwrap_or_default();
        SyntaxError { line: self.number, column: before.chars().count() + 1, cause: cause.to_string() }
    }

    /// Returns the error in the group of hex digits that should start at `at`.
    pub(super) fn bad_digit(self, at: usize) -> SyntaxError {
        let (digits, rest) = split_digits(self.text.get(at..).unwrap_or_default());
        match rest.chars().next().filter(|&c| c.is_alphanumeric() || digits.len().is_multiple_of(2)) {
            Some(c) => self.syntax_error(at + digits.len(), format_args!("{c:?} is not a hex digit")),
            None => self.syntax_error(at, "an odd number of hex digits starts here"),
        }
    }

    /// Returns whether the line is a comment. `#12` at the start of a line is the number of a message, not a
    /// comment.
    pub(super) fn is_comment(self) -> bool {
        let text = self.text.trim_start();
        let is_numbered = |rest: &str| {
            let after = rest.trim_start_matches(|c: char| c.is_ascii_digit());
            (1..=6).contains(&(rest.len() - after.len())) && after.starts_with([' ', '\t', ':'])
        };
        text.starts_with("//") || text.strip_prefix('#').is_some_and(|rest| !is_numbered(rest))
    }

    /// Returns the line in lower case, with everything masked that could be mistaken for octets. Comments and
    /// casts become spaces, and a timestamp becomes a word of letters. Every character keeps its offset.
    pub(super) fn masked(self) -> String {
        let mut text = self.text.to_ascii_lowercase();
        if text.bytes().all(|octet| octet.is_ascii_hexdigit() || octet == b' ') {
            return text;
        }
        let mut from = 0;
        while let Some(start) = text[from..].find("/*").map(|at| from + at) {
            // Wireshark's comment shows the octets as text, and a row of them may hold the end of a comment.
            let next = text[start + 2..].find(" /*").map_or(text.len(), |at| start + 2 + at);
            from = text[start + 2..next].rfind("*/").map_or(next, |at| start + at + 4);
            text.replace_range(start..from, &" ".repeat(from - start));
        }
        if text.starts_with("h'") {
            text.replace_range(..2, "0x");
        }
        for (prefix, replacement) in PREFIXES {
            if text.contains(prefix) {
                text = text.replace(prefix, replacement);
            }
        }
        let mut at = 0;
        while at < text.len() {
            let len = timestamp_len(text.as_bytes(), at);
            if len > 0 {
                text.replace_range(at..at + len, &"t".repeat(len));
            }
            at += len.max(1);
        }
        text
    }
}

/// Removes a terminal's colour codes, and the zero-width characters that editors and web pages leave behind.
pub(super) fn without_invisibles(text: String) -> String {
    if text.is_ascii() && !text.contains(ESCAPE) {
        return text;
    }
    let mut is_in_escape = false;
    let is_visible = |&c: &char| {
        let was_in_escape = is_in_escape;
        is_in_escape = c == ESCAPE || is_in_escape && !c.is_ascii_alphabetic();
        !was_in_escape && !matches!(c, ESCAPE | '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{feff}')
    };
    text.chars().filter(is_visible).map(|c| if c.is_whitespace() && c != '\t' { ' ' } else { c }).collect()
}

/// Splits a line into the lines that were folded into it, as a JSON string, syslog or a chat program folds
/// the rows of a dump.
pub(super) fn unfold(text: &str) -> Vec<&str> {
    let has_octet_escapes = || ["\\x0", "\\0", "\\1", "\\2"].iter().any(|escape| text.contains(escape));
    for line_end in ["\\r\\n", "\\n", "#012"] {
        let is_hex_next = |line: &str| split_digits(line.trim_start()).0.len() >= 2;
        if text.split(line_end).skip(1).any(is_hex_next) && !has_octet_escapes() {
            return text.split(line_end).collect();
        }
    }
    // Where the line ends have become spaces, the offsets show where rows of 16 single octets start.
    let (offset, _) = split_digits(text);
    let (mut lines, mut rest) = (Vec::new(), text);
    while (4..=8).contains(&offset.len()) && offset.bytes().all(|digit| digit == b'0') {
        let next = format!(" {:01$x} ", 16 * (lines.len() + 1), offset.len());
        let is_row = |&at: &usize| split_digits(rest[at + next.len()..].trim_start()).0.len() == 2;
        let Some(at) = rest.find(&next).filter(is_row) else { break };
        lines.push(&rest[..at]);
        rest = &rest[at + 1..];
    }
    lines.push(rest);
    lines
}

/// Splits a line into words. A script that uses no spaces may touch the hex, so letters outside ASCII form
/// words of their own.
pub(super) fn words(text: &str) -> Vec<Word<'_>> {
    let class = |c: char| (c.is_alphanumeric() || c == '_').then_some(c.is_ascii());
    let (mut words, mut end) = (Vec::new(), 0);
    while let Some((at, first)) = text[end..].char_indices().find(|&(_, c)| class(c).is_some()) {
        let (at, gap) = (end + at, &text[end..end + at]);
        end = text[at..].find(|c| class(c) != class(first)).map_or(text.len(), |len| at + len);
        words.push(Word { at, gap, text: &text[at..end] });
    }
    words
}

/// Returns the length of the date or the time of day that starts at `at`, or 0.
fn timestamp_len(text: &[u8], at: usize) -> usize {
    let (before, rest) = text.split_at(at);
    if !rest[0].is_ascii_digit() {
        return 0;
    }
    let has = |from: usize, shape: &str| {
        let fits = |(&c, wanted): (&u8, u8)| if wanted == b'9' { c.is_ascii_digit() } else { c == wanted };
        rest.get(from..from + shape.len()).is_some_and(|part| part.iter().zip(shape.bytes()).all(fits))
    };
    let is_digit = |at: usize| rest.get(at).is_some_and(u8::is_ascii_hexdigit);
    // Hex with colons has the shape of a time too, but it has a further digit beyond the next colon.
    if matches!(before, [.., digit, b':' | b'-' | b'.'] | [.., digit] if digit.is_ascii_hexdigit()) {
        return 0;
    }
    if let Some(shape) = DATE_SHAPES.iter().find(|shape| has(0, shape) && !is_digit(shape.len())) {
        return shape.len();
    }
    // A timestamp may be the seconds since the start or since 1970, to the milli-, micro- or nanosecond.
    let count = |from: usize| rest.iter().skip(from).take_while(|c| c.is_ascii_digit()).count();
    let (seconds, places) = (count(0), count(count(0) + 1));
    if has(seconds, ".") && [3, 6, 9].contains(&places) && !is_digit(seconds + 1 + places) {
        return seconds + 1 + places;
    }
    let Some(mut len) = TIME_SHAPES.iter().find(|shape| has(0, shape)).map(|shape| shape.len()) else {
        return 0;
    };
    let fraction_len = |from: usize| {
        let digits = count(from + 1);
        let is_fraction = matches!(rest.get(from), Some(b'.' | b',' | b':')) && !is_digit(from + 1 + digits);
        (is_fraction && (3..=9).contains(&digits)).then_some(1 + digits)
    };
    while let Some(fraction) = fraction_len(len) {
        len += fraction;
    }
    // The last line of hex with colons may be three octets.
    let is_alone = len == rest.len() && len <= 8 && !before.iter().any(u8::is_ascii_alphanumeric);
    if is_alone || is_digit(len) || has(len, ":") && is_digit(len + 1) {
        return 0;
    }
    len + ["+99:99", "-99:99", "+9999", "-9999"]
        .iter()
        .find(|zone| has(len, zone))
        .map_or(0, |zone| zone.len())
}

pub(super) fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().position(|octet| !octet.is_ascii_hexdigit()).unwrap_or(text.len()))
}

/// Returns the value of each hex digit.
pub(super) fn values(digits: &str) -> impl Iterator<Item = u8> {
    digits.chars().filter_map(|digit| digit.to_digit(16)).map(|value| value as u8)
}

/// Returns whether `text` is the column that shows `octets` as characters, with any bars or brackets around
/// it.
pub(super) fn is_text_of(octets: &[u8], text: &str) -> bool {
    const MAX_DELIMITERS: usize = 4;
    if octets.len() > MAX_ROW_LEN || text.len() > 4 * MAX_ROW_LEN {
        return false;
    }
    let show =
        |&octet: &u8| if octet.is_ascii_graphic() { char::from(octet).to_ascii_lowercase() } else { '.' };
    let shown = text.chars().filter(|c| !c.is_whitespace());
    let shown: String = shown.map(|c| if c.is_ascii() { c.to_ascii_lowercase() } else { '.' }).collect();
    let expected: String = octets.iter().filter(|&&octet| octet != b' ').map(show).collect();
    let is_delimiter = |part: &str| !part.contains(char::is_alphanumeric);
    shown.len() <= expected.len() + MAX_DELIMITERS
        && shown
            .split_once(&expected)
            .is_some_and(|(before, after)| is_delimiter(before) && is_delimiter(after))
}
