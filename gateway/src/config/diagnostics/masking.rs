//! Keeps secrets and subscribers out of errors, which also reach the log and the status page.
//!
//! A star stands for each hidden character, so that an error's marks stay under their columns.

use std::net::Ipv4Addr;

use crate::config::notation::cells::{is_missing, is_scientific, is_spreadsheet_error};

const QUOTES: [char; 2] = ['"', '\''];

/// Hides the admin token and the passwords of URLs in a line of the file.
pub(super) fn line(text: &str) -> String {
    let Some(key_end) = end_of_token_key(text) else { return urls(text) };
    let mut is_quoted = false;
    let mask = |(index, character): (usize, char)| {
        is_quoted ^= QUOTES.contains(&character);
        // The error may be that the quotes are missing or wrong.
        let is_value = is_quoted || index >= key_end && !"= ".contains(character);
        if is_value && !QUOTES.contains(&character) { '*' } else { character }
    };
    text.char_indices().map(mask).collect()
}

pub(super) fn may_hold_token(line: &str) -> bool {
    end_of_token_key(line).is_some()
}

/// Returns the offset after the key `token`. A near miss counts too, because the error may be that the key is
/// misspelt.
fn end_of_token_key(line: &str) -> Option<usize> {
    let mut start = 0;
    line.split(['=', '.', ' ', '{', ',', ':', '"', '\'']).find_map(|word| {
        let end = start + word.len();
        start = end + 1;
        (strsim::damerau_levenshtein(&word.to_lowercase(), "token") <= 1).then_some(end)
    })
}

/// Hides the user and the password of each URL. A URL that is being refused may lack its scheme.
pub(super) fn urls(text: &str) -> String {
    let mask = |(index, part): (usize, &str)| {
        let start = if index > 0 { Some(0) } else { part.find(':').map(|colon| colon + 1) };
        match start.zip(part.rfind('@')).filter(|(start, end)| start < end) {
            Some((start, end)) => [&part[..start], &stars(&part[start..end]), &part[end..]].concat(),
            None => part.to_owned(),
        }
    };
    Vec::from_iter(text.split("://").enumerate().map(mask)).join("://")
}

/// Hides what a message quotes from a row of a table. Any cell may be a subscriber's number or name.
pub(super) fn cells(message: &str) -> String {
    let pieces = Vec::from_iter(message.split('`'));
    // With a backtick in the cell itself, only the first and the last piece are sure to be outside it.
    let has_stray_quote = pieces.len().is_multiple_of(2);
    let is_quoted =
        |index: usize| (index % 2 == 1 || has_stray_quote) && index > 0 && index + 1 < pieces.len();
    let is_harmless =
        |cell| is_missing(cell) || is_spreadsheet_error(cell) || is_scientific(cell) && cell.len() < 10;
    let masked =
        pieces.iter().enumerate().map(|(index, &piece)| match is_quoted(index) && !is_harmless(piece) {
            true => piece.replace(char::is_alphanumeric, "*"),
            false => piece.to_owned(),
        });
    numbers(&Vec::from_iter(masked).join("`"))
}

/// Hides subscribers' numbers in a line of the configuration, and removes its comment, which may name them.
pub(super) fn subscribers(line: &str) -> String {
    let mut quote = None;
    let is_comment = |character: char| {
        if QUOTES.contains(&character) && quote.is_none_or(|open| open == character) {
            quote = quote.xor(Some(character));
        }
        character == '#' && quote.is_none()
    };
    numbers(line.split(is_comment).next().unwrap_or_default().trim_end())
}

/// Hides each series of digits that is long enough to be a subscriber's, however it is punctuated.
pub(super) fn numbers(text: &str) -> String {
    const SHORTEST: usize = 7;
    const WIDEST_GAP: usize = 3;
    let mut characters = Vec::from_iter(text.chars());
    let digits = Vec::from_iter((0..characters.len()).filter(|&index| characters[index].is_numeric()));
    let is_joined = |&before: &usize, &after: &usize| {
        let gap = &characters[before + 1..after];
        gap.len() <= WIDEST_GAP
            && !gap.iter().any(|it| "\"`:=[]".contains(*it))
            && !gap.windows(2).any(|it| it == [',', ' '])
    };
    let series = Vec::from_iter(digits.chunk_by(is_joined).filter(|series| series.len() >= SHORTEST));
    for series in series {
        let (first, last) = (series[0], series[series.len() - 1]);
        let follows = String::from_iter(characters[last + 1..].iter().take(4));
        if !is_address(&String::from_iter(&characters[first..=last]))
            && ![".csv", ".txt"].contains(&&*follows)
        {
            series.iter().for_each(|&index| characters[index] = '*');
        }
    }
    String::from_iter(characters)
}

/// Returns whether the digits and dots are IP addresses or an object identifier, which an error should still
/// show.
fn is_address(text: &str) -> bool {
    let is_ip = |part: &str| {
        let (host, prefix_len) = part.split_once('/').unwrap_or((part, ""));
        host.parse::<Ipv4Addr>().is_ok() && prefix_len.len() <= 2
    };
    let is_oid = text.split('.').count() > 4 && matches!(text.as_bytes(), [b'0'..=b'2', b'.', _, b'.', ..]);
    is_oid || text.split(',').all(is_ip)
}

pub(super) fn stars(secret: &str) -> String {
    "*".repeat(secret.chars().count())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn subscribers_are_hidden_in_any_punctuation() {
        for (text, expected) in [
            ("imsi = ['00101', '001010000000001'] # Ann", "imsi = ['00101', '***************']"),
            ("called_number = \"+44 (0) 7700-900 OO5#\"", "called_number = \"+** (*) ****-*** OO*#\""),
            (
                "allow = ['198.51.100.0/24'], codes = [10, 201, 202]",
                "allow = ['198.51.100.0/24'], codes = [10, 201, 202]",
            ),
            ("context = '0.4.0.0.1.0.50.1'", "context = '0.4.0.0.1.0.50.1'"),
            ("imsi_file = 'gold-20260102.csv'", "imsi_file = 'gold-20260102.csv'"),
        ] {
            assert_eq!(subscribers(text), expected);
        }
        assert_eq!(cells("`Ann 4477*` ends with `*`"), "`*** *****` ends with `*`");
        assert_eq!(cells("`2.34E+14` or `#N/A`"), "`2.34E+14` or `#N/A`");
        assert_eq!(cells("`O`Neil` is not a number"), "`*`****` is not a number");
    }

    #[test]
    fn only_secrets_are_hidden_and_each_column_stays() {
        for (text, expected) in [
            ("listen = 'tcp://127.0.0.1:2905'", "listen = 'tcp://127.0.0.1:2905'"),
            ("name = 'a@b'", "name = 'a@b'"),
            ("admin.tokn = 'a b'", "admin.tokn = '***'"),
            ("token = “ab”", "token = ****"),
            ("store = 'redis://me:p@ß@host/2'", "store = 'redis://******@host/2'"),
            ("sentinels = ['redis://:a@x', 'redis://:b@y']", "sentinels = ['redis://**@x', 'redis://**@y']"),
            ("store = 'me:ab@host:6379'", "store = 'me:**@host:6379'"),
        ] {
            assert_eq!(line(text), expected);
        }
    }
}
