use core::fmt;

use nom::combinator::cond;
use nom::number::be_u8;

use crate::grammar::read;

/// The cause indicators of Q.850. `Display` prints them as `17 user busy, from the user`.
///
/// ```
/// let cause = capgate_parser::schema::Cause::parse(&[0x80, 0x91]).unwrap();
/// assert_eq!((cause.value(), cause.name()), (17, Some("user busy")));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cause<'a> {
    first: u8,
    value: u8,
    diagnostics: &'a [u8],
}

impl<'a> Cause<'a> {
    /// Reads a cause. Returns `None` if the octets end before the cause value.
    pub fn parse(mut octets: &'a [u8]) -> Option<Self> {
        const LAST_OF_GROUP: u8 = 0x80;
        let first = read(&mut octets, be_u8()).ok()?;
        // An octet that names a recommendation comes before the value, unless the first octet ends its group.
        // A cause of two octets has no room for one, whatever its first octet says.
        let has_recommendation = first & LAST_OF_GROUP == 0 && octets.len() > 1;
        let (_, value) = read(&mut octets, (cond(has_recommendation, be_u8()), be_u8())).ok()?;
        Some(Self { first, value, diagnostics: octets })
    }

    /// Returns the coding standard: 0 is ITU-T, 1 is ISO, 2 is national, and 3 is the network's own, such as
    /// GSM's.
    pub fn coding_standard(&self) -> u8 {
        self.first >> 5 & 3
    }

    /// Returns the location at which the cause arose.
    pub fn location(&self) -> u8 {
        self.first & 0xf
    }

    /// Returns the cause value.
    pub fn value(&self) -> u8 {
        self.value & 0x7f
    }

    /// Returns the diagnostics, which are the octets after the cause value.
    pub fn diagnostics(&self) -> &'a [u8] {
        self.diagnostics
    }

    /// Returns the location in words.
    pub fn location_name(&self) -> Option<&'static str> {
        Some(match self.location() {
            0 => "the user",
            1 => "the local private network",
            2 => "the local public network",
            3 => "a transit network",
            4 => "the remote public network",
            5 => "the remote private network",
            7 => "the international network",
            10 => "beyond an interworking point",
            _ => return None,
        })
    }

    /// Returns the value in words, if it is from the list of ITU-T.
    pub fn name(&self) -> Option<&'static str> {
        if self.coding_standard() != 0 {
            return None;
        }
        Some(match self.value() {
            1 => "unallocated number",
            2 => "no route to the transit network",
            3 => "no route to the destination",
            4 => "send special information tone",
            5 => "misdialled trunk prefix",
            6 => "channel unacceptable",
            7 => "call awarded in an established channel",
            8 => "preemption",
            9 => "preemption, circuit reserved",
            14 => "ported number",
            16 => "normal call clearing",
            17 => "user busy",
            18 => "no user responding",
            19 => "no answer from the user",
            20 => "subscriber absent",
            21 => "call rejected",
            22 => "number changed",
            23 => "redirection to a new destination",
            24 => "rejected by a feature at the destination",
            25 => "exchange routing error",
            26 => "non-selected user clearing",
            27 => "destination out of order",
            28 => "invalid number format",
            29 => "facility rejected",
            30 => "response to a status enquiry",
            31 => "normal, unspecified",
            34 => "no circuit available",
            38 => "network out of order",
            39 => "frame mode connection out of service",
            40 => "frame mode connection operational",
            41 => "temporary failure",
            42 => "switching equipment congestion",
            43 => "access information discarded",
            44 => "requested circuit not available",
            46 => "precedence call blocked",
            47 => "resource unavailable",
            49 => "quality of service not available",
            50 => "facility not subscribed",
            53 => "outgoing calls barred within the CUG",
            55 => "incoming calls barred within the CUG",
            57 => "bearer capability not authorized",
            58 => "bearer capability not available now",
            62 => "outgoing access at odds with the subscriber class",
            63 => "service or option not available",
            65 => "bearer capability not implemented",
            66 => "channel type not implemented",
            69 => "facility not implemented",
            70 => "only restricted digital information available",
            79 => "service or option not implemented",
            81 => "invalid call reference",
            82 => "channel does not exist",
            83 => "no suspended call has this identity",
            84 => "call identity in use",
            85 => "no call suspended",
            86 => "call with this identity was cleared",
            87 => "user not a member of the CUG",
            88 => "incompatible destination",
            90 => "CUG does not exist",
            91 => "invalid transit network selection",
            95 => "invalid message",
            96 => "mandatory element missing",
            97 => "message type unknown",
            98 => "message unknown, or wrong in the call state",
            99 => "element unknown",
            100 => "invalid element contents",
            101 => "message wrong in the call state",
            102 => "recovery on timer expiry",
            103 => "unknown parameter passed on",
            110 => "message with unknown parameter discarded",
            111 => "protocol error",
            127 => "interworking",
            _ => return None,
        })
    }
}

impl fmt::Display for Cause<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.value())?;
        match (self.name(), self.coding_standard()) {
            (Some(name), _) => write!(f, " {name}")?,
            (None, 0) => {}
            (None, standard) => write!(f, " of coding standard {standard}")?,
        }
        match self.location_name() {
            Some(name) => write!(f, ", from {name}")?,
            None => write!(f, ", from location {}", self.location())?,
        }
        if !self.diagnostics.is_empty() {
            f.write_str(", diagnostics ")?;
        }
        super::write_hex(self.diagnostics, f)
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;

    fn shown(octets: &[u8]) -> String {
        Cause::parse(octets).unwrap().to_string()
    }

    #[test]
    fn reads_the_value_behind_a_recommendation_and_before_diagnostics() {
        assert_eq!(shown(&hex!("8090")), "16 normal call clearing, from the user");
        assert_eq!(shown(&hex!("03 80 91")), "17 user busy, from a transit network");
        assert_eq!(shown(&hex!("8695 0a")), "21 call rejected, from location 6, diagnostics 0a");
        assert_eq!(Cause::parse(&hex!("80")), None);
    }

    #[test]
    fn two_octets_hold_a_value_even_if_the_first_lacks_its_top_bit() {
        assert_eq!(Cause::parse(&hex!("021f")).unwrap().value(), 31);
    }

    #[test]
    fn a_value_from_another_list_has_no_name() {
        assert_eq!(shown(&hex!("e088")), "8 of coding standard 3, from the user");
    }
}
