//! Resolves the conditions by which routes and mirrors select dialogues.

use std::path::Path;

use capgate_config_file::{ConditionKeys, List, Value};
use capgate_engine::base::NumberSet;
use capgate_engine::m3ua::LinkId;
use capgate_engine::routing::{Condition, ContextPattern, DIALECTS, OperationPattern};
use capgate_engine::settings::{Link, Network};
use capgate_parser::cap::{CallEvent, Context, GprsEvent, Operation, Protocol, Service, SmsEvent};

use super::{contexts, networks};
use crate::config::collected::Collected;
use crate::config::diagnostics::Problem;
use crate::config::lists::subscribers;
use crate::config::notation::NumberKind;
use crate::config::rewrite;
use crate::config::syntax::values::{self, ReadList, index_of, named, text};

/// The lower layers come first, so that a route that they rule out never reads the payload.
pub(super) fn resolve(
    section: &ConditionKeys<'_>,
    (networks, links): (&[Network], &[Link]),
    folder: &Path,
    collected: &mut Collected,
) -> Result<Vec<Condition>, Problem> {
    fn each<T>(
        list: &Option<List>,
        read: impl FnMut(&Value) -> Result<T, Problem>,
    ) -> Result<Option<Vec<T>>, Problem> {
        list.as_ref().map(|list| list.map(read)).transpose()
    }
    let link =
        |value: &Value| index_of(value, "link", links.iter().map(|link| link.name.as_str())).map(LinkId::new);
    let mut numbers =
        |kind, list, path, column| subscribers::set(kind, list, path, column, folder, collected);
    let conditions = [
        each(section.network, |name| networks::id_of(name, networks))?.map(Condition::Network),
        each(section.link, link)?.map(Condition::Link),
        each(section.ssn, |value| values::range(value, 0..=u8::MAX))?.map(Condition::Ssn),
        section.calling_gt.as_ref().map(titles).transpose()?.map(Condition::CallingGt),
        section.called_gt.as_ref().map(titles).transpose()?.map(Condition::CalledGt),
        each(section.context, context)?.map(Condition::Context),
        each(section.operation, operation)?.map(Condition::Operation),
        each(section.service_key, |value| values::range(value, 0..=i32::MAX as u32))?
            .map(Condition::ServiceKey),
        each(section.event_type, event_type)?.map(Condition::EventType),
        numbers(NumberKind::Imsi, section.imsi, section.imsi_file, section.imsi_column)?.map(Condition::Imsi),
        numbers(
            NumberKind::Number,
            section.calling_number,
            section.calling_number_file,
            section.calling_number_column,
        )?
        .map(Condition::CallingNumber),
        numbers(
            NumberKind::Number,
            section.called_number,
            section.called_number_file,
            section.called_number_column,
        )?
        .map(Condition::CalledNumber),
        section.when.as_ref().map(|when| rewrite::tests(when, None)).transpose()?.map(Condition::Fields),
    ];
    Ok(conditions.into_iter().flatten().collect())
}

pub(super) fn titles(list: &List) -> Result<NumberSet, Problem> {
    Ok(subscribers::patterns(NumberKind::Number, list)?.into_iter().collect())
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
