//! Decides whether the hyphen in a value divides a range or only groups the digits of one number.

use super::{FULL_NUMBER_DIGITS, MAX_NUMBER_DIGITS, NumberKind};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Hyphen {
    Range,
    Punctuation,
}

/// Returns the likelier meaning of the hyphen between `first` and `last`, and whether the other meaning is
/// also plausible.
///
/// A mistyped range is classified as a range, so that it is refused rather than read as some other number.
pub(super) fn classify_hyphen(kind: NumberKind, first: &str, last: &str) -> (Hyphen, bool) {
    use Hyphen::*;
    if [first, last].iter().any(|side| side.contains(|it: char| it.is_alphabetic() || "*#".contains(it))) {
        return (Range, false);
    }
    let [low, high] = [first, last].map(|side| String::from_iter(side.chars().filter(char::is_ascii_digit)));
    let (total, has_plus) = (low.len() + high.len(), first.contains('+'));
    let shared = low.bytes().zip(high.bytes()).take_while(|(a, b)| a == b).count();
    // A block of numbers runs from zeros to nines, as in 250000-499999.
    let tail = low.len().min(high.len()).div_ceil(2).min(3);
    let [zeros, nines] = ["0", "9"].map(|digit| digit.repeat(tail));
    let is_block = low.ends_with(&zeros) && high.ends_with(&nines);
    // Round ends, as in 001-999 or 100-500, are unlikely in the groups of one value.
    let is_round = !has_plus && (high.ends_with(&nines) || (low.ends_with(&zeros) && high.ends_with(&zeros)));
    let starts_with_mcc = kind == NumberKind::Imsi && low.len() == 3;

    if total > MAX_NUMBER_DIGITS + usize::from(first.contains("(0)")) || high.is_empty() {
        (Range, false)
    } else if low.len() != high.len() {
        let last_group = first.trim_end().rsplit(|it: char| !it.is_ascii_digit()).next().unwrap_or_default();
        // A value that is not grouped like this may be a range whose upper end gives only the digits that
        // differ.
        let is_grouped = high.len() > low.len() || (high.len() >= 4 && last_group.len() <= 5 && !is_block);
        let is_one = (starts_with_mcc && (high.len() == 2 || high.len() > 4))
            || (kind == NumberKind::Imsi && total == MAX_NUMBER_DIGITS && matches!(low.len(), 5 | 6))
            || (has_plus && low.len() <= 3 && high.len() > low.len())
            || (total >= FULL_NUMBER_DIGITS - 1 && shared < 2 && is_grouped);
        (if is_one { Punctuation } else { Range }, false)
    } else if is_block || low.len() == 1 {
        (Range, false)
    } else if starts_with_mcc {
        // Three digits and three are as likely an MCC and an MNC as a range of MCCs.
        match low <= high {
            true => (if shared > 0 || is_round { Range } else { Punctuation }, true),
            false => (Punctuation, shared > 1),
        }
    } else if kind == NumberKind::Number && total >= FULL_NUMBER_DIGITS {
        match shared {
            2.. => (Range, false),
            _ if low > high => (Punctuation, false),
            1 => (Range, true),
            0 if is_round => (Range, true),
            0 => (Punctuation, !has_plus || (low.ends_with(&zeros) && high.ends_with(&zeros))),
        }
    } else if kind == NumberKind::Number && low.len() == 4 && shared == 1 {
        // Several countries write their numbers as two groups of four.
        (Range, !(low.ends_with('0') && high.ends_with(['0', '9'])))
    } else {
        (Range, shared == 0 && !(low.ends_with('0') && high.ends_with('9')))
    }
}
