//! The look-alikes and invisible characters that phones, web pages and word processors put into numbers.

use std::borrow::Cow;

use capgate_config_file::is_invisible;

/// Returns the text without invisible characters, and with ASCII for every kind of space, dash and digit.
pub(crate) fn plain(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let ascii = |character: char| {
        let shifted = |from: char, to: u8| char::from((u32::from(character) - u32::from(from)) as u8 + to);
        match character {
            '\u{2010}'..='\u{2015}' | '\u{2212}' => '-',
            // These are the full-width, Arabic-Indic and Persian forms.
            '\u{ff01}'..='\u{ff5e}' => shifted('\u{ff01}', b'!'),
            '\u{660}'..='\u{669}' => shifted('\u{660}', b'0'),
            '\u{6f0}'..='\u{6f9}' => shifted('\u{6f0}', b'0'),
            _ if character.is_whitespace() => ' ',
            _ => character,
        }
    };
    text.chars().filter(|&character| !is_invisible(character)).map(ascii).collect()
}
