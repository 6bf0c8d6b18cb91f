//! The records that workers, state files and nodes exchange. Each has the
//! [framing](crate::base::record) of all records and a body in Borsh.

use std::ops::Range;

use borsh::{BorshDeserialize, BorshSerialize};
use sha2::{Digest, Sha256};

use crate::base::FrameQueue;
use crate::base::record::{self, HEADER_LEN};

const DIALOGUE: u8 = 1;
const END: u8 = 2;
const FORWARDED_MESSAGE: u8 = 3;
const CHECKPOINT: u8 = 4;
const LAST: u8 = 5;
const HEARTBEAT: u8 = 6;
/// The body is an optional network and an optional routing context, and then that of a [`FORWARDED_MESSAGE`].
const FORWARDED_WITH_ORIGIN: u8 = 7;

/// From format 2 on, a reader skips a record of this kind or a higher one if it does not know the kind.
const FIRST_OPTIONAL_KIND: u8 = 0x80;

/// A hash of the name of a network, a route, a backend, a link or a switch. Unlike an index, it has the same meaning in every
/// configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
pub struct StoredName([u8; 8]);

impl StoredName {
    pub fn of(name: &str) -> Self {
        let digest = Sha256::digest(name);
        Self(std::array::from_fn(|index| digest[index]))
    }

    pub(super) fn from_octets(octets: [u8; 8]) -> Self {
        Self(octets)
    }

    pub(super) fn octets(self) -> [u8; 8] {
        self.0
    }

    /// The first half of this name and the second half of `other`, so that either can be matched alone.
    pub(super) fn joined_with(mut self, other: Self) -> Self {
        self.0[4..].copy_from_slice(&other.0[4..]);
        self
    }

    pub(super) fn halves(self) -> [u32; 2] {
        let whole = u64::from_be_bytes(self.0);
        [(whole >> 32) as u32, whole as u32]
    }
}

/// How a message arrived that is handled later, or on another node. This is its stored form.
#[derive(Clone, Copy, Debug, BorshSerialize, BorshDeserialize)]
pub struct ForwardedMessage {
    /// When the message first arrived, in milliseconds from the Unix epoch.
    pub millis: u64,
    pub link: StoredName,
    pub opc: u32,
    pub dpc: u32,
    pub network_indicator: u8,
    pub priority: u8,
    pub sls: u8,
    pub is_reassembled: bool,
    /// A bit for each node that has looked for the message's dialogue.
    pub visited: u8,
    /// The network that the message came from, or `None` for that of `[node]`. The kind of the record tells which.
    #[borsh(skip)]
    pub network: Option<StoredName>,
    /// The routing context that the message came under, if its link has several.
    #[borsh(skip)]
    pub routing_context: Option<u32>,
}

#[derive(Clone, Copy, Debug)]
pub enum HaRecord<'a> {
    /// A dialogue's id on the network leg, and the stored dialogue. It replaces any earlier record of that id.
    Dialogue(u32, &'a [u8]),
    /// The dialogue with this id has ended.
    End(u32),
    /// How a message arrived, and its SCCP octets.
    ForwardedMessage(ForwardedMessage, &'a [u8]),
    /// A worker has finished the checkpoint of this number.
    Checkpoint(u32),
    /// A worker has written all that it has for a handover.
    Last,
    Heartbeat(&'a [u8]),
    /// The kind and the body of a later release's record, which may be skipped.
    Optional(u8, &'a [u8]),
}

impl<'a> HaRecord<'a> {
    /// The length of a record without a body.
    pub const MIN_LEN: usize = HEADER_LEN;

    pub fn parse(whole: &'a [u8]) -> Option<Self> {
        let (kind, mut body) = record::parse(whole).ok()?;
        Some(match kind {
            DIALOGUE => Self::Dialogue(u32::deserialize(&mut body).ok()?, body),
            END => Self::End(u32::try_from_slice(body).ok()?),
            FORWARDED_MESSAGE => Self::ForwardedMessage(ForwardedMessage::deserialize(&mut body).ok()?, body),
            FORWARDED_WITH_ORIGIN => {
                let (network, routing_context, message) =
                    <(_, _, ForwardedMessage)>::deserialize(&mut body).ok()?;
                Self::ForwardedMessage(ForwardedMessage { network, routing_context, ..message }, body)
            }
            CHECKPOINT => Self::Checkpoint(u32::try_from_slice(body).ok()?),
            LAST => Self::Last,
            HEARTBEAT => Self::Heartbeat(body),
            FIRST_OPTIONAL_KIND.. => Self::Optional(kind, body),
            _ => return None,
        })
    }

    /// The records in `octets`, up to the first that cannot be read.
    pub fn split(octets: &'a [u8]) -> impl Iterator<Item = Self> {
        FrameQueue::split(octets).map_while(Self::parse)
    }

    /// Where damaged `octets` still have [`End`](Self::End) records, which their fixed header gives away.
    pub fn find_ends(octets: &[u8]) -> impl Iterator<Item = Range<usize>> {
        const LEN: usize = HEADER_LEN + size_of::<u32>();
        memchr::memmem::find_iter(octets, &[END, 0, 0, 0, 0, 0, 0, LEN as u8])
            .map(|start| start..start + LEN)
            .filter(|record| record.end <= octets.len())
    }

    /// Returns `None` if the queue has no room.
    #[inline]
    pub fn push_to(&self, queue: &mut FrameQueue) -> Option<()> {
        match self {
            Self::Dialogue(id, stored) => push(queue, DIALOGUE, id, stored),
            Self::End(id) => push(queue, END, id, &[]),
            Self::ForwardedMessage(message, sccp) => match (message.network, message.routing_context) {
                (None, None) => push(queue, FORWARDED_MESSAGE, message, sccp),
                origin => push(queue, FORWARDED_WITH_ORIGIN, &(origin, message), sccp),
            },
            Self::Checkpoint(number) => push(queue, CHECKPOINT, number, &[]),
            Self::Last => push(queue, LAST, &(), &[]),
            Self::Heartbeat(body) => push(queue, HEARTBEAT, &(), body),
            Self::Optional(kind, body) => push(queue, *kind, &(), body),
        }
    }
}

#[inline]
fn push(queue: &mut FrameQueue, kind: u8, head: &impl BorshSerialize, tail: &[u8]) -> Option<()> {
    let mut body = record::reserve(queue, kind, borsh::object_length(head).ok()? + tail.len())?;
    head.serialize(&mut body).ok()?;
    body.copy_from_slice(tail);
    Some(())
}
