//! Reads the fields of the message that is being translated.

use capgate_parser::cap::Protocol;
use capgate_parser::schema::{Child, Field, Format, Member, Shape, Value};

use super::stop::{FieldResult, Stop};

/// True if a simple value is within the bounds of `target`, and `target` has a name for it.
pub(crate) fn fits(field: &Field<'_>, target: &Member, to: Protocol) -> FieldResult<bool> {
    let size = match (target.of().shape(), field.value()?) {
        (Shape::Enumerated(known), Value::Enumerated(value, _))
            if !known.iter().any(|known| known.value == value && known.protocols.contains(to)) =>
        {
            return Ok(false);
        }
        (Shape::Enumerated(_), Value::Enumerated(value, _)) | (Shape::Integer(_), Value::Integer(value)) => {
            value
        }
        (_, Value::Bits(_, count)) => count as i64,
        _ => field.element().content().len() as i64,
    };
    Ok(target.of().bounds(to).is_none_or(|bounds| bounds.contains(&size)))
}

/// The field that `names` lead to, from one member to the next.
#[inline(always)]
pub(crate) fn find<'f>(field: &Field<'f>, names: &[&str]) -> FieldResult<Option<Field<'f>>> {
    let mut field = *field;
    // This avoids `Field::child`, because returning a field through memory costs more than finding it.
    'names: for &name in names {
        for child in field.children()? {
            if let Child::Known(child) = child?
                && child.member().name() == name
            {
                field = child;
                continue 'names;
            }
        }
        return Ok(None);
    }
    Ok(Some(field))
}

/// The value of a BOOLEAN, an INTEGER, an ENUMERATED or a single octet at the end of `names`.
pub(crate) fn scalar(field: &Field<'_>, names: &[&str]) -> FieldResult<Option<i64>> {
    let Some(field) = find(field, names)? else { return Ok(None) };
    Ok(Some(match (field.type_().shape(), field.element().octets()?) {
        (Shape::Integer(_) | Shape::Enumerated(_), _) => field.element().integer()?,
        (Shape::Boolean, &[octet]) => (octet != 0).into(),
        (Shape::Octets(Format::Octet), &[octet]) => octet.into(),
        _ => return Err(Stop::Malformed),
    }))
}

/// The content of the OCTET STRING at the end of `names`.
pub(crate) fn octets<'f>(field: &Field<'f>, names: &[&str]) -> FieldResult<Option<&'f [u8]>> {
    Ok(find(field, names)?.map(|field| field.element().octets()).transpose()?)
}

/// True if the field has its default value, so that leaving it out loses nothing.
pub(super) fn is_default(field: &Field<'_>) -> bool {
    field
        .member()
        .default()
        .is_some_and(|default| matches!(scalar(field, &[]), Ok(Some(value)) if value == default))
}

/// True if `field` holds an extension with the criticality "abort". To drop one has to fail the operation.
pub(crate) fn holds_critical_extension(field: &Field<'_>) -> bool {
    const ABORT: i64 = 1;
    if field.member().name() == "criticality" {
        return !matches!(scalar(field, &[]), Ok(Some(value)) if value != ABORT);
    }
    let mut children = field.children().into_iter().flatten().flatten();
    children.any(|child| matches!(child, Child::Known(child) if holds_critical_extension(&child)))
}

pub(super) fn is_constructed_string(field: &Field<'_>) -> bool {
    field.element().tag().is_constructed()
        && matches!(field.type_().shape(), Shape::Octets(_) | Shape::Text | Shape::Containing(_))
}

/// True if the member's content is made of further members.
pub(crate) fn is_composite(member: &Member) -> bool {
    matches!(
        member.of().shape(),
        Shape::Sequence(_) | Shape::Choice(_) | Shape::Containing(_) | Shape::List(_) | Shape::Set(_)
    )
}

pub(crate) fn is_cause(member: &Member) -> bool {
    matches!(member.of().shape(), Shape::Octets(Format::Cause))
}
