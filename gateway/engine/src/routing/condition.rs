//! The conditions of routes and mirrors, and whether they hold for a Begin.

use std::ops::RangeInclusive;

use capgate_parser::cap::{Context, Operation, Protocol, Service};
use capgate_parser::tcap::{Code, Component};

use super::{OidPattern, RoutingFields, Unreadable};
use crate::base::title_of;
use crate::base::{NetworkId, Number, NumberSet};
use crate::cap::{ByProtocol, Test};
use crate::m3ua::LinkId;

/// One key of a route. It holds if the message has the field and any of the values matches.
#[derive(Debug)]
pub enum Condition {
    Network(Vec<NetworkId>),
    Link(Vec<LinkId>),
    Ssn(Vec<RangeInclusive<u8>>),
    CallingGt(NumberSet),
    CalledGt(NumberSet),
    Context(Vec<ContextPattern>),
    Operation(Vec<OperationPattern>),
    ServiceKey(Vec<RangeInclusive<u32>>),
    /// An event type that was given as a number matches in every service, and a name only in its own.
    EventType(Vec<(Option<Service>, u8)>),
    Imsi(NumberSet),
    CallingNumber(NumberSet),
    CalledNumber(NumberSet),
    /// Tests of any fields of the operations, compiled for each protocol.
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
    /// An operation's name matches only in CAP and INAP.
    Named(Operation),
    /// An operation code matches in any protocol.
    Code(i32),
}

impl Condition {
    /// Returns whether the condition holds, or an error if a field that it needs is malformed.
    #[inline(always)]
    pub fn holds(&self, fields: &RoutingFields<'_>) -> Result<bool, Unreadable> {
        let listed =
            |set: &NumberSet, number: Option<Number>| number.is_some_and(|number| set.contains(number));
        Ok(match self {
            Self::Network(networks) => networks.contains(&fields.network),
            Self::Link(links) => links.contains(&fields.link),
            Self::Ssn(ranges) => within(ranges, fields.called.ssn),
            Self::CallingGt(set) => listed(set, title_of(fields.calling)),
            Self::CalledGt(set) => listed(set, title_of(fields.called)),
            Self::Context(patterns) => patterns.iter().any(|pattern| pattern.matches(fields)),
            Self::Operation(patterns) => invokes_any(patterns, fields)?,
            Self::ServiceKey(ranges) => within(ranges, fields.service_key()?),
            Self::EventType(events) => fields.event_type()?.is_some_and(|(service, event)| {
                events.contains(&(Some(service), event)) || events.contains(&(None, event))
            }),
            Self::Imsi(set) => listed(set, fields.imsi()?),
            Self::CallingNumber(set) => fields.calling_number()?.is_some_and(|it| set.contains_party(it)),
            Self::CalledNumber(set) => fields.called_number()?.is_some_and(|it| set.contains_party(it)),
            Self::Fields(tests) => {
                fields.protocol().map_or(Ok(false), |protocol| all_hold(tests.get(protocol), fields))?
            }
        })
    }
}

impl ContextPattern {
    fn matches(&self, fields: &RoutingFields<'_>) -> bool {
        match self {
            Self::Absent => fields.context.is_none(),
            Self::Protocol(protocol) => {
                fields.known_context.is_some_and(|known| known.protocol() == *protocol)
            }
            Self::Named(context) => fields.known_context == Some(context),
            Self::Oid(pattern) => fields.context.is_some_and(|oid| pattern.matches(oid)),
        }
    }
}

fn all_hold(tests: &[Test], fields: &RoutingFields<'_>) -> Result<bool, Unreadable> {
    let mut outcomes = tests.iter().map(|test| test.holds_in(&fields.components));
    outcomes.find(|outcome| *outcome != Ok(true)).unwrap_or(Ok(true)).map_err(|error| fields.mistyped(error))
}

fn within<T: PartialOrd>(ranges: &[RangeInclusive<T>], value: Option<T>) -> bool {
    value.is_some_and(|value| ranges.iter().any(|range| range.contains(&value)))
}

fn invokes_any(patterns: &[OperationPattern], fields: &RoutingFields<'_>) -> Result<bool, Unreadable> {
    let mut codes = patterns.iter().filter_map(|pattern| match *pattern {
        OperationPattern::Named(operation) => fields.is_cap().then_some(Code::Local(operation.0)),
        OperationPattern::Code(code) => Some(Code::Local(code)),
    });
    codes.try_fold(false, |found, code| Ok(found || invokes(code, fields)?))
}

fn invokes(code: Code<'_>, fields: &RoutingFields<'_>) -> Result<bool, Unreadable> {
    for component in fields.components.clone() {
        if let Component::Invoke(invoke) = component.map_err(Unreadable::component)?
            && invoke.operation == code
        {
            return Ok(true);
        }
    }
    Ok(false)
}
