//! This module describes operations and errors, and finds the value that a component carries.

use super::tables::{ERRORS, OPERATIONS};
use super::types::PerProtocol;
use super::{ErrorType, Field, Member, OperationType};
use crate::Result;
use crate::protocol::{Operation, Protocol};
use crate::tcap::{Code, Component};

const CODES: usize = Operation::PLAY_TONE.0 as usize + 1;

/// For each operation code, the index of its table and the index of its entry in that table. References in
/// place of indexes would make the compiler copy the entries.
#[expect(clippy::indexing_slicing, reason = "it is evaluated by the compiler")]
static PLACES: [PerProtocol<Option<(u8, u8)>>; CODES] = {
    let mut places = [PerProtocol::all(None); CODES];
    let mut subject = 0;
    while subject < OPERATIONS.len() {
        let mut index = 0;
        while index < OPERATIONS[subject].len() {
            let entry = &OPERATIONS[subject][index];
            let place = &mut places[entry.operation.0 as usize];
            *place = place.with(entry.protocols, Some((subject as u8, index as u8)));
            index += 1;
        }
        subject += 1;
    }
    places
};

impl OperationType {
    /// Returns every operation of a protocol.
    pub fn all(protocol: Protocol) -> impl Iterator<Item = &'static Self> + Clone {
        OPERATIONS.iter().copied().flatten().filter(move |entry| entry.protocols.contains(protocol))
    }

    /// Returns the operation with this code. In v3, code 56 is ContinueWithArgument, as in early releases.
    #[inline]
    pub fn find(operation: Operation, protocol: Protocol) -> Option<&'static Self> {
        let operation = published(operation, protocol);
        let (subject, index) = PLACES.get(usize::try_from(operation.0).ok()?)?.get(protocol)?;
        OPERATIONS.get(usize::from(subject))?.get(usize::from(index))
    }

    /// Returns the operation's code.
    pub fn operation(&self) -> Operation {
        self.operation
    }

    /// Returns the operation's name.
    pub fn name(&self) -> &'static str {
        self.operation.name().unwrap_or_default()
    }

    /// Returns the operation's argument, if it has one.
    pub fn argument(&self) -> Option<&Member> {
        self.argument.as_ref()
    }

    /// Returns the operation's result, if the result has a value.
    pub fn result(&self) -> Option<&Member> {
        self.result.as_ref()
    }

    /// Returns the codes of the errors that may answer the operation.
    pub fn errors(&self, protocol: Protocol) -> impl Iterator<Item = i32> {
        let permitted = if self.protocols.contains(protocol) { self.errors.get(protocol) } else { 0 };
        (0..u64::BITS as i32).filter(move |code| permitted >> code & 1 != 0)
    }
}

impl ErrorType {
    /// Returns every error of a protocol.
    pub fn all(protocol: Protocol) -> impl Iterator<Item = &'static Self> + Clone {
        ERRORS.iter().filter(move |entry| entry.protocols.contains(protocol))
    }

    /// Returns the error with this code.
    pub fn find(code: i32, protocol: Protocol) -> Option<&'static Self> {
        Self::all(protocol).find(|entry| entry.code == code)
    }

    /// Returns the error's code.
    pub fn code(&self) -> i32 {
        self.code
    }

    /// Returns the error's name.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Returns the error's parameter, if it has one.
    pub fn parameter(&self) -> Option<&Member> {
        self.parameter.as_ref()
    }
}

/// Returns the context tag of a member of an argument that v3 has. This function is for constants: the build
/// fails unless exactly one such member exists, which then has that tag in every protocol.
#[expect(clippy::indexing_slicing, clippy::unwrap_used, reason = "it is evaluated by the compiler")]
pub const fn argument_tag(operation: Operation, name: &str) -> u32 {
    let (subject, index) = PLACES[operation.0 as usize].get(Protocol::CapV3).unwrap();
    let argument = OPERATIONS[subject as usize][index as usize].argument.unwrap();
    let (mut members, mut tag) = (argument.of.members(), None);
    while let [member, others @ ..] = members {
        if is_same(member.name.as_bytes(), name.as_bytes()) {
            assert!(tag.is_none(), "the member has several forms");
            tag = member.tag;
        }
        members = others;
    }
    tag.unwrap()
}

/// Returns whether the slices are equal. The operator `==` on slices is not `const`.
const fn is_same(one: &[u8], other: &[u8]) -> bool {
    match (one, other) {
        ([first, one @ ..], [second, other @ ..]) => *first == *second && is_same(one, other),
        _ => one.is_empty() && other.is_empty(),
    }
}

#[inline]
fn published(operation: Operation, protocol: Protocol) -> Operation {
    const EARLY_CONTINUE_WITH_ARGUMENT: Operation = Operation(56);
    match (operation, protocol) {
        (EARLY_CONTINUE_WITH_ARGUMENT, Protocol::CapV3) => Operation::CONTINUE_WITH_ARGUMENT,
        _ => operation,
    }
}

/// The value that a component carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Root {
    /// The argument of an Invoke.
    Argument(Operation),
    /// The value in a ReturnResult.
    Result(Operation),
    /// The parameter of a ReturnError with this code.
    Error(i32),
}

impl Root {
    /// Returns the root that a component carries, or `None` for a Reject, an empty result or a global code.
    #[inline]
    pub fn of(component: &Component<'_>) -> Option<Self> {
        let local = |code| if let Code::Local(code) = code { Some(code) } else { None };
        match component {
            Component::Invoke(invoke) => local(invoke.operation).map(Operation).map(Self::Argument),
            Component::ReturnResult(result) => local(result.operation?).map(Operation).map(Self::Result),
            Component::ReturnError(error) => local(error.error).map(Self::Error),
            Component::Reject(_) => None,
        }
    }

    /// Returns the root under the code that `protocol` has published, where early releases used another code.
    #[inline]
    pub fn published(self, protocol: Protocol) -> Self {
        if let Self::Argument(operation) = self {
            Self::Argument(published(operation, protocol))
        } else {
            self
        }
    }

    /// Returns the description of the value, if `protocol` has such a value.
    pub fn member(self, protocol: Protocol) -> Option<&'static Member> {
        match self {
            Self::Argument(operation) => OperationType::find(operation, protocol)?.argument(),
            Self::Result(operation) => OperationType::find(operation, protocol)?.result(),
            Self::Error(code) => ErrorType::find(code, protocol)?.parameter(),
        }
    }
}

impl<'a> Field<'a> {
    /// Returns the argument, result or parameter of a component. Returns `None` if the component has none, or
    /// has one that `protocol` does not know.
    pub fn of(component: &Component<'a>, protocol: Protocol) -> Result<Option<Self>> {
        match Root::of(component).and_then(|root| root.member(protocol)) {
            Some(member) => Self::carried_by(component, member, protocol),
            None => Ok(None),
        }
    }

    #[inline]
    pub(super) fn carried_by(
        component: &Component<'a>,
        member: &'static Member,
        protocol: Protocol,
    ) -> Result<Option<Self>> {
        let element = match component {
            Component::Invoke(invoke) => invoke.argument()?,
            Component::ReturnResult(result) => result.result()?,
            Component::ReturnError(error) => error.parameter()?,
            Component::Reject(_) => None,
        };
        element.map(|element| Self::new(member, element, protocol)).transpose()
    }
}
