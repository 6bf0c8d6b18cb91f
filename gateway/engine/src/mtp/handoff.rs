//! What one worker sends to another, as records in a [`FrameQueue`]:
//!
//! ```text
//! | kind | flags | association: 2 | length of the record: 4 | body |
//! ```

use std::num::NonZero;

use capgate_parser::m3ua::Label;

use crate::base::FrameQueue;
use crate::m3ua::AssociationId;
use crate::mtp::completion::{Completion, MAX_COMPLETION_LEN};
use crate::worker::inbound::Origin;

/// The runtime moves whole records, so it has to have room for this much.
pub const MAX_HANDOFF_LEN: usize = 64 << 10;

/// The most octets that the frames of one message may have.
pub(crate) const MAX_FRAMES_LEN: usize = MAX_HANDOFF_LEN - HEADER_LEN - MAX_COMPLETION_LEN;

const HEADER_LEN: usize = 8;
/// With the nodes that the message has visited.
const LABEL_LEN: usize = 13;
const TIME_LEN: usize = 8;

const MESSAGE: u8 = 0;
const FRAMES: u8 = 1;
const UNSENT: u8 = 2;
const STRANDED: u8 = 3;
const DEPARTURE: u8 = 4;
/// The other bits of the flags count the workers that have passed the record on.
const REASSEMBLED: u8 = 0x80;
const CONGESTED: u8 = 0x80;

/// A frame that an association could not send.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unsent<'a> {
    pub via: AssociationId,
    pub frame: &'a [u8],
    /// The queue was full. Otherwise the way was lost.
    pub is_congested: bool,
    /// How many workers have looked for its original in vain.
    pub passes: u8,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Handoff<'a> {
    /// An SCCP message for the receiver's table.
    Message(Origin, &'a [u8]),
    /// The frames of one message, for an association of the receiver's.
    Frames(AssociationId, Completion, &'a [u8]),
    /// The frames of a message that the receiver has tapped, and that has left by the association.
    Departure(AssociationId, Completion, &'a [u8]),
    /// A frame that the receiver may have written, and that has been given up.
    Unsent(Unsent<'a>),
    /// The same, but not given up yet.
    Stranded { via: AssociationId, frame: &'a [u8], completion: Completion, is_ended: bool },
}

impl<'a> Handoff<'a> {
    pub(crate) fn parse(record: &'a [u8]) -> Option<Self> {
        let (&[kind, flags, high, low, ..], body) = record.split_first_chunk::<HEADER_LEN>()?;
        let via = AssociationId(u16::from_be_bytes([high, low]));
        match kind {
            FRAMES => {
                Completion::split(body).map(|(completion, frames)| Self::Frames(via, completion, frames))
            }
            DEPARTURE => {
                Completion::split(body).map(|(completion, frames)| Self::Departure(via, completion, frames))
            }
            STRANDED => Completion::split(body).map(|(completion, frame)| Self::Stranded {
                via,
                frame,
                completion,
                is_ended: flags != 0,
            }),
            UNSENT => {
                let (is_congested, passes) = (flags & CONGESTED != 0, flags & !CONGESTED);
                Some(Self::Unsent(Unsent { via, frame: body, is_congested, passes }))
            }
            _ => {
                let (
                    &[a, b, c, d, e, f, g, h, service_indicator, network_indicator, priority, sls, visited],
                    sccp,
                ) = body.split_first_chunk::<LABEL_LEN>()?;
                let (&millis, sccp) = sccp.split_first_chunk::<TIME_LEN>()?;
                let (opc, dpc) = (u32::from_ne_bytes([a, b, c, d]), u32::from_ne_bytes([e, f, g, h]));
                let label = Label { opc, dpc, service_indicator, network_indicator, priority, sls };
                let origin = Origin {
                    via,
                    label,
                    is_reassembled: flags & REASSEMBLED != 0,
                    passes: flags & !REASSEMBLED,
                    visited,
                    first_millis: NonZero::new(u64::from_ne_bytes(millis)),
                };
                Some(Self::Message(origin, sccp))
            }
        }
    }
}

/// `None`, here and below, if the outbox is full.
pub(crate) fn write_message(outbox: &mut FrameQueue, origin: Origin, sccp: &[u8]) -> Option<()> {
    let flags = if origin.is_reassembled { REASSEMBLED } else { 0 } | origin.passes;
    let (label, rest) = reserve(outbox, MESSAGE, flags, origin.via, LABEL_LEN + TIME_LEN + sccp.len())?
        .split_at_mut(LABEL_LEN);
    let Label { opc, dpc, service_indicator, network_indicator, priority, sls } = origin.label;
    label[LABEL_LEN - 1] = origin.visited;
    label[..LABEL_LEN - 1].copy_from_slice(
        [opc.to_ne_bytes(), dpc.to_ne_bytes(), [service_indicator, network_indicator, priority, sls]]
            .as_flattened(),
    );
    let (millis, rest) = rest.split_at_mut(TIME_LEN);
    millis.copy_from_slice(&origin.first_millis.map_or(0, NonZero::get).to_ne_bytes());
    rest.copy_from_slice(sccp);
    Some(())
}

#[inline(always)]
pub(crate) fn reserve_frames<'a>(
    outbox: &'a mut FrameQueue,
    via: AssociationId,
    completion: &Completion,
    len: usize,
) -> Option<&'a mut [u8]> {
    reserve(outbox, FRAMES, 0, via, completion.encoded_len() + len).map(|body| completion.write(body))
}

pub(crate) fn write_departure(
    outbox: &mut FrameQueue,
    via: AssociationId,
    completion: &Completion,
    frames: &[u8],
) -> Option<()> {
    reserve(outbox, DEPARTURE, 0, via, completion.encoded_len() + frames.len())
        .map(|body| completion.write(body).copy_from_slice(frames))
}

pub(crate) fn write_unsent(outbox: &mut FrameQueue, unsent: Unsent<'_>) -> Option<()> {
    let flags = if unsent.is_congested { CONGESTED } else { 0 } | unsent.passes;
    reserve(outbox, UNSENT, flags, unsent.via, unsent.frame.len())
        .map(|body| body.copy_from_slice(unsent.frame))
}

pub(crate) fn write_stranded(
    outbox: &mut FrameQueue,
    via: AssociationId,
    frame: &[u8],
    completion: &Completion,
    is_ended: bool,
) -> Option<()> {
    reserve(outbox, STRANDED, is_ended.into(), via, completion.encoded_len() + frame.len())
        .map(|body| completion.write(body).copy_from_slice(frame))
}

fn reserve(
    outbox: &mut FrameQueue,
    kind: u8,
    flags: u8,
    via: AssociationId,
    len: usize,
) -> Option<&mut [u8]> {
    let (header, body) = outbox.reserve(HEADER_LEN + len)?.split_at_mut(HEADER_LEN);
    let [high, low] = via.0.to_be_bytes();
    header.copy_from_slice(
        [[kind, flags, high, low], ((HEADER_LEN + len) as u32).to_be_bytes()].as_flattened(),
    );
    Some(body)
}
