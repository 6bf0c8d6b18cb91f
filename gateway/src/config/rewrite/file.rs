//! The shape of a `[[route.rewrite]]` or `[[backend.NAME.rewrite]]` section.

use serde::Deserialize;
use toml::Spanned;

use super::Conditions;
use crate::config::error::Problem;
use crate::config::file::{Name, Value};
use crate::config::values::List;
use capgate_engine::transform::rewrite::OnFailure;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section in double brackets, such as [[route.rewrite]]")]
pub(in crate::config) struct Rule {
    pub(super) field: Name,
    pub(super) name: Option<Name>,
    pub(super) protocol: Option<List>,
    pub(super) when: Option<Conditions>,
    pub(super) unless: Option<Conditions>,
    pub(super) set: Option<Value>,
    pub(super) set_hex: Option<Value>,
    pub(super) remove: Option<Spanned<bool>>,
    pub(super) copy: Option<Name>,
    pub(super) lookup: Option<Lookup>,
    pub(super) strip_prefix: Option<Value>,
    pub(super) strip_digits: Option<Value>,
    pub(super) add_prefix: Option<Value>,
    pub(super) replace_prefix: Option<Replacement>,
    pub(super) nature: Option<Value>,
    pub(super) plan: Option<Value>,
    pub(super) presentation: Option<Value>,
    #[serde(default)]
    pub(super) on_failure: OnFailure,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, as in { from = \"44\", to = \"0\" }")]
pub(super) struct Replacement {
    pub from: Value,
    pub to: Value,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, as in { file = \"ported.csv\" }")]
pub(super) struct Lookup {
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
    pub(in crate::config) fn conditions(&self) -> impl Iterator<Item = &Conditions> {
        self.when.iter().chain(&self.unless)
    }

    pub(super) fn edits_number(&self) -> bool {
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

    /// Whether this rule's conditions hold wherever those of `other` do, as far as their text shows.
    pub(super) fn applies_wherever(&self, other: &Self) -> bool {
        let is_among = |some: &Option<Conditions>, all: &Option<Conditions>| {
            some.as_ref().is_none_or(|some| all.as_ref().is_some_and(|all| all.includes(some)))
        };
        is_among(&self.when, &other.when)
            && (self.unless.is_none() || (other.unless.is_some() && is_among(&other.unless, &self.unless)))
    }

    /// Refuses keys that contradict each other, and a rule that does nothing.
    pub(super) fn check_keys(&self) -> Result<(), Problem> {
        let (remove, set_hex) = (("`remove`", self.remove.is_some()), ("`set_hex`", self.set_hex.is_some()));
        let replace = ("`replace_prefix`", self.replace_prefix.is_some());
        let sources = [
            ("`set`", self.set.is_some()),
            set_hex,
            remove,
            ("`copy`", self.copy.is_some()),
            ("`lookup`", self.lookup.is_some()),
        ];
        let strips = [
            ("`strip_prefix`", self.strip_prefix.is_some()),
            ("`strip_digits`", self.strip_digits.is_some()),
            replace,
        ];
        let additions = [("`add_prefix`", self.add_prefix.is_some()), replace];
        let of_whole = [remove, set_hex, ("an edit of the number", self.edits_number())];
        let of_literal = [
            sources[0],
            ("an edit of the digits", strips.iter().chain(&additions).any(|(_, is_set)| *is_set)),
        ];
        for exclusive in [&sources[..], &strips, &additions, &of_whole, &of_literal] {
            let mut given = exclusive.iter().filter(|(_, is_set)| *is_set).map(|(key, _)| key);
            if let (Some(first), Some(second)) = (given.next(), given.next()) {
                return Err(Problem::at(
                    &self.field,
                    format!("this rule has both {first} and {second}"),
                    "keep one, or write two rules",
                ));
            }
        }
        if let Some(remove) = self.remove.as_ref().filter(|remove| !remove.get_ref()) {
            return Err(Problem::at(remove, "`remove = false` does nothing", "delete the rule"));
        }
        match sources.iter().any(|(_, is_set)| *is_set) || self.edits_number() {
            true => Ok(()),
            false => Err(Problem::at(
                &self.field,
                "this rule does nothing",
                "add `set`, `remove`, `copy`, `lookup` or an edit of the number",
            )),
        }
    }
}
