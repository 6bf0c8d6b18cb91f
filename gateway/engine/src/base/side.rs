//! The two sides of the gateway.

/// The side of capgate that a leg, or the receiver of a message, is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The switch, or whichever node a backend has called.
    Network,
    /// The backend.
    Service,
}

impl Side {
    pub(crate) const BOTH: [Self; 2] = [Self::Network, Self::Service];

    #[inline]
    pub(crate) fn other(self) -> Self {
        match self {
            Self::Network => Self::Service,
            Self::Service => Self::Network,
        }
    }
}
