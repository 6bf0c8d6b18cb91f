use crate::ber::{Class, Oid, Reader, Tag, Tlv};
use crate::{ErrorKind, Result};

pub(super) const INVOKE: Tag = Tag::context(1).constructed();
const RESULT_LAST: Tag = Tag::context(2).constructed();
const ERROR: Tag = Tag::context(3).constructed();
pub(super) const REJECT: Tag = Tag::context(4).constructed();
const RESULT_NOT_LAST: Tag = Tag::context(7).constructed();

const LINKED_ID: Tag = Tag::context(0);
const NO_LINKED_ID: Tag = Tag::context(1);

/// The code of an operation or an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Code<'a> {
    /// A number whose meaning depends on the application context.
    Local(i32),
    /// An object identifier.
    Global(Oid<'a>),
}

impl<'a> Code<'a> {
    #[inline(always)]
    fn read(members: &mut Reader<'a>) -> Result<Self> {
        let element = members.any()?;
        match element.tag() {
            Tag::INTEGER => element.integer().map(Self::Local),
            Tag::OID => element.oid().map(Self::Global),
            _ => Err(ErrorKind::Unexpected.at(element.raw())),
        }
    }
}

/// A component. Invoke ids are not checked against their range of -128 to 127.
#[derive(Clone, Copy, Debug)]
pub enum Component<'a> {
    /// An Invoke asks for an operation.
    Invoke(Invoke<'a>),
    /// A ReturnResult reports that an operation has succeeded.
    ReturnResult(ReturnResult<'a>),
    /// A ReturnError reports that an operation has failed.
    ReturnError(ReturnError<'a>),
    /// A Reject refuses a component.
    Reject(Reject),
}

/// An Invoke.
#[derive(Clone, Copy, Debug)]
pub struct Invoke<'a> {
    /// The invoke id.
    pub id: i32,
    /// The id of the operation that this one is linked to.
    pub linked_id: Option<i32>,
    /// The operation.
    pub operation: Code<'a>,
    rest: &'a [u8],
}

impl<'a> Invoke<'a> {
    /// Returns the argument.
    #[inline]
    pub fn argument(&self) -> Result<Option<Tlv<'a>>> {
        self.argument_reader().next().transpose()
    }

    /// Returns the argument of an operation that has to have one.
    #[inline(always)]
    pub fn required_argument(&self) -> Result<Tlv<'a>> {
        self.argument_reader().any()
    }

    #[inline]
    pub(crate) fn argument_reader(&self) -> Reader<'a> {
        Reader::new(self.rest)
    }
}

/// A ReturnResultLast or ReturnResultNotLast.
#[derive(Clone, Copy, Debug)]
pub struct ReturnResult<'a> {
    /// The id of the operation.
    pub id: i32,
    /// Whether no more of the result follows.
    pub last: bool,
    /// The operation, which only comes with a result.
    pub operation: Option<Code<'a>>,
    rest: &'a [u8],
}

impl<'a> ReturnResult<'a> {
    /// Returns the result.
    pub fn result(&self) -> Result<Option<Tlv<'a>>> {
        Reader::new(self.rest).next().transpose()
    }
}

/// A ReturnError.
#[derive(Clone, Copy, Debug)]
pub struct ReturnError<'a> {
    /// The id of the operation.
    pub id: i32,
    /// The error.
    pub error: Code<'a>,
    rest: &'a [u8],
}

impl<'a> ReturnError<'a> {
    /// Returns the error's parameter.
    pub fn parameter(&self) -> Result<Option<Tlv<'a>>> {
        Reader::new(self.rest).next().transpose()
    }
}

/// A Reject.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reject {
    /// The id of the refused component, if it could be read.
    pub id: Option<i32>,
    /// The problem that the refused component had.
    pub problem: Problem,
}

/// The problem in a Reject, by the kind of component that had it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Problem {
    /// A problem that any component can have.
    General(u8),
    /// A problem of an Invoke.
    Invoke(u8),
    /// A problem of a ReturnResult.
    ReturnResult(u8),
    /// A problem of a ReturnError.
    ReturnError(u8),
}

impl Problem {
    /// The component's type is not known.
    pub const UNRECOGNIZED_COMPONENT: Self = Self::General(0);
    /// The component's members are not those of its type.
    pub const MISTYPED_COMPONENT: Self = Self::General(1);
    /// The component is not BER.
    pub const BADLY_STRUCTURED_COMPONENT: Self = Self::General(2);
    /// The argument is not of the operation's type.
    pub const MISTYPED_PARAMETER: Self = Self::Invoke(2);

    fn parse(element: Tlv<'_>) -> Result<Self> {
        let problem = match (element.tag().class(), element.tag().number()) {
            (Class::Context, 0) => Self::General,
            (Class::Context, 1) => Self::Invoke,
            (Class::Context, 2) => Self::ReturnResult,
            (Class::Context, 3) => Self::ReturnError,
            _ => return Err(ErrorKind::Unexpected.at(element.raw())),
        };
        element.integer().map(problem)
    }

    pub(super) fn tag_and_value(self) -> (Tag, u8) {
        match self {
            Self::General(value) => (Tag::context(0), value),
            Self::Invoke(value) => (Tag::context(1), value),
            Self::ReturnResult(value) => (Tag::context(2), value),
            Self::ReturnError(value) => (Tag::context(3), value),
        }
    }
}

impl<'a> Component<'a> {
    /// Reads one element of a component portion.
    #[inline(always)]
    pub fn parse(element: Tlv<'a>) -> Result<Self> {
        if element.tag() != INVOKE {
            return Self::parse_answer(element);
        }
        // Nearly every Invoke has an id and a local operation code of one octet each, and no linked id.
        // Matching that form by hand saves reading two elements.
        if let [0x02, 1, id, 0x02, 1, operation, ref rest @ ..] = *element.content() {
            let (id, operation) = ((id as i8).into(), Code::Local((operation as i8).into()));
            return Ok(Self::Invoke(Invoke { id, linked_id: None, operation, rest }));
        }
        Self::parse_invoke(element)
    }

    #[inline(never)]
    fn parse_invoke(element: Tlv<'a>) -> Result<Self> {
        let mut members = element.children();
        let id = members.required(Tag::INTEGER)?.integer()?;
        let linked_id = members.optional(LINKED_ID)?.map(Tlv::integer).transpose()?;
        if linked_id.is_none() {
            members.optional(NO_LINKED_ID)?;
        }
        let operation = Code::read(&mut members)?;
        Ok(Self::Invoke(Invoke { id, linked_id, operation, rest: members.rest() }))
    }

    fn parse_answer(element: Tlv<'a>) -> Result<Self> {
        let mut members = element.children();
        match element.tag() {
            tag @ (RESULT_LAST | RESULT_NOT_LAST) => {
                let id = members.required(Tag::INTEGER)?.integer()?;
                let mut result = members.optional(Tag::SEQUENCE)?.map(Tlv::children);
                let operation = result.as_mut().map(Code::read).transpose()?;
                let rest = result.unwrap_or_default().rest();
                Ok(Self::ReturnResult(ReturnResult { id, last: tag == RESULT_LAST, operation, rest }))
            }
            ERROR => {
                let id = members.required(Tag::INTEGER)?.integer()?;
                let error = Code::read(&mut members)?;
                Ok(Self::ReturnError(ReturnError { id, error, rest: members.rest() }))
            }
            REJECT => {
                let id = match members.optional(Tag::NULL)? {
                    Some(_) => None,
                    None => Some(members.required(Tag::INTEGER)?.integer()?),
                };
                Ok(Self::Reject(Reject { id, problem: Problem::parse(members.any()?)? }))
            }
            _ => Err(ErrorKind::UnknownType.at(element.raw())),
        }
    }
}

/// The components of a message. The iterator goes on after a faulty one if its length can be trusted.
#[derive(Clone, Debug)]
pub struct Components<'a>(Reader<'a>);

impl<'a> Components<'a> {
    /// Reads the content of a component portion.
    #[inline]
    pub fn new(content: &'a [u8]) -> Self {
        Self(Reader::new(content))
    }

    /// Returns the octets of the components that have not been read yet.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.0.rest()
    }
}

impl<'a> Iterator for Components<'a> {
    type Item = Result<Component<'a>>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        match self.0.next()? {
            Ok(element) => Some(Component::parse(element)),
            Err(error) => Some(Err(error)),
        }
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;

    fn one(wire: &[u8]) -> Component<'_> {
        Components::new(wire).next().unwrap().unwrap()
    }

    #[test]
    fn reads_an_invoke_with_the_lowest_id_and_a_link() {
        let Component::Invoke(invoke) = one(&hex!("a10b 020180 800105 020131 0500")) else { panic!() };
        assert_eq!((invoke.id, invoke.linked_id, invoke.operation), (-128, Some(5), Code::Local(49)));
        assert_eq!(invoke.argument().unwrap().unwrap().tag(), Tag::NULL);
    }

    #[test]
    fn reads_a_global_operation_without_an_argument() {
        let Component::Invoke(invoke) = one(&hex!("a107 020101 06022a03")) else { panic!() };
        assert_eq!(invoke.operation, Code::Global(Oid(&[0x2a, 3])));
        assert!(invoke.argument().unwrap().is_none());
    }

    #[test]
    fn reads_results_with_and_without_a_value() {
        let Component::ReturnResult(empty) = one(&hex!("a203 020101")) else { panic!() };
        assert_eq!((empty.last, empty.operation), (true, None));
        let Component::ReturnResult(part) = one(&hex!("a70b 020101 3006 020130 800107")) else { panic!() };
        assert_eq!((part.last, part.operation), (false, Some(Code::Local(48))));
        assert_eq!(part.result().unwrap().unwrap().content(), [7]);
    }

    #[test]
    fn reads_errors_and_rejects() {
        let Component::ReturnError(error) = one(&hex!("a309 020101 02010c 0a0102")) else { panic!() };
        assert_eq!((error.error, error.parameter().unwrap().unwrap().content()), (Code::Local(12), &[2][..]));
        let Component::Reject(reject) = one(&hex!("a405 0500 800102")) else { panic!() };
        assert_eq!(reject, Reject { id: None, problem: Problem::BADLY_STRUCTURED_COMPONENT });
        let Component::Reject(reject) = one(&hex!("a406 020103 810102")) else { panic!() };
        assert_eq!(reject, Reject { id: Some(3), problem: Problem::MISTYPED_PARAMETER });
    }

    #[test]
    fn a_faulty_component_does_not_hide_the_next() {
        let results: Vec<_> = Components::new(&hex!("a900 a203020101")).map(|c| c.is_ok()).collect();
        assert_eq!(results, [false, true]);
    }
}
