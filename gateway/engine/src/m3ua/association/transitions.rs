//! The state machines of RFC 4666 4.3.4, as tables. Each routing context of an association runs its own.

use capgate_parser::m3ua::{ErrorCode, Kind};

use crate::m3ua::report::State;
use crate::m3ua::settings::Role;

/// The requests that the peer makes for its own direction of traffic, in the double exchange model (4.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PeerExchange {
    /// One exchange stands for both directions. An ASP leaves this state if its peer sends ASP Active.
    Unused,
    Active,
    /// The peer gets no DATA until it sends ASP Active.
    Inactive,
}

impl PeerExchange {
    pub(super) fn initial(role: Role) -> Self {
        if role == Role::IpspDouble { Self::Inactive } else { Self::Unused }
    }

    /// Returns the state after capgate has acknowledged a request of the peer.
    pub(super) fn after(self, role: Role, request: Kind) -> Self {
        match (role, self, request) {
            (Role::Asp | Role::IpspDouble, _, Kind::ASP_ACTIVE) => Self::Active,
            (_, Self::Active, Kind::ASP_INACTIVE | Kind::ASP_DOWN | Kind::ASP_UP) => Self::Inactive,
            _ => self,
        }
    }
}

/// The effect of a message: the next state, and the acknowledgement and the error to send, in that order.
pub(super) type Step = (State, Option<Kind>, Option<ErrorCode>);

/// Returns the step for any message but DATA and the answers to a registration.
pub(super) fn step(role: Role, state: State, peer: PeerExchange, message: Kind) -> Step {
    use Role::{Asp, Ipsp, IpspDouble, Sgp};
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
        (Sgp | Ipsp, Active, Kind::ASP_UP) => (Inactive, Some(Kind::ASP_UP_ACK), UNEXPECTED),
        (Sgp | Ipsp, _, Kind::ASP_UP) => (Inactive, Some(Kind::ASP_UP_ACK), None),
        // Both IPSPs may have asked at once, so this can be the late answer to a request that is settled.
        (Ipsp, Active, Kind::ASP_UP_ACK) => (state, None, None),
        (Asp | IpspDouble, Active, Kind::ASP_UP_ACK) => (Inactive, None, UNEXPECTED),
        (Asp | Ipsp | IpspDouble, _, Kind::ASP_UP_ACK) => (Inactive, None, None),
        // 4.3.4.2. One ASP Down is enough for both directions (5.6.2).
        (_, _, Kind::ASP_DOWN) => (Down, Some(Kind::ASP_DOWN_ACK), None),
        (Asp | Ipsp | IpspDouble, _, Kind::ASP_DOWN_ACK) => (Down, None, None),
        // 4.3.4.3
        (Sgp | Ipsp, Inactive | Active, Kind::ASP_ACTIVE) => (Active, Some(Kind::ASP_ACTIVE_ACK), None),
        (Asp | Ipsp | IpspDouble, Inactive | Active, Kind::ASP_ACTIVE_ACK) => (Active, None, None),
        // 4.3.4.4
        (_, _, Kind::ASP_INACTIVE) if peer != PeerExchange::Unused => {
            (state, Some(Kind::ASP_INACTIVE_ACK), None)
        }
        (_, Inactive | Active, Kind::ASP_INACTIVE) => (Inactive, Some(Kind::ASP_INACTIVE_ACK), None),
        (Asp | Ipsp | IpspDouble, Inactive | Active, Kind::ASP_INACTIVE_ACK) => (Inactive, None, None),
        // 4.3.4.1.2, 4.3.4.3.1: a peer of the double exchange model makes its own requests beside ours.
        (Asp | IpspDouble, _, Kind::ASP_UP) => (state, Some(Kind::ASP_UP_ACK), None),
        (Asp | IpspDouble, _, Kind::ASP_ACTIVE) => (state, Some(Kind::ASP_ACTIVE_ACK), None),

        // 3.8.1. capgate takes no registrations, which are class 9.
        _ if message.class() > 4 => (state, None, Some(ErrorCode::UNSUPPORTED_CLASS)),
        _ if message.name().is_none() => (state, None, Some(ErrorCode::UNSUPPORTED_TYPE)),
        _ => (state, None, UNEXPECTED),
    }
}

/// What capgate wants of an association. Each later variant outranks the earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Intent {
    Serve,
    /// The association stays inactive until the operator enables its link.
    Drain,
    /// The association stays inactive until it is closed.
    HandOver,
    ShutDown,
}

/// Returns the request that takes a routing context one step towards the intent.
pub(super) fn request(role: Role, state: State, intent: Intent, must_register: bool) -> Option<Kind> {
    match (role, state, intent) {
        (Role::Sgp, _, _) | (_, _, Intent::ShutDown) => None,
        (_, State::Down, Intent::Serve | Intent::Drain) => Some(Kind::ASP_UP),
        (_, State::Inactive, Intent::Serve) if must_register => Some(Kind::REG_REQ),
        (_, State::Inactive, Intent::Serve) => Some(Kind::ASP_ACTIVE),
        (_, State::Active, Intent::Drain | Intent::HandOver) => Some(Kind::ASP_INACTIVE),
        _ => None,
    }
}
