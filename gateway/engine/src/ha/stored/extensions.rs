//! The list of extensions that ends each leg and each dialogue of format 2.
//!
//! ```text
//! | tag | length of the value: 2 | value | ... | 0 |
//! ```
//!
//! A reader skips an extension that it does not know, and leaves it out when it stores the dialogue again, as it
//! could not keep the value up to date. That suits what only describes a call, such as the fields of a record.
//!
//! If a call would be routed, charged or ended wrongly without an extension, its tag has the [`REQUIRED`] bit. A
//! reader that does not know such a tag does not restore the dialogue.

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};

const REQUIRED: u8 = 0x80;
const END: u8 = 0;

/// On a service leg: the state of its translation. Without it each peer would get the other's version of CAP.
pub(super) const MEDIATION: u8 = REQUIRED | 1;

/// On a leg whose link has several routing contexts: the leg's. Without it, the link's first is used until the
/// peer's next message.
pub(super) const ROUTING_CONTEXT: u8 = 0x10;

/// On a GPRS dialogue: the reference numbers of its session. A reader that does not know it keeps no sessions.
pub(super) const GPRS_REFERENCES: u8 = 0x11;

#[inline]
pub(super) fn write(tag: u8, value: &impl BorshSerialize, room: &mut &mut [u8]) -> io::Result<()> {
    const HEADER_LEN: usize = 3;
    let (mut header, rest) =
        std::mem::take(room).split_at_mut_checked(HEADER_LEN).ok_or(io::ErrorKind::WriteZero)?;
    let before = rest.len();
    *room = rest;
    value.serialize(room)?;
    (tag, (before - room.len()) as u16).serialize(&mut header)
}

#[inline]
pub(super) fn write_end(room: &mut &mut [u8]) -> io::Result<()> {
    END.serialize(room)
}

/// Reads a list, and returns the values of the `known` tags. Returns `None` if the list is cut short, has a known
/// tag twice, or has a required tag that is not known.
pub(super) fn read<'a, const N: usize>(
    octets: &mut &'a [u8],
    known: [u8; N],
) -> Option<[Option<&'a [u8]>; N]> {
    let mut values = [None; N];
    loop {
        let tag = u8::deserialize(octets).ok()?;
        if tag == END {
            return Some(values);
        }
        let len = u16::deserialize(octets).ok()?;
        let value = octets.split_off(..usize::from(len))?;
        let is_acceptable = match known.iter().position(|&known| known == tag) {
            Some(index) => values[index].replace(value).is_none(),
            None => tag & REQUIRED == 0,
        };
        is_acceptable.then_some(())?;
    }
}
