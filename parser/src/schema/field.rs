//! A field is a BER element together with its description in the schema.

use super::{Member, Shape, Type, Value};
use crate::ber::{Reader, Tag, Tlv};
use crate::protocol::Protocol;
use crate::{ErrorKind, Result};

/// A borrowed view of one field. Nothing in it is read until it is asked for.
#[derive(Clone, Copy, Debug)]
pub struct Field<'a> {
    member: &'static Member,
    element: Tlv<'a>,
    protocol: Protocol,
}

/// An element in a composite field.
#[derive(Clone, Copy, Debug)]
pub enum Child<'a> {
    /// A member that the protocol defines.
    Known(Field<'a>),
    /// An extension, or a member of another version.
    Unknown(Tlv<'a>),
}

impl<'a> Field<'a> {
    /// Views `element` as `member`. Fails if the element has the tag of another member.
    #[inline]
    pub fn new(member: &'static Member, element: Tlv<'a>, protocol: Protocol) -> Result<Self> {
        match member.matches(element.tag(), protocol) {
            true => Ok(Self { member, element, protocol }),
            false => Err(ErrorKind::Unexpected.at(element.raw())),
        }
    }

    /// Returns the field's description.
    #[inline]
    pub fn member(&self) -> &'static Member {
        self.member
    }

    /// Returns the field's type.
    #[inline]
    pub fn type_(&self) -> &'static Type {
        self.member.of()
    }

    /// Returns the protocol that the field is read in.
    #[inline]
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// Returns the field's element, for the [editor](crate::edit). The element of an untagged CHOICE is that
    /// of its alternative.
    #[inline]
    pub fn element(&self) -> Tlv<'a> {
        self.element
    }

    /// Reads the field's value. Bounds are not checked.
    #[inline]
    pub fn value(&self) -> Result<Value<'a>> {
        let (element, bad_length) = (self.element, || ErrorKind::BadLength.at(self.element.raw()));
        Ok(match self.type_().shape() {
            Shape::Null => element.octets()?.is_empty().then_some(Value::Null).ok_or_else(bad_length)?,
            Shape::Boolean => {
                Value::Boolean(<[u8; 1]>::try_from(element.octets()?).map_err(|_| bad_length())? != [0])
            }
            Shape::Integer(_) => Value::Integer(element.integer()?),
            Shape::Enumerated(known) => {
                let value = element.integer()?;
                let named = known
                    .iter()
                    .find(|known| known.value == value && known.protocols.contains(self.protocol));
                Value::Enumerated(value, named.map(|known| known.name))
            }
            Shape::Bits(_) => match element.octets()? {
                [unused @ 0..8, octets @ ..] => Value::Bits(
                    octets,
                    (8 * octets.len()).checked_sub((*unused).into()).ok_or_else(bad_length)?,
                ),
                _ => return Err(bad_length()),
            },
            Shape::Octets(format) => Value::of_octets(format, element.octets()?)?,
            Shape::Text => {
                let text = str::from_utf8(element.octets()?).ok().filter(|text| text.is_ascii());
                Value::Text(text.ok_or_else(|| ErrorKind::BadValue.at(element.raw()))?)
            }
            Shape::Oid => Value::Oid(element.oid()?),
            Shape::Opaque => Value::Octets(element.content()),
            Shape::Sequence(_) | Shape::Choice(_) | Shape::Containing(_) | Shape::List(_) | Shape::Set(_) => {
                Value::Composite
            }
        })
    }

    /// Returns the name of the value, for the codes that are octets rather than ENUMERATED: a calling party's
    /// category, a teleservice, and the cause of a short message or a data session.
    pub fn label(&self) -> Option<&'static str> {
        let first = self.element.octets().ok()?.first()?;
        self.type_().labels.iter().find(|(code, _)| code == first).map(|&(_, label)| label)
    }

    /// Returns the members, the alternative or the list elements that the field holds, in their order on the
    /// wire.
    #[inline(always)]
    pub fn children(&self) -> Result<Children<'a>> {
        Ok(Children { of: self.type_(), protocol: self.protocol, elements: self.elements()? })
    }

    /// Returns the child with this name, in whichever of its forms.
    #[inline]
    pub fn child(&self, name: &str) -> Result<Option<Self>> {
        for child in self.children()? {
            if let Child::Known(field) = child?
                && field.member.name == name
            {
                return Ok(Some(field));
            }
        }
        Ok(None)
    }

    /// Returns the child that is `member`. No other form may have the name or the tag number of `member`.
    #[inline(always)]
    pub(super) fn child_by_tag(&self, member: &'static Member, tag: Tag) -> Result<Option<Self>> {
        Ok(self.elements()?.member(tag)?.map(|element| Self { member, element, protocol: self.protocol }))
    }

    /// Checks the forms, mandatory members, order and bounds of the field and of everything in it.
    pub fn validate(&self) -> Result<()> {
        let (of, protocol, raw) = (self.type_(), self.protocol, self.element.raw());
        let measure = match self.value()? {
            Value::Composite => self.validate_children()?,
            Value::Enumerated(_, None) => return Err(ErrorKind::BadValue.at(raw)),
            Value::Integer(value) if matches!(of.shape(), Shape::Integer(_)) => value,
            Value::Bits(_, count) => count as i64,
            _ => self.element.content().len() as i64,
        };
        of.bounds(protocol)
            .is_none_or(|bounds| bounds.contains(&measure))
            .then_some(())
            .ok_or_else(|| ErrorKind::BadValue.at(raw))
    }

    /// Checks the children, and returns the count that the type's bounds apply to.
    fn validate_children(&self) -> Result<i64> {
        let (of, protocol, raw) = (self.type_(), self.protocol, self.element.raw());
        let (mut count, mut next, mut seen) = (0, 0, 0u64);
        let lacks_any = |members: Option<&[Member]>| {
            members.unwrap_or_default().iter().any(|member| member.is_mandatory_in(protocol))
        };
        for element in self.elements()? {
            let element = element?;
            // A draft may have had the member in another position, so the first position that is not yet
            // passed is used.
            let tag = element.tag();
            let mut places = of.members().iter().enumerate().skip(if of.is_list() { 0 } else { next });
            let found = places.find(|(_, member)| member.matches(tag, protocol) && member.has_form_of(tag));
            let found = found.or_else(|| of.member_with(tag, protocol).filter(|(index, _)| *index >= next));
            let (index, member) = found.ok_or_else(|| ErrorKind::Unexpected.at(element.raw()))?;
            if matches!(of.shape(), Shape::Sequence(_)) && lacks_any(of.members().get(next..index)) {
                return Err(ErrorKind::Missing.at(element.raw()));
            }
            let is_repeat = |(bit, form): (u32, &Member)| seen >> bit & 1 != 0 && form.name == member.name;
            if !of.is_list() && (0..u64::BITS).zip(of.members()).any(is_repeat) {
                return Err(ErrorKind::Unexpected.at(element.raw()));
            }
            Self { member, element, protocol }.validate()?;
            seen |= 1u64.checked_shl(index as u32).unwrap_or_default();
            (count, next) = (count + 1, index + 1);
        }
        match of.shape() {
            Shape::Sequence(members) if lacks_any(members.get(next..)) => Err(ErrorKind::Missing.at(raw)),
            _ if of.is_choice() && count != 1 => Err(ErrorKind::Unexpected.at(raw)),
            Shape::Containing(_) => Ok(self.element.content().len() as i64),
            _ => Ok(count),
        }
    }

    #[inline(always)]
    fn elements(&self) -> Result<Reader<'a>> {
        match (self.member.tag(), self.type_().shape()) {
            (None, _) => Ok(Reader::new(self.element.raw())),
            (_, Shape::Containing(_)) => self.element.octets().map(Reader::new),
            _ if self.type_().members().is_empty() && !matches!(self.type_().shape(), Shape::Sequence(_)) => {
                Ok(Reader::default())
            }
            _ if self.element.tag().is_constructed() => Ok(self.element.children()),
            _ => Err(ErrorKind::Unexpected.at(self.element.raw())),
        }
    }
}

/// An iterator over the elements of a composite field. It ends after a malformed element.
#[derive(Clone, Debug)]
pub struct Children<'a> {
    of: &'static Type,
    protocol: Protocol,
    elements: Reader<'a>,
}

impl<'a> Iterator for Children<'a> {
    type Item = Result<Child<'a>>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let protocol = self.protocol;
        Some(self.elements.next()?.map(|element| match self.of.member_with(element.tag(), protocol) {
            Some((_, member)) => Child::Known(Field { member, element, protocol }),
            None => Child::Unknown(element),
        }))
    }
}
