//! A simulator's one link, and the layers under TCAP.

use std::io::{self, Write};
use std::net::SocketAddr;

use capgate_parser::ber::Writer;
use capgate_parser::m3ua::{self, Data, DataHeader, Label};
use capgate_parser::sccp::{self, Delivery, Envelope, Reassembly};
use capgate_parser::tcap::{Message, Remnant};

use super::Behaviour;
use super::report::Failure;
use capgate_engine::base::FrameQueue;
use capgate_engine::base::StoredAddress;
use capgate_engine::base::Time;
use capgate_engine::m3ua::{
    self as link, Association, AssociationId, CloseCause, ConnectError, Link, LinkHandler, LinkId, Received,
    State,
};

const NATIONAL_NETWORK: u8 = 2;
const MAX_HELD_LEN: usize = 64 << 20;

/// Where a dialogue's messages go.
#[derive(Clone, Copy, Debug)]
pub struct Peer {
    pub point_code: u32,
    pub address: StoredAddress,
    pub sls: u8,
}

pub struct Wire {
    link: Link,
    point_code: u32,
    address: StoredAddress,
    /// What is sent while no association is active.
    held: FrameQueue,
    pub(super) sent: u64,
}

impl Wire {
    pub(super) fn new(settings: link::Settings, point_code: u32, address: StoredAddress) -> Self {
        Self { link: Link::new(settings), point_code, address, held: FrameQueue::new(MAX_HELD_LEN), sent: 0 }
    }

    fn active(&self) -> impl Iterator<Item = (usize, &Association)> {
        self.link.associations().filter(|(_, association)| association.state() == State::Active)
    }

    /// As an STP shares the load among the nodes of a cluster.
    /// Two simulators choose apart, as two STPs would.
    fn queue_for(&mut self, sls: u8) -> &mut FrameQueue {
        let choice = (usize::from(sls) + self.point_code as usize).checked_rem(self.active().count());
        let slot = choice.and_then(|choice| self.active().nth(choice)).map(|(slot, _)| slot);
        slot.filter(|_| self.held.is_empty())
            .and_then(|slot| self.link.association(slot))
            .map_or(&mut self.held, Association::queue)
    }

    pub(super) fn is_active(&self) -> bool {
        self.active().next().is_some()
    }

    /// Half the queue is kept for the calls that are under way.
    pub(super) fn takes_new_calls(&self) -> bool {
        let has_room = |(_, association): (_, &Association)| {
            association.backlog() < self.link.settings().send_queue_len / 2
        };
        self.held.is_empty() && self.is_active() && self.active().all(has_room)
    }

    pub(super) fn is_drained(&self) -> bool {
        self.held.is_empty() && self.link.associations().all(|(_, association)| association.backlog() == 0)
    }

    /// Sends what has waited for an active association.
    pub(super) fn release_held(&mut self) {
        let Some(slot) = self.active().next().map(|(slot, _)| slot).filter(|_| !self.held.is_empty()) else {
            return;
        };
        let Some(queue) = self.link.association(slot).map(Association::queue) else { return };
        let len = self.held.frames().take_while(|frame| queue.push(frame)).map(<[u8]>::len).sum();
        self.held.consume(len);
    }

    /// Keeps the DATA that has not wholly left, which the peer cannot have acted on.
    fn close(&mut self, now: Time, slot: usize) {
        let unsent =
            self.link.association(slot).into_iter().flat_map(|association| association.queue().frames());
        let is_data =
            |frame: &&[u8]| m3ua::Message::parse(frame).is_ok_and(|it| it.kind() == m3ua::Kind::DATA);
        unsent.filter(is_data).for_each(|frame| _ = self.held.push(frame));
        self.link.close(now, slot);
    }

    pub(super) fn tick(&mut self, now: Time) {
        self.link.tick(now);
    }

    /// Sends a TCAP message in a UDT. One that cannot be sent is lost, and its call times out.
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
        let header = DataHeader::new(self.link.settings().routing_context, label);
        let len = envelope.encoded_len(data.len())?;
        let frame = self.queue_for(to.sls).reserve(header.encoded_len(len))?;
        envelope.write(header.write(frame, len).ok()?, data.len()).ok()?.copy_from_slice(data);
        self.sent += 1;
        Some(())
    }
}

/// A simulator as the driver sees it.
pub(super) struct Node<B> {
    pub wire: Wire,
    pub behaviour: B,
    /// One is enough: the segments of a message arrive together.
    pub reassembly: Box<Reassembly>,
    /// The last thing that went wrong with the link.
    pub complaint: Option<String>,
}

impl<B: Behaviour> Node<B> {
    fn complain(&mut self, complaint: String) {
        if self.complaint.as_ref() != Some(&complaint) {
            // The report matters more than this line.
            let _ = writeln!(io::stderr(), "link: {complaint}");
            self.complaint = Some(complaint);
        }
    }

    fn receive(&mut self, now: Time, data: Data<'_>) -> Option<()> {
        let message = sccp::Message::parse(data.payload()).ok()?;
        let (label, envelope) = (data.header().label, message.envelope());
        let whole = match (envelope.delivery, envelope.segmentation) {
            (Delivery::Returned(_), _) => {
                self.behaviour.handle_return(&mut self.wire, Remnant::of(message.data()).otid);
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
            self.behaviour.tally().received += 1;
            self.behaviour.handle_message(now, &mut self.wire, from, &Message::parse(whole).ok()?);
        }
        Some(())
    }
}

impl<B: Behaviour> LinkHandler for Node<B> {
    fn handle_open(&mut self, now: Time, id: AssociationId, _peer: SocketAddr) {
        self.wire.link.open(now, id.slot());
    }

    fn handle_frame(&mut self, now: Time, id: AssociationId, frame: &[u8]) {
        if let Some(data) = self.association(id).and_then(|association| association.accept(now, frame)) {
            if self.receive(now, data).is_none() {
                self.behaviour.tally().fail(Failure::Malformed);
            }
        } else if let Received::PeerError(code) = self.wire.link.receive(now, id.slot(), frame) {
            self.complain(format!(
                "the peer reports M3UA error {}: {}",
                code.0,
                code.name().unwrap_or("unknown")
            ));
        }
    }

    fn handle_close(&mut self, now: Time, id: AssociationId, cause: CloseCause) {
        self.wire.close(now, id.slot());
        self.complain(cause.to_string());
    }

    fn handle_connect_error(&mut self, _now: Time, _link: LinkId, trouble: ConnectError) {
        self.complain(trouble.to_string());
    }

    fn association(&mut self, id: AssociationId) -> Option<&mut Association> {
        self.wire.link.association(id.slot())
    }
}
