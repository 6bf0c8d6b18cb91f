//! Finds the ways in which one line can be read as octets. `62, 14, 48` may be hex or decimal, and only the
//! whole message shows which.

use std::cmp::Reverse;
use std::ops::Range;

use super::line::{self, Line, MAX_ROW_LEN, SyntaxError, Word, is_text_of, split_digits, values};
use super::literal::{self, Literal};
use crate::capture::detect;

/// A word with this many digits is too long to be a number in a sentence.
const LONG_WORD: usize = 16;
/// From this length on, a word with an odd number of digits is taken for a wrapped part of a message.
const LONG_ODD_WORD: usize = 21;
/// At most this many numbers before a message, such as its length, may be mistaken for its start.
const MAX_HEAD_WORDS: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Notation {
    /// The only row of a dump.
    Row,
    Escaped,
    /// Groups of any even count of digits, with or without `0x`.
    Hex,
    /// Each word is one octet in hex, without leading zeros.
    ShortHex,
    /// Each word is one octet in decimal. Java prints them signed, and may mix them with words that start
    /// with `0x`.
    Decimal,
    Base64,
}

/// One way to read a line as octets.
pub(super) struct Interpretation {
    pub notation: Notation,
    /// The value of each hex digit. A line may be wrapped in the middle of an octet.
    pub digits: Vec<u8>,
    /// The offsets in `digits` at which the octets may start, the likeliest first.
    pub starts: Vec<usize>,
    /// The offset in `digits` at which the octets end if the last word belongs to the text after them.
    pub early_end: Option<usize>,
    pub words_before: usize,
    pub has_words_after: bool,
    /// The offset in the line of the last word that has an odd number of digits.
    pub odd_at: usize,
    /// Whether the line ends in the first digit of an octet, as where a terminal has wrapped it.
    ends_in_half: bool,
    word_count: usize,
}

impl Interpretation {
    pub(super) fn of_octets(notation: Notation, octets: &[u8], words_before: usize) -> Self {
        Self {
            notation,
            digits: octets.iter().flat_map(|octet| [octet >> 4, octet & 0xf]).collect(),
            starts: vec![0],
            early_end: None,
            words_before,
            has_words_after: false,
            odd_at: 0,
            ends_in_half: false,
            word_count: 0,
        }
    }

    fn of_literal(notation: Notation, (span, octets): Literal, line: Line<'_>) -> Self {
        // The `b` of Python's `b'...'` does not count as a word.
        let before = line.text[..span.start].trim_end_matches(['"', '\'']).trim_end_matches('b');
        let has_words_after = line.text[span.end..].contains(char::is_alphanumeric);
        Self { has_words_after, ..Self::of_octets(notation, &octets, line::words(before).len()) }
    }

    /// Returns the digits from the likeliest start on.
    pub(super) fn likeliest(&self) -> &[u8] {
        &self.digits[self.starts[0]..]
    }

    /// Returns whether the line holds nothing but these octets.
    pub(super) fn is_bare(&self) -> bool {
        self.words_before == 0 && !self.has_words_after
    }

    pub(super) fn is_whole(&self) -> bool {
        self.starts.iter().any(|&start| is_whole(&self.digits[start..]))
    }
}

pub(super) fn pack(digits: &[u8]) -> Vec<u8> {
    digits.chunks_exact(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

fn is_whole(digits: &[u8]) -> bool {
    let octets = pack(digits);
    digits.len().is_multiple_of(2)
        && detect::whole(&octets).is_some_and(|it| detect::is_convincing(it, &octets))
}

/// The possible contents of a line.
pub(super) enum Interpretations {
    /// Alternative interpretations, the likeliest first, and the bad digit in the line's hex if there is one.
    Alternatives(Vec<Interpretation>, Option<SyntaxError>),
    /// Several interpretations, of which each is a whole message.
    Several(Vec<Interpretation>),
}

/// Returns every interpretation of a line. `previous` are those of the line before, which this line may
/// continue.
pub(super) fn all(line: Line<'_>, previous: &[Interpretation]) -> Interpretations {
    let masked = line.masked();
    let mut words = line::words(&masked);
    let comment = words.iter().position(|word| word.gap.contains('#') || word.gap.contains("//"));
    if let Some(comment) = comment.filter(|&at| at > 0 && words[..at].iter().all(|word| is_hex(word.text))) {
        words.truncate(comment);
    }
    let before = |notation| previous.iter().find(|interpretation| interpretation.notation == notation);
    let starts_in_half = before(Notation::Hex).is_some_and(|interpretation| interpretation.ends_in_half);
    let masked_line = MaskedLine { text: &masked, words, starts_in_half };

    let mut runs = masked_line.runs(Notation::Hex);
    if matches!(&runs[..], [(_, run)] if run.is_bare() && run.is_whole()) {
        return Interpretations::Alternatives(runs.into_iter().map(|(_, run)| run).collect(), None);
    }
    if let Some(messages) = masked_line.messages(&runs) {
        return Interpretations::Several(messages);
    }
    let alignment =
        |interpretation: &Interpretation| (interpretation.words_before, interpretation.has_words_after);
    let above = before(Notation::Hex).filter(|interpretation| !interpretation.is_bare()).map(alignment);
    let has_choice = runs.len() > 1;
    runs.sort_by_cached_key(|(_, run)| {
        let is_aligned = Some(alignment(run)) == above;
        (has_choice && run.is_whole(), is_aligned, run.likeliest().len())
    });
    let hex = runs.pop();
    let syntax_error = masked_line
        .find_bad_word(hex.as_ref().map(|(span, _)| span))
        .map(|word| line.bad_digit(word.at + if word.text.starts_with("0x") { 2 } else { 0 }));

    let mut interpretations = Vec::from_iter(hex.map(|(_, run)| run));
    let hex_words = interpretations.first().map_or(0, |hex| hex.word_count);
    for notation in [Notation::Decimal, Notation::ShortHex] {
        let longest =
            masked_line.runs(notation).into_iter().map(|(_, run)| run).max_by_key(|run| run.word_count);
        interpretations.extend(longest.filter(|run| run.word_count >= hex_words));
    }
    interpretations.sort_by_key(|interpretation| Reverse(interpretation.word_count));
    // A string that is logged inside another has its backslashes doubled.
    let undoubled = line.text.contains(r"\\x0").then(|| {
        line.text.split(r"\\").map(|part| part.replace("\\\"", "\"")).collect::<Vec<_>>().join(r"\")
    });
    let line = Line { text: undoubled.as_deref().unwrap_or(line.text), ..line };
    if let Some(string) = literal::escaped(line.text, before(Notation::Escaped).is_some()) {
        interpretations.insert(0, Interpretation::of_literal(Notation::Escaped, string, line));
    }
    let is_wrapped = before(Notation::Base64).is_some_and(|it| it.digits.len() >= 2 * LONG_WORD);
    if let Some(word) = literal::base64(line.text, is_wrapped) {
        interpretations.push(Interpretation::of_literal(Notation::Base64, word, line));
    }
    Interpretations::Alternatives(interpretations, syntax_error)
}

/// The words of a masked line.
struct MaskedLine<'a> {
    text: &'a str,
    words: Vec<Word<'a>>,
    /// Whether the line before has ended in the middle of an octet.
    starts_in_half: bool,
}

/// The range of words that an interpretation is made of, and that interpretation.
type Run = (Range<usize>, Interpretation);

impl MaskedLine<'_> {
    /// Returns each unbroken series of words in the notation.
    fn runs(&self, notation: Notation) -> Vec<Run> {
        let (mut runs, mut index) = (Vec::new(), 0);
        while index < self.words.len() {
            let (first, mut digits, mut starts) = (index, Vec::new(), Vec::new());
            let mut is_text_next = false;
            while let Some(word) = self.words.get(index) {
                let start = digits.len();
                is_text_next =
                    notation == Notation::Hex && index > first && self.is_text_column(word, &digits);
                if is_text_next
                    || index > first && !is_separator(word.gap)
                    || self.push_digits(notation, word, &mut digits).is_none()
                {
                    digits.truncate(start);
                    break;
                }
                starts.push(start);
                index += 1;
            }
            match index == first {
                true => index += 1,
                false => runs.push((first..index, self.interpretation(notation, first, digits, &starts))),
            }
            if is_text_next {
                break;
            }
        }
        runs
    }

    /// Returns whether the word is half of an octet that a line break has split. `digits` are the digits
    /// before the word.
    fn is_half(&self, word: &Word<'_>, digits: &[u8]) -> bool {
        let is_last = word.at + 1 == self.text.len() && word.gap == " " && digits.len() >= 2 * LONG_WORD;
        word.text.len() == 1 && (is_last || word.at == 0 && self.starts_in_half)
    }

    fn is_text_column(&self, word: &Word<'_>, digits: &[u8]) -> bool {
        (word.gap.contains("  ") || word.gap.contains('\t'))
            && (8..=2 * MAX_ROW_LEN).contains(&digits.len())
            && is_text_of(&pack(digits), &self.text[word.at - word.gap.len()..])
    }

    fn push_digits(&self, notation: Notation, word: &Word<'_>, digits: &mut Vec<u8>) -> Option<()> {
        let text = word.text.strip_suffix("u8").unwrap_or(word.text).trim_end_matches('_');
        let is_padded = text.len() > 1 && text.starts_with('0');
        let octet = match (notation, text.strip_prefix("0x")) {
            (Notation::Hex, Some(prefixed)) => {
                // Without separators, the zero of the next prefix looks like a digit.
                return prefixed.split("0x").try_for_each(|part| {
                    digits.extend((part.len() == 1).then_some(0));
                    digits.extend(values(part));
                    (is_digits(part) && (part.len() == 1 || part.len().is_multiple_of(2))).then_some(())
                });
            }
            (Notation::Hex, None) => {
                let text = text.strip_suffix('h').filter(|octet| octet.len() == 2).unwrap_or(text);
                let may_be_odd =
                    text.len() >= LONG_ODD_WORD || self.words.len() == 1 || self.is_half(word, digits);
                let is_group = is_digits(text) && (text.len().is_multiple_of(2) || may_be_odd);
                return is_group.then(|| digits.extend(values(text)));
            }
            (Notation::Decimal, Some(prefixed)) => u8::from_str_radix(prefixed, 16).ok()?,
            _ if is_padded => return None,
            (Notation::Decimal, None) if word.gap.ends_with('-') => {
                text.parse::<u8>().ok().filter(|&value| value <= 0x80)?.wrapping_neg()
            }
            (Notation::Decimal, None) => text.parse().ok()?,
            _ => u8::from_str_radix(text, 16).ok()?,
        };
        digits.extend([octet >> 4, octet & 0xf]);
        Some(())
    }

    /// Builds the interpretation of the words from `first` on. `starts` has the offset in `digits` of each of
    /// those words.
    fn interpretation(
        &self,
        notation: Notation,
        first: usize,
        digits: Vec<u8>,
        starts: &[usize],
    ) -> Interpretation {
        let words = &self.words[first..first + starts.len()];
        let has_words_after = first + words.len() < self.words.len();
        // The gap after a label, as in `[17] 62 4a` or `0000-000f: 62 4a`, differs from the gaps between the
        // octets.
        let ends_label = |index: usize| {
            let gap = words[index].gap;
            let is_marked =
                gap.contains(['\t', ']', '[', '{']) || gap.contains([':', '|', ';']) && gap.len() > 1;
            is_marked && words[index + 1..].iter().all(|word| word.gap != gap)
        };
        let ends_field = |index: usize| {
            let is_long = |word: &Word<'_>| word.text.len() >= LONG_WORD;
            words[index].gap.contains([',', ';', '\t', '|'])
                && is_long(&words[index]) != is_long(&words[index - 1])
        };
        let starts_even_groups = |index: usize| {
            let (rest, len) = (&words[index..], words[index].text.len());
            let is_even = rest.len() >= 4 && rest[..rest.len() - 1].iter().all(|word| word.text.len() == len);
            words[index - 1].text.len() != len && (is_even || rest.len() == 1 && len >= LONG_WORD)
        };
        let heads = || 1..words.len().min(MAX_HEAD_WORDS + 1);
        let is_hex = notation == Notation::Hex;
        let head =
            heads().rfind(|&index| ends_label(index) || is_hex && first > 0 && starts_even_groups(index));
        let head = head.unwrap_or(0);
        let others = [0].into_iter().chain(heads().filter(|&index| first > 0 || ends_field(index)));
        let last = words.len() - 1;
        let may_end_early = last > head
            && (has_words_after
                || words[last].text.len() == 1
                || ends_field(last)
                || words[last].gap.contains('['));
        Interpretation {
            notation,
            digits,
            starts: [head].into_iter().chain(others.filter(|&it| it != head)).map(|it| starts[it]).collect(),
            early_end: may_end_early.then_some(starts[last]),
            words_before: first + head,
            has_words_after,
            odd_at: words.iter().rfind(|word| word.text.len() % 2 == 1).unwrap_or(&words[head]).at,
            ends_in_half: words[last].text.len() == 1,
            word_count: words.len(),
        }
    }

    /// Returns the messages of a line that has more than one, as fields of a log or as a list of strings.
    fn messages(&self, runs: &[Run]) -> Option<Vec<Interpretation>> {
        if self.words.len() < 2 || runs.len() == 1 && runs[0].1.is_whole() {
            return None;
        }
        let mut messages = Vec::new();
        for (span, run) in runs {
            let words = self.words[span.clone()].iter();
            let parts: Vec<Vec<u8>> = match run.starts.iter().find(|&&start| is_whole(&run.digits[start..])) {
                Some(&start) => vec![run.digits[start..].to_vec()],
                None if words.clone().any(|word| word.text.len() < LONG_WORD) => continue,
                None => words.map(|word| values(word.text.trim_start_matches("0x")).collect()).collect(),
            };
            if parts.iter().all(|digits| is_whole(digits)) {
                messages
                    .extend(parts.iter().map(|it| Interpretation::of_octets(Notation::Hex, &pack(it), 0)));
            }
        }
        // PDML shows each value twice.
        messages.dedup_by(|this, last| this.digits == last.digits);
        (messages.len() > 1).then_some(messages)
    }

    /// Finds a word that is nearly hex, and that is either long or next to the words of `run`.
    fn find_bad_word(&self, run: Option<&Range<usize>>) -> Option<Word<'_>> {
        let is_bad = |&index: &usize| {
            let text = self.words[index].text.trim_start_matches("0x");
            let foreign = text.chars().filter(|c| !c.is_ascii_hexdigit()).count();
            if text.len() >= LONG_ODD_WORD {
                return (1..=text.len() / LONG_WORD).contains(&foreign);
            }
            let Some(run) = run.filter(|run| index == run.end || index + 1 == run.start) else {
                return false;
            };
            let len_at = |index: usize| {
                let word = self.words.get(index).filter(|word| is_hex(word.text))?;
                Some(word.text.trim_start_matches("0x").len())
            };
            let (before, after) = (index.checked_sub(1).and_then(len_at), len_at(index + 1));
            let is_like = |len: Option<usize>| len.is_some_and(|len| len.abs_diff(text.len()) <= 1);
            let is_amid = is_like(before) && before == after && run.len() >= 3;
            let is_only_other_word =
                || (0..self.words.len()).all(|other| other == index || len_at(other).is_some());
            let has_digit = text.contains(|c: char| c.is_ascii_digit());
            !is_hex(self.words[index].text)
                && (index == 0 || is_separator(self.words[index].gap))
                && (is_amid || foreign <= 1 && has_digit && is_like(before.or(after)) && is_only_other_word())
        };
        (0..self.words.len()).find(is_bad).map(|index| self.words[index])
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && split_digits(text).1.is_empty()
}

/// Returns whether the word is whole octets of hex.
fn is_hex(word: &str) -> bool {
    match word.strip_prefix("0x") {
        Some(prefixed) => prefixed.split("0x").all(is_digits),
        None => is_digits(word) && word.len().is_multiple_of(2),
    }
}

fn is_separator(gap: &str) -> bool {
    gap == "/" || gap.chars().all(|c| c.is_whitespace() || ":,;-\"'{}[]|.+\\$%".contains(c))
}
