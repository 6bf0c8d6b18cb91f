//! Keeps text from a file or a peer from acting on a terminal or forging a line of the log.

use std::borrow::Cow;
use std::fmt::Write;

use unicode_normalization::char::is_combining_mark;

/// Returns false for line ends, control characters, direction marks and everything else that does not show as
/// itself.
pub(crate) fn is_printable(character: char) -> bool {
    match character {
        ' '..='~' => true,
        _ => !character.is_ascii() && (character.escape_debug().len() == 1 || is_combining_mark(character)),
    }
}

/// Returns the text with an escape for each character that is not printable. The escapes are valid in JSON
/// too.
pub(crate) fn escaped(text: &str) -> Cow<'_, str> {
    if text.chars().all(is_printable) {
        return text.into();
    }
    let mut out = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\n' => out.push_str("\\n"),
            '\t' => out.push_str("\\t"),
            _ if is_printable(character) => out.push(character),
            _ => character.encode_utf16(&mut [0; 2]).iter().for_each(|unit| _ = write!(out, "\\u{unit:04x}")),
        }
    }
    out.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_does_not_show_is_escaped() {
        assert_eq!(escaped("pre\u{301}payé \"上海\" \\"), "pre\u{301}payé \"上海\" \\");
        assert_eq!(
            escaped("a\nb\r\x1b[2J\x7f\u{85}\u{9b}\u{202e}\u{2066}\u{2028}\u{e0041}"),
            r"a\nb\u000d\u001b[2J\u007f\u0085\u009b\u202e\u2066\u2028\udb40\udc41"
        );
    }
}
