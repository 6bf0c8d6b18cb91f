//! The messages of one worker that wait for one link, or for another path to their destination.
//!
//! Each is a [record] whose kind is its [`HoldState`], and whose body is:
//!
//! ```text
//! | association: 2 | deadline: 8 | originating transaction id: 4 | completion | M3UA DATA |
//! ```

use std::time::Duration;

use bytes::{Buf, BufMut};
use capgate_parser::m3ua::{Data, DataHeader, Label, Message};
use capgate_parser::sccp::Envelope;
use capgate_parser::tcap::TransactionId;

use super::encoding::unsegmented;
use crate::base::record::{self, BadRecord};
use crate::base::{FrameQueue, Time};
use crate::m3ua::AssociationId;
use crate::mtp::Path;
use crate::mtp::completion::Completion;
use crate::settings;

/// The length of the fields that precede the completion.
const FIELDS_LEN: usize = AssociationId::ENCODED_LEN + 8 + 4;

/// The state of a message in the queue. Only the oldest can be removed, so others stay after they were sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HoldState {
    Waiting,
    Sent,
    GivenUp,
}

/// Where a message came from, which decides its turn.
#[derive(Clone, Copy, Debug)]
pub(crate) enum QueueClass {
    /// The message was in the send queue of a failed association, so it is older than any of the other class.
    Retrieved,
    /// The message had no path when it was to be sent.
    New,
}

/// A message in an outage queue.
pub(crate) struct HeldMessage<'a> {
    state: HoldState,
    deadline: Time,
    pub via: AssociationId,
    /// The value of the message's originating transaction id, or 0 if it has none.
    pub otid: u32,
    pub completion: Completion,
    pub frame: &'a [u8],
}

impl<'a> HeldMessage<'a> {
    fn parse(record: &'a [u8]) -> Result<Self, BadRecord> {
        let (kind, mut body) = record::parse(record)?;
        Ok(Self {
            state: *[HoldState::Waiting, HoldState::Sent, HoldState::GivenUp]
                .get(usize::from(kind))
                .ok_or(BadRecord)?,
            via: AssociationId::get(&mut body)?,
            deadline: Time::from_micros(body.try_get_u64_ne()?),
            otid: body.try_get_u32_ne()?,
            completion: Completion::get(&mut body)?,
            frame: body,
        })
    }

    pub(crate) fn data(&self) -> Option<Data<'a>> {
        Message::parse(self.frame).and_then(Data::parse).ok()
    }
}

/// Every worker has an outage queue for every link, so a queue gets its memory only at the link's first outage.
#[derive(Debug)]
pub(crate) struct OutageQueue {
    wait: Duration,
    limit: usize,
    /// The records of each [`QueueClass`].
    classes: [FrameQueue; 2],
}

impl OutageQueue {
    pub(crate) fn new(link: &settings::Link) -> Self {
        Self::with_limits(link.outage_wait, limit_of(link))
    }

    pub(crate) fn reconfigure(&mut self, link: &settings::Link) {
        (self.wait, self.limit) = (link.outage_wait, limit_of(link));
    }

    fn with_limits(wait: Duration, limit: usize) -> Self {
        Self { wait, limit, classes: [FrameQueue::new(0), FrameQueue::new(0)] }
    }

    /// Takes the queue, and leaves one without room in its place, which costs no allocation.
    pub(crate) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::with_limits(Duration::ZERO, 0))
    }

    pub(crate) fn len(&self) -> usize {
        self.classes.iter().map(FrameQueue::len).sum()
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.classes.iter().all(FrameQueue::is_empty)
    }

    /// Queues a message, or returns `None` if there is no room. The message is not segmented yet, because that
    /// depends on the link that will send it.
    pub(crate) fn push(
        &mut self,
        now: Time,
        class: QueueClass,
        path: Path,
        envelope: Envelope<'_>,
        (otid, data): (Option<TransactionId>, &[u8]),
        completion: &Completion,
    ) -> Option<()> {
        let (envelope, sccp_len) = unsegmented(envelope, data.len())?;
        let Path { point_code, via, network_indicator, priority, sls } = path;
        let header = DataHeader::new(
            None,
            Label { dpc: point_code.code(), network_indicator, priority, sls, ..Label::default() },
        );
        let body_len = FIELDS_LEN + completion.encoded_len() + header.encoded_len(sccp_len);
        // A new limit takes effect when the queue is empty.
        if self.is_empty() && self.classes[0].limit() != self.limit {
            self.classes = [FrameQueue::new(self.limit), FrameQueue::new(self.limit)];
        }
        if self.len() + record::HEADER_LEN + body_len > self.classes[0].limit() {
            return None;
        }
        let mut body =
            record::reserve(&mut self.classes[class as usize], HoldState::Waiting as u8, body_len)?;
        via.put(&mut body);
        body.put_u64_ne((now + self.wait).micros());
        body.put_u32_ne(otid.map_or(0, TransactionId::value));
        completion.put(&mut body);
        envelope.write(header.write(body, sccp_len).ok()?, data.len()).ok()?.put_slice(data);
        Some(())
    }

    /// Lets `decide` give a new state to each message that still waits, the oldest first.
    pub(crate) fn review(&mut self, mut decide: impl FnMut(&HeldMessage<'_>) -> HoldState) {
        for queue in &mut self.classes {
            for record in queue.frames_mut() {
                if let Ok(message @ HeldMessage { state: HoldState::Waiting, .. }) =
                    HeldMessage::parse(record)
                {
                    let state = decide(&message);
                    record::set_kind(record, state as u8);
                }
            }
        }
    }

    /// Removes the oldest message that has expired or been given up, with the sent messages before it. Returns
    /// its association, and a copy of its frame in `out`.
    pub(crate) fn pop_undelivered<'a>(
        &mut self,
        now: Time,
        out: &'a mut [u8],
    ) -> Option<(AssociationId, &'a [u8])> {
        for queue in &mut self.classes {
            loop {
                let Some(record) = queue.frames().next() else { break };
                let lost = match HeldMessage::parse(record) {
                    Ok(HeldMessage { state: HoldState::Waiting, deadline, .. }) if now < deadline => break,
                    Ok(HeldMessage { state: HoldState::Sent, .. }) | Err(BadRecord) => None,
                    Ok(HeldMessage { via, frame, .. }) => {
                        let len = frame.len().min(out.len());
                        out[..len].copy_from_slice(&frame[..len]);
                        Some((via, len))
                    }
                };
                queue.consume(record.len());
                if let Some((via, len)) = lost {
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
