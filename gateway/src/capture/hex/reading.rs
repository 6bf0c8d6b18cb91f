//! The ways to read one line as octets. `62, 14, 48` is hex or decimal, and only the whole message tells which.

use std::cmp::Reverse;
use std::ops::Range;

use super::line::{self, Line, MAX_ROW_LEN, Mistake, Word, is_text_of, split_digits, values};
use super::literal::{self, Literal};
use crate::capture::detect;

/// A word with so many digits is more than a number in a sentence.
const LONG_WORD: usize = 16;
/// A word with an odd count of digits is a wrapped part of a message from this length on.
const LONG_ODD_WORD: usize = 21;
/// How many numbers before a message, such as its length, may be mistaken for its start.
const MAX_HEAD_WORDS: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Notation {
    /// The only row of a dump.
    Row,
    Escaped,
    /// Groups of any even count of digits, with or without `0x`.
    Hex,
    /// An octet in each word, without leading zeros.
    ShortHex,
    /// An octet in each word. Java's are signed, and may be mixed with `0x`.
    Decimal,
    Base64,
}

pub(super) struct Reading {
    pub notation: Notation,
    /// The value of each hex digit. A line may be wrapped in the middle of an octet.
    pub digits: Vec<u8>,
    /// Where in `digits` the octets may start, the likeliest first.
    pub starts: Vec<usize>,
    /// Where they end if the last word belongs to the text behind it.
    pub early_end: Option<usize>,
    pub words_before: usize,
    pub has_words_after: bool,
    /// Where in the line the last word with an odd count of digits starts.
    pub odd_at: usize,
    /// Whether the line ends in the first digit of an octet, as where a terminal has wrapped it.
    ends_in_half: bool,
    word_count: usize,
}

impl Reading {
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
        // The letter of Python's `b'...'` is not a word.
        let before = line.text[..span.start].trim_end_matches(['"', '\'']).trim_end_matches('b');
        let has_words_after = line.text[span.end..].contains(char::is_alphanumeric);
        Self { has_words_after, ..Self::of_octets(notation, &octets, line::words(before).len()) }
    }

    /// The digits from the likeliest start on.
    pub(super) fn likeliest(&self) -> &[u8] {
        &self.digits[self.starts[0]..]
    }

    /// Whether the line holds nothing else.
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

/// What a line may hold.
pub(super) enum Readings {
    /// The likeliest first, and the place where its hex is misspelt.
    Alternatives(Vec<Reading>, Option<Mistake>),
    /// Each is a whole message.
    Several(Vec<Reading>),
}

/// `previous` are the readings of the line before, which this one may continue.
pub(super) fn all(line: Line<'_>, previous: &[Reading]) -> Readings {
    let masked = line.masked();
    let mut words = line::words(&masked);
    let comment = words.iter().position(|word| word.gap.contains('#') || word.gap.contains("//"));
    if let Some(comment) = comment.filter(|&at| at > 0 && words[..at].iter().all(|word| is_hex(word.text))) {
        words.truncate(comment);
    }
    let before = |notation| previous.iter().find(|reading| reading.notation == notation);
    let starts_in_half = before(Notation::Hex).is_some_and(|reading| reading.ends_in_half);
    let sentence = Sentence { text: &masked, words, starts_in_half };

    let mut runs = sentence.runs(Notation::Hex);
    if matches!(&runs[..], [(_, run)] if run.is_bare() && run.is_whole()) {
        return Readings::Alternatives(runs.into_iter().map(|(_, run)| run).collect(), None);
    }
    if let Some(messages) = sentence.messages(&runs) {
        return Readings::Several(messages);
    }
    let place = |reading: &Reading| (reading.words_before, reading.has_words_after);
    let above = before(Notation::Hex).filter(|reading| !reading.is_bare()).map(place);
    let has_choice = runs.len() > 1;
    runs.sort_by_cached_key(|(_, run)| {
        let is_aligned = Some(place(run)) == above;
        (has_choice && run.is_whole(), is_aligned, run.likeliest().len())
    });
    let hex = runs.pop();
    let mistake = sentence
        .misspelt(hex.as_ref().map(|(span, _)| span))
        .map(|word| line.misspelling(word.at + if word.text.starts_with("0x") { 2 } else { 0 }));

    let mut readings = Vec::from_iter(hex.map(|(_, run)| run));
    let hex_words = readings.first().map_or(0, |hex| hex.word_count);
    for notation in [Notation::Decimal, Notation::ShortHex] {
        let longest =
            sentence.runs(notation).into_iter().map(|(_, run)| run).max_by_key(|run| run.word_count);
        readings.extend(longest.filter(|run| run.word_count >= hex_words));
    }
    readings.sort_by_key(|reading| Reverse(reading.word_count));
    // A string that is logged inside another has its backslashes doubled.
    let undoubled = line.text.contains(r"\\x0").then(|| {
        line.text.split(r"\\").map(|part| part.replace("\\\"", "\"")).collect::<Vec<_>>().join(r"\")
    });
    let line = Line { text: undoubled.as_deref().unwrap_or(line.text), ..line };
    if let Some(string) = literal::escaped(line.text, before(Notation::Escaped).is_some()) {
        readings.insert(0, Reading::of_literal(Notation::Escaped, string, line));
    }
    let is_wrapped = before(Notation::Base64).is_some_and(|it| it.digits.len() >= 2 * LONG_WORD);
    if let Some(word) = literal::base64(line.text, is_wrapped) {
        readings.push(Reading::of_literal(Notation::Base64, word, line));
    }
    Readings::Alternatives(readings, mistake)
}

/// The words of a masked line.
struct Sentence<'a> {
    text: &'a str,
    words: Vec<Word<'a>>,
    /// Whether the line before has ended in the middle of an octet.
    starts_in_half: bool,
}

/// A reading, and the words that it is made of.
type Run = (Range<usize>, Reading);

impl Sentence<'_> {
    /// Each unbroken series of words in the notation.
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
                false => runs.push((first..index, self.reading(notation, first, digits, &starts))),
            }
            if is_text_next {
                break;
            }
        }
        runs
    }

    /// Whether the word is half of an octet that a line break has split. `digits` are those before it.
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

    /// `starts` tells where the digits of each word from `first` on start.
    fn reading(&self, notation: Notation, first: usize, digits: Vec<u8>, starts: &[usize]) -> Reading {
        let words = &self.words[first..first + starts.len()];
        let has_words_after = first + words.len() < self.words.len();
        // The gap behind a label, as in `[17] 62 4a` or `0000-000f: 62 4a`, is unlike those between the octets.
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
        let starts_rhythm = |index: usize| {
            let (rest, len) = (&words[index..], words[index].text.len());
            let is_even = rest.len() >= 4 && rest[..rest.len() - 1].iter().all(|word| word.text.len() == len);
            words[index - 1].text.len() != len && (is_even || rest.len() == 1 && len >= LONG_WORD)
        };
        let heads = || 1..words.len().min(MAX_HEAD_WORDS + 1);
        let is_hex = notation == Notation::Hex;
        let head = heads().rfind(|&index| ends_label(index) || is_hex && first > 0 && starts_rhythm(index));
        let head = head.unwrap_or(0);
        let others = [0].into_iter().chain(heads().filter(|&index| first > 0 || ends_field(index)));
        let last = words.len() - 1;
        let may_end_early = last > head
            && (has_words_after
                || words[last].text.len() == 1
                || ends_field(last)
                || words[last].gap.contains('['));
        Reading {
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

    /// The messages of a line that has more than one: as fields of a log, or as a list of strings.
    fn messages(&self, runs: &[Run]) -> Option<Vec<Reading>> {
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
                messages.extend(parts.iter().map(|it| Reading::of_octets(Notation::Hex, &pack(it), 0)));
            }
        }
        // PDML shows each value twice.
        messages.dedup_by(|this, last| this.digits == last.digits);
        (messages.len() > 1).then_some(messages)
    }

    /// A word that is nearly hex, and is long or stands among the words of the `run`.
    fn misspelt(&self, run: Option<&Range<usize>>) -> Option<Word<'_>> {
        let is_misspelt = |&index: &usize| {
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
            let is_only_stranger =
                || (0..self.words.len()).all(|other| other == index || len_at(other).is_some());
            let has_digit = text.contains(|c: char| c.is_ascii_digit());
            !is_hex(self.words[index].text)
                && (index == 0 || is_separator(self.words[index].gap))
                && (is_amid || foreign <= 1 && has_digit && is_like(before.or(after)) && is_only_stranger())
        };
        (0..self.words.len()).find(is_misspelt).map(|index| self.words[index])
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && split_digits(text).1.is_empty()
}

/// Whether the word is whole octets of hex.
fn is_hex(word: &str) -> bool {
    match word.strip_prefix("0x") {
        Some(prefixed) => prefixed.split("0x").all(is_digits),
        None => is_digits(word) && word.len().is_multiple_of(2),
    }
}

fn is_separator(gap: &str) -> bool {
    gap == "/" || gap.chars().all(|c| c.is_whitespace() || ":,;-\"'{}[]|.+\\$%".contains(c))
}
