//! The few fields that this layer reads of the TCAP message that it carries.
//!
//! M3UA has no retrieval and SCCP no sequence numbers, so only the transaction ids can tell which queued or
//! returned messages belong together. No dialogue is looked up for that.

use capgate_parser::ber::Tlv;
use capgate_parser::sccp::{Delivery, Envelope};
use capgate_parser::tcap::{Kind, Remnant};

use crate::m3ua::LinkId;
use crate::mtp::Flow;

/// Returns the flow of a message that goes by `link` to `point_code`. A flow is the receiver's transaction.
pub(super) fn flow_of(link: LinkId, point_code: u32, tcap: &[u8]) -> Option<Flow> {
    let id = Remnant::of(tcap).dtid?;
    Some(Flow { link, point_code, key: (id.octets().len() as u64) << u32::BITS | u64::from(id.value()) })
}

/// Whether a message is a Continue, an End or an Abort, and is not a return. Only such a message waits
/// through an outage, because a Begin is better sent to another backend.
pub(crate) fn is_within_dialogue(envelope: &Envelope<'_>, header: &Remnant) -> bool {
    matches!(envelope.delivery, Delivery::Forward { .. })
        && matches!(header.kind, Some(Kind::Continue | Kind::End | Kind::Abort))
}

/// Returns all that follows the transaction ids of a TCAP message. The message may be cut short.
pub(crate) fn portions(tcap: &[u8]) -> &[u8] {
    const OTID: u8 = 0x48;
    const DTID: u8 = 0x49;
    let length_octets = tcap.get(1).map_or(0, |first| first.saturating_sub(0x80));
    let mut rest = tcap.get(2 + usize::from(length_octets)..).unwrap_or_default();
    while let [OTID | DTID, ..] = rest
        && let Ok((_, behind)) = Tlv::parse(rest)
    {
        rest = behind;
    }
    rest
}
