//! Reads the notations that are not a series of numbers, which are strings with escapes and Base64.

use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::line::split_digits;

/// The range of a literal in its line, and the octets that it stands for.
pub(super) type Literal = (Range<usize>, Vec<u8>);

const QUOTES: [char; 2] = ['"', '\''];
/// A shorter word is taken for Base64 only as the last line of a wrapped text.
const MIN_BASE64_LEN: usize = 16;

/// Reads a string of C or Python, in which printable octets stand for themselves. The string has to hold a
/// numeric escape, unless it `may_continue` the string of the line before.
pub(super) fn escaped(text: &str, may_continue: bool) -> Option<Literal> {
    const MAX_QUOTES: usize = 16;
    let is_numeric =
        |&(at, _): &(usize, &str)| matches!(text.as_bytes().get(at + 1), Some(b'x' | b'0'..=b'3'));
    let first_escape = text.match_indices('\\').find(is_numeric).map(|(at, _)| at);
    if first_escape.is_none() && !may_continue {
        return None;
    }
    // Python's `b'...'` may stand inside a string of JSON.
    let is_outer = |at: usize| text[at + 1..].starts_with("b'") && !text[..at].ends_with('b');
    let quotes = text.match_indices(QUOTES).filter(|&(at, _)| !is_outer(at));
    let quoted = quotes.take(MAX_QUOTES).find_map(|(at, quote)| {
        let (len, octets) = unescape(&text[at + 1..], quote.chars().next())?;
        let span = at + 1..at + 1 + len;
        first_escape.is_none_or(|escape| span.contains(&escape)).then_some((span, octets))
    });
    let unquoted = || {
        let start = text[..first_escape?].rfind(char::is_whitespace).map_or(0, |at| at + 1);
        Some((start..text.len(), unescape(text.get(start..)?, None)?.1))
    };
    // PostgreSQL and others write one `\x` before all the digits, and a doubled backslash is no octet.
    let is_hex = |span: &Range<usize>| {
        let content = &text[span.clone()];
        content.starts_with("\\\\x")
            || content
                .strip_prefix("\\x")
                .is_some_and(|digits| split_digits(digits).1.is_empty() && digits.len() > 8)
    };
    quoted.or_else(unquoted).filter(|(span, octets)| !octets.is_empty() && !is_hex(span))
}

/// Returns the length of the string up to its closing `quote`, or up to the end of the text if `quote` is
/// `None`, and the string's octets.
fn unescape(text: &str, quote: Option<char>) -> Option<(usize, Vec<u8>)> {
    let (mut rest, mut octets) = (text, Vec::new());
    while !quote.map_or(rest.is_empty(), |quote| rest.starts_with(quote)) {
        let (octet, len) = match rest.as_bytes() {
            [b'\\', b'x', ..] => {
                let digits = split_digits(&rest[2..]).0;
                let digits = digits.get(..2).unwrap_or(digits);
                (u8::from_str_radix(digits, 16).ok()?, 2 + digits.len())
            }
            [b'\\', digits @ ..] if matches!(digits, [b'0'..=b'7', ..]) => {
                let len = digits.iter().take(3).take_while(|digit| matches!(digit, b'0'..=b'7')).count();
                (u8::from_str_radix(&rest[1..=len], 8).ok()?, 1 + len)
            }
            // The letters name the control characters from 7 to 13.
            &[b'\\', c @ b' '..=b'~', ..] => ("abtnvfr".find(char::from(c)).map_or(c, |at| 7 + at as u8), 2),
            &[c @ b' '..=b'~', ..] => (c, 1),
            _ => return None,
        };
        octets.push(octet);
        rest = &rest[len..];
    }
    Some((text.len() - rest.len(), octets))
}

/// Reads the longest word of the line that is Base64. A short word is accepted if it `may_continue` the line
/// before.
pub(super) fn base64(text: &str, may_continue: bool) -> Option<Literal> {
    let is_foreign = |c: char| !c.is_ascii_alphanumeric() && c != '+' && c != '/';
    let mut words = text.split(is_foreign).filter(|word| !word.is_empty());
    let is_convincing = |word: &&str| {
        word.len() >= MIN_BASE64_LEN
            && word.contains(|c: char| c.is_ascii_uppercase())
            && word.contains(|c: char| !c.is_ascii_hexdigit() && c != 'x')
    };
    let longest = words.clone().filter(is_convincing).max_by_key(|word| word.len());
    let word = longest.or_else(|| words.next_back().filter(|_| may_continue))?;
    let start = word.as_ptr().addr() - text.as_ptr().addr();
    Some((start..start + word.len(), STANDARD_NO_PAD.decode(word).ok()?))
}
