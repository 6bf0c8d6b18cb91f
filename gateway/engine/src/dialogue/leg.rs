//! One leg of a dialogue: a TCAP transaction between capgate and one peer.

use capgate_parser::sccp::Address;
use capgate_parser::tcap::{Kind, TransactionId};

use crate::base::{DEFAULT_NETWORK_INDICATOR, NetworkId, PointCode, StoredAddress, title_of};
use crate::m3ua::{AssociationId, LinkId};
use crate::mtp::Path;
use crate::observe::Env;
use crate::sccp::{Addresses, Unitdata, ssn_or_own};
use crate::settings::{Backend, Settings};

/// The state of a leg's transaction. All but `Answered` are the transaction states of Q.774.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LegState {
    /// There is no transaction: the peer has ended it, or no Begin has been sent yet.
    Idle,
    /// capgate has sent the Begin, and waits for the first answer.
    InitiationSent,
    /// The peer has sent the Begin, and waits for the first answer.
    InitiationReceived,
    /// The transaction is active, and capgate's first answer to the peer is still the dialogue's latest
    /// message. If that answer is lost, the peer has no id to go on with.
    Answered,
    Active,
}

/// How a leg got its association. This decides whether the leg may change its association without putting a
/// message ahead of an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PathState {
    /// The peer has sent by this association.
    Confirmed,
    /// The dialogue was restored, and has sent nothing since.
    Restored,
    /// The association replaces a failed one, and has had only the messages that were retrieved from that.
    Retrieved,
    /// The association is a guess or a replacement, and has had a new message.
    Diverted,
}

/// How capgate and the peer of a leg address each other.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Peer {
    pub address: StoredAddress,
    /// The peer's transaction id. It is `None` until the peer has answered.
    pub remote_tid: Option<TransactionId>,
    /// The subsystem in capgate's address, as this peer knows it.
    pub own_ssn: u8,
    pub network_indicator: u8,
    /// The peer's point code, whose network is that of the leg for all its life.
    pub point_code: PointCode,
}

impl Peer {
    /// Whether this peer has the backend's point code and, if that point code is shared, also its global
    /// title.
    #[inline]
    pub(crate) fn is_backend(&self, backend: &Backend, config: &Settings) -> bool {
        self.point_code == backend.point_code
            && (!backend.shared_point_code || self.has_title_of(backend, config))
    }

    pub(crate) fn has_title_of(&self, backend: &Backend, config: &Settings) -> bool {
        let address =
            Address::parse(self.address.as_slice(), config.network(self.point_code.network()).variant).ok();
        address.and_then(|address| title_of(&address)).is_some_and(|title| backend.address.has_title(title))
    }

    /// Whether a message has this peer's point code and calling address.
    #[inline(always)]
    pub(crate) fn has_sent(&self, unitdata: &Unitdata<'_>) -> bool {
        unitdata.origin.opc() == self.point_code && unitdata.envelope.calling == self.address.as_slice()
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Leg {
    peer: Peer,
    /// The leg keeps this association for as long as it leads to the peer, which keeps the messages in order.
    via: AssociationId,
    state: LegState,
    path_state: PathState,
}

impl Leg {
    /// A leg that has no peer yet.
    pub(super) const IDLE: Self = Self {
        peer: Peer {
            address: StoredAddress::EMPTY,
            remote_tid: None,
            own_ssn: 0,
            network_indicator: 0,
            point_code: PointCode::new(NetworkId::NODE, 0),
        },
        via: AssociationId(0),
        state: LegState::Idle,
        path_state: PathState::Confirmed,
    };

    /// Makes the leg of the peer that has sent a Begin from `otid`. Returns `None` if the peer's address is
    /// too long to store.
    #[inline]
    pub(crate) fn of_opener(
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        addresses: &Addresses<'_>,
        otid: TransactionId,
    ) -> Option<Self> {
        let Path { point_code, via, network_indicator, .. } = unitdata.path_back(&addresses.calling);
        let (address, own_ssn) = (
            StoredAddress::new(unitdata.envelope.calling)?,
            ssn_or_own(env, &addresses.called, point_code.network()),
        );
        let peer = Peer { address, remote_tid: Some(otid), own_ssn, network_indicator, point_code };
        Some(Self { peer, via, state: LegState::InitiationReceived, path_state: PathState::Confirmed })
    }

    /// Makes the leg on which the Begin of this leg's peer goes on to `address`.
    #[inline]
    pub(crate) fn onward(
        &self,
        address: StoredAddress,
        point_code: PointCode,
        via: AssociationId,
        own_ssn: u8,
    ) -> Self {
        let peer = Peer { address, remote_tid: None, own_ssn, point_code, ..self.peer };
        Self { peer, via, state: LegState::InitiationSent, path_state: PathState::Confirmed }
    }

    /// Drops the network indicator that an [onward](Self::onward) leg has taken from a peer in another network.
    #[inline(always)]
    pub(crate) fn reset_network_indicator(&mut self) {
        self.peer.network_indicator = DEFAULT_NETWORK_INDICATOR;
    }

    /// Makes a leg from the stored state. The link's associations are new ones, so the peer's next message
    /// has to show which of them to take.
    pub(crate) fn restored(peer: Peer, via: AssociationId, state: LegState) -> Self {
        Self { peer, via, state, path_state: PathState::Restored }
    }

    #[inline]
    pub(crate) fn peer(&self) -> &Peer {
        &self.peer
    }

    #[inline]
    pub(crate) fn via(&self) -> AssociationId {
        self.via
    }

    #[inline]
    pub(crate) fn state(&self) -> LegState {
        self.state
    }

    #[inline]
    pub(crate) fn path_state(&self) -> PathState {
        self.path_state
    }

    /// Returns the peer's transaction id, if capgate may send to it. After an End the peer may give that id
    /// to another call.
    pub(crate) fn open_tid(&self) -> Option<TransactionId> {
        self.peer.remote_tid.filter(|_| self.state != LegState::Idle)
    }

    /// Notes that the peer has sent a Continue, an End or an Abort.
    #[inline]
    pub(super) fn on_received(&mut self, kind: Kind) {
        if kind != Kind::Continue {
            self.state = LegState::Idle;
        } else if self.state != LegState::Idle {
            self.state = LegState::Active;
        }
    }

    /// Notes that the other peer has sent a message for this one.
    #[inline]
    pub(super) fn on_message_for_peer(&mut self) {
        if self.state == LegState::Answered {
            self.state = LegState::Active;
        }
    }

    /// Notes that a Continue has been queued for the peer.
    #[inline]
    pub(crate) fn on_continue_sent(&mut self) {
        if self.state == LegState::InitiationReceived {
            self.state = LegState::Answered;
        }
    }

    /// Notes that capgate has given the transaction up.
    pub(super) fn on_detached(&mut self) {
        (self.state, self.peer.remote_tid) = (LegState::Idle, None);
    }

    /// Takes the peer's id and address from its first answer, and the path from that or a later Continue.
    /// Returns the link that the leg had before, if a later Continue has changed its path.
    #[inline(always)]
    pub(crate) fn learn(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        otid: TransactionId,
    ) -> Option<LinkId> {
        let is_first_answer = self.peer.remote_tid.is_none();
        self.peer.remote_tid.get_or_insert(otid);
        // The address that the Begin went to is better than one that cannot be read or kept.
        let calling = Address::parse(unitdata.envelope.calling, unitdata.network(env).variant).ok()?;
        if is_first_answer && !self.peer.address.set(unitdata.envelope.calling) {
            return None;
        }
        let (path, before) = (unitdata.path_back(&calling), (self.peer.point_code, self.via));
        self.peer.network_indicator = path.network_indicator;
        self.move_to(path, PathState::Confirmed);
        (!is_first_answer && before != (path.point_code, path.via)).then_some(before.1.link())
    }

    /// Takes the point code out of the peer's address, so that the address can be shown in another network. The
    /// routing label still takes each message to the peer.
    #[cold]
    pub(crate) fn remove_point_code_from_address(&mut self, env: &Env<'_>) {
        let (stored, network) = (self.peer.address, env.network(self.peer.point_code.network()));
        if let Ok(mut address) = Address::parse(stored.as_slice(), network.variant)
            && address.point_code.take().is_some()
        {
            self.peer.address = StoredAddress::encode(&address).unwrap_or(stored);
        }
    }

    #[inline]
    pub(crate) fn move_to(&mut self, path: Path, path_state: PathState) {
        debug_assert_eq!(
            path.point_code.network(),
            self.peer.point_code.network(),
            "a leg keeps its network"
        );
        (self.peer.point_code, self.via, self.path_state) = (path.point_code, path.via, path_state);
    }
}
