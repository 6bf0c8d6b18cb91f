//! A table from the value of one field to the value of another.

use std::collections::hash_map::Entry;
use std::ops::Range;

use capgate_parser::schema::Value;
use foldhash::HashMap;

use crate::base::Number;
use crate::cap::scalar;

/// A value is the digits of a number, one to an octet, or else the content of a field.
#[derive(Debug, Default)]
pub struct LookupTable {
    /// For each key, where its value lies in `values`.
    spans: HashMap<u64, Range<u32>>,
    values: Vec<u8>,
    /// A bit for each length of key, if keys are prefixes.
    prefix_lens: u32,
}

/// The order of the rows makes no difference.
impl PartialEq for LookupTable {
    fn eq(&self, other: &Self) -> bool {
        (self.entries(), self.prefix_lens) == (other.entries(), other.prefix_lens)
            && self.spans.keys().all(|&key| self.at(key) == other.at(key))
    }
}

impl LookupTable {
    /// Returns false if the key has another value already.
    pub fn insert_number(&mut self, key: Number, is_prefix: bool, value: &[u8]) -> bool {
        self.prefix_lens |= u32::from(is_prefix) << key.len();
        self.insert(key.word(), value)
    }

    /// Returns false if the key has another value already.
    pub fn insert_scalar(&mut self, key: i64, value: &[u8]) -> bool {
        self.insert(key as u64, value)
    }

    fn insert(&mut self, key: u64, value: &[u8]) -> bool {
        let start = self.values.len() as u32;
        match self.spans.entry(key) {
            Entry::Occupied(_) => self.at(key) == Some(value),
            Entry::Vacant(entry) => {
                entry.insert(start..start + value.len() as u32);
                self.values.extend_from_slice(value);
                true
            }
        }
    }

    pub fn entries(&self) -> usize {
        self.spans.len()
    }

    /// The value for `key`. If several prefixes match, the longest counts.
    pub(super) fn get(&self, key: Value<'_>) -> Option<&[u8]> {
        let Value::Number(number) = key else { return self.at(scalar(key)? as u64) };
        let (digits, key) = (number.digits(), Number::of(number.digits()));
        if self.prefix_lens == 0 {
            return self
                .at(key.word())
                .filter(|_| key.len() < Number::MAX_DIGITS || digits.iter().count() == key.len());
        }
        (1..=key.len())
            .rev()
            .filter(|len| self.prefix_lens >> len & 1 == 1)
            .find_map(|len| self.at(key.prefix(len).word()))
    }

    fn at(&self, key: u64) -> Option<&[u8]> {
        self.spans.get(&key).map(|span| &self.values[span.start as usize..span.end as usize])
    }
}
