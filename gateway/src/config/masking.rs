//! Keeps secrets out of errors, which also reach the log and the status page.
//!
//! A star stands for each hidden character, so that an error's marks stay under their columns.

const QUOTES: [char; 2] = ['"', '\''];

/// A line of the file, without the admin token and the passwords of URLs.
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

/// The error may be that the key is misspelt.
fn end_of_token_key(line: &str) -> Option<usize> {
    let mut start = 0;
    line.split(['=', '.', ' ', '{', ',', ':', '"', '\'']).find_map(|word| {
        let end = start + word.len();
        start = end + 1;
        (strsim::damerau_levenshtein(&word.to_lowercase(), "token") <= 1).then_some(end)
    })
}

/// Hides what stands before the `@` of each URL. One that is being refused may lack its scheme.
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

pub(super) fn stars(secret: &str) -> String {
    "*".repeat(secret.chars().count())
}

#[cfg(test)]
mod tests {
    use super::*;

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
