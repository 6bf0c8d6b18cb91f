//! Reads a text file however it was saved.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::config::diagnostics::Diagnostic;

/// Returns the text with `\n` for every line end, and a plain space for every no-break space.
///
/// Octets that are not valid in the encoding become U+FFFD. They do no harm in a comment or in a column of
/// names, and no name or number accepts them.
pub(super) fn read(path: &Path) -> Result<String, Diagnostic> {
    read_as(path, |_| UTF_8)
}

/// Reads like [`read`], but takes a file that is not UTF-8 for Windows-1252, in which Excel saves CSV.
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
