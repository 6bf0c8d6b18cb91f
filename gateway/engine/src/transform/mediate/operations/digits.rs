//! Generic digits (Q.763 3.24), which may be coded in BCD or, at twice the length, in IA5.

use capgate_parser::schema::{NumberBuf, NumberFormat};

use super::prelude::*;

/// The encoding scheme is in the top three bits of the first octet, above the type of digits.
const SCHEME: u8 = 0xe0;
const IA5: u8 = 0x40;

const RECODED: &str = "Digits in IA5 that do not fit are recoded in BCD. If they still do not fit, the \
     operation is refused.";

pub(super) const RULES: &[Rule] = &[
    rule("digitsResponse", V3 | V4 | CS1, CAP, Convert(bcd_if_too_long), RECODED),
    rule("variableParts[].number", V3 | V4 | CS1, CAP, Convert(bcd_if_too_long), RECODED),
    rule(
        "establishTemporaryConnection.correlationID",
        V3 | V4 | CS1,
        CAP,
        Convert(always_bcd),
        "Digits in IA5 are recoded in BCD, which CAP demands here. If they do not fit, the operation is \
         refused.",
    ),
];

fn bcd_if_too_long(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    match fits(field, plan.target()?, plan.pair.to)? {
        true => translation.reencode(plan, field),
        false => always_bcd(translation, plan, field),
    }
}

fn always_bcd(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    let (target, mut buffer) = (plan.target()?, [0; 64]);
    let (Some(bcd), Some(tag)) = (ia5_to_bcd(field.element().octets()?, &mut buffer), target.tag()) else {
        return translation.reencode(plan, field);
    };
    if target.of().bounds(plan.pair.to).is_some_and(|bounds| !bounds.contains(&(bcd.len() as i64))) {
        return Err(Stop::Unrepresentable(plan.label));
    }
    translation.out.element(tag, bcd);
    Ok(())
}

/// Returns `None` unless `digits` are IA5 characters that BCD has: 0 to 9, `*` and `#` (TS 29.078 5.1).
fn ia5_to_bcd<'b>(digits: &[u8], buffer: &'b mut [u8; 64]) -> Option<&'b [u8]> {
    let (&first, characters) = digits.split_first().filter(|(first, _)| *first & SCHEME == IA5)?;
    let mut number = NumberBuf::new(NumberFormat::GenericDigits);
    for character in characters.iter().rev() {
        let digit = match character & 0x7f {
            digit @ b'0'..=b'9' => digit - b'0',
            b'*' => 0xb,
            b'#' => 0xc,
            _ => return None,
        };
        number.replace_start(0, &[digit]).ok()?;
    }
    let len = number.write(buffer).ok()?.len();
    buffer[0] |= first & !SCHEME;
    Some(&buffer[..len])
}
