//! A received SCCP message, and where it came from.

use std::num::NonZero;

use capgate_parser::Result;
use capgate_parser::ber::Tlv;
use capgate_parser::m3ua::Label;
use capgate_parser::sccp::{self, Address, Envelope, Format, Variant};
use capgate_parser::tcap::TransactionId;

use crate::base::StoredAddress;
use crate::m3ua::AssociationId;
use crate::settings::Node;
use crate::worker::course::PathState;
use crate::worker::dialogue::Leg;
use crate::worker::egress::Path;

/// What is known of a message beside its octets.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origin {
    pub via: AssociationId,
    pub label: Label,
    /// The octets are an LUDT that was made here from XUDT segments.
    pub is_reassembled: bool,
    /// How many workers have passed it on: a Begin for lack of room, an SSA for their links, or a return in
    /// search of its original.
    pub passes: u8,
    /// A bit for each other node that has had it.
    pub visited: u8,
    /// When it came to the first of them, from the Unix epoch. `None` if that is now.
    pub first_millis: Option<NonZero<u64>>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Unitdata<'a> {
    pub origin: Origin,
    pub sccp: &'a [u8],
    pub envelope: Envelope<'a>,
    pub data: &'a [u8],
}

/// Both addresses of a message, read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Addresses<'a> {
    pub called: Address<'a>,
    pub calling: Address<'a>,
}

impl<'a> Unitdata<'a> {
    #[inline(always)]
    pub(crate) fn parse(origin: Origin, sccp: &'a [u8]) -> Result<Self> {
        let message = sccp::Message::parse(sccp)?;
        let mut inbound = Self { origin, sccp, envelope: message.envelope(), data: message.data() };
        if origin.is_reassembled {
            inbound.envelope.format = Format::Extended;
        }
        Ok(inbound)
    }

    #[inline]
    pub(crate) fn addresses(&self, variant: Variant) -> Result<Addresses<'a>> {
        Ok(Addresses {
            called: Address::parse(self.envelope.called, variant)?,
            calling: Address::parse(self.envelope.calling, variant)?,
        })
    }

    /// The way back to the sender. An address that is routed on its subsystem may name another node than the
    /// label does, when a relay lies between, but not the node that the message came to.
    #[inline]
    pub(crate) fn path_back(&self, calling: &Address<'_>) -> Path {
        let Label { opc, dpc, network_indicator, priority, sls, .. } = self.origin.label;
        let point_code =
            calling.point_code.filter(|&code| calling.route_on_ssn && code != dpc).unwrap_or(opc);
        Path { point_code, via: self.origin.via, network_indicator, priority, sls }
    }

    /// The sender as one leg of a dialogue. `None` if its address is too long to keep.
    #[inline]
    pub(crate) fn sender(&self, calling: &Address<'_>, id: TransactionId, own_ssn: u8) -> Option<Leg> {
        let Path { point_code, via, network_indicator, .. } = self.path_back(calling);
        let address = StoredAddress::new(self.envelope.calling)?;
        Some(Leg {
            address,
            remote_tid: Some(id),
            own_ssn,
            network_indicator,
            point_code,
            via,
            course: PathState::Confirmed,
        })
    }
}

/// All that follows the transaction ids of a TCAP message, which may be cut short.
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

/// The subsystem in `address`, or the node's own if it names none.
pub(crate) fn ssn_or_own(address: &Address<'_>, node: &Node) -> u8 {
    address.ssn.filter(|&ssn| ssn != 0).unwrap_or(node.address.ssn())
}
