//! The few fields that this layer reads of the TCAP message that it carries.
//!
//! M3UA has no retrieval and SCCP no sequence numbers, so only the transaction ids can tell which queued or
//! returned messages belong together. No dialogue is looked up for that.

use capgate_parser::ber::Tlv;
use capgate_parser::sccp::{Delivery, Envelope};
use capgate_parser::tcap::{Kind, Remnant, TransactionId};

use super::udt;
use crate::m3ua::LinkId;
use crate::mtp::Flow;

/// The identifier octets of TCAP's messages and transaction ids (Q.773 3.1).
const END: u8 = 0x64;
const CONTINUE: u8 = 0x65;
const OTID: u8 = 0x48;
const DTID: u8 = 0x49;

/// Returns the destination id of a Continue or an End that lies in a UDT and has ids of four octets, as nearly all
/// do. It checks nothing else, but if the message can be parsed at all, then that gives the same id.
#[inline(always)]
pub(crate) fn usual_dtid(sccp: &[u8]) -> Option<TransactionId> {
    // The third pointer counts from its own octet, and leads to the length of the data (Q.713 2.3).
    let [udt::MESSAGE_TYPE, _, _, _, to_data, rest @ ..] = sccp else { return None };
    let ([kind, ..=0x80, ids @ ..] | [kind, 0x81, _, ids @ ..]) = rest.get(usize::from(*to_data)..)? else {
        return None;
    };
    let ((&CONTINUE, [OTID, 4, _, _, _, _, DTID, 4, dtid @ ..]) | (&END, [DTID, 4, dtid @ ..])) = (kind, ids)
    else {
        return None;
    };
    Some(u32::from_be_bytes(*dtid.first_chunk()?).into())
}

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
    let length_octets = tcap.get(1).map_or(0, |first| first.saturating_sub(0x80));
    let mut rest = tcap.get(2 + usize::from(length_octets)..).unwrap_or_default();
    while let [OTID | DTID, ..] = rest
        && let Ok((_, behind)) = Tlv::parse(rest)
    {
        rest = behind;
    }
    rest
}

#[cfg(test)]
mod tests {
    use capgate_parser::{sccp, tcap};

    use super::*;

    #[test]
    fn the_usual_id_is_the_one_that_parsing_gives_whichever_octet_is_changed() {
        for message in [
            "0981030507 024292 0242c8 0e 650c 480401020304 490405060708",
            "0901030507 024292 0242c8 09 648106 490405060708",
            "09010e1001 0a 6480 490405060708 0000 024292 0242c8",
        ] {
            let message = hex::decode(message.replace(' ', "")).unwrap();
            assert_eq!(usual_dtid(&message), Some(0x0506_0708.into()));
            for (index, octet) in (0..message.len()).flat_map(|index| (0..=255).map(move |it| (index, it))) {
                let mut changed = message.clone();
                changed[index] = octet;
                let parsed = sccp::Message::parse(&changed).and_then(|it| tcap::Message::parse(it.data()));
                if let (Some(usual), Ok(parsed)) = (usual_dtid(&changed), parsed) {
                    assert_eq!(parsed.dtid(), Some(usual));
                }
            }
        }
    }
}
