//! A received SCCP message (N-UNITDATA or N-NOTICE), and where it came from.

use capgate_parser::m3ua::{Data, Label};
use capgate_parser::sccp::{Address, Delivery, Envelope, Format};
use capgate_parser::{Result, m3ua, sccp};
use smallvec::SmallVec;

use super::udt::parse_usual_udt;
use crate::base::PointCode;
use crate::mtp::{Origin, Path};
use crate::observe::Env;
use crate::settings::Network;

/// A buffer that holds any unsegmented message. A longer message makes it allocate.
pub(crate) type Octets = SmallVec<[u8; 288]>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Unitdata<'a> {
    pub origin: Origin,
    /// The whole SCCP message.
    pub sccp: &'a [u8],
    pub envelope: Envelope<'a>,
    /// The user data, which is usually a TCAP message.
    pub data: &'a [u8],
}

/// The two party addresses of a message.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Addresses<'a> {
    pub called: Address<'a>,
    pub calling: Address<'a>,
}

impl<'a> Unitdata<'a> {
    /// Reads a UDT in its usual form. Returns `None` for any other message, which is for [`parse`](Self::parse).
    #[inline(always)]
    pub(crate) fn parse_udt(origin: &Origin, sccp: &'a [u8]) -> Option<Self> {
        parse_usual_udt(sccp).map(|(envelope, data)| Self { origin: *origin, sccp, envelope, data })
    }

    #[inline(always)]
    pub(crate) fn parse(origin: Origin, sccp: &'a [u8]) -> Result<Self> {
        let message = sccp::Message::parse(sccp)?;
        let mut unitdata = Self { origin, sccp, envelope: message.envelope(), data: message.data() };
        if origin.is_reassembled {
            unitdata.envelope.format = Format::Extended;
        }
        Ok(unitdata)
    }

    /// Returns the network that the message came from.
    #[inline(always)]
    pub(crate) fn network<'e>(&self, env: &Env<'e>) -> &'e Network {
        env.network(self.origin.network())
    }

    #[inline(always)]
    pub(crate) fn addresses(&self, env: &Env<'_>) -> Result<Addresses<'a>> {
        let variant = self.network(env).variant;
        Ok(Addresses {
            called: Address::parse(self.envelope.called, variant)?,
            calling: Address::parse(self.envelope.calling, variant)?,
        })
    }

    /// Returns the path back to the sender. A calling address that is routed on its subsystem may name
    /// another node than the label does, when a relay node lies between. That point code is used, unless it
    /// is the one that the message was sent to.
    #[inline]
    pub(crate) fn path_back(&self, calling: &Address<'_>) -> Path {
        let Label { opc, dpc, network_indicator, priority, sls, .. } = self.origin.label;
        let code = calling.point_code.filter(|&code| calling.route_on_ssn && code != dpc).unwrap_or(opc);
        let point_code = PointCode::new(self.origin.network(), code);
        Path { point_code, via: self.origin.via, network_indicator, priority, sls }
    }

    /// Whether the message is a segment that has to be reassembled. A returned segment is not, because only
    /// the first segment of a message is returned.
    #[inline(always)]
    pub(crate) fn is_segment(&self) -> bool {
        self.envelope.segmentation.is_some() && !self.is_return()
    }

    #[inline(always)]
    pub(crate) fn is_return(&self) -> bool {
        matches!(self.envelope.delivery, Delivery::Returned(_))
    }

    /// Returns the message as another worker gets it after `passes` workers have had it.
    pub(crate) fn with_passes(&self, passes: u8) -> Self {
        Self { origin: Origin { passes, ..self.origin }, ..*self }
    }

    /// Returns the backend that has sent the message from the address `calling`. Any node can use a backend's
    /// point code, so the message also has to have come over a link that leads to that backend.
    #[inline(always)]
    pub(crate) fn backend_at(&self, env: &Env<'_>, calling: &Address<'_>) -> Option<u16> {
        let backend = env.topology.backend_at(env.config, self.origin.opc(), calling)?;
        env.topology.links_to_backend(backend).contains(&self.origin.via.link()).then_some(backend)
    }

    /// Returns the backend that has sent the message. The result is also `None` if its addresses cannot be
    /// read.
    pub(crate) fn sending_backend(&self, env: &Env<'_>) -> Option<u16> {
        self.backend_at(env, &self.addresses(env).ok()?.calling)
    }
}

/// Reads the DATA message in a frame that capgate has queued.
pub(crate) fn data_in(frame: &[u8]) -> Option<Data<'_>> {
    m3ua::Message::parse(frame).and_then(Data::parse).ok()
}

/// Reads the SCCP message in a frame that capgate has queued.
pub(crate) fn sccp_in(frame: &[u8]) -> Option<sccp::Message<'_>> {
    sccp::Message::parse(data_in(frame)?.payload()).ok()
}
