//! Connectionless SCCP, and the joining of its segments (Q.714 4.1.1.2).

use std::time::Duration;

use capgate_parser::m3ua::Label;
use capgate_parser::sccp::{Delivery, Format, Message, Reassembly, Segmentation, Variant};
use smallvec::SmallVec;

use super::output::{Output, Place};
use super::table::Table;
use super::{Content, Skip, Summary};

const LAYER: &str = "SCCP";
const MAX_OPEN: usize = 1024;
/// The longest T(reassembly).
const TIMEOUT: Duration = Duration::from_secs(20);

pub(super) fn parses(octets: &[u8]) -> bool {
    Message::parse(octets).is_ok()
}

/// UDT, XUDT, LUDT or one of their returns.
pub(super) fn has_connectionless_type(octets: &[u8]) -> bool {
    matches!(octets, [0x09 | 0x0a | 0x11..=0x14, ..])
}

/// Whether the type is connectionless, and the first pointer leads just past the pointers.
pub(super) fn has_header(octets: &[u8]) -> bool {
    matches!(octets, [0x09 | 0x0a, _, 3, ..] | [0x11 | 0x12, _, _, 4, ..] | [0x13 | 0x14, _, _, 7, 0, ..])
}

/// Whether the octets are one message with nothing behind it.
pub(super) fn is_whole(octets: &[u8]) -> bool {
    Message::parse(octets).is_ok_and(|message| {
        let (envelope, data) = (message.envelope(), message.data());
        // An empty optional part may still have its end marker.
        let is_marked = |len| envelope.format != Format::Unitdata && octets.get(len..) == Some(&[0]);
        data.as_ptr_range().end == octets.as_ptr_range().end
            || envelope.encoded_len(data.len()).is_some_and(|len| len >= octets.len() || is_marked(len))
    })
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Identity {
    reference: u32,
    point_codes: Option<(u32, u32)>,
    calling: SmallVec<[u8; 24]>,
}

struct Partial {
    since: Place,
    label: Option<Label>,
    first_segment: Vec<u8>,
    data: Box<Reassembly>,
    /// The count of remaining segments that the next one has to show.
    expected: u8,
    /// Segments that the capture saw ahead of a lost one, which SCTP then sent again.
    early: Vec<(Segmentation, Vec<u8>)>,
}

impl Partial {
    fn awaits(&self, segment: Segmentation) -> bool {
        segment.remaining <= self.expected
            && self.early.iter().all(|(held, _)| held.remaining != segment.remaining)
    }

    /// Tells whether the message is done with: whole, or beyond joining.
    fn add(&mut self, segmentation: Segmentation, share: &[u8], output: &mut Output<'_>) -> bool {
        self.early.push((segmentation, share.to_vec()));
        while let Some(index) = self.early.iter().position(|(held, _)| held.remaining == self.expected) {
            let (segmentation, share) = self.early.swap_remove(index);
            match (self.data.push(segmentation, &share), Message::parse(&self.first_segment)) {
                (Ok(None), _) => self.expected = self.expected.saturating_sub(1),
                (Ok(Some(data)), Ok(first)) => {
                    let mut envelope = first.envelope();
                    if let (Some(first), Delivery::Forward { in_sequence, .. }) =
                        (envelope.segmentation.take(), &mut envelope.delivery)
                    {
                        *in_sequence = first.in_sequence;
                    }
                    output.message(self.label, Some(envelope), data, Content::SccpData);
                    return true;
                }
                (Err(error), _) | (_, Err(error)) => {
                    output.fault_at(self.since, LAYER, format_args!("cannot join the segments: {error}"));
                    return true;
                }
            }
        }
        output.skip(Skip::Fragment);
        false
    }

    fn close(self, output: &mut Output<'_>) {
        output.fault_at(self.since, LAYER, "a segment of this message is missing");
    }
}

/// The layers from MTP3 up.
pub(super) struct Ss7<'c> {
    pub variant: Variant,
    pub output: Output<'c>,
    /// By path too: at a transfer point the same segments are seen coming and going.
    partials: Table<(Identity, u64), Partial>,
}

impl<'c> Ss7<'c> {
    pub(super) fn new(variant: Variant, output: Output<'c>) -> Self {
        Self { variant, output, partials: Table::new(MAX_OPEN) }
    }

    pub(super) fn read_user_part(&mut self, label: Label, payload: &[u8]) {
        match label.service_indicator {
            Label::SCCP => self.read_sccp(Some(label), payload),
            other => self.output.skip(Skip::UserPart(other)),
        }
    }

    pub(super) fn read_sccp(&mut self, label: Option<Label>, octets: &[u8]) {
        let message = match (Message::parse(octets), octets) {
            (Ok(message), _) => message,
            (_, [0x01..=0x08 | 0x0b..=0x10, ..]) => return self.output.skip(Skip::ConnectionOriented),
            (Err(error), _) => return self.output.malformed(LAYER, octets, error),
        };
        let mut envelope = message.envelope();
        match (envelope.segmentation, envelope.delivery) {
            (Some(segmentation), Delivery::Forward { .. }) => {
                return self.read_segment(label, octets, message, segmentation);
            }
            (Some(Segmentation { first: true, remaining: 0, .. }), _) => envelope.segmentation = None,
            // Only one segment of a message comes back, so there is nothing to wait for.
            _ => {}
        }
        self.output.message(label, Some(envelope), message.data(), Content::SccpData);
    }

    fn read_segment(
        &mut self,
        label: Option<Label>,
        octets: &[u8],
        message: Message<'_>,
        segmentation: Segmentation,
    ) {
        let Self { output, partials, .. } = self;
        let here = output.place(octets);
        let is_stale = |partial: &Partial| here.stamp.is_further_than(TIMEOUT, partial.since.stamp);
        while let Some(stale) = partials.pop_oldest_if(is_stale) {
            stale.close(output);
        }
        let identity = Identity {
            reference: segmentation.reference,
            point_codes: label.map(|label| (label.opc, label.dpc)),
            calling: message.envelope().calling.into(),
        };
        let mut key = (identity, output.path);
        let partial = if segmentation.first {
            if let Some(displaced) = partials.remove(&key) {
                displaced.close(output);
            }
            let new = || Partial {
                since: here,
                label,
                first_segment: octets.to_vec(),
                data: Box::default(),
                expected: segmentation.remaining,
                early: Vec::new(),
            };
            Some(partials.get_or_insert(key.clone(), new, |oldest| oldest.close(output)))
        } else {
            let fits = |partial: &Partial| partial.awaits(segmentation) && !is_stale(partial);
            // After a changeover, the rest of a message takes another path.
            if partials.get(&key).is_none()
                && let Some(((_, path), _)) =
                    partials.iter().find(|(other, partial)| other.0 == key.0 && fits(partial))
            {
                key.1 = *path;
            }
            partials.get(&key).filter(|partial| fits(partial))
        };
        match partial.map(|partial| partial.add(segmentation, message.data(), output)) {
            Some(true) => drop(partials.remove(&key)),
            Some(false) => {}
            None => output.fault(LAYER, octets, "this segment follows no first segment"),
        }
    }

    pub(super) fn finish(mut self) -> anyhow::Result<Summary> {
        self.partials.into_values().for_each(|partial| partial.close(&mut self.output));
        self.output.finish()
    }
}
