//! The shape of a `[[route.rewrite]]` or `[[backend.NAME.rewrite]]` section.

use capgate_engine::transform::rewrite::OnFailure;
use serde::Deserialize;
use toml::Spanned;

use crate::value::{List, Name, Value};
use crate::when::Conditions;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section in double brackets, such as [[route.rewrite]]")]
pub struct Rule {
    pub field: Name,
    pub name: Option<Name>,
    pub protocol: Option<List>,
    pub when: Option<Conditions>,
    pub unless: Option<Conditions>,
    pub set: Option<Value>,
    pub set_hex: Option<Value>,
    pub remove: Option<Spanned<bool>>,
    pub copy: Option<Name>,
    pub lookup: Option<Lookup>,
    pub strip_prefix: Option<Value>,
    pub strip_digits: Option<Value>,
    pub add_prefix: Option<Value>,
    pub replace_prefix: Option<Replacement>,
    pub nature: Option<Value>,
    pub plan: Option<Value>,
    pub presentation: Option<Value>,
    #[serde(default)]
    pub on_failure: OnFailure,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, as in { from = \"44\", to = \"0\" }")]
pub struct Replacement {
    pub from: Value,
    pub to: Value,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, as in { file = \"ported.csv\" }")]
pub struct Lookup {
    pub file: Name,
    pub key: Option<Name>,
    pub key_column: Option<Value>,
    pub value_column: Option<Value>,
    #[serde(default)]
    pub longest_prefix: bool,
    #[serde(default)]
    pub as_prefix: bool,
}

impl Rule {
    pub fn conditions(&self) -> impl Iterator<Item = &Conditions> {
        self.when.iter().chain(&self.unless)
    }

    /// Returns whether the rule has any key that edits the digits or the indicators of a number.
    pub fn edits_number(&self) -> bool {
        let keys = [
            &self.strip_prefix,
            &self.strip_digits,
            &self.add_prefix,
            &self.nature,
            &self.plan,
            &self.presentation,
        ];
        keys.iter().any(|key| key.is_some()) || self.replace_prefix.is_some()
    }

    /// Returns whether this rule's conditions hold wherever those of `other` do, as far as their text shows.
    pub fn applies_wherever(&self, other: &Self) -> bool {
        let is_among = |some: &Option<Conditions>, all: &Option<Conditions>| {
            some.as_ref().is_none_or(|some| all.as_ref().is_some_and(|all| all.includes(some)))
        };
        is_among(&self.when, &other.when)
            && (self.unless.is_none() || (other.unless.is_some() && is_among(&other.unless, &self.unless)))
    }
}
