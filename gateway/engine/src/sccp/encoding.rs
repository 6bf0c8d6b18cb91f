//! Writes an SCCP message into M3UA frames, in a form that its link can carry: whole, as an LUDT, or in
//! segments.

use capgate_parser::edit::Edited;
use capgate_parser::m3ua::{DataHeader, Label};
use capgate_parser::sccp::{Delivery, Envelope, Format, MAX_DATA_LEN, Segments};

use super::Sccp;
use super::udt::Udt;
use crate::m3ua::AssociationId;
use crate::mtp::completion::{Completion, Counters};
use crate::mtp::{Path, handoff};
use crate::observe::{DropReason, Env};
use crate::settings;
use crate::settings::{MAX_NODES, MAX_WORKERS};

/// The longest SCCP message that a broadband link carries. The limit also keeps a frame within what peers
/// accept.
const MAX_LUDT_LEN: usize = 4091;

/// The segmentation references of one worker: `| node: 3 | worker: 6 | count: 15 |`.
///
/// A peer tells the segments of two messages apart by point code, calling address and reference
/// (Q.714 4.1.1.2), and the first two are the same for all workers of all nodes of a cluster.
#[derive(Debug)]
pub(super) struct SegmentReferences(u32);

impl SegmentReferences {
    const COUNT_BITS: u32 = 24 - (MAX_NODES * MAX_WORKERS).ilog2();
    const COUNT_MASK: u32 = (1 << Self::COUNT_BITS) - 1;

    /// Starts the count from the clock, because a peer may still hold segments from the previous process.
    pub(super) fn new(node: u8, worker: usize, start_millis: u64) -> Self {
        let owner = usize::from(node) * MAX_WORKERS + worker;
        Self((owner as u32) << Self::COUNT_BITS | start_millis as u32 & Self::COUNT_MASK)
    }

    fn take(&mut self) -> u32 {
        self.0 = self.0 & !Self::COUNT_MASK | (self.0 + 1) & Self::COUNT_MASK;
        self.0
    }
}

impl Sccp {
    /// Does the work of [`send`](Self::send) for a message that [`start_message`](crate::mtp::Mtp::start_message) takes.
    /// Returns `None`, and does nothing, for any other.
    #[inline(never)]
    pub(super) fn send_whole(
        &mut self,
        path: &Path,
        envelope: &Envelope<'_>,
        data: &Edited<'_>,
        counters: Counters,
    ) -> Option<()> {
        let len = envelope.encoded_len(data.encoded_len()).filter(|_| envelope.format != Format::Long)?;
        write_sccp(self.mtp.start_message(|| *path, len as u16, counters)?, envelope, data);
        Some(())
    }

    /// Works like [`send_whole`](Self::send_whole) for a UDT or XUDT between two stored addresses, and returns the
    /// `data_len` octets that the caller has to fill.
    #[inline(always)]
    pub(crate) fn start_udt(
        &mut self,
        path: impl Fn() -> Path,
        udt: Udt<'_>,
        data_len: u8,
        counters: Counters,
    ) -> Option<&mut [u8]> {
        udt.write(self.mtp.start_message(path, udt.encoded_len(data_len), counters)?)
    }

    /// Queues a message for `via` under `label`, without looking for any other association.
    pub(crate) fn send_labelled(
        &mut self,
        env: &Env<'_>,
        via: AssociationId,
        label: Label,
        envelope: &Envelope<'_>,
        data: &Edited<'_>,
        completion: &Completion,
    ) -> Result<(), DropReason> {
        let link = &env.config.links[via.link().index()];
        let header = self.mtp.header(via, label);
        match fitting_len(link, envelope, data.encoded_len()) {
            Some(len) => self.mtp.enqueue(
                env,
                via,
                (header.encoded_len(len), 1),
                completion,
                #[inline(always)]
                |frame| write_frame(frame, &header, envelope, len, data),
            ),
            None => self.send_reshaped(env, via, &header, *envelope, data, completion),
        }
    }

    /// Sends a message that does not fit the link as it is: as an LUDT, as XUDT segments or, if it is a
    /// return, cut short.
    #[cold]
    fn send_reshaped(
        &mut self,
        env: &Env<'_>,
        via: AssociationId,
        header: &DataHeader,
        mut envelope: Envelope<'_>,
        data: &Edited<'_>,
        completion: &Completion,
    ) -> Result<(), DropReason> {
        let link = &env.config.links[via.link().index()];
        let mut buffer = [0; MAX_DATA_LEN];
        let mut data = data.write(&mut buffer).map_err(|_| DropReason::TooLong)?;
        if let Delivery::Returned(_) = envelope.delivery {
            // A return keeps its form and is never segmented. Its start is enough to tell the sender which
            // message it was.
            let longest = (0..=data.len()).rev().find(|&len| fitting_len(link, &envelope, len).is_some());
            data = &data[..longest.ok_or(DropReason::TooLong)?];
        } else if link.ludt {
            envelope.format = Format::Long;
        } else if envelope.format == Format::Long {
            envelope.format = Format::Extended;
        }
        if let Some(len) = fitting_len(link, &envelope, data.len()) {
            let write =
                |frame: &mut [u8]| write_frame(frame, header, &envelope, len, &Edited::unchanged(data));
            return self.mtp.enqueue(env, via, (header.encoded_len(len), 1), completion, write);
        }

        let segments = Segments::new(envelope, data, link.max_sccp_length, self.references.take())
            .map_err(|_| DropReason::TooLong)?;
        let measured = segments
            .filter_map(|(envelope, share)| Some((envelope, share, envelope.encoded_len(share.len())?)));
        let total = measured.clone().map(|(_, _, len)| header.encoded_len(len)).sum();
        if total > handoff::MAX_FRAMES_LEN {
            return Err(DropReason::TooLong);
        }
        self.mtp.enqueue(env, via, (total, measured.clone().count()), completion, |mut room| {
            for (envelope, share, len) in measured {
                let frame;
                (frame, room) = room.split_at_mut(header.encoded_len(len));
                write_frame(frame, header, &envelope, len, &Edited::unchanged(share));
            }
        })
    }
}

/// Returns the length of the SCCP message, or `None` if the link cannot carry it.
#[inline(always)]
fn fitting_len(link: &settings::Link, envelope: &Envelope<'_>, data_len: usize) -> Option<usize> {
    let len = envelope.encoded_len(data_len)?;
    let fits = if envelope.format == Format::Long {
        // An LUDTS goes only to a peer that has sent an LUDT.
        (link.ludt || matches!(envelope.delivery, Delivery::Returned(_))) && len <= MAX_LUDT_LEN
    } else {
        len <= link.max_sccp_length
    };
    fits.then_some(len)
}

#[inline(always)]
fn write_frame(
    frame: &mut [u8],
    header: &DataHeader,
    envelope: &Envelope<'_>,
    sccp_len: usize,
    data: &Edited<'_>,
) {
    match header.write(frame, sccp_len) {
        Ok(sccp) => write_sccp(sccp, envelope, data),
        Err(_) => debug_assert!(false, "each layer has measured itself"),
    }
}

#[inline(always)]
pub(crate) fn write_sccp(out: &mut [u8], envelope: &Envelope<'_>, data: &Edited<'_>) {
    let is_written =
        matches!(envelope.write(out, data.encoded_len()).map(|slot| data.write(slot)), Ok(Ok(_)));
    debug_assert!(is_written, "each layer has measured itself");
}

/// Returns the envelope that holds `data_len` octets in one message, and the length of that message.
pub(crate) fn unsegmented(mut envelope: Envelope<'_>, data_len: usize) -> Option<(Envelope<'_>, usize)> {
    if envelope.encoded_len(data_len).is_none() {
        envelope.format = Format::Long;
    }
    Some((envelope, envelope.encoded_len(data_len)?))
}

/// Makes an XUDTS of an LUDTS for a peer that is not known to have sent an LUDT, unless its link takes those.
pub(crate) fn fit_return<'a>(mut envelope: Envelope<'a>, link: &settings::Link) -> Envelope<'a> {
    if matches!(envelope.delivery, Delivery::Returned(_)) && envelope.format == Format::Long && !link.ludt {
        envelope.format = Format::Extended;
    }
    envelope
}
