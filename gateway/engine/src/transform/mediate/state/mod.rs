//! What mediation keeps of one dialogue between its messages.

mod call;
mod inline_octets;
mod periods;

pub(super) use call::{Abandon, CalledNumber, Emulation, FreeFormatData, LegPeriod, MediatedCall};
use capgate_parser::ber::Oid;
use capgate_parser::cap::{Context, Protocol};
pub(super) use inline_octets::InlineOctets;
pub(super) use periods::{ChargingAddress, Periods};

use super::context::counterpart;
use super::direction::Pair;
use crate::cap::InvokeMap;

/// The longest object identifier that a peer may use in place of a standard context's. A UUID arc fits.
pub(super) const MAX_ALIAS_LEN: usize = 22;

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
#[derive(Clone, Copy, Debug, Default)]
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
#[derive(Clone, Copy, Debug)]
pub struct MediationState {
    /// The switch's application context, and the backend's.
    contexts: [&'static Context; 2],
    /// The object identifier that one peer uses in place of its standard context's. Empty if neither does.
    alias: InlineOctets<MAX_ALIAS_LEN>,
    /// The index of that peer in `contexts`.
    aliased: u8,
    pub(super) is_context_implied: bool,
    pub(super) invokes: Invokes,
    pub(super) call: MediatedCall,
    pub(super) undo_log: InlineOctets<UNDO_LOG_LEN>,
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
        Self {
            contexts: [switch_context, backend_context],
            alias: InlineOctets::default(),
            aliased: Self::SWITCH,
            is_context_implied,
            invokes: Invokes::default(),
            call: MediatedCall::default(),
            undo_log: InlineOctets::default(),
        }
    }

    /// The state for a switch's Begin and a backend that speaks `wanted`.
    ///
    /// The Begin's context is `named`, which it calls `oid`, or else `implied`. Returns `None` if there is
    /// nothing to translate, and fails if the backend's protocol has no context for the dialogue.
    pub fn between(
        (named, oid): (Option<&'static Context>, Option<Oid<'_>>),
        implied: &'static Context,
        wanted: Protocol,
    ) -> Result<Option<Self>, FatalError> {
        let own = named.unwrap_or(implied);
        let other = counterpart(own, wanted).ok_or(FatalError)?;
        (other != own)
            .then(|| Self::new(own, other, named.is_none()).with_alias(Self::SWITCH, oid))
            .transpose()
    }

    /// The switch's application context, and the backend's.
    pub fn contexts(&self) -> [&'static Context; 2] {
        self.contexts
    }

    /// The protocols of the sender and of the receiver of a message.
    pub fn protocols(&self, is_to_scf: bool) -> Pair {
        let [switch, scf] = self.contexts.map(Context::protocol);
        if is_to_scf { Pair { from: switch, to: scf } } else { Pair { from: scf, to: switch } }
    }

    /// True if the switch's Begin had no dialogue portion, so that none may go back.
    pub fn is_context_implied(&self) -> bool {
        self.is_context_implied
    }

    /// The contexts as the switch and the backend name them on the wire.
    pub fn oids(&self) -> [Oid<'_>; 2] {
        [Self::SWITCH, Self::BACKEND].map(|peer| {
            let standard = self.contexts[usize::from(peer)].oid();
            match self.alias_of(peer) {
                [] => standard,
                alias => Oid::parse(alias).unwrap_or(standard),
            }
        })
    }

    /// True if the switch has sent an End that the SCF got as a Continue.
    pub fn has_switch_ended(&self) -> bool {
        self.call.emulation.abandon == Abandon::ReportedAndEnded
    }

    /// Notes that `peer` calls its context `oid`, if it names one. Fails if that is too long to keep.
    pub fn with_alias(self, peer: u8, oid: Option<Oid<'_>>) -> Result<Self, FatalError> {
        match oid.filter(|&oid| oid != self.contexts[usize::from(peer)].oid()) {
            Some(oid) => {
                Ok(Self { alias: InlineOctets::of(oid.content()).ok_or(FatalError)?, aliased: peer, ..self })
            }
            None => Ok(self),
        }
    }

    /// The content of the object identifier that `peer` uses, or nothing if it uses the standard one.
    pub(super) fn alias_of(&self, peer: u8) -> &[u8] {
        if peer == self.aliased { self.alias.get() } else { &[] }
    }
}
