//! These types make up the tables of the schema.

use core::ops::RangeInclusive;

use super::NumberFormat;
use crate::ber::{Class, Tag};
use crate::protocol::{Operation, Protocol};

/// A set of protocols.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Protocols(u8);

impl Protocols {
    pub(super) const NONE: Self = Self(0);
    pub(super) const ALL: Self = Self(0b11111);

    pub(super) const fn only(protocol: Protocol) -> Self {
        Self(1 << protocol as u8)
    }

    pub(super) const fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Returns whether the set contains `protocol`.
    #[inline]
    pub const fn contains(self, protocol: Protocol) -> bool {
        self.0 & Self::only(protocol).0 != 0
    }
}

/// One value for each protocol.
#[derive(Clone, Copy, Debug)]
pub(super) struct PerProtocol<T>([T; Protocol::ALL.len()]);

#[expect(clippy::indexing_slicing, reason = "there is a place for each protocol")]
impl<T: Copy> PerProtocol<T> {
    pub(super) const fn all(value: T) -> Self {
        Self([value; Protocol::ALL.len()])
    }

    #[inline]
    pub(super) const fn get(&self, protocol: Protocol) -> T {
        self.0[protocol as usize]
    }

    pub(super) const fn with(mut self, protocols: Protocols, value: T) -> Self {
        let mut rest = Protocol::ALL;
        while let [protocol, others @ ..] = rest {
            if protocols.contains(*protocol) {
                self.0[*protocol as usize] = value;
            }
            rest = others;
        }
        self
    }
}

impl PerProtocol<u64> {
    pub(super) const fn with_bits(mut self, protocols: Protocols, bits: u64) -> Self {
        let mut rest = Protocol::ALL;
        while let [protocol, others @ ..] = rest {
            if protocols.contains(*protocol) {
                self = self.with(Protocols::only(*protocol), self.get(*protocol) | bits);
            }
            rest = others;
        }
        self
    }
}

/// A data type.
#[derive(Debug)]
pub struct Type {
    pub(super) shape: Shape,
    pub(super) bounds: PerProtocol<Option<(i64, i64)>>,
    /// The names of the values of the type's first octet.
    pub(super) labels: &'static [(u8, &'static str)],
    pub(super) starts: Starts,
}

/// The structure of a type.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Shape {
    /// NULL.
    Null,
    /// BOOLEAN.
    Boolean,
    /// INTEGER.
    Integer(Option<Unit>),
    /// ENUMERATED.
    Enumerated(&'static [Enumerator]),
    /// BIT STRING, with the names of its bits from the first on.
    Bits(&'static [&'static str]),
    /// OCTET STRING.
    Octets(Format),
    /// IA5String.
    Text,
    /// OBJECT IDENTIFIER.
    Oid,
    /// A constructed element whose content is the operator's or a vendor's own.
    Opaque,
    /// SEQUENCE, with its members in their order on the wire.
    Sequence(&'static [Member]),
    /// CHOICE.
    Choice(&'static [Member]),
    /// An OCTET STRING that holds the BER of one of these alternatives, as the charging strings do.
    Containing(&'static [Member]),
    /// SEQUENCE OF this member, which has no tag and no name.
    List(&'static Member),
    /// SET OF this member.
    Set(&'static Member),
}

/// The unit of an INTEGER.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// 1 ms.
    Milliseconds,
    /// 10 ms.
    Centiseconds,
    /// 100 ms.
    Deciseconds,
    /// 1 s.
    Seconds,
    /// 1 min.
    Minutes,
    /// Octets of user data.
    Octets,
}

/// The format of the octets in an OCTET STRING.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Octets whose structure this crate does not read.
    Plain,
    /// One octet that is a number, such as a leg or a category.
    Octet,
    /// Digits, for [`Number`](super::Number).
    Number(NumberFormat),
    /// A [`Cause`](super::Cause).
    Cause,
    /// A [`DateTime`](super::DateTime).
    DateTime,
    /// An [`Area`](super::Area).
    Area(AreaFormat),
    /// A [`Position`](super::Position).
    Position,
    /// An [`AccessPointName`](super::AccessPointName).
    AccessPointName,
    /// A bare IPv4 or IPv6 address.
    IpAddress,
    /// An IP address after an octet of type and length.
    GsnAddress,
}

/// A named value of an ENUMERATED type.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Enumerator {
    /// The name of the value.
    pub name: &'static str,
    /// The value on the wire.
    pub value: i64,
    /// The protocols that have the value.
    pub protocols: Protocols,
}

/// A member of a SEQUENCE, an alternative of a CHOICE, or the element of a list.
///
/// Where protocols differ in a member's tag, type or position, each form is a separate `Member` with the same
/// name.
#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub(super) name: &'static str,
    pub(super) tag: Option<u32>,
    pub(super) wire_tag: Option<Tag>,
    pub(super) of: &'static Type,
    pub(super) sent_in: Protocols,
    pub(super) accepted_in: Protocols,
    pub(super) mandatory_in: Protocols,
    pub(super) default: Option<i64>,
    pub(super) default_content: (Protocols, &'static [u8]),
    pub(super) is_inline: bool,
}

/// An index by the low bits of a tag's number. Each entry is the position of the first member that could have
/// such a tag.
#[derive(Debug)]
pub(super) struct Starts([u8; 64]);

#[expect(clippy::indexing_slicing, reason = "each index is a remainder or a count of that length")]
impl Starts {
    pub(super) const fn new(shape: Shape) -> Self {
        let (Shape::Sequence(members) | Shape::Choice(members) | Shape::Containing(members)) = shape else {
            return Self([0; 64]);
        };
        assert!(members.len() <= u8::MAX as usize);
        let (mut starts, mut index) = ([members.len() as u8; 64], members.len());
        while index > 0 {
            index -= 1;
            match members[index].wire_tag {
                Some(tag) => starts[tag.number() as usize % 64] = index as u8,
                None => starts = [index as u8; 64],
            }
        }
        Self(starts)
    }

    #[inline(always)]
    fn of(&self, tag: Tag) -> usize {
        self.0[tag.number() as usize % 64].into()
    }
}

impl Type {
    /// Returns the structure of the type.
    #[inline]
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// Returns the bounds on the value of an INTEGER, or on the number of octets, bits or list elements.
    /// Returns `None` where the standard leaves the bounds to the operator.
    #[inline]
    pub fn bounds(&self, protocol: Protocol) -> Option<RangeInclusive<i64>> {
        self.bounds.get(protocol).map(|(least, most)| least..=most)
    }

    /// Returns the type's members, alternatives or element in all protocols.
    #[inline]
    pub const fn members(&self) -> &'static [Member] {
        match self.shape {
            Shape::Sequence(members) | Shape::Choice(members) | Shape::Containing(members) => members,
            Shape::List(element) | Shape::Set(element) => core::slice::from_ref(element),
            _ => &[],
        }
    }

    /// Returns whether the type is a SEQUENCE OF or a SET OF.
    #[inline]
    pub fn is_list(&self) -> bool {
        matches!(self.shape, Shape::List(_) | Shape::Set(_))
    }

    /// Returns whether the type holds exactly one of its members.
    #[inline]
    pub fn is_choice(&self) -> bool {
        matches!(self.shape, Shape::Choice(_) | Shape::Containing(_))
    }

    /// Returns the member that has this tag, and its index in [`members`](Self::members).
    ///
    /// If two members share a tag's number, the one in the tag's form (primitive or constructed) is
    /// preferred, and then the one that the protocol sends.
    #[inline(always)]
    pub fn member_with(&self, tag: Tag, protocol: Protocol) -> Option<(usize, &'static Member)> {
        let start = self.starts.of(tag);
        match self.members().get(start)? {
            first if first.wire_tag == Some(tag) && first.is_in(protocol) => Some((start, first)),
            _ => self.seek_member_with(tag, protocol),
        }
    }

    #[inline(never)]
    fn seek_member_with(&self, tag: Tag, protocol: Protocol) -> Option<(usize, &'static Member)> {
        let mut best = None;
        for (index, member) in self.members().iter().enumerate().skip(self.starts.of(tag)) {
            if member.matches(tag, protocol) {
                let rank = (member.has_form_of(tag), member.is_in(protocol));
                if rank == (true, true) {
                    return Some((index, member));
                }
                if best.is_none_or(|(best, _)| rank > best) {
                    best = Some((rank, (index, member)));
                }
            }
        }
        best.map(|(_, found)| found)
    }

    /// Returns the member with this name: the form that `protocol` sends, or else one that it accepts.
    pub fn member_named(&self, name: &str, protocol: Protocol) -> Option<&'static Member> {
        let mut forms = self.members().iter().filter(|member| member.name == name);
        forms
            .clone()
            .find(|form| form.is_in(protocol))
            .or_else(|| forms.find(|form| form.is_accepted_in(protocol)))
    }

    /// Returns the tag that the type has as the member with this number. The tag of a CHOICE is explicit, and
    /// so constructed.
    pub(super) const fn context_tag(&self, number: u32) -> Tag {
        match self.universal_tag() {
            Some(own) if !own.is_constructed() => Tag::context(number),
            _ => Tag::context(number).constructed(),
        }
    }

    /// Returns the type's own tag. A CHOICE has none.
    #[inline]
    pub(super) const fn universal_tag(&self) -> Option<Tag> {
        Some(match self.shape {
            Shape::Null => Tag::NULL,
            Shape::Boolean => Tag::BOOLEAN,
            Shape::Integer(_) => Tag::INTEGER,
            Shape::Enumerated(_) => Tag::ENUMERATED,
            Shape::Bits(_) => Tag::new(Class::Universal, 3),
            Shape::Octets(_) | Shape::Containing(_) => Tag::OCTET_STRING,
            Shape::Text => Tag::new(Class::Universal, 22),
            Shape::Oid => Tag::OID,
            Shape::Opaque | Shape::Sequence(_) | Shape::List(_) => Tag::SEQUENCE,
            Shape::Set(_) => Tag::new(Class::Universal, 17).constructed(),
            Shape::Choice(_) => return None,
        })
    }
}

impl Member {
    /// Returns the member's name. The element of a list, an argument and a result have the empty name.
    #[inline]
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Returns the member's type.
    #[inline]
    pub fn of(&self) -> &'static Type {
        self.of
    }

    /// Returns the tag that the member is sent with. An untagged CHOICE has none, because its alternative is
    /// sent in its place.
    #[inline]
    pub fn tag(&self) -> Option<Tag> {
        self.wire_tag
    }

    /// Returns whether `protocol` has the member in this form.
    #[inline]
    pub fn is_in(&self, protocol: Protocol) -> bool {
        self.sent_in.contains(protocol)
    }

    /// Returns whether the member is read in `protocol`, because the protocol, a draft of it or an early
    /// release has the member.
    #[inline]
    pub fn is_accepted_in(&self, protocol: Protocol) -> bool {
        self.sent_in.and(self.accepted_in).contains(protocol)
    }

    /// Returns whether the member is mandatory in its SEQUENCE.
    #[inline]
    pub fn is_mandatory_in(&self, protocol: Protocol) -> bool {
        self.is_in(protocol) && self.mandatory_in.contains(protocol)
    }

    /// Returns the default value of a BOOLEAN (0 or 1), an INTEGER or an ENUMERATED.
    #[inline]
    pub fn default(&self) -> Option<i64> {
        self.default
    }

    /// Returns the default of a CHOICE or a SEQUENCE, as the content that its element would have.
    #[inline]
    pub fn default_content(&self, protocol: Protocol) -> Option<&'static [u8]> {
        let (protocols, content) = self.default_content;
        protocols.contains(protocol).then_some(content)
    }

    #[inline]
    pub(super) fn has_form_of(&self, tag: Tag) -> bool {
        self.wire_tag.is_none_or(|own| own == tag)
    }

    /// Returns whether the member is a mere wrapper, whose name a [`Path`](super::Path) may leave out.
    #[inline]
    pub fn is_inline(&self) -> bool {
        self.is_inline
    }

    /// Returns whether an element with this tag, in either form, can be this member.
    #[inline]
    pub fn matches(&self, tag: Tag, protocol: Protocol) -> bool {
        match self.wire_tag {
            Some(own) => own.constructed() == tag.constructed() && self.is_accepted_in(protocol),
            None => self.is_accepted_in(protocol) && self.has_alternative_with(tag, protocol),
        }
    }

    fn has_alternative_with(&self, tag: Tag, protocol: Protocol) -> bool {
        self.of.members().iter().any(|alternative| alternative.matches(tag, protocol))
    }
}

/// An operation. Where protocols differ in its argument or its result, each form has an entry of its own.
#[derive(Debug)]
pub struct OperationType {
    pub(super) operation: Operation,
    pub(super) protocols: Protocols,
    pub(super) argument: Option<Member>,
    pub(super) result: Option<Member>,
    /// The errors that the operation permits, with one bit for each error code.
    pub(super) errors: PerProtocol<u64>,
}

/// An error.
#[derive(Debug)]
pub struct ErrorType {
    pub(super) code: i32,
    pub(super) name: &'static str,
    pub(super) protocols: Protocols,
    pub(super) parameter: Option<Member>,
}

/// The kind of an area's identity, which decides what follows the country and network codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AreaFormat {
    /// A location area, and perhaps a cell or a service area in it.
    LocationArea,
    /// A location area, and a routing area in it.
    RoutingArea,
    /// A tracking area of LTE.
    TrackingArea,
    /// A cell of LTE.
    EutranCell,
}
