//! The keys that edit a number, and the names of its indicators.

use capgate_config_file::{Rule, Value};
use capgate_engine::transform::rewrite::{NumberEdit, PLUS, Strip, put_digits};
use capgate_parser::schema::{Nature, Number, NumberBuf, NumberFormat, Path, Plan};

use super::literal;
use crate::config::diagnostics::Problem;
use crate::config::syntax::values::{self, text};

const NOT_AVAILABLE: u8 = 2;

pub(super) fn edit(section: &Rule, target: &Path, format: NumberFormat) -> Result<NumberEdit, Problem> {
    let digits =
        |value: &Value| literal::digits(text(value), format).map_err(|error| Problem::of_value(value, error));
    let (from, to) = section.replace_prefix.as_ref().map(|both| (&both.from, &both.to)).unzip();
    if let Some(empty) = [&section.strip_prefix, &section.add_prefix]
        .into_iter()
        .flatten()
        .find(|value| text(value).is_empty())
    {
        return Err(Problem::at(empty, "this prefix is empty", "give its digits, or remove the key"));
    }
    let strip = match (from.or(section.strip_prefix.as_ref()), &section.strip_digits) {
        (Some(prefix), _) if digits(prefix)?.contains(&PLUS) => {
            let fix = "leave it out, and add a condition on the field's `.nature`";
            return Err(Problem::at(prefix, "a `+` is no digit that could be stripped", fix));
        }
        (Some(prefix), _) => Some(Strip::Prefix(digits(prefix)?)),
        (None, Some(count)) => Some(Strip::Count(values::integer(count, 1..=NumberBuf::MAX_DIGITS)?)),
        (None, None) => None,
    };
    let addition = to.or(section.add_prefix.as_ref());
    let (add, mut bare) = (addition.map(digits).transpose()?.unwrap_or_default(), NumberBuf::new(format));
    let len = put_digits(&mut bare, 0, &add).and_then(|()| bare.write(&mut [0; 64]).map(<[u8]>::len));
    let fits = |len: usize| {
        target.member().of().bounds(target.protocol()).is_none_or(|bounds| len as i64 <= *bounds.end())
    };
    if let Some(addition) = addition.filter(|_| !len.is_ok_and(fits)) {
        return Err(Problem::at(addition, "this prefix alone is too long for the field", "check its digits"));
    }
    let shown = section.presentation.as_ref().map(|value| match presentation(value, format)? {
        NOT_AVAILABLE => Err(Problem::at(
            value,
            "a number with digits cannot be `not-available`",
            "use `restricted`, or remove the field",
        )),
        code => Ok(code),
    });
    Ok(NumberEdit {
        strip,
        add,
        nature: section.nature.as_ref().map(|value| nature(value, format)).transpose()?,
        plan: section.plan.as_ref().map(|value| plan(value, format)).transpose()?,
        presentation: shown.transpose()?,
    })
}

pub(super) fn nature(value: &Value, format: NumberFormat) -> Result<Nature, Problem> {
    let nature = text(value)
        .parse()
        .map(Nature::Other)
        .or_else(|_| values::named(value, "nature", Nature::NAMED.iter().copied()))?;
    as_read_back(value, format, |number| number.set_nature(nature), |number| number.nature())
}

pub(super) fn plan(value: &Value, format: NumberFormat) -> Result<Plan, Problem> {
    let plan = text(value)
        .parse()
        .map(Plan::Other)
        .or_else(|_| values::named(value, "plan", Plan::NAMED.iter().copied()))?;
    as_read_back(value, format, |number| number.set_plan(plan), |number| number.plan())
}

pub(super) fn presentation(value: &Value, format: NumberFormat) -> Result<u8, Problem> {
    let code = values::named(
        value,
        "presentation",
        ["allowed", "restricted", "not-available"].into_iter().zip(0..),
    )?;
    as_read_back(value, format, |number| number.set_presentation(code), |number| number.presentation())
}

pub(super) fn qualifier(value: &Value, format: NumberFormat) -> Result<u8, Problem> {
    as_read_back(value, format, |_| Ok(()), |number| number.qualifier())
        .and(values::integer(value, 0..=u8::MAX))
}

/// Writes an indicator into an empty number and reads it back. That checks that the format has the indicator
/// and the value, and turns a numeric code into its name.
fn as_read_back<T>(
    at: &Value,
    format: NumberFormat,
    set: impl FnOnce(&mut NumberBuf) -> capgate_parser::Result<()>,
    get: impl FnOnce(Number<'_>) -> Option<T>,
) -> Result<T, Problem> {
    let (mut number, mut octets) = (NumberBuf::new(format), [0; 4]);
    let read = set(&mut number).and_then(|()| Number::parse(format, number.write(&mut octets)?));
    read.ok().flatten().and_then(get).ok_or_else(|| {
        Problem::at(
            at,
            "the format of this number has no place or no code for that",
            "remove it, or choose another value",
        )
    })
}
