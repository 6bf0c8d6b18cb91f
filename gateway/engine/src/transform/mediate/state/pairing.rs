//! The two peers of a translated dialogue: their application contexts, and how they name them.

use capgate_parser::ber::Oid;
use capgate_parser::cap::{Context, Protocol};

use super::{FatalError, InlineOctets, MediationState};
use crate::base::Side;
use crate::transform::mediate::context::{counterpart, is_for_sms};

/// The longest object identifier that a peer may use in place of a standard context's. A UUID arc fits.
pub(crate) const MAX_ALIAS_LEN: usize = 22;

/// What a dialogue's Begin and its backend settle for the whole dialogue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pairing {
    pub peers: Peers,
    /// The object identifier that one peer uses in place of its standard context's. Empty if neither does.
    pub alias: InlineOctets<MAX_ALIAS_LEN>,
}

/// The part of a [`Pairing`] that every dialogue needs. In each array, the switch is first and the backend second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Peers {
    /// The index of each peer's application context in [`Context::ALL`].
    contexts: [u8; 2],
    pub protocols: [Protocol; 2],
    /// The index of the peer that has the alias.
    aliased: u8,
    /// The Begin had no dialogue portion.
    pub is_context_implied: bool,
    /// The dialogue is for a short message, and not for a call.
    pub is_for_sms: bool,
}

impl Pairing {
    #[inline]
    pub(super) fn new(contexts: [&Context; 2], is_context_implied: bool) -> Self {
        let index_of = |context: &Context| Context::ALL.iter().position(|known| known.oid() == context.oid());
        let peers = Peers {
            contexts: contexts.map(|context| index_of(context).expect("every context is listed") as u8),
            protocols: contexts.map(Context::protocol),
            aliased: MediationState::SWITCH,
            is_context_implied,
            is_for_sms: is_for_sms(contexts[0]),
        };
        Self { peers, alias: InlineOctets::default() }
    }

    /// As [`MediationState::between`], for a Begin from the side `opener` to a peer that speaks `wanted`.
    #[inline(always)]
    pub(crate) fn between(
        opener: Side,
        (named, oid): (Option<&'static Context>, Option<Oid<'_>>),
        implied: &'static Context,
        wanted: Protocol,
    ) -> Result<Option<Self>, FatalError> {
        let own = named.unwrap_or(implied);
        let other = counterpart(own, wanted).ok_or(FatalError)?;
        let (contexts, sender) = match opener {
            Side::Network => ([own, other], MediationState::SWITCH),
            Side::Service => ([other, own], MediationState::BACKEND),
        };
        (other.protocol() != own.protocol())
            .then(|| Self::new(contexts, named.is_none()).with_alias(sender, oid))
            .transpose()
    }

    /// True if the receiver of a message has opened the dialogue without a dialogue portion.
    #[inline(always)]
    pub(crate) fn is_implied_by_receiver(&self, is_to_scf: bool) -> bool {
        // This is the only context that an SCF can imply.
        let is_implied_by_scf = || self.context_of(MediationState::BACKEND) == Context::CS1_CALL_FROM_SCF;
        self.peers.is_context_implied && is_implied_by_scf() == is_to_scf
    }

    #[inline(always)]
    pub(super) fn context_of(&self, peer: u8) -> &'static Context {
        Context::ALL[usize::from(self.peers.contexts[usize::from(peer)])]
    }

    #[inline]
    pub(super) fn with_alias(self, peer: u8, oid: Option<Oid<'_>>) -> Result<Self, FatalError> {
        let Some(oid) = oid.filter(|&oid| oid != self.context_of(peer).oid()) else { return Ok(self) };
        let alias = InlineOctets::of(oid.content()).ok_or(FatalError)?;
        Ok(Self { alias, peers: Peers { aliased: peer, ..self.peers } })
    }

    /// The content of the object identifier that `peer` uses, or nothing if it uses the standard one.
    #[inline(always)]
    pub(crate) fn alias_of(&self, peer: u8) -> &[u8] {
        if peer == self.peers.aliased { self.alias.get() } else { &[] }
    }

    /// The context of `peer`, as that names it on the wire.
    #[inline(always)]
    pub(crate) fn oid_of(&self, peer: u8) -> Oid<'_> {
        let standard = self.context_of(peer).oid();
        match self.alias_of(peer) {
            [] => standard,
            alias => Oid::parse(alias).unwrap_or(standard),
        }
    }
}
