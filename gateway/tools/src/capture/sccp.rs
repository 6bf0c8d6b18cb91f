//! Reads connectionless SCCP, and reassembles its segments (Q.714 4.1.1.2).

use std::time::Duration;

use capgate_parser::m3ua::Label;
use capgate_parser::sccp::{Delivery, Format, Message, Reassembly, Segmentation};
use smallvec::SmallVec;

use super::lru_table::LruTable;
use super::output::{Output, Position};
use super::{Content, Skip, Summary};

const LAYER: &str = "SCCP";
const MAX_OPEN: usize = 1024;
/// The longest T(reassembly).
const TIMEOUT: Duration = Duration::from_secs(20);

pub(super) fn parses(octets: &[u8]) -> bool {
    Message::parse(octets).is_ok()
}

/// Returns whether the octets start with the type of a UDT, an XUDT, an LUDT or one of their returns.
pub(super) fn has_connectionless_type(octets: &[u8]) -> bool {
    matches!(octets, [0x09 | 0x0a | 0x11..=0x14, ..])
}

/// Returns whether the type is connectionless, and the first pointer leads just past the pointers.
pub(super) fn has_header(octets: &[u8]) -> bool {
    matches!(octets, [0x09 | 0x0a, _, 3, ..] | [0x11 | 0x12, _, _, 4, ..] | [0x13 | 0x14, _, _, 7, 0, ..])
}

/// Returns whether the octets are one message with nothing after it.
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
struct SegmentedMessageKey {
    reference: u32,
    point_codes: Option<(u32, u32)>,
    calling: SmallVec<[u8; 24]>,
}

struct PartialMessage {
    since: Position,
    label: Option<Label>,
    first_segment: Vec<u8>,
    data: Box<Reassembly>,
    /// The count of remaining segments that the next one has to show.
    expected: u8,
    /// The segments that arrived before an earlier one, which was lost and which SCTP then sent again.
    out_of_order: Vec<(Segmentation, Vec<u8>)>,
}

impl PartialMessage {
    /// Returns whether this message still lacks `segment`.
    fn awaits(&self, segment: Segmentation) -> bool {
        segment.remaining <= self.expected
            && self.out_of_order.iter().all(|(held, _)| held.remaining != segment.remaining)
    }

    /// Adds a segment. Returns whether the reassembly is over, because the message is whole or cannot be
    /// reassembled.
    fn add(&mut self, segmentation: Segmentation, share: &[u8], output: &mut Output<'_>) -> bool {
        self.out_of_order.push((segmentation, share.to_vec()));
        while let Some(index) = self.out_of_order.iter().position(|(held, _)| held.remaining == self.expected)
        {
            let (segmentation, share) = self.out_of_order.swap_remove(index);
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
    pub output: Output<'c>,
    /// The incomplete messages. The key includes the channel, because a capture at an STP sees the same
    /// segments arrive and leave.
    partials: LruTable<(SegmentedMessageKey, u64), PartialMessage>,
}

impl<'c> Ss7<'c> {
    pub(super) fn new(output: Output<'c>) -> Self {
        Self { output, partials: LruTable::new(MAX_OPEN) }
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
            // SCCP returns only one segment of a message, so there is nothing to wait for.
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
        let here = output.position(octets);
        let is_stale = |partial: &PartialMessage| here.stamp.is_further_than(TIMEOUT, partial.since.stamp);
        while let Some(stale) = partials.pop_oldest_if(is_stale) {
            stale.close(output);
        }
        let identity = SegmentedMessageKey {
            reference: segmentation.reference,
            point_codes: label.map(|label| (label.opc, label.dpc)),
            calling: message.envelope().calling.into(),
        };
        let mut key = (identity, output.channel);
        let partial = if segmentation.first {
            if let Some(displaced) = partials.remove(&key) {
                displaced.close(output);
            }
            let new = || PartialMessage {
                since: here,
                label,
                first_segment: octets.to_vec(),
                data: Box::default(),
                expected: segmentation.remaining,
                out_of_order: Vec::new(),
            };
            Some(partials.get_or_insert(key.clone(), new, |oldest| oldest.close(output)))
        } else {
            let fits = |partial: &PartialMessage| partial.awaits(segmentation) && !is_stale(partial);
            // After a changeover, the rest of a message arrives on another channel.
            if partials.get(&key).is_none()
                && let Some(((_, channel), _)) =
                    partials.iter().find(|(other, partial)| other.0 == key.0 && fits(partial))
            {
                key.1 = *channel;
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
