//! The record of a proxied dialogue: plain data, with no pointers.

use capgate_parser::cap::Protocol;
use capgate_parser::tcap::TransactionId;

use crate::base::StoredAddress;
use crate::cap::call_state::CallState;
use crate::m3ua::AssociationId;
use crate::settings::{CallingAddress, OUTBOUND};
use crate::worker::Env;
use crate::worker::admission::Permit;
use crate::worker::course::PathState;
use crate::worker::egress::Path;
use crate::worker::fallback::ServiceKind;
use crate::worker::id::{DialogueId, Side};
use crate::worker::inbound::Unitdata;
use crate::worker::pending::BeginIndex;

/// What capgate knows of one peer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Leg {
    pub address: StoredAddress,
    /// `None` until the peer has answered.
    pub remote_tid: Option<TransactionId>,
    /// The subsystem in capgate's address, as this peer knows it.
    pub own_ssn: u8,
    pub network_indicator: u8,
    pub point_code: u32,
    /// Used for as long as it leads to the peer, which keeps the messages in order.
    pub via: AssociationId,
    pub course: PathState,
}

impl Leg {
    pub(crate) fn move_to(&mut self, way: Path, course: PathState) {
        (self.point_code, self.via, self.course) = (way.point_code, way.via, course);
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Dialogue {
    pub serial: DialogueId,
    pub legs: [Leg; 2],
    /// The rules that it began under.
    pub generation: u16,
    pub route: u16,
    pub backend: u16,
    pub sls: u8,
    /// `None` for TCAP that is neither CAP nor INAP.
    pub protocol: Option<Protocol>,
    /// The backend speaks another protocol.
    pub is_mediated: bool,
    /// A mirror or a trace has chosen it.
    pub is_watched: bool,
    pub call: CallState,
    /// The first answer is the latest message.
    pub is_just_answered: bool,
    /// Its place among the Begins that wait for a backend's answer.
    pub pending: Option<BeginIndex>,
    pub places: Permit,
    pub form: ServiceKind,
}

impl Dialogue {
    /// `legs` is by [`Side`].
    pub(crate) fn new(
        serial: DialogueId,
        legs: [Leg; 2],
        route: u16,
        backend: u16,
        sls: u8,
        call: CallState,
    ) -> Self {
        Self {
            serial,
            legs,
            generation: 0,
            route,
            backend,
            sls,
            protocol: None,
            is_mediated: false,
            is_watched: false,
            call,
            is_just_answered: false,
            pending: None,
            places: Permit::default(),
            form: ServiceKind::Other,
        }
    }

    pub(crate) fn leg(&self, side: Side) -> &Leg {
        &self.legs[side as usize]
    }

    pub(crate) fn leg_mut(&mut self, side: Side) -> &mut Leg {
        &mut self.legs[side as usize]
    }

    pub(crate) fn is_answered(&self) -> bool {
        self.legs.iter().all(|leg| leg.remote_tid.is_some())
    }

    pub(crate) fn path(&self, to: Side) -> Path {
        let Leg { point_code, via, network_indicator, .. } = *self.leg(to);
        Path { point_code, via, network_indicator, priority: 0, sls: self.sls }
    }

    /// The calling address of what goes to `to`.
    #[inline]
    pub(crate) fn own_address<'a>(&'a self, to: Side, env: &Env<'a>) -> &'a [u8] {
        let shows_switch = to == Side::Service
            && env.topology.shows_switches
            && self.route != OUTBOUND
            && env.generations.get(self.generation).backends[usize::from(self.backend)].calling_address
                == CallingAddress::Switch;
        if shows_switch {
            self.leg(Side::Network).address.as_slice()
        } else {
            env.topology.own_address(self.leg(to).own_ssn)
        }
    }

    /// Whether a message that bears the id given to `from` can be that peer's.
    ///
    /// Point code, link and address may all change within a dialogue, so they rule a message out only when
    /// they are plainly those of the other peer.
    #[inline(always)]
    pub(crate) fn admits(&self, from: Side, inbound: &Unitdata<'_>, otid: Option<TransactionId>) -> bool {
        let (sender, receiver) = (self.leg(from), self.leg(from.other()));
        let is_from = |leg: &Leg| {
            inbound.origin.label.opc == leg.point_code && inbound.envelope.calling == leg.address.as_slice()
        };
        let is_same_transaction =
            otid.zip(sender.remote_tid).is_none_or(|(id, known)| id.value() == known.value());
        receiver.remote_tid.is_some() && is_same_transaction && (!is_from(receiver) || is_from(sender))
    }
}
