//! What mediation keeps of one dialogue between its messages.

mod call;
mod inline_octets;
mod pairing;
mod periods;

pub(super) use call::{
    Abandon, CalledNumber, CreatedParty, Emulation, FreeFormatData, LegPeriod, MediatedCall,
};
use capgate_parser::ber::Oid;
use capgate_parser::cap::{Context, Protocol};
pub(super) use inline_octets::InlineOctets;
pub(crate) use pairing::Pairing;
pub(super) use pairing::{MAX_ALIAS_LEN, Peers};
pub(super) use periods::{ChargingAddress, Periods};

use super::direction::Pair;
use crate::base::Side;
use crate::cap::InvokeMap;

/// The room for the [undo log](super::undo).
pub(super) const UNDO_LOG_LEN: usize = 112;

/// The dialogue cannot be translated any further.
///
/// The backend has no context for it, an answer names another context than was proposed, or a message cannot
/// be read or written.
#[derive(Clone, Copy, Debug)]
pub struct FatalError;

impl From<capgate_parser::Error> for FatalError {
    fn from(_: capgate_parser::Error) -> Self {
        Self
    }
}

/// The latest invokes of both peers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Invokes {
    pub of_scf: InvokeMap,
    pub of_switch: InvokeMap,
}

impl Invokes {
    /// The invokes of the peer that sends in this direction.
    pub(super) fn of_sender(&mut self, is_to_scf: bool) -> &mut InvokeMap {
        if is_to_scf { &mut self.of_switch } else { &mut self.of_scf }
    }
}

/// The state of one translated dialogue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MediationState {
    pub(super) pairing: Pairing,
    pub(super) invokes: Invokes,
    pub(super) call: MediatedCall,
    pub(super) undo_log: InlineOctets<UNDO_LOG_LEN>,
}

/// Where a dialogue's state lies between its messages. A translation works on a copy, which is saved only if
/// the message has gone on.
pub trait StateStore {
    fn load(&mut self, state: &mut MediationState);
    fn save(&mut self, state: &MediationState);
}

impl StateStore for MediationState {
    fn load(&mut self, state: &mut MediationState) {
        *state = *self;
    }

    fn save(&mut self, state: &MediationState) {
        *self = *state;
    }
}

/// A state that is only room to [load](StateStore::load) another into.
impl Default for MediationState {
    fn default() -> Self {
        Self::new(Context::V2_CALL, Context::V4_CALL, false)
    }
}

impl From<Pairing> for MediationState {
    #[inline(always)]
    fn from(pairing: Pairing) -> Self {
        Self {
            pairing,
            invokes: Invokes::default(),
            call: MediatedCall::default(),
            undo_log: InlineOctets::default(),
        }
    }
}

impl MediationState {
    /// The index of the switch in [`contexts`](Self::contexts).
    pub(super) const SWITCH: u8 = 0;
    /// The index of the backend in [`contexts`](Self::contexts).
    pub const BACKEND: u8 = 1;

    pub fn new(
        switch_context: &'static Context,
        backend_context: &'static Context,
        is_context_implied: bool,
    ) -> Self {
        Pairing::new([switch_context, backend_context], is_context_implied).into()
    }

    /// The state for a switch's Begin and a backend that speaks `wanted`.
    ///
    /// `named` has the Begin's context and its object identifier. A Begin without one has `implied`. Returns `None` if there is
    /// nothing to translate, and fails if the backend's protocol has no context for the dialogue.
    pub fn between(
        named: (Option<&'static Context>, Option<Oid<'_>>),
        implied: &'static Context,
        wanted: Protocol,
    ) -> Result<Option<Self>, FatalError> {
        Ok(Pairing::between(Side::Network, named, implied, wanted)?.map(Self::from))
    }

    /// The switch's application context, and the backend's.
    pub fn contexts(&self) -> [&'static Context; 2] {
        [Self::SWITCH, Self::BACKEND].map(|peer| self.pairing.context_of(peer))
    }

    /// The protocols of the sender and of the receiver of a message.
    pub fn protocols(&self, is_to_scf: bool) -> Pair {
        let [switch, scf] = self.pairing.peers.protocols;
        if is_to_scf { Pair { from: switch, to: scf } } else { Pair { from: scf, to: switch } }
    }

    /// True if the Begin had no dialogue portion, so that none may go back.
    pub fn is_context_implied(&self) -> bool {
        self.pairing.peers.is_context_implied
    }

    /// The contexts as the switch and the backend name them on the wire.
    pub fn oids(&self) -> [Oid<'_>; 2] {
        [Self::SWITCH, Self::BACKEND].map(|peer| self.pairing.oid_of(peer))
    }

    /// True if the switch has sent an End that the SCF got as a Continue.
    pub fn has_switch_ended(&self) -> bool {
        self.call.emulation.abandon == Abandon::ReportedAndEnded
    }

    /// Notes that `peer` calls its context `oid`, if it names one. Fails if that is too long to keep.
    pub fn with_alias(self, peer: u8, oid: Option<Oid<'_>>) -> Result<Self, FatalError> {
        Ok(Self { pairing: self.pairing.with_alias(peer, oid)?, ..self })
    }
}
