//! What a rule does to the digits and the indicators of a number.

use capgate_parser::Result;
use capgate_parser::schema::{Member, Nature, NumberBuf, Path, Plan};

/// A plus sign in front of digits makes their number international and E.164.
pub const PLUS: u8 = b'+';

const MAX_IMSI_DIGITS: usize = 15;

/// A buffer for the octets of the longest number.
pub(super) type NumberOctets = [u8; 3 + NumberBuf::MAX_DIGITS / 2 + 1];

/// The leading digits to remove from a number.
#[derive(Clone, Debug)]
pub enum Strip {
    Count(usize),
    Prefix(Vec<u8>),
}

#[derive(Clone, Debug, Default)]
pub struct NumberEdit {
    pub strip: Option<Strip>,
    pub add: Vec<u8>,
    pub nature: Option<Nature>,
    pub plan: Option<Plan>,
    pub presentation: Option<u8>,
}

impl NumberEdit {
    /// Strips digits, puts `prefix` in front of the rest, and `add` in front of that.
    ///
    /// Returns false if the rule is not for this number, because the number lacks the digits to strip or
    /// would be left without any.
    #[inline]
    pub fn apply(&self, number: &mut NumberBuf, prefix: &[u8]) -> Result<bool> {
        let stripped = match &self.strip {
            None => 0,
            Some(Strip::Count(count)) if *count <= number.digits().len() => *count,
            Some(Strip::Prefix(prefix)) if number.digits().starts_with(prefix) => prefix.len(),
            Some(_) => return Ok(false),
        };
        put_digits(number, stripped, prefix)?;
        put_digits(number, 0, &self.add)?;
        self.set_indicators(number).map(|()| !number.digits().is_empty())
    }

    pub fn set_indicators(&self, number: &mut NumberBuf) -> Result<()> {
        self.nature.map_or(Ok(()), |nature| number.set_nature(nature))?;
        self.plan.map_or(Ok(()), |plan| number.set_plan(plan))?;
        self.presentation.map_or(Ok(()), |presentation| number.set_presentation(presentation))
    }
}

/// Replaces the first `count` digits of `number` with `digits`.
pub fn put_digits(number: &mut NumberBuf, count: usize, digits: &[u8]) -> Result<()> {
    let Some(digits) = digits.strip_prefix(&[PLUS]) else { return number.replace_start(count, digits) };
    number.set_nature(Nature::International).and(number.set_plan(Plan::Isdn))?;
    number.replace_start(count, digits)
}

/// The octets of `number`, if `field` may hold it. No field may hold a number without digits.
pub fn written<'out>(number: &NumberBuf, field: &Path, out: &'out mut [u8]) -> Option<&'out [u8]> {
    let (digits, content) = (number.digits(), number.write(out).ok()?);
    let is_well_formed = !is_imsi(field.member())
        || (digits.len() <= MAX_IMSI_DIGITS && digits.iter().all(|&digit| digit < 10));
    let fits = field
        .member()
        .of()
        .bounds(field.protocol())
        .is_none_or(|bounds| bounds.contains(&(content.len() as i64)));
    (is_well_formed && fits && !digits.is_empty()).then_some(content)
}

pub fn is_imsi(member: &Member) -> bool {
    member.name() == "iMSI"
}
