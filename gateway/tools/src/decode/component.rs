//! Reads each component as far as it can be read.

use std::fmt;

use capgate_parser::ber::{Reader, Tag, Tlv};
use capgate_parser::cap::Protocol;
use capgate_parser::schema::{ErrorType, Member, OperationType, Root, Shape};
use capgate_parser::tcap::{Code, Component, Components};
use capgate_parser::{Error, Result};

use super::error::octets_after;

/// One element of a component portion.
pub(super) enum ComponentElement<'a> {
    Parsed(ParsedComponent<'a>),
    Unreadable(&'a [u8], Error),
}

/// A component whose header is valid, with what the schema says about it.
pub(super) struct ParsedComponent<'a> {
    pub component: Component<'a>,
    pub element: Tlv<'a>,
    /// The code of the operation or the error.
    pub code: Option<Code<'a>>,
    /// The name of that code, if the protocol has it.
    pub name: Option<&'static str>,
    /// The protocol's description of the value that the component carries.
    pub member: Option<&'static Member>,
    /// The argument, result or parameter, and whatever follows it.
    pub payload: &'a [u8],
}

/// Returns the components in the content of a component portion. `protocol` is `None` if they are not CAP.
pub(super) fn component_elements(
    portion: &[u8],
    protocol: Option<Protocol>,
) -> impl Iterator<Item = ComponentElement<'_>> {
    let mut elements = Reader::new(portion);
    std::iter::from_fn(move || {
        let rest = elements.rest();
        Some(match elements.next()? {
            Ok(element) => match Components::new(element.raw()).next()? {
                Ok(component) => ComponentElement::Parsed(ParsedComponent::new(component, element, protocol)),
                Err(error) => ComponentElement::Unreadable(element.raw(), error),
            },
            Err(error) => ComponentElement::Unreadable(rest, error),
        })
    })
}

impl<'a> ParsedComponent<'a> {
    fn new(component: Component<'a>, element: Tlv<'a>, protocol: Option<Protocol>) -> Self {
        let code = match component {
            Component::Invoke(invoke) => Some(invoke.operation),
            Component::ReturnResult(result) => result.operation,
            Component::ReturnError(error) => Some(error.error),
            Component::Reject(_) => None,
        };
        let described = Root::of(&component).zip(protocol).and_then(|(root, protocol)| match root {
            Root::Argument(code) => OperationType::find(code, protocol).map(|it| (it.name(), it.argument())),
            Root::Result(code) => OperationType::find(code, protocol).map(|it| (it.name(), it.result())),
            Root::Error(code) => ErrorType::find(code, protocol).map(|it| (it.name(), it.parameter())),
        });
        let (name, member) = described.unzip();
        let payload = payload(&component, element).unwrap_or_default();
        Self { component, element, code, name, member: member.flatten(), payload }
    }

    pub(super) fn id(&self) -> Option<i32> {
        match self.component {
            Component::Invoke(invoke) => Some(invoke.id),
            Component::ReturnResult(result) => Some(result.id),
            Component::ReturnError(error) => Some(error.id),
            Component::Reject(reject) => reject.id,
        }
    }

    pub(super) fn linked_id(&self) -> Option<i32> {
        if let Component::Invoke(invoke) = self.component { invoke.linked_id } else { None }
    }

    pub(super) fn kind(&self) -> &'static str {
        match self.component {
            Component::Invoke(_) => "invoke",
            Component::ReturnResult(result) if result.last => "result",
            Component::ReturnResult(_) => "result-not-last",
            Component::ReturnError(_) => "error",
            Component::Reject(_) => "reject",
        }
    }

    /// Returns whether the component lacks a value that it needs. Peers often leave out a value that has no
    /// mandatory members, so that is not a fault.
    pub(super) fn lacks_value(&self, protocol: Protocol) -> bool {
        let has_mandatory = |root: &Member| match root.of().shape() {
            Shape::Sequence(members) => members.iter().any(|member| member.is_mandatory_in(protocol)),
            _ => false,
        };
        self.payload.is_empty() && self.member.is_some_and(has_mandatory)
    }

    /// Returns the name of the operation or the error, which is the first part of each field's name.
    pub(super) fn title(&self) -> Title<'_, 'a> {
        Title(self)
    }
}

fn payload<'a>(component: &Component<'a>, element: Tlv<'a>) -> Result<&'a [u8]> {
    let mut members = element.children();
    members.any()?;
    if let Component::ReturnResult(_) = component {
        let Some(result) = members.optional(Tag::SEQUENCE)? else { return Ok(members.rest()) };
        return Ok(octets_after(result.children().any()?.raw(), result.content()));
    }
    let code_or_link = members.any()?;
    if matches!(component, Component::Invoke(_)) && !matches!(code_or_link.tag(), Tag::INTEGER | Tag::OID) {
        members.any()?;
    }
    Ok(members.rest())
}

pub(super) struct Title<'s, 'a>(&'s ParsedComponent<'a>);

impl fmt::Display for Title<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let noun = if let Component::ReturnError(_) = self.0.component { "error" } else { "operation" };
        match (self.0.name, self.0.code) {
            (Some(name), _) => f.write_str(name),
            (None, Some(Code::Local(code))) => write!(f, "{noun}({code})"),
            (None, Some(Code::Global(code))) => write!(f, "{noun}({code})"),
            (None, None) => f.write_str(self.0.kind()),
        }
    }
}
