//! What every message on a link needs to know of that link, gathered from the configuration once.

use std::sync::Arc;

use capgate_parser::m3ua::{DataHeader, Label};
use capgate_parser::sccp::Variant;

use super::link_status::{HeardNetworks, LinkStatusTable};
use super::path::{Path, fit_sls};
use crate::base::PointCode;
use crate::m3ua::{AssociationId, DataTemplate, LinkId, MAX_ASSOCIATIONS, MAX_FRAME_LEN, SlotLayout};
use crate::observe::{DropReason, Env, LinkStats};

/// The bit of the network indicator that the national networks have.
const NATIONAL: u8 = 0b10;

#[derive(Debug)]
pub(super) struct LinkProfile {
    stats: Arc<LinkStats>,
    heard: HeardNetworks,
    /// The header of the DATA that capgate sends, without the parts of the label that differ between messages.
    header: DataHeader,
    /// The routing context that DATA has in each slot, and the header with it.
    contexts: [Option<u32>; MAX_ASSOCIATIONS],
    templates: [DataTemplate; MAX_ASSOCIATIONS],
    layout: SlotLayout,
    /// Whether the peers decide the `contexts`.
    learns_contexts: bool,
    own_point_code: PointCode,
    network_indicator: Option<u8>,
    /// This is [`NATIONAL`] if even the international network has priorities.
    has_priority: u8,
    sls_mask: u8,
    max_point_code: u32,
    max_sccp_length: u16,
    is_probe: bool,
}

impl LinkProfile {
    pub(super) fn new(env: &Env<'_>, status: &LinkStatusTable, id: LinkId) -> Self {
        let (network, link) = (env.config.network_of(id), &env.config.links[id.index()]);
        // A probe gets the copies of every network, so its labels have room for those of any.
        let has = |variant| match link.is_probe {
            true => env.config.current_networks().any(|(_, it)| it.variant == variant),
            false => network.variant == variant,
        };
        let label =
            Label { opc: network.point_code.code(), service_indicator: Label::SCCP, ..Label::default() };
        let mut header = DataHeader::new(None, label);
        header.network_appearance = link.m3ua.network_appearance;
        let layout = link.m3ua.layout();
        let mut profile = Self {
            stats: env.stats.links[id.index()].clone(),
            heard: status.networks(id),
            header,
            contexts: [None; MAX_ASSOCIATIONS],
            templates: [DataTemplate::new(&header); MAX_ASSOCIATIONS],
            layout,
            learns_contexts: link.m3ua.learns_contexts(),
            own_point_code: network.point_code,
            network_indicator: link.network_indicator,
            // ITU leaves the priority to national networks (Q.704 14.2.2). ANSI and Japan always have one (RFC 4666 3.3.1).
            has_priority: if has(Variant::Ansi) || has(Variant::Japan) { NATIONAL } else { 0 },
            sls_mask: fit_sls(if has(Variant::Ansi) { Variant::Ansi } else { network.variant }, u8::MAX),
            max_point_code: (1 << network.variant.point_code_bits()) - 1,
            max_sccp_length: link.max_sccp_length.min(MAX_FRAME_LEN) as u16,
            is_probe: link.is_probe,
        };
        for slot in 0..MAX_ASSOCIATIONS {
            profile.set_context(slot, link.m3ua.peer_context(layout.context_of(slot)));
        }
        profile.follow_contexts(status, id);
        profile
    }

    /// Takes the routing contexts that the link's worker has learnt from the peers.
    pub(super) fn follow_contexts(&mut self, status: &LinkStatusTable, id: LinkId) {
        if self.learns_contexts {
            status.report(id).contexts.iter().for_each(|it| self.set_context(it.slot, it.peer_context));
        }
    }

    fn set_context(&mut self, slot: usize, context: Option<u32>) {
        let mut header = self.header;
        header.routing_context = context;
        (self.contexts[slot], self.templates[slot]) = (context, DataTemplate::new(&header));
    }

    /// Returns the id of the socket that `via` belongs to.
    #[inline(always)]
    pub(super) fn socket_of(&self, via: AssociationId) -> AssociationId {
        self.layout.socket_of(via)
    }

    /// Returns the id under which DATA with this routing context was queued for `socket`.
    pub(super) fn in_context(&self, socket: AssociationId, context: Option<u32>) -> AssociationId {
        let mut slots = (socket.slot()..MAX_ASSOCIATIONS).step_by(self.layout.associations());
        let slot = slots.find(|&slot| self.contexts[slot] == context);
        slot.map_or(socket, |slot| AssociationId::new(socket.link(), slot))
    }

    #[inline(always)]
    pub(super) fn own_point_code(&self) -> PointCode {
        self.own_point_code
    }

    #[inline(always)]
    pub(super) fn count_received(&self) {
        self.stats.received.increment();
    }

    /// Checks the routing label of a received message, and notes which network indicator it uses.
    #[inline(always)]
    pub(super) fn check_label(&self, label: &Label) -> Result<(), DropReason> {
        if label.service_indicator != Label::SCCP {
            return Err(DropReason::NotSccp);
        }
        if self.is_probe {
            return Err(DropReason::FromMirror);
        }
        // No answer could be addressed to such a point code.
        if label.opc > self.max_point_code {
            return Err(DropReason::WrongPointCode);
        }
        self.heard.note(label.network_indicator);
        Ok(())
    }

    /// Returns the routing label of a message that takes `path`.
    #[inline(always)]
    pub(super) fn label(&self, path: &Path) -> Label {
        let Path { point_code, network_indicator, priority, sls, .. } = *path;
        debug_assert_eq!(point_code.network(), self.own_point_code.network(), "a path lies in one network");
        self.fit_label(Label {
            dpc: point_code.code(),
            network_indicator,
            priority,
            sls,
            ..self.header.label
        })
    }

    /// Makes the fields that were copied from another message valid on the link. M3UA has an octet for each,
    /// but MTP has fewer bits (RFC 4666 3.3.1).
    #[inline(always)]
    pub(super) fn fit_label(&self, label: Label) -> Label {
        let network_indicator =
            self.network_indicator.unwrap_or_else(|| self.heard.choose(label.network_indicator));
        let priority =
            if (network_indicator | self.has_priority) & NATIONAL != 0 { label.priority & 0b11 } else { 0 };
        Label { network_indicator, priority, sls: label.sls & self.sls_mask, ..label }
    }

    #[inline(always)]
    pub(super) fn header(&self, via: AssociationId, label: Label) -> DataHeader {
        let mut header = self.header;
        (header.routing_context, header.label) = (self.contexts[via.slot()], label);
        header
    }

    /// Returns the length of the frame around a UDT or XUDT of `sccp_len` octets, or `None` if the link cannot
    /// carry that.
    #[inline(always)]
    pub(super) fn frame_len(&self, via: AssociationId, sccp_len: u16) -> Option<usize> {
        (sccp_len <= self.max_sccp_length).then(|| self.templates[via.slot()].encoded_len(sccp_len))
    }

    /// Writes the M3UA header of a message that takes `path` over `frame`, which has its
    /// [length](Self::frame_len). Returns the slot for the SCCP message.
    #[inline(always)]
    pub(super) fn write_header<'a>(
        &self,
        frame: &'a mut [u8],
        path: &Path,
        sccp_len: u16,
    ) -> Option<&'a mut [u8]> {
        self.templates[path.via.slot()].write(frame, self.label(path), sccp_len)
    }
}
