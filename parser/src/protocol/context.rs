use crate::ber::Oid;

/// A protocol and its version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// CAMEL phase 1.
    CapV1,
    /// CAMEL phase 2.
    CapV2,
    /// CAMEL phase 3.
    CapV3,
    /// CAMEL phase 4.
    CapV4,
    /// ETSI Core INAP, capability set 1.
    InapCs1,
}

impl Protocol {
    /// Every protocol.
    pub const ALL: &[Self] = &[Self::CapV1, Self::CapV2, Self::CapV3, Self::CapV4, Self::InapCs1];

    /// Returns a short name, such as `cap-v2`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::CapV1 => "cap-v1",
            Self::CapV2 => "cap-v2",
            Self::CapV3 => "cap-v3",
            Self::CapV4 => "cap-v4",
            Self::InapCs1 => "inap-cs1",
        }
    }
}

/// A standard application context.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Context {
    name: &'static str,
    protocol: Protocol,
    oid: [u8; 7],
}

/// Returns a name as one number, which takes one comparison where its octets would take seven.
#[inline(always)]
const fn word_of([a, b, c, d, e, f, g]: [u8; 7]) -> u64 {
    u64::from_le_bytes([a, b, c, d, e, f, g, 0])
}

macro_rules! contexts {
    ($($constant:ident $protocol:ident $name:literal [$($octet:literal)*],)*) => {
        impl Context {
            $(#[doc = $name] pub const $constant: &Self =
                &Self { name: $name, protocol: Protocol::$protocol, oid: [4, 0, $($octet),*] };)*

            /// Every context.
            pub const ALL: &[&Self] = &[$(Self::$constant),*];

            /// Returns the context that `oid` names, unless it is neither CAP nor Core INAP.
            #[inline(always)]
            pub fn of(oid: Oid<'_>) -> Option<&'static Self> {
                $(const $constant: u64 = word_of(Context::$constant.oid);)*
                match word_of(oid.content().try_into().ok()?) {
                    $($constant => Some(Self::$constant),)*
                    _ => None,
                }
            }
        }
    };
}

// The table lists the arcs that follow 0.4.0.
contexts! {
    V1_CALL CapV1 "cap-v1-call" [0 1 0 50 0],
    V2_CALL CapV2 "cap-v2-call" [0 1 0 50 1],
    V2_ASSIST CapV2 "cap-v2-assist" [0 1 0 51 1],
    V2_SRF CapV2 "cap-v2-srf" [0 1 0 52 1],
    V3_CALL CapV3 "cap-v3-call" [0 1 21 3 4],
    V3_ASSIST CapV3 "cap-v3-assist" [0 1 21 3 6],
    V3_SRF CapV3 "cap-v3-srf" [0 1 20 3 14],
    V3_GPRS CapV3 "cap-v3-gprs" [0 1 21 3 50],
    V3_GPRS_FROM_SCF CapV3 "cap-v3-gprs-from-scf" [0 1 21 3 51],
    V3_SMS CapV3 "cap-v3-sms" [0 1 21 3 61],
    V4_CALL CapV4 "cap-v4-call" [0 1 23 3 4],
    V4_ASSIST CapV4 "cap-v4-assist" [0 1 23 3 6],
    V4_CALL_FROM_SCF CapV4 "cap-v4-call-from-scf" [0 1 23 3 8],
    V4_SRF CapV4 "cap-v4-srf" [0 1 22 3 14],
    V4_SMS CapV4 "cap-v4-sms" [0 1 23 3 61],
    CS1_CALL InapCs1 "inap-cs1-call" [1 1 1 0 0],
    CS1_ASSIST InapCs1 "inap-cs1-assist" [1 1 1 1 0],
    CS1_SRF InapCs1 "inap-cs1-srf" [1 1 1 2 0],
    CS1_CALL_FROM_SCF InapCs1 "inap-cs1-call-from-scf" [1 1 1 3 0],
    CS1_TRAFFIC_MANAGEMENT InapCs1 "inap-cs1-traffic-management" [1 1 1 4 0],
    CS1_SERVICE_MANAGEMENT_FROM_SCF InapCs1 "inap-cs1-service-management-from-scf" [1 1 1 5 0],
    CS1_SERVICE_MANAGEMENT InapCs1 "inap-cs1-service-management" [1 1 1 6 0],
}

impl Context {
    /// Returns a short name, such as `cap-v3-sms`.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Returns the protocol that the context belongs to.
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// Returns the application context name.
    pub fn oid(&self) -> Oid<'_> {
        Oid(&self.oid)
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;

    #[test]
    fn contexts_are_known_by_their_octets() {
        assert_eq!(Context::of(Oid(&hex!("04000001003201"))), Some(Context::V2_CALL));
        assert_eq!(Context::of(Oid(&hex!("0400000114030e"))), Some(Context::V3_SRF));
        assert_eq!(Context::of(Oid(&hex!("0400000117033d"))), Some(Context::V4_SMS));
        assert_eq!(Context::of(Oid(&hex!("04000101010000"))), Some(Context::CS1_CALL));
        assert_eq!(Context::of(Oid(&hex!("04000001001d03"))), None, "MAP anyTimeInfoEnquiry");
    }
}
