//! Selects dialogues by the fields of their triggers, as routes do.

use std::ops::RangeInclusive;

use capgate_parser::cap::Trigger;
use capgate_parser::tcap::{Component, Components};
use capgate_parser::{Digits, Result};

use capgate_engine::base::{NumberSet, PartyNumber};

/// A dialogue is selected if it matches every condition that is set.
#[derive(Default)]
pub struct Filter {
    pub imsi: Option<NumberSet>,
    /// The numbers of which the calling or the called number has to be one.
    pub number: Option<NumberSet>,
    pub service_key: Option<Vec<RangeInclusive<u32>>>,
}

impl Filter {
    pub(super) fn is_set(&self) -> bool {
        self.imsi.is_some() || self.number.is_some() || self.service_key.is_some()
    }

    /// Returns whether the trigger among the components matches, or `None` if they hold no trigger.
    pub(super) fn selects(&self, components: &[u8]) -> Option<bool> {
        let trigger = Components::new(components).flatten().find_map(|component| match component {
            Component::Invoke(invoke) => Trigger::of(invoke),
            _ => None,
        })?;
        let has_key = |ranges: &Vec<RangeInclusive<u32>>| match trigger.service_key() {
            Ok(Some(key)) => ranges.iter().any(|range| range.contains(&key)),
            _ => false,
        };
        let has_number = |set| holds(set, trigger.calling_number()) || holds(set, trigger.called_number());
        Some(
            self.imsi.as_ref().is_none_or(|set| holds(set, trigger.imsi()))
                && self.number.as_ref().is_none_or(has_number)
                && self.service_key.as_ref().is_none_or(has_key),
        )
    }
}

fn holds(set: &NumberSet, digits: Result<Option<Digits<'_>>>) -> bool {
    matches!(digits, Ok(Some(digits)) if set.contains_party(PartyNumber::of(digits)))
}
