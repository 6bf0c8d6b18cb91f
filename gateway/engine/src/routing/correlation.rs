//! The id that ties an assist dialogue to its call, and where a routing address may hold it.

use std::str::FromStr;

/// The digits of a correlation id, whatever their coding was. Each nibble is a digit plus one, so zeros
/// count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CorrelationId(u128);

impl CorrelationId {
    /// An id can have this many digits. CAP has room for 30.
    const MAX_DIGITS: usize = 32;

    /// Returns `None` for no digits, too many digits, or a digit above 14.
    pub fn of(digits: impl Iterator<Item = u8>) -> Option<Self> {
        let word = digits.enumerate().try_fold(0, |word, (index, digit)| {
            (index < Self::MAX_DIGITS && digit < 15).then(|| word << 4 | u128::from(digit + 1))
        })?;
        (word != 0).then_some(Self(word))
    }

    /// Returns the high and the low half of the id.
    pub(crate) fn words(self) -> [u64; 2] {
        [(self.0 >> 64) as u64, self.0 as u64]
    }
}

/// The meaning of one character of an [`AddressLayout`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum LayoutDigit {
    Fixed(u8),
    Any,
    Id,
}

/// A layout says which digits of an assisting node's routing address are the correlation id, as in
/// `4477009009xxnnnn`.
#[derive(Clone, Debug)]
pub struct AddressLayout {
    digits: Vec<LayoutDigit>,
    /// The last character of the layout also stands for all the digits that follow.
    is_open_ended: bool,
}

impl AddressLayout {
    /// Returns the id in an address, or `None` if the address does not have this layout.
    pub fn id_in(&self, mut address: impl Iterator<Item = u8>) -> Option<CorrelationId> {
        let (mut count, mut is_match) = (0, true);
        let beyond = self.digits.last().filter(|_| self.is_open_ended);
        let mut is_of_id = |digit: &u8| {
            let rule = self.digits.get(count).or(beyond);
            count += 1;
            is_match &= rule.is_some_and(|rule| !matches!(rule, LayoutDigit::Fixed(fixed) if fixed != digit));
            rule == Some(&LayoutDigit::Id)
        };
        let id = CorrelationId::of(address.by_ref().filter(&mut is_of_id));
        id.filter(|_| is_match && count >= self.digits.len())
    }
}

impl FromStr for AddressLayout {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let closed = text.strip_suffix('+').filter(|rest| rest.ends_with(['x', 'n']));
        let rule = |character: char| match (character, character.to_digit(15)) {
            ('x', _) => Ok(LayoutDigit::Any),
            ('n', _) => Ok(LayoutDigit::Id),
            (_, Some(digit)) => Ok(LayoutDigit::Fixed(digit as u8)),
            _ => Err(format!("`{text}` is not a layout: {character:?} cannot stand there")),
        };
        let digits: Vec<_> = closed.unwrap_or(text).chars().map(rule).collect::<Result<_, _>>()?;
        match digits.iter().filter(|&&rule| rule == LayoutDigit::Id).count() {
            1..=CorrelationId::MAX_DIGITS => Ok(Self { digits, is_open_ended: closed.is_some() }),
            count => {
                Err(format!("`{text}` has {count} digits of an id, not 1 to {}", CorrelationId::MAX_DIGITS))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn digits(text: &str) -> impl Iterator<Item = u8> {
        text.chars().map(|digit| digit.to_digit(16).unwrap() as u8)
    }

    #[test]
    fn zeros_count_and_no_digit_is_cut_off() {
        let id = |text: &str| CorrelationId::of(digits(text));
        assert!(id("1") != id("01") && id("1") != id("10") && id("0").is_some());
        assert_ne!(id(&format!("1{:031}", 0)), id(&format!("2{:031}", 0)));
        assert_eq!([id(""), id(&"1".repeat(33)), id("1F")], [None; 3]);
    }

    #[test]
    fn a_layout_has_to_fit_the_whole_address() {
        for (layout, address, id) in [
            ("44xnnx", "449071", "07"),
            ("44xnnx", "459071", ""),
            ("44xnnx", "44907", ""),
            ("44xnnx", "4490711", ""),
            ("44Bn+", "44B0123", "0123"),
            ("44Bn+", "44B", ""),
            ("nnx+", "12345", "12"),
        ] {
            let found = layout.parse::<AddressLayout>().unwrap().id_in(digits(address));
            assert_eq!(found, CorrelationId::of(digits(id)), "{address} as {layout}");
        }
    }

    #[test]
    fn what_is_not_a_layout_is_refused() {
        for text in ["", "+", "44xx", "n4+", "n+x", "4?n", &"n".repeat(33)] {
            assert!(text.parse::<AddressLayout>().is_err(), "{text}");
        }
    }
}
