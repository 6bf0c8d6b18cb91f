//! `when` and `unless`: tables from the names of fields to the values that match.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer};
use toml::Spanned;

use crate::value::{List, Name, Scalar};

/// The dotted name of each field with its values, however TOML has nested the parts of the name.
pub struct Conditions(Vec<(Name, List)>);

impl Conditions {
    pub fn iter(&self) -> impl Iterator<Item = &(Name, List)> {
        self.0.iter()
    }

    /// Returns whether each condition of `others` is among these too, with the same values.
    pub fn includes(&self, others: &Self) -> bool {
        others.0.iter().all(|(other_name, other_list)| {
            self.0.iter().any(|(name, list)| {
                let [own, other] = [list, other_list]
                    .map(|list| list.spanned().get_ref().iter().map(|value| &value.get_ref().0));
                name.get_ref().eq_ignore_ascii_case(other_name.get_ref()) && own.eq(other)
            })
        })
    }

    /// Returns whether any condition is on something inside the list or the group called `field`.
    pub fn reads_within(&self, field: &str) -> bool {
        let start = format!("{}.", field.to_lowercase());
        self.0
            .iter()
            .map(|(name, _)| name.get_ref().to_lowercase() + ".")
            .any(|name| name.strip_prefix(&start).is_some_and(|rest| rest != "present."))
    }
}

enum ValuesOrTable {
    Values(Vec<Scalar>),
    Table(Vec<(Name, List)>),
}

struct ValuesOrTableVisitor;

impl<'de> de::Visitor<'de> for ValuesOrTableVisitor {
    type Value = ValuesOrTable;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value or a list of values")
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<ValuesOrTable, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<ValuesOrTable, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<ValuesOrTable, E> {
        Ok(ValuesOrTable::Values(vec![Scalar(value.trim().to_owned())]))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<ValuesOrTable, A::Error> {
        Vec::deserialize(de::value::SeqAccessDeserializer::new(items)).map(ValuesOrTable::Values)
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<ValuesOrTable, A::Error> {
        let mut entries = Vec::new();
        while let Some((key, node)) = map.next_entry::<Name, ValuesOrTable>()? {
            let below = |(name, list): (Name, List)| {
                (Spanned::new(name.span(), format!("{}.{}", key.get_ref(), name.get_ref())), list)
            };
            match node {
                ValuesOrTable::Values(values) => entries.push((key.clone(), List::at(key.span(), values))),
                ValuesOrTable::Table(inner) => entries.extend(inner.into_iter().map(below)),
            }
        }
        if entries.is_empty() {
            Err(de::Error::custom("this table of conditions is empty"))
        } else {
            Ok(ValuesOrTable::Table(entries))
        }
    }
}

impl<'de> Deserialize<'de> for ValuesOrTable {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValuesOrTableVisitor)
    }
}

impl<'de> Deserialize<'de> for Conditions {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match ValuesOrTable::deserialize(deserializer)? {
            ValuesOrTable::Table(entries) => Ok(Self(entries)),
            ValuesOrTable::Values(_) => Err(de::Error::invalid_type(
                de::Unexpected::Other("a value"),
                &"a table, as in { initialDP.serviceKey = 1 }",
            )),
        }
    }
}
