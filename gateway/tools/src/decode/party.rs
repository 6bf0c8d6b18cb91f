//! Tells nodes apart by their addresses, which translation may change on the way.

use std::hash::BuildHasher;

use capgate_parser::sccp::Address;
use foldhash::fast::FixedState;

/// What one message says about its sender or its receiver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Party {
    /// A hash of the name of the network, if the capture has that.
    network: Option<u32>,
    /// The last 16 digits of the global title, one to a nibble. Leading zeros are lost, so a trunk prefix
    /// makes no difference.
    title: Option<u64>,
    /// The point code of the address, or else that of the routing label, which may be an STP's.
    point_code: Option<u32>,
    ssn: Option<u8>,
}

impl Party {
    pub(super) fn new(
        network: Option<&str>,
        address: Option<&Address<'_>>,
        point_code_in_label: Option<u32>,
    ) -> Self {
        let digits = address.and_then(|address| address.global_title?.digits());
        let title = digits.map(|digits| digits.iter().fold(0, |word, digit| word << 4 | u64::from(digit)));
        Self {
            network: network.map(|name| FixedState::default().hash_one(name) as u32),
            title: title.filter(|&title| title != 0),
            point_code: address.and_then(|address| address.point_code).or(point_code_in_label),
            ssn: address.and_then(|address| address.ssn),
        }
    }

    pub(super) fn ssn(self) -> Option<u8> {
        self.ssn
    }

    /// Returns a score for how likely the two parties are one node, or `None` if they are different nodes.
    /// The global title counts most, then the point code, then the subsystem.
    pub(super) fn similarity(self, other: Self) -> Option<u32> {
        if self.network.zip(other.network).is_some_and(|(own, other)| own != other) {
            return None;
        }
        let same_point_code = self.point_code.zip(other.point_code).map(|(own, other)| own == other);
        let by_title = match (self.title, other.title) {
            (Some(own), Some(other)) if own == other => 8,
            (Some(own), Some(other)) if ends_with(own, other) || ends_with(other, own) => 4,
            (Some(_), Some(_)) => return None,
            (None, None) if same_point_code == Some(false) => return None,
            _ => 0,
        };
        Some(by_title + 2 * u32::from(same_point_code == Some(true)) + u32::from(self.ssn == other.ssn))
    }
}

/// Returns whether the digits of `title` end with those of `end`. `end` must not be zero.
fn ends_with(title: u64, end: u64) -> bool {
    title & u64::MAX >> (end.leading_zeros() / 4 * 4) == end
}
