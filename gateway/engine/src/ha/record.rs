//! The records that workers, files and nodes exchange. They are part of the stored [format](super::format).
//!
//! ```text
//! | kind | 0: 3 | length of the record: 4 | body, in Borsh |
//! ```

use std::hash::Hash;
use std::ops::Range;

use borsh::{BorshDeserialize, BorshSerialize};
use sha2::{Digest, Sha256};

use crate::base::FrameQueue;

const HEADER_LEN: usize = 8;

const DIALOGUE: u8 = 1;
const END: u8 = 2;
const LETTER: u8 = 3;
const ROUND: u8 = 4;
const LAST: u8 = 5;
const BEAT: u8 = 6;

/// A route, a backend, a link or a switch, in a form that holds in any configuration that has its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
pub struct Name([u8; 8]);

impl Name {
    pub(crate) fn from_octets(octets: [u8; 8]) -> Self {
        Self(octets)
    }

    pub(crate) fn octets(self) -> [u8; 8] {
        self.0
    }

    pub fn of(name: &str) -> Self {
        let digest = Sha256::digest(name);
        Self(std::array::from_fn(|index| digest[index]))
    }

    /// The first half of this name and the second half of `other`, so that either can be matched alone.
    pub(crate) fn joined_with(mut self, other: Self) -> Self {
        self.0[4..].copy_from_slice(&other.0[4..]);
        self
    }

    pub(crate) fn halves(self) -> [u32; 2] {
        let whole = u64::from_be_bytes(self.0);
        [(whole >> 32) as u32, whole as u32]
    }
}

/// How a message arrived that is dealt with later, or on another node.
#[derive(Clone, Copy, Debug, BorshSerialize, BorshDeserialize)]
pub struct ForwardedMessage {
    /// From the Unix epoch.
    pub millis: u64,
    pub link: Name,
    pub opc: u32,
    pub dpc: u32,
    pub network_indicator: u8,
    pub priority: u8,
    pub sls: u8,
    pub is_reassembled: bool,
    /// A bit for each node that has had it.
    pub visited: u8,
}

#[derive(Clone, Copy, Debug)]
pub enum Record<'a> {
    /// Its id towards the network, and its state. It replaces any earlier record of that id.
    Dialogue(u32, &'a [u8]),
    End(u32),
    /// With its SCCP octets.
    ForwardedMessage(ForwardedMessage, &'a [u8]),
    /// A worker has finished the round of this number.
    Round(u32),
    /// A worker that is leaving has given all that it has.
    Last,
    /// A node's sign of life.
    Beat(&'a [u8]),
}

impl<'a> Record<'a> {
    /// The shortest that a record can be.
    pub const MIN_LEN: usize = HEADER_LEN;

    pub fn parse(record: &'a [u8]) -> Option<Self> {
        let (&[kind, ..], mut body) = record.split_first_chunk::<HEADER_LEN>()?;
        Some(match kind {
            DIALOGUE => Self::Dialogue(u32::deserialize(&mut body).ok()?, body),
            END => Self::End(u32::try_from_slice(body).ok()?),
            LETTER => Self::ForwardedMessage(ForwardedMessage::deserialize(&mut body).ok()?, body),
            ROUND => Self::Round(u32::try_from_slice(body).ok()?),
            LAST => Self::Last,
            BEAT => Self::Beat(body),
            _ => return None,
        })
    }

    /// It ends at the first that cannot be read.
    pub fn split(records: &'a [u8]) -> impl Iterator<Item = Self> {
        FrameQueue::split(records).map_while(Self::parse)
    }

    /// Where damaged `octets` still have the records of ends, which their fixed header gives away.
    pub fn find_ends(octets: &[u8]) -> impl Iterator<Item = Range<usize>> {
        const LEN: usize = HEADER_LEN + size_of::<u32>();
        memchr::memmem::find_iter(octets, &[END, 0, 0, 0, 0, 0, 0, LEN as u8])
            .map(|start| start..start + LEN)
            .filter(|record| record.end <= octets.len())
    }

    /// `None` if there is no room.
    #[inline]
    pub fn push_to(&self, queue: &mut FrameQueue) -> Option<()> {
        match self {
            Self::Dialogue(id, state) => push(queue, DIALOGUE, id, state),
            Self::End(id) => push(queue, END, id, &[]),
            Self::ForwardedMessage(letter, sccp) => push(queue, LETTER, letter, sccp),
            Self::Round(number) => push(queue, ROUND, number, &[]),
            Self::Last => push(queue, LAST, &(), &[]),
            Self::Beat(body) => push(queue, BEAT, &(), body),
        }
    }
}

#[inline]
fn push(queue: &mut FrameQueue, kind: u8, head: &impl BorshSerialize, tail: &[u8]) -> Option<()> {
    let len = HEADER_LEN + borsh::object_length(head).ok()? + tail.len();
    let (header, mut body) = queue.reserve(len)?.split_at_mut(HEADER_LEN);
    header.copy_from_slice([[kind, 0, 0, 0], (len as u32).to_be_bytes()].as_flattened());
    head.serialize(&mut body).ok()?;
    body.copy_from_slice(tail);
    Some(())
}
