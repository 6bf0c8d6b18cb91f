//! This module reads and writes the digits of numbers in each of their formats.

use crate::grammar::read_octets;
use crate::sink::put;
use crate::{Alphabet, Digits, ErrorKind, Result};

const ODD: u8 = 0x80;
const FILLER: u8 = 0xf;

/// The type of number of an address string that holds text.
const ALPHANUMERIC: u8 = 0b101;

/// The address presentation indicator of the ISUP formats.
const PRESENTATION: u8 = 0b1100;

/// The encoding of a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NumberFormat {
    /// The called party number of Q.763.
    IsupCalled,
    /// The calling party number and the location number of Q.763, which have presentation and screening
    /// indicators.
    IsupCalling,
    /// The original called number and the redirecting number of Q.763, which have a presentation indicator.
    IsupRedirecting,
    /// The generic number of Q.763, which is a qualifier followed by the format of a calling party number.
    GenericNumber,
    /// The generic digits of Q.763, in BCD.
    GenericDigits,
    /// The AddressString of MAP, and the addresses of a short message.
    Address,
    /// The called party BCD number of TS 24.008. It holds digits whatever its type of number.
    Bcd,
    /// Bare digits with a filler, as in an IMSI.
    Tbcd,
}

/// The nature of address, or type of number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs)]
pub enum Nature {
    Unknown,
    International,
    National,
    Subscriber,
    NetworkSpecific,
    /// A code that only its own format has.
    Other(u8),
}

/// The numbering plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs)]
pub enum Plan {
    Unknown,
    /// E.164.
    Isdn,
    Data,
    Telex,
    /// E.212.
    LandMobile,
    National,
    Private,
    /// A code that only its own format has.
    Other(u8),
}

impl Nature {
    /// The natures of address that have a name.
    pub const NAMED: &[(&str, Self)] = &[
        ("unknown", Self::Unknown),
        ("international", Self::International),
        ("national", Self::National),
        ("subscriber", Self::Subscriber),
        ("network-specific", Self::NetworkSpecific),
    ];
}

impl Plan {
    /// The numbering plans that have a name.
    pub const NAMED: &[(&str, Self)] = &[
        ("unknown", Self::Unknown),
        ("isdn", Self::Isdn),
        ("data", Self::Data),
        ("telex", Self::Telex),
        ("land-mobile", Self::LandMobile),
        ("national", Self::National),
        ("private", Self::Private),
    ];
}

/// A field of bits in the leading octets, and the codes that have a name.
struct Bits<T: 'static> {
    octet: usize,
    shift: u8,
    mask: u8,
    codes: &'static [(u8, T)],
}

impl<T: Copy + PartialEq> Bits<T> {
    fn read(&self, lead: &[u8], other: fn(u8) -> T) -> Option<T> {
        let code = lead.get(self.octet)? >> self.shift & self.mask;
        Some(self.codes.iter().find(|(known, _)| *known == code).map_or(other(code), |&(_, value)| value))
    }

    fn write(&self, lead: &mut [u8], value: T, other: Option<u8>) -> Option<()> {
        let code =
            other.or_else(|| self.codes.iter().find(|(_, known)| *known == value).map(|&(code, _)| code))?;
        let octet = lead.get_mut(self.octet).filter(|_| code <= self.mask)?;
        *octet = *octet & !(self.mask << self.shift) | code << self.shift;
        Some(())
    }
}

impl NumberFormat {
    /// Returns the alphabet, which gives the meaning of the digit values above 9.
    #[inline]
    pub fn alphabet(self) -> Alphabet {
        if matches!(self, Self::Address | Self::Bcd | Self::Tbcd) { Alphabet::Tbcd } else { Alphabet::Isup }
    }

    /// Returns the leading octets of a new number. They mean an international E.164 number that the network
    /// has provided and that may be presented.
    #[inline]
    fn new_lead(self) -> &'static [u8] {
        const ADDITIONAL_CALLING_PARTY: u8 = 6;
        match self {
            Self::IsupCalled | Self::IsupRedirecting => &[0x04, 0x10],
            Self::IsupCalling => &[0x04, 0x13],
            Self::GenericNumber => &[ADDITIONAL_CALLING_PARTY, 0x04, 0x13],
            Self::GenericDigits => &[0x00],
            Self::Address | Self::Bcd => &[0x91],
            Self::Tbcd => &[],
        }
    }

    /// Returns the offset of the two leading octets of an ISUP number.
    #[inline]
    fn isup_at(self) -> Option<usize> {
        match self {
            Self::IsupCalled | Self::IsupCalling | Self::IsupRedirecting => Some(0),
            Self::GenericNumber => Some(1),
            _ => None,
        }
    }

    /// Returns the offset and the bit of the odd/even indicator. A format without the indicator marks an odd
    /// count by a filler.
    #[inline]
    fn odd_flag(self) -> Option<(usize, u8)> {
        if self == Self::GenericDigits { Some((0, 0x20)) } else { self.isup_at().map(|at| (at, ODD)) }
    }

    #[inline]
    fn presentation_at(self) -> Option<usize> {
        self.isup_at().filter(|_| self != Self::IsupCalled).map(|at| at + 1)
    }

    fn nature(self) -> Option<Bits<Nature>> {
        use Nature::{International, National, NetworkSpecific, Subscriber, Unknown};
        const ISUP: &[(u8, Nature)] =
            &[(1, Subscriber), (2, Unknown), (3, National), (4, International), (5, NetworkSpecific)];
        const BCD: &[(u8, Nature)] = &[(0, Unknown), (1, International), (2, National), (3, NetworkSpecific)];
        const MAP: &[(u8, Nature)] =
            &[(0, Unknown), (1, International), (2, National), (3, NetworkSpecific), (4, Subscriber)];
        match self {
            Self::Address => Some(Bits { octet: 0, shift: 4, mask: 7, codes: MAP }),
            Self::Bcd => Some(Bits { octet: 0, shift: 4, mask: 7, codes: BCD }),
            _ => self.isup_at().map(|octet| Bits { octet, shift: 0, mask: 0x7f, codes: ISUP }),
        }
    }

    fn plan(self) -> Option<Bits<Plan>> {
        use Plan::{Data, Isdn, LandMobile, National, Private, Telex, Unknown};
        const ISUP: &[(u8, Plan)] = &[(0, Unknown), (1, Isdn), (3, Data), (4, Telex), (5, Private)];
        const MAP: &[(u8, Plan)] =
            &[(0, Unknown), (1, Isdn), (3, Data), (4, Telex), (6, LandMobile), (8, National), (9, Private)];
        match self {
            Self::Address | Self::Bcd => Some(Bits { octet: 0, shift: 0, mask: 0xf, codes: MAP }),
            _ => self.isup_at().map(|at| Bits { octet: at + 1, shift: 4, mask: 7, codes: ISUP }),
        }
    }
}

/// A borrowed view of a number.
#[derive(Clone, Copy, Debug)]
pub struct Number<'a> {
    format: NumberFormat,
    lead: &'a [u8],
    packed: &'a [u8],
}

impl<'a> Number<'a> {
    /// Reads a number. Returns `None` if the octets hold text or binary data rather than digits.
    #[inline]
    pub fn parse(format: NumberFormat, octets: &'a [u8]) -> Result<Option<Self>> {
        let mut packed = octets;
        let lead = read_octets(&mut packed, format.new_lead().len())?;
        let has_digits = match (format, lead) {
            (NumberFormat::GenericDigits, [scheme]) => scheme >> 6 == 0,
            (NumberFormat::Address, [nature]) => nature >> 4 & 7 != ALPHANUMERIC,
            _ => true,
        };
        Ok(has_digits.then_some(Self { format, lead, packed }))
    }

    /// Returns the number's format.
    pub fn format(&self) -> NumberFormat {
        self.format
    }

    /// Returns the number's digits, without a filler or an end-of-pulsing signal.
    #[inline]
    pub fn digits(&self) -> Digits<'a> {
        Digits::packed(self.packed, self.is_odd()).in_alphabet(self.format.alphabet())
    }

    /// Returns the number's nature, if the format has one.
    pub fn nature(&self) -> Option<Nature> {
        self.format.nature()?.read(self.lead, Nature::Other)
    }

    /// Returns the number's plan, if the format has one.
    pub fn plan(&self) -> Option<Plan> {
        self.format.plan()?.read(self.lead, Plan::Other)
    }

    /// Returns the presentation indicator, if the format has one: 0 allowed, 1 restricted, 2 address not
    /// available.
    #[inline]
    pub fn presentation(&self) -> Option<u8> {
        Some((self.lead.get(self.format.presentation_at()?)? & PRESENTATION) >> 2)
    }

    /// Returns the screening indicator, if the format has one: 1 is "user provided, verified and passed", and
    /// 3 is "network provided".
    pub fn screening(&self) -> Option<u8> {
        let at = self.format.presentation_at().filter(|_| self.format != NumberFormat::IsupRedirecting)?;
        Some(self.lead.get(at)? & 3)
    }

    /// Returns the qualifier of a generic number.
    pub fn qualifier(&self) -> Option<u8> {
        self.lead.first().copied().filter(|_| self.format == NumberFormat::GenericNumber)
    }

    /// Returns whether the digits of an ISUP called number end with the signal ST.
    pub fn has_end_of_pulsing(&self) -> bool {
        let nibbles = (2 * self.packed.len()).saturating_sub(self.is_odd().into());
        self.format == NumberFormat::IsupCalled && self.digits().iter().count() < nibbles
    }

    #[inline]
    fn is_odd(&self) -> bool {
        self.format
            .odd_flag()
            .is_some_and(|(at, bit)| self.lead.get(at).is_some_and(|octet| octet & bit != 0))
    }
}

/// A number that can be changed and written. Indicators that are not changed are kept.
///
/// ```
/// use capgate_parser::schema::{Nature, Number, NumberBuf, NumberFormat};
///
/// let international = [0x04, 0x13, 0x44, 0x77, 0x00, 0x09, 0x00, 0x10];
/// let mut number = NumberBuf::of(Number::parse(NumberFormat::IsupCalling, &international)?.unwrap())?;
/// number.replace_start(2, &[0])?;
/// number.set_nature(Nature::National)?;
/// assert_eq!(number.write(&mut [0; 16])?, [0x83, 0x13, 0x70, 0x07, 0x90, 0x00, 0x00, 0x01]);
/// # Ok::<(), capgate_parser::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct NumberBuf {
    format: NumberFormat,
    lead: [u8; 3],
    digits: [u8; Self::MAX_DIGITS],
    len: usize,
    has_end_of_pulsing: bool,
}

impl NumberBuf {
    /// The number of digits in the longest number, which is a called party BCD number.
    pub const MAX_DIGITS: usize = 80;

    /// Returns an international E.164 number with no digits yet.
    pub fn new(format: NumberFormat) -> Self {
        Self::with_lead(format, format.new_lead())
    }

    #[inline]
    fn with_lead(format: NumberFormat, lead: &[u8]) -> Self {
        let lead = core::array::from_fn(|index| lead.get(index).copied().unwrap_or_default());
        Self { format, lead, digits: [0; Self::MAX_DIGITS], len: 0, has_end_of_pulsing: false }
    }

    /// Returns a copy of `number`.
    #[inline]
    pub fn of(number: Number<'_>) -> Result<Self> {
        let mut copy = Self::with_lead(number.format, number.lead);
        let nibbles = (2 * number.packed.len()).saturating_sub(number.is_odd().into());
        let mut has_filler = false;
        for (pair, &octet) in copy.digits.as_chunks_mut().0.iter_mut().zip(number.packed) {
            *pair = [octet & 0xf, octet >> 4];
            has_filler |= (octet & 0xf == FILLER) | (octet >> 4 == FILLER);
        }
        copy.len =
            if has_filler || nibbles > Self::MAX_DIGITS { number.digits().iter().count() } else { nibbles };
        if copy.len > Self::MAX_DIGITS {
            return Err(ErrorKind::TooLong.at(number.packed));
        }
        copy.has_end_of_pulsing = number.format == NumberFormat::IsupCalled && copy.len < nibbles;
        Ok(copy)
    }

    /// Takes the digits of `number`, and its nature, plan and presentation as far as both formats have them.
    ///
    /// The digits are [recoded](Alphabet::recode). A nature or a plan for which this format has no code
    /// becomes "unknown". Fails only if there are more than [`MAX_DIGITS`](Self::MAX_DIGITS).
    pub fn copy_from(&mut self, number: Number<'_>) -> Result<()> {
        let source = Self::of(number)?;
        let (from, to) = (number.format.alphabet(), self.format.alphabet());
        (self.digits, self.len) = (source.digits.map(|digit| from.recode(digit, to)), source.len);

        // A code without a name keeps its meaning only among the formats of one standard.
        let nature = number.nature().map(|nature| match nature {
            Nature::Other(ALPHANUMERIC) if self.format == NumberFormat::Address => Nature::Unknown,
            Nature::Other(_) if from != to => Nature::Unknown,
            nature => nature,
        });
        if nature.is_some_and(|nature| self.set_nature(nature).is_err()) {
            _ = self.set_nature(Nature::Unknown);
        }
        let is_foreign = |plan| matches!(plan, Plan::Other(_)) && from != to;
        if number.plan().is_some_and(|plan| is_foreign(plan) || self.set_plan(plan).is_err()) {
            _ = self.set_plan(Plan::Unknown);
        }
        number.presentation().inspect(|&presentation| _ = self.set_presentation(presentation));
        Ok(())
    }

    /// Returns the value of each digit.
    #[inline]
    pub fn digits(&self) -> &[u8] {
        self.digits.get(..self.len).unwrap_or_default()
    }

    /// Puts `digits`, each from 0 to 14, in place of the first `count`.
    #[inline]
    pub fn replace_start(&mut self, count: usize, digits: &[u8]) -> Result<()> {
        if count == 0 && digits.is_empty() {
            return Ok(());
        }
        let kept = self.len.checked_sub(count).filter(|_| digits.iter().all(|&digit| digit < FILLER));
        let len = kept.ok_or_else(|| ErrorKind::BadValue.at(digits))? + digits.len();
        if len > Self::MAX_DIGITS {
            return Err(ErrorKind::TooLong.at(digits));
        }
        self.digits.copy_within(count..self.len, digits.len());
        self.digits.iter_mut().zip(digits).for_each(|(slot, digit)| *slot = *digit);
        self.len = len;
        Ok(())
    }

    /// Sets the nature of address. Fails if the format has no code for `nature`.
    pub fn set_nature(&mut self, nature: Nature) -> Result<()> {
        let other = if let Nature::Other(code) = nature { Some(code) } else { None };
        self.format
            .nature()
            .and_then(|bits| bits.write(&mut self.lead, nature, other))
            .ok_or_else(|| ErrorKind::BadValue.at(&[]))
    }

    /// Sets the numbering plan. Fails if the format has no code for `plan`.
    pub fn set_plan(&mut self, plan: Plan) -> Result<()> {
        let other = if let Plan::Other(code) = plan { Some(code) } else { None };
        self.format
            .plan()
            .and_then(|bits| bits.write(&mut self.lead, plan, other))
            .ok_or_else(|| ErrorKind::BadValue.at(&[]))
    }

    /// Sets the [presentation](Number::presentation). Fails if the format has none.
    pub fn set_presentation(&mut self, presentation: u8) -> Result<()> {
        let bits = self.format.presentation_at().map(|octet| Bits { octet, shift: 2, mask: 3, codes: &[] });
        bits.and_then(|bits| bits.write(&mut self.lead, (), Some(presentation)))
            .ok_or_else(|| ErrorKind::BadValue.at(&[]))
    }

    /// Writes the octets at the start of `out`, and returns them.
    pub fn write<'out>(&self, out: &'out mut [u8]) -> Result<&'out [u8]> {
        let (lead_len, count) =
            (self.format.new_lead().len(), self.len + usize::from(self.has_end_of_pulsing));
        let octets = out.get_mut(..lead_len + count.div_ceil(2)).ok_or_else(|| ErrorKind::TooLong.at(&[]))?;
        let flag = self.format.odd_flag();
        let (lead, packed) = octets.split_at_mut_checked(lead_len).unwrap_or_default();
        put(&mut &mut *lead, self.lead.get(..lead_len).unwrap_or_default());
        let (pairs, odd_digit) = self.digits().as_chunks();
        packed.iter_mut().zip(pairs).for_each(|(octet, [low, high])| *octet = low | high << 4);
        // The signal ST is a filler too. After it, a format with an odd/even indicator fills with 0.
        if let Some(last) = packed.get_mut(pairs.len()) {
            let high = if count.is_multiple_of(2) || flag.is_none() { FILLER } else { 0 };
            *last = odd_digit.first().unwrap_or(&FILLER) | high << 4;
        }
        if let Some((octet, bit)) = flag.and_then(|(at, bit)| Some((octets.get_mut(at)?, bit))) {
            *octet = if count % 2 == 1 { *octet | bit } else { *octet & !bit };
        }
        Ok(octets)
    }
}

#[cfg(test)]
mod tests {
    use NumberFormat::*;

    use super::*;

    fn edited(
        format: NumberFormat,
        octets: &str,
        edit: impl FnOnce(&mut NumberBuf) -> Result<()>,
    ) -> Option<String> {
        let octets = hex::decode(octets).unwrap();
        let mut number = NumberBuf::of(Number::parse(format, &octets).unwrap().unwrap()).unwrap();
        edit(&mut number).and_then(|()| number.write(&mut [0; 64]).map(hex::encode)).ok()
    }

    #[test]
    fn each_format_has_its_flag_or_filler_and_keeps_its_indicators() {
        for (format, even, odd) in [
            (IsupCalled, "039021", "83901902"),
            (IsupCalled, "8390210f", "039019f2"),
            (IsupCalling, "049721", "84971902"),
            (GenericNumber, "05041521", "0584151902"),
            (GenericDigits, "0121", "211902"),
            (Address, "a121", "a119f2"),
            (Tbcd, "21", "19f2"),
        ] {
            assert_eq!(edited(format, even, |number| number.replace_start(0, &[9])).unwrap(), odd);
            assert_eq!(edited(format, odd, |number| number.replace_start(1, &[])).unwrap(), even);
        }
    }

    #[test]
    fn a_copy_translates_nature_and_plan_and_keeps_a_restriction() {
        let copy = |to, onto, from, octets: &[u8]| {
            edited(to, onto, |number| number.copy_from(Number::parse(from, octets)?.unwrap()))
        };
        assert_eq!(copy(IsupCalled, "0490", Bcd, &[0xa1, 0x21, 0xf3]).unwrap(), "83902103");
        assert_eq!(copy(Address, "91", IsupCalled, &[0x82, 0x50, 0x21, 0x0f]).unwrap(), "8921");
        assert_eq!(copy(IsupRedirecting, "0410", IsupCalling, &[0x03, 0x17, 0x21]).unwrap(), "031421");
        assert_eq!(copy(Address, "91", IsupCalled, &[0x07, 0x10, 0x21]).unwrap(), "8121");
        assert_eq!(copy(Address, "91", Bcd, &[0xd1, 0x21]).unwrap(), "8121", "not alphanumeric");
        // The keys *, #, a, b and c, with a type of number and a plan that ISUP lacks.
        assert_eq!(copy(IsupCalled, "0410", Bcd, &[0xc8, 0xba, 0xdc, 0xfe]).unwrap(), "8200cbda0e");
        assert_eq!(copy(Bcd, "91", IsupCalled, &[0x81, 0x10, 0xcb, 0xda, 0x0e]).unwrap(), "81badcfe");
    }

    #[test]
    fn text_is_not_a_number() {
        assert!(Number::parse(GenericDigits, b"\x40123").unwrap().is_none());
        assert!(Number::parse(Address, &[0xd0, 0xc2]).unwrap().is_none());
        assert_eq!(Number::parse(GenericNumber, &[6, 4]).unwrap_err().kind(), ErrorKind::Truncated);
    }
}
