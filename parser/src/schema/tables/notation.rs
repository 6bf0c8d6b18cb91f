//! These functions and macros are the notation in which the tables are written.

pub(super) use crate::protocol::Operation;
use crate::protocol::Protocol;
use crate::schema::types::{PerProtocol, Starts};
pub(super) use crate::schema::{
    AreaFormat, Enumerator, ErrorType, Format, Member, NumberFormat, OperationType, Protocols, Shape, Type,
    Unit,
};

pub(super) const V1: Protocols = Protocols::only(Protocol::CapV1);
pub(super) const V2: Protocols = Protocols::only(Protocol::CapV2);
pub(super) const V3: Protocols = Protocols::only(Protocol::CapV3);
pub(super) const V4: Protocols = Protocols::only(Protocol::CapV4);
pub(super) const CS1: Protocols = Protocols::only(Protocol::InapCs1);
pub(super) const SINCE_V3: Protocols = V3.and(V4);
pub(super) const SINCE_V2: Protocols = V2.and(SINCE_V3);
pub(super) const UP_TO_V2: Protocols = V1.and(V2);
pub(super) const UP_TO_V3: Protocols = UP_TO_V2.and(V3);
pub(super) const CAP: Protocols = V1.and(SINCE_V2);
pub(super) const NOT_V1: Protocols = SINCE_V2.and(CS1);
pub(super) const ALL: Protocols = Protocols::ALL;
pub(super) const NONE: Protocols = Protocols::NONE;

pub(super) const fn unbounded(shape: Shape) -> Type {
    Type { shape, bounds: PerProtocol::all(None), labels: &[], starts: Starts::new(shape) }
}

pub(super) const fn integer(least: i64, most: i64) -> Type {
    unbounded(Shape::Integer(None)).within(ALL, least, most)
}

pub(super) const fn quantity(unit: Unit, least: i64, most: i64) -> Type {
    unbounded(Shape::Integer(Some(unit))).within(ALL, least, most)
}

pub(super) const fn seconds(least: i64, most: i64) -> Type {
    quantity(Unit::Seconds, least, most)
}

pub(super) const fn deciseconds(least: i64, most: i64) -> Type {
    quantity(Unit::Deciseconds, least, most)
}

pub(super) const fn enumerated(values: &'static [Enumerator]) -> Type {
    unbounded(Shape::Enumerated(values))
}

pub(super) const fn bits(names: &'static [&'static str], least: i64, most: i64) -> Type {
    unbounded(Shape::Bits(names)).within(ALL, least, most)
}

pub(super) const fn formatted(format: Format) -> Type {
    unbounded(Shape::Octets(format))
}

pub(super) const fn plain() -> Type {
    formatted(Format::Plain)
}

pub(super) const fn octets(least: i64, most: i64) -> Type {
    plain().within(ALL, least, most)
}

pub(super) const fn octet() -> Type {
    formatted(Format::Octet).within(ALL, 1, 1)
}

pub(super) const fn number(format: NumberFormat) -> Type {
    formatted(Format::Number(format))
}

pub(super) const fn sequence(members: &'static [Member]) -> Type {
    unbounded(Shape::Sequence(members))
}

pub(super) const fn choice(alternatives: &'static [Member]) -> Type {
    unbounded(Shape::Choice(alternatives))
}

pub(super) const fn containing(alternatives: &'static [Member]) -> Type {
    unbounded(Shape::Containing(alternatives))
}

pub(super) const fn list(element: &'static Member) -> Type {
    unbounded(Shape::List(element))
}

pub(super) type Labels = &'static [(u8, &'static str)];

impl Type {
    pub(super) const fn labelled(self, labels: Labels) -> Self {
        Self { labels, ..self }
    }

    /// Sets the type's bounds in `protocols`, and replaces any that it had there.
    pub(super) const fn within(self, protocols: Protocols, least: i64, most: i64) -> Self {
        Self { bounds: self.bounds.with(protocols, Some((least, most))), ..self }
    }
}

pub(super) const fn value(value: i64, name: &'static str) -> Enumerator {
    Enumerator { name, value, protocols: ALL }
}

/// The enumerator for a constant of `cap`, under the name that it has there.
macro_rules! code {
    ($constant:expr) => {
        value($constant.0 as i64, const { $constant.name().unwrap() })
    };
}
pub(super) use code;

impl Enumerator {
    pub(super) const fn only(self, protocols: Protocols) -> Self {
        Self { protocols, ..self }
    }
}

/// Returns an optional member that exists in every protocol that has its parent.
pub(super) const fn untagged(name: &'static str, of: &'static Type) -> Member {
    Member {
        name,
        tag: None,
        wire_tag: of.universal_tag(),
        of,
        sent_in: ALL,
        accepted_in: NONE,
        mandatory_in: NONE,
        default: None,
        default_content: (NONE, &[]),
        is_inline: false,
    }
}

pub(super) const fn tagged(tag: u32, name: &'static str, of: &'static Type) -> Member {
    Member { tag: Some(tag), wire_tag: Some(of.context_tag(tag)), ..untagged(name, of) }
}

/// Returns an argument, a result, or the element of a list.
pub(super) const fn unnamed(of: &'static Type) -> Member {
    untagged("", of).mandatory()
}

impl Member {
    pub(super) const fn mandatory(self) -> Self {
        self.mandatory_in(ALL)
    }

    pub(super) const fn mandatory_in(self, mandatory_in: Protocols) -> Self {
        Self { mandatory_in, ..self }
    }

    pub(super) const fn only(self, sent_in: Protocols) -> Self {
        Self { sent_in, ..self }
    }

    /// Makes the member one that the protocols in `accepted_in` read but never send.
    pub(super) const fn tolerated(self, accepted_in: Protocols) -> Self {
        Self { accepted_in, ..self }
    }

    /// Sets the member's default value. The default of a BOOLEAN is 0 or 1.
    pub(super) const fn or(self, default: i64) -> Self {
        Self { default: Some(default), ..self }
    }

    /// Sets the content of the default of a CHOICE or a SEQUENCE.
    pub(super) const fn or_holding(self, protocols: Protocols, content: &'static [u8]) -> Self {
        Self { default_content: (protocols, content), ..self }
    }

    pub(super) const fn inline(self) -> Self {
        Self { is_inline: true, ..self }
    }
}

/// A set of errors, with a bit for each code.
pub(super) type Errors = u64;

pub(super) const fn operation(operation: Operation, protocols: Protocols) -> OperationType {
    OperationType { operation, protocols, argument: None, result: None, errors: PerProtocol::all(0) }
}

impl OperationType {
    pub(super) const fn takes(self, argument: &'static Type) -> Self {
        Self { argument: Some(unnamed(argument)), ..self }
    }

    pub(super) const fn returns(self, result: &'static Type) -> Self {
        Self { result: Some(unnamed(result)), ..self }
    }

    /// Sets the errors that the operation permits in every protocol that has it.
    pub(super) const fn fails(self, errors: Errors) -> Self {
        self.fails_in(ALL, errors)
    }

    /// Adds errors that the operation permits only in `protocols`.
    pub(super) const fn fails_in(self, protocols: Protocols, errors: Errors) -> Self {
        Self { errors: self.errors.with_bits(protocols, errors), ..self }
    }
}
