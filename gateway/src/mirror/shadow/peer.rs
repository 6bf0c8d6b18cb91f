//! Sends messages to a shadow.
//!
//! A shadow always sees capgate's calling address, because with the switch's it could answer the switch.

use capgate_parser::ber::Writer;
use capgate_parser::m3ua::{DataHeader, Label};
use capgate_parser::sccp::{Address, Delivery, Envelope, Format};
use capgate_parser::tcap::TransactionId;

use crate::mirror::SinkContext;
use capgate_engine::base::StoredAddress;
use capgate_engine::m3ua::LinkId;
use capgate_engine::observe::MirrorDrop;
use capgate_engine::settings::Network;

/// The shadow's address in one dialogue, and the link that leads there.
#[derive(Clone, Copy, Debug)]
pub(super) struct ShadowPeer {
    backend: u16,
    link: Option<LinkId>,
    label: Label,
    address: StoredAddress,
}

impl ShadowPeer {
    /// `label` is the routing label of the switch's Begin.
    pub(super) fn new(cx: &SinkContext<'_>, backend: u16, label: Label) -> Self {
        let target = &cx.snapshot.config.backends[usize::from(backend)];
        let label = Label {
            opc: network_of(cx, backend).point_code.code(),
            dpc: target.point_code.code(),
            priority: 0,
            ..label
        };
        Self { backend, link: None, label, address: target.address.stored() }
    }

    /// Takes the responding address from an answer.
    pub(super) fn learn(&mut self, cx: &SinkContext<'_>, link: LinkId, label: Label, calling: &[u8]) {
        if let Ok(address) = Address::parse(calling, network_of(cx, self.backend).variant)
            && self.address.set(calling)
        {
            (self.link, self.label.dpc) =
                (Some(link), address.point_code.filter(|_| address.route_on_ssn).unwrap_or(label.opc));
        }
    }

    /// Returns true if the message is on its way. Otherwise it has been counted as dropped.
    pub(super) fn send(&mut self, cx: &mut SinkContext<'_>, data: &[u8]) -> bool {
        let kept = self.link.filter(|&link| cx.snapshot.active_associations(link) > 0);
        self.link = kept.or_else(|| cx.snapshot.link_to(self.backend, self.label.sls));
        let own = network_of(cx, self.backend).address.stored();
        let mut envelope = Envelope::new(self.address.as_slice(), own.as_slice());
        envelope.delivery = Delivery::Forward { in_sequence: true, return_on_error: true };
        match (self.link, frame(self.label, envelope, data)) {
            (Some(link), Some(frame)) => return cx.send(link, &frame),
            (None, _) => cx.count_drops(MirrorDrop::Unreachable, 1),
            (_, None) => cx.count_drops(MirrorDrop::TooLong, 1),
        }
        false
    }

    /// Sends a message of capgate's own.
    pub(super) fn send_own(
        &mut self,
        cx: &mut SinkContext<'_>,
        id: TransactionId,
        message: impl FnOnce(&mut Writer<'_>, TransactionId),
    ) {
        let mut buffer = [0; 64];
        let mut writer = Writer::new(&mut buffer);
        message(&mut writer, id);
        writer.finish().into_iter().for_each(|data| _ = self.send(cx, data));
    }
}

fn network_of<'a>(cx: &SinkContext<'a>, backend: u16) -> &'a Network {
    let config = &cx.snapshot.config;
    config.network(config.backends[usize::from(backend)].point_code.network())
}

/// An M3UA message that holds `data`. The worker cuts it into segments if its link needs that.
fn frame(label: Label, mut envelope: Envelope<'_>, data: &[u8]) -> Option<Vec<u8>> {
    if envelope.encoded_len(data.len()).is_none() {
        envelope.format = Format::Long;
    }
    let (header, sccp_len) = (DataHeader::new(None, label), envelope.encoded_len(data.len())?);
    let mut frame = vec![0; header.encoded_len(sccp_len)];
    envelope.write(header.write(&mut frame, sccp_len).ok()?, data.len()).ok()?.copy_from_slice(data);
    Some(frame)
}
