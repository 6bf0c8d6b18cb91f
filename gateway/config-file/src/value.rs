//! The types that keys are deserialized into. Each keeps its position in the text, for errors.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use serde::de::{self, Deserialize, Deserializer};
use toml::Spanned;

pub type Value = Spanned<Scalar>;

pub type Name = Spanned<String>;

pub type Sections<T> = BTreeMap<Name, T>;

/// Returns the sections in the order of the file.
pub fn in_order<T>(sections: &Sections<T>) -> Vec<(&Name, &T)> {
    let mut ordered: Vec<_> = sections.iter().collect();
    ordered.sort_unstable_by_key(|(name, _)| name.span().start);
    ordered
}

/// An integer, a boolean or a string, held as text, so that `100` and `"100"` mean the same.
#[derive(Clone)]
pub struct Scalar(pub String);

/// One value, or a list of them.
pub struct List(Spanned<Vec<Value>>);

enum OneOrMany {
    One(Scalar),
    Many(Vec<Value>),
}

struct OneOrManyVisitor {
    lists: bool,
}

impl<'de> de::Visitor<'de> for OneOrManyVisitor {
    type Value = OneOrMany;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.lists { "a list of whole numbers or text" } else { "a whole number or text" })
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<OneOrMany, E> {
        self.visit_str(&value.to_string())
    }

    /// `1e6` and `100.0` are whole numbers. A longer one may be an IMSI that has lost its digits.
    fn visit_f64<E: de::Error>(self, value: f64) -> Result<OneOrMany, E> {
        match value.fract() == 0.0 && value.abs() <= u32::MAX.into() {
            true => self.visit_i64(value as i64),
            false => Err(E::invalid_type(de::Unexpected::Float(value), &self)),
        }
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<OneOrMany, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<OneOrMany, E> {
        Ok(OneOrMany::One(Scalar(
            value.trim_matches(|it: char| it.is_whitespace() || is_invisible(it)).to_owned(),
        )))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<OneOrMany, A::Error> {
        Vec::deserialize(de::value::SeqAccessDeserializer::new(items)).map(OneOrMany::Many)
    }
}

impl<'de> Deserialize<'de> for OneOrMany {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(OneOrManyVisitor { lists: true })
    }
}

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match deserializer.deserialize_any(OneOrManyVisitor { lists: false })? {
            OneOrMany::One(scalar) => Ok(scalar),
            OneOrMany::Many(_) => Err(de::Error::invalid_type(de::Unexpected::Other("a list"), &"one value")),
        }
    }
}

impl<'de> Deserialize<'de> for List {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let shape = Spanned::<OneOrMany>::deserialize(deserializer)?;
        let span = shape.span();
        let items = match shape.into_inner() {
            OneOrMany::One(scalar) => vec![Spanned::new(span.clone(), scalar)],
            OneOrMany::Many(items) => items,
        };
        Ok(Self(Spanned::new(span, items)))
    }
}

impl List {
    /// Makes a list whose items all have the same position in the text.
    pub fn at(span: Range<usize>, items: Vec<Scalar>) -> Self {
        Self(Spanned::new(
            span.clone(),
            items.into_iter().map(|item| Spanned::new(span.clone(), item)).collect(),
        ))
    }

    /// Returns each item as a list of its own.
    pub fn each_alone(&self) -> impl Iterator<Item = Self> {
        self.0.get_ref().iter().map(|item| Self::at(item.span(), vec![item.get_ref().clone()]))
    }

    pub fn spanned(&self) -> &Spanned<Vec<Value>> {
        &self.0
    }
}

/// Returns whether the character is a direction mark or has no width. Phones and web pages put such
/// characters around numbers.
#[inline]
pub fn is_invisible(character: char) -> bool {
    matches!(character, '\u{ad}' | '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}
