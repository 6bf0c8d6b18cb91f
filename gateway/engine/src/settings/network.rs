//! Signalling networks, and who capgate is in each.

use capgate_parser::sccp::Variant;

use crate::base::{NetworkId, NodeAddress, Number, PointCode};

/// The name of the network of `[node]`.
pub const NODE_NETWORK: &str = "node";

/// Each variant with its name in the file and on the command line. Where several fit a captured message, the first
/// is the most likely.
pub const VARIANTS: [(Variant, &str); 4] =
    [(Variant::Itu, "itu"), (Variant::Ansi, "ansi"), (Variant::China, "china"), (Variant::Japan, "japan")];

pub fn variant_name(variant: Variant) -> &'static str {
    VARIANTS.into_iter().find(|&(known, _)| known == variant).map_or("unknown", |(_, name)| name)
}

pub fn variant_named(name: &str) -> Option<Variant> {
    VARIANTS.into_iter().find(|&(_, known)| known == name).map(|(variant, _)| variant)
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Network {
    pub name: String,
    /// capgate's own point code in the network.
    pub point_code: PointCode,
    /// capgate's own address in the network.
    pub address: NodeAddress,
    pub variant: Variant,
    /// The translation type of the global titles that capgate encodes, or `None` for that of the variant.
    pub translation_type: Option<u8>,
    /// The indicator of each link that has none of its own.
    pub network_indicator: Option<u8>,
}

impl Network {
    #[inline(always)]
    pub fn id(&self) -> NetworkId {
        self.point_code.network()
    }

    /// Returns the node that has `code` in this network, or `None` if the variant has no such point code.
    pub fn checked_point_code(&self, code: u32) -> Option<PointCode> {
        (code >> self.variant.point_code_bits() == 0).then(|| PointCode::new(self.id(), code))
    }

    /// Encodes an address of capgate's in this network that has another global title.
    pub fn address_with(&self, title: Number, ssn: u8) -> NodeAddress {
        NodeAddress::new(self.variant, self.point_code.code(), Some(title), self.translation_type, ssn)
    }

    /// Whether an address without a point code reads alike in both networks. Only ANSI has a layout of its own.
    pub fn has_address_layout_of(&self, other: &Self) -> bool {
        (self.variant == Variant::Ansi) == (other.variant == Variant::Ansi)
    }

    /// Whether the peers of a dialogue in `old` could go on with capgate in this network.
    pub(super) fn continues(&self, old: &Self) -> bool {
        (&self.name, self.point_code.code(), self.variant) == (&old.name, old.point_code.code(), old.variant)
    }
}
