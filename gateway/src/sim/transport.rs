//! Runs a simulator's one link, and the layers below TCAP.

use std::io::{self, Write};
use std::net::SocketAddr;

use capgate_parser::ber::Writer;
use capgate_parser::m3ua::{self, Data, DataHeader, Label};
use capgate_parser::sccp::{self, Delivery, Envelope, Reassembly};
use capgate_parser::tcap::{Message, PartialHeader};

use super::Behaviour;
use super::summary::Failure;
use capgate_engine::base::FrameQueue;
use capgate_engine::base::StoredAddress;
use capgate_engine::base::Time;
use capgate_engine::m3ua::{
    self as link, Association, AssociationId, CloseCause, ConnectError, Link, LinkHandler, LinkId, Received,
};

const NATIONAL_NETWORK: u8 = 2;
const MAX_HELD_LEN: usize = 64 << 20;

/// The destination of a dialogue's messages.
#[derive(Clone, Copy, Debug)]
pub struct Peer {
    pub point_code: u32,
    pub address: StoredAddress,
    pub sls: u8,
}

pub struct Transport {
    link: Link,
    point_code: u32,
    address: StoredAddress,
    /// The messages that were sent while no association was active.
    held: FrameQueue,
    sent: u64,
}

impl Transport {
    pub(super) fn new(settings: link::Settings, point_code: u32, address: StoredAddress) -> Self {
        Self {
            link: Link::new(Time::ZERO, settings),
            point_code,
            address,
            held: FrameQueue::new(MAX_HELD_LEN),
            sent: 0,
        }
    }

    /// Chooses an association by SLS, as an STP shares the load among the nodes of a cluster. The choice also
    /// depends on the point code, so that two simulators choose independently, as two STPs would.
    fn queue_for(&mut self, sls: u8) -> &mut FrameQueue {
        let choice = (usize::from(sls) + self.point_code as usize).checked_rem(self.link.active().count());
        let slot = choice.and_then(|choice| self.link.active().nth(choice)).map(|(slot, _)| slot);
        slot.filter(|_| self.held.is_empty())
            .and_then(|slot| self.link.association(slot))
            .map_or(&mut self.held, Association::queue)
    }

    /// Returns the number of messages that have been sent.
    pub(super) fn sent(&self) -> u64 {
        self.sent
    }

    pub(super) fn is_active(&self) -> bool {
        self.link.active().next().is_some()
    }

    /// Returns whether there is room to start a call. Half of each send queue is reserved for the calls in
    /// progress.
    pub(super) fn takes_new_calls(&self) -> bool {
        let has_room = |(_, association): (_, &Association)| {
            association.backlog() < self.link.settings().send_queue_len / 2
        };
        self.held.is_empty() && self.is_active() && self.link.active().all(has_room)
    }

    pub(super) fn is_drained(&self) -> bool {
        self.held.is_empty() && self.link.associations().all(|(_, association)| association.backlog() == 0)
    }

    /// Sends the messages that have waited for an active association.
    pub(super) fn release_held(&mut self) {
        let Some(slot) = self.link.active().next().map(|(slot, _)| slot).filter(|_| !self.held.is_empty())
        else {
            return;
        };
        let Some(queue) = self.link.association(slot).map(Association::queue) else { return };
        let len = self.held.frames().take_while(|frame| queue.push(frame)).map(<[u8]>::len).sum();
        self.held.consume(len);
    }

    /// Closes an association. DATA that was not completely sent is queued again, because the peer cannot have
    /// acted on it.
    fn close(&mut self, now: Time, slot: usize, cause: CloseCause) {
        let unsent =
            self.link.association(slot).into_iter().flat_map(|association| association.queue().frames());
        let is_data =
            |frame: &&[u8]| m3ua::Message::parse(frame).is_ok_and(|it| it.kind() == m3ua::Kind::DATA);
        unsent.filter(is_data).for_each(|frame| _ = self.held.push(frame));
        self.link.close(now, slot, cause);
    }

    pub(super) fn tick(&mut self, now: Time) {
        self.link.tick(now);
    }

    /// Sends a TCAP message in a UDT. A message that cannot be sent is lost, and its call times out.
    pub(super) fn send(&mut self, to: &Peer, message: impl FnOnce(&mut Writer<'_>)) -> Option<()> {
        let mut buffer = [0; 255];
        let mut writer = Writer::new(&mut buffer);
        message(&mut writer);
        let data = writer.finish().ok()?;

        let own = self.address;
        let mut envelope = Envelope::new(to.address.as_slice(), own.as_slice());
        envelope.delivery = Delivery::Forward { in_sequence: true, return_on_error: true };
        let (opc, dpc, network_indicator) = (self.point_code, to.point_code, NATIONAL_NETWORK);
        let label =
            Label { opc, dpc, service_indicator: Label::SCCP, network_indicator, priority: 0, sls: to.sls };
        let header = DataHeader::new(self.link.settings().peer_context(0), label);
        let len = envelope.encoded_len(data.len())?;
        let frame = self.queue_for(to.sls).reserve(header.encoded_len(len))?;
        envelope.write(header.write(frame, len).ok()?, data.len()).ok()?.copy_from_slice(data);
        self.sent += 1;
        Some(())
    }
}

/// A simulator as the socket driver sees it.
pub(super) struct Simulator<B> {
    pub transport: Transport,
    pub behaviour: B,
    /// One reassembly is enough, because the segments of a message arrive together.
    pub reassembly: Box<Reassembly>,
    /// The latest error of the link. An error is not printed again while it repeats.
    pub link_error: Option<String>,
}

impl<B: Behaviour> Simulator<B> {
    fn print_link_error(&mut self, link_error: String) {
        if self.link_error.as_ref() != Some(&link_error) {
            // A failure to print this line must not prevent the final summary.
            let _ = writeln!(io::stderr(), "link: {link_error}");
            self.link_error = Some(link_error);
        }
    }

    fn receive(&mut self, now: Time, data: Data<'_>) -> Option<()> {
        let message = sccp::Message::parse(data.payload()).ok()?;
        let (label, envelope) = (data.header().label, message.envelope());
        let whole = match (envelope.delivery, envelope.segmentation) {
            (Delivery::Returned(_), _) => {
                self.behaviour.handle_return(&mut self.transport, PartialHeader::of(message.data()).otid);
                return Some(());
            }
            (_, None) => Some(message.data()),
            (_, Some(segmentation)) => self.reassembly.push(segmentation, message.data()).ok()?,
        };
        if let Some(whole) = whole {
            let from = Peer {
                point_code: label.opc,
                address: StoredAddress::new(envelope.calling)?,
                sls: label.sls,
            };
            self.behaviour.counters().count_received();
            self.behaviour.handle_message(now, &mut self.transport, from, &Message::parse(whole).ok()?);
        }
        Some(())
    }
}

impl<B: Behaviour> LinkHandler for Simulator<B> {
    fn handle_open(&mut self, now: Time, id: AssociationId, peer: SocketAddr) {
        self.transport.link.open(now, id.slot(), peer);
    }

    fn handle_frame(&mut self, now: Time, id: AssociationId, frame: &[u8]) {
        if let Some((_, data)) = self.association(id).and_then(|association| association.accept(now, frame)) {
            if self.receive(now, data).is_none() {
                self.behaviour.counters().fail(Failure::Malformed);
            }
        } else if let Received::PeerError(code) = self.transport.link.receive(now, id.slot(), frame) {
            self.print_link_error(format!(
                "the peer reports M3UA error {}: {}",
                code.0,
                code.name().unwrap_or("unknown")
            ));
        }
    }

    fn handle_close(&mut self, now: Time, id: AssociationId, cause: CloseCause) {
        self.transport.close(now, id.slot(), cause);
        self.print_link_error(cause.to_string());
    }

    fn handle_connect_error(&mut self, _now: Time, _link: LinkId, error: ConnectError) {
        self.print_link_error(error.to_string());
    }

    fn association(&mut self, id: AssociationId) -> Option<&mut Association> {
        self.transport.link.association(id.slot())
    }
}
