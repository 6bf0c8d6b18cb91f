//! Reads and writes the value of one field.

use capgate_parser::Error;
use capgate_parser::ber::Writer;
use capgate_parser::schema::{Field, Format, Member, NumberFormat, Shape, Value};

/// Writes `content` inside the elements of `members`, the outermost first.
pub fn encode<'m>(writer: &mut Writer<'_>, mut members: impl Iterator<Item = &'m Member>, content: &[u8]) {
    match members.find_map(Member::tag) {
        Some(tag) => writer.nested(tag, |writer| encode(writer, members, content)),
        None => writer.raw(content),
    }
}

/// Reads a field. A number of no octets is how some switches send an empty one, so that is not an error.
#[inline]
pub(crate) fn value_of<'a>(field: &Field<'a>) -> Result<Value<'a>, Error> {
    field.value().or_else(|error| match (field.element().content(), number_format(field.member())) {
        ([], Some(_)) => Ok(Value::Octets(&[])),
        _ => Err(error),
    })
}

/// The format of `member`, if it is a number.
pub fn number_format(member: &Member) -> Option<NumberFormat> {
    if let Shape::Octets(Format::Number(format)) = member.of().shape() { Some(format) } else { None }
}
