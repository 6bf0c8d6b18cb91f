//! The condition keys that `[[route]]` and `[mirror]` have in common.

use crate::value::{List, Name, Value};
use crate::when::Conditions;

/// Adds the condition keys to a section. `#[serde(flatten)]` would lose their positions in the text, and
/// would not report unknown keys.
macro_rules! with_conditions {
    ($($section:tt)*) => {
        with_conditions_named! {
            [
                network: List,
                link: List,
                ssn: List,
                calling_gt: List,
                called_gt: List,
                context: List,
                operation: List,
                service_key: List,
                event_type: List,
                imsi: List,
                imsi_file: Name,
                imsi_column: Value,
                calling_number: List,
                calling_number_file: Name,
                calling_number_column: Value,
                called_number: List,
                called_number_file: Name,
                called_number_column: Value,
                when: Conditions,
            ]
            $($section)*
        }
    };
}

macro_rules! with_conditions_named {
    ([$($key:ident: $type:ty,)*] $(#[$meta:meta])* $visibility:vis struct $name:ident { $($own:tt)* }) => {
        $(#[$meta])*
        $visibility struct $name { $($own)* $($key: Option<$type>,)* }

        impl $name {
            $visibility fn condition_keys(&self) -> crate::ConditionKeys<'_> {
                crate::ConditionKeys { $($key: &self.$key,)* }
            }
        }
    };
}

pub(crate) use {with_conditions, with_conditions_named};

/// The condition keys of one section.
pub struct ConditionKeys<'a> {
    pub network: &'a Option<List>,
    pub link: &'a Option<List>,
    pub ssn: &'a Option<List>,
    pub calling_gt: &'a Option<List>,
    pub called_gt: &'a Option<List>,
    pub context: &'a Option<List>,
    pub operation: &'a Option<List>,
    pub service_key: &'a Option<List>,
    pub event_type: &'a Option<List>,
    pub imsi: &'a Option<List>,
    pub imsi_file: &'a Option<Name>,
    pub imsi_column: &'a Option<Value>,
    pub calling_number: &'a Option<List>,
    pub calling_number_file: &'a Option<Name>,
    pub calling_number_column: &'a Option<Value>,
    pub called_number: &'a Option<List>,
    pub called_number_file: &'a Option<Name>,
    pub called_number_column: &'a Option<Value>,
    pub when: &'a Option<Conditions>,
}
