//! Generic digits (Q.763 3.24), which may be coded in BCD or, at twice the length, in IA5.

use capgate_parser::schema::{NumberBuf, NumberFormat};

use super::prelude::*;
use crate::transform::mediate::fields::fits;

/// The encoding scheme is in the top three bits of the first octet, above the type of digits.
const SCHEME: u8 = 0xe0;
const IA5: u8 = 0x40;

const RECODED: &str = "IA5 that does not fit becomes BCD; what still does not fit is refused";

pub(super) const RULES: &[Rule] = &[
    rule("digitsResponse", V3 | V4 | CS1, CAP, Convert(bcd_if_too_long), RECODED),
    rule("variableParts[].number", V3 | V4 | CS1, CAP, Convert(bcd_if_too_long), RECODED),
    rule(
        "establishTemporaryConnection.correlationID",
        V3 | V4 | CS1,
        CAP,
        Convert(always_bcd),
        "IA5 becomes BCD, which CAP demands here; what does not fit is refused",
    ),
];

fn bcd_if_too_long(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    match fits(field, entry.target()?, entry.pair.to)? {
        true => job.transcribe(entry, field),
        false => always_bcd(job, entry, field),
    }
}

fn always_bcd(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    let (target, mut buffer) = (entry.target()?, [0; 64]);
    let (Some(bcd), Some(tag)) = (ia5_to_bcd(field.element().octets()?, &mut buffer), target.tag()) else {
        return job.transcribe(entry, field);
    };
    if target.of().bounds(entry.pair.to).is_some_and(|bounds| !bounds.contains(&(bcd.len() as i64))) {
        return Err(Stop::Unfit(entry.label));
    }
    job.draft.element(tag, bcd);
    Ok(())
}

/// `None` unless `digits` are IA5 characters that BCD has: 0 to 9, `*` and `#` (TS 29.078 5.1, Digits).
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
