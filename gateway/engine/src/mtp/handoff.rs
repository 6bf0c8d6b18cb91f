//! The [records](record) that one worker sends to another. The body of each kind is:
//!
//! ```text
//! Message    | association: 2 | label: 12 | own point code: 4 | reassembled | passes | visited | first arrival: 8 | SCCP |
//! Frames     | association: 2 | completion | frames |
//! SentCopy   | association: 2 | mirrors | frames |
//! Retrieved  | association: 2 | completion | frame |
//! Unsent     | association: 2 | congested | passes | frame |
//! ```

use std::num::NonZero;

use bytes::{Buf, BufMut};
use capgate_parser::m3ua::Label;

use super::path::Origin;
use crate::base::record::{self, BadRecord};
use crate::base::{Batch, PointCode, Reserve};
use crate::m3ua::AssociationId;
use crate::mtp::completion::{Completion, MAX_COMPLETION_LEN, Tapped};

/// The longest record that can go to another thread.
pub const MAX_HANDOFF_LEN: usize = Batch::CAPACITY;

/// The most octets that the frames of one message may have.
pub(crate) const MAX_FRAMES_LEN: usize =
    MAX_HANDOFF_LEN - record::HEADER_LEN - AssociationId::ENCODED_LEN - MAX_COMPLETION_LEN;

/// The length of an [`Origin`] without its association.
const ORIGIN_LEN: usize = 12 + 4 + 3 + 8;

const MESSAGE: u8 = 0;
const FRAMES: u8 = 1;
const UNSENT: u8 = 2;
const RETRIEVED: u8 = 3;
const RETRIEVED_BEFORE_END: u8 = 4;
const SENT_COPY: u8 = 5;

/// A frame that an association could not send, and that capgate has given up.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unsent<'a> {
    pub via: AssociationId,
    pub frame: &'a [u8],
    /// The send queue was full. If this is false, no path to the destination was left.
    pub is_congested: bool,
    /// The number of workers that have looked in vain for the message from which the frame was made.
    pub passes: u8,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Handoff<'a> {
    /// An SCCP message that the receiving worker is to handle.
    Message(Origin, &'a [u8]),
    /// The frames of one message, to be sent on an association of the receiving worker.
    Frames(AssociationId, Completion, &'a [u8]),
    /// The frames of a message that the association has sent, for the mirrors of the receiving worker.
    SentCopy(AssociationId, Tapped, &'a [u8]),
    /// A frame that has been given up, and that the receiving worker may have written.
    Unsent(Unsent<'a>),
    /// A frame from the send queue of a failed association, for which the receiving worker is to find another
    /// path. `is_ended` means that the queue also held the End or Abort of the frame's transaction.
    Retrieved { via: AssociationId, frame: &'a [u8], completion: Completion, is_ended: bool },
}

impl<'a> Handoff<'a> {
    /// Reads a record, and passes it to `take`. Each common kind makes its own call, so an inlined `take` gets only
    /// the code for that kind. Returning the value would double the cost of a hand-off.
    #[inline(always)]
    pub(crate) fn read<T>(record: &'a [u8], take: impl FnOnce(Self) -> T) -> Result<T, BadRecord> {
        let (kind, mut body) = record::parse(record)?;
        let via = AssociationId::get(&mut body)?;
        Ok(match kind {
            MESSAGE => take(Self::Message(get_origin(via, &mut body)?, body)),
            FRAMES => take(Self::Frames(via, Completion::get(&mut body)?, body)),
            _ => take(Self::of_rare_kind(kind, via, body)?),
        })
    }

    #[inline(never)]
    fn of_rare_kind(kind: u8, via: AssociationId, mut body: &'a [u8]) -> Result<Self, BadRecord> {
        Ok(match kind {
            SENT_COPY => Self::SentCopy(via, Tapped::get(&mut body)?, body),
            RETRIEVED | RETRIEVED_BEFORE_END => {
                let completion = Completion::get(&mut body)?;
                Self::Retrieved { via, frame: body, completion, is_ended: kind == RETRIEVED_BEFORE_END }
            }
            UNSENT => {
                let (is_congested, passes) = (body.try_get_u8()? != 0, body.try_get_u8()?);
                Self::Unsent(Unsent { via, frame: body, is_congested, passes })
            }
            _ => return Err(BadRecord),
        })
    }
}

#[inline(always)]
fn get_origin(via: AssociationId, body: &mut &[u8]) -> Result<Origin, BadRecord> {
    // With its length known, the fields need no checks of their own.
    let body = &mut body.split_off(..ORIGIN_LEN).ok_or(BadRecord)?;
    Ok(Origin {
        via,
        label: Label {
            opc: body.try_get_u32_ne()?,
            dpc: body.try_get_u32_ne()?,
            service_indicator: body.try_get_u8()?,
            network_indicator: body.try_get_u8()?,
            priority: body.try_get_u8()?,
            sls: body.try_get_u8()?,
        },
        own_point_code: PointCode::from_word(body.try_get_u32_ne()?),
        is_reassembled: body.try_get_u8()? != 0,
        passes: body.try_get_u8()?,
        visited: body.try_get_u8()?,
        first_millis: NonZero::new(body.try_get_u64_ne()?),
    })
}

/// Writes a [`Handoff::Message`]. Like the functions below, it returns `None` if the outbox is full.
#[inline(always)]
pub(crate) fn write_message(outbox: &mut impl Reserve, origin: &Origin, sccp: &[u8]) -> Option<()> {
    let Origin { via, label, own_point_code, is_reassembled, passes, visited, first_millis } = *origin;
    let body = reserve(outbox, MESSAGE, via, ORIGIN_LEN + sccp.len())?;
    let (mut fields, payload) = body.split_at_mut_checked(ORIGIN_LEN)?;
    fields.put_u32_ne(label.opc);
    fields.put_u32_ne(label.dpc);
    fields.put_slice(&[label.service_indicator, label.network_indicator, label.priority, label.sls]);
    fields.put_u32_ne(own_point_code.word());
    fields.put_slice(&[is_reassembled.into(), passes, visited]);
    fields.put_u64_ne(first_millis.map_or(0, NonZero::get));
    payload.copy_from_slice(sccp);
    Some(())
}

/// Adds a [`Handoff::Frames`], and returns room for frames of `len` octets for the caller to fill.
#[inline(always)]
pub(crate) fn reserve_frames<'a>(
    outbox: &'a mut impl Reserve,
    via: AssociationId,
    completion: &Completion,
    len: usize,
) -> Option<&'a mut [u8]> {
    reserve_with_completion(outbox, FRAMES, via, completion, len)
}

pub(crate) fn write_sent_copy(
    outbox: &mut impl Reserve,
    via: AssociationId,
    tapped: &Tapped,
    frames: &[u8],
) -> Option<()> {
    let mut body = reserve(outbox, SENT_COPY, via, Tapped::ENCODED_LEN + frames.len())?;
    tapped.put(&mut body);
    body.put_slice(frames);
    Some(())
}

pub(crate) fn write_unsent(outbox: &mut impl Reserve, unsent: Unsent<'_>) -> Option<()> {
    let fields = [unsent.is_congested.into(), unsent.passes];
    let mut body = reserve(outbox, UNSENT, unsent.via, fields.len() + unsent.frame.len())?;
    body.put_slice(&fields);
    body.put_slice(unsent.frame);
    Some(())
}

pub(crate) fn write_retrieved(
    outbox: &mut impl Reserve,
    via: AssociationId,
    frame: &[u8],
    completion: &Completion,
    is_ended: bool,
) -> Option<()> {
    let kind = if is_ended { RETRIEVED_BEFORE_END } else { RETRIEVED };
    reserve_with_completion(outbox, kind, via, completion, frame.len())?.put_slice(frame);
    Some(())
}

#[inline(always)]
fn reserve_with_completion<'a>(
    outbox: &'a mut impl Reserve,
    kind: u8,
    via: AssociationId,
    completion: &Completion,
    len: usize,
) -> Option<&'a mut [u8]> {
    let mut body = reserve(outbox, kind, via, completion.encoded_len() + len)?;
    completion.put(&mut body);
    Some(body)
}

/// Adds a record, and returns the `len` octets that follow its association.
#[inline(always)]
fn reserve(outbox: &mut impl Reserve, kind: u8, via: AssociationId, len: usize) -> Option<&mut [u8]> {
    let mut body = record::reserve(outbox, kind, AssociationId::ENCODED_LEN + len)?;
    via.put(&mut body);
    Some(body)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::FrameQueue;
    use crate::base::Side;
    use crate::m3ua::LinkId;
    use crate::mtp::completion::Counters;

    const PAYLOAD: &[u8] = b"payload";

    fn write(outbox: &mut FrameQueue, handoff: Handoff<'_>) -> Option<()> {
        match handoff {
            Handoff::Message(origin, sccp) => write_message(outbox, &origin, sccp),
            Handoff::Frames(via, completion, frames) => {
                reserve_frames(outbox, via, &completion, frames.len())
                    .map(|room| room.copy_from_slice(frames))
            }
            Handoff::SentCopy(via, tapped, frames) => write_sent_copy(outbox, via, &tapped, frames),
            Handoff::Unsent(unsent) => write_unsent(outbox, unsent),
            Handoff::Retrieved { via, frame, completion, is_ended } => {
                write_retrieved(outbox, via, frame, &completion, is_ended)
            }
        }
    }

    #[test]
    fn every_kind_is_read_back_and_a_cut_record_is_refused() {
        let via = AssociationId::new(LinkId::new(1023), 15);
        let label = Label { opc: 1, dpc: 2, service_indicator: 3, network_indicator: 4, priority: 5, sls: 6 };
        let origin = Origin {
            via,
            label,
            own_point_code: PointCode::new(crate::base::NetworkId::new(16), 17),
            is_reassembled: true,
            passes: 7,
            visited: 8,
            first_millis: NonZero::new(9),
        };
        let plain = |counters| Completion { counters, tapped: None };
        let traffic = |to| Counters::traffic(10, 11, to);
        let tapped = Tapped { dialogue: Default::default(), to: Side::Service, mirrors: 12, generation: 13 };
        let completion = Completion { counters: traffic(Side::Service), tapped: Some(tapped) };
        for written in [
            Handoff::Message(origin, PAYLOAD),
            Handoff::Frames(via, plain(traffic(Side::Network)), PAYLOAD),
            Handoff::Frames(via, plain(Counters::mirror(14)), PAYLOAD),
            Handoff::SentCopy(via, tapped, PAYLOAD),
            Handoff::Unsent(Unsent { via, frame: PAYLOAD, is_congested: true, passes: 15 }),
            Handoff::Retrieved { via, frame: PAYLOAD, completion, is_ended: true },
            Handoff::Retrieved { via, frame: PAYLOAD, completion: plain(Counters::NONE), is_ended: false },
        ] {
            let mut outbox = FrameQueue::new(100);
            write(&mut outbox, written).unwrap();
            let record = outbox.frames().next().unwrap();
            assert_eq!(Handoff::read(record, |read| format!("{read:?}")).unwrap(), format!("{written:?}"));
            assert!(
                (0..record.len() - PAYLOAD.len()).all(|len| Handoff::read(&record[..len], drop).is_err())
            );
        }
    }
}
