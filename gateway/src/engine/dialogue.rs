//! The record of a proxied dialogue: plain data, with no pointers.

use capgate_parser::cap::Protocol;
use capgate_parser::tcap::TransactionId;

use super::Context;
use super::admission::Places;
use super::course::Course;
use super::egress::Hop;
use super::fallback::Form;
use super::id::{Serial, Side};
use super::inbound::Inbound;
use super::pending::Ticket;
use super::progress::Progress;
use crate::address::StoredAddress;
use crate::config::{CallingAddress, OUTBOUND};
use crate::link::AssociationId;

/// What capgate knows of one peer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Leg {
    pub address: StoredAddress,
    /// `None` until the peer has answered.
    pub peer_id: Option<TransactionId>,
    /// The subsystem in capgate's address, as this peer knows it.
    pub own_ssn: u8,
    pub network_indicator: u8,
    pub point_code: u32,
    /// Used for as long as it leads to the peer, which keeps the messages in order.
    pub via: AssociationId,
    pub course: Course,
}

impl Leg {
    pub(super) fn move_to(&mut self, way: Hop, course: Course) {
        (self.point_code, self.via, self.course) = (way.point_code, way.via, course);
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Dialogue {
    pub serial: Serial,
    pub legs: [Leg; 2],
    /// The rules that it began under.
    pub edition: u16,
    pub route: u16,
    pub backend: u16,
    pub sls: u8,
    /// `None` for TCAP that is neither CAP nor INAP.
    pub protocol: Option<Protocol>,
    /// The backend speaks another protocol.
    pub is_mediated: bool,
    /// A mirror or a trace has chosen it.
    pub is_watched: bool,
    pub progress: Progress,
    /// The first answer is the latest message.
    pub is_just_answered: bool,
    /// Its place among the Begins that wait for a backend's answer.
    pub pending: Option<Ticket>,
    pub places: Places,
    pub form: Form,
}

impl Dialogue {
    /// `legs` is by [`Side`].
    pub(super) fn new(
        serial: Serial,
        legs: [Leg; 2],
        route: u16,
        backend: u16,
        sls: u8,
        progress: Progress,
    ) -> Self {
        Self {
            serial,
            legs,
            edition: 0,
            route,
            backend,
            sls,
            protocol: None,
            is_mediated: false,
            is_watched: false,
            progress,
            is_just_answered: false,
            pending: None,
            places: Places::default(),
            form: Form::Other,
        }
    }

    pub(super) fn leg(&self, side: Side) -> &Leg {
        &self.legs[side as usize]
    }

    pub(super) fn leg_mut(&mut self, side: Side) -> &mut Leg {
        &mut self.legs[side as usize]
    }

    pub(super) fn is_answered(&self) -> bool {
        self.legs.iter().all(|leg| leg.peer_id.is_some())
    }

    pub(super) fn hop(&self, to: Side) -> Hop {
        let Leg { point_code, via, network_indicator, .. } = *self.leg(to);
        Hop { point_code, via, network_indicator, priority: 0, sls: self.sls }
    }

    /// The calling address of what goes to `to`.
    #[inline]
    pub(super) fn own_address<'a>(&'a self, to: Side, cx: &Context<'a>) -> &'a [u8] {
        let shows_switch = to == Side::Backend
            && cx.topology.shows_switches
            && self.route != OUTBOUND
            && cx.editions.get(self.edition).backends[usize::from(self.backend)].calling_address
                == CallingAddress::Switch;
        if shows_switch {
            self.leg(Side::Network).address.as_slice()
        } else {
            cx.topology.own_address(self.leg(to).own_ssn)
        }
    }

    /// Whether a message that bears the id given to `from` can be that peer's.
    ///
    /// Point code, link and address may all change within a dialogue, so they rule a message out only when
    /// they are plainly those of the other peer.
    #[inline(always)]
    pub(super) fn admits(&self, from: Side, inbound: &Inbound<'_>, otid: Option<TransactionId>) -> bool {
        let (sender, receiver) = (self.leg(from), self.leg(from.other()));
        let is_from = |leg: &Leg| {
            inbound.arrival.label.opc == leg.point_code && inbound.envelope.calling == leg.address.as_slice()
        };
        let is_same_transaction =
            otid.zip(sender.peer_id).is_none_or(|(id, known)| id.value() == known.value());
        receiver.peer_id.is_some() && is_same_transaction && (!is_from(receiver) || is_from(sender))
    }
}
