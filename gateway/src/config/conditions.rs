//! The keys by which routes and mirrors choose dialogues.

use std::path::Path;

use capgate_parser::cap::{CallEvent, Context, GprsEvent, Operation, Protocol, Service, SmsEvent};

use super::error::Problem;
use super::file::{Name, Value};
use super::rewrite::Conditions;
use super::subscribers::{self, Kind};
use super::values::{self, List, index_of, named, text};
use super::{Link, Remarks, contexts, rewrite};
use capgate_engine::base::NumberSet;
use capgate_engine::m3ua::LinkId;
use capgate_engine::routing::{Condition, ContextPattern, DIALECTS, OperationPattern};

/// Adds the keys to a section. `#[serde(flatten)]` would lose their places in the text, and unknown keys.
macro_rules! with_conditions {
    ($($section:tt)*) => {
        with_conditions_named! {
            [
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
                when: super::rewrite::Conditions,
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
            $visibility fn condition_keys(&self) -> super::conditions::Keys<'_> {
                super::conditions::Keys { $($key: &self.$key,)* }
            }
        }
    };
}

pub(super) use {with_conditions, with_conditions_named};

pub(super) struct Keys<'a> {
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

/// The lower layers come first, so that a route that they rule out never reads the payload.
pub(super) fn all(
    file: &Keys<'_>,
    links: &[Link],
    folder: &Path,
    remarks: &mut Remarks,
) -> Result<Vec<Condition>, Problem> {
    fn each<T>(
        list: &Option<List>,
        read: impl FnMut(&Value) -> Result<T, Problem>,
    ) -> Result<Option<Vec<T>>, Problem> {
        list.as_ref().map(|list| list.map(read)).transpose()
    }
    let link =
        |value: &Value| index_of(value, "link", links.iter().map(|link| link.name.as_str())).map(LinkId::new);
    let mut numbers = |kind, list, path, column| subscribers::set(kind, list, path, column, folder, remarks);
    let conditions = [
        each(file.link, link)?.map(Condition::Link),
        each(file.ssn, |value| values::range(value, 0..=u8::MAX))?.map(Condition::Ssn),
        file.calling_gt.as_ref().map(titles).transpose()?.map(Condition::CallingGt),
        file.called_gt.as_ref().map(titles).transpose()?.map(Condition::CalledGt),
        each(file.context, context)?.map(Condition::Context),
        each(file.operation, operation)?.map(Condition::Operation),
        each(file.service_key, |value| values::range(value, 0..=i32::MAX as u32))?.map(Condition::ServiceKey),
        each(file.event_type, event_type)?.map(Condition::EventType),
        numbers(Kind::Imsi, file.imsi, file.imsi_file, file.imsi_column)?.map(Condition::Imsi),
        numbers(Kind::Number, file.calling_number, file.calling_number_file, file.calling_number_column)?
            .map(Condition::CallingNumber),
        numbers(Kind::Number, file.called_number, file.called_number_file, file.called_number_column)?
            .map(Condition::CalledNumber),
        file.when.as_ref().map(|when| rewrite::tests(when, None)).transpose()?.map(Condition::Fields),
    ];
    Ok(conditions.into_iter().flatten().collect())
}

pub(super) fn titles(list: &List) -> Result<NumberSet, Problem> {
    Ok(subscribers::patterns(Kind::Number, list)?.into_iter().collect())
}

fn is_numeric(value: &Value) -> bool {
    text(value).starts_with(|first: char| first.is_ascii_digit())
}

fn context(value: &Value) -> Result<ContextPattern, Problem> {
    if is_numeric(value) || text(value).starts_with('{') {
        return contexts::pattern(value).map(ContextPattern::Oid);
    }
    let protocols =
        Protocol::ALL.iter().map(|&protocol| (protocol.name(), ContextPattern::Protocol(protocol)));
    let standard = Context::ALL.iter().map(|&context| (context.name(), ContextPattern::Named(context)));
    let dialects = DIALECTS.iter().map(|dialect| (dialect.name, ContextPattern::Oid(dialect.pattern())));
    named(
        value,
        "context",
        protocols.chain(standard).chain(dialects).chain([("none", ContextPattern::Absent)]),
    )
}

fn operation(value: &Value) -> Result<OperationPattern, Problem> {
    if is_numeric(value) {
        return values::integer(value, 0..=i32::MAX).map(OperationPattern::Code);
    }
    named(
        value,
        "operation",
        Operation::KNOWN.iter().filter_map(|&op| Some((op.name()?, OperationPattern::Named(op)))),
    )
}

fn event_type(value: &Value) -> Result<(Option<Service>, u8), Problem> {
    if is_numeric(value) {
        return Ok((None, values::integer(value, 0..=u8::MAX)?));
    }
    let calls = CallEvent::KNOWN.iter().map(|event| (event.name(), Service::Call, event.0));
    let messages = SmsEvent::KNOWN.iter().map(|event| (event.name(), Service::Sms, event.0));
    let sessions = GprsEvent::KNOWN.iter().map(|event| (event.name(), Service::Gprs, event.0));
    let events = calls.chain(messages).chain(sessions);
    named(
        value,
        "event type",
        events.filter_map(|(name, service, code)| Some((name?, (Some(service), code)))),
    )
}
