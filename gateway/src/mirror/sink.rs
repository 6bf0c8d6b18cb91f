//! The interface between a mirror's thread and its output, and what all outputs do with a record.

use std::io::{self, Write};
use std::time::Duration;

use capgate_engine::base::{Outbox, Time};
use capgate_engine::m3ua::LinkId;
use capgate_engine::observe::{MirrorDrop, MirrorStats};
use capgate_engine::{MirrorEvent, MirrorRecord, Snapshot};
use capgate_parser::m3ua::{self, Data, Label};
use capgate_parser::sccp;

use crate::capture::{Direction, Interface, Writer};

/// The output of one mirror: capture files, a probe, a shadow SCF or the attached traces.
pub trait Sink: Send {
    /// Takes whole records from one worker.
    fn handle_records(&mut self, cx: &mut SinkContext<'_>, records: &[u8]);

    /// Runs the sink's timers. This is called many times a second, and once more when the process ends.
    fn tick(&mut self, _cx: &mut SinkContext<'_>) {}

    /// Tells the sink that a reload has removed or replaced it.
    fn close(&mut self, _cx: &mut SinkContext<'_>) {}
}

/// What the mirror's thread lends to its [`Sink`] for one call.
pub struct SinkContext<'a> {
    pub snapshot: &'a Snapshot,
    /// The mirror's index in the configuration.
    pub mirror: usize,
    pub now: Time,
    /// The time from the Unix epoch to [`Time::ZERO`].
    pub origin: Duration,
    /// The frames that each worker is to send.
    pub outboxes: &'a mut [Outbox],
}

impl<'a> SinkContext<'a> {
    pub(super) fn stats(&self) -> &'a MirrorStats {
        &self.snapshot.stats.mirrors[self.mirror]
    }

    pub(super) fn count_drops(&self, reason: MirrorDrop, count: usize) {
        self.stats().drops(reason).add(count as u64);
    }

    /// Converts an engine time to the time since the Unix epoch.
    pub(super) fn date(&self, time: Time) -> Duration {
        self.origin + time.since(Time::ZERO)
    }

    /// Queues a frame for the link's worker, which sends and counts it. Returns whether there was room in the
    /// queue.
    pub(super) fn send(&mut self, link: LinkId, frame: &[u8]) -> bool {
        let record = MirrorRecord { frame, ..MirrorRecord::bare(MirrorEvent::ToSend, self.now, link) };
        let is_queued = record.push_to(&mut self.outboxes[link.worker(self.snapshot.config.node.workers)]);
        self.count_drops(MirrorDrop::Backlog, usize::from(!is_queued));
        is_queued
    }

    pub(super) fn write_packet<W: Write>(
        &self,
        writer: &mut Writer<W>,
        record: &MirrorRecord<'_>,
    ) -> io::Result<()> {
        writer.write(
            self.date(record.time),
            Interface::of(&self.snapshot.config, record.link.index()),
            direction_of(record),
            record.frame,
        )
    }
}

/// Returns the records that hold messages of live dialogues. Any other record was meant for an earlier mirror
/// at this index.
pub(super) fn messages(records: &[u8]) -> impl Iterator<Item = MirrorRecord<'_>> {
    MirrorRecord::split(records)
        .filter(|record| matches!(record.event, MirrorEvent::Received(_) | MirrorEvent::Sent(_)))
}

pub(super) fn direction_of(record: &MirrorRecord<'_>) -> Direction {
    if let MirrorEvent::Sent(_) = record.event { Direction::Outbound } else { Direction::Inbound }
}

/// Parses a record's frame into its routing label and its SCCP message.
pub(super) fn parse_frame(frame: &[u8]) -> Option<(Label, sccp::Message<'_>)> {
    let data = m3ua::Message::parse(frame).and_then(Data::parse).ok()?;
    Some((data.header().label, sccp::Message::parse(data.payload()).ok()?))
}

/// A mirror's files hold subscribers' numbers, so a folder that is made for them is private too.
pub(super) fn make_folder(path: &std::path::Path) -> io::Result<()> {
    std::os::unix::fs::DirBuilderExt::mode(&mut std::fs::DirBuilder::new(), 0o700)
        .recursive(true)
        .create(path)
}
