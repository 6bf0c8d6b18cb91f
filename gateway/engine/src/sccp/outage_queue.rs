//! One worker's messages that wait for one link, or for another way to their destination, as records:
//!
//! ```text
//! | state | 0 | association: 2 | length of the record: 4 | deadline: 8 | sender's id: 4 | completion | M3UA DATA |
//! ```

use std::time::Duration;

use capgate_parser::m3ua::{Data, DataHeader, Label, Message, declared_len};
use capgate_parser::sccp::Envelope;
use capgate_parser::tcap::TransactionId;

use crate::base::FrameQueue;
use crate::base::Time;
use crate::m3ua::AssociationId;
use crate::mtp::completion::Completion;
use crate::settings;
use crate::worker::egress::{Path, unsegmented};

const HEADER_LEN: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    Waits,
    Sent,
    GivenUp,
}

/// When a message came to wait.
#[derive(Clone, Copy, Debug)]
pub(crate) enum QueueClass {
    /// It came back from the send queue of a failed association, so it is older than all in the other lane.
    Stranded,
    Fresh,
}

pub(crate) struct Record<'a> {
    pub fate: Fate,
    pub via: AssociationId,
    pub deadline: Time,
    /// The value of its originating transaction id, or 0.
    pub otid: u32,
    pub completion: Completion,
    pub frame: &'a [u8],
}

impl<'a> Record<'a> {
    fn parse(record: &'a [u8]) -> Option<Self> {
        let (&[fate, _, high, low, _, _, _, _, deadline @ .., a, b, c, d], rest) =
            record.split_first_chunk::<HEADER_LEN>()?;
        let (completion, frame) = Completion::split(rest)?;
        Some(Self {
            fate: *[Fate::Waits, Fate::Sent, Fate::GivenUp].get(usize::from(fate))?,
            via: AssociationId(u16::from_be_bytes([high, low])),
            deadline: Time::from_micros(u64::from_be_bytes(deadline)),
            otid: u32::from_be_bytes([a, b, c, d]),
            completion,
            frame,
        })
    }

    pub(crate) fn data(&self) -> Option<Data<'a>> {
        Message::parse(self.frame).and_then(Data::parse).ok()
    }
}

/// Every worker has one for every link, so the lanes get their memory only at the link's first outage.
#[derive(Debug)]
pub(crate) struct OutageQueue {
    wait: Duration,
    limit: usize,
    lanes: [FrameQueue; 2],
}

impl OutageQueue {
    pub(crate) fn new(link: &settings::Link) -> Self {
        Self::with_limits(link.outage_wait, limit_of(link))
    }

    pub(crate) fn reconfigure(&mut self, link: &settings::Link) {
        (self.wait, self.limit) = (link.outage_wait, limit_of(link));
    }

    fn with_limits(wait: Duration, limit: usize) -> Self {
        Self { wait, limit, lanes: [FrameQueue::new(0), FrameQueue::new(0)] }
    }

    /// Leaves one without room in its place, which costs no allocation.
    pub(crate) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::with_limits(Duration::ZERO, 0))
    }

    pub(crate) fn len(&self) -> usize {
        self.lanes.iter().map(FrameQueue::len).sum()
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.lanes.iter().all(FrameQueue::is_empty)
    }

    /// `None` if there is no room. The message is kept whole, since the link that it leaves by decides its
    /// form.
    pub(crate) fn push(
        &mut self,
        now: Time,
        lane: QueueClass,
        path: Path,
        envelope: Envelope<'_>,
        (otid, data): (Option<TransactionId>, &[u8]),
        completion: &Completion,
    ) -> Option<()> {
        let (envelope, sccp_len) = unsegmented(envelope, data.len())?;
        let Path { point_code: dpc, via, network_indicator, priority, sls } = path;
        let header =
            DataHeader::new(None, Label { dpc, network_indicator, priority, sls, ..Label::default() });
        let len = HEADER_LEN + completion.encoded_len() + header.encoded_len(sccp_len);
        // A new size holds from the next time that nothing waits.
        if self.is_empty() && self.lanes[0].limit() != self.limit {
            self.lanes = [FrameQueue::new(self.limit), FrameQueue::new(self.limit)];
        }
        if self.len() + len > self.lanes[0].limit() {
            return None;
        }
        let (head, rest) = self.lanes[lane as usize].reserve(len)?.split_at_mut(HEADER_LEN);
        let [high, low] = via.0.to_be_bytes();
        head[..8]
            .copy_from_slice([[Fate::Waits as u8, 0, high, low], (len as u32).to_be_bytes()].as_flattened());
        head[8..16].copy_from_slice(&(now + self.wait).micros().to_be_bytes());
        head[16..].copy_from_slice(&otid.map_or(0, TransactionId::value).to_be_bytes());
        envelope
            .write(header.write(completion.write(rest), sccp_len).ok()?, data.len())
            .ok()?
            .copy_from_slice(data);
        Some(())
    }

    /// Lets `decide` settle each message that still waits, the oldest first.
    pub(crate) fn review(&mut self, mut decide: impl FnMut(&Record<'_>) -> Fate) {
        for lane in &mut self.lanes {
            let mut rest = lane.unsent_mut();
            while let Some(record) = declared_len(rest).and_then(|len| rest.split_off_mut(..len)) {
                if let Some(waiting) = Record::parse(record).filter(|record| record.fate == Fate::Waits) {
                    record[0] = decide(&waiting) as u8;
                }
            }
        }
    }

    /// Removes the oldest message that will not be sent, and copies its frame to `out`.
    pub(crate) fn pop_lost<'a>(&mut self, now: Time, out: &'a mut [u8]) -> Option<(AssociationId, &'a [u8])> {
        for lane in &mut self.lanes {
            loop {
                let first = lane.frames().next().and_then(Record::parse);
                let Some(Record { fate, via, completion, frame, .. }) =
                    first.filter(|first| first.fate != Fate::Waits || first.deadline <= now)
                else {
                    break;
                };
                let len = frame.len();
                if fate != Fate::Sent {
                    out[..len].copy_from_slice(frame);
                }
                lane.consume(HEADER_LEN + completion.encoded_len() + len);
                if fate != Fate::Sent {
                    return Some((via, &out[..len]));
                }
            }
        }
        None
    }
}

fn limit_of(link: &settings::Link) -> usize {
    if link.outage_wait.is_zero() { 0 } else { link.outage_queue_len }
}
