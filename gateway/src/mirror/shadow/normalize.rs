//! Reduces an SCF's components to what they tell the switch to do, whatever their ids, encoding and grouping.

use std::collections::BTreeMap;

use capgate_engine::cap::default_leg;
use capgate_parser::ber::{Tlv, Writer};
use capgate_parser::cap::{CallEvent, Operation, Protocol};
use capgate_parser::schema::{Child, ErrorType, Field, Member, OperationType, Root, Shape, Value};
use capgate_parser::tcap::{Code, Component};

use crate::decode;

/// These operations and fields follow from an SCF's own timers, load and numbering, not from its decision.
const NEVER_COMPARED: [&str; 8] = [
    "activityTest",
    "activityTestGPRS",
    "callGap",
    "resetTimer",
    "resetTimerSMS",
    "resetTimerGPRS",
    "establishTemporaryConnection.correlationID",
    "establishTemporaryConnection.scfID",
];

const EVENT_LISTS: [&str; 3] = ["bcsmEvents", "sMSEvents", "gPRSEvent"];
const EVENT_TYPES: [&str; 3] = ["eventTypeBCSM", "eventTypeSMS", "gPRSEventType"];

/// An operation, an error, or the arming of one event.
#[derive(Debug, Default)]
pub(super) struct Instruction {
    pub name: String,
    /// The value of each field under its full name. Defaults are filled in.
    pub fields: BTreeMap<String, String>,
}

impl Instruction {
    pub(super) fn bare(name: &str) -> Self {
        Self { name: name.to_owned(), ..Self::default() }
    }
}

/// True if `name` is one of `ignored` or of the names that are never compared, or lies within one.
pub(super) fn is_ignored(name: &str, ignored: &[String]) -> bool {
    let plain: String =
        name.split('[').map(|part| part.split_once(']').map_or(part, |(_, rest)| rest)).collect();
    let mut names = ignored.iter().map(String::as_str).chain(NEVER_COMPARED);
    names.any(|name| plain.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.')))
}

/// The instructions in `component`: usually one, but one for each event that it arms.
pub(super) fn instructions(component: &Component<'_>, protocol: Protocol) -> Vec<Instruction> {
    let (name, value) = match (component, Root::of(component).map(|root| root.published(protocol))) {
        (Component::Invoke(invoke), Some(Root::Argument(code))) => {
            (OperationType::find(code, protocol).map(OperationType::name), invoke.argument())
        }
        (Component::ReturnError(error), Some(Root::Error(code))) => {
            (ErrorType::find(code, protocol).map(ErrorType::name), error.parameter())
        }
        (Component::Invoke(invoke), _) => (None, invoke.argument()),
        (Component::ReturnError(error), _) => (None, error.parameter()),
        (Component::Reject(_), _) => return vec![Instruction::bare("reject")],
        // An SCF's results only acknowledge.
        (Component::ReturnResult(_), _) => return Vec::new(),
    };
    let name = name.map_or_else(|| unknown(component), str::to_owned);
    let mut all = vec![Instruction::bare(&name)];
    match (Field::of(component, protocol), value) {
        (Ok(Some(field)), _) => add(&name, &field, &mut all, 0),
        (_, Ok(Some(element))) => _ = all[0].fields.insert(name.clone(), hex::encode(element.content())),
        _ => {}
    }
    if all[0].fields.is_empty() && Some(name.as_str()) == Operation::CONTINUE_WITH_ARGUMENT.name() {
        return vec![Instruction::bare("continue")];
    }
    // A request for events is no more than its events, however many requests they come in.
    if all.len() > 1 && all[0].fields.is_empty() {
        all.remove(0);
    }
    all
}

fn unknown(component: &Component<'_>) -> String {
    match component {
        Component::Invoke(capgate_parser::tcap::Invoke { operation: Code::Local(code), .. }) => {
            format!("operation {code}")
        }
        Component::ReturnError(capgate_parser::tcap::ReturnError { error: Code::Local(code), .. }) => {
            format!("error {code}")
        }
        _ => "unknown".to_owned(),
    }
}

/// Adds the leaves of `field` to `all[index]`.
fn add(name: &str, field: &Field<'_>, all: &mut Vec<Instruction>, index: usize) {
    let member = field.member();
    let text = match field.value() {
        Ok(Value::Composite) => match field.children().and_then(Iterator::collect::<Result<Vec<_>, _>>) {
            Ok(children) if field.type_().is_list() => {
                return add_elements(name, field, children, all, index);
            }
            Ok(children) => return add_members(name, field, &children, all, index),
            Err(_) => hex::encode(field.element().content()),
        },
        Ok(_) if member.name() == "invokeID" => "present".to_owned(),
        Ok(Value::Cause(cause)) => cause.value().to_string(),
        Ok(number @ Value::Number(it)) if it.qualifier().is_none() => number.to_string(),
        Ok(value) => decode::shown(*field, value),
        Err(_) => hex::encode(field.element().content()),
    };
    all[index].fields.insert(name.to_owned(), text);
}

fn add_members(
    name: &str,
    parent: &Field<'_>,
    children: &[Child<'_>],
    all: &mut Vec<Instruction>,
    index: usize,
) {
    let below = |member: &Member| {
        if member.is_inline() { name.to_owned() } else { format!("{name}.{}", member.name()) }
    };
    for child in children {
        match child {
            Child::Known(child) => {
                // v2 orders release by the mere presence of a SEQUENCE.
                if child.member().name() == "releaseIfdurationExceeded" {
                    all[index].fields.insert(below(child.member()), "true".to_owned());
                }
                add(&below(child.member()), child, all, index);
            }
            Child::Unknown(element) => add_unknown(name, *element, &mut all[index]),
        }
    }
    let is_absent = |member: &&Member| {
        let is_it = |child: &Child<'_>| match child {
            Child::Known(child) => child.member().name() == member.name(),
            Child::Unknown(_) => false,
        };
        member.is_in(parent.protocol()) && !children.iter().any(is_it)
    };
    let Shape::Sequence(members) = parent.type_().shape() else { return };
    for member in members.iter().filter(is_absent) {
        let mut buffer = [0; 32];
        let mut writer = Writer::new(&mut buffer);
        match (member.tag(), member.default(), member.default_content(parent.protocol())) {
            (Some(tag), _, Some(content)) => writer.octets(tag, content),
            (Some(tag), Some(value), _) => writer.integer(tag, value),
            _ => continue,
        }
        if let Ok(default) =
            writer.finish().and_then(Tlv::parse).and_then(|(it, _)| Field::new(member, it, parent.protocol()))
        {
            add(&below(member), &default, all, index);
        }
    }
}

/// Adds a member that the schema lacks. If its tag comes more than once, the contents are joined.
fn add_unknown(name: &str, element: Tlv<'_>, instruction: &mut Instruction) {
    let name = format!("{name}.[{}]", element.tag().number());
    instruction.fields.entry(name).or_default().push_str(&hex::encode(element.content()));
}

fn add_elements(
    name: &str,
    list: &Field<'_>,
    children: Vec<Child<'_>>,
    all: &mut Vec<Instruction>,
    index: usize,
) {
    let mut elements = Vec::new();
    for child in children {
        match child {
            Child::Known(field) => elements.push(field),
            Child::Unknown(element) => add_unknown(name, element, &mut all[index]),
        }
    }
    if matches!(list.type_().shape(), Shape::Set(_)) || list.member().name() == "requestedInformationTypeList"
    {
        elements.sort_by_key(|element| element.element().content());
    }
    for (position, element) in elements.iter().enumerate() {
        if EVENT_LISTS.contains(&list.member().name()) {
            let name = format!("{name}[{}]", event(element).unwrap_or_default());
            all.push(Instruction::bare(&name));
            let last = all.len() - 1;
            add(&name, element, all, last);
            all[last].fields.retain(|field, _| !field.contains("].legID"));
        } else if position == 0 && list.type_().bounds(list.protocol()).is_some_and(|it| *it.end() == 1) {
            add(name, element, all, index);
        } else {
            add(&format!("{name}[{}]", position + 1), element, all, index);
        }
    }
}

/// The name of an event to be armed: its type and, in a call, its leg.
fn event(entry: &Field<'_>) -> Option<String> {
    let kind = EVENT_TYPES.iter().find_map(|name| entry.child(name).ok()?)?;
    let value @ Value::Enumerated(code, _) = kind.value().ok()? else { return None };
    if kind.member().name() != "eventTypeBCSM" {
        return Some(value.to_string());
    }
    let named = entry
        .child("legID")
        .ok()?
        .and_then(|leg| leg.element().children().any().ok()?.content().first().copied());
    Some(match named.or(default_leg(CallEvent(code as u8))) {
        Some(leg) => format!("{value}, leg {leg}"),
        None => value.to_string(),
    })
}
