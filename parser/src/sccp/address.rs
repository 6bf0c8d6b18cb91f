use crate::grammar::{BE_U8, LE_U16, LE_U24, read};
use crate::sink::Sink;
use crate::{Digits, ErrorKind, Result};

const NATIONAL: u8 = 0x80;
const ROUTE_ON_SSN: u8 = 0x40;
/// The bits of the address indicator that say which fields follow.
const LAYOUT: u8 = 0x3f;
const BCD_ODD: u8 = 1;

/// The national standard of an address. Nothing on the wire tells them apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Variant {
    /// Q.713: a 14-bit point code, then the subsystem.
    #[default]
    Itu,
    /// T1.112: the subsystem, then a 24-bit point code.
    Ansi,
    /// JT-Q713: as ITU, with a 16-bit point code.
    Japan,
    /// China's national network: as ITU, with a 24-bit point code.
    China,
}

impl Variant {
    /// Returns the width of a point code.
    pub const fn point_code_bits(self) -> u32 {
        match self {
            Self::Itu => 14,
            Self::Japan => 16,
            Self::Ansi | Self::China => 24,
        }
    }

    pub(super) const fn point_code_len(self) -> usize {
        self.point_code_bits().div_ceil(8) as usize
    }

    /// Reads a point code, and drops the spare bits above it.
    #[inline(always)]
    pub(super) fn read_point_code(self, input: &mut &[u8]) -> Result<u32> {
        let value =
            if self.point_code_len() == 2 { read(input, LE_U16)?.into() } else { read(input, LE_U24)? };
        Ok(value & ((1 << self.point_code_bits()) - 1))
    }

    /// Returns the bits of the address indicator that announce a point code and a subsystem.
    const fn indicator_bits(self) -> (u8, u8) {
        match self {
            Self::Ansi => (0b10, 0b01),
            Self::Itu | Self::Japan | Self::China => (0b01, 0b10),
        }
    }
}

/// A called or calling party address (Q.713 3.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Address<'a> {
    /// The layout of the address. An ANSI network may carry addresses in the ITU layout.
    pub variant: Variant,
    /// The bit that ITU leaves to national use. It is always set in the ANSI layout.
    pub national: bool,
    /// Whether to route on the point code and subsystem, rather than on the global title.
    pub route_on_ssn: bool,
    /// The point code.
    pub point_code: Option<u32>,
    /// The subsystem number.
    pub ssn: Option<u8>,
    /// The global title.
    pub global_title: Option<GlobalTitle<'a>>,
}

impl<'a> Address<'a> {
    /// Returns an empty address.
    pub fn new(variant: Variant) -> Self {
        let national = variant == Variant::Ansi;
        Self { variant, national, route_on_ssn: false, point_code: None, ssn: None, global_title: None }
    }

    /// Reads an address, without its length octet, as a network of this variant does.
    #[inline(always)]
    pub fn parse(input: &'a [u8], network: Variant) -> Result<Self> {
        // Nearly every address outside ANSI networks has a subsystem and a global title of form 4. Given these bits
        // as constants, the compiler leaves out all other layouts.
        const USUAL: u8 = 4 << 2 | Variant::Itu.indicator_bits().1;
        match *input {
            [indicator, ref rest @ ..] if indicator & LAYOUT == USUAL && network != Variant::Ansi => {
                Self::parse_as(network, indicator & !LAYOUT | USUAL, rest)
            }
            // The result is taken apart, or else that of the usual layout would go through memory too.
            _ => {
                let Self { variant, national, route_on_ssn, point_code, ssn, global_title } =
                    Self::in_any_layout(input, network)?;
                let global_title =
                    global_title.map(|GlobalTitle { form, layout, raw }| GlobalTitle { form, layout, raw });
                Ok(Self { variant, national, route_on_ssn, point_code, ssn, global_title })
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn in_any_layout(input: &'a [u8], network: Variant) -> Result<Self> {
        let mut rest = input;
        let indicator = read(&mut rest, BE_U8)?;
        let is_itu = network == Variant::Ansi && indicator & NATIONAL == 0;
        Self::parse_as(if is_itu { Variant::Itu } else { network }, indicator, rest)
    }

    #[inline(always)]
    fn parse_as(variant: Variant, indicator: u8, mut rest: &'a [u8]) -> Result<Self> {
        let (point_code_bit, ssn_bit) = variant.indicator_bits();
        let (mut point_code, mut ssn) = (None, None);
        if indicator & ssn_bit != 0 && variant == Variant::Ansi {
            ssn = Some(read(&mut rest, BE_U8)?);
        }
        if indicator & point_code_bit != 0 {
            point_code = Some(variant.read_point_code(&mut rest)?);
        }
        if indicator & ssn_bit != 0 && variant != Variant::Ansi {
            ssn = Some(read(&mut rest, BE_U8)?);
        }
        let global_title = match (indicator >> 2) & 0xf {
            0 => None,
            form => Some(GlobalTitle::parse(form, rest, variant)?),
        };
        let (national, route_on_ssn) = (indicator & NATIONAL != 0, indicator & ROUTE_ON_SSN != 0);
        Ok(Self { variant, national, route_on_ssn, point_code, ssn, global_title })
    }

    /// Writes the address, without its length octet, at the start of `out`, and returns it.
    pub fn write<'out>(&self, out: &'out mut [u8]) -> Result<&'out [u8]> {
        if self.point_code.is_some_and(|code| code >> self.variant.point_code_bits() != 0) {
            return Err(ErrorKind::BadValue.at(out));
        }
        let bit = |set: bool, bit: u8| if set { bit } else { 0 };
        let (point_code_bit, ssn_bit) = self.variant.indicator_bits();
        let indicator = bit(self.national, NATIONAL)
            | bit(self.route_on_ssn, ROUTE_ON_SSN)
            | self.global_title.map_or(0, |title| title.form << 2)
            | bit(self.point_code.is_some(), point_code_bit)
            | bit(self.ssn.is_some(), ssn_bit);

        let point_code = self.point_code.map(u32::to_le_bytes);
        let point_code = point_code.as_ref().and_then(|code| code.get(..self.variant.point_code_len()));
        let (point_code, ssn) = (point_code.unwrap_or_default(), self.ssn.as_slice());
        let (first, second) =
            if self.variant == Variant::Ansi { (ssn, point_code) } else { (point_code, ssn) };

        let mut sink = Sink::new(out);
        for part in [&[indicator][..], first, second, self.global_title.map_or(&[][..], |title| title.raw)] {
            sink.put(part);
        }
        sink.finish().map(|written| &*written)
    }
}

/// A global title (Q.713 3.4.2.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GlobalTitle<'a> {
    form: u8,
    layout: Layout,
    raw: &'a [u8],
}

/// The fields that precede the digits of a global title, in their order. Half the discriminant is their length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Layout {
    Spare = 0,
    Nature = 2,
    Type = 3,
    TypePlan = 4,
    TypePlanNature = 6,
}

impl Layout {
    #[inline(always)]
    fn len(self) -> usize {
        self as usize / 2
    }
}

impl<'a> GlobalTitle<'a> {
    /// Reads a title whose global title indicator is `form`, from 1 to 15.
    #[inline]
    pub fn parse(form: u8, raw: &'a [u8], variant: Variant) -> Result<Self> {
        use Layout::*;
        let layouts = if variant == Variant::Ansi {
            &[TypePlan, Type, Spare, Spare]
        } else {
            &[Nature, Type, TypePlan, TypePlanNature]
        };
        let layout = match layouts.get(usize::from(form).wrapping_sub(1)) {
            Some(&layout) => layout,
            None if matches!(form, 1..16) => Spare,
            None => return Err(ErrorKind::BadValue.at(raw)),
        };
        match raw.len() < layout.len() {
            true => Err(ErrorKind::Truncated.at(raw)),
            false => Ok(Self { form, layout, raw }),
        }
    }

    /// Returns the global title indicator.
    pub fn form(self) -> u8 {
        self.form
    }

    /// Returns the translation type, in the forms that have one.
    pub fn translation_type(self) -> Option<u8> {
        self.raw.first().copied().filter(|_| !matches!(self.layout, Layout::Nature | Layout::Spare))
    }

    /// Returns the numbering plan, in the forms that have one.
    pub fn numbering_plan(self) -> Option<u8> {
        self.plan_and_scheme().map(|octet| octet >> 4)
    }

    /// Returns the encoding scheme, in the forms that have one.
    #[inline]
    pub fn encoding_scheme(self) -> Option<u8> {
        self.plan_and_scheme().map(|octet| octet & 0xf)
    }

    /// Returns the nature of address, in the forms that have one.
    pub fn nature(self) -> Option<u8> {
        match (self.layout, self.raw) {
            (Layout::Nature, [nature, ..]) | (Layout::TypePlanNature, [_, _, nature, ..]) => {
                Some(nature & 0x7f)
            }
            _ => None,
        }
    }

    /// Returns the digits, or `None` for a spare form. In form 2, a filler of 0 cannot be told from a digit.
    #[inline(always)]
    pub fn digits(self) -> Option<Digits<'a>> {
        let odd = match self.layout {
            Layout::TypePlan | Layout::TypePlanNature => self.raw.get(1)? & 0xf == BCD_ODD,
            Layout::Nature => self.raw.first()? & 0x80 != 0,
            Layout::Type => false,
            Layout::Spare => return None,
        };
        Some(Digits::packed(self.raw.get(self.layout.len()..)?, odd))
    }

    #[inline]
    fn plan_and_scheme(self) -> Option<u8> {
        self.raw.get(1).copied().filter(|_| matches!(self.layout, Layout::TypePlan | Layout::TypePlanNature))
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;

    fn summary(wire: &[u8], network: Variant) -> (Option<u32>, Option<u8>, Option<String>) {
        let address = Address::parse(wire, network).unwrap();
        assert_eq!(address.write(&mut [0; 32]).unwrap(), wire);
        let digits = address.global_title.and_then(GlobalTitle::digits);
        (address.point_code, address.ssn, digits.map(|digits| digits.to_string()))
    }

    #[test]
    fn reads_every_itu_form() {
        let title = |digits: &str| Some(digits.to_owned());
        assert_eq!(summary(&hex!("42 c8"), Variant::Itu), (None, Some(200), None));
        assert_eq!(summary(&hex!("43 6400 92"), Variant::Itu), (Some(100), Some(146), None));
        assert_eq!(summary(&hex!("04 84 4407"), Variant::Itu), (None, None, title("447")));
        assert_eq!(summary(&hex!("08 0a 4407"), Variant::Itu), (None, None, title("4470")));
        assert_eq!(summary(&hex!("0c 0011 44f7"), Variant::Itu), (None, None, title("447")));
        assert_eq!(summary(&hex!("12 92 001204 4477"), Variant::Itu), (None, Some(146), title("4477")));
        assert_eq!(summary(&hex!("16 92 4477"), Variant::Itu), (None, Some(146), None));
    }

    #[test]
    fn the_variant_comes_from_the_caller_not_from_the_national_bit() {
        let wire = hex!("c3 92 030201");
        assert_eq!(summary(&wire, Variant::Ansi), (Some(0x010203), Some(146), None));
        assert_eq!(summary(&wire[..4], Variant::Itu), (Some(0x0392), Some(2), None));
    }

    #[test]
    fn an_ansi_network_reads_an_international_address_as_itu() {
        assert_eq!(summary(&hex!("43 6400 92"), Variant::Ansi), (Some(100), Some(146), None));
    }

    #[test]
    fn china_has_the_itu_layout_with_a_24_bit_point_code() {
        assert_eq!(summary(&hex!("43 0afe0b 92"), Variant::China), (Some(785_930), Some(146), None));
        let titled = summary(&hex!("13 0afe0b 92 001204 4477"), Variant::China);
        assert_eq!(titled, (Some(785_930), Some(146), Some("4477".to_owned())));
    }

    #[test]
    fn a_short_address_is_refused() {
        for wire in [&[][..], &hex!("42"), &hex!("43 64"), &hex!("12 92 0012")] {
            assert_eq!(Address::parse(wire, Variant::Itu).unwrap_err().kind(), ErrorKind::Truncated);
        }
    }

    #[test]
    fn the_usual_layout_reads_as_any_other() {
        for network in [Variant::Itu, Variant::Ansi, Variant::Japan, Variant::China] {
            for indicator in 0..=255 {
                let wire = [indicator, 146, 0, 0x11, 4, 0x44, 0x77, 0, 9];
                for input in (0..=wire.len()).map(|len| &wire[..len]) {
                    assert_eq!(Address::parse(input, network), Address::in_any_layout(input, network));
                }
            }
        }
    }
}
