//! The ASP state machine of RFC 4666 4.3.4, as a table.

use capgate_parser::m3ua::{ErrorCode, Kind};

/// The part that capgate plays on a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// capgate dials, and asks to be brought up and made active.
    Asp,
    /// capgate listens and grants those requests, as an SGP does, or an IPSP in the single exchange model.
    Sgp,
}

/// The state of an ASP (RFC 4666 4.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Down,
    Inactive,
    Active,
}

/// The requests that the peer of a dialling link makes for its own direction of traffic, as an IPSP of the
/// double exchange model does (4.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PeerExchange {
    /// The peer has not asked to be active, so capgate's requests stand for both directions.
    Unused,
    Active,
    /// The peer has taken its ASP Active back, and gets no DATA until it sends another.
    Inactive,
}

impl PeerExchange {
    /// Returns the state after capgate has acknowledged a request of the peer.
    pub(super) fn after(self, request: Kind) -> Self {
        match (self, request) {
            (_, Kind::ASP_ACTIVE) => Self::Active,
            (Self::Active, Kind::ASP_INACTIVE | Kind::ASP_DOWN | Kind::ASP_UP) => Self::Inactive,
            _ => self,
        }
    }
}

/// The effect of a message: the next state, and the acknowledgement and the error to send, in that order.
pub(super) type Step = (State, Option<Kind>, Option<ErrorCode>);

/// Returns the step for any message but DATA.
pub(super) fn step(role: Role, state: State, peer: PeerExchange, message: Kind) -> Step {
    use Role::{Asp, Sgp};
    use State::{Active, Down, Inactive};
    const UNEXPECTED: Option<ErrorCode> = Some(ErrorCode::UNEXPECTED_MESSAGE);

    match (role, state, message) {
        (_, _, Kind::BEAT) => (state, Some(Kind::BEAT_ACK), None),
        (_, _, Kind::BEAT_ACK | Kind::ERROR | Kind::NOTIFY) => (state, None, None),
        // Peers send these while inactive, and DAUD to an ASP too. None of it is worth an error.
        (_, _, Kind::DUNA | Kind::DAVA | Kind::DAUD | Kind::SCON | Kind::DUPU | Kind::DRST) => {
            (state, None, None)
        }

        // 4.3.4.1
        (Sgp, Active, Kind::ASP_UP) => (Inactive, Some(Kind::ASP_UP_ACK), UNEXPECTED),
        (Sgp, _, Kind::ASP_UP) => (Inactive, Some(Kind::ASP_UP_ACK), None),
        (Asp, Active, Kind::ASP_UP_ACK) => (Inactive, None, UNEXPECTED),
        (Asp, _, Kind::ASP_UP_ACK) => (Inactive, None, None),
        // 4.3.4.2
        (_, _, Kind::ASP_DOWN) => (Down, Some(Kind::ASP_DOWN_ACK), None),
        (Asp, _, Kind::ASP_DOWN_ACK) => (Down, None, None),
        // 4.3.4.3
        (Sgp, Inactive | Active, Kind::ASP_ACTIVE) => (Active, Some(Kind::ASP_ACTIVE_ACK), None),
        (Asp, Inactive | Active, Kind::ASP_ACTIVE_ACK) => (Active, None, None),
        // 4.3.4.4
        (Asp, _, Kind::ASP_INACTIVE) if peer != PeerExchange::Unused => {
            (state, Some(Kind::ASP_INACTIVE_ACK), None)
        }
        (_, Inactive | Active, Kind::ASP_INACTIVE) => (Inactive, Some(Kind::ASP_INACTIVE_ACK), None),
        (Asp, Inactive | Active, Kind::ASP_INACTIVE_ACK) => (Inactive, None, None),
        // 4.3.4.1.2: a peer of the double exchange model makes its own requests beside ours.
        (Asp, _, Kind::ASP_UP) => (state, Some(Kind::ASP_UP_ACK), None),
        (Asp, _, Kind::ASP_ACTIVE) => (state, Some(Kind::ASP_ACTIVE_ACK), None),

        // 3.8.1. Routing key management, class 9, is optional and not offered.
        _ if message.class() > 4 => (state, None, Some(ErrorCode::UNSUPPORTED_CLASS)),
        _ if message.name().is_none() => (state, None, Some(ErrorCode::UNSUPPORTED_TYPE)),
        _ => (state, None, UNEXPECTED),
    }
}
