//! SCCP addresses that outlive a receive buffer.

use capgate_parser::sccp::{Address, GlobalTitle, Variant};
use smallvec::{SmallVec, smallvec};

use crate::base::Number;

/// The subsystem number of CAP (TS 23.003 8.2).
pub const CAP_SSN: u8 = 146;

/// An encoded party address, small enough to sit in a dialogue's record.
///
/// It has the form in which SCCP sends it: an octet for the length, and then the address. Zeros fill the rest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StoredAddress([u8; 1 + Self::MAX_LEN]);

impl StoredAddress {
    /// The longest address has room for a point code, a subsystem number and a global title of 32 digits.
    pub const MAX_LEN: usize = 23;
    pub const EMPTY: Self = Self([0; 1 + Self::MAX_LEN]);

    /// Returns `None` if `encoded` is too long.
    #[inline(always)]
    pub fn new(encoded: &[u8]) -> Option<Self> {
        let mut address = Self::default();
        address.set(encoded).then_some(address)
    }

    /// Replaces the address. Returns false, and changes nothing, if `encoded` is too long.
    #[inline(always)]
    pub fn set(&mut self, encoded: &[u8]) -> bool {
        let fits = encoded.len() <= Self::MAX_LEN;
        if fits {
            *self = Self::default();
            self.0[0] = encoded.len() as u8;
            let octets = &mut self.0[1..][..encoded.len()];
            // Two overlapping moves copy an address with a global title, for less than a call of `memcpy`.
            if let 8..=16 = encoded.len() {
                let tail = encoded.len() - 8;
                octets[..8].copy_from_slice(&encoded[..8]);
                octets[tail..].copy_from_slice(&encoded[tail..]);
            } else {
                octets.copy_from_slice(encoded);
            }
        }
        fits
    }

    pub fn encode(address: &Address<'_>) -> Option<Self> {
        Self::new(address.write(&mut [0; Self::MAX_LEN]).ok()?)
    }

    /// Encodes an address of one network for another, in which only its global title has a meaning. The result is
    /// routed on that title, and has no point code. Returns `None` if there is no title that `variant` can carry.
    #[cold]
    pub(crate) fn for_other_network(
        address: &Address<'_>,
        variant: Variant,
        translation_type: Option<u8>,
    ) -> Option<Self> {
        let (title, mut converted) = (address.global_title?, Address::new(variant));
        (converted.ssn, converted.global_title) = (address.ssn, Some(title));
        if (address.variant == Variant::Ansi) == (variant == Variant::Ansi) {
            return Self::encode(&converted);
        }
        let (indicator, octets) = encode_title(variant, without_filler(title)?, translation_type);
        converted.global_title = Some(GlobalTitle::parse(indicator, &octets, variant).ok()?);
        Self::encode(&converted)
    }

    #[inline(always)]
    pub fn as_slice(&self) -> &[u8] {
        &self.0[1..][..self.0[0].into()]
    }

    /// Returns the length of the address with its length octet.
    #[inline(always)]
    pub(crate) fn part_len(&self) -> usize {
        1 + usize::from(self.0[0])
    }

    /// Writes the address with its length octet at the start of `out`, and returns the rest of `out`. It may
    /// overwrite the start of that rest, because a copy of a fixed size is cheaper.
    #[inline(always)]
    pub(crate) fn write_part<'a>(&self, out: &'a mut [u8]) -> Option<&'a mut [u8]> {
        match out.first_chunk_mut() {
            Some(whole) => *whole = self.0,
            None => out.iter_mut().zip(&self.0).for_each(|(slot, octet)| *slot = *octet),
        }
        out.get_mut(self.part_len()..)
    }
}

/// The address of a node in the configuration. It routes on the node's global title if there is one, and else
/// on the point code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeAddress {
    encoded: StoredAddress,
    /// The index of the subsystem number in `encoded`.
    ssn_at: usize,
    /// The global title as it is configured and as it reads on the wire, where a filler may look like a
    /// digit.
    titles: Option<[Number; 2]>,
}

impl NodeAddress {
    /// Encodes an address. The caller has checked that `point_code` fits the variant.
    pub fn new(
        variant: Variant,
        point_code: u32,
        title: Option<Number>,
        translation_type: Option<u8>,
        ssn: u8,
    ) -> Self {
        let title_octets = title.map(|title| encode_title(variant, title, translation_type));
        let mut address = Address::new(variant);
        address.ssn = Some(ssn);
        address.route_on_ssn = title.is_none();
        address.point_code = title.is_none().then_some(point_code);
        address.global_title = title_octets.as_ref().map(|(indicator, octets)| {
            GlobalTitle::parse(*indicator, octets, variant).expect("a whole title")
        });
        Self {
            encoded: StoredAddress::encode(&address).expect("a checked point code and at most 16 digits"),
            ssn_at: match title.is_none() && variant != Variant::Ansi {
                true => 1 + variant.point_code_bits().div_ceil(8) as usize,
                false => 1,
            },
            titles: title.zip(title_of(&address)).map(Into::into),
        }
    }

    pub fn stored(&self) -> StoredAddress {
        self.encoded
    }

    pub fn title(&self) -> Option<Number> {
        self.titles.map(|[configured, _]| configured)
    }

    /// Returns the global title as it is configured and as it reads on the wire.
    pub(crate) fn titles(&self) -> impl Iterator<Item = Number> + use<> {
        self.titles.into_iter().flatten()
    }

    pub fn ssn(&self) -> u8 {
        self.encoded.0[1 + self.ssn_at]
    }

    pub fn with_ssn(&self, ssn: u8) -> StoredAddress {
        let mut address = self.encoded;
        address.0[1 + self.ssn_at] = ssn;
        address
    }

    pub fn has_title(&self, title: Number) -> bool {
        self.titles.is_some_and(|titles| titles.contains(&title))
    }

    /// Returns whether both addresses have the same global title.
    pub fn has_title_of(&self, other: &Self) -> bool {
        other.titles().any(|title| self.has_title(title))
    }
}

/// Returns the digits of the address's global title.
#[inline(always)]
pub fn title_of(address: &Address<'_>) -> Option<Number> {
    address.global_title?.digits().map(Number::of)
}

/// Returns whether two encoded addresses name one node. A global title translation on the way may have
/// changed the routing indicator, or added a point code.
pub fn is_same_party(one: &[u8], other: &[u8], variant: Variant) -> bool {
    let (Ok(first), Ok(second)) = (Address::parse(one, variant), Address::parse(other, variant)) else {
        return one == other;
    };
    match (title_of(&first), title_of(&second)) {
        (None, None) => {
            first.ssn == second.ssn && first.point_code.zip(second.point_code).is_none_or(|(a, b)| a == b)
        }
        (first, second) => first == second,
    }
}

/// Returns the digits of a title, or `None` if there are more than a [`Number`] holds.
///
/// A title without an encoding scheme does not show whether a last 0 is a filler. It is taken for one in a number
/// of the North American plan, because those have eleven digits with their country code.
fn without_filler(title: GlobalTitle<'_>) -> Option<Number> {
    let digits = title.digits().filter(|digits| digits.iter().count() <= 16).map(Number::of)?;
    let may_have_filler = title.encoding_scheme().is_none() && title.nature().is_none();
    let has_filler = may_have_filler
        && (digits.digits().next(), digits.len(), digits.digits().last()) == (Some(1), 12, Some(0));
    Some(if has_filler { digits.prefix(digits.len() - 1) } else { digits })
}

/// Returns the global title indicator and the octets of the global title.
fn encode_title(variant: Variant, title: Number, translation_type: Option<u8>) -> (u8, SmallVec<[u8; 16]>) {
    const ANSI_NETWORK_ENTITY: u8 = 10;
    const ISDN_PLAN: u8 = 0x10;
    const INTERNATIONAL: u8 = 4;

    let (indicator, mut octets): (_, SmallVec<_>) = match variant {
        Variant::Ansi => (2, smallvec![translation_type.unwrap_or(ANSI_NETWORK_ENTITY)]),
        _ => {
            let scheme = if title.len() % 2 == 1 { 1 } else { 2 };
            (4, smallvec![translation_type.unwrap_or(0), ISDN_PLAN | scheme, INTERNATIONAL])
        }
    };
    let digits: SmallVec<[u8; 16]> = title.digits().collect();
    octets.extend(digits.chunks(2).map(|pair| pair[0] | pair.get(1).map_or(0, |high| high << 4)));
    (indicator, octets)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(variant: Variant, title: Option<&str>) -> String {
        let address = NodeAddress::new(variant, 100, title.map(|title| title.parse().unwrap()), None, 146);
        assert_eq!(address.ssn(), 146);
        hex::encode(address.with_ssn(200).as_slice())
    }

    #[test]
    fn each_variant_has_its_layout() {
        assert_eq!(encoded(Variant::Itu, Some("447700900100")), "12c8001204447700091000");
        assert_eq!(encoded(Variant::Itu, Some("447")), "12c80011044407");
        assert_eq!(encoded(Variant::Itu, None), "436400c8");
        assert_eq!(encoded(Variant::Ansi, Some("447")), "89c80a4407");
        assert_eq!(encoded(Variant::Ansi, None), "c3c8640000");
        assert_eq!(encoded(Variant::China, None), "43640000c8");
        assert_eq!(encoded(Variant::Japan, None), "436400c8");
    }

    #[test]
    fn an_odd_ansi_title_is_known_with_its_filler() {
        let address = NodeAddress::new(Variant::Ansi, 1, "447".parse().ok(), None, 146);
        let known = ["447", "4470", "4471"].map(|title| address.has_title(title.parse().unwrap()));
        assert_eq!(known, [true, true, false]);
    }
}
