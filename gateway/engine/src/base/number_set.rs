//! Sets of prefixes and ranges of numbers.

use std::ops::RangeInclusive;
use std::str::FromStr;
use std::sync::Arc;

use capgate_parser::Alphabet;
use foldhash::HashSet;

use super::{Number, PartyNumber};

/// The numbers that start with a prefix, or whose first digits lie in a range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NumberPattern {
    first: Number,
    last: Number,
    /// The pattern was written with `*` or `#`, so it stands for keys of the keypad rather than for nibbles.
    has_keys: bool,
}

impl NumberPattern {
    pub fn first(self) -> Number {
        self.first
    }

    /// Returns the lower end of the pattern, as a format with this alphabet codes it.
    pub fn first_in(self, alphabet: Alphabet) -> Number {
        if self.has_keys { self.first.recoded(Alphabet::Tbcd, alphabet) } else { self.first }
    }
}

impl FromStr for NumberPattern {
    type Err = String;

    /// Reads a prefix such as `00101`, or a range such as `0010100-0010149`.
    fn from_str(text: &str) -> Result<Self, String> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let (first, last): (Number, Number) = (first.trim().parse()?, last.trim().parse()?);
        if first.len() != last.len() {
            Err(format!("the ends of the range `{text}` differ in length"))
        } else if first > last {
            Err(format!("the range `{text}` runs backwards"))
        } else {
            Ok(Self { first, last, has_keys: text.contains(['*', '#']) })
        }
    }
}

/// A set of any number of patterns. A lookup takes one hash probe for each length of prefix in use, and one
/// binary search for each length of range.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct NumberSet {
    prefixes: HashSet<Number>,
    prefix_lens: Vec<usize>,
    /// The ranges of each length, sorted and without overlaps.
    ranges: Vec<(usize, Vec<NumberPattern>)>,
    /// The patterns that were written with `*` or `#`.
    with_keys: Option<Box<NumberSet>>,
    /// Further patterns, which other sets hold too.
    shared: Option<Arc<NumberSet>>,
}

impl NumberSet {
    /// Adds the patterns of `shared` without copying them.
    pub fn with_shared(self, shared: Arc<Self>) -> Self {
        Self { shared: Some(shared), ..self }
    }

    fn parts(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |part| part.shared.as_deref())
    }

    pub fn contains(&self, number: Number) -> bool {
        self.parts().any(|part| {
            part.has_nibbles(number) || part.with_keys.as_ref().is_some_and(|set| set.has_nibbles(number))
        })
    }

    /// Works like [`contains`](Self::contains), but `*` and `#` match those keys in any format.
    pub fn contains_party(&self, number: PartyNumber) -> bool {
        self.parts().any(|part| {
            part.has_nibbles(number.digits)
                || part.with_keys.as_ref().is_some_and(|set| set.has_nibbles(number.keys()))
        })
    }

    fn has_nibbles(&self, number: Number) -> bool {
        let reaches = |len| len <= number.len();
        self.prefix_lens.iter().any(|&len| reaches(len) && self.prefixes.contains(&number.prefix(len)))
            || self.ranges.iter().filter(|(len, _)| reaches(*len)).any(|(len, ranges)| {
                let head = number.prefix(*len);
                ranges.get(ranges.partition_point(|range| range.last < head)).is_some_and(|r| r.first <= head)
            })
    }

    /// Returns intervals that hold the [words](Number::word) of all numbers in the set, and of some others.
    pub(crate) fn spans(&self) -> impl Iterator<Item = RangeInclusive<u64>> {
        self.parts().flat_map(Self::own_spans)
    }

    fn own_spans(&self) -> impl Iterator<Item = RangeInclusive<u64>> {
        let ranges = self.ranges.iter().flat_map(|(_, ranges)| ranges).map(|range| (range.first, range.last));
        let ends = self.prefixes.iter().map(|&prefix| (prefix, prefix)).chain(ranges);
        // The word of a number with keys depends on its format.
        let any = self.with_keys.is_some().then_some(0..=u64::MAX);
        ends.map(|(first, last)| first.word()..=last.word() | u64::MAX.unbounded_shr(4 * last.len() as u32))
            .chain(any)
    }

    /// Counts the distinct prefixes and ranges.
    pub fn entries(&self) -> usize {
        self.prefixes.len()
            + self.ranges.iter().map(|(_, ranges)| ranges.len()).sum::<usize>()
            + self.with_keys.as_ref().map_or(0, |set| set.entries())
            + self.shared.as_ref().map_or(0, |set| set.entries())
    }
}

impl FromIterator<NumberPattern> for NumberSet {
    fn from_iter<I: IntoIterator<Item = NumberPattern>>(patterns: I) -> Self {
        let (mut prefixes, mut ranges, mut with_keys) = (Vec::new(), Vec::new(), Vec::new());
        for pattern in patterns {
            match pattern {
                NumberPattern { has_keys: true, .. } => {
                    with_keys.push(NumberPattern { has_keys: false, ..pattern })
                }
                NumberPattern { first, last, .. } if first == last => prefixes.push(first),
                _ => ranges.push(pattern),
            }
        }
        let prefixes: HashSet<Number> = prefixes.into_iter().collect();
        let lens = prefixes.iter().fold(0u32, |lens, prefix| lens | 1 << prefix.len());
        let prefix_lens = (1..=Number::MAX_DIGITS).filter(|len| lens & 1 << len != 0).collect();

        ranges.sort_by_key(|range| (range.first.len(), range.first));
        ranges.dedup_by(|next, kept| {
            let overlaps = next.first.len() == kept.first.len() && next.first <= kept.last;
            if overlaps {
                kept.last = kept.last.max(next.last);
            }
            overlaps
        });
        let by_len = ranges.chunk_by(|a, b| a.first.len() == b.first.len());
        Self {
            prefixes,
            prefix_lens,
            ranges: by_len.map(|same| (same[0].first.len(), same.to_vec())).collect(),
            shared: None,
            with_keys: (!with_keys.is_empty()).then(|| Box::new(with_keys.into_iter().collect())),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_bad_range_is_refused() {
        assert!("100-20".parse::<NumberPattern>().unwrap_err().contains("differ in length"));
        assert!("200-100".parse::<NumberPattern>().unwrap_err().contains("backwards"));
    }

    fn ends() -> impl Strategy<Value = (String, String)> {
        ("[0-2]{4}", "[0-2]{4}", 1..=4usize, any::<bool>()).prop_map(|(a, b, len, is_prefix)| {
            let (a, b) = (a[..len].to_owned(), if is_prefix { &a } else { &b }[..len].to_owned());
            (a.clone().min(b.clone()), a.max(b))
        })
    }

    proptest! {
        #[test]
        fn agrees_with_comparing_text(patterns in prop::collection::vec(ends(), 0..8), number in "[0-2]{1,5}") {
            let set: NumberSet = patterns.iter().map(|(a, b)| format!("{a}-{b}").parse().unwrap()).collect();
            let expected = patterns.iter().any(|(a, b)| number.get(..a.len()).is_some_and(|head| **a <= *head && *head <= **b));
            prop_assert_eq!(set.contains(number.parse().unwrap()), expected);
        }
    }
}
