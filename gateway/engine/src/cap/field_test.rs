//! A condition on one field, for a rule or for a route.

use std::ops::RangeInclusive;

use capgate_parser::Result;
use capgate_parser::ber::{Tlv, Writer};
use capgate_parser::schema::{Field, Nature, Path, Plan, Step, Value};
use capgate_parser::tcap::Components;

use super::scope::Scope;
use super::value::{encode, value_of};
use crate::base::{NumberSet, PartyNumber};

/// What a field has to be. A list is met if any of its entries is.
#[derive(Debug)]
pub enum Expectation {
    Present(bool),
    /// The values of an INTEGER or an ENUMERATED. A BOOLEAN counts as 0 or 1.
    Values(Vec<RangeInclusive<i64>>),
    Digits(NumberSet),
    Nature(Vec<Nature>),
    Plan(Vec<Plan>),
    Presentation(Vec<u8>),
    Qualifier(Vec<u8>),
    /// The octets that the field's content starts with.
    Octets(Vec<Vec<u8>>),
}

/// A condition, resolved for one protocol.
#[derive(Debug)]
pub enum Test {
    Field(Box<Path>, Expectation),
    /// The protocol lacks the field or the value, so the result is known beforehand.
    Always(bool),
}

impl Test {
    /// True if the condition holds for any of the components.
    pub fn holds_in(&self, components: &Components<'_>) -> Result<bool> {
        self.holds(&Scope { components, target: None })
    }

    pub(crate) fn holds(&self, scope: &Scope<'_, '_>) -> Result<bool> {
        let (path, expectation) = match self {
            Self::Field(path, Expectation::Present(wanted)) => {
                return Ok(scope.first(path)?.is_some() == *wanted);
            }
            Self::Field(path, expectation) => (path, expectation),
            Self::Always(holds) => return Ok(*holds),
        };
        Ok(scope.find_map(path, |start, steps| expectation.find(start, steps))?.is_some())
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        if let Self::Field(path, _) = self { Some(path) } else { None }
    }
}

impl Expectation {
    /// Looks for a field at the end of `steps` that meets the expectation. An absent member has its default.
    fn find(&self, field: Field<'_>, steps: &[Step]) -> Result<Option<()>> {
        let Some((step, rest)) = steps.split_first() else {
            return Ok(self.is_met_by(&field)?.then_some(()));
        };
        if field.type_().is_list() {
            return step.find_map(&field, |element| self.find(element, rest));
        }
        let member = step.member();
        match (step.child_of(&field)?, member.default(), member.default_content(field.protocol())) {
            (Some(child), ..) => self.find(child, rest),
            (None, Some(default), _) => Ok(self.admits(default).then_some(())),
            (None, _, Some(content)) => {
                let mut buffer = [0; 32];
                let mut writer = Writer::new(&mut buffer);
                encode(&mut writer, [member].into_iter(), content);
                self.find(Field::new(member, Tlv::parse(writer.finish()?)?.0, field.protocol())?, rest)
            }
            (None, None, None) => Ok(None),
        }
    }

    fn is_met_by(&self, field: &Field<'_>) -> Result<bool> {
        fn listed<T: PartialEq>(list: &[T], value: Option<T>) -> bool {
            value.is_some_and(|value| list.contains(&value))
        }
        if let Self::Octets(starts) = self {
            return Ok(starts.iter().any(|start| field.element().content().starts_with(start)));
        }
        Ok(match (self, value_of(field)?) {
            (Self::Digits(set), Value::Number(number)) => {
                set.contains_party(PartyNumber::of(number.digits()))
            }
            (Self::Nature(natures), Value::Number(number)) => listed(natures, number.nature()),
            (Self::Plan(plans), Value::Number(number)) => listed(plans, number.plan()),
            (Self::Presentation(codes), Value::Number(number)) => listed(codes, number.presentation()),
            (Self::Qualifier(codes), Value::Number(number)) => listed(codes, number.qualifier()),
            (_, value) => scalar(value).is_some_and(|value| self.admits(value)),
        })
    }

    /// True if a field with this value meets the expectation. A BOOLEAN counts as 0 or 1.
    pub fn admits(&self, value: i64) -> bool {
        matches!(self, Self::Values(ranges) if ranges.iter().any(|range| range.contains(&value)))
    }
}

/// The value as one whole number, if it is one.
pub(crate) fn scalar(value: Value<'_>) -> Option<i64> {
    match value {
        Value::Integer(value) | Value::Enumerated(value, _) => Some(value),
        Value::Boolean(value) => Some(value.into()),
        Value::Cause(cause) => Some(cause.value().into()),
        _ => None,
    }
}
