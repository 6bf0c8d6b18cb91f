//! Input for the tests that compare a shortcut with the general routine.

use proptest::prelude::*;
use proptest::sample::{Index, select};

/// Returns one of `messages`, in which a few octets may be changed, and whose end may be cut off or extended.
pub(crate) fn damaged(messages: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let change = prop_oneof![Just(1u8), Just(0xff), Just(0x20), Just(0x80), any::<u8>()];
    let changes = prop::collection::vec((any::<Index>(), change), 0..3);
    (select(messages), changes, prop_oneof![3 => Just(0), 1 => -5..5isize]).prop_map(
        |(mut octets, changes, growth)| {
            for (index, change) in changes {
                // The headers lie at the start.
                let index = index.index(octets.len().min(48));
                octets[index] = octets[index].wrapping_add(change);
            }
            octets.resize(octets.len().saturating_add_signed(growth), 0);
            octets
        },
    )
}

/// Enough cases to change each octet of each header in several ways.
pub(crate) fn many_cases() -> ProptestConfig {
    ProptestConfig::with_cases(5000)
}
