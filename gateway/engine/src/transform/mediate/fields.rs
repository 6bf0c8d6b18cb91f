//! Reads the fields of the message that is being translated.

use capgate_parser::cap::Protocol;
use capgate_parser::schema::{Child, Field, Format, Member, Shape, Value};

use super::job::{Outcome, Stop};

/// Whether `target` has room and a name for a plain value.
pub(super) fn fits(field: &Field<'_>, target: &Member, to: Protocol) -> Outcome<bool> {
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

/// The field at the end of `names`.
#[inline(always)]
pub(super) fn find<'f>(field: &Field<'f>, names: &[&str]) -> Outcome<Option<Field<'f>>> {
    let mut field = *field;
    // Not by `Field::child`: handing a field back through memory costs more than finding it.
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
pub(super) fn scalar(field: &Field<'_>, names: &[&str]) -> Outcome<Option<i64>> {
    let Some(field) = find(field, names)? else { return Ok(None) };
    Ok(Some(match (field.type_().shape(), field.element().octets()?) {
        (Shape::Integer(_) | Shape::Enumerated(_), _) => field.element().integer()?,
        (Shape::Boolean, &[octet]) => (octet != 0).into(),
        (Shape::Octets(Format::Octet), &[octet]) => octet.into(),
        _ => return Err(Stop::Malformed),
    }))
}

/// The content of the OCTET STRING at the end of `names`.
pub(super) fn octets<'f>(field: &Field<'f>, names: &[&str]) -> Outcome<Option<&'f [u8]>> {
    Ok(find(field, names)?.map(|field| field.element().octets()).transpose()?)
}

/// Whether the field only spells out its default.
pub(super) fn says_nothing(field: &Field<'_>) -> bool {
    field
        .member()
        .default()
        .is_some_and(|default| matches!(scalar(field, &[]), Ok(Some(value)) if value == default))
}

/// An extension marked "abort" must be understood, or the operation must fail.
pub(super) fn holds_critical_extension(field: &Field<'_>) -> bool {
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
