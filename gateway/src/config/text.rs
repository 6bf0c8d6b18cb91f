//! Reads a text file however it was saved.

use std::borrow::Cow;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::Diagnostic;

/// The text with `\n` for every line end, and a plain space for a no-break one.
///
/// Octets that are not valid in the encoding become U+FFFD. They do no harm in a comment or in a column of
/// names, and no name or number accepts them.
pub(super) fn read(path: &Path) -> Result<String, Diagnostic> {
    read_as(path, |_| UTF_8)
}

/// The same for a table. Excel saves CSV in the code page of Windows, which has no-break spaces and dashes.
pub(super) fn read_table(path: &Path) -> Result<String, Diagnostic> {
    read_as(path, |octets| if str::from_utf8(octets).is_ok() { UTF_8 } else { WINDOWS_1252 })
}

fn read_as(path: &Path, unmarked: fn(&[u8]) -> &'static Encoding) -> Result<String, Diagnostic> {
    let octets = std::fs::read(path).map_err(|error| {
        Diagnostic::of_file(path, format!("cannot read it: {error}"), "check the path and its permissions")
    })?;
    decode_as(&octets, unmarked(&octets)).ok_or_else(|| {
        Diagnostic::of_file(
            path,
            "this is not a text file",
            "save it as plain text or, from a spreadsheet, as CSV",
        )
    })
}

pub(super) fn decode(octets: &[u8]) -> Option<String> {
    decode_as(octets, UTF_8)
}

/// `unmarked` is the encoding of a text that has no byte-order mark and is not UTF-16.
fn decode_as(octets: &[u8], unmarked: &'static Encoding) -> Option<String> {
    let (encoding, mark_len) = Encoding::for_bom(octets).unwrap_or(match octets {
        [1..=0xff, 0, ..] => (UTF_16LE, 0),
        [0, 1..=0xff, ..] => (UTF_16BE, 0),
        _ => (unmarked, 0),
    });
    let (text, _) = encoding.decode_without_bom_handling(&octets[mark_len..]);
    // Old DOS tools end a file with Ctrl-Z.
    let text = text.trim_end_matches('\u{1a}');
    (!text.contains('\0')).then(|| text.replace("\r\n", "\n").replace('\r', "\n").replace('\u{a0}', " "))
}

/// Direction marks and characters of no width, which phones and web pages put around numbers.
pub(super) fn is_invisible(character: char) -> bool {
    matches!(character, '\u{ad}' | '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}

/// The text without invisible marks, and with ASCII for each kind of space, dash and digit.
pub(super) fn plain(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let ascii = |character: char| {
        let shifted = |from: char, to: u8| char::from((u32::from(character) - u32::from(from)) as u8 + to);
        match character {
            '\u{2010}'..='\u{2015}' | '\u{2212}' => '-',
            // Full-width, Arabic-Indic and Persian forms.
            '\u{ff01}'..='\u{ff5e}' => shifted('\u{ff01}', b'!'),
            '\u{660}'..='\u{669}' => shifted('\u{660}', b'0'),
            '\u{6f0}'..='\u{6f9}' => shifted('\u{6f0}', b'0'),
            _ if character.is_whitespace() => ' ',
            _ => character,
        }
    };
    text.chars().filter(|&character| !is_invisible(character)).map(ascii).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_common_encoding_reads_alike() {
        let utf16 =
            |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
        for octets in [
            b"a\nb\n".to_vec(),
            b"\xef\xbb\xbfa\r\nb\r\n".to_vec(),
            b"a\rb\r\x1a".to_vec(),
            utf16("\u{feff}a\r\nb\r\n", u16::to_le_bytes),
            utf16("\u{feff}a\nb\n", u16::to_be_bytes),
            utf16("a\nb\n", u16::to_le_bytes),
        ] {
            assert_eq!(decode(&octets).as_deref(), Some("a\nb\n"), "{octets:02x?}");
        }
    }

    #[test]
    fn a_workbook_is_not_text() {
        assert_eq!(decode(b"PK\x03\x04\x14\x00\x06\x00"), None);
    }
}
