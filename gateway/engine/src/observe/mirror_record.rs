//! The [records](record) that pass between a worker and a mirror's thread. The kind tells the event, and the
//! body is:
//!
//! ```text
//! | side or ending | link: 2 | time: 8 | dialogue | frame |
//! ```

use bytes::{Buf, BufMut};
use capgate_parser::cap::Protocol;

use crate::base::Side;
use crate::base::record::{self, BadRecord, get_one_of};
use crate::base::{FrameQueue, Reserve, Time};
use crate::m3ua::LinkId;
use crate::observe::Ending;

/// The length of a body without its frame.
const FIELDS_LEN: usize = 1 + 2 + 8 + MirroredDialogue::ENCODED_LEN;

/// The code of an absent ending or protocol.
const ABSENT: u8 = 0xff;

const RECEIVED: u8 = 0;
const SENT: u8 = 1;
const ENDED: u8 = 2;
const ENDED_UNSEEN: u8 = 3;
const FROM_SHADOW: u8 = 4;
const LOST_TO_SHADOW: u8 = 5;
const LOST_FROM_SHADOW: u8 = 6;
const TO_SEND: u8 = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MirrorEvent {
    Received(Side),
    Sent(Side),
    /// The dialogue is over. It has no ending if it was never sent to a backend.
    Ended(Option<Ending>),
    /// The dialogue is over, and the mirror has missed some of its messages.
    EndedUnseen,
    /// The mirror's shadow has sent a message.
    FromShadow,
    /// A message did not reach the shadow. The key of the dialogue is the message's transaction id.
    LostToShadow,
    /// A message from the shadow did not reach the mirror. The key is again a transaction id.
    LostFromShadow,
    /// The mirror asks the worker to send a message.
    ToSend,
}

impl MirrorEvent {
    /// Returns the kind of the event's record, and the first octet of its body.
    #[inline(always)]
    fn codes(self) -> (u8, u8) {
        match self {
            Self::Received(side) => (RECEIVED, side as u8),
            Self::Sent(side) => (SENT, side as u8),
            Self::Ended(ending) => (ENDED, ending.map_or(ABSENT, |ending| ending as u8)),
            Self::EndedUnseen => (ENDED_UNSEEN, 0),
            Self::FromShadow => (FROM_SHADOW, 0),
            Self::LostToShadow => (LOST_TO_SHADOW, 0),
            Self::LostFromShadow => (LOST_FROM_SHADOW, 0),
            Self::ToSend => (TO_SEND, 0),
        }
    }

    #[inline(always)]
    fn from_codes(kind: u8, detail: u8) -> Result<Self, BadRecord> {
        Ok(match kind {
            RECEIVED => Self::Received(side_of(detail)),
            SENT => Self::Sent(side_of(detail)),
            ENDED => Self::Ended(Ending::ALL.get(usize::from(detail)).copied()),
            ENDED_UNSEEN => Self::EndedUnseen,
            FROM_SHADOW => Self::FromShadow,
            LOST_TO_SHADOW => Self::LostToShadow,
            LOST_FROM_SHADOW => Self::LostFromShadow,
            TO_SEND => Self::ToSend,
            _ => return Err(BadRecord),
        })
    }
}

/// Returns the side that was written to a record as `side as u8`.
#[inline(always)]
pub(crate) fn side_of(code: u8) -> Side {
    if code == Side::Network as u8 { Side::Network } else { Side::Service }
}

/// What a mirror is told about the dialogue that a record belongs to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MirroredDialogue {
    /// A number that no other dialogue of this process has. Modulo `MAX_WORKERS`, it is the dialogue's worker.
    pub key: u64,
    pub opened: Time,
    /// The index of the dialogue's route, or an index beyond all routes if it has none.
    pub route: u16,
    /// The protocol on each [`Side`].
    pub protocols: [Option<Protocol>; 2],
    /// A bit for each trace that has chosen the dialogue.
    pub traces: u8,
}

impl MirroredDialogue {
    pub(crate) const ENCODED_LEN: usize = 8 + 8 + 2 + 2 + 1;

    #[inline(always)]
    pub(crate) fn put(&self, out: &mut impl BufMut) {
        out.put_u64_ne(self.key);
        out.put_u64_ne(self.opened.nanos());
        out.put_u16_ne(self.route);
        out.put_slice(&self.protocols.map(|protocol| protocol.map_or(ABSENT, |known| known as u8)));
        out.put_u8(self.traces);
    }

    #[inline(always)]
    pub(crate) fn get(body: &mut &[u8]) -> Result<Self, BadRecord> {
        Ok(Self {
            key: body.try_get_u64_ne()?,
            opened: Time::from_nanos(body.try_get_u64_ne()?),
            route: body.try_get_u16_ne()?,
            protocols: [get_one_of(body, Protocol::ALL)?, get_one_of(body, Protocol::ALL)?],
            traces: body.try_get_u8()?,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MirrorRecord<'a> {
    pub event: MirrorEvent,
    pub time: Time,
    pub link: LinkId,
    pub dialogue: MirroredDialogue,
    /// M3UA DATA with a whole SCCP message. It is empty if the event has no message.
    pub frame: &'a [u8],
}

impl<'a> MirrorRecord<'a> {
    /// Returns a record with no dialogue and no frame.
    pub fn bare(event: MirrorEvent, time: Time, link: LinkId) -> Self {
        Self { event, time, link, dialogue: MirroredDialogue::default(), frame: &[] }
    }

    /// Reads the records of a batch.
    pub fn split(records: &'a [u8]) -> impl Iterator<Item = Self> {
        FrameQueue::split(records).filter_map(|record| Self::parse(record).ok())
    }

    #[inline(always)]
    fn parse(record: &'a [u8]) -> Result<Self, BadRecord> {
        let (kind, mut body) = record::parse(record)?;
        Ok(Self {
            event: MirrorEvent::from_codes(kind, body.try_get_u8()?)?,
            link: LinkId::new(body.try_get_u16_ne()?.into()),
            time: Time::from_nanos(body.try_get_u64_ne()?),
            dialogue: MirroredDialogue::get(&mut body)?,
            frame: body,
        })
    }

    /// Adds the record to `queue`, and returns whether there was room.
    pub fn push_to(&self, queue: &mut impl Reserve) -> bool {
        self.reserve(queue, self.frame.len()).map(|room| room.copy_from_slice(self.frame)).is_some()
    }

    /// Adds the record without its frame, and returns room for a frame of `len` octets for the caller to fill.
    #[inline(always)]
    pub fn reserve<'q>(&self, queue: &'q mut impl Reserve, len: usize) -> Option<&'q mut [u8]> {
        let (kind, detail) = self.event.codes();
        let body = record::reserve(queue, kind, FIELDS_LEN + len)?;
        let (mut fields, frame) = body.split_at_mut_checked(FIELDS_LEN)?;
        fields.put_u8(detail);
        fields.put_u16_ne(self.link.index() as u16);
        fields.put_u64_ne(self.time.nanos());
        self.dialogue.put(&mut fields);
        Some(frame)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_event_is_read_back_and_a_cut_record_is_refused() {
        use MirrorEvent::*;
        let sides = [Side::Network, Side::Service].into_iter().flat_map(|side| [Received(side), Sent(side)]);
        let endings = Ending::ALL.iter().map(|&ending| Ended(Some(ending)));
        let others = [Ended(None), EndedUnseen, FromShadow, LostToShadow, LostFromShadow, ToSend];
        for (event, &protocol) in sides.chain(endings).chain(others).zip(Protocol::ALL.iter().cycle()) {
            let (opened, protocols) = (Time::from_nanos(2), [Some(protocol), None]);
            let written = MirrorRecord {
                dialogue: MirroredDialogue { key: 1, opened, route: 3, protocols, traces: 4 },
                frame: b"frame",
                ..MirrorRecord::bare(event, Time::from_nanos(5), LinkId::new(1023))
            };
            let mut queue = FrameQueue::new(100);
            assert!(written.push_to(&mut queue));
            assert_eq!(Vec::from_iter(MirrorRecord::split(queue.unsent())), [written]);
            for len in 0..queue.len() - written.frame.len() {
                assert_eq!(MirrorRecord::parse(&queue.unsent()[..len]), Err(BadRecord));
            }
        }
    }
}
