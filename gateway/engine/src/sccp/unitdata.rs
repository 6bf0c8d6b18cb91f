//! A received SCCP message (N-UNITDATA or N-NOTICE), and where it came from.

use capgate_parser::m3ua::{Data, Label};
use capgate_parser::sccp::{Address, Delivery, Envelope, Format, Variant};
use capgate_parser::{Result, m3ua, sccp};
use smallvec::SmallVec;

use crate::mtp::{Origin, Path};
use crate::observe::Env;

/// Room for any unsegmented message. A longer one allocates.
pub(crate) type Octets = SmallVec<[u8; 288]>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Unitdata<'a> {
    pub origin: Origin,
    /// The whole SCCP message.
    pub sccp: &'a [u8],
    pub envelope: Envelope<'a>,
    /// What it carries: usually a TCAP message.
    pub data: &'a [u8],
}

/// The two party addresses of a message.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Addresses<'a> {
    pub called: Address<'a>,
    pub calling: Address<'a>,
}

impl<'a> Unitdata<'a> {
    #[inline(always)]
    pub(crate) fn parse(origin: Origin, sccp: &'a [u8]) -> Result<Self> {
        let message = sccp::Message::parse(sccp)?;
        let mut unitdata = Self { origin, sccp, envelope: message.envelope(), data: message.data() };
        if origin.is_reassembled {
            unitdata.envelope.format = Format::Extended;
        }
        Ok(unitdata)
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

    /// A returned segment is not reassembled, because only the first one is returned.
    #[inline(always)]
    pub(crate) fn is_segment(&self) -> bool {
        self.envelope.segmentation.is_some() && !self.is_return()
    }

    #[inline(always)]
    pub(crate) fn is_return(&self) -> bool {
        matches!(self.envelope.delivery, Delivery::Returned(_))
    }

    /// The same message as another worker gets it after `passes` workers have had it.
    pub(crate) fn with_passes(&self, passes: u8) -> Self {
        Self { origin: Origin { passes, ..self.origin }, ..*self }
    }

    /// The backend that has sent the message from the address `calling`.
    #[inline]
    pub(crate) fn backend_at(&self, env: &Env<'_>, calling: &Address<'_>) -> Option<u16> {
        env.topology.backend_at(env.config, self.origin.label.opc, calling)
    }

    /// The backend that has sent the message. `None` also if its addresses cannot be read.
    pub(crate) fn sending_backend(&self, env: &Env<'_>) -> Option<u16> {
        self.backend_at(env, &self.addresses(env.config.node.variant).ok()?.calling)
    }
}

/// The DATA message in a frame that capgate has queued.
pub(crate) fn data_in(frame: &[u8]) -> Option<Data<'_>> {
    m3ua::Message::parse(frame).and_then(Data::parse).ok()
}

/// The SCCP message in a frame that capgate has queued.
pub(crate) fn sccp_in(frame: &[u8]) -> Option<sccp::Message<'_>> {
    sccp::Message::parse(data_in(frame)?.payload()).ok()
}
