//! What passes between a worker and a mirror's thread, as records in a [`FrameQueue`]:
//!
//! ```text
//! | kind | detail | link: 2 | length: 4 | time: 8 | key: 8 | opened: 8 |
//! | route: 2 | protocols: 2 | traces | unused: 3 | frame |
//! ```

use capgate_parser::cap::Protocol;

use crate::base::FrameQueue;
use crate::base::Time;
use crate::m3ua::LinkId;
use crate::observe::Ending;
use crate::worker::id::Side;

pub(crate) const HEADER_LEN: usize = 40;
const NONE: u8 = 0xff;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MirrorEvent {
    Received(Side),
    Sent(Side),
    /// The dialogue is over. It has no ending if no backend was given it.
    Ended(Option<Ending>),
    /// The same, for a dialogue of which the mirror has missed messages.
    EndedUnseen,
    FromShadow,
    /// A message did not get to the shadow. The key is its transaction id.
    LostToShadow,
    /// The same for a message of the shadow that did not get to the mirror.
    LostFromShadow,
    /// From a mirror, for a worker to send.
    ToSend,
}

/// The dialogue that a record is about.
#[derive(Clone, Copy, Debug, Default)]
pub struct Subject {
    /// No other dialogue of this process has it. Divided by the most workers, it leaves that of the dialogue.
    pub key: u64,
    pub opened: Time,
    /// Beyond the routes if it has none.
    pub route: u16,
    /// By [`Side`].
    pub protocols: [Option<Protocol>; 2],
    /// A bit for each trace that has chosen it.
    pub traces: u8,
}

#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    pub happening: MirrorEvent,
    pub time: Time,
    pub link: LinkId,
    pub subject: Subject,
    /// M3UA DATA with a whole SCCP message, or nothing.
    pub frame: &'a [u8],
}

impl<'a> Record<'a> {
    /// One with no dialogue and no frame.
    pub fn bare(happening: MirrorEvent, time: Time, link: LinkId) -> Self {
        Self { happening, time, link, subject: Subject::default(), frame: &[] }
    }

    pub fn split(records: &'a [u8]) -> impl Iterator<Item = Self> {
        FrameQueue::split(records).filter_map(Self::parse)
    }

    #[inline(always)]
    pub(crate) fn parse(record: &'a [u8]) -> Option<Self> {
        let (header, frame) = record.split_first_chunk::<HEADER_LEN>()?;
        let half = |at: usize| u16::from_ne_bytes([header[at], header[at + 1]]);
        let word = |at: usize| header[at..].first_chunk().map_or(0, |word| u64::from_ne_bytes(*word));
        let side = if header[1] == 0 { Side::Network } else { Side::Service };
        let happening = match header[0] {
            0 => MirrorEvent::Received(side),
            1 => MirrorEvent::Sent(side),
            2 => MirrorEvent::Ended(Ending::ALL.get(usize::from(header[1])).copied()),
            3 => MirrorEvent::EndedUnseen,
            4 => MirrorEvent::FromShadow,
            5 => MirrorEvent::LostToShadow,
            6 => MirrorEvent::LostFromShadow,
            _ => MirrorEvent::ToSend,
        };
        let subject = Subject {
            key: word(16),
            opened: Time::from_nanos(word(24)),
            route: half(32),
            protocols: [34, 35].map(|at| Protocol::ALL.get(usize::from(header[at])).copied()),
            traces: header[36],
        };
        Some(Self {
            happening,
            time: Time::from_nanos(word(8)),
            link: LinkId::new(half(2).into()),
            subject,
            frame,
        })
    }

    /// Tells whether there was room.
    pub fn push_to(&self, queue: &mut FrameQueue) -> bool {
        self.reserve(queue, self.frame.len()).map(|room| room.copy_from_slice(self.frame)).is_some()
    }

    /// Adds the record with room for a frame of `len` octets, which the caller fills.
    #[inline(always)]
    pub fn reserve<'q>(&self, queue: &'q mut FrameQueue, len: usize) -> Option<&'q mut [u8]> {
        self.write(queue.reserve(HEADER_LEN + len)?)
    }

    /// Writes the header of a record that fills `out`, and gives the room for its frame.
    #[inline(always)]
    pub(crate) fn write<'q>(&self, out: &'q mut [u8]) -> Option<&'q mut [u8]> {
        let (header, frame) = out.split_first_chunk_mut::<HEADER_LEN>()?;
        let Subject { key, opened, route, protocols, traces } = self.subject;
        header[..2].copy_from_slice(&match self.happening {
            MirrorEvent::Received(side) => [0, side as u8],
            MirrorEvent::Sent(side) => [1, side as u8],
            MirrorEvent::Ended(ending) => [2, ending.map_or(NONE, |ending| ending as u8)],
            MirrorEvent::EndedUnseen => [3, 0],
            MirrorEvent::FromShadow => [4, 0],
            MirrorEvent::LostToShadow => [5, 0],
            MirrorEvent::LostFromShadow => [6, 0],
            MirrorEvent::ToSend => [7, 0],
        });
        header[2..4].copy_from_slice(&(self.link.index() as u16).to_ne_bytes());
        header[4..8].copy_from_slice(&((HEADER_LEN + frame.len()) as u32).to_be_bytes());
        header[8..32]
            .copy_from_slice([self.time.nanos(), key, opened.nanos()].map(u64::to_ne_bytes).as_flattened());
        header[32..34].copy_from_slice(&route.to_ne_bytes());
        header[34..36].copy_from_slice(&protocols.map(|protocol| protocol.map_or(NONE, |it| it as u8)));
        header[36] = traces;
        Some(frame)
    }
}
