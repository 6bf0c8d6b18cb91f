//! Point codes, and the networks within which they have a meaning.

use std::fmt;

/// The indicator of a national network (Q.704 14.2.2). It is sent where neither the configuration nor a peer has
/// given one.
pub(crate) const DEFAULT_NETWORK_INDICATOR: u8 = 2;

/// The index of a signalling network in the settings. It is never given to another network.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct NetworkId(u8);

impl NetworkId {
    /// The network of `[node]`.
    pub const NODE: Self = Self(0);
    /// How many networks an id can tell apart.
    pub const COUNT: usize = 1 << u8::BITS;

    /// The caller has checked that `index` is below [`COUNT`](Self::COUNT).
    #[inline(always)]
    pub const fn new(index: usize) -> Self {
        Self(index as u8)
    }

    #[inline(always)]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// A point code together with its network, as `| code: 24 | network: 8 |`. Two networks may give one code to
/// different nodes, so only this type may name a node outside the state of one link.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PointCode(u32);

impl PointCode {
    /// The caller has checked that `code` fits the network's variant.
    #[inline(always)]
    pub const fn new(network: NetworkId, code: u32) -> Self {
        Self(code << u8::BITS | network.0 as u32)
    }

    #[inline(always)]
    pub const fn network(self) -> NetworkId {
        NetworkId(self.0 as u8)
    }

    /// Returns the number that routing labels and addresses have.
    #[inline(always)]
    pub const fn code(self) -> u32 {
        self.0 >> u8::BITS
    }

    /// Returns the form that the records between workers have.
    #[inline(always)]
    pub(crate) fn word(self) -> u32 {
        self.0
    }

    #[inline(always)]
    pub(crate) fn from_word(word: u32) -> Self {
        Self(word)
    }
}

impl fmt::Debug for PointCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} in network {}", self.code(), self.network().0)
    }
}
