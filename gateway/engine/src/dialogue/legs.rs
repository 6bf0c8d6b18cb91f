//! A proxied dialogue: one network leg, the service leg that serves it, and what both have in common.

use capgate_parser::cap::Protocol;
use capgate_parser::sccp::Address;
use capgate_parser::tcap::{Kind, TransactionId};

use super::leg::{Leg, Peer};
use super::service_kind::ServiceKind;
use crate::backend::Permit;
use crate::base::{Side, SlabKey, StoredAddress};
use crate::cap::call_state::CallState;
use crate::mtp::Path;
use crate::observe::Env;
use crate::settings::{CallingAddress, Route};
use crate::tcap::{DialogueId, MirrorHandle, MirroredLeg};

/// What stays the same for all of a dialogue's life.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Attributes {
    /// The side whose peer has sent the Begin.
    pub opener: Side,
    /// The route that counts the dialogue. If a backend has opened it, that is the route of its `[[outbound]]` rule
    /// or else [`OUTBOUND`](crate::settings::OUTBOUND).
    pub route: u16,
    pub sls: u8,
    pub kind: ServiceKind,
}

/// Whether a service leg counts for its backend.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Attachment {
    /// The Begin has not gone on, so no peer has seen the dialogue's ids.
    New,
    /// The counters and the limit of the backend count the leg.
    Attached,
    Detached,
}

/// The state of a leg to a backend that a network leg does not need.
#[derive(Clone, Copy, Debug)]
pub(super) struct ServiceLeg {
    pub backend: u16,
    pub attachment: Attachment,
    /// The key of the kept Begin, while that waits for its answer under a timer.
    pub unanswered: Option<SlabKey>,
    /// The key of the mediation state, if the backend speaks another protocol than the network leg.
    pub mediation: Option<SlabKey>,
}

/// A dialogue is plain data with no pointers. Only [`super::Dialogues`] changes the parts that counters depend on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dialogue {
    pub(super) id: DialogueId,
    // These four are the `Attributes`, which as one field would need padding.
    opener: Side,
    route: u16,
    sls: u8,
    kind: ServiceKind,
    /// The network leg and the service leg, in the order of [`Side`].
    legs: [Leg; 2],
    pub(super) service: ServiceLeg,
    /// The index of the configuration generation whose rules it follows.
    pub(super) generation: u16,
    /// The protocol of the network leg. `None` for TCAP that is neither CAP nor INAP.
    pub(super) protocol: Option<Protocol>,
    pub(super) permit: Permit,
    call: CallState,
    mirror: Option<MirrorHandle>,
}

/// All that is known of a dialogue when its Begin arrives.
pub(crate) struct NewDialogue {
    pub attributes: Attributes,
    /// The leg on the side of `attributes.opener`.
    pub leg: Leg,
    pub protocol: Option<Protocol>,
    pub call: CallState,
    pub mirror: Option<MirrorHandle>,
}

impl Dialogue {
    /// Makes a dialogue in which the leg opposite the opener's is idle until it is set.
    #[inline(always)]
    pub(super) fn new(id: DialogueId, generation: u16, new: &NewDialogue) -> Self {
        let NewDialogue { attributes: Attributes { opener, route, sls, kind }, leg, protocol, call, mirror } =
            *new;
        let service =
            ServiceLeg { backend: 0, attachment: Attachment::New, unanswered: None, mediation: None };
        Self {
            id,
            opener,
            route,
            sls,
            kind,
            legs: match opener {
                Side::Network => [leg, Leg::IDLE],
                Side::Service => [Leg::IDLE, leg],
            },
            service,
            generation,
            protocol,
            permit: Permit::default(),
            call,
            mirror,
        }
    }

    /// Returns the transaction id by which the peer on `side` knows capgate.
    #[inline]
    pub(crate) fn own_tid(&self, side: Side) -> TransactionId {
        self.id.id_for(side)
    }

    #[inline]
    pub(crate) fn attributes(&self) -> Attributes {
        Attributes { opener: self.opener, route: self.route, sls: self.sls, kind: self.kind }
    }

    /// Returns the route that has the fallback for the dialogue. One that a backend has opened has none.
    pub(crate) fn route<'a>(&self, env: &Env<'a>) -> Option<&'a Route> {
        (self.opener == Side::Network).then(|| env.route(self.route))
    }

    #[inline]
    pub(crate) fn backend(&self) -> u16 {
        self.service.backend
    }

    #[inline]
    pub(crate) fn generation(&self) -> u16 {
        self.generation
    }

    #[inline]
    pub(crate) fn protocol(&self) -> Option<Protocol> {
        self.protocol
    }

    pub(crate) fn permit(&self) -> Permit {
        self.permit
    }

    #[inline]
    pub(crate) fn call(&self) -> &CallState {
        &self.call
    }

    #[inline]
    pub(crate) fn call_mut(&mut self) -> &mut CallState {
        &mut self.call
    }

    /// Returns what the mirrors need in order to be shown a message on `side`, or `None` if no mirror or
    /// trace has chosen the dialogue.
    #[inline]
    pub(crate) fn mirror(&self, side: Side) -> Option<MirroredLeg> {
        self.mirror.map(|handle| (handle, side))
    }

    #[inline]
    pub(crate) fn leg(&self, side: Side) -> &Leg {
        &self.legs[side as usize]
    }

    #[inline]
    pub(crate) fn leg_mut(&mut self, side: Side) -> &mut Leg {
        &mut self.legs[side as usize]
    }

    pub(crate) fn is_mediated(&self) -> bool {
        self.service.mediation.is_some()
    }

    /// Whether capgate holds the Begin for a backend that has not answered, so that it can still be retried.
    #[inline]
    pub(crate) fn awaits_backend(&self) -> bool {
        self.has_answer_timer() && self.opener == Side::Network
    }

    /// Whether a timer runs for the answer to the Begin, whoever has sent that.
    #[inline]
    pub(crate) fn has_answer_timer(&self) -> bool {
        self.service.unanswered.is_some()
    }

    pub(crate) fn is_answered(&self) -> bool {
        self.leg(self.opener.other()).peer().remote_tid.is_some()
    }

    /// Updates the state of both legs for a Continue, an End or an Abort from the peer on `from`.
    #[inline]
    pub(crate) fn on_message(&mut self, from: Side, kind: Kind) {
        self.leg_mut(from).on_received(kind);
        self.leg_mut(from.other()).on_message_for_peer();
    }

    #[inline]
    pub(crate) fn path(&self, to: Side) -> Path {
        let (leg, sls) = (self.leg(to), self.sls);
        let Peer { point_code, network_indicator, .. } = *leg.peer();
        Path { point_code, via: leg.via(), network_indicator, priority: 0, sls }
    }

    /// Returns the calling address of the messages that go to the peer on `to`, unless the leg has an
    /// [own title](super::Dialogues::own_title).
    #[inline(always)]
    pub(crate) fn usual_own_address<'a>(&'a self, to: Side, env: &Env<'a>) -> &'a StoredAddress {
        let shows_switch = env.topology.shows_switches
            && to == Side::Service
            && self.opener == Side::Network
            && env.generations.get(self.generation).backends[usize::from(self.backend())].calling_address
                == CallingAddress::Switch
            && self.can_show_switch(env);
        if shows_switch {
            &self.leg(Side::Network).peer().address
        } else {
            let peer = self.leg(to).peer();
            env.topology.own_address(peer.point_code.network(), peer.own_ssn)
        }
    }

    /// Whether the switch's address names the switch in the backend's network too.
    #[inline(never)]
    fn can_show_switch(&self, env: &Env<'_>) -> bool {
        let [from, to] = self.legs.each_ref().map(|leg| env.network(leg.peer().point_code.network()));
        let address = || Address::parse(self.leg(Side::Network).peer().address.as_slice(), from.variant);
        from.id() == to.id()
            || (from.has_address_layout_of(to) && address().is_ok_and(|it| it.point_code.is_none()))
    }
}
