//! What mirrors do with the records that workers copy for them. Each mirror runs on a thread of its own, so
//! it may allocate, format and wait for a disk. A mirror that falls behind loses messages, and delays no
//! call.

mod alarm;
mod copy;
mod files;
mod pseudonyms;
mod shadow;
mod trace;

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context as _;
use capgate_parser::m3ua::{self, Data, Label};
use capgate_parser::sccp;

pub use trace::TraceReaders;

use crate::capture::{Direction, Writer};
use crate::config::{Mirror, Settings, TRACER, Target};
use capgate_engine::base::FrameQueue;
use capgate_engine::base::Time;
use capgate_engine::m3ua::LinkId;
use capgate_engine::observe::{MirrorDrop, MirrorStats};
use capgate_engine::{MirrorEvent, Record, Snapshot};

/// The output of one mirror: capture files, a probe, a shadow SCF or the attached traces.
pub trait Sink: Send {
    /// Takes whole records from one worker.
    fn take(&mut self, cx: &mut Context<'_>, records: &[u8]);

    /// Runs the sink's timers. This is called many times a second, and once more when the process ends.
    fn tick(&mut self, _cx: &mut Context<'_>) {}

    /// Tells the sink that a reload has removed or replaced it.
    fn close(&mut self, _cx: &mut Context<'_>) {}
}

/// What the mirror's thread lends to its [`Sink`] for one call.
pub struct Context<'a> {
    pub shared: &'a Snapshot,
    /// The mirror's index in the configuration.
    pub mirror: usize,
    pub now: Time,
    /// The time from the Unix epoch to [`Time::ZERO`].
    pub origin: Duration,
    /// The frames that each worker is to send.
    pub outboxes: &'a mut [FrameQueue],
}

/// What a start or a reload does to the sink at one index of the list of mirrors.
pub enum SinkChange {
    Keep,
    Replace(Box<dyn Sink>),
    Remove,
}

/// Returns the change for every index, with that of the traces last. Fails if a mirror cannot write to its
/// folder or file.
pub fn changes(
    config: &Settings,
    old: Option<&Settings>,
    readers: &Arc<TraceReaders>,
) -> anyhow::Result<Vec<SinkChange>> {
    let mut changes = Vec::from_iter((0..TRACER).map(|_| SinkChange::Remove));
    for (index, mirror) in config.current_mirrors() {
        let before =
            old.filter(|_| !config.registry.mirrors.is_new(index)).map(|old| &old.mirrors[index].target);
        changes[index] = change(mirror, before)?;
    }
    changes.push(if old.is_some() {
        SinkChange::Keep
    } else {
        SinkChange::Replace(Box::new(trace::Tracer(readers.clone())))
    });
    Ok(changes)
}

/// `before` is the target that the same mirror had before the reload.
fn change(mirror: &Mirror, before: Option<&Target>) -> anyhow::Result<SinkChange> {
    let failure = |path: &Path| format!("mirror `{}` cannot write {}", mirror.name, path.display());
    let sink: Box<dyn Sink> = match (&mirror.target, before) {
        (Target::Shadow(_), Some(_)) => return Ok(SinkChange::Keep),
        (Target::Capture(capture), Some(Target::Capture(before))) if capture == before => {
            return Ok(SinkChange::Keep);
        }
        (Target::Capture(capture), _) => Box::new(
            files::CaptureFiles::new(&mirror.name, capture).with_context(|| failure(&capture.folder))?,
        ),
        (Target::Copy { link, .. }, _) => Box::new(copy::Probe(*link)),
        (Target::Shadow(shadow), None) => Box::new(
            shadow::Shadows::new(&mirror.name, shadow).with_context(|| failure(&shadow.differences))?,
        ),
    };
    Ok(SinkChange::Replace(sink))
}

/// Returns the records that hold messages of live dialogues. Any other record was meant for an earlier mirror
/// at this index.
fn messages(records: &[u8]) -> impl Iterator<Item = Record<'_>> {
    Record::split(records)
        .filter(|record| matches!(record.happening, MirrorEvent::Received(_) | MirrorEvent::Sent(_)))
}

impl<'a> Context<'a> {
    fn stats(&self) -> &'a MirrorStats {
        &self.shared.stats.mirrors[self.mirror]
    }

    fn count_drops(&self, reason: MirrorDrop, count: usize) {
        self.stats().drops(reason).add(count as u64);
    }

    /// Converts an engine time to the time since the Unix epoch.
    fn date(&self, time: Time) -> Duration {
        self.origin + time.since(Time::ZERO)
    }

    /// Queues a frame for the link's worker, which sends and counts it. Returns whether there was room in the
    /// queue.
    fn send(&mut self, link: LinkId, frame: &[u8]) -> bool {
        let record = Record { frame, ..Record::bare(MirrorEvent::ToSend, self.now, link) };
        let is_queued = record.push_to(&mut self.outboxes[link.worker(self.shared.config.node.workers)]);
        self.count_drops(MirrorDrop::Backlog, usize::from(!is_queued));
        is_queued
    }

    fn write_packet<W: Write>(&self, writer: &mut Writer<W>, record: &Record<'_>) -> io::Result<()> {
        writer.write(
            self.date(record.time),
            &self.shared.config.links[record.link.index()].name,
            direction_of(record),
            record.frame,
        )
    }
}

fn direction_of(record: &Record<'_>) -> Direction {
    if let MirrorEvent::Sent(_) = record.happening { Direction::Outbound } else { Direction::Inbound }
}

/// Parses a record's frame into its routing label and its SCCP message.
fn unwrap(frame: &[u8]) -> Option<(Label, sccp::Message<'_>)> {
    let data = m3ua::Message::parse(frame).and_then(Data::parse).ok()?;
    Some((data.header().label, sccp::Message::parse(data.payload()).ok()?))
}

/// A mirror's files hold subscribers' numbers, so a folder that is made for them is private too.
fn make_folder(path: &Path) -> io::Result<()> {
    std::os::unix::fs::DirBuilderExt::mode(&mut std::fs::DirBuilder::new(), 0o700)
        .recursive(true)
        .create(path)
}
