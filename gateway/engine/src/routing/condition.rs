//! The conditions of routes and mirrors, and whether they hold for a Begin.

use std::ops::RangeInclusive;

use capgate_parser::cap::{Context, Operation, Protocol, Service};
use capgate_parser::tcap::{Code, Component};

use super::{OidPattern, RoutingFields, Unreadable};
use crate::base::title_of;
use crate::base::{Number, NumberSet};
use crate::cap::{ByProtocol, Test};
use crate::m3ua::LinkId;

/// One key of a route. It holds if the message has the field and any of the values matches.
#[derive(Debug)]
pub enum Condition {
    Link(Vec<LinkId>),
    Ssn(Vec<RangeInclusive<u8>>),
    CallingGt(NumberSet),
    CalledGt(NumberSet),
    Context(Vec<ContextPattern>),
    Operation(Vec<OperationPattern>),
    ServiceKey(Vec<RangeInclusive<u32>>),
    /// A number matches in every service, a name only in its own.
    EventType(Vec<(Option<Service>, u8)>),
    Imsi(NumberSet),
    CallingNumber(NumberSet),
    CalledNumber(NumberSet),
    Fields(ByProtocol<Vec<Test>>),
}

#[derive(Clone, Debug)]
pub enum ContextPattern {
    Absent,
    Protocol(Protocol),
    Named(&'static Context),
    Oid(OidPattern),
}

#[derive(Clone, Copy, Debug)]
pub enum OperationPattern {
    /// Matches only in CAP and INAP.
    Named(Operation),
    /// Matches in any protocol.
    Code(i32),
}

impl Condition {
    pub fn holds(&self, facts: &RoutingFields<'_>) -> Result<bool, Unreadable> {
        let listed =
            |set: &NumberSet, number: Option<Number>| number.is_some_and(|number| set.contains(number));
        Ok(match self {
            Self::Link(links) => links.contains(&facts.link),
            Self::Ssn(ranges) => within(ranges, facts.called.ssn),
            Self::CallingGt(set) => listed(set, title_of(facts.calling)),
            Self::CalledGt(set) => listed(set, title_of(facts.called)),
            Self::Context(patterns) => patterns.iter().any(|pattern| pattern.matches(facts)),
            Self::Operation(patterns) => invokes_any(patterns, facts)?,
            Self::ServiceKey(ranges) => within(ranges, facts.service_key()?),
            Self::EventType(events) => facts.event_type()?.is_some_and(|(service, event)| {
                events.contains(&(Some(service), event)) || events.contains(&(None, event))
            }),
            Self::Imsi(set) => listed(set, facts.imsi()?),
            Self::CallingNumber(set) => facts.calling_number()?.is_some_and(|it| set.contains_party(it)),
            Self::CalledNumber(set) => facts.called_number()?.is_some_and(|it| set.contains_party(it)),
            Self::Fields(tests) => {
                facts.protocol().map_or(Ok(false), |protocol| all_hold(tests.get(protocol), facts))?
            }
        })
    }
}

impl ContextPattern {
    fn matches(&self, facts: &RoutingFields<'_>) -> bool {
        match self {
            Self::Absent => facts.context.is_none(),
            Self::Protocol(protocol) => {
                facts.known_context.is_some_and(|known| known.protocol() == *protocol)
            }
            Self::Named(context) => facts.known_context == Some(context),
            Self::Oid(pattern) => facts.context.is_some_and(|oid| pattern.matches(oid)),
        }
    }
}

fn all_hold(tests: &[Test], facts: &RoutingFields<'_>) -> Result<bool, Unreadable> {
    let mut outcomes = tests.iter().map(|test| test.holds_in(&facts.components));
    outcomes.find(|outcome| *outcome != Ok(true)).unwrap_or(Ok(true)).map_err(|error| facts.mistyped(error))
}

fn within<T: PartialOrd>(ranges: &[RangeInclusive<T>], value: Option<T>) -> bool {
    value.is_some_and(|value| ranges.iter().any(|range| range.contains(&value)))
}

fn invokes_any(patterns: &[OperationPattern], facts: &RoutingFields<'_>) -> Result<bool, Unreadable> {
    let mut codes = patterns.iter().filter_map(|pattern| match *pattern {
        OperationPattern::Named(operation) => facts.is_cap().then_some(Code::Local(operation.0)),
        OperationPattern::Code(code) => Some(Code::Local(code)),
    });
    codes.try_fold(false, |found, code| Ok(found || invokes(code, facts)?))
}

fn invokes(code: Code<'_>, facts: &RoutingFields<'_>) -> Result<bool, Unreadable> {
    for component in facts.components.clone() {
        if let Component::Invoke(invoke) = component.map_err(Unreadable::component)?
            && invoke.operation == code
        {
            return Ok(true);
        }
    }
    Ok(false)
}
