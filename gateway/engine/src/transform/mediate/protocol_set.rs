//! Sets of protocols, in the short form in which rules and quirks name them: `V3 | V4`.

use capgate_parser::cap::Protocol;

/// A bit for each protocol.
pub(super) type ProtocolSet = u8;

pub(super) const NONE: ProtocolSet = 0;
pub(super) const V1: ProtocolSet = 1 << Protocol::CapV1 as u8;
pub(super) const V2: ProtocolSet = 1 << Protocol::CapV2 as u8;
pub(super) const V3: ProtocolSet = 1 << Protocol::CapV3 as u8;
pub(super) const V4: ProtocolSet = 1 << Protocol::CapV4 as u8;
pub(super) const CS1: ProtocolSet = 1 << Protocol::InapCs1 as u8;
pub(super) const CAP: ProtocolSet = V1 | V2 | V3 | V4;
pub(super) const ANY: ProtocolSet = CAP | CS1;

pub(super) fn contains(set: ProtocolSet, protocol: Protocol) -> bool {
    set >> protocol as u8 & 1 == 1
}
